"""Compressed files and archives. They are unpacked in memory, a piece at a time, up to a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from rmst_jax.errors import InputError
from rmst_jax.io.readers.failures import chosen_table, refuse_other_format, reporting_damage

MAX_UNPACKED_BYTES = 1_000_000_000

_PIECE = 1 << 22
_MOST_LAYERS = 3
_STREAMS = {
    "gzip": (re.compile(rb"\x1f\x8b"), gzip.open),
    "bzip2": (re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"), bz2.open),
    "xz": (re.compile(rb"\xfd7zXZ"), lzma.open),
}
_STREAM_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
_NOT_UNPACKED = re.compile(rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar(\x00|  \x00)", re.DOTALL)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "mimetype", "content.xml"}
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/)")
# README_first.txt is a note, but readme_cohort.csv is data.
_NOTE = re.compile(r"(readme|licen[cs]e)(\.\w+|[^.]*|.*\.(txt|rtf|rst))|.*\.(md|pdf|docx?|html?)", re.IGNORECASE)
_ARFF = re.compile(rb"(\xef\xbb\xbf)?(\s|%.*)*+@relation\s", re.IGNORECASE)


class Unpacked(NamedTuple):
    content: bytes
    suffix: str
    sheet: str | None  # None once it has chosen a file of an archive


def unpacked(content: bytes, path: str, name: str, sheet: str | None) -> Unpacked:
    """Return the innermost file, which is the content itself unless that is packed."""
    inner = PurePosixPath(path.lower())
    for _ in range(_MOST_LAYERS + 1):
        suffix = ".arff" if _ARFF.match(content) else inner.suffix
        refuse_other_format(suffix, name)
        kind = next((kind for kind, (start, _) in _STREAMS.items() if start.match(content)), None)
        if kind is not None:
            with reporting_damage(name, kind), _STREAMS[kind][1](io.BytesIO(content)) as stream:  # type: ignore[operator]
                content = _read_within_limit(stream, name)
            if inner.suffix in _STREAM_SUFFIXES:
                inner = inner.with_suffix("")
        elif _is_archive(content, inner.suffix, name):
            with reporting_damage(name, "ZIP"), zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [member for member in archive.namelist() if member == sheet or _is_data(member)]
                # With one file there is nothing to choose, and `sheet` is left for that file.
                chooses = len(members) > 1 or sheet in members
                wanted = sheet if chooses else None
                member = chosen_table(members, wanted, name, "data file")
                with archive.open(member) as stream:
                    content = _read_within_limit(stream, name)
            inner = PurePosixPath(member.lower())
            if chooses:
                sheet = None
        elif _NOT_UNPACKED.match(content):
            break
        else:
            return Unpacked(content, inner.suffix, sheet)
    raise InputError(f"{name} is packed in a way that is not read; gzip, bzip2, xz and ZIP are. Unpack it first.")


def _is_data(member: str) -> bool:
    return not _HIDDEN.search(member) and not member.endswith("/") and not _NOTE.fullmatch(PurePosixPath(member).name)


def _is_archive(content: bytes, suffix: str, name: str) -> bool:
    """A workbook is a ZIP file too, and is held to the same limit."""
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return suffix == ".zip"
    members = {part.filename for part in parts}
    if {"metadata.json", "xdata.json", "data.bin"} <= members:
        program_suffix = ".jasp" if "analyses.json" in members else ".omv"
        refuse_other_format(program_suffix, name)
    if _WORKBOOK_PARTS.isdisjoint(members):
        return True
    _check_size(sum(part.file_size for part in parts), name)
    return False


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(_PIECE):
        _check_size(content.tell() + len(piece), name)
        content.write(piece)
    return content.getvalue()


def _check_size(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:,g} MB. "
            "Unpack it yourself, or save only the rows and columns to analyse."
        )
