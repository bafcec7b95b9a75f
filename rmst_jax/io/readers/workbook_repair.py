"""What calamine needs help with: it reads error cells as empty, and refuses a sheet whose stated size has no column."""

import io
import re
import zipfile

from rmst_jax.io.missing_words import ERROR_CELL

_DIMENSION_WITHOUT_CELLS = re.compile(rb"<(?:\w+:)?dimension\s+ref=[\"'](?![A-Z]+\d+(?::[A-Z]+\d+)?[\"'])[^>]*/>")
_EXCEL_ERROR = re.compile(rb"(<(?:\w+:)?c\s[^>]*?\bt=[\"'])e(?=[\"'])")
_OPEN_DOCUMENT_FORMULA = re.compile(rb"<table:table-cell(\s[^>]*\btable:formula=[^>]*)(?<!/)>\s*<text:p>([^<]*)")
_OPEN_DOCUMENT_VALUE = re.compile(rb'\soffice:(?:[a-z]+-)?value(?:-type)?="[^"]*"')


def repaired_archive(content: bytes) -> bytes | None:
    """Return an .xlsx or .ods file with its error cells as text and no odd dimension.

    The answer is None if its sheets are not XML.
    """
    if not content.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    if "xl/workbook.bin" in parts:
        return None
    repaired = {name: _repaired_part(name, part) for name, part in parts.items()}
    if repaired == parts:
        return content
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, part in repaired.items():
            archive.writestr(name, part)
    return packed.getvalue()


def _repaired_part(name: str, part: bytes) -> bytes:
    if name == "content.xml" and b"table:formula" in part:
        return _OPEN_DOCUMENT_FORMULA.sub(_error_as_text, part)
    if "worksheets/" in name and name.endswith(".xml"):
        part = _DIMENSION_WITHOUT_CELLS.sub(b"", part, count=1)
        if b't="e"' in part or b"t='e'" in part:
            return _EXCEL_ERROR.sub(rb"\1str", part)
    return part


def _error_as_text(cell: re.Match[bytes]) -> bytes:
    """OpenDocument stores a failed formula as 0 or as empty, and only shows the error."""
    attributes, shown = cell.groups()
    if not ERROR_CELL.fullmatch(shown.decode(errors="replace")):
        return cell[0]
    return b'<table:table-cell office:value-type="string"%s><text:p>%s' % (
        _OPEN_DOCUMENT_VALUE.sub(b"", attributes),
        shown,
    )


def restore_binary_errors(content: bytes, title: str, rows: list[list[object]], empty: list[int]) -> bool:
    """Write the error cells of an .xls sheet into the rows that seem empty. Return False if they cannot be known."""
    try:
        import xlrd

        sheet = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO()).sheet_by_name(title)
    except Exception:  # xlrd is absent, or the file is .xlsb, or it is one that only calamine can read
        return False
    for row in empty:
        if row >= sheet.nrows:
            continue
        for position, cell in enumerate(sheet.row(row)[: len(rows[row])]):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                rows[row][position] = xlrd.error_text_from_code.get(cell.value, "#N/A")
    return True
