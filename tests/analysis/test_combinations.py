"""Analyses together, against closed forms on data where leaving out either one is clearly wrong."""

import functools
import itertools
import json
import pickle

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.analysis import quantities
from rmst_jax.analysis.kaplan_meier import Value
from rmst_jax.numerics.risk_grids import ChosenGrid

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
HORIZON = 1.0
# Of x = 1 in each group. The trial's arms together have one half.
SHARES = {"control": 0.25, "new": 0.75, "registry": 0.9}
OPTIONS = {"stratify": "site", "cause": [1, 2], "weight": "w", "adjust": "x", "external": "registry"}
SETS = [
    names
    for size in (2, 3, 4)
    for names in itertools.combinations(OPTIONS, size)
    if not {"weight", "adjust"} <= set(names)
]


def rates(is_new, x, site):
    """Of two causes, on which x acts in opposite ways."""
    return np.array([0.3 * 10.0**x * 0.5**is_new, 0.6 * 0.4**x + 0 * is_new]) * 3.0**site


def trial(confounders, size=700):
    """Each confounder is as unbalanced as SHARES says. The weights undo that for x."""
    rng, group = np.random.default_rng(0), np.repeat(list(SHARES), size)
    share = np.repeat(list(SHARES.values()), size)
    x, site = (1 * (rng.random(len(group)) < (share if name in confounders else 0.5)) for name in ("x", "site"))
    times, censoring = rng.exponential(1 / rates(group == "new", x, site)), rng.uniform(0.5, 3, len(group))
    why = np.where(times.min(axis=0) < censoring, 1 + times.argmin(axis=0), 0)
    columns = {"time": np.minimum(times.min(axis=0), censoring), "why": why, "event": why > 0, "group": group}
    return columns | {"x": x, "site": site, "w": 0.5 / np.where(x, share, 1 - share)}


def time_lost(is_new, x, site):
    """To each cause, on average over these subjects."""
    each = rates(is_new, x, site)
    total = each.sum(axis=0)
    return (each / total * (HORIZON + np.expm1(-total * HORIZON) / total)).mean(axis=1)


def analysed(frame, names, **options):
    options = {name: OPTIONS[name] for name in names} | {"event": "why" if "cause" in names else "event"} | options
    where = None if "external" in names else {"group": ["control", "new"]}
    return rj.compare(frame, **{"horizons": HORIZON, "where": where, "draws": 1_000, "ignore": "w"} | options)


@functools.cache
def crude_rmst(*confounders):
    """The control arm's, from an analysis that allows for none of them."""
    return analysed(trial(confounders), [], borrowing="none").estimate("rmst", "control")


@pytest.mark.parametrize("names", SETS, ids="+".join)
def test_every_set_recovers_the_effect_in_the_trials_population(names):
    confounders = ["x"] * bool({"weight", "adjust"} & set(names)) + ["site"] * ("stratify" in names)
    frame = trial(confounders)
    # Pooled, so that the registry's other mix of subjects would show.
    result = analysed(frame, names, **{"external_prior": 1} if "external" in names else {})
    own = frame["group"] != "registry"
    lost = time_lost(0, frame["x"][own], frame["site"][own])
    control = result.estimate("rmst", "control")
    assert control.mean == pytest.approx(HORIZON - lost.sum(), abs=3 * control.sd) and control.sd < 0.02
    if confounders:
        assert abs(crude_rmst(*confounders).mean - control.mean) > 3 * control.sd
    if "external" in names:
        assert control.sd < 0.95 * result.external.without[1].sd
    if "cause" in names:
        gained = time_lost(1, frame["x"][own], frame["site"][own]) - lost
        for cause, truth in zip((1, 2), gained, strict=True):
            found = result.estimate("time_lost_difference", cause=cause)
            assert found.mean == pytest.approx(truth, abs=3 * found.sd)
        total = sum(result.estimate("time_lost", "control", cause=cause).mean for cause in (1, 2))
        assert total == pytest.approx(HORIZON - control.mean, rel=1e-6)
    assert all(one.kaplan_meier is not None for one in result.estimates)
    json.dumps(result.to_dict(), allow_nan=False)
    assert pickle.loads(pickle.dumps(result)).estimates == result.estimates  # as from a pool of processes


def test_weighted_levels_have_their_total_weights_as_shares_and_the_sandwich_error():
    frame = trial(["x", "site"])
    frame["w"] = frame["w"] * (1 + 3 * frame["site"])
    result, own = analysed(frame, ["stratify", "weight"], draws=4_000), frame["group"] != "registry"
    shares = np.bincount(frame["site"][own], frame["w"][own]) / frame["w"][own].sum()
    within = [analysed(frame, ["weight"], where={"group": ["control", "new"], "site": at}).estimate() for at in (0, 1)]
    classical = np.array([(one.kaplan_meier.estimate, one.kaplan_meier.se) for one in within])
    found = result.estimate()
    assert [level.share for level in result.levels] == pytest.approx(shares)
    assert found.kaplan_meier.estimate == pytest.approx(shares @ classical[:, 0])
    assert found.kaplan_meier.se == pytest.approx(np.hypot(*shares * classical[:, 1]))
    assert found.mean == pytest.approx(found.kaplan_meier.estimate, abs=0.15 * found.sd)
    assert found.sd == pytest.approx(found.kaplan_meier.se, rel=0.07)


def test_each_cause_has_the_coefficients_of_its_own_regression():
    frame = trial(["x"])
    both = analysed(frame, ["cause", "adjust"]).coefficients
    for cause in (1, 2):
        alone = analysed(frame | {"event": frame["why"] == cause}, ["adjust"]).coefficients
        found = [one for one in both if one.cause == str(cause)]
        assert [one.mean for one in found] == pytest.approx([one.mean for one in alone], abs=0.1 * alone[0].sd)
        assert found[0].mean == pytest.approx(np.log([10, 0.4][cause - 1]), abs=3 * found[0].sd)


def test_causes_that_are_alike_add_up_to_the_one_event():
    frame = trial(["x"], 1_500)
    frame |= {"why": frame["event"] * (1 + np.arange(4_500) % 2)}
    split, whole = (analysed(frame, names, draws=10_000) for names in (["cause", "adjust"], ["adjust"]))
    assert split.estimate().mean == pytest.approx(whole.estimate().mean, abs=0.06 * whole.estimate().sd)
    assert split.estimate().sd == pytest.approx(whole.estimate().sd, rel=0.04)
    first, second = (split.estimate("time_lost", "new", cause=cause) for cause in (1, 2))
    classical = first.kaplan_meier.estimate - second.kaplan_meier.estimate
    assert first.mean - second.mean == pytest.approx(classical, abs=1.5 * first.sd)


@pytest.mark.parametrize("causes", [2, 3])
def test_a_few_subjects_stand_for_all_in_several_risks(causes):
    rng = np.random.default_rng(causes)
    logs = rng.normal(0, 0.8, (causes, 20_000))
    grid = ChosenGrid(logs[:, :1_500], np.full(causes, 300.0), 1e-3)
    masses, times = grid.mean_masses(logs[:, None], np.full(20_000, 1 / 20_000))[0], np.linspace(0, 1, 101)

    def incidence(logs):  # of the first cause, whose hazard rises while the others' fall
        hazards = np.exp(logs)[..., None] * np.array([times**2] + [0.5 * times**0.5] * (causes - 1))[:, None]
        return (np.exp(-hazards.sum(axis=0))[:, :-1] * np.diff(hazards[0])).sum(axis=1)

    assert grid.is_accurate and masses.sum() == pytest.approx(1) and len(masses) <= 96
    assert masses @ incidence(grid.points) == pytest.approx(incidence(logs).mean(), rel=2e-3)


@pytest.mark.parametrize("names", [["adjust"], ["stratify"], ["adjust", "cause"]], ids="+".join)
def test_the_effect_in_one_groups_population(names):
    frame = trial(["x"])
    other = frame["site"]
    frame["site"] = frame["x"]
    in_the_whole_trial = analysed(frame, names).estimate("rmst", "control")
    for label in ("control", "new"):
        members = frame["group"] == label
        found = analysed(frame, names, standardize_to=label).estimate("rmst", "control")
        truth = HORIZON - time_lost(0, frame["x"][members], other[members]).sum()
        assert found.mean == pytest.approx(truth, abs=3 * found.sd)
        assert abs(in_the_whole_trial.mean - truth) > 2 * found.sd
        if names == ["stratify"]:
            assert found.kaplan_meier.estimate == pytest.approx(found.mean, abs=0.2 * found.sd)


def test_a_single_arm_is_compared_with_a_registry_in_its_own_subjects():
    frame = trial(["x"])
    arm, registry = ({k: v[frame["group"] == one] for k, v in frame.items()} for one in ("new", "control"))
    del registry["group"]
    options = {"event": "event", "horizons": HORIZON, "adjust": "x", "standardize_to": "new", "draws": 1_000}
    result = rj.compare(arm, external_file=registry, **options)
    untreated, treated = (HORIZON - time_lost(is_new, arm["x"], arm["site"]).sum() for is_new in (0, 1))
    gain, outside = result.estimate(), result.estimate("rmst", "external")
    assert gain.mean == pytest.approx(treated - untreated, abs=3 * gain.sd) and treated - untreated > 5 * gain.sd
    assert outside.mean == pytest.approx(untreated, abs=3 * outside.sd)
    assert (result.external, result.estimate().reference) == (None, "external")
    assert any("The trial has one arm" in note and "columns used" in note for note in result.warnings)
    with pytest.raises(rj.InputError, match="no control arm for them to inform"):
        rj.compare(arm, external_file=registry, external_worth=50, **options)


def test_the_balance_of_covariates_and_of_weighted_levels():
    frame = trial(["x"])
    own, outside = (frame["x"][frame["group"] == label] for label in ("control", "registry"))
    row = analysed(frame, ["adjust", "external"]).balance[-1]
    assert (row.group, row.mean, row.reference_mean) == (
        "registry",
        pytest.approx(outside.mean()),
        pytest.approx(own.mean()),
    )
    assert row.difference == pytest.approx((outside.mean() - own.mean()) / np.sqrt((own.var() + outside.var()) / 2))
    weighted = analysed(frame | {"site": frame["x"]}, ["stratify", "weight", "external"]).balance[-1]
    assert (
        weighted.difference == pytest.approx(row.difference)
        and abs(weighted.weighted_difference) < 0.2 < row.difference
    )


def test_stratifying_columns_with_empty_combinations_are_adjusted_for():
    frame = trial(["x"], 150)
    frame |= {
        "a": np.resize(list("pqrst"), 450),
        "b": np.where(np.arange(450) % 5 > 2, "u", np.resize(["v", "u", "v"], 450)),
    }
    frame["a"] = np.char.add(frame["a"], ", b=")  # as a level's own label would read
    first, second = analysed(frame, ["adjust"], stratify=["a", "b"]), analysed(frame, [], adjust=["x", "a", "b"])
    assert (first.estimates, first.coefficients) == (second.estimates, second.coefficients)


def test_a_new_quantity_is_one_entry_in_the_table(monkeypatch):
    def classical(curve, asked):
        lost = curve.time_lost(asked.time, 0.0)
        return Value(1 - lost.estimate / asked.time, lost.se / asked.time)

    share = quantities.Base(
        "share_of_time", "share of the time", lambda group, asked: rj.rmst(group) / asked.time, classical, unit_power=0
    )
    for contrast in share.contrasts:
        monkeypatch.setitem(
            quantities.QUANTITIES, quantities.Quantity(share, contrast).name, quantities.Quantity(share, contrast)
        )
    # Under this prior the RMST too comes from the general engine.
    result = rj.compare(rj.example_path("aids"), horizons=20, draws=1_000, weights_prior=1.0)
    found, gain = result.estimate("share_of_time_difference"), result.estimate()
    assert [found.mean, found.kaplan_meier.se] == pytest.approx([gain.mean / 20, gain.kaplan_meier.se / 20], rel=1e-4)
    assert "Share of the time difference" in repr(result) and "share_of_time_difference" in result.to_csv()
