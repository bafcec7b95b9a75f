import csv
import io
import json
import sys

import pytest

import rmst_jax as rj


def rows(result):
    return list(csv.DictReader(io.StringIO(result.to_csv())))


def test_json_is_to_dict(result, change):
    assert json.loads(result.to_json()) == result.to_dict()
    assert json.loads(change(result, sd=float("inf")).to_json())["estimates"][2]["sd"] is None


def test_csv_has_full_precision(result, change):
    result = change(result, mean=-1 / 3)
    row = rows(result)[2]
    assert [row[name] for name in ("quantity", "group", "reference")] == ["rmst_difference", "6-MP", "control"]
    assert (float(row["mean"]), float(row["upper"])) == (-1 / 3, result.estimate().upper)
    assert float(row["km_lower"]) == pytest.approx(5.1737737)
    assert json.loads(row["intervals"]) == [list(result.estimate().intervals[0])]
    assert [row[name] for name in ("subjects", "events", "margin", "prob_above_one")] == ["21", "9", "-2.0", ""]


def test_csv_tells_sensitivity_rows_from_the_main_ones(with_sensitivity):
    table = rows(with_sensitivity)
    assert [row["analysis"] for row in table[:8]] == ["main"] * 8
    assert [(row["analysis"], row["precision"]) for row in table[8:]] == [
        ("precision", "0.1"),
        ("precision", "10.0"),
        ("no_borrowing", "1.0"),
    ]
    assert [float(row["mean"]) for row in table[8:]] == [one.estimate.mean for one in with_sensitivity.sensitivity]


def test_a_plain_run_keeps_its_columns(result):
    assert result.to_csv().split("\n")[0] == (
        "quantity,group,reference,horizon,mean,sd,median,lower,upper,intervals,prob_positive,prob_above_one,"
        "prob_above_margin,computed_by,mc_error,km_estimate,km_se,km_lower,km_upper,km_p_value,subjects,events,level,"
        "margin,method,precision,analysis"
    )


def test_csv_labels_are_not_formulas(with_groups):
    labels = {
        "=1+1": "'=1+1",
        "-1+1": "'-1+1",
        "+A1": "'+A1",
        "-1": "-1",
        "a\x1b=1": r"a\x1b=1",
        'a,"b"': 'a,"b"',
        "@x": "'@x",
    }
    table = rows(with_groups(*labels))
    assert {row["group"] for row in table} == set(labels.values())
    assert {row["reference"] for row in table} == {"", "'@x"}


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_keep_labels_and_types(with_groups, library):
    result = with_groups("=1+1", "0")
    frame = result.to_frame(library)
    assert type(frame).__module__.startswith(library)
    assert list(frame.columns) == list(rows(result)[0])
    assert set(frame["group"].to_list()) == {"=1+1", "0"}
    assert frame["mean"].to_list() == [one.mean for one in result.estimates]
    assert str(frame["km_p_value"].dtype).lower() == "float64"


def test_frames_need_a_library(result, monkeypatch):
    with pytest.raises(rj.InputError, match="'pandas' or 'polars'"):
        result.to_frame("arrow")
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()
