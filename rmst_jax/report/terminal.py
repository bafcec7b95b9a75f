"""The result as plain text in 80 columns."""

import itertools

from rich.cells import cell_len, chop_cells

from rmst_jax.report.document import Detail, Part, Result, Row, RowGroup, Table
from rmst_jax.report.estimand import capitalized
from rmst_jax.report.sections import document_of

WIDTH = 80
_GAP = "  "


def as_text(result: Result, with_warnings: bool = True, details: bool = False) -> str:
    """Without the details, an ordinary comparison fits a screen of 24 lines."""
    document = document_of(result, Detail.FULL if details else Detail.BRIEF)
    blocks = [_wrapped(document.title)]
    blocks += [_wrapped(departure, "Departure from the plan: ", "  ") for departure in document.departures]
    blocks += map(_wrapped, document.findings)
    if with_warnings:
        blocks += [_wrapped(warning, "Warning: ", "  ") for warning in document.warnings]
    blocks.append([line for name, text in document.facts.items() for line in _wrapped(text, f"{name:<9}", " " * 9)])
    parts = [part for chapter in document.chapters for part in chapter.parts]
    if sum(bool(part.title) for part in parts) == 1:  # one table and what goes with it need no lines between them
        blocks.append([line for part in parts for line in _part(part)])
    else:
        blocks += map(_part, parts)
    return _joined(blocks)


def _joined(blocks: list[list[str]]) -> str:
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)


def _wrapped(text: str, first: str = "", later: str = "") -> list[str]:
    """textwrap counts characters, and some take two columns."""
    lines: list[str] = []
    for word in text.split(" ") if text else ():  # older releases of rich chop no text into one empty line
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= WIDTH:
            lines[-1] += f" {word}"
            continue
        for piece in chop_cells(word, WIDTH - max(len(first), len(later))):
            lines.append((later if lines else first) + piece)
    return lines


def _part(part: Part) -> list[str]:
    lines = []
    if part.title:
        lines += _wrapped(f"{part.title} {'-' * (WIDTH - 1 - cell_len(part.title))}")
    for number, table in enumerate(part.tables):
        lines += [""] * (number > 0) + _table(table)
    return lines + [line for paragraph in part.note.split("\n") for line in _wrapped(paragraph)]


def _table(table: Table) -> list[str]:
    rows = [row for section in table.sections for row in section.rows]
    widths = [
        max(len(line) for cell in column for line in cell.split("\n"))
        for column in list(zip(table.header, *rows, strict=True))[1:]
    ]
    gaps = [_GAP * bool(width) for width in widths]
    if table.frequentist:
        gaps[-table.frequentist] = " | "
    names = [capitalized(table.counterpart)]
    if table.frequentist == 1:
        names = names[0].split()
        widths[-1] = max(widths[-1], *map(len, names))
    room = WIDTH - sum(widths) - sum(map(len, gaps))
    if table.frequentist > 1 and room < 0:
        return _table(_stacked(table))
    if room < 0 and len(widths) > 3:  # an estimate and its interval go in a table of their own
        return [*_table(_columns(table, slice(1, -2))), "", *_table(_columns(table, slice(-2, None)))]
    indent = "  " if table.sections[0].heading else ""
    longest = max(cell_len(indent + row[0]) for row in (table.header, *rows))
    if room < longest <= room + gaps.count(_GAP):  # narrower gaps keep the labels beside their numbers
        room = longest
        gaps = [" " if gap == _GAP else gap for gap in gaps]
    label_width = max(min(room, longest), 0)

    def lines_of(row: Row) -> list[str]:
        # A label that does not fit gets a line of its own: cutting it could make two groups look alike.
        label = indent + row[0]
        lines = []
        if cell_len(label) > label_width:
            label = ""
            lines = _wrapped(row[0], indent, indent)
        for cells in itertools.zip_longest(*(cell.split("\n") for cell in row[1:]), fillvalue=""):
            numbers = "".join(gap + cell.rjust(width) for gap, cell, width in zip(gaps, cells, widths, strict=True))
            lines.append(label + " " * (label_width - cell_len(label)) + numbers)
            label = ""
        return lines

    lines = lines_of(table.header)
    if table.frequentist:
        left = sum(widths[: -table.frequentist]) + sum(map(len, gaps[: -table.frequentist]))
        sides = zip([*[""] * (len(names) - 1), "Posterior"], names, strict=True)
        lines[:0] = [f"{' ' * label_width}{_GAP + own:<{left}} | {name}" for own, name in sides]
    for section in table.sections:
        lines += _wrapped(section.heading) + [line for row in section.rows for line in lines_of(row)]
    return lines


def _columns(table: Table, kept: slice) -> Table:
    sections = [RowGroup(one.heading, [[row[0], *row[kept]] for row in one.rows]) for one in table.sections]
    return Table([table.header[0], *table.header[kept]], sections)


def _stacked(table: Table) -> Table:
    """The counterpart under the posterior, for numbers too long to stand side by side."""
    split = len(table.header) - table.frequentist

    def pair(row: Row) -> list[Row]:
        under = [["", table.counterpart.replace(" ", "\n"), *row[split:]]] if any(row[split:]) else []
        return [[row[0], "posterior", *row[1:split]], *under]

    sections = [RowGroup(one.heading, [half for row in one.rows for half in pair(row)]) for one in table.sections]
    names = zip(table.header[1:split], table.header[split:], strict=True)
    return Table(["", "", *(" or ".join(dict.fromkeys(filter(None, both))) for both in names)], sections)
