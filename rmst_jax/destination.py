"""Files are written whole or not at all, and never over an input."""

import contextlib
import hashlib
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from rmst_jax.errors import InputError
from rmst_jax.wording import printable

FilePath = str | os.PathLike[str]
_IS_INPUT = "it is the input file, or a copy of it"


class Input(NamedTuple):
    """A source, whose digest is known once it has been read. A table in memory has neither."""

    file: str | None
    sha256: str | None = None


def check_destination(path: FilePath, inputs: Iterable[Input]) -> Path:
    """Return the file to write, with links followed. Raise InputError if it cannot or must not be written."""
    with _refusing(path):
        given = os.path.expanduser(path)
        if not given or given == "-":
            raise OSError("that is not a file's name")
        if os.path.isdir(given) or given.endswith(("/", os.sep)):
            raise OSError("it is a directory")
        if os.path.exists(given):
            _check_replaceable(Path(given), list(inputs))
        target = Path(os.path.realpath(given))
        if not target.parent.is_dir():
            raise OSError("its directory does not exist")
        with contextlib.suppress(FileNotFoundError):
            target.stat()  # a name that is too long, or a loop of links
        with _scratch_beside(target):
            return target


def check_holds_only(path: FilePath, target: Path, start: bytes, kind: str) -> None:
    """Refuse to replace a file that does not start as one of this kind does. `target` is from `check_destination`."""
    with _refusing(path):
        if not target.exists():
            return
        with target.open("rb") as stream:
            found = stream.read(len(start)).lower()
    if found not in (b"", start):
        raise InputError(
            f"Cannot write '{printable(os.fspath(path))}': it holds something that is no {kind}. Choose another path, "
            "or replace it with --overwrite."
        )


def as_bytes(text: str) -> bytes:
    """Return the text as it is written."""
    return text.encode("utf-8", "backslashreplace")


def write_whole(target: Path, text: str) -> None:
    """`target` comes from `check_destination`."""
    with _refusing(target), _scratch_beside(target) as scratch:
        with scratch.open("wb") as stream:
            stream.write(as_bytes(text))
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)


def _check_replaceable(file: Path, inputs: list[Input]) -> None:
    if any(_is_source(file, source.file) for source in inputs if source.file is not None):
        raise OSError(_IS_INPUT)
    if not file.is_file():
        raise OSError("it is not an ordinary file")
    if not os.access(file, os.W_OK):
        raise OSError("it is read-only")
    # The content also finds an input that came through a pipe, or by a path relative to another directory.
    if digests := {source.sha256 for source in inputs} - {None}:
        with file.open("rb") as stream:
            if hashlib.file_digest(stream, "sha256").hexdigest() in digests:
                raise OSError(_IS_INPUT)


def _is_source(file: Path, source: str) -> bool:
    try:
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(os.path.expanduser(source))
    except (OSError, ValueError, AttributeError):
        return False
    return os.path.samestat(status, file.stat())


@contextlib.contextmanager
def _scratch_beside(target: Path) -> Iterator[Path]:
    """Make a scratch file. It is not from tempfile, whose files only their owner can read."""
    scratch = target.with_name(f".rmst-jax-{os.urandom(8).hex()}.tmp")
    scratch.touch(exist_ok=False)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def _refusing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(printable(f"Cannot write '{os.fspath(path)}': {reason}. Choose another path.")) from None
