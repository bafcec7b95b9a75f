import bz2
import gzip
import hashlib
import io
import lzma
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.conversion.to_r import build_r_list
from rdata.parser import RObjectType

from rmst_jax.io.readers import packed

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
    assert load(content).source["sha256"] == hashlib.sha256(content).hexdigest()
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
