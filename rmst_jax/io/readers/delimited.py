"""CSV and its relatives. Every cell is read as text; what it means is decided once its column's role is known."""

import csv
import re
from typing import Any

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.options import Options
from rmst_jax.io.readers.arrow import as_integers, bulk_numbers, encode_text
from rmst_jax.io.readers.cells import column_from_array
from rmst_jax.io.readers.decoding import decode
from rmst_jax.io.readers.failures import reporting_damage
from rmst_jax.io.readers.layout import Layout, find_layout
from rmst_jax.io.table import TEXT, Column, Table, check_row_count
from rmst_jax.io.wording import counted, quoted

_USUAL_DECIMAL = {",": ".", ";": ","}
# Up to this many characters, Python has parsed the text before Arrow would have been imported.
_SMALL_FILE = 500_000
_QUOTED_OR_SPACES = re.compile(r'("[^"]*")| +')


def read_delimited(content: bytes, name: str, options: Options) -> Table:
    warnings: list[str] = []
    text = decode(content, name, options.encoding, warnings)
    if not text.strip():
        raise InputError(f"{name} is empty.")
    layout = find_layout(text, name, options, warnings)
    body = "".join(text.split("\n", layout.lines_before_data)[layout.lines_before_data :]).rstrip("\n")
    if not body.strip():
        raise InputError(f"{name} has column names but no rows. Check that the export finished.")
    line_count = body.count("\n") + 1
    # Counting lines spares parsing a file that is over the limit.
    check_row_count(line_count - body.count("\n\n"))
    if layout.delimiter == " ":
        aligned = _QUOTED_OR_SPACES.sub(lambda found: found[1] or " ", body)
        body = "\n".join(line.strip() for line in aligned.split("\n"))

    if len(body) <= _SMALL_FILE and (rows := _regular_rows(body, layout)) is not None:
        return _table_of_rows(rows, layout, warnings)

    cells, records, misfit = _parse(body, layout, name)
    lines = layout.lines_before_data + records
    if '"' in body and (misfit is not None or not len(records) or records[-1] != line_count):
        lines = lines + _lines_inside_cells(cells, lines, layout)
    if misfit is not None:
        shift = (lines - records)[records < misfit.number]
        raise _ragged(misfit, misfit.number + (shift[-1] if len(shift) else layout.lines_before_data), name)

    def read_column(position: int) -> Column:
        if options.decimal != "," and (numbers := bulk_numbers(cells.column(position))) is not None:
            return column_from_array(layout.names[position], numbers)
        return _column(layout.names[position], *encode_text(cells.column(position)), layout.delimiter)

    return Table(layout.names, read_column, lines, "line", tuple(warnings)).take(_rows_with_content(cells))


def _regular_rows(body: str, layout: Layout) -> list[list[str]] | None:
    """The rows, if each line is one row of the right width. Anything less plain is left to Arrow."""
    # Python's parser does not tell a quoted NA from a bare one.
    if '"NA"' in body:
        return None
    lines = body.split("\n")
    try:
        rows = list(csv.reader(lines, delimiter=layout.delimiter, strict=True))
    except csv.Error:
        return None
    return rows if len(rows) == len(lines) and set(map(len, rows)) == {len(layout.names)} else None


def _table_of_rows(rows: list[list[str]], layout: Layout, warnings: list[str]) -> Table:
    def read_column(position: int) -> Column:
        code_of: dict[str, int] = {}
        codes = np.array([code_of.setdefault(row[position], len(code_of)) for row in rows], dtype=np.int64)
        texts = [None if text == "NA" else text for text in code_of]
        return _column(layout.names[position], texts, codes, layout.delimiter)

    lines = layout.lines_before_data + np.arange(1, len(rows) + 1)
    table = Table(layout.names, read_column, lines, "line", tuple(warnings))
    return table.take(np.flatnonzero([bool("".join(row).strip()) for row in rows]))


def _parse(body: str, layout: Layout, name: str) -> tuple[Any, np.ndarray, Any]:
    """The cells, the number of each of their rows, and the first row that has the wrong number of fields, if any."""
    import pyarrow as pa
    import pyarrow.csv

    skipped: list[int] = []
    misfits: list[Any] = []

    def on_wrong_width(row: Any) -> str:
        skipped.append(row.number)
        if not misfits and row.text.replace(layout.delimiter, "").replace('""', "").strip():
            misfits.append(row)
        return "skip"

    fields = [str(position) for position in range(len(layout.names))]
    with reporting_damage(name, "CSV", " Look for a quotation mark that is never closed."):
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode() + b"\n"),
            # Rows are numbered only when one thread reads them.
            pyarrow.csv.ReadOptions(column_names=fields, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_wrong_width,
            ),
            # Null marks a bare NA, and nothing else, which tells it from a quoted one.
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(fields, pa.string()),
                null_values=["NA"],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    records = np.delete(np.arange(1, len(cells) + len(skipped) + 1), np.array(skipped, dtype=np.int64) - 1)
    return cells, records, misfits[0] if misfits else None


def _ragged(row: Any, line: int, name: str) -> InputError:
    mend = (
        "Put quotation marks round any value that contains the delimiter, such as a number with a decimal comma."
        if row.actual_columns > row.expected_columns
        else "Complete the line, or remove it if it is a note. The file may be cut off, or a quotation mark unclosed."
    )
    return InputError(
        f"{name} has {counted(row.actual_columns, 'field')} at line {line}, where the header has "
        f"{row.expected_columns}: {quoted(row.text)}. {mend}"
    )


def _lines_inside_cells(cells: Any, lines: np.ndarray, layout: Layout) -> np.ndarray:
    """How many line ends stand inside quoted cells above each row. Refuses a cell that has swallowed whole rows."""
    import pyarrow.compute as pc

    breaks = np.array([np.maximum(as_integers(pc.count_substring(column, "\n")), 0) for column in cells.columns])
    above = np.cumsum(breaks.sum(axis=0)) - breaks.sum(axis=0)
    for row, position in np.argwhere(breaks.T).tolist():
        cell = cells.column(position)[row].as_py()
        # A stray quotation mark that is closed by another in the same column takes in a row's worth of delimiters.
        further_lines = sum(bool(line.strip()) for line in cell.split("\n")[1:])
        if cell.count(layout.delimiter) >= (len(layout.names) - 1) * further_lines > 0:
            raise InputError(
                f"A quotation mark at line {lines[row] + above[row]} is not closed on that line, so the rows after it "
                f"would be read as part of one cell: {quoted(cell)}. Close or remove it."
            )
    return above


def _rows_with_content(cells: Any) -> np.ndarray:
    import pyarrow.compute as pc

    empty = np.ones(len(cells), dtype=bool)
    for column in cells.columns:
        if not empty.any():
            break
        empty &= as_integers(pc.binary_length(pc.utf8_trim_whitespace(column))) == 0
    return np.flatnonzero(~empty)


def _column(name: str, texts: list[str | None], codes: np.ndarray, delimiter: str) -> Column:
    """Among the distinct texts, None stands for a bare NA."""
    quoted_na_code = texts.index("NA") if "NA" in texts else -1
    if None in texts:
        texts[texts.index(None)] = "NA"
    levels = np.array(texts, dtype=TEXT)
    # Arrow keeps the quotation marks of a value that follows a space, as in: 12, 1, "ddC"
    for position in np.flatnonzero(np.strings.startswith(levels, " ")):
        if len(value := levels[position].strip()) > 1 and value[0] == value[-1] == '"':
            levels[position] = value[1:-1].replace('""', '"')
            quoted_na_code = int(position) if value == '"NA"' else quoted_na_code
    return Column(
        name, levels, codes, untyped=True, quoted_na_code=quoted_na_code, usual_decimal=_USUAL_DECIMAL.get(delimiter)
    )
