"""Opening a source, and choosing its reader."""

import hashlib
import os
import sys
from dataclasses import replace

from rmst_jax.errors import InputError
from rmst_jax.io.readers.arrow import read_parquet
from rmst_jax.io.readers.delimited import read_delimited
from rmst_jax.io.readers.frames import read_frame
from rmst_jax.io.readers.packed import unpacked
from rmst_jax.io.readers.r_data import R_SIGNATURE, read_r
from rmst_jax.io.table import Table
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import option, printable

# The first bytes decide, so that standard input and misnamed files work.
_SIGNATURES = {
    b"PAR1\x15": "parquet",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******": "xport",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}
# Old Stata files have no signature, and a damaged file should be reported as what it was meant to be.
_SUFFIXES = {".parquet": "parquet", ".sas7bdat": "sas7bdat", ".xpt": "xport", ".dta": "dta", ".sav": "sav"}


def read_source(source: object, options: ReadOptions) -> tuple[Table, str | None, str | None]:
    """Return the table, with the path as given and the SHA-256 of its bytes if it came from a file."""
    if not isinstance(source, str | os.PathLike):
        _refuse_sheet(options)
        return read_frame(source), None, None
    path = os.fsdecode(source)
    if source == "-":
        name = "Standard input"
        content = _read_standard_input()
    else:
        name = f"The file '{printable(path)}'"
        content = _read_file(path, name)
    inner = unpacked(content, path, name, options.sheet)
    if not inner.content:
        raise InputError(f"{name} is empty.")
    table = _parse(inner.content, inner.suffix, name, replace(options, sheet=inner.sheet))
    return table, path, hashlib.sha256(content).hexdigest()


def _read_standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' reads standard input, but nothing is piped in. Pipe a file in, or give its path.")
    if hasattr(sys.stdin, "buffer"):
        return sys.stdin.buffer.read()
    return sys.stdin.read().encode()


def _read_file(path: str, name: str) -> bytes:
    file = os.path.expanduser(path)
    if os.path.isdir(file):
        raise InputError(f"'{printable(path)}' is a directory. Give the path of a file in it.")
    try:
        with open(file, "rb") as stream:
            return stream.read()
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the path and the working directory.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{name} cannot be opened: {printable(getattr(error, 'strerror', error))}.") from None


def _parse(content: bytes, suffix: str, name: str, options: ReadOptions) -> Table:
    if suffix in (".rds", ".rda", ".rdata") or R_SIGNATURE.match(content):
        return read_r(content, name, options)
    kind = next((kind for start, kind in _SIGNATURES.items() if content.startswith(start)), _SUFFIXES.get(suffix))
    if kind == "workbook":
        from rmst_jax.io.readers.workbook import read_workbook

        return read_workbook(content, name, options)
    _refuse_sheet(options)
    if kind == "parquet":
        return read_parquet(content, name)
    if kind is not None:
        from rmst_jax.io.readers.statistical import read_statistical

        return read_statistical(content, kind, name, options.encoding)
    return read_delimited(content, name, options)


def _refuse_sheet(options: ReadOptions) -> None:
    if options.sheet is not None:
        raise InputError(f"The data are not a workbook, so leave out {option(sheet=options.sheet)}.")
