"""How a text file is laid out: its delimiter, its header, and where its data begin."""

import io
import re
from itertools import islice
from statistics import mode
from typing import NamedTuple

from rmst_jax.errors import InputError
from rmst_jax.io.readers.arrow import parse_csv
from rmst_jax.io.readers.header import ROWS_SEARCHED, filled, find_header, roles_named, warn_of_data_above
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import quoted

_DELIMITERS = ",;\t| "
_QUOTED_OR_SPACES = re.compile(rb'((?<![^\s"])"[^"]*")| +')
_SPACES_BEFORE_QUOTE = re.compile(rb'\r +(?="[^"])')


class Layout(NamedTuple):
    delimiter: str
    names: tuple[str, ...]  # one for each field of a data row; some may be empty
    lines_before_data: int
    data: bytes


def find_layout(text: bytes, name: str, options: ReadOptions, warnings: list[str]) -> Layout:
    lines = list(islice(io.BytesIO(text), ROWS_SEARCHED))
    head = b"".join(lines)
    candidates: list[tuple[tuple[int, ...], str, list[list[str]], int]] = []
    for delimiter in _DELIMITERS:
        # Spaces split any title into words, so they win only where nothing else gives a table.
        if delimiter == " " and any(merit[0] for merit, *_ in candidates):
            break
        sample = _single_spaced(head) if delimiter == " " else head
        rows = _split(sample, delimiter)
        if not any(filled(row) > 1 for row in rows):
            continue
        header = find_header(rows, options)
        widths = [len(row) for row in rows[header + 1 :] if filled(row)] or [len(rows[header])]
        fits = sum(abs(width - len(rows[header])) <= 1 and width > 1 for width in widths) > len(widths) / 2
        roles = roles_named(rows[header], options)
        merit = (roles > 1 and fits, delimiter != " ", roles, fits, len(rows[header]))
        candidates.append((merit, delimiter, rows, header))
        if roles == 3 and fits:
            break
    if not candidates:
        raise InputError(
            f"{name} does not hold a table: it begins {quoted(text.strip().splitlines()[0].decode())}. "
            "It needs a row of column names, separated by commas, semicolons or tabs."
        )
    _, delimiter, rows, header = max(candidates, key=lambda candidate: candidate[0])
    warn_of_data_above(rows, header, warnings)
    header_end = sum(1 + "".join(row).count("\n") for row in rows[: header + 1])
    first_rows = [row for row in rows[header + 1 :] if filled(row)]
    names = _field_names([cell.strip() for cell in rows[header]], first_rows, lines[header_end:])
    data = text[sum(map(len, lines[:header_end])) :]
    if delimiter == " ":
        data = _single_spaced(data)
    return Layout(delimiter, names, header_end, data)


def _single_spaced(text: bytes) -> bytes:
    """Return aligned columns with one space between them, and none at the ends of a line."""
    squeezed = _QUOTED_OR_SPACES.sub(lambda found: found[1] or b" ", text)
    return b"\n".join(line.strip() for line in squeezed.split(b"\n"))


def _split(text: bytes, delimiter: str) -> list[list[str]]:
    """Return the rows, whatever their widths, but for a last one that ends inside quotation marks.

    Arrow wants rows of one width, so it is given one cell to a line, and a NUL where a row ends. This can be undone
    inside quoted cells, since decoded text has neither NULs nor carriage returns.
    """
    one_cell_to_a_line = text.replace(b"\n", b"\r\0\r").replace(delimiter.encode(), b"\r")
    cells = parse_csv(_SPACES_BEFORE_QUOTE.sub(b"\r", one_cell_to_a_line), delimiter, width=1).column(0)
    rows: list[list[str]] = [[]]
    for cell in cells.to_pylist():
        if cell == "\0":
            rows.append([])
        elif cell is None:
            rows[-1].append("NA")
        else:
            rows[-1].append(cell.replace("\r\0\r", "\n").replace("\r", delimiter))
    return rows[:-1]


def _field_names(names: list[str], rows: list[list[str]], lines: list[bytes]) -> tuple[str, ...]:
    """Return the header, fitted to the rows where a difference in width has a sure explanation."""
    width = mode(map(len, rows)) if rows else len(names)
    if width < len(names) and not any(names[width:]):
        return tuple(names[:width])
    if width == len(names) + 1 and _begin_with_row_names(rows, lines):
        return ("", *names)
    if width > len(names) and not any(filled(row[len(names) :]) for row in rows):
        return (*names, *[""] * (width - len(names)))
    return tuple(names)


def _begin_with_row_names(rows: list[list[str]], lines: list[bytes]) -> bool:
    """R's write.table gives its row names no header. An extra field may also be half of 12,5, so be sure of them."""
    first = [row[0] for row in rows]
    is_count = len(first) > 2 and first == [str(number + 1) for number in range(len(first))]
    is_quoted = len(set(first)) == len(first) and all(line.startswith(b'"') for line in lines if line.strip())
    return (is_count or is_quoted) and any(row[-1].strip() for row in rows)
