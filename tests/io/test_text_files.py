"""A text file as people save it gives the same records as a clean one, or a message that names the cause."""

import hashlib
import io
import sys

import pytest

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.load import load_records
from rmst_jax.io.readers import delimited

CLEAN = "time,event,group\n12.5,1,Contrôle\n3,0,B\n1250,1,B\n7.25,0,Contrôle\n"
ROWS = [(12.5, True, "Contrôle"), (3.0, False, "B"), (1250.0, True, "B"), (7.25, False, "Contrôle")]
HEADER, *LINES = CLEAN.splitlines()


@pytest.fixture(autouse=True, params=["small", "large"])
def either_parser(request, monkeypatch):
    """Small files and large ones are parsed by different libraries, which must agree."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "_SMALL_FILE", 0)


def numbered(header, template):
    return "\n".join([header, *(template.format(i + 1, line) for i, line in enumerate(LINES))])


SAVED_AS = {
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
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
        ('time,event,group,note\n1,1,A,"two\nlines"\n\n-2,1,A,\n', "'-2' at line 5"),
        ('time,event,group,note\n1,1,A,"x\n2,1,B,y\n3,0,B,z\n', "quotation mark at line 2"),
        ('time,event,group,note\n1,1,A,"x\n\n2,1,B,y"\n3,0,B,z\n', "quotation mark at line 2"),
        ("time,event,group,time\n1,1,A,2\n", "2 columns are called 'time'"),
        (CLEAN.encode() + "5,1,Contrôle\n".encode("cp1252"), "partly UTF-8, but line 6"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (CLEAN + "\0\0\0", "NUL byte at line 6"),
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
    assert (records.source["file"], records.source["sha256"]) == ("-", hashlib.sha256(content).hexdigest())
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
