"""How a text file is laid out: its delimiter, its header, and where its data begin."""

import csv
from dataclasses import dataclass
from statistics import mode

from rmst_jax.errors import InputError
from rmst_jax.io.options import Options
from rmst_jax.io.readers.header import ROWS_SEARCHED, filled, find_header, roles_named, warn_of_data_above
from rmst_jax.io.wording import quoted

_DELIMITERS = ",;\t| "


@dataclass(frozen=True)
class Layout:
    delimiter: str
    # One name for each field of a data row; some may be empty.
    names: tuple[str, ...]
    lines_before_data: int


def find_layout(text: str, name: str, options: Options, warnings: list[str]) -> Layout:
    lines = [line + "\n" for line in text[:5_000_000].split("\n", ROWS_SEARCHED)[:ROWS_SEARCHED]]
    candidates = []
    for delimiter in _DELIMITERS:
        rows, last_lines = _split([line.strip() + "\n" for line in lines] if delimiter == " " else lines, delimiter)
        if not any(filled(row) > 1 for row in rows):
            continue
        header = find_header(rows, options)
        widths = [len(row) for row in rows[header + 1 :] if filled(row)] or [len(rows[header])]
        agreement = sum(abs(width - len(rows[header])) <= 1 and width > 1 for width in widths) / len(widths)
        roles, fits = roles_named(rows[header], options), agreement > 0.5
        # Spaces split any title into words, so they win only where nothing else gives a table.
        merit = (roles > 1 and fits, delimiter != " ", roles, fits, len(rows[header]))
        candidates.append((merit, delimiter, rows, header, last_lines[header]))
        if roles == 3 and fits:
            break
    if not candidates:
        raise InputError(
            f"{name} does not hold a table: it begins {quoted(text.strip().partition(chr(10))[0])}. "
            "It needs a row of column names, separated by commas, semicolons or tabs."
        )
    _, delimiter, rows, header, header_ends = max(candidates, key=lambda candidate: candidate[0])
    warn_of_data_above(rows, header, warnings)
    data = [row for row in rows[header + 1 :] if filled(row)]
    data_lines = [line for line in lines[header_ends:] if line.strip()]
    return Layout(delimiter, _field_names([cell.strip() for cell in rows[header]], data, data_lines), header_ends)


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(row, reader.line_num) for row in reader]
    except csv.Error:
        return [], []
    return [row for row, _ in numbered], [line for _, line in numbered]


def _field_names(names: list[str], data: list[list[str]], data_lines: list[str]) -> tuple[str, ...]:
    """The header, fitted to the rows where a difference in width has a sure explanation."""
    width = mode(map(len, data)) if data else len(names)
    if width < len(names) and not any(names[width:]):
        return tuple(names[:width])
    if width == len(names) + 1 and _begin_with_row_names(data, data_lines):
        return ("", *names)
    if width > len(names) and not any(filled(row[len(names) :]) for row in data):
        return (*names, *[""] * (width - len(names)))
    return tuple(names)


def _begin_with_row_names(data: list[list[str]], data_lines: list[str]) -> bool:
    """R's write.table gives its row names no header. An extra field may also be half of 12,5, so be sure of them."""
    first = [row[0] for row in data]
    is_count = len(first) > 2 and first == [str(number + 1) for number in range(len(first))]
    is_quoted = len(set(first)) == len(first) and all(line.startswith('"') for line in data_lines)
    return (is_count or is_quoted) and any(row[-1].strip() for row in data)
