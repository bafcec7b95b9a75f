"""SAS, Stata and SPSS files."""

import io
from dataclasses import replace

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.readers.cells import column_from_cells
from rmst_jax.io.readers.failures import import_reader, reporting_damage
from rmst_jax.io.table import Column, Table, check_row_count, tidy_label
from rmst_jax.io.wording import option

_PROGRAMS = {"sas7bdat": "SAS", "xport": "SAS transport", "dta": "Stata", "sav": "SPSS"}
_XPORT_RECORD = 80


def read_statistical(content: bytes, kind: str, name: str, encoding: str | None) -> Table:
    """The user-defined missing values of SPSS, and Stata's and SAS's .a to .z, come out as missing."""
    read = getattr(import_reader("pyreadstat", "stats", _PROGRAMS[kind]), f"read_{kind}")
    if kind == "xport":
        _check_transport_file(content, name)
    advice = f" If its text is not UTF-8, give the encoding, as in {option(encoding='cp1252')}."
    with reporting_damage(name, _PROGRAMS[kind], advice):
        _, about = read(io.BytesIO(content), metadataonly=True, encoding=encoding, output_format="dict")
        expected_rows = about.number_rows or 0
        check_row_count(expected_rows)
        cells, about = read(io.BytesIO(content), encoding=encoding, output_format="dict", row_limit=limits.MAX_ROWS + 1)
    names = tuple(cells)
    rows = len(cells[names[0]]) if names else 0
    check_row_count(rows)
    if kind == "xport":
        _check_last_row(content, sum(about.variable_storage_width.values()), name)
    if rows < expected_rows:
        raise InputError(f"{name} is cut off: it has {rows:,} of its {expected_rows:,} rows. Save or copy it again.")

    def read_column(position: int) -> Column:
        labels = about.variable_value_labels.get(names[position], {})
        return replace(
            column_from_cells(names[position], list(cells[names[position]])),
            value_labels={tidy_label(code): tidy_label(label) for code, label in labels.items()},
        )

    return Table(names, read_column, np.arange(1, rows + 1))


def _check_transport_file(content: bytes, name: str) -> None:
    """A transport file states no row count, so the reader would take a cut-off one, or two data sets, for one table."""
    if len(content) % _XPORT_RECORD:
        raise InputError(
            f"{name} is cut off: a SAS transport file is whole records of 80 bytes. Save or copy it again."
        )
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{name} holds several data sets. Export the one to analyse to a file of its own.")


def _check_last_row(content: bytes, row_width: int, name: str) -> None:
    """Rows follow one another without gaps, and only spaces come after the last."""
    rows_begin = content.find(b"HEADER RECORD*******OBS") + _XPORT_RECORD
    left_over = (len(content) - rows_begin) % max(row_width, 1)
    if content[len(content) - left_over :].strip(b" \0"):
        raise InputError(f"{name} is cut off in the middle of a row. Save or copy it again.")
