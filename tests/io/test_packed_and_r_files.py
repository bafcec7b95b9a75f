import bz2
import gzip
import hashlib
import io
import lzma
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.conversion.to_r import build_r_list
from rdata.parser import RObjectType

from rmst_jax.errors import InputError
from rmst_jax.io.readers import packed
from rmst_jax.io.readers.source import read_source
from rmst_jax.options.reading import ReadOptions

CASES = Path(__file__).parents[1] / "data" / "cases"
CSV = b"time,event,arm\n3,1,a\n5,0,b\n"
ROWS = [(3, True, "a"), (5, False, "b")]
FRAME = pd.DataFrame({"time": [3.0, 5.0], "event": [1, 0], "arm": pd.Categorical(["a", "b"], ["b", "c", "a"])})


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    lambda data: zipped({"d/t.csv": data, "__MACOSX/t": "", "README.txt": ""}),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_files_are_read_and_recorded_as_given(rows, load, refusal, save, pack):
    content = pack(CSV)
    assert rows(content) == ROWS
    assert load(content).source.sha256 == hashlib.sha256(content).hexdigest()
    assert "cut off" in refusal(save(content[:-12], "t.zip"))


@pytest.mark.parametrize("pack", [*PACKERS, lambda data: zipped({"xl/workbook.xml": data})])
def test_unpacking_stops_at_the_limit(refusal, monkeypatch, pack):
    content = pack(bytes(60_000_000))
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 1_000_000)
    tracemalloc.start()
    message = refusal(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "limit of 1 MB" in message and peak < 30_000_000


def test_an_archive_of_several_files(rows, refusal, save):
    content = zipped({"adsl.csv": "id\n1\n", "adtte.csv.gz": gzip.compress(CSV)})
    assert "--sheet adsl.csv" in refusal(content)
    assert rows(content, sheet="adtte.csv.gz") == ROWS
    assert "--sheet" not in refusal(CSV, merge=save(content, "second.zip"))


@pytest.mark.parametrize(
    "member", ["./trial.csv", "license_trial.csv", "readme_cohort.csv", "licensed/trial.txt", "../trial.csv"]
)
def test_data_are_told_from_notes_in_an_archive(rows, member):
    notes = ["./", "LICENSE", "./README_first.txt", "Licence-2.0.txt", "notes.md", "./.DS_Store", ".git/config"]
    assert rows(zipped({member: CSV, "__MACOSX/t.csv": "", **dict.fromkeys(notes, "")})) == ROWS


def test_what_looks_like_a_note_can_be_chosen(rows):
    assert rows(zipped({"license_trial.txt": CSV, "sites.csv": "id\n1\n"}), sheet="license_trial.txt") == ROWS


@pytest.mark.parametrize("compression", ["gzip", "xz", None])
@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_r_files(rows, tmp_path, compression, form):
    rdata.write_rds(rds := tmp_path / "t.rds", FRAME, compression=compression, file_format=form)
    rdata.write_rda(rda := tmp_path / "t.RData", {"n": 3, "trial": FRAME}, compression=compression, file_format=form)
    assert rows(rds) == rows(rda) == rows(rds.read_bytes()) == ROWS


def test_r_files_without_one_data_frame(rows, refusal, save, tmp_path):
    rdata.write_rda(path := tmp_path / "t.rda", {"first": FRAME[:1], "second": FRAME})
    assert "several data frames: 'first', 'second'" in refusal(path)
    assert rows(path, sheet="second") == ROWS
    rdata.write_rds(path, np.arange(3.0))
    assert "holds no data frame" in refusal(path)
    assert "cannot be read as R data" in refusal(save(b"RDX3\n" + gzip.compress(CSV), "t.rda"))


def with_attributes(values, **attributes):
    found = convert_python_to_r_object(np.array(values) if isinstance(values, list) else values)
    pairs = [
        (symbol(name), np.array(value) if isinstance(value, list) else value) for name, value in attributes.items()
    ]
    found.attributes = build_r_list(
        [(tag, one if hasattr(one, "info") else convert_python_to_r_object(one)) for tag, one in pairs]
    )
    found.info.attributes, found.info.object = True, "class" in attributes
    return found


def symbol(name):
    return rdata.conversion.to_r.build_r_object(RObjectType.SYM, value=convert_python_to_r_object(name).value[0])


def test_rs_own_classes(load, refusal, save):
    columns = {
        "from": with_attributes([18_000.0, 18_001.0], **{"class": "Date"}),
        "to": with_attributes([18_003.0 * 86_400, 18_006.0 * 86_400], **{"class": ["POSIXct", "POSIXt"]}),
        "span": with_attributes([1.0, 2.0], units="weeks", **{"class": "difftime"}),
        "event": with_attributes(
            [1.0, 2.0], labels=with_attributes([1.0, 2.0], names=["dead", "alive"]), **{"class": "haven_labelled"}
        ),
        "site": with_attributes(np.ma.masked_equal(np.array([1, 0], np.int32), 0), levels=["x"], **{"class": "factor"}),
    }
    content = convert_python_to_r_data(FRAME[["time", "event"]].assign(a=1, b=1, c=1).set_axis(list(columns), axis=1))
    content.object.value = list(columns.values())
    path = save(rdata.unparser.unparse_data(content), "t.rds")
    dated = load(path, start="from", end="to", one_group=True)
    assert (dated.time.tolist(), dated.event.tolist()) == ([3, 5], [True, False])
    assert load(path, time="span", one_group=True).time.tolist() == [7, 14]
    assert "'site' at row 2" in refusal(path, time="span", group="site")


def test_a_surv_column(rows, save):
    surv = with_attributes(
        [3.0, 5.0, 1.0, 0.0],
        dim=np.array([2, 2], np.int32),
        dimnames=(None, np.array(["time", "status"])),
        **{"class": "Surv"},
    )
    content = convert_python_to_r_data(pd.DataFrame({"y": [0.0, 0.0], "arm": ["a", "b"]}))
    content.object.value[0] = surv
    assert rows(save(rdata.unparser.unparse_data(content), "t.rds"), time="y.time") == ROWS


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("file", "options", "horizon", "difference"),
    [
        ("labelled.rds", {}, 365, 72.3),
        ("labelled_no_class.rds", {}, 365, 72.3),
        ("user_missing.rds", {"drop_missing": True}, 365, 76.8),
        ("lubridate.rds", {}, 365, 72.3),
        ("lubridate_duration.rds", {}, 365, 72.3),
        ("workspace.RData", {}, 365, 72.3),
        ("version2.rds", {}, 365, 72.3),
        ("unused_missing_date.rds", {}, 600, 128.47),
        ("surv_counting.rds", {"entry": "os.start", "time": "os.stop", "event": "os.status"}, 365, 83.6),
    ],
)
def test_files_that_r_wrote(load, file, options, horizon, difference):
    records = load(CASES / file, **options)
    means = []
    for rows in (records.group == 0, records.group == 1):
        entry = None if records.entry is None else records.entry[rows]
        curve = KaplanMeierFitter().fit(records.time[rows], records.event[rows], entry=entry)
        means.append(restricted_mean_survival_time(curve, t=horizon))
    assert means[1] - means[0] == pytest.approx(difference, abs=0.05)


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("user_missing.rds", "'time' at rows"),
        ("surv_left.rds", "of type 'left'"),
        ("difftime_inf.rds", "Times cannot be infinite"),
    ],
)
def test_r_files_that_are_refused(refusal, file, cause):
    assert cause in refusal(CASES / file)


def test_text_that_r_has_not_marked(load, refusal):
    assert load(CASES / "version2.rds").groups == ("placebo", "traité")
    content = gzip.decompress((CASES / "version2.rds").read_bytes())
    unmarked = b"\0\0\0\x09\0\0\0\x07" + "traitée".encode("cp1252")
    label = content.index("traité".encode())
    content = content[: label - 8] + unmarked + content[label + 7 :]
    assert "--encoding" in refusal(content)
    assert load(content, encoding="cp1252").groups == ("placebo", "traitée")


@pytest.fixture(scope="module")
def r_column():
    """A column of the workspace that r_classes.R wrote."""
    table = read_source(CASES / "r_classes.RData", ReadOptions())[0]
    return lambda name: table.read_column(table.names.index(name))


@pytest.mark.parametrize(
    ("name", "days"),
    [("period", [365.25, 60.875, 3.5, np.nan]), ("duration", [7, 14, np.nan, 28]), ("interval", [3, 5, 4, 1])],
)
def test_lubridates_lengths_of_time(r_column, name, days):
    column = r_column(name)
    np.testing.assert_array_equal(column.levels[column.codes] / np.timedelta64(1, "D"), days)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("range", ["3", "", "", "1"]),
        ("coded", ["Left", "", "Right", ""]),
        ("whole", ["Dead", "", "Alive", ""]),
        ("tagged", ["Dead", "", "Alive", "Alive"]),
        ("foreign", ["Dead", "Alive", "Dead", "Alive"]),
        ("as_is", ["Dead", "Alive", "Dead", "Alive"]),
        ("deferred", ["10", "", "30", "40"]),
        ("latin1", ["traité", "b", "", "NA"]),
        ("right.time", ["3", "5", "4", "1"]),
        ("right.status", ["1", "0", "1", "0"]),
        ("counting.start", ["0", "1", "2", "0"]),
        ("counting.stop", ["3", "5", "4", "1"]),
        ("counting.status", ["1", "0", "1", "0"]),
    ],
)
def test_labels_missing_codes_and_parts(r_column, name, words):
    column = r_column(name)
    assert [column.words()[code] for code in column.codes] == words


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("left.time", "type 'left'"),
        ("between.time1", "type 'interval'"),
        ("clock", "as.POSIXct"),
        ("items", "a list or a table"),
        ("nested", "a list or a table"),
    ],
)
def test_a_column_is_refused_only_when_it_is_read(r_column, name, cause):
    assert r_column("arm").labels() == ["a", "b"]
    with pytest.raises(InputError, match=cause):
        r_column(name)
