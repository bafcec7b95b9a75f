from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

COLUMNS = {"time": [2.5, 3.0, 4.0, 1.0], "event": [1, 0, 1, 0], "group": ["NA", "b", "b", "NA"]}
ROWS = [(2.5, True, "NA"), (3.0, False, "b"), (4.0, True, "b"), (1.0, False, "NA")]
LIBRARIES = {"dict": dict, "pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}
KINDS = LIBRARIES | {
    "arrays": lambda c: {name: np.array(values) for name, values in c.items()},
    "bytes": lambda c: c | {"group": np.array(c["group"], dtype="S")},
    "decimals": lambda c: pa.table(c | {"time": [Decimal(time) for time in c["time"]]}),
    "series": lambda c: {name: pd.Series(values) for name, values in c.items()},
    "nullable": lambda c: pd.DataFrame(c).convert_dtypes().astype({"event": "boolean"}),
    "objects": lambda c: pd.DataFrame(c | {"time": [2.5, "3", 4, 1]}, dtype=object, index=[9, 9, 7, 6]),
    "unused category": lambda c: pd.DataFrame(c | {"group": pd.Categorical(c["group"], ["z", "b", "NA"])}),
    "polars categories": lambda c: pl.DataFrame(c).cast({"group": pl.Categorical, "event": pl.Boolean}),
    "polars enum": lambda c: pl.DataFrame(c).cast({"group": pl.Enum(["z", "b", "NA"])}),
    "lazy": pl.LazyFrame,
    "chunks": lambda c: pa.concat_tables([pa.table(c).slice(0, 1), pa.table(c).slice(1)]),
    "record batch": pa.record_batch,
    "structured": lambda c: pd.DataFrame(c).to_records(index=False),
}


@pytest.mark.parametrize("kind", KINDS)
def test_frames(rows, kind):
    assert rows(KINDS[kind](COLUMNS)) == ROWS


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("name", COLUMNS)
def test_nulls_are_missing(refusal, rows, library, name):
    frame = LIBRARIES[library](COLUMNS | {name: [*COLUMNS[name][:3], None]})
    assert f"'{name}' at position 3" in refusal(frame)
    assert rows(frame, drop_missing=True) == ROWS[:3]


@pytest.mark.parametrize(
    "times",
    [
        np.ma.array([1, 2, 3, 4], mask=[0, 1, 0, 0]),
        [1, float("nan"), 3, 4],
        [1, pd.NA, 3, 4],
        pd.to_timedelta([1, None, 3, 4], unit="D"),
    ],
)
def test_other_kinds_of_missing(refusal, times):
    assert "'time' at position 1" in refusal(COLUMNS | {"time": times})


@pytest.mark.parametrize("library", LIBRARIES)
def test_dates_and_durations(load, library):
    start, end = date(2020, 2, 3), date(2020, 3, 14)
    frame = LIBRARIES[library]({"a": [start], "b": [end], "time": [timedelta(hours=36)], "event": [True]})
    assert load(frame).time.tolist() == [1.5]
    assert load(frame, start="a", end="b").time.tolist() == [40]


@pytest.mark.parametrize(
    ("labels", "groups"),
    [
        ([10.0, 2.0, 2.0, 10.0], ("2", "10")),
        ([True, False, True, False], ("False", "True")),
        (np.array([0.1, 0.1, 0.2, 0.2], dtype=np.float32), ("0.1", "0.2")),
        (pd.cut([1, 2, 8, 9], [0, 5, 10]), ("(0, 5]", "(5, 10]")),
    ],
)
def test_labels_of_other_types(load, labels, groups):
    assert load(pd.DataFrame(COLUMNS | {"group": labels})).groups == groups


def test_a_missing_label_turned_to_text_is_pointed_out(load):
    assert "--na missing" in load(COLUMNS | {"group": ["a", "a", "nan", "nan"]}).warnings[0]


@pytest.mark.parametrize("names", [("Status", "Survival_in_days"), ("a", "b"), ("cens", "time")])
def test_scikit_survival_arrays(load, rows, names):
    array = np.array([(event, time) for time, event, _ in ROWS], dtype=[(names[0], "?"), (names[1], "f8")])
    assert rows(array, group=np.array(COLUMNS["group"])) == ROWS
    assert bool(load(array, group=COLUMNS["group"]).warnings) == (names[0] == "cens")
    assert load(array).groups == ("all",)


def test_an_array_of_labels_follows_the_selection(rows):
    assert rows(COLUMNS, group=["w", "x", "x", "w"], where={"group": "b"}) == [(3, False, "x"), (4, True, "x")]


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (COLUMNS | {"event": [1]}, {}, "'time' has 4, 'event' has 1"),
        (COLUMNS, {"group": ["a"]}, "4 rows and 1 labels"),
        (COLUMNS | {"time": np.ones((4, 2))}, {}, "one-dimensional"),
        (COLUMNS | {"group": "abab"}, {}, "one value per subject"),
        (pd.DataFrame(COLUMNS).iloc[:0], {}, "no rows"),
        (pd.DataFrame([[1, 2, 1]], columns=["time", "time", "event"]), {}, "2 columns are called 'time'"),
        (np.ones((4, 3)), {}, "type ndarray cannot be read"),
        (None, {}, "type NoneType cannot be read"),
    ],
)
def test_bad_frames(refusal, source, options, cause):
    assert cause in refusal(source, **options)


def test_series_whose_indexes_disagree(load, refusal, save):
    frame = pd.DataFrame({"time": [1, 2, 3, 4], "event": [1, 0, 1, 1], "arm": list("aabb")})
    reversed_ = frame["arm"][::-1]
    for source in (frame, dict(frame.items()), save(frame.to_csv(index=False))):
        assert "index of 'group' differs" in refusal(source, group=reversed_)
        assert load(source, group=frame["arm"]).group.tolist() == [0, 0, 1, 1]
    assert "index of 'arm' differs" in refusal(dict(frame.items()) | {"arm": reversed_})
    assert load(frame[::-1], group=reversed_).group.tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize(
    "form", [lambda frame: frame, lambda frame: frame.astype(object), pa.table, pd.DataFrame.to_parquet]
)
def test_periods_are_dates_with_names(load, refusal, form):
    first, last = pd.period_range("2020-01", periods=2, freq="M"), pd.period_range("2020-03", periods=2, freq="M")
    source = form(pd.DataFrame({"first": first, "last": last, "event": [1, 0]}))
    assert "holds dates" in refusal(source, time="last", one_group=True)
    assert load(source, start="first", end="last", one_group=True).time.tolist() == [60, 60]
    assert load(source, time="event", event="first", event_value="2020-01", group="last").groups == (
        "2020-03",
        "2020-04",
    )
