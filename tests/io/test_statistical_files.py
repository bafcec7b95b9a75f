"""Dates, durations, floats and encodings as SAS, Stata and SPSS store them."""

from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from rmst_jax.io.readers.source import read_source
from rmst_jax.options.reading import ReadOptions

FRAME = pd.DataFrame({"time": [2.5, 3.0, 4.0, 1.0], "status": [1.0, 0.0, 1.0, 0.0], "arm": ["a", "b", "b", "a"]})


@pytest.fixture
def export(tmp_path):
    def write(kind, frame, **formats):
        getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / "export", variable_format=formats)
        return tmp_path / "export"

    return write


@pytest.mark.parametrize(
    ("kind", "display", "day"),
    [
        ("xport", "DATE9.", 1),
        ("xport", "DATETIME20.", 86_400),
        ("dta", "%td", 1),
        ("dta", "%tdDD/NN/CCYY", 1),
        ("dta", "%tc", 86_400_000),
        ("sav", "MOYR8", 86_400),
        ("xport", "E8601DX25.", 86_400),
        ("sav", "ADATE10", 86_400),
    ],
)
@pytest.mark.parametrize("far_off", [3e6, 1e20])
def test_a_date_out_of_range_matters_only_where_it_is_used(export, load, refusal, kind, display, day, far_off):
    first = 160_000.0 if kind == "sav" else 22_000.0
    frame = FRAME.assign(a=first * day, b=[(first + 40) * day, far_off * day, None, (first + 2) * day])
    path = export(kind, frame, a=display, b=display)
    assert load(path).time.tolist() == [2.5, 3, 4, 1]
    records = load(path, start="a", end="b", where={"arm": "a"})
    assert (records.time.tolist(), records.source.time_unit) == ([40, 2], "days")
    assert "at row 2, which is far from any real date" in refusal(path, start="a", end="b", drop_missing=True)


@pytest.mark.parametrize(
    ("kind", "display", "hour"),
    [("sav", "TIME8", 3600), ("sav", "DTIME11", 3600), ("xport", "TIME8.", 3600), ("dta", "%tcHH:MM:SS", 3_600_000)],
)
def test_durations_do_not_wrap(export, load, kind, display, hour):
    records = load(export(kind, FRAME.assign(time=[hour * h for h in (6.0, 24.0, 36.0, 240.0)]), time=display))
    assert (records.time.tolist(), records.source.time_unit) == ([0.25, 1, 1.5, 10], "days")


# Stata's manual gives this value for 20 January 2010. SAS counts from the same origin, and SPSS from 14 October 1582.
DAYS = 18_282
SPSS_SECONDS = (date(2010, 1, 20) - date(1582, 10, 14)).total_seconds()
SAS_DATES = "MONYY7. YYMMN6. MMYYS7. YYQ6. YYQRD8. YYMON7. YEAR4. JULIAN7. WEEKV11. NLDATEYM16. DEUDFDD10. B8601DA8."
SAS_DATETIMES = "E8601DX25. B8601LX20. E8601DN10. DTMONYY7. DTYYQC6. DTWKDATX29. NLDATMW40. EURDFDT20."


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("kind", "display", "stored", "shown"),
    [
        *(("xport", display, DAYS, np.datetime64("2010-01-20")) for display in SAS_DATES.split()),
        *(("xport", display, DAYS * 86_400, np.datetime64("2010-01-20")) for display in SAS_DATETIMES.split()),
        *(("sav", display, SPSS_SECONDS, np.datetime64("2010-01-20")) for display in ("MOYR8", "WKYR10", "QYR8")),
        ("dta", "%tw", 2_602, np.datetime64("2010-01-15")),
        ("dta", "%tmMon_CCYY", 601, np.datetime64("2010-02-01")),
        ("dta", "%tq", -1, np.datetime64("1959-10-01")),
        ("dta", "%th", 101, np.datetime64("2010-07-01")),
        ("dta", "%tcMM:SS", 90_000, np.timedelta64(90, "s")),
        ("sav", "MTIME8", 90, np.timedelta64(90, "s")),
        ("xport", "MMSS8.", 90, np.timedelta64(90, "s")),
        ("xport", "HOUR5.1", 90, np.timedelta64(90, "s")),
        ("dta", "%ty", 2010, np.float64(2010)),
        ("sav", "MONTH3", 2, np.float64(2)),
        ("sav", "WKDAY3", 2, np.float64(2)),
        ("xport", "BEST12.", 2, np.float64(2)),
    ],
)
def test_what_a_display_format_says_is_stored(export, kind, display, stored, shown):
    path = export(kind, pd.DataFrame({"a": [float(stored), None], "b": 1.0}), a=display)
    column = read_source(path, ReadOptions())[0].read_column(0)
    value, gap = column.levels[column.codes]
    assert value.dtype.kind == shown.dtype.kind
    assert value == shown
    assert np.isnan(gap)


def test_a_stata_float_keeps_its_digits(tmp_path, load):
    FRAME.assign(arm=[0.1, 2.3, 2.3, 0.1]).astype("float32").to_stata(tmp_path / "doses.dta", write_index=False)
    assert load(tmp_path / "doses.dta").groups == ("0.1", "2.3")
    assert load(tmp_path / "doses.dta", where={"arm": 0.1}).time.tolist() == [2.5, 1]


@pytest.fixture
def transport(export):
    """A transport file with the label "Contrôle" in some encoding."""
    content = export("xport", FRAME.assign(arm=["Contr@le", "b", "b", "Contr@le"])).read_bytes()
    return lambda encoding: content.replace(b"Contr@le", "Contrôle".encode(encoding))


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "ISO-8859-1", "windows-1252", "mac_roman"])
def test_encodings_go_by_pythons_names(transport, load, encoding):
    records = load(transport(encoding), encoding=encoding)
    assert (records.groups, records.warnings) == (("Contrôle", "b"), ())


def test_another_encoding_is_not_called_damage(transport, load, refusal):
    records = load(transport("latin-1"))
    assert records.groups == ("Contrôle", "b")
    assert "was read as cp1252" in records.warnings[0]
    for encoding in ("utf-8", "klingon"):
        message = refusal(transport("latin-1"), encoding=encoding)
        assert f"cannot be read as '{encoding}'" in message
        assert "damaged" not in message
