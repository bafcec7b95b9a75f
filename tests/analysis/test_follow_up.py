"""Which part of the follow-up an estimate rests on: none past its time, and none before every group is observed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rmst_jax as rj

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
CASES = Path(__file__).parents[1] / "data" / "cases"
ANALYSES = [
    {},
    {"borrowing": "none"},
    {"stratify": "site", "entry": "in"},
    {"weight": "w"},
    {"adjust": "w", "entry": "in"},
    {"cause": [1, 2], "event": "why"},
]


def early_harm(seed=0, size=150):
    """The hazards cross soon after time 1, and follow-up goes on to 10."""
    rng = np.random.default_rng(seed)
    time = np.append(5 * rng.weibull(1.3, size), 7 * rng.weibull(0.6, size))
    frame = {"time": time.clip(max=10), "event": time < 10, "group": np.repeat(["control", "new"], size)}
    frame |= {"why": frame["event"] * rng.integers(1, 3, 2 * size), "site": rng.integers(2, size=2 * size)}
    return frame | {"w": rng.lognormal(0, 0.3, 2 * size), "in": frame["time"] * 0.9 * (rng.random(2 * size) < 0.2)}


def ended_at(frame, end):
    is_later = frame["time"] > end
    cut = frame | {"time": frame["time"].clip(max=end)} | {name: frame[name] * ~is_later for name in ("event", "why")}
    return {name: column[frame["in"] < end] for name, column in cut.items()}


def compare(frame, **options):
    return rj.compare(frame, **{"event": "event", "draws": 1_000, "ignore": "in"} | options)


def at(result, time):
    """Every number of the estimates there."""
    rows = [one for one in result.to_dict()["estimates"] if one["horizon"] == time]
    numbers = []
    json.loads(json.dumps(rows), parse_float=lambda text: numbers.append(float(text)))
    return numbers


@pytest.mark.parametrize("options", ANALYSES, ids=str)
def test_an_estimate_depends_neither_on_later_data_nor_on_the_other_times(options):
    frame = early_harm()
    if "entry" not in options:
        frame["in"] = 0 * frame["in"]
    several = compare(frame, horizons=[6.0, 2.0], at=1.0, median=True, **options)
    assert at(several, 2.0) == pytest.approx(at(compare(ended_at(frame, 2.0), horizons=2.0, **options), 2.0), rel=1e-9)
    assert at(several, 1.0) == pytest.approx(
        at(compare(ended_at(frame, 1.0), horizons=0.5, at=1.0, **options), 1.0), rel=1e-9
    )
    assert at(several, 10.0) == pytest.approx(at(compare(frame, horizons=3.0, median=True, **options), 10.0), rel=1e-9)


def test_a_levels_share_leaves_out_those_who_enter_after_the_horizon():
    frame = early_harm()
    frame["in"] = 0.9 * frame["time"] * frame["site"] * (np.arange(300) % 2)
    whole, ended = (compare(one, horizons=2.0, stratify="site", entry="in") for one in (frame, ended_at(frame, 2.0)))
    assert whole.estimate().kaplan_meier.estimate == pytest.approx(ended.estimate().kaplan_meier.estimate, rel=1e-9)
    share = whole.levels[1].share
    assert share == pytest.approx(frame["site"][frame["in"] < 2].mean()) and share < frame["site"].mean() - 0.05


def test_only_the_evidence_on_external_controls_uses_later_data():
    frame = early_harm() | {"in": np.zeros(300)}
    frame["group"] = np.where(np.arange(300) < 70, "registry", frame["group"])
    whole, cut = (
        compare(one, horizons=2.0, external="registry", external_prior=1) for one in (frame, ended_at(frame, 2))
    )
    assert whole.estimates == cut.estimates and whole.external.log_bayes_factor != cut.external.log_bayes_factor


def test_later_hazards_do_not_pull_an_early_difference_towards_0():
    trials = [tuple(early_harm(seed).values())[:3] for seed in range(40)]

    def pull(**options):
        batch = rj.compare_trials(trials, 1.0, **options)
        return np.mean((batch.mean - batch.kaplan_meier) / batch.sd)

    assert abs(pull()) < 0.25 and pull(splits=[3.0]) > 0.45  # a period that is spelled out learns from all its events


@pytest.mark.parametrize("times", [{"horizons": 2.0}, {"horizons": [2.0, 5.0]}, {"horizons": 5.0, "at": 1.0}], ids=str)
def test_stored_settings_repeat_the_run(times):
    frame = early_harm()
    first = compare(frame, **times)
    stored = json.loads(first.to_json())["settings"]
    names = ("horizons", "at", "reference", "precision", "baseline", "splits", "weights_prior")
    again = compare(frame, **{name: stored[name] for name in names})
    assert (again.estimates, again.borrowing) == (first.estimates, first.borrowing)
    assert len(stored["weights"]) == len(first.borrowing) == len(first.posterior.prior.splits) + 1
    assert sum(period.events for period in first.borrowing) == frame["event"].sum()


def test_the_posterior_and_the_figures_go_on_past_the_horizon():
    frame = early_harm(size=400)
    result, late = compare(frame, horizons=1.0), compare(frame, at=8.0).estimate("survival", "new")
    assert result.posterior.moments(rj.rmst("new"), 1.0, 2).mean == pytest.approx(
        result.estimate("rmst", "new").mean, abs=1e-4
    )
    assert result.posterior.survival(8.0)[1] == pytest.approx(late.mean, abs=0.3 * late.sd)
    curve = next(line for line in rj.plots.survival(result).get_lines() if line.get_label() == "new")
    assert np.interp(8.0, *curve.get_data()) == pytest.approx(late.mean, abs=0.3 * late.sd)


def test_on_the_age_scale_the_comparison_starts_where_every_group_is_observed():
    result = rj.compare(CASES / "age_scale.csv", entry="entry", horizons=85, borrowing="estimated")
    assert [one.mean for one in result.estimates[:2]] == pytest.approx([75.35, 69.23], abs=0.15)
    assert 60 <= result.settings["landmark"] < 61 and "landmark" in result.settings["chosen"]
    assert f"event-free at time {result.settings['landmark']:g}, when every group" in " ".join(repr(result).split())
    with pytest.raises(rj.InputError, match="Nobody in group .* is under observation until 60"):
        rj.compare(CASES / "age_scale.csv", entry="entry", horizons=24)


def test_stored_settings_with_a_landmark_of_0_give_the_stored_answer():
    """The settings and the means are those that an earlier release stored. Nobody is observed before the age of 60."""
    stored = {"precision": 0.0625, "baseline": {"family": "exponential", "rate": 0.0638775240860499}, "splits": [71.5]}
    result = rj.compare(
        CASES / "age_scale.csv", entry="entry", horizons=85, landmark=0, weights_prior=[0.3, 1, 1], **stored
    )
    assert [estimate.mean for estimate in result.estimates[:2]] == pytest.approx([31.927, 21.785], abs=0.001)


def test_a_landmark_of_0_looks_no_further_than_the_horizon():
    frame = pd.read_csv(CASES / "age_scale.csv")
    is_later = frame["time"] > 85
    changed = frame.assign(time=frame["time"] + 20 * is_later)
    options = {"entry": "entry", "horizons": 85, "landmark": 0, "draws": 1_000}
    first = rj.compare(frame, **options).estimate()
    second = rj.compare(changed, **options).estimate()
    assert (first.mean, first.sd) == pytest.approx((second.mean, second.sd), rel=1e-9)


def frail_and_robust(size=2_000):
    """Half are frail at the start, and 8% of those alive at time 3."""
    rng, frail = np.random.default_rng(0), np.arange(2 * size) % 2
    time = rng.exponential(np.where(frail, 1.2, 30.0))
    return {"time": time.clip(max=9), "event": time < 9, "group": np.repeat(["a", "b"], size), "frail": frail}


@pytest.mark.parametrize("options", [{}, {"weight": "one"}], ids=str)
def test_after_a_landmark_the_levels_have_the_shares_of_those_still_followed(options):
    means = np.array([30.0, 1.2])
    truth = 3 + np.average(means * -np.expm1(-5 / means), weights=np.exp(-3 / means))
    result = compare(
        frail_and_robust() | {"one": np.ones(4_000)}, horizons=8.0, landmark=3.0, stratify="frail", **options
    )
    found = result.estimate("rmst", "a")
    assert [found.mean, found.kaplan_meier.estimate] == pytest.approx([truth] * 2, abs=3 * found.sd)
    assert found.sd < 0.05 and result.levels[1].share == pytest.approx(0.083, abs=0.02)


def test_a_level_that_is_empty_after_the_landmark_has_no_share_and_one_that_lacks_a_group_is_refused():
    frame = frail_and_robust(100)
    frame["time"] = np.where(frame["frail"], frame["time"].clip(max=2.5), frame["time"])
    result = compare(frame, horizons=8.0, landmark=3.0, stratify="frail")
    assert [level.name for level in result.levels] == ["0"]
    assert any("Nobody in the level '1' is followed after the landmark" in note for note in result.warnings)
    frame["time"][1] = 5.0
    with pytest.raises(rj.InputError, match="after the landmark, but level '1' lacks group 'b'"):
        compare(frame, horizons=8.0, landmark=3.0, stratify="frail")
    with pytest.raises(rj.InputError, match="every group, but level '2' lacks group 'b'"):
        compare(frame | {"frail": np.where(np.arange(200) < 9, 2, frame["frail"])}, stratify="frail")
