from datetime import date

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
