"""A stack against the general engine: an importance sample of the weights, central moments on the whole table, and
the general sampler. The two share the formulas for the likelihood and the density, and nothing else."""

import numpy as np
import pytest

import rmst_jax as rj
from rmst_jax.analysis.models.build import pulls_in
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.study import Study, Trial
from rmst_jax.data.validation import checked_subjects
from rmst_jax.density.maxent import fit_orders, settled_density
from rmst_jax.inference.averaging.pulls import Question
from rmst_jax.options.settings import Settings
from tests.samples import KEY, simulated

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
HORIZON = 8.0
HOLDS_EVENTS = {"borrowing": "none", "precision": 15.0, "baseline": rj.Exponential(0.018)}
CASES = {
    "usual": ((300, 300), (5, 6), None, {}),
    "alike": ((100, 100), (5, 5), None, {}),
    "far apart": ((200, 200), (25, 2), None, {}),
    "small": ((20, 20), (5, 7), None, {}),
    "tiny": ((8, 8), (5, 7), None, {}),
    "lopsided": ((300, 25), (5, 9), None, {}),
    "rare events": ((300, 300), (450, 650), None, {}),
    "tied": ((100, 150), (5, 7), 2.0, {}),
    "very large": ((9_000, 9_000), (5, 5.1), None, {}),
    "large, with rare events": ((9_000, 9_000), (700, 720), None, {}),
    "past the follow-up": ((60, 60), (1.5, 2), None, {}),
    "three arms": ((50, 80, 100), (5, 7, 5), None, {}),
    "four arms": ((40, 40, 60, 60), (5, 7, 5, 9), 0.5, {}),
    "no borrowing": ((20, 30), (5, 7), None, {"borrowing": "none"}),
    "a prior that holds events": ((150, 150), (300, 500), None, HOLDS_EVENTS),
    "a strong prior": ((30, 30), (5, 7), None, {"precision": 30.0}),
    "a given baseline": ((30, 30), (5, 7), None, {"precision": 4.0, "baseline": rj.Weibull(0.6, 3.0)}),
    "a weak prior": ((15, 15), (2, 4), None, {"precision": 0.01}),
    "splits past the horizon": ((80, 80), (5, 7), None, {"splits": [3.0, 11.0]}),
}


def general_posterior(trial, borrowing="estimated", precision=1.0, baseline=None, splits=None):
    time, event, group = trial
    first_to_end = min(time[group == label].max() for label in set(group))
    if borrowing != "none" and (event & (time > first_to_end) & (time < HORIZON)).any():  # the sharing ends there
        options = {"borrowing": borrowing, "precision": precision, "baseline": baseline, "splits": splits}
        return rj.compare({"time": time, "event": event, "group": group}, horizons=HORIZON, **options).posterior
    if splits is None:
        time, event = np.minimum(time, HORIZON), event & (time < HORIZON)
    data, baseline = (
        rj.SurvivalData.from_arrays(time, event, group),
        baseline or rj.Exponential(event.sum() / time.sum()),
    )
    if borrowing == "none":
        return rj.CompoundBetaStacy(baseline, precision, [0.0, 0.5, 0.5]).condition(data)
    splits, scores = rj.growing_splits(data) if splits is None else splits, len(data.groups) + 1
    prior = rj.CompoundBetaStacy(baseline, precision, np.full((len(splits) + 1, scores), 1 / scores), splits)
    return rj.average(prior, data, [0.3] + [1.0] * (scores - 1), effort=0 if len(time) > 5_000 else 1)


@pytest.fixture
def left_alone(monkeypatch):
    """The trials that the stack did not serve."""
    seen, study = [], Trial.studied
    monkeypatch.setattr(Trial, "studied", lambda trial: seen.append(trial.rows) or study(trial))
    return seen


def assert_near(batch, row, posterior, margin):
    for column, label in enumerate(batch.groups):
        gain = rj.rmst(label) - rj.rmst("a")
        moments = posterior.moments(gain, HORIZON, 6)
        density, _ = fit_orders(moments, None, orders=(6,))
        mean, sd = float(density.mean), float(density.sd)
        is_settled = settled_density(moments).converged  # which spares `density` computing the moments again
        if not is_settled and posterior.density(gain, HORIZON).computed_by == "draws":
            drawn = np.asarray(posterior.sample(KEY, gain, HORIZON, 300_000))
            above = (1 + np.sign(drawn[:, None] - [0, margin]).mean(axis=0)) / 2  # a draw of exactly 0 counts half
        else:
            above = density.prob_greater(np.array([0, margin]))
            ends = batch.lower[row, column], batch.upper[row, column]
            np.testing.assert_allclose(ends, density.hpd()[0], atol=0.04 * sd, rtol=0)
        assert batch.mean[row, column] == pytest.approx(mean, abs=0.02 * sd)
        assert batch.sd[row, column] == pytest.approx(sd, rel=0.01)
        found = batch.prob_positive[row, column], batch.prob_above_margin[row, column]
        np.testing.assert_allclose(found, above, atol=0.005, rtol=0)


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_the_general_engine(name, left_alone):
    sizes, means, rounding, options = CASES[name]
    options = {"borrowing": "estimated", "precision": 1.0} | options
    trials = [
        simulated(seed, sizes, means, rounding) for seed in range(1 if sum(sizes) > 5_000 or len(sizes) > 2 else 2)
    ]
    first = rj.compare_trials(trials, HORIZON, **options)
    margin = first.mean[0, 0] + first.sd[0, 0] / 2  # where the density is high, and an error shows
    batch = rj.compare_trials(trials, HORIZON, reference="a", margin=margin, **options)
    assert not left_alone
    for row, trial in enumerate(trials):
        assert_near(batch, row, general_posterior(trial, **options), margin)


def censored_at(end, trial):
    time, event, group = trial
    return np.minimum(time, end), event & (time <= end), group


@pytest.mark.parametrize(
    ("trial", "options"),
    [
        (censored_at(2.5, simulated(3, (40, 40), (11, 13))), {"precision": 1.0}),
        (censored_at(2.5, simulated(0, (30, 30))), {"baseline": "exponential:30"}),
        (simulated(0, (40, 40, 40, 40, 40), (5, 5, 6, 7, 8)), {}),
    ],
    ids=["drawn, and mostly the prior's", "too many steps", "five arms"],
)
def test_what_it_cannot_serve_goes_to_the_general_engine(trial, options, left_alone):
    batch = rj.compare_trials([trial], HORIZON, **options)
    one = rj.compare(dict(zip(("time", "event", "group"), trial, strict=True)), horizons=HORIZON, **options)
    assert len(left_alone) == 1 and batch.upper[0, 0] == one.estimate(group="b").upper


def test_nodes_that_the_finest_rule_does_not_confirm_are_not_used(left_alone, monkeypatch):
    trial = simulated(0, (300, 25), (5, 9))
    error = rj.compare_trials([trial], HORIZON)
    assert not left_alone and 0 < error.mc_error[0, 0] < 0.012 * error.sd[0, 0]
    for module in ("nodes", "posterior"):
        monkeypatch.setattr(f"rmst_jax.stacks.{module}.LARGEST_ERROR", 1e-6)
    assert rj.compare_trials([trial], HORIZON).ok.all() and len(left_alone) == 1


def test_without_the_prior_one_arm_is_a_bayesian_bootstrap():
    """With no censoring the RMST is a flat Dirichlet mean of the times, whose moments are known."""
    rng = np.random.default_rng(0)
    time = np.append(rng.exponential(3, 25), rng.exponential(6, 4_000))
    frame = {"time": time, "event": np.ones(4_025), "group": np.repeat(["a", "b"], [25, 4_000])}
    result = rj.compare(frame, horizons=HORIZON, precision=1e-9, borrowing="none")
    for label in "ab":
        own, found = np.minimum(time[frame["group"] == label], HORIZON), result.estimate("rmst", label)
        assert (found.mean, found.sd) == pytest.approx((own.mean(), own.std() / np.sqrt(len(own) + 1)), rel=1e-7)


def test_its_draws_give_the_general_samplers_ratios_and_variances():
    frame = dict(zip(("time", "event", "group"), simulated(0, (90, 60)), strict=True))
    result = rj.compare(frame, horizons=HORIZON, draws=40_000)
    lost = {label: HORIZON - rj.rmst(label) for label in "ab"}
    functionals = {
        "rmtl_ratio": lost["b"] / lost["a"],
        "variance_difference": rj.restricted_variance("b") - rj.restricted_variance("a"),
    }
    for quantity, functional in functionals.items():
        drawn, found = np.asarray(result.posterior.sample(KEY, functional, HORIZON, 100_000)), result.estimate(quantity)
        assert found.mean == pytest.approx(drawn.mean(), abs=0.025 * drawn.std())
        assert found.sd == pytest.approx(drawn.std(), rel=0.02)


@pytest.mark.parametrize("sizes", [(200, 12), (40, 30, 60)])
def test_both_engines_give_the_exact_means_and_variances_that_the_defaults_judge(sizes):
    trial = simulated(0, sizes, (5, 9, 7)[: len(sizes)])
    with analysing(cache=True):
        settings = Settings(horizons=[HORIZON], precision=1.0, borrowing="estimated")
        built = Study(checked_subjects(*trial), settings).built(HORIZON)
        engines = pulls_in(built, HORIZON), built.model.pulls(Question(HORIZON, 0.0, ()))
    borrowing = general_posterior(trial)
    apart = rj.CompoundBetaStacy(borrowing.prior.baseline, 1.0, [0.0] + [1 / len(sizes)] * len(sizes))
    for group, label in enumerate("abc"[: len(sizes)]):
        alone = apart.condition(borrowing.data).moments(rj.rmst(label), HORIZON, 2)
        borrowed = borrowing.moments(rj.rmst(label), HORIZON, 2)
        for pulls in engines:
            assert HORIZON - pulls.alone[0, group] == pytest.approx(float(alone.mean), abs=0.005 * float(alone.sd))
            assert HORIZON - pulls.borrowed[0, group] == pytest.approx(
                float(borrowed.mean), abs=0.015 * float(alone.sd)
            )
            assert np.sqrt(pulls.variances[0, group]) == pytest.approx(float(alone.sd), rel=0.01)
