"""A text file as people save it gives the same records as a clean one, or a message that names the cause."""

import hashlib
import io
import subprocess
import sys
from pathlib import Path

import pytest

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.load import load_records

CASES = Path(__file__).parents[1] / "data" / "cases"
CLEAN = "time,event,group\n12.5,1,Contrôle\n3,0,B\n1250,1,B\n7.25,0,Contrôle\n"
ROWS = [(12.5, True, "Contrôle"), (3.0, False, "B"), (1250.0, True, "B"), (7.25, False, "Contrôle")]
HEADER, *LINES = CLEAN.splitlines()


def numbered(header, template):
    return "\n".join([header, *(template.format(i + 1, line) for i, line in enumerate(LINES))])


SAVED_AS = {
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "thousands commas": CLEAN.replace("1250", '"1,250"'),
    "thousands spaces": CLEAN.replace("1250", "1\u202f250"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n "),
    "aligned below an inch mark": '5" pots\n' + CLEAN.replace(",B", ',"B"').replace(",", "   "),
    "delimiter line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Survival time and event by treatment\nExported,2024\n\n" + CLEAN,
    "padded title": "Trial 7,,\n,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace(",B", ', "B"'),
    "letter case": CLEAN.replace(HEADER, "TIME,Event, Group "),
    "decomposed accents": CLEAN.replace("ô", "o\u0302", 1),
    "write.csv": numbered('"",' + HEADER, '"{}",{}'),
    "write.table": numbered(HEADER, '"{}",{}'),
    "trailing delimiters": numbered(HEADER, "{1},"),
    "trailing delimiter in the header": numbered(HEADER + ",", "{1}"),
    "notes over two lines": numbered(HEADER + ",note", '{1},"seen,\nwell"'),
    "repeated unused names": numbered(HEADER + ",x,x", "{1},1,2"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_saved_forms_give_the_same_records(rows, form):
    assert rows(SAVED_AS[form]) == ROWS


def test_a_guessed_code_page_is_reported_and_can_be_overruled(load):
    content = CLEAN.replace("Contrôle", "Контрольная группа").encode("cp1251")
    assert "--encoding" in load(content).warnings[0]
    records = load(content, encoding="cp1251")
    assert (records.groups, records.warnings) == (("B", "Контрольная группа"), ())


@pytest.mark.parametrize(
    ("codec", "labels"),
    [
        ("cp1252", ("Kontrolle", "Prüfpräparat")),
        ("cp1252", ("Contrôle", "Placebo")),
        ("cp1252", ("10 µg", "placebo")),
        ("cp1250", ("Kontrola", "Leczenie łączone")),
        ("cp1251", ("Контроль", "Лечение")),
        ("cp1253", ("Έλεγχος", "Θεραπεία")),
        ("cp1254", ("Karşılaştırma", "İlaç")),
        ("cp932", ("対照群", "治療群")),
        ("gbk", ("对照组", "治疗组")),
        ("cp950", ("對照組", "治療組")),
    ],
)
def test_windows_code_pages(load, codec, labels):
    text = "\n".join([HEADER, *(f"{row + 1},1,{labels[row % 2]}" for row in range(40))])
    records = load(text.encode(codec))
    assert set(records.groups) == set(labels)
    assert "is not UTF-8" in records.warnings[0]


def test_czech_is_not_taken_for_french(load):
    assert load(CASES / "czech_cp1250.csv").groups == ("Kontrolní", "Léčba")


@pytest.mark.parametrize("codec", ["utf-8", "cp1252"])
def test_a_single_accent_far_down(load, codec):
    records = load((HEADER + "\n1,1,placebo" * 30_000 + "\n2,1,traité\n").encode(codec))
    assert records.groups == ("placebo", "traité")
    assert any("is not UTF-8" in warning for warning in records.warnings) == (codec != "utf-8")


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_without_a_warning(load, codec):
    records = load(("BMI," + CLEAN.replace("\n", "\n25,", 4)).encode(codec))
    assert (records.groups, records.warnings) == (("B", "Contrôle"), ())


def test_ascii_that_ends_with_ctrl_z(load):
    records = load(CLEAN.replace("ô", "o") + "\x1a")
    assert (records.groups, records.warnings) == (("B", "Controle"), ())


def test_a_given_encoding_must_fit(rows, refusal):
    assert rows(CLEAN.encode("cp1252"), encoding="cp1252") == ROWS
    assert "not valid 'utf-8' text, at byte 29" in refusal(CLEAN.encode("cp1252"), encoding="utf-8")


@pytest.mark.parametrize(
    ("size", "line", "quote", "piece"),
    [
        (200_000, 1, "", "x"),
        (200_000, 2, "", "long note "),
        (200_000, 2, '"', "a, b, c, d, e, f\n"),
        (200_000, 4, '"', "seen, well "),
        (20_000_000, 2, '"', "x"),
        (20_000_000, 4, "", "x"),
    ],
)
def test_a_long_cell_in_an_unused_column(rows, size, line, quote, piece):
    notes = ["note", "a", "b", "c", "d"]
    notes[line - 1] = quote + piece * (size // len(piece)) + quote
    assert rows("".join(f"{note},{text}\n" for note, text in zip(notes, [HEADER, *LINES], strict=True))) == ROWS


def test_lines_are_counted_past_a_long_first_cell(refusal):
    note = "seen\n" * 40_000
    assert "'-2' at line 40003" in refusal(f'note,{HEADER}\n"{note}",1,1,A\n,-2,1,A\n')


def test_names_that_hold_delimiters_and_line_ends(rows, refusal):
    content = CLEAN.replace(HEADER, '"time,\ndays", "event, coded",NA')
    names = {"time": "time,\ndays", "event": "event, coded", "group": "NA"}
    assert rows(content, **names) == ROWS
    assert "2 fields at line 7" in refusal(content + "4,1", **names)


def test_pandas_is_not_imported(save):
    script = "import sys; from rmst_jax.io.load import load_records; load_records(sys.argv[1]); print(*sys.modules)"
    result = subprocess.run([sys.executable, "-c", script, save(CLEAN)], capture_output=True, text=True, check=True)
    assert {"jax", "pandas", "polars", "narwhals", "pyreadstat"}.isdisjoint(result.stdout.split())


def test_a_title_above_unusual_names(rows):
    assert rows("My trial\n" + CLEAN.replace(HEADER, "a,b,c"), time="A", event="b", group="c") == ROWS


def test_data_above_the_header_is_pointed_out(load):
    assert "look like data: 1" in load("5,1,B\n" + CLEAN).warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        (HEADER, "no rows"),
        ("just a sentence", "no rows"),
        ("12\n13\n", "does not hold a table"),
        (CLEAN + "4,1", "2 fields at line 6"),
        (CLEAN.replace("12.5", "12,5"), "4 fields at line 2"),
        ("time,event,group\n12,5,1,A\n3,5,0,B\n", "4 fields at line 2"),
        ('time,event,group,note\n1,1,A,"two\nlines"\n\n2,1\n', "2 fields at line 5"),
        ('time,event,group,note\n1,1,A,"two\nlines"\n2,1\n', "2 fields at line 4"),
        ('time,event,group,note\n1,1,A,"x, and y\n2,1,B,y, and z"\n', "quotation mark at line 2"),
        ('time,event,group,note\n1,1,A,"two\nlines"\n\n-2,1,A,\n', "'-2' at line 5"),
        ('time,event,group,note\n1,1,A,"x\n2,1,B,y\n3,0,B,z\n', "quotation mark at line 2"),
        ('time,event,group,note\n1,1,A,"x\n\n2,1,B,y"\n3,0,B,z\n', "quotation mark at line 2"),
        ("time,event,group,time\n1,1,A,2\n", "2 columns are called 'time'"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (CLEAN + "\0\0\0", "NUL byte at line 6"),
        ('time,event,group,note\n1,1,A,"' + "x, " * 30 + "\n2,1,B,y\n", "quotation mark at line 2"),
        (bytes(range(256)), "NUL byte at line 1"),
        (b"\x1f\x8b\x08\x00", "cannot be read as gzip"),
    ],
)
def test_broken_files_are_refused(refusal, content, cause):
    assert cause in refusal(content)


def test_unknown_encoding(refusal):
    assert "'klingon' is not an encoding" in refusal(CLEAN, encoding="klingon")


def test_paths_that_are_not_files(refusal, tmp_path):
    assert "is a directory" in refusal(tmp_path)
    assert "does not exist" in refusal(tmp_path / "absent.csv")


def test_standard_input(monkeypatch):
    content = CLEAN.encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    records = load_records("-")
    assert records.time.tolist() == [12.5, 3, 1250, 7.25]
    assert (records.source.file, records.source.sha256) == ("-", hashlib.sha256(content).hexdigest())
    with pytest.raises(InputError, match="Standard input is empty"):
        load_records("-")


def test_the_row_limit(monkeypatch, rows, refusal):
    monkeypatch.setattr(limits, "MAX_ROWS", 4)
    assert rows(CLEAN) == ROWS
    assert "the limit is 4" in refusal(CLEAN + "1,1,B\n")
    assert "the limit is 4" in refusal({"time": [1] * 5, "event": [1] * 5})


def test_control_characters_are_spelled_out(refusal):
    message = refusal("time,event,group\n\x1b[2J\u202e,1,A\n")
    assert message.isprintable()
    assert "'\\x1b[2J\\u202e' at line 2" in message


@pytest.mark.parametrize(
    "content",
    [
        "#time,event,group\n#NUMBER,NUMBER,STRING\n#1,1,1\n" + CLEAN,
        "# Exported on 3 May, 2024, by the registry\n" + CLEAN,
        "# " + CLEAN,
        "# A note\n#" + CLEAN,
    ],
)
def test_comment_lines_are_not_the_header_unless_there_is_no_other(load, rows, content):
    assert (rows(content), load(content).warnings) == (ROWS, ())
