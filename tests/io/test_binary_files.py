"""Excel, Parquet, SAS, Stata and SPSS files, written by the tests themselves."""

import gzip
import sys
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest

CASES = Path(__file__).parents[1] / "data" / "cases"
FRAME = pd.DataFrame({"time": [2.5, 3.0, 4.0, 1.0], "status": [1.0, 0.0, 1.0, 0.0], "arm": ["a", "b", "b", "a"]})
ROWS = [(2.5, True, "a"), (3.0, False, "b"), (4.0, True, "b"), (1.0, False, "a")]
SHEET = [list(FRAME.columns), *FRAME.values.tolist()]
WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path),
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
}


@pytest.fixture
def export(tmp_path):
    def write(suffix, frame=FRAME, **settings):
        path = tmp_path / f"export.{suffix}"
        WRITERS[suffix](frame, path, **settings)
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_are_known_by_their_content(export, rows, suffix):
    assert rows(export(suffix)) == ROWS
    assert rows(export(suffix).read_bytes()) == ROWS


@pytest.mark.parametrize("suffix", WRITERS)
def test_dates(export, load, suffix):
    frame = pd.DataFrame({"STARTDT": [date(2020, 2, 3)], "ADT": [date(2020, 3, 14)], "CNSR": [0]})
    assert load(export(suffix, frame)).time.tolist() == [40]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("lost", [333, 800])
def test_cut_off_files(export, refusal, save, suffix, lost):
    content = export(suffix, pd.concat([FRAME] * 50, ignore_index=True)).read_bytes()
    assert "cut off" in refusal(save(content[:-lost], f"cut.{suffix}"))


@pytest.mark.parametrize(("file", "kind"), [("trial.arff", "ARFF"), ("saved_in_jamovi.omv", "jamovi")])
def test_formats_that_are_not_read_are_known_by_their_content(refusal, file, kind):
    content = (CASES / file).read_bytes()
    for source in (CASES / file, content, gzip.compress(content)):
        assert f"{kind} file, which is not read" in refusal(source)
        assert "CSV" in refusal(source)


@pytest.mark.parametrize(("file", "kind"), [("t.jasp", "JASP"), ("t.PZFX", "Prism"), ("t.jmp", "JMP")])
def test_formats_that_are_not_read_are_known_by_their_suffix(refusal, save, file, kind):
    assert f"{kind} file, which is not read" in refusal(save(b"\0\1", file))


def test_a_damaged_sas_file(refusal, save):
    assert "cannot be read as SAS data" in refusal(save(b"time,event\n1,1\n", "trial.sas7bdat"))


@pytest.mark.parametrize(("suffix", "package"), [("xlsx", "python-calamine"), ("sav", "pyreadstat")])
def test_an_absent_reader_says_how_to_install_it(export, refusal, monkeypatch, suffix, package):
    path = export(suffix)
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    assert f"pip install {package}" in refusal(path)


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels(export, load, rows, suffix):
    frame = FRAME.assign(status=[1, 2, 1, 2], arm=[2, 1, 1, 2])
    labels = {"status": {1: "Dead", 2: "Alive"}, "arm": {1: "b", 2: "a"}}
    path = export(suffix, frame, variable_value_labels=labels)
    assert rows(path) == rows(path, event_value="Dead") == rows(path, event_value=1) == ROWS
    assert rows(path, where={"arm": "b"}) == rows(path, where={"arm": 1}) == ROWS[1:3]
    assert load(path).source.event_coding == "status = 1 (Dead) is an event"


def test_value_labels_overrule_zero_and_one(export, load, refusal):
    def labelled(zero, one):
        return export("sav", variable_value_labels={"status": {0: zero, 1: one}})

    assert load(labelled("Dead", "Alive")).event.tolist() == [False, True, False, True]
    assert load(labelled("In remission", "Relapse")).event.tolist() == [True, False, True, False]
    assert "'1 = Alive at last visit'" in refusal(labelled("Relapse", "Alive at last visit"))


def test_codes_that_share_a_label_stay_apart(export, load):
    path = export("sav", FRAME.assign(arm=[1, 2, 2, 1]), variable_value_labels={"arm": {1: "Drug", 2: "Drug"}})
    assert load(path).groups == ("Drug (1)", "Drug (2)")


def test_user_missing_values(export, refusal):
    spss = export("sav", FRAME.assign(time=[1, 999, 2, 3]), missing_ranges={"time": [999]})
    stata = export("dta", FRAME.assign(time=[1, "a", 2, 3]), missing_user_values={"time": ["a"]})
    assert "'time' at row 2" in refusal(spss)
    assert "'time' at row 2" in refusal(stata)


def test_a_sheet_as_people_type_it(workbook, rows, refusal):
    typed = [[], ["Trial 7"], [], *([None, *row] for row in SHEET[:3]), [], [None, " 4 ", "1", "b "], [None, *SHEET[4]]]
    assert rows(workbook(data=typed)) == ROWS
    assert "'time' at row 10" in refusal(workbook(data=[*typed, [None, "#N/A", 1, "a"]]))
    assert "--na label" in refusal(workbook(data=[*SHEET, [1, 1, "NA"]]))


def test_choosing_a_sheet(workbook, load, rows, refusal):
    assert "only 'data' was read" in load(workbook(notes=[["Read me"]], data=SHEET)).warnings[0]
    path = workbook(OS=SHEET, PFS=SHEET[:3])
    assert "--sheet OS" in refusal(path)
    assert rows(path, sheet="pfs") == rows(path, sheet=3) == ROWS[:2]
    assert "no sheet 'DFS'" in refusal(path, sheet="DFS")
