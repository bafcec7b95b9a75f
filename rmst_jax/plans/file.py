"""A plan as TOML. Paths in the file count from its own folder."""

import dataclasses
import functools
import hashlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rmst_jax import limits
from rmst_jax.destination import Input, as_bytes
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import COMPARE, DESIGN, TOP, US_LIFE_TABLE, Sections, filled, options_in
from rmst_jax.options.forms import as_path
from rmst_jax.options.planning import DesignOptions, LookOptions
from rmst_jax.options.reading import ReadOptions
from rmst_jax.plans.keys import KEYS, PATHS, checked_sections, keywords_for
from rmst_jax.wording import printable

VERSION = 1
_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""")
# The parser's memory grows as the square of a key's parts, of which no plan's has more than three.
_DEEP_KEY = re.compile(r"(?:\.[^.,=\n]*+){16}")
_ONLY_FOR_SIMULATING = ("null", "trials", "alpha", "external", "drifts", "scenario", "covariate")
_HEADING = '# A plan for rmst-jax. An option that is left out is not in use, and "auto" is taken from the data.\n'


@dataclasses.dataclass(frozen=True)
class Plan:
    """A plan that has been read. Its sections are all there, with paths that count from the working directory."""

    file: str
    sha256: str
    sections: Sections
    is_unit_confirmed: bool = False  # whether the call itself has said what unit the data are in

    @functools.cached_property
    def design(self) -> DesignOptions:
        """The trial that it plans, with its looks. Aims that have been met are left out."""
        keywords = keywords_for(DESIGN, self.sections)
        of_the_trial = {name: value for name, value in keywords.items() if name not in _ONLY_FOR_SIMULATING}
        try:
            return filled(DesignOptions, DESIGN, of_the_trial)
        except InputError as error:
            raise InputError(printable(f"In the plan '{self.file}': {error}")) from None

    @property
    def has_design(self) -> bool:
        return bool(self.sections["design"])

    def states(self, key: str, section: str = TOP) -> bool:
        return key in self.sections[section]

    def at_the_top(self, key: str) -> Any:
        """Return a setting of its analysis as the file has it, or None."""
        return self.sections[TOP].get(key)


NO_PLAN = Plan("", "", {section: {} for section in KEYS})


def read_plan(path: object) -> Plan:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"plan is the path of a TOML file, not a value of type {type(path).__name__}.")
    file = os.fsdecode(path)
    try:
        with open(os.path.expanduser(file), "rb") as stream:
            content = stream.read(limits.MAX_PLAN_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(printable(f"Cannot read the plan '{file}': {reason}. Check its path.")) from None
    try:
        sections = _parsed(content)
    except InputError as error:
        raise InputError(printable(f"In the plan '{file}': {error}")) from None
    given = os.path.expanduser(file)
    folder = os.path.dirname(os.path.realpath(given) if os.path.islink(given) else given) or os.curdir
    for section, key in PATHS:
        if key in sections[section] and sections[section][key] != US_LIFE_TABLE:
            sections[section][key] = os.path.join(folder, os.path.expanduser(sections[section][key]))
    return Plan(file, hashlib.sha256(content).hexdigest(), sections)


def _parsed(content: bytes) -> Sections:
    if len(content) > limits.MAX_PLAN_BYTES:
        raise InputError("It is over a megabyte, so it is no plan. Give the data as the command's FILE.")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("It is not text in UTF-8. Save it in that encoding.") from None
    if _DEEP_KEY.search(_TEXT_OR_COMMENT.sub("_", text)):
        raise InputError("It has a key of over 16 dotted parts, so it is no plan.")
    try:
        document = tomllib.loads(text)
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
    """Return the text for a file in that folder, or else in the working directory."""
    import tomli_w

    kept = {name: {k: v for k, v in sections.get(name, {}).items() if v is not None} for name in KEYS}
    for section, key in PATHS:
        if key not in kept[section] or kept[section][key] == US_LIFE_TABLE:
            continue
        path = os.path.expanduser(kept[section][key])
        if not os.path.isabs(path):
            kept[section][key] = _as_seen_from(folder, path)
    document = {"version": VERSION} | kept.pop(TOP) | {name: keys for name, keys in kept.items() if keys}
    # Each list goes on one line. Text has its line breaks escaped, so none of it is touched.
    text = re.sub(r"(?<=\[)\n +|,\n *(?=\](,|$))", "", tomli_w.dumps(document), flags=re.MULTILINE)
    return _HEADING + re.sub(r",\n +", ", ", text)


def _as_seen_from(folder: Path | None, path: str) -> str:
    real = os.path.realpath(path)
    try:
        return Path(os.path.relpath(real, folder)).as_posix()
    except ValueError:  # no relative path leads to another drive of Windows
        return Path(real).as_posix()


def is_plan(file: Path) -> bool:
    try:
        read_plan(file)
    except InputError:
        return False
    return True


def says_the_same(file: Path, text: str) -> bool:
    """Return whether a plan's file has the settings of this text, in whatever order."""
    return _in_one_form(_parsed(file.read_bytes())) == _in_one_form(_parsed(as_bytes(text)))


def _in_one_form(sections: Sections) -> Sections:
    """Return the sections with each way of reading a table in one form, such as a list for a single name."""
    top = dict(sections[TOP])
    for option in options_in(ReadOptions):
        if option.key in top:
            top[option.key] = option.form.check(option.name, top[option.key])
    return sections | {TOP: top}


def files_named(keywords: Mapping[str, object]) -> list[Input]:
    """Return the files that a call will read, with those that its plan names. No output may replace them."""
    named = [keywords.get(name) for name in ("source", "plan", *(key for _, key in PATHS))]
    named += filled(LookOptions, COMPARE, {"earlier_look": keywords.get("earlier_look")}).earlier_look
    plan = as_path(keywords.get("plan"))
    if plan is not None and os.path.isfile(plan):  # a pipe can be read only once
        sections = read_plan(plan).sections
        named += [sections[section].get(key) for section, key in PATHS]
    return [Input(as_path(source)) for source in named]
