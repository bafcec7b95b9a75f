"""Each check stops a table that would be misread, under names that say nothing, and lets its look-alikes through."""

import numpy as np
import pandas as pd
import pytest

from rmst_jax.errors import InputError

SMALL = {"time": [100, 200, 300, 400], "event": [1, 0, 1, 0], "arm": ["a", "a", "b", "b"]}
SIZE = 240


def trial(rng, frailty=1.0, size=SIZE):
    times = rng.exponential(12.0, size) / frailty
    censoring = rng.uniform(8, 30, size)
    columns = {"time": np.minimum(times, censoring).round(2) + 0.01, "event": 1 * (times < censoring)}
    return pd.DataFrame(columns | {"arm": np.repeat(["a", "b"], size // 2), "alter": rng.integers(40, 80, size)})


def delayed(rng):
    frame = trial(rng).assign(x=rng.uniform(0, 10, SIZE).round(1))
    return frame.assign(time=frame["time"] + frame["x"])


def weighted(rng, kind):
    chance = 1 / (1 + np.exp(-rng.normal(size=SIZE)))
    is_treated = rng.random(SIZE) < chance
    inverse = 1 / np.where(is_treated, chance, 1 - chance)
    weights = {
        "inverse": inverse,
        "stabilized": inverse * np.where(is_treated, is_treated.mean(), 1 - is_treated.mean()),
        "treated": np.where(is_treated, 1, chance / (1 - chance)),
    }
    return trial(rng).assign(arm=np.where(is_treated, "b", "a"), x=weights[kind])


def tabulated(rng):
    frame = trial(rng, size=600)
    return frame.assign(time=np.ceil(frame["time"] / 2)).groupby(["arm", "time", "event"]).size().reset_index(name="x")


def examined(rng):
    frame = trial(rng).assign(x=rng.permutation(SIZE) * 7)
    return frame.loc[frame.index.repeat(rng.integers(1, 4, SIZE))].assign(alter=lambda rows: rng.normal(size=len(rows)))


def by_period(rng):
    frame = trial(rng).assign(x=[f"K{number}" for number in range(SIZE)])
    rows = frame.loc[frame.index.repeat(np.ceil(frame["time"] / 3).astype(int))]
    is_last = ~rows.index.duplicated(keep="last")
    return rows.assign(time=rows.groupby("x").cumcount().to_numpy() + 1, event=rows["event"] * is_last)


def clustered(rng, sd):
    clinic = np.arange(SIZE) // 15
    return trial(rng, rng.lognormal(0, sd, 16)[clinic]).assign(x=clinic + 1)


def waited(rng):
    frame = trial(rng)
    wait = rng.exponential(5, SIZE).round(2)
    return frame.assign(
        arm=np.where(wait < frame["time"], "ja", "nein"), x=np.where(wait < frame["time"], wait, np.nan)
    )


def bracketed(rng, open_end):
    frame = trial(rng)
    return frame.assign(x=np.where(frame["event"], frame["time"] + rng.uniform(1, 6, SIZE), open_end))


def two_endpoints(rng):
    frame = trial(rng)
    first = rng.exponential(10, SIZE).round(2)
    return frame.assign(zeit=np.minimum(first, frame["time"]), bruch=1 * (first < frame["time"]))


def counted_dead(rng, **columns):
    dead = np.concatenate([rng.multinomial(60, np.full(12, 1 / 12)) for _ in "ab"]).reshape(2, 12)
    table = {"time": np.tile(np.arange(1, 13), 2), "arm": np.repeat(["a", "b"], 12), "tot": dead}
    table |= {name: make(dead) for name, make in columns.items()}
    return pd.DataFrame({name: np.ravel(values) for name, values in table.items()})


def dated(rng, **others):
    frame = trial(rng)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(200, size=SIZE), "D")
    frame = frame.assign(start=start, end=start + pd.to_timedelta((30 * frame.pop("time")).round(), "D"))
    return frame.assign(**others)


def lost_before_the_cutoff(rng):
    frame = dated(rng, x=lambda rows: rows["end"].clip(upper=pd.Timestamp("2022-01-01")))
    return frame.assign(end=frame["end"].where(frame["event"] == 1))


def seen_before_death(rng):
    """A few deaths have no date."""
    frame = dated(rng, x=lambda rows: rows["end"].where((rows["event"] == 1) & (rng.random(SIZE) > 0.05)))
    earlier = frame["start"] + ((frame["end"] - frame["start"]) * rng.random(SIZE)).dt.round("D")
    return frame.assign(end=earlier.where(frame["event"] == 1, frame["end"]))


DEAD = {"dead_count": "tot"}
MISREAD = {
    "delayed entry": (delayed, {}, "x", "--entry x"),
    **{
        f"{kind} weights": (lambda rng, kind=kind: weighted(rng, kind), {}, "x", "--weight x")
        for kind in ("inverse", "stabilized", "treated")
    },
    "counts": (tabulated, {}, "x", "--count x"),
    "copies at each examination": (examined, {}, "x", "--subject x"),
    "a row for each period": (by_period, {}, "x", "--subject x"),
    "periods of subjects numbered in each arm": (
        lambda rng: by_period(rng).assign(x=lambda rows: rows["x"].str[1:].astype(int) % 120),
        {},
        "x",
        "--subject x",
    ),
    "a death after the last visit": (seen_before_death, {}, "x", "--end x --end end"),
    "a last contact before the cut-off": (lost_before_the_cutoff, {"cutoff": "2022-01-01"}, "x", "--end end --end x"),
    "an event column beside open ends": (
        lambda rng: dated(
            rng, end=lambda rows: rows["end"].where(rows["event"].eq(1) | (rng.random(SIZE) < 0.4))
        ).rename(columns={"event": "x"}),
        {"cutoff": "2024-01-01"},
        "x",
        "--event x",
    ),
    "a start in 1900": (
        lambda rng: dated(rng, start=lambda rows: rows["start"].mask(rows.index < 3, pd.Timestamp("1900-01-01"))),
        {},
        "start",
        "1900-01-01",
    ),
    "two placeholders for an end": (
        lambda rng: dated(rng, end=lambda rows: [*pd.to_datetime(["2099-01-01", "2099-12-31"]), *rows["end"][2:]]),
        {},
        "end",
        "--cutoff DATE",
    ),
    "immortal time in whole months": (lambda rng: waited(rng).round(), {}, "x", "--landmark T"),
    "the censored of every day": (
        lambda rng: counted_dead(rng, x=lambda dead: rng.poisson(3, 24) + 1),
        DEAD,
        "x",
        "--censored-count x",
    ),
    "a table pasted twice": (lambda rng: pd.concat([trial(rng)] * 2), {}, "time", "each row 2 times"),
    "clusters": (lambda rng: clustered(rng, 1.0), {}, "x", "--cluster x"),
    "immortal time": (waited, {}, "x", "--landmark T"),
    **{
        f"intervals that end in {end}": (lambda rng, end=end: bracketed(rng, end), {}, "x", "interval censoring")
        for end in (np.nan, np.inf, 999)
    },
    "an earlier endpoint's time": (two_endpoints, {"time": "zeit", "event": "event"}, "event", "another endpoint"),
    "an earlier endpoint's event": (two_endpoints, {"time": "time", "event": "bruch"}, "bruch", "another endpoint"),
    "a time of 9999": (
        lambda rng: trial(rng).assign(time=lambda rows: rows["time"].mask(rows.index == 5, 9999)),
        {},
        "time",
        "--missing-code time=9999",
    ),
    "cumulative counts": (lambda rng: counted_dead(rng, tot=lambda dead: dead.cumsum(1)), DEAD, "tot", "cumulative"),
    "survivors": (lambda rng: counted_dead(rng, tot=lambda n: 70 - n.cumsum(1) + n), DEAD, "tot", "the survivors"),
    "those at risk": (lambda rng: counted_dead(rng, x=lambda n: 70 - n.cumsum(1) + n), DEAD, "x", "those at risk"),
    "the censored": (
        lambda rng: counted_dead(rng, x=lambda dead: np.tile([0] * 11 + [9], 2)),
        DEAD,
        "x",
        "--censored-count x",
    ),
    "a row of sums": (
        lambda rng: pd.concat([counted_dead(rng), pd.DataFrame({"time": [12], "arm": "Gesamt", "tot": 120})]),
        DEAD,
        "arm",
        "the total of the others",
    ),
    "an event column beside all events": (trial, {"all_events": True}, "event", "--event event"),
}


@pytest.mark.parametrize("kind", MISREAD)
@pytest.mark.parametrize("seed", range(3))
def test_a_misreading_stops_until_its_column_is_ignored(load, refusal, kind, seed):
    make, options, column, advice = MISREAD[kind]
    frame = make(np.random.default_rng(seed))
    message = refusal(frame, **options)
    assert advice in message and f"--ignore {column}" in message
    assert load(frame, ignore=column, **options).source.options.given()["ignore"] == [column]


def matched(rng):
    frame = trial(rng).assign(id=np.arange(SIZE), arm=["a", "b"] * (SIZE // 2))
    return frame.assign(**{"case.id": np.arange(SIZE) // 4})


def cut_by_stage(rng):
    stage = np.arange(SIZE) // 20
    return trial(rng, np.exp(stage / 4)).assign(x=stage)


ORDINARY = {
    "a matched set beside an identifier": matched,
    "subjects numbered within sites": lambda rng: trial(rng).assign(
        arm=rng.choice(["a", "b"], SIZE), patient=np.arange(SIZE) % 40, site=np.arange(SIZE) // 40
    ),
    "adults' weights": lambda rng: trial(rng).assign(weight=rng.lognormal(4.3, 0.2, SIZE)),
    "children's weights": lambda rng: trial(rng).assign(weight=rng.lognormal(3, 0.5, SIZE)),
    "birth weights": lambda rng: trial(rng).assign(weight=rng.normal(3.2, 0.5, SIZE), wt=rng.normal(3200, 500, SIZE)),
    "a laboratory value near 1": lambda rng: trial(rng).assign(x=rng.lognormal(0, rng.uniform(0.1, 0.4), SIZE)),
    "the time in other units": lambda rng: trial(rng).assign(x=lambda f: f["time"] / 12, y=lambda f: f["time"] * 30),
    "the time rounded down": lambda rng: trial(rng).assign(x=lambda rows: np.floor(rows["time"] - 0.005)),
    "another endpoint": two_endpoints,
    "a time on treatment": lambda rng: trial(rng).assign(trt_months=lambda f: f["time"] * rng.random(SIZE)),
    "a share of the time": lambda rng: trial(rng).assign(x=lambda rows: rows["time"] * rng.uniform(0.3, 0.9, SIZE)),
    "a last scan": lambda rng: trial(rng).assign(x=lambda rows: (rows["time"] - rng.uniform(0.1, 2, SIZE)).clip(0)),
    "the study day of death": lambda rng: dated(
        rng, x=lambda f: ((f["end"] - f["start"]).dt.days + 1)[f["event"] == 1]
    ),
    "a count beside an identifier": lambda rng: trial(rng).assign(id=range(SIZE), count=rng.poisson(9, SIZE)),
    "a dose in one arm": lambda rng: trial(rng).assign(x=np.where(np.arange(SIZE) < 120, 0, rng.integers(5, 20, SIZE))),
    "an age at death": lambda rng: trial(rng).assign(x=lambda f: (f["alter"] + f["time"] / 12).where(f["event"] == 1)),
    "a calendar time of entry": lambda rng: trial(rng).assign(entry=rng.uniform(0, 24, SIZE)),
    "sites that have both arms": lambda rng: clustered(rng, 1.0).assign(arm=["a", "b"] * (SIZE // 2)),
    "groups cut from a stage": cut_by_stage,
    "whole times and a count of nodes": lambda rng: trial(rng).round().assign(nodes=rng.poisson(3, SIZE)),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_an_ordinary_table_runs_in_silence(load, kind):
    for seed in range(10):
        assert load(ORDINARY[kind](np.random.default_rng(seed))).warnings == ()


def test_clusters_that_are_alike_seldom_stop_a_run(load):
    stops = 0
    for seed in range(100):
        try:
            load(clustered(np.random.default_rng(seed), 0.0))
        except InputError:
            stops += 1
    assert stops <= 5


@pytest.mark.parametrize(
    ("role", "name", "values"),
    [("count", name, [3, 1, 0, 7]) for name in ("count", "Freq", "_FREQ_", "n", "Number of subjects", "n_patients")]
    + [("weight", name, [1.2, 0.4, 3, 1]) for name in ("weight", "weights", "wt", "IPTW", "sw", "ps_weight", "w_ate")]
    + [("entry", name, [0, 20, 0, 90]) for name in ("entry", "Entry time", "tstart", "t0", "left_trunc", "start")],
)
def test_a_plain_name_and_its_values_stop_even_a_small_table(load, refusal, role, name, values):
    assert f"({role}={name!r} in Python)" in refusal(SMALL | {name: values})
    assert load(SMALL | {name: values}, adjust=name).warnings == ()


@pytest.mark.parametrize(
    "columns",
    [
        {"count": [1, 1, 1, 1]},
        {"platelet_count": [210, 180, 330, 250]},
        {"number": [1, 2, 3, 4]},
        {"N": [0, 2, 1, 3], "M": [0, 1, 0, 0]},
        {"weight": [61.5, 80, 72, 95]},
        {"wt.loss": [1, 0, 5, 12]},
        {"weights": [1, 1, 1, 1]},
        {"entry": [0, 0, 0, 0]},
        {"entry": [700, 500, 350, 20]},
        {"entry": ["early", "late"] * 2},
        {"age_at_entry": [61, 55, 70, 48]},
        {"entry_date": [pd.Timestamp("2020-01-01")] * 4},
        {"case": [0, 1] * 2},
        {"STUDYID": ["x"] * 4},
    ],
)
def test_a_name_alone_stops_nothing(load, columns):
    assert load(SMALL | columns).warnings == ()


def test_entries_as_ages_and_as_dates(refusal):
    frame = {"age_entry": [61, 55], "age_exit": [70, 58], "event": [1, 0], "arm": ["a", "a"]}
    assert "--entry age_entry" in refusal(frame, time="age_exit")
    content = "diagnosed,entry_date,seen,event,arm\n2020-01-01,2020-02-01,2020-06-01,1,a\n2020-01-01,,2020-03-01,0,a\n"
    assert "--entry entry_date" in refusal(content, start="diagnosed", end="seen")


def test_a_duration_is_noticed_though_every_entry_comes_before_it(refusal):
    frame = delayed(np.random.default_rng(1))
    frame = frame.assign(time=frame["time"] + 10, last=frame["time"] + 10 + frame["x"])
    assert "--time last" in refusal(frame, entry="x")


@pytest.mark.parametrize(
    "name", ["case_id", "cases.submitter_id", "bcr_patient_barcode", "Patient ID", "_PATIENT", "record_id", "MRN"]
)
def test_an_identifier_repeats_within_a_group_or_only_across_them(load, refusal, name):
    frame = {name: list(range(6)) * 2, "time": range(12), "event": [1, 0] * 6}
    assert "--subject" in refusal(frame | {"arm": ["a", "b"] * 6})
    assert "paired design" in load(frame | {"arm": ["a"] * 6 + ["b"] * 6}).warnings[0]


def test_a_patient_counts_before_a_sample_or_a_row(refusal):
    frame = {"id": range(12), "sample_id": range(12), "patient_id": list(range(6)) * 2}
    assert "'patient_id' repeats" in refusal(frame | {"time": range(12), "event": [1, 0] * 6, "arm": ["a"] * 12})


@pytest.mark.parametrize(
    ("name", "marks"), [("source", ("trial", "registry")), ("is_external", (False, True)), ("ext", (0, 1))]
)
def test_external_rows_in_one_arm(load, refusal, name, marks):
    frame = trial(np.random.default_rng(0))
    assert f"--external-flag {name}" in refusal(frame.assign(**{name: np.repeat(marks, [SIZE - 3, 3])}))
    assert load(frame.assign(**{name: np.resize(marks, SIZE)})).warnings == ()


def test_a_column_that_is_ignored_gives_way_to_another(load):
    assert load(SMALL | {"status": [0, 0, 1, 1]}, ignore="event").event.tolist() == [False, False, True, True]
