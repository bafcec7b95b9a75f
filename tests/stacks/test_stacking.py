"""A trial's answer does not depend on the trials beside it, nor on the form in which it is given."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import rmst_jax as rj
from rmst_jax.analysis.kaplan_meier import KaplanMeier
from rmst_jax.analysis.summaries import Differences
from rmst_jax.data.counting import spread_table
from rmst_jax.data.stacking import ordered_trials
from rmst_jax.data.validation import checked_subjects
from rmst_jax.inference.averaging.periods import default_splits, stacked_splits
from rmst_jax.numerics import lanes
from rmst_jax.numerics.quadrature import power_rule
from rmst_jax.planning import sources
from rmst_jax.stacks.posterior import Stack
from rmst_jax.stacks.trials import stack_of, surveyed
from tests.samples import simulated

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
NAMES = ("time", "event", "group")
FIELDS = ("mean", "sd", "median", "lower", "upper", "prob_positive", "kaplan_meier", "kaplan_meier_se")


def numbers(batch):
    return np.array([getattr(batch, name) for name in FIELDS])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([None, 0.1, 1.0, 5.0]))
def test_stacked_tables_splits_and_areas_are_each_trials_own(seed, groups, rounding):
    rng = np.random.default_rng(seed)
    trials = [simulated(seed + at, rng.integers(1, 90, groups), rng.uniform(2, 9, groups), rounding) for at in range(3)]
    until = rng.choice([5.0, np.inf])
    subjects = [checked_subjects(*trial).until(until) for trial in trials]
    tables = ordered_trials([checked_subjects(*trial) for trial in trials], until).tables()
    never = np.full(len(trials), np.inf)
    splits = stacked_splits(tables, never, None)
    areas, variances, is_reached, _ = Stack(tables, splits, None, 5.0, None, never).product_limit
    for at, one in enumerate(subjects):
        table, rows = spread_table(one)[0], tables.event_group[at] >= 0
        events = table.repeats > 0
        np.testing.assert_array_equal(tables.time[at, rows], table.time[events])
        np.testing.assert_array_equal(tables.event_group[at, rows], table.events[:, events].argmax(axis=0))
        np.testing.assert_array_equal(tables.at_risk[at][:, rows], table.at_risk[:, events])
        np.testing.assert_array_equal(splits[at][np.isfinite(splits[at])], default_splits(table))
        np.testing.assert_array_equal(is_reached[at], one.last_times >= 5)
        for group in range(groups):
            curve = KaplanMeier(one.of_groups([group]))
            lost = curve.value(curve.time_lost(5.0))
            assert (areas[at, group], variances[at, group]) == pytest.approx((5 - lost.estimate, lost.se**2))


def test_a_trials_answer_does_not_depend_on_its_neighbours():
    rng = np.random.default_rng(0)
    trials = [
        simulated(seed, rng.integers(15, 500, 2), rng.uniform(2, 60, 2), rng.choice([None, 1.0])) for seed in range(70)
    ]
    together = rj.compare_trials(trials, 8.0, draws=1_000)
    apart = rj.compare_trials(trials[::-1], 8.0, draws=1_000, chunk_size=1)
    np.testing.assert_allclose(numbers(together), numbers(apart)[:, ::-1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"borrowing": "none"}, {"splits": [3.0, 11.0], "baseline": "weibull:0.8,6", "precision": 2.0}],
    ids=["default", "apart", "given"],
)
def test_a_long_batchs_one_program_gives_what_a_short_batch_does(options, monkeypatch):
    rng = np.random.default_rng(0)
    trials = [simulated(seed, rng.integers(30, 55, 2), rounding=rng.choice([None, 1.0])) for seed in range(60)]
    # Those that the program must pass on: few events, a group that ends early, and one that borrowing would move.
    trials += [simulated(0, (50, 50), (200.0, 300.0)), simulated(0, (6, 6)), simulated(1, (60, 8), (9.0, 1.0))]
    short = rj.compare_trials(trials, 8.0, draws=1_000, **options)
    taken_in_numpy = set()

    def in_numpy(ordered, *rest):
        taken_in_numpy.update((*sizes, *times[:12]) for sizes, times in zip(ordered.sizes, ordered.time, strict=True))
        return stack_of(ordered, *rest)

    if options:  # these programs run once, so they are neither optimized nor stored; the default serves other tests
        unoptimized = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
        usual = surveyed.options
        monkeypatch.setattr(surveyed, "options", lambda platform: usual(platform) | unoptimized)
        monkeypatch.setattr("rmst_jax.numerics.disk_cache.is_enabled", lambda: False)
    monkeypatch.setattr(lanes, "_LONG_BATCH", 50)
    monkeypatch.setattr("rmst_jax.analysis.solver.stacked.stack_of", in_numpy)
    long = rj.compare_trials(trials, 8.0, draws=1_000, **options)
    assert 0 < len(taken_in_numpy) < 20
    np.testing.assert_allclose(numbers(long), numbers(short), rtol=1e-8, atol=1e-8)
    np.testing.assert_array_equal([long.borrows, long.precision], [short.borrows, short.precision])


def test_stacked_columns_are_read_once_unless_their_coding_needs_the_reader(monkeypatch):
    trials = [simulated(seed, (40, 40)) for seed in range(5)]
    expected = numbers(rj.compare_trials(trials, 8.0))
    time, event, group = map(np.array, zip(*trials, strict=True))
    readings, read = [], sources.read
    monkeypatch.setattr(sources, "read", lambda *given: readings.append(given) or read(*given))
    plain = rj.compare_trials({"time": time, "event": event, "group": group}, 8.0)
    assert len(readings) == 1
    in_words = rj.compare_trials({"time": time, "event": np.where(event, "dead", "alive"), "group": group}, 8.0)
    np.testing.assert_allclose([numbers(plain), numbers(in_words)], [expected, expected], rtol=1e-9)
    time[3, 5] = np.nan
    batch = rj.compare_trials({"time": time, "event": event, "group": group}, 8.0)
    assert batch.ok.tolist() == [True, True, True, False, True] and "drop_missing" in batch.problems[3]


def test_the_unit_of_time_and_the_order_of_rows_change_nothing():
    time, event, group = simulated(0, (70, 50), rounding=0.5)
    order = np.random.default_rng(0).permutation(120)
    usual = rj.compare_trials([(time, event, group)], 8.0)
    scaled = rj.compare_trials([(1024 * time[order], event[order], group[order])], 8.0 * 1024)
    np.testing.assert_allclose([scaled.mean, scaled.upper], [1024 * usual.mean, 1024 * usual.upper], rtol=1e-8)


def test_stacked_arrays_are_taken_as_they_are():
    trials = [simulated(seed, (40, 40), rounding=0.25) for seed in range(3)]
    time, event, group = map(np.array, zip(*trials, strict=True))
    expected = numbers(rj.compare_trials(trials, 8.0))
    data = [rj.SurvivalData.from_arrays(*trial, pad_to=128) for trial in trials]
    for stack in (
        (time, event, group),
        (jax.numpy.asarray(time), event, group[0]),
        {"time": time, "event": event, "group": group[0]},
        [pd.DataFrame(dict(zip(NAMES, trial, strict=True))) for trial in trials],
        jax.tree.map(lambda *leaves: np.stack(leaves), *data),
    ):
        np.testing.assert_allclose(numbers(rj.compare_trials(stack, 8.0)), expected, rtol=1e-9)
    time[1, 5] = np.nan
    batch = rj.compare_trials((time, event, group), 8.0)
    assert batch.ok.tolist() == [True, False, True] and "missing at position 5" in batch.problems[1]
    for wrong in ((time, event[:, :5], group), trials[0], dict(zip(NAMES, trials[0], strict=True))):
        with pytest.raises(rj.InputError, match=r"one shape, \(trials, subjects\)"):
            rj.compare_trials(wrong, 8.0)


def test_a_chunk_holds_fewer_trials_the_larger_they_are(monkeypatch):
    chunks = []
    monkeypatch.setattr(
        "rmst_jax.planning.trials.differences_of",
        lambda trials: chunks.append(len(trials)) or [Differences(("a", "b"), problem="-")] * len(trials),
    )
    rj.compare_trials([simulated(0, (50, 50))] * 128 + [simulated(0, (9_000, 9_000))] * 32, 8.0)
    assert sorted(chunks) == [16, 16, 128]


def frame(seed):
    rng, group = np.random.default_rng(seed), np.resize(["control", "new", "registry"], 240)
    site = rng.integers(2, size=240) * (rng.random(240) < np.where(group == "new", 1.0, 0.4))
    time, censoring = rng.exponential(9 * np.exp(-1.5 * site)), rng.uniform(4, 14, 240)
    return {"time": np.minimum(time, censoring), "event": time <= censoring, "group": group, "site": site}


@pytest.mark.parametrize("options", [{"stratify": "site"}, {"adjust": "site"}, {"external": "registry"}], ids=str)
def test_a_batch_takes_the_further_analyses(options):
    batch = rj.compare_trials([frame(0), frame(1)], 6.0, draws=1_000, **options)
    result, plain = (rj.compare(frame(1), horizons=6.0, draws=1_000, **one) for one in (options, {}))
    one = result.estimate(group="new")
    assert (batch.mean[1, 0], batch.upper[1, 0], batch.kaplan_meier[1, 0]) == (
        one.mean,
        one.upper,
        one.kaplan_meier.estimate,
    )
    assert abs(one.sd / plain.estimate(group="new").sd - 1) > 0.05
    assert batch.prob_same is None if result.external is None else batch.prob_same[1] == result.external.prob_same


def test_what_reading_a_trial_warns_of_is_passed_on():
    gap = frame(0) | {"site": np.where(np.arange(240) == 7, np.nan, frame(0)["site"])}
    with pytest.warns(rj.RmstWarning, match="warnings for 1 of 2 trials. The first, at position 1: Dropped"):
        rj.compare_trials([frame(1), gap], 6.0, stratify="site", drop_missing=True, draws=1_000)
    with pytest.raises(rj.InputError, match="stratify= is for trials with named columns"):
        rj.compare_trials([simulated(0, (9, 9))], 6.0, stratify="site")
    with pytest.raises(rj.InputError, match="cannot be combined"):
        rj.compare_trials([frame(0)], 6.0, stratify="site", method="plug-in")


@pytest.mark.parametrize("power", [-0.7, 0.0, 1.5])
def test_the_power_rule_is_gauss_jacobis(power):
    points, weights = special.roots_sh_jacobi(5, power + 1, power + 1)
    np.testing.assert_allclose(power_rule(5, power), [points, weights / weights.sum()], rtol=1e-12)
