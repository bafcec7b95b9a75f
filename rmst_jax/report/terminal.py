"""The result as plain text in 80 columns."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

from rmst_jax.report.document import Detail, Part, Result, Row, RowGroup, Table
from rmst_jax.report.estimand import capitalized
from rmst_jax.report.sections import document_of

_WIDTH = 80
_GAP = "  "
_NAME_WIDTH = 9  # of the column that names the facts


class _Spacing(NamedTuple):
    """Where a table's cells go. Each column after the labels has a gap before it, and a width."""

    indent: str
    label_width: int
    gaps: list[str]
    widths: list[int]


def as_text(result: Result, with_warnings: bool = True, details: bool = False) -> str:
    """Return the result as text. Without the details, an ordinary comparison fits a screen of 24 lines."""
    document = document_of(result, Detail.FULL if details else Detail.BRIEF)
    blocks = [_wrapped(document.title)]
    blocks += [_wrapped(departure, "Departure from the plan: ", "  ") for departure in document.departures]
    blocks += map(_wrapped, document.findings)
    if with_warnings:
        blocks += [_wrapped(warning, "Warning: ", "  ") for warning in document.warnings]
    blocks.append(_facts(document.facts))
    parts = [part for chapter in document.chapters for part in chapter.parts]
    if sum(bool(part.title) for part in parts) == 1:  # one table and what goes with it need no lines between them
        blocks.append([line for part in parts for line in _part(part)])
    else:
        blocks += map(_part, parts)
    return _joined(blocks)


def _facts(facts: dict[str, str]) -> list[str]:
    lines = []
    for name, text in facts.items():
        lines += _wrapped(text, name.ljust(_NAME_WIDTH), " " * _NAME_WIDTH)
    return lines


def _joined(blocks: list[list[str]]) -> str:
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)


def _wrapped(text: str, first: str = "", later: str = "") -> list[str]:
    """Wrap the text by columns, since textwrap counts characters and some take two columns."""
    if not text:  # older releases of rich chop no text into one empty line
        return []
    lines: list[str] = []
    for word in text.split(" "):
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= _WIDTH:
            lines[-1] += f" {word}"
            continue
        for piece in chop_cells(word, _WIDTH - max(len(first), len(later))):
            prefix = later if lines else first
            lines.append(prefix + piece)
    return lines


def _part(part: Part) -> list[str]:
    lines = []
    if part.title:
        rule = "-" * (_WIDTH - 1 - cell_len(part.title))
        lines += _wrapped(f"{part.title} {rule}")
    for number, table in enumerate(part.tables):
        if number > 0:
            lines.append("")
        lines += _table(table)
    for paragraph in part.note.split("\n"):
        lines += _wrapped(paragraph)
    return lines


def _table(table: Table) -> list[str]:
    rows = [row for section in table.sections for row in section.rows]
    _, *columns = zip(table.header, *rows, strict=True)
    widths = [_widest_line(column) for column in columns]
    gaps = [_GAP if width else "" for width in widths]
    if table.frequentist:
        gaps[-table.frequentist] = " | "
    names = [capitalized(table.counterpart)]
    if table.frequentist == 1:
        names = names[0].split()
        widths[-1] = max(widths[-1], *map(len, names))
    room = _WIDTH - sum(widths) - sum(map(len, gaps))
    if table.frequentist > 1 and room < 0:
        return _table(_stacked(table))
    if room < 0 and len(widths) > 3:  # an estimate and its interval go in a table of their own
        first = _columns(table, slice(1, -2))
        second = _columns(table, slice(-2, None))
        return [*_table(first), "", *_table(second)]
    indent = "  " if table.sections[0].heading else ""
    longest = max(cell_len(indent + row[0]) for row in (table.header, *rows))
    if room < longest <= room + gaps.count(_GAP):  # narrower gaps keep the labels beside their numbers
        room = longest
        gaps = [" " if gap == _GAP else gap for gap in gaps]
    spacing = _Spacing(indent, max(min(room, longest), 0), gaps, widths)

    lines = []
    if table.frequentist:
        lines += _side_names(names, table.frequentist, spacing)
    lines += _row(table.header, spacing)
    for section in table.sections:
        lines += _wrapped(section.heading)
        for row in section.rows:
            lines += _row(row, spacing)
    return lines


def _widest_line(column: Iterable[str]) -> int:
    return max(len(line) for cell in column for line in cell.split("\n"))


def _side_names(names: list[str], frequentist: int, spacing: _Spacing) -> list[str]:
    """Return the lines over the header, which name the posterior's side and the counterpart's."""
    left_width = sum(spacing.widths[:-frequentist]) + sum(map(len, spacing.gaps[:-frequentist]))
    margin = " " * spacing.label_width
    left_names = [""] * (len(names) - 1) + ["Posterior"]
    return [f"{margin}{_GAP + left:<{left_width}} | {right}" for left, right in zip(left_names, names, strict=True)]


def _row(row: Row, spacing: _Spacing) -> list[str]:
    # A label that does not fit gets a line of its own: cutting it could make two groups look alike.
    label = spacing.indent + row[0]
    lines = []
    if cell_len(label) > spacing.label_width:
        label = ""
        lines = _wrapped(row[0], spacing.indent, spacing.indent)
    for cells in itertools.zip_longest(*(cell.split("\n") for cell in row[1:]), fillvalue=""):
        line = label + " " * (spacing.label_width - cell_len(label))
        for gap, cell, width in zip(spacing.gaps, cells, spacing.widths, strict=True):
            line += gap + cell.rjust(width)
        lines.append(line)
        label = ""
    return lines


def _columns(table: Table, kept: slice) -> Table:
    sections = []
    for section in table.sections:
        rows = [[row[0], *row[kept]] for row in section.rows]
        sections.append(RowGroup(section.heading, rows))
    return Table([table.header[0], *table.header[kept]], sections)


def _stacked(table: Table) -> Table:
    """Put the counterpart under the posterior, for numbers too long to stand side by side."""
    split = len(table.header) - table.frequentist
    counterpart = table.counterpart.replace(" ", "\n")
    sections = []
    for section in table.sections:
        rows = []
        for row in section.rows:
            rows.append([row[0], "posterior", *row[1:split]])
            if any(row[split:]):
                rows.append(["", counterpart, *row[split:]])
        sections.append(RowGroup(section.heading, rows))
    header = ["", ""]
    for names in zip(table.header[1:split], table.header[split:], strict=True):
        distinct = dict.fromkeys(name for name in names if name)
        header.append(" or ".join(distinct))
    return Table(header, sections)
