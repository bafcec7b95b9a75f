"""Excel and OpenDocument workbooks."""

import io
from dataclasses import replace

import numpy as np

from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.io.readers.cells import column_from_cells
from rmst_jax.io.readers.failures import SeveralTables, chosen_table, import_reader, reporting_damage
from rmst_jax.io.readers.header import ROWS_SEARCHED, find_header, roles_named, warn_of_data_above
from rmst_jax.io.readers.workbook_repair import repaired_archive, restore_binary_errors
from rmst_jax.io.table import Column, Table, check_row_count
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, quoted

Rows = list[list[object]]


def read_workbook(content: bytes, name: str, options: ReadOptions) -> Table:
    calamine = import_reader("python-calamine", "excel", "Excel")
    warnings: list[str] = []
    with reporting_damage(name, "Excel"):
        repaired = repaired_archive(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(repaired or content))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        if options.sheet is not None:
            titles = [chosen_table(titles, options.sheet, name, "sheet")]
        # The empty area is kept so that row numbers are the sheet's own.
        sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    title = _sheet_with_data(sheets, name, options, warnings)
    rows = sheets[title]
    top = _top_as_text(rows)
    header = find_header(top, options)
    warn_of_data_above(top, header, warnings)
    names = tuple(cell.strip() for cell in top[header])
    empty = []
    if not repaired:
        empty = [row for row in range(header + 1, len(rows)) if not _has_content(rows[row])]
    if empty and not restore_binary_errors(content, title, rows, empty):
        warnings.append(
            f"These rows are empty or hold only error cells, and were not read: "
            f"{listed([row + 1 for row in empty], quote=False)}. Check that no subject belongs there."
        )
    kept = [position for position in range(header + 1, len(rows)) if _has_content(rows[position])]
    check_row_count(len(kept))

    def read_column(position: int) -> Column:
        return replace(column_from_cells(names[position], [rows[row][position] for row in kept]), untyped=True)

    return Table(names, read_column, np.array(kept, dtype=np.int64) + 1, warnings=tuple(warnings))


def _sheet_with_data(sheets: dict[str, Rows], name: str, options: ReadOptions, warnings: list[str]) -> str:
    """Return the only sheet that is not empty, or the only one with a time and an event column."""
    titles = [title for title, rows in sheets.items() if any(map(_has_content, rows))]
    if not titles:
        if options.sheet is None:
            raise InputError(f"{name} is empty.")
        raise InputError(f"Sheet {quoted(options.sheet)} is empty.")
    if len(titles) == 1:
        return titles[0]
    tables = [title for title in titles if any(roles_named(row, options) > 1 for row in _top_as_text(sheets[title]))]
    if len(tables) != 1:
        raise SeveralTables(name, "sheet", titles, (tables or titles)[0])
    warnings.append(
        f"Of the sheets {listed(titles)}, only {quoted(tables[0])} was read: no other has time and event columns."
    )
    return tables[0]


def _top_as_text(rows: Rows) -> list[list[str]]:
    return [[as_label(cell) for cell in row] for row in rows[:ROWS_SEARCHED]]


def _has_content(row: list[object]) -> bool:
    return any(not isinstance(cell, str) or cell.strip() for cell in row)
