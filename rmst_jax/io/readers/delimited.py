"""CSV and its relatives. Every cell is read as text; what it means is decided once its column's role is known."""

from typing import TYPE_CHECKING

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.readers.arrow import as_numpy, bulk_numbers, encode_text, parse_csv
from rmst_jax.io.readers.cells import column_from_array
from rmst_jax.io.readers.decoding import as_utf8
from rmst_jax.io.readers.failures import reporting_damage
from rmst_jax.io.readers.layout import Layout, find_layout
from rmst_jax.io.table import TEXT, Column, Table, check_row_count
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import counted, quoted

if TYPE_CHECKING:
    import pyarrow as pa

_USUAL_DECIMAL = {",": ".", ";": ","}
_MOST_DELIMITERS_IN_A_NOTE = 20


def read_delimited(content: bytes, name: str, options: ReadOptions) -> Table:
    warnings: list[str] = []
    text = as_utf8(content, name, options.encoding, warnings)
    if text.isspace():
        raise InputError(f"{name} is empty.")
    layout = find_layout(text, name, options, warnings)
    cells, lines = _parse(layout, name)

    def read_column(position: int) -> Column:
        if options.decimal != ",":
            numbers = bulk_numbers(cells.column(position))
            if numbers is not None:
                return column_from_array(layout.names[position], numbers)
        texts, codes = encode_text(cells.column(position))
        return _column(layout.names[position], texts, codes, layout.delimiter)

    return Table(layout.names, read_column, lines, "line", tuple(warnings)).take(_rows_with_content(cells))


def _parse(layout: Layout, name: str) -> tuple["pa.Table", np.ndarray]:
    """Return the cells, and the line on which each of their rows begins."""
    if not layout.data or layout.data.isspace():
        raise InputError(f"{name} has column names but no rows. Check that the export finished.")
    line_count = int(np.count_nonzero(np.frombuffer(layout.data, dtype=np.uint8) == ord("\n")))
    # Counting lines spares parsing a file that is over the limit.
    if line_count > limits.MAX_ROWS:
        check_row_count(line_count - layout.data.count(b"\n\n"))
    skipped: list[int] = []
    misfits: list[pa.csv.InvalidRow] = []

    def on_wrong_width(row: "pa.csv.InvalidRow") -> str:
        skipped.append(row.number - 1)
        if not misfits and row.text.replace(layout.delimiter, "").replace('""', "").strip():
            misfits.append(row)
        return "skip"

    with reporting_damage(name, "CSV", " Look for a quotation mark that is never closed."):
        cells = parse_csv(layout.data, layout.delimiter, len(layout.names), on_wrong_width)
    row_count = len(cells) + len(skipped)
    kept = np.delete(np.arange(row_count), skipped)
    lines = layout.lines_before_data + 1 + np.arange(row_count)
    if row_count < line_count:
        breaks = np.zeros((row_count, len(layout.names)), dtype=np.int64)
        breaks[kept] = np.column_stack([_line_ends_inside(column) for column in cells.columns])
        lines[1:] += np.cumsum(breaks.sum(axis=1))[:-1]
        ends_inside_quotes = row_count + breaks.sum() > line_count
        for row, position in np.argwhere(breaks[kept]).tolist():
            is_closed = not ends_inside_quotes or row < len(cells) - 1
            _refuse_swallowed_rows(cells.column(position)[row].as_py(), is_closed, lines[kept[row]], layout)
    if misfits:
        raise _ragged(misfits[0], lines[misfits[0].number - 1], name)
    return cells, lines[kept]


def _ragged(row: "pa.csv.InvalidRow", line: int, name: str) -> InputError:
    if row.actual_columns > row.expected_columns:
        mend = "Put quotation marks round any value that contains the delimiter, such as a number with a decimal comma."
    else:
        mend = "Complete the line, or remove it if it is a note. The file may be cut off, or a quotation mark unclosed."
    return InputError(
        f"{name} has {counted(row.actual_columns, 'field')} at line {line}, where the header has "
        f"{row.expected_columns}: {quoted(row.text)}. {mend}"
    )


def _line_ends_inside(column: "pa.ChunkedArray") -> np.ndarray:
    import pyarrow.compute as pc

    return as_numpy(pc.count_substring(column, "\n"), "int64", null=0)


def _refuse_swallowed_rows(cell: str, is_closed: bool, line: int, layout: Layout) -> None:
    """A stray quotation mark takes in a row's worth of delimiters with each line, which a long note seldom matches."""
    further_lines = sum(bool(text.strip()) for text in cell.split("\n")[1:])
    excess = cell.count(layout.delimiter) - (len(layout.names) - 1) * further_lines
    if further_lines and (not is_closed or 0 <= excess <= _MOST_DELIMITERS_IN_A_NOTE):
        raise InputError(
            f"A quotation mark at line {line} is not closed on that line, so the rows after it "
            f"would be read as part of one cell: {quoted(cell)}. Close or remove it."
        )


def _rows_with_content(cells: "pa.Table") -> np.ndarray:
    import pyarrow.compute as pc

    empty = np.ones(len(cells), dtype=bool)
    for column in cells.columns:
        if empty.any():
            empty &= as_numpy(pc.binary_length(pc.utf8_trim_whitespace(column)), "int32", null=-1) == 0
    return np.flatnonzero(~empty)


def _column(name: str, texts: list[str | None], codes: np.ndarray, delimiter: str) -> Column:
    """Among the distinct texts, None stands for a bare NA."""
    quoted_na_code = texts.index("NA") if "NA" in texts else -1
    if None in texts:
        texts[texts.index(None)] = "NA"
    levels = np.array(texts, dtype=TEXT)
    # Arrow keeps the quotation marks of a value that follows a space, as in: 12, 1, "ddC"
    for position in np.flatnonzero(np.strings.startswith(levels, " ")):
        value = levels[position].strip()
        if len(value) > 1 and value[0] == value[-1] == '"':
            levels[position] = value[1:-1].replace('""', '"')
            if value == '"NA"':
                quoted_na_code = int(position)
    return Column(
        name, levels, codes, untyped=True, quoted_na_code=quoted_na_code, usual_decimal=_USUAL_DECIMAL.get(delimiter)
    )
