from datetime import date

import numpy as np
import pytest

TRIAL = {"time": [100, 200, 300, 400], "event": [1, 0, 1, 0], "arm": ["a", "a", "b", "b"]}


@pytest.mark.parametrize(
    ("role", "name", "values"),
    [("count", name, [3, 1, 0, 7]) for name in ("count", "Freq", "_FREQ_", "n", "Number of flies", "n_patients")]
    + [("weight", name, [1.2, 0.4, 3, 1]) for name in ("weight", "weights", "wt", "IPTW", "sw", "ps_weight", "w_ate")]
    + [("entry", name, [0, 20, 0, 90]) for name in ("entry", "Entry time", "tstart", "t0", "left_trunc", "start")],
)
def test_a_suspect_is_pointed_out_and_not_used(load, role, name, values):
    records = load(TRIAL | {name: values})
    assert (getattr(records, role), len(records.time), len(records.warnings)) == (None, 4, 1)
    assert f"({role}={name!r} in Python)" in records.warnings[0]
    assert load(TRIAL | {name: values}, adjust=name).warnings == ()


@pytest.mark.parametrize(
    "columns",
    [
        {"count": [1, 1, 1, 1]},
        {"platelet_count": [210, 180, 330, 250]},
        {"number": [1, 2, 3, 4]},
        {"N": [0, 2, 1, 3], "M": [0, 1, 0, 0]},
        {"weight": [61.5, 80, 72, 95]},
        {"weight": [3.1, 2.8, 4, 3.5], "height": [50, 48, 53, 51]},
        {"wt.loss": [1, 0, 5, 12]},
        {"weights": [1, 1, 1, 1]},
        {"entry": [0, 0, 0, 0]},
        {"entry": [700, 500, 350, 20]},
        {"entry": ["early", "late"] * 2},
        {"age_at_entry": [61, 55, 70, 48]},
        {"entry_date": [date(2020, 1, 1)] * 4},
    ],
)
def test_innocent_columns_raise_no_alarm(load, columns):
    assert load(TRIAL | columns).warnings == ()


def test_an_age_at_entry_beside_an_age_at_exit(load):
    frame = {"age_entry": [61, 55], "age_exit": [70, 58], "event": [1, 0], "arm": ["a", "a"]}
    assert "--entry age_entry" in load(frame, time="age_exit").warnings[0]


def test_an_entry_date_after_the_start(load):
    content = "diagnosed,entry_date,seen,event,arm\n2020-01-01,2020-02-01,2020-06-01,1,a\n2020-01-01,,2020-03-01,0,a\n"
    assert "--entry entry_date" in load(content, start="diagnosed", end="seen").warnings[0]


RANDOM = np.random.default_rng(1)
ENTRY = RANDOM.uniform(0, 10, 200).round(1)
COHORT = {
    "time": ENTRY + RANDOM.exponential(6, 200).round(1) + 0.1,
    "event": [1, 0] * 100,
    "arm": ["a"] * 60 + ["b"] * 140,
}
OUTSIDE = np.arange(200) >= 120


def test_an_entry_is_known_by_its_values(load):
    assert "--entry lag" in load(COHORT | {"lag": ENTRY}).warnings[0]


def test_a_duration_is_noticed_though_every_entry_comes_before_it(load):
    frame = COHORT | {"time": COHORT["time"] + 10, "lag": ENTRY, "last": COHORT["time"] + 10 + ENTRY}
    assert "--time last" in load(frame, entry="lag").warnings[0]


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"z": OUTSIDE}, "--external-flag z"),
        ({"source": np.where(OUTSIDE, "registry", "trial")}, "--external-flag source"),
        ({"study": np.where(OUTSIDE, 2, 1)}, "--external-flag COLUMN"),
        ({"in_trial": ~OUTSIDE}, "--external-flag COLUMN"),
        ({"is_external": np.arange(200) >= 197}, "--external-flag is_external"),
    ],
)
def test_external_rows_are_known_by_name_or_values(load, columns, advice):
    (warning,) = load(COHORT | columns).warnings
    assert advice in warning


@pytest.mark.parametrize(
    "columns",
    [
        {"small": RANDOM.uniform(0, 0.1, 200)},
        {"pfs_time": ENTRY},
        {"time_to_response": ENTRY},
        {"ext": RANDOM.integers(0, 2, 200)},
        {"crossover": OUTSIDE},
        {"rare": np.arange(200) >= 197},
        {"active": [1] * 60 + [0] * 140},
    ],
)
def test_innocent_values_raise_no_alarm(load, columns):
    assert load(COHORT | columns, time="time", event="event").warnings == ()
