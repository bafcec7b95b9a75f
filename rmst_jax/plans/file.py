"""A plan as TOML. Paths in the file count from its own folder."""

import hashlib
import os
import re
import tomllib
from pathlib import Path
from typing import NamedTuple

from rmst_jax.errors import InputError
from rmst_jax.io.wording import printable
from rmst_jax.plans.keys import ANALYSIS, KEYS, PATHS, Sections, checked_sections

VERSION = 1
_MOST_BYTES = 2**20
_HEADING = '# A plan for rmst-jax. An option that is left out is not in use, and "auto" is taken from the data.\n'


class Plan(NamedTuple):
    file: str
    sha256: str
    sections: Sections  # with paths that count from the working directory


def read_plan(path: object) -> Plan:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"plan is the path of a TOML file, not a value of type {type(path).__name__}.")
    file = os.fsdecode(path)
    try:
        with open(os.path.expanduser(file), "rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(printable(f"Cannot read the plan '{file}': {reason}. Check its path.")) from None
    try:
        sections = _parsed(content)
    except InputError as error:
        raise InputError(printable(f"In the plan '{file}': {error}")) from None
    for section, key in PATHS:
        if key in sections.get(section, ()):
            folder = os.path.dirname(os.path.expanduser(file)) or os.curdir
            sections[section][key] = os.path.join(folder, os.path.expanduser(sections[section][key]))
    return Plan(file, hashlib.sha256(content).hexdigest(), sections)


def _parsed(content: bytes) -> Sections:
    if len(content) > _MOST_BYTES:
        raise InputError("It is over a megabyte, so it is no plan. Give the data as the command's FILE.")
    try:
        document = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError("It is not text in UTF-8. Save it in that encoding.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'It is not valid TOML: {error!s:.200}. Write one setting to a line, as in reference = "placebo".'
        ) from None
    version = document.pop("version", VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"The key 'version' is that of the plan's format, {VERSION}; got {version!r:.40}.")
    if version > VERSION:
        raise InputError(f"Its format has version {version}, and this release reads up to {VERSION}. Upgrade rmst-jax.")
    if not document:
        raise InputError("It has no settings. Check that it was saved, or write one with --write-plan.")
    return checked_sections(document)


def as_toml(sections: Sections, folder: Path | None = None) -> str:
    """For a file in that folder, or else in the working directory."""
    import tomli_w

    kept = {name: {k: v for k, v in sections.get(name, {}).items() if v is not None} for name in KEYS}
    for section, key in PATHS:
        if key in kept[section] and not os.path.isabs(path := os.path.expanduser(kept[section][key])):
            kept[section][key] = Path(os.path.relpath(os.path.realpath(path), folder)).as_posix()
    document = {"version": VERSION} | kept.pop(ANALYSIS) | {name: keys for name, keys in kept.items() if keys}
    # Each list goes on one line. Text has its line breaks escaped, so none of it is touched.
    text = re.sub(r"(?<=\[)\n +|,\n *(?=\](,|$))", "", tomli_w.dumps(document), flags=re.MULTILINE)
    return _HEADING + re.sub(r",\n +", ", ", text)
