"""Draws and moments share no recursion, so each checks the other."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import gammaln

import rmst_jax as rj
from tests.samples import GAIN, KEY, assert_draws_match, load, simulated, two_periods

REAL_SCORES = {"scores": [[1, 1], [0.5, 2.5], [0, 0.3]]}


@pytest.mark.parametrize(
    ("name", "ties", "changes", "horizons"),
    [
        ("leukaemia", "spread", {}, [10.0, 35.0, 90.0]),
        ("leukaemia", "exact", {}, [35.0]),
        ("leukaemia", "spread", REAL_SCORES, [35.0]),
        pytest.param("leukaemia", "exact", REAL_SCORES, [35.0], marks=pytest.mark.slow),
        (None, None, {}, [5.0, 40.0]),
        pytest.param(None, None, {"precision": 150.0}, [40.0], marks=pytest.mark.slow),
    ],
)
def test_draws_agree_with_moments(name, ties, changes, horizons):
    process = two_periods(**changes) if name is None else two_periods(**changes).condition(load(name, ties))
    for horizon in horizons:
        draws = process.sample(KEY, [GAIN, rj.rmst(0)], horizon, 30_000)
        for column, moments in zip(draws.T, process._moments([GAIN, rj.rmst(0)], horizon, 4), strict=True):
            assert_draws_match(column, moments)


def test_curves_of_a_dirichlet_process_are_beta():
    prior, times = rj.CompoundBetaStacy(rj.Exponential(0.2), 3.0, [1.0]), np.array([0.7, 3.0, 12.0])
    curves = np.asarray(prior.sample_survival(KEY, times, 20_000))[..., 0]
    assert np.all(np.diff(curves, axis=1) <= 0)
    for column, mean in zip(curves.T, np.exp(-0.2 * times), strict=True):
        assert stats.kstest(column, stats.beta(3 * mean, 3 * (1 - mean)).cdf).pvalue > 1e-3
    # The median has passed exactly when the curve is at most one half.
    medians = np.asarray(prior.sample(KEY, rj.median_survival(0), times, 20_000))
    np.testing.assert_array_equal(medians <= times, curves <= 0.5)


def test_bands_hold_fresh_curves():
    posterior, times = two_periods().condition(load("leukaemia")), np.linspace(3, 22, 12)
    fresh = np.asarray(posterior.sample_survival(jax.random.key(1), times, 4_000))
    np.testing.assert_allclose(fresh.mean(axis=0), posterior.survival(times), atol=4 * 0.12 / np.sqrt(4_000))
    lower, upper = posterior.survival_band(KEY, times, 0.9)
    np.testing.assert_allclose(((lower <= fresh) & (fresh <= upper)).mean(axis=0), 0.9, atol=0.027)
    lower, upper = posterior.survival_band(KEY, times, 0.9, simultaneous=True)
    np.testing.assert_allclose(((lower <= fresh) & (fresh <= upper)).all(axis=1).mean(axis=0), 0.9, atol=0.027)


def test_joint_events_and_ratios_come_from_the_same_curves():
    posterior, variance = two_periods().condition(load("leukaemia")), rj.restricted_variance(0)
    lost = rj.restricted_time_lost(0) / rj.restricted_time_lost(1)
    a, b, spread, ratio = np.asarray(posterior.sample(KEY, [rj.rmst(0), rj.rmst(1), variance, lost], 20.0)).T
    np.testing.assert_allclose(ratio, (20 - a) / (20 - b), rtol=1e-9)
    value, error = posterior.probability(KEY, (GAIN > 4) & ~(variance >= 40), 20.0)
    assert 0.1 < value < 0.9 and float(value) == pytest.approx(np.mean((a - b > 4) & (spread < 40)))
    assert float(error) == pytest.approx(np.sqrt(value * (1 - value) / 10_000))


def test_eight_groups():
    data = rj.SurvivalData.from_arrays(*simulated(3, [7] * 8, np.arange(3.0, 11.0)))
    posterior = rj.CompoundBetaStacy(rj.Exponential(0.2), groups=data.groups).condition(data)
    contrast = rj.rmst("g") - rj.rmst("c")
    assert_draws_match(posterior.sample(KEY, contrast, 6.0, 10_000), posterior.moments(contrast, 6.0, 2))


def test_continuous_scores():
    scores, weights = rj.quadrature_scores([stats.lognorm(0.4), dist.LogNormal(0.0, 0.2)], nodes=6)
    # At precision 1 the directing exponent is known, so its mean over the scores is an ordinary integral.
    expected = stats.lognorm(0.4).expect(lambda z: gammaln(1 + z) - gammaln(np.exp(-0.5) + z) + gammaln(np.exp(-0.5)))
    prior = rj.CompoundBetaStacy(rj.Exponential(0.1), 1.0, weights, scores=scores)
    assert float(prior.laplace_exponent([1, 0], 5.0)) == pytest.approx(expected, rel=1e-6)
    scores, weights = rj.monte_carlo_scores(KEY, dist.LogNormal(np.zeros(2), 0.4), nodes=1000)
    prior = rj.CompoundBetaStacy(rj.Exponential(0.1), 1.0, weights, scores=scores)
    assert float(prior.laplace_exponent([1, 0], 5.0)) == pytest.approx(expected, rel=0.03)


def test_data_drawn_from_a_prior_follow_the_polya_urn():
    prior = rj.CompoundBetaStacy(rj.Exponential(0.5), 5.0, [1.0])
    samples = np.asarray(jax.vmap(lambda key: prior.sample_data(key, 30)[0])(jax.random.split(KEY, 200)))
    new_value = 5 / (5 + np.arange(30))
    distinct = np.mean([len(np.unique(sample)) for sample in samples])
    assert abs(distinct - new_value.sum()) < 4 * np.sqrt((new_value * (1 - new_value)).sum() / 200)
    assert stats.kstest(samples[:, 0], stats.expon(scale=2).cdf).pvalue > 1e-3


def test_unshared_jumps_never_tie_across_groups():
    time, event, group = map(
        np.asarray, two_periods(weights=[[0, 0.5, 0.5]] * 2).sample_data(KEY, [40, 60], censoring=15.0)
    )
    assert np.bincount(group).tolist() == [40, 60] and np.all(time[~event] == 15.0) and event.any()
    assert not set(time[event & (group == 0)]) & set(time[event & (group == 1)])


@pytest.mark.parametrize("precision", [1.0, 10.0, 1e3, 1e6])
@pytest.mark.parametrize("horizon", [5.0, 100.0])
def test_the_bias_of_a_drawn_rmst_is_below_a_hundredth_of_an_sd(precision, horizon):
    # Without data the grid does all the work. The draws alone leave a standard error of 0.014 sd, so the curve at
    # some times, whose exact mean is known, serves as a control variate.
    prior, times = two_periods(precision=precision), horizon * np.linspace(0, 1, 33)[1:] ** 2
    functionals = [rj.rmst(0), *(rj.survival_at(0, time) for time in times)]
    draws, exact = np.asarray(prior.sample(KEY, functionals, horizon, 5_000)), prior.moments(rj.rmst(0), horizon, 2)
    controls = np.c_[np.ones(len(draws)), draws[:, 1:] - np.asarray(prior.survival(times))[:, 0]]
    coefficients, *_ = np.linalg.lstsq(controls, draws[:, 0], rcond=1e-12)
    error = (draws[:, 0] - controls @ coefficients).std() / np.sqrt(len(draws))
    assert 3 * error < 0.005 * exact.sd and abs(coefficients[0] - exact.mean) < 0.01 * exact.sd
    assert abs(draws[:, 0].mean() - exact.mean) < 4 * exact.sd / np.sqrt(len(draws))
