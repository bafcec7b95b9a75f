"""Subjects whose curves are their group's to a power."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.special import digamma, gammaln

import rmst_jax as rj
from tests.samples import GAIN, KEY, assert_draws_match, simulated, two_periods

TIME, EVENT, GROUP = simulated(0, (20, 20), rounding=1.0)
X = np.random.default_rng(1).normal(size=(40, 2))
LOGS = X @ [0.8, -0.5]
ENTRY = np.floor(TIME * np.random.default_rng(2).random(40))
COUNT = np.random.default_rng(3).integers(0, 3, 40)
PRIOR = two_periods(splits=[3.5])


@pytest.fixture(scope="module")
def data():
    return rj.SurvivalData.from_arrays(TIME, EVENT, GROUP)


def test_values_from_200_bit_arithmetic():
    cases = json.loads((Path(__file__).parents[1] / "data/reference_extended.json").read_text())
    (case,) = [case for case in cases if "coefficients" in case]
    trial = np.genfromtxt(rj.example_path("pbc_covariates"), delimiter=",", names=True, dtype=None, encoding="utf-8")
    data = rj.SurvivalData.from_arrays(trial["time"], trial["event"], trial["group"], case["groups"])
    logs = sum(value * (trial[name] - trial[name].mean()) for name, value in case["coefficients"].items())
    baseline = rj.Exponential(1 / case["baseline"]["scale"])
    prior = rj.CompoundBetaStacy(baseline, case["precision"], case["weights"], case["splits"], case["scores"])
    assert prior.log_marginal_likelihood(data, log_risk=logs) == pytest.approx(
        case["log_marginal_likelihood"], rel=1e-10
    )
    for want in case["laplace_exponent"]:
        found = prior.condition(data, log_risk=logs).laplace_exponent(want["m"], want["t"])
        assert found == pytest.approx(want["value"], rel=1e-9)


def test_two_tied_events_and_a_late_entrant_by_hand():
    """Risks 2 and 0.5 die together at time 1, and a risk of 3 is followed from 0.5 to 2."""
    data = rj.SurvivalData.from_arrays([1.0, 1.0, 2.0], [1, 1, 0], entry=[0, 0, 0.5])
    mass = 4 * np.exp(-0.3 * np.array([0, 0.5, 1, 2]))
    at_risk, mean = np.array([2.5, 5.5, 3.0]), 1.25
    exposure = gammaln(mass[:-1] + at_risk) - gammaln(mass[:-1]) - gammaln(mass[1:] + at_risk) + gammaln(mass[1:])
    rates = mass[2] + 3 + np.array([mean, 0])
    jumps = np.log(0.3 * mass[2] * (digamma(rates + mean) - digamma(rates)))
    expected = jumps.sum() - exposure.sum() + np.log(2 * 0.5 / mean**2)
    prior = rj.CompoundBetaStacy(rj.Exponential(0.3), 4.0, [1.0])
    assert prior.log_marginal_likelihood(data, log_risk=np.log([2, 0.5, 3])) == pytest.approx(expected, rel=1e-12)


def test_a_priors_mean_curve_at_a_risk_is_a_moment_of_a_beta():
    mass, risk = 4 * np.exp(-0.3 * 2.0), np.exp([-1.0, 0.7])
    expected = np.exp(gammaln(mass + risk) - gammaln(mass) - gammaln(4 + risk) + gammaln(4))
    found = rj.CompoundBetaStacy(rj.Exponential(0.3), 4.0, [1.0]).survival(2.0, log_risk=np.log(risk))
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-12)


@pytest.mark.parametrize("risk", [1.0, 2.0])
def test_one_risk_for_all_is_a_multiple_of_the_scores(data, risk):
    logs, scaled = np.full(40, np.log(risk)), PRIOR.replace(scores=risk * np.array(PRIOR.scores))
    assert PRIOR.log_marginal_likelihood(data, log_risk=logs) == pytest.approx(
        float(scaled.log_marginal_likelihood(data)), rel=1e-12
    )
    found = PRIOR.condition(data, log_risk=logs).survival([2.0, 9.0], log_risk=np.log(risk))
    np.testing.assert_allclose(found, scaled.condition(data).survival([2.0, 9.0]), rtol=1e-11)


def test_neither_the_order_of_the_rows_nor_counts_change_anything():
    counted = rj.SurvivalData.from_arrays(TIME, EVENT, GROUP, entry=ENTRY, count=COUNT)
    rows = np.random.default_rng(4).permutation(np.repeat(np.arange(40), COUNT))
    listed = rj.SurvivalData.from_arrays(TIME[rows], EVENT[rows], GROUP[rows], entry=ENTRY[rows])
    first, second = (
        [PRIOR.log_marginal_likelihood(one, log_risk=logs), *PRIOR.condition(one, log_risk=logs).survival(6.0)]
        for one, logs in ((counted, LOGS), (listed, LOGS[rows]))
    )
    np.testing.assert_allclose(first, second, rtol=1e-12)


def test_jit_grad_and_vmap_agree_with_finite_differences():
    data = rj.SurvivalData.from_arrays(TIME, EVENT, GROUP, entry=ENTRY, count=COUNT)

    def total(coefficients):
        return PRIOR.log_marginal_likelihood(data, log_risk=X @ coefficients)

    points = np.array([[0.0, 0.0], [0.8, -0.5]])
    for point, value, slope in zip(points, *jax.jit(jax.vmap(jax.value_and_grad(total)))(points), strict=True):
        assert value == pytest.approx(float(total(point)), rel=1e-12)
        differences = [(total(point + step) - total(point - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
        np.testing.assert_allclose(slope, differences, rtol=1e-7)


@pytest.mark.slow
def test_a_mean_curve_is_differentiable_in_the_risks(data):
    def curve(coefficients):
        return PRIOR.condition(data, log_risk=X @ coefficients).survival(6.0, log_risk=coefficients[0])[0]

    points = np.array([[0.0, 0.0], [0.8, -0.5]])
    for point, slope in zip(points, jax.jit(jax.vmap(jax.grad(curve)))(points), strict=True):
        differences = [(curve(point + step) - curve(point - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
        np.testing.assert_allclose(slope, differences, rtol=1e-7)


def test_draws_have_the_moments_and_the_mean_curves(data):
    posterior = PRIOR.condition(data, log_risk=LOGS)
    assert_draws_match(posterior.sample(KEY, GAIN, 8.0, 40_000), posterior.moments(GAIN, 8.0, order=4))
    curves = np.asarray(posterior.sample_survival(KEY, [2.0, 8.0], 40_000, log_risk=0.7))
    assert np.all(
        abs(curves.mean(axis=0) - posterior.survival([2.0, 8.0], log_risk=0.7)) < 4 * curves.std(axis=0) / 200
    )


def test_averaging_weighs_the_weights_by_the_likelihood_with_risks(data):
    prior, rng = PRIOR.replace(weights=[1 / 3] * 3, splits=[]), np.random.default_rng(0)
    weights = rng.dirichlet(np.ones(3), 1000)
    likelihoods = jax.vmap(lambda one: prior.replace(weights=one).log_marginal_likelihood(data, log_risk=2 * LOGS))
    logs = np.asarray(jax.jit(likelihoods)(weights))
    masses = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    error = np.sqrt(masses**2 @ (weights - masses @ weights) ** 2)
    found = np.asarray(rj.average(prior, data, log_risk=2 * LOGS).prior.weights[0])
    assert np.all(abs(found - masses @ weights) < 4 * error)
    assert np.any(abs(found - rj.average(prior, data).prior.weights[0]) > 8 * error)


def test_the_standardized_rmst_is_the_mean_of_the_subjects_own(data):
    posterior, new = PRIOR.condition(data, log_risk=LOGS), np.array([[-2.0, 0.0], [0.3, 1.0], [2.5, -1.0]])
    draws = np.asarray(posterior.standardized_rmst(KEY, new, 8.0, 20_000))
    curves = np.asarray(posterior.survival((np.arange(800) + 0.5) / 100, log_risk=new))
    expected = 8 * np.einsum("sgtg->g", curves) / (3 * 800)
    assert np.all(abs(draws.mean(axis=0) - expected) < 4 * draws.std(axis=0) / np.sqrt(len(draws)))
    alone = posterior.sample(KEY, rj.rmst(0), 8.0, 1_000, log_risk=0.3)
    np.testing.assert_allclose(posterior.standardized_rmst(KEY, [0.3], 8.0, 1_000)[:, 0], alone, rtol=1e-6)


@pytest.mark.parametrize(
    ("logs", "message"), [(LOGS[:-1], "one value for each row"), (LOGS * np.nan, "finite"), (LOGS * 1e3, "centre")]
)
def test_bad_risks_are_refused(data, logs, message):
    for question in (PRIOR.log_marginal_likelihood, PRIOR.condition, PRIOR.pointwise_log_likelihood):
        with pytest.raises(rj.InputError, match=message):
            question(data, log_risk=logs)


def likelihood_in_many_digits(time, event, logs, entry, rate):
    """Of one group without ties, at precision 1."""
    import mpmath as mp

    with mp.workdps(200):
        risks, total = [mp.exp(one) for one in logs], mp.mpf(0)
        edges = np.unique(np.concatenate([[0.0], time, entry]))
        for start, end in zip(edges, edges[1:], strict=False):
            at_risk = mp.fsum(w for w, t, e in zip(risks, time, entry, strict=True) if e < end <= t)
            before, after = mp.exp(-rate * mp.mpf(start)), mp.exp(-rate * mp.mpf(end))
            total -= mp.loggamma(before + at_risk) - mp.loggamma(before)
            total += mp.loggamma(after + at_risk) - mp.loggamma(after)
            for row in np.flatnonzero(event & (time == end)):
                total += mp.log(rate * after * (mp.digamma(after + at_risk) - mp.digamma(after + at_risk - risks[row])))
        return float(total)


@pytest.mark.parametrize("slope", [-1.5, -0.3, 0.7, 1.2])
@pytest.mark.parametrize("centre", [0.0, 50.0], ids=["ages", "centred ages"])
def test_the_likelihood_keeps_its_digits_at_extreme_risks(slope, centre):
    time, event, _ = simulated(4, (20, 20))
    logs = slope * (np.random.default_rng(0).uniform(20, 66, 40) - centre)
    data, prior = rj.SurvivalData.from_arrays(time, event), rj.CompoundBetaStacy(rj.Exponential(0.2), 1.0, [1.0])
    expected = likelihood_in_many_digits(time, event, logs, np.zeros(40), 0.2)
    assert prior.log_marginal_likelihood(data, log_risk=logs) == pytest.approx(expected, rel=1e-11)
    assert traced_likelihood(prior, data, logs) == pytest.approx(expected, rel=1e-11)


@jax.jit
def traced_likelihood(prior, data, logs):
    return prior.log_marginal_likelihood(data, log_risk=logs)


def test_risks_that_cannot_be_summed_give_no_number():
    """A late entrant's risk must be taken off the earlier risk sets again, which can leave nothing of them."""
    time, event, _ = simulated(4, (20, 20))
    entry, ages = time / 2 * (np.arange(40) % 2), np.linspace(-20, 20, 40)
    data = rj.SurvivalData.from_arrays(time, event, entry=entry)
    prior = rj.CompoundBetaStacy(rj.Exponential(0.2), 1.0, [1.0])
    expected = likelihood_in_many_digits(time, event, 0.3 * ages, entry, 0.2)
    assert traced_likelihood(prior, data, 0.3 * ages) == pytest.approx(expected, rel=1e-9)
    lopsided = 60.0 * (entry == entry.max())
    assert np.isnan(traced_likelihood(prior, data, lopsided)) and np.isnan(traced_likelihood(prior, data, ages - 800))
    for question in (prior.log_marginal_likelihood, prior.condition):
        with pytest.raises(rj.InputError, match="too far apart"):
            question(data, log_risk=lopsided)


def test_the_weights_are_averaged_under_huge_risks():
    """Far above the prior's mass, a common factor on the risks hardly matters to the weights."""
    data = rj.SurvivalData.from_arrays(*simulated(4, (60, 60)))
    large, huge = (rj.average(PRIOR, data, log_risk=np.full(120, log)).prior.weights for log in (20.0, 50.0))
    assert np.all(abs(np.asarray(large) - huge) < 0.25) and np.all(np.asarray(huge) > 1e-4)


def test_the_standardized_rmst_holds_for_risks_that_are_not_centred(data):
    posterior = PRIOR.condition(data, log_risk=LOGS + 80)
    alone = posterior.sample(KEY, rj.rmst(0), 8.0, 1_000, log_risk=80.3)
    np.testing.assert_allclose(posterior.standardized_rmst(KEY, [80.3], 8.0, 1_000)[:, 0], alone, rtol=1e-5)
