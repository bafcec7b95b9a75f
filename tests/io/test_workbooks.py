"""The three kinds of workbook, with their dates and error cells."""

import sys
from datetime import date

import openpyxl
import pytest
import xlwt
from odf import table, text
from odf.opendocument import OpenDocumentSpreadsheet

SHEET = [["time", "status", "arm"], [2.5, 1, "a"], [3, 0, "b"], [4, 1, "b"], [1, 0, "a"]]
ROWS = [(2.5, True, "a"), (3.0, False, "b"), (4.0, True, "b"), (1.0, False, "a")]


def is_error(value):
    return str(value).startswith("#")


def write_xlsx(rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)


def write_xls(rows, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if is_error(value):
                sheet.row(i).set_cell_error(j, value)
            else:
                sheet.write(i, j, value, xlwt.easyxf(num_format_str="YYYY-MM-DD" if isinstance(value, date) else None))
    book.save(path)


def ods_cell(value):
    if is_error(value):
        # LibreOffice has stored a failed formula in both ways.
        stored = {"valuetype": "string", "stringvalue": ""} if value == "#REF!" else {"valuetype": "float", "value": 0}
        cell = table.TableCell(formula="of:=1/0", **stored)
    elif isinstance(value, date):
        cell = table.TableCell(valuetype="date", datevalue=value.isoformat())
    elif isinstance(value, str):
        cell = table.TableCell(valuetype="string")
    else:
        cell = table.TableCell(valuetype="float", value=value, formula=f"of:={value}")
    cell.addElement(text.P(text=str(value)))
    return cell


def write_ods(rows, path):
    book, sheet = OpenDocumentSpreadsheet(), table.Table(name="data")
    for row in rows:
        cells = table.TableRow()
        for cell in map(ods_cell, row) if row else [table.TableCell()]:
            cells.addElement(cell)
        sheet.addElement(cells)
    book.spreadsheet.addElement(sheet)
    book.save(str(path))


WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}


@pytest.fixture(params=WRITERS)
def book(request, tmp_path):
    def write(rows):
        path = tmp_path / f"book.{request.param}"
        WRITERS[request.param](rows, path)
        return path

    return write


def test_a_title_and_empty_rows_are_passed_over(book, load, rows):
    path = book([["Trial 7"], [], *SHEET[:3], [], *SHEET[3:]])
    assert rows(path) == rows(path.read_bytes()) == ROWS
    assert load(path).warnings == ()


def test_dates(book, load):
    assert load(book([["start", "end", "event"], [date(2020, 2, 3), date(2020, 3, 14), 1]])).time.tolist() == [40]


@pytest.mark.parametrize("row", [["#REF!"] * 3, ["#DIV/0!", 1, "a"], [5, "#VALUE!", "a"], [5, 1, "#NAME?"]])
@pytest.mark.parametrize("position", [2, 5])
def test_error_cells_are_missing_values(book, load, rows, refusal, row, position):
    path = book([*SHEET[:position], row, *SHEET[position:]])
    assert f"at row {position + 1}" in refusal(path)
    assert rows(path, drop_missing=True) == ROWS
    assert load(path, drop_missing=True).source.rows_dropped == 1


def test_a_cut_off_workbook(book, refusal):
    assert "cut off" in refusal(book(SHEET).read_bytes()[:700])


def test_rows_that_may_be_errors_are_named_where_their_cells_cannot_be_seen(tmp_path, load, monkeypatch):
    write_xls([*SHEET, ["#REF!"] * 3], tmp_path / "book.xls")
    monkeypatch.setitem(sys.modules, "xlrd", None)
    assert "only error cells, and were not read: 6" in load(tmp_path / "book.xls").warnings[0]
