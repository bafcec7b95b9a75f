"""Dropouts whose later hazard is multiplied, against lifelines, recoded data and closed forms."""

import json

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

import rmst_jax as rj
from rmst_jax.numerics.variates import stream_of_seed
from rmst_jax.results.review import AT_ONCE, FACTORS
from rmst_jax.sampling.paths import Wanted
from tests.analysis.test_combinations import HORIZON, analysed, rates, trial

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")


def with_dropouts(size=300, ratio=0.6, dropout=0.7, rounding=None):
    """All who are censored before 1.5 dropped out."""
    rng, group = np.random.default_rng(1), np.repeat(["control", "new"], size)
    time, leaving = rng.exponential(np.where(group == "new", 1 / ratio, 1)), rng.exponential(1 / dropout, 2 * size)
    if rounding:
        time, leaving = (np.ceil(one / rounding) * rounding for one in (time, leaving))
    seen = np.minimum(time, np.minimum(leaving, 1.5))
    why = np.where(seen == time, "", np.where(seen < 1.5, "left", "study end"))
    return {"time": seen, "event": seen == time, "group": group, "why": why}


def compared(frame, **options):
    return rj.compare(frame, **{"horizons": 1, "informative": "why=left"} | options)


def cell(result, reference_factor, group_factor):
    wanted = reference_factor, group_factor
    (one,) = (one for one in result.informative.grid if (one.reference_factor, one.group_factor) == wanted)
    return one


def by_lifelines(frame, group, factor, landmark=0, window_start=0):
    """What the factor adds to one arm's RMST, with Kaplan-Meier's curve in the formula."""
    rows, grid = (frame["group"] == group) & (frame["time"] > landmark), (np.arange(2_000) + 0.5) / 2_000
    curve = KaplanMeierFitter().fit(frame["time"][rows], frame["event"][rows]).survival_function_at_times
    left = frame["time"][rows & (frame["why"] == "left")]
    ratios = curve(grid).to_numpy() / curve(left).to_numpy()[:, None]
    later = 0 if factor == AT_ONCE else np.minimum(ratios, 1) ** factor
    return ((later - ratios) * (grid > np.maximum(left, window_start)[:, None])).mean(axis=1).sum() / rows.sum()


@pytest.mark.parametrize(
    ("rounding", "options"), [(None, {}), (0.25, {}), (None, {"landmark": 0.2, "window_start": 0.5})]
)
def test_each_factor_moves_the_difference_as_the_formula_says(rounding, options):
    result = compared(frame := with_dropouts(rounding=rounding), **options)
    main = result.estimate()
    for reference, own in zip(FACTORS, np.roll(FACTORS, 4), strict=True):
        shift = by_lifelines(frame, "new", own, **options) - by_lifelines(frame, "control", reference, **options)
        assert cell(result, reference, own).mean - main.mean == pytest.approx(shift, abs=0.2 * main.sd)
    assert main.mean - cell(result, 0, AT_ONCE).mean > 5 * main.sd


def test_a_factor_of_one_is_the_main_answer_and_the_limits_are_those_of_recoded_data():
    result = compared(frame := with_dropouts(dropout=1.5), margin=0.05)
    main, names = result.estimate(), ("mean", "sd", "lower", "upper", "prob_positive", "prob_above_margin")
    assert [getattr(cell(result, 1, 1), name) for name in names] == [getattr(main, name) for name in names]
    assert result.estimates == compared(frame, informative=None, margin=0.05).estimates
    left = frame["why"] == "left"
    for factor, recoded in (
        (0, frame | {"time": np.where(left, 1.5, frame["time"])}),
        (AT_ONCE, frame | {"event": frame["event"] | left}),
    ):
        known, found = compared(recoded, informative=None, borrowing="none").estimate(), cell(result, factor, factor)
        assert found.mean == pytest.approx(known.mean, abs=0.2 * known.sd)
        assert found.sd == pytest.approx(known.sd, rel=0.04)
    assert found.sd < 0.85 * main.sd  # so the shifts must come from the same curves as the main answer


@pytest.mark.parametrize(
    "names",
    [["stratify"], ["weight"], ["adjust"], ["cause", "adjust"], ["external", "stratify", "cause"]],
    ids="+".join,
)
def test_dropouts_have_their_own_curves_and_their_share_of_the_population(names):
    """Only the frail drop out, and they are a quarter of the control arm but half of the population."""
    name = "site" if "stratify" in names else "x"
    frame = trial([name])
    leaves = (frame[name] == 1) & (np.arange(len(frame["time"])) % 2 == 0) & (frame["time"] > 0.01)
    frame |= {"time": np.where(leaves, 0.01, frame["time"]), "why": frame["why"] * ~leaves, "left": leaves}
    frame["event"] = frame["why"] > 0
    result = analysed(
        frame, names, informative={"left": True}, **({"adjust": ["x", "site"]} if "adjust" in names else {})
    )
    frail = (frame["group"] != "registry") & (frame[name] == 1)
    hazard = rates(0, frame["x"][frail], frame["site"][frail]).sum(axis=0)
    never = 0.25 * np.mean(np.exp(-0.01 * hazard) * (0.99 + np.expm1(-0.99 * hazard) / hazard))
    if "weight" in names:  # without covariates, a dropout is like any subject of its arm
        never = 0.25 * (1 - result.estimate("rmst", "control").mean) * np.exp(-0.01 * hazard).mean()
    assert result.estimate().mean - cell(result, 0, 1).mean == pytest.approx(never, rel=0.15)
    assert ("external" in names) == any("external controls. Their hazard is not varied" in x for x in result.warnings)
    assert sum(one.subjects for one in result.informative.censoring) == sum(
        g.subjects - g.events for g in result.groups
    )


def test_the_hazards_of_a_regression_are_those_of_its_curves():
    result, times = analysed(trial([], 100), ["adjust"]), np.array([HORIZON])
    with result.fitted.at_work():
        model, stream = result.fitted.built.model, stream_of_seed(0, 0)
        curves, hazards = model.paths(stream, times, Wanted(), 1_000), model.hazards(stream, times, 1_000)
    assert np.corrcoef(curves.survival[0, 0], hazards.cumulative[0, 0, 0, 0])[0, 1] < -0.7


@pytest.mark.parametrize(
    ("options", "conclusion", "threshold"),
    [({}, "above", 0.975), ({"reference": "new"}, "below", 0.025), ({"margin": 0.04, "rule": 0.9}, "above", 0.9)],
)
def test_the_tipping_factor_is_where_the_probability_crosses(options, conclusion, threshold):
    from scipy.special import ndtri

    result = compared(frame := with_dropouts(), **options)
    main, sign = result.estimate(), 1 if conclusion == "above" else -1
    assert [one.varied for one in result.informative.tipping] == ["group", "reference", "both"]
    for one in result.informative.tipping:
        assert (one.conclusion, one.threshold) == (conclusion, pytest.approx(threshold))
        new, control = (one.group_factor, one.reference_factor)[::sign]
        mean = main.mean + sign * (by_lifelines(frame, "new", new) - by_lifelines(frame, "control", control))
        assert (mean - options.get("margin", 0)) / main.sd == pytest.approx(ndtri(threshold), abs=0.15)
    assert one.group_factor * one.reference_factor == pytest.approx(1)
    own, other = (
        f"{one:.2g}"
        for one in (result.informative.tipping[0].group_factor, result.informative.tipping[1].reference_factor)
    )
    assert f"hazard by {own} in group {main.group}, or by {other} in group {main.reference} overturns" in prose(result)


def prose(result):
    return " ".join(str(result).split())


def test_a_conclusion_that_nothing_overturns_and_a_result_that_has_none():
    firm = compared(with_dropouts(ratio=0.2, dropout=0.05))
    assert all(one.group_factor is one.reference_factor is None for one in firm.informative.tipping)
    assert min(one.prob_positive for one in firm.informative.grid) > 0.975
    assert "No factor on the marked dropouts' later hazard in either arm" in prose(firm)
    even = compared(with_dropouts(ratio=1.0))
    assert {(one.conclusion, one.towards) for one in even.informative.tipping} == {
        ("undecided", "higher"),
        ("undecided", "lower"),
    }
    assert "is inconclusive, but one would conclude that group new has more event-free time if" in prose(even)


def test_a_conclusion_that_only_both_arms_together_overturn():
    result = compared(with_dropouts(ratio=0.45, dropout=0.3))
    assert [one.group_factor is None for one in result.informative.tipping] == [True, True, False]
    assert "in group control together overturns" in prose(result)


def test_counts_stand_for_their_subjects():
    frame = with_dropouts(rounding=0.25)
    rows, counts = np.unique(np.rec.fromarrays(list(frame.values()), names=list(frame)), return_counts=True)
    counted = compared({name: rows[name] for name in frame} | {"n": counts}, count="n")
    plain = compared(frame)
    assert counted.informative.censoring == plain.informative.censoring
    for one, other in zip(counted.informative.grid, plain.informative.grid, strict=True):
        assert (one.mean, one.sd) == pytest.approx((other.mean, other.sd), abs=0.1 * other.sd)


def test_censoring_is_tabulated_by_arm_and_reason():
    result = compared(frame := with_dropouts(), horizons=[1, 0.5], draws=1_000)
    assert result.informative.horizon == 1
    for one in result.informative.censoring:
        rows = (frame["group"] == one.group) & (frame["why"] == one.reason)
        assert (one.marked, one.subjects) == (one.reason == "left", rows.sum())
        assert one.before_horizon == (frame["time"][rows] < 1).sum()
    stored = json.loads(result.to_json())["informative"]
    assert stored.keys() == {"horizon", "tipping", "grid", "censoring"} and len(stored["censoring"]) == 4
    assert {one["group_factor"] for one in stored["grid"]} == set(FACTORS)


def test_one_group_and_marks_that_do_not_matter():
    frame = with_dropouts()
    alone = compared(frame, where={"group": "new"})
    assert alone.informative.tipping == () and len(alone.informative.grid) == len(FACTORS)
    shift = cell(alone, None, 4).mean - alone.estimate("rmst").mean
    assert shift == pytest.approx(by_lifelines(frame, "new", 4), rel=0.05)
    late = compared(frame, informative="why=study end")
    assert "No marked subject left before the horizon 1" in late.warnings[-1]
    assert {one.mean for one in late.informative.grid} == {late.estimate().mean}


def test_delayed_entry_is_refused_for_its_reason():
    frame = with_dropouts()
    with pytest.raises(rj.InputError, match="--informative .* cannot be combined with --entry .* share that drops out"):
        compared(frame | {"entry": frame["time"] / 2}, entry="entry")
