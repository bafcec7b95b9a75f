"""Closed forms: the Dirichlet process, and the special functions."""

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln

import rmst_jax as rj
from benchmarks import baselines
from rmst_jax.numerics import special
from tests.samples import GAIN, columns, load, simulated, two_periods

BASELINES = [
    (rj.Exponential(0.3), stats.expon(scale=1 / 0.3)),
    (rj.Weibull(0.6, 4.0), stats.weibull_min(0.6, scale=4.0)),
    (rj.LogNormal(-0.5, 1.2), stats.lognorm(1.2, scale=np.exp(-0.5))),
    (rj.LogLogistic(2.5, 3.0), stats.fisk(2.5, scale=3.0)),
]
magnitudes = st.floats(-12, 7).map(lambda power: 10.0**power)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(magnitudes, magnitudes, st.floats(-3, 6).map(lambda power: 10.0**power))
def test_special_functions_keep_their_digits(c, gap, u):
    with mpmath.workdps(60):
        x, d, v = map(mpmath.mpf, (c, gap, u))
        rising = [mpmath.loggamma(y + v) - mpmath.loggamma(y) for y in (x, x + d)]
        digammas, gaps = float(mpmath.digamma(x + v) - mpmath.digamma(x)), float(rising[1] - rising[0])
    assert float(special.log_rising(c, u)) == pytest.approx(float(rising[0]), rel=1e-13, abs=1e-13)
    assert float(special.log_rising_gap(c, gap, u)) == pytest.approx(gaps, rel=1e-12, abs=1e-17)
    assert float(special.log_gamma(np.array(c))) == pytest.approx(gammaln(c), rel=1e-13, abs=1e-13)
    assert float(special.digamma_gap(c, u)) == pytest.approx(digammas, rel=1e-12, abs=0)


@pytest.mark.parametrize(("baseline", "law"), BASELINES)
def test_one_uncensored_group_is_a_dirichlet_process(baseline, law):
    time, precision = np.random.default_rng(1).exponential(3, 40), 2.5
    prior, data = rj.CompoundBetaStacy(baseline, precision, [1.0]), rj.SurvivalData.from_arrays(time, np.ones(40))
    urn = np.sum(np.log(precision) + law.logpdf(time) - np.log(precision + np.arange(40)))
    assert float(prior.log_marginal_likelihood(data)) == pytest.approx(urn, rel=1e-12)
    at = np.array([0.0, 0.5, time[0], 9.0, 60.0])
    expected = (precision * law.sf(at) + (time > at[:, None]).sum(axis=1)) / (precision + 40)
    np.testing.assert_allclose(prior.condition(data).survival(at)[:, 0], expected, rtol=1e-10)


def test_prior_exponent_at_real_arguments():
    prior, m = two_periods(weights=[0.5, 0.2, 0.3], splits=[], precision=3.0), np.array([0.7, 2.2])
    u, mass = np.array(prior.scores) @ m, 3 * np.exp(-0.5)
    expected = np.array([0.5, 0.2, 0.3]) @ (gammaln(3 + u) - gammaln(3) - gammaln(mass + u) + gammaln(mass))
    assert float(prior.laplace_exponent(m, 5.0)) == pytest.approx(expected, rel=1e-12)
    # Here the baseline's survival underflows.
    assert float(prior.laplace_exponent([1, 0], 2e4)) == pytest.approx(0.7 * 2e3, rel=1e-12)


def test_real_scores_give_the_same_likelihood_under_both_tie_rules_without_ties():
    rng = np.random.default_rng(2)
    arrays = rng.exponential(5, 30), rng.random(30) < 0.8, rng.integers(0, 2, 30)
    prior = rj.CompoundBetaStacy(rj.Exponential(0.2), 2.0, [0.3, 0.3, 0.4], scores=[[1, 0.2], [0.5, 2.5], [0, 1.5]])
    digamma, quadrature = (rj.SurvivalData.from_arrays(*arrays, ties=ties) for ties in ("spread", "exact"))
    assert float(prior.log_marginal_likelihood(quadrature)) == pytest.approx(
        float(prior.log_marginal_likelihood(digamma)), 1e-10
    )


def test_events_at_time_zero():
    data = rj.SurvivalData.from_arrays([0, 1, 2, 3], [1, 1, 1, 1])
    prior = rj.CompoundBetaStacy(rj.Weibull(2.0, 3.0), 1.0, [1.0])
    assert float(prior.condition(data).survival(0.0)[0]) == pytest.approx(4 / 5)
    with pytest.warns(rj.RmstWarning, match="left out"):
        value = prior.log_marginal_likelihood(data)
    assert float(value) == pytest.approx(stats.weibull_min(2, scale=3).logpdf([1, 2, 3]).sum() - np.log(24))
    with pytest.raises(rj.InputError, match="cannot be fitted"):
        rj.fit(prior, data, free=["baseline"])


def test_impossible_data():
    prior, data = two_periods(weights=[[0, 0.5, 0.5]] * 2), load("aids", "exact")
    assert prior.log_marginal_likelihood(data) == -np.inf
    with pytest.raises(rj.InputError, match="impossible: at time .* 'ddC' and 'ddI'"):
        prior.condition(data)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"weights": [[0.5, 0.3, 0.3]] * 2}, "sum to 1"),
        ({"weights": [[1.5, -0.25, -0.25]] * 2}, "negative"),
        ({"weights": [0.5, 0.25, 0.25]}, "one row per period"),
        ({"splits": [8.0, 3.0], "weights": None}, "increasing order"),
        ({"precision": 0.0}, "precision must be finite and greater than 0"),
        ({"scores": [[1, -1], [1, 0], [0, 1]]}, "not negative"),
        ({"scores": [[1, 0], [1, 0], [2, 0]]}, "No score reaches"),
        ({"baseline": 0.1}, "baseline must be"),
    ],
)
def test_bad_priors_are_refused(changes, cause):
    with pytest.raises(rj.InputError, match=cause):
        two_periods(**changes)


@pytest.mark.parametrize("horizon", [0.0, -1.0, np.nan])
def test_bad_horizons_are_refused(horizon):
    with pytest.raises(rj.InputError, match="horizon must be greater than 0"):
        two_periods().moments(GAIN, horizon)


def test_invalid_traced_values_give_nan():
    data = load("aids")
    assert np.isnan(jax.jit(lambda x: two_periods(precision=x).log_marginal_likelihood(data))(-1.0))
    assert np.isnan(jax.jit(lambda x: two_periods(weights=x).log_marginal_likelihood(data))(np.ones((2, 3))))
    assert np.isnan(jax.jit(lambda x: two_periods(baseline=rj.Weibull(x, 3.0)).survival(2.0))(-1.5)).all()


def test_groups_are_named_without_ambiguity():
    time, event, group = columns("aids")
    posterior = two_periods().condition(rj.SurvivalData.from_arrays(time, event, np.where(group == "ddC", 1, 2)))
    for functional, cause in [(rj.rmst(1), "could mean"), (rj.rmst(2), 'write "2"'), (rj.rmst("x"), "no group 'x'")]:
        with pytest.raises(rj.InputError, match=cause):
            posterior.moments(functional, 10.0)


def test_a_long_tables_likelihood_and_gradient_are_numpys():
    arrays, prior = simulated(0, (16_000, 16_000)), two_periods()
    both = jax.jit(jax.value_and_grad(rj.CompoundBetaStacy.log_marginal_likelihood))
    value, gradient = both(prior, rj.SurvivalData.from_arrays(*arrays))
    expected = baselines.numpy_likelihood(baselines.risk_table(*arrays), 0.1, np.asarray(prior.weights), 8.0)
    assert value == pytest.approx(expected[0], rel=1e-10)
    np.testing.assert_allclose(gradient.weights, expected[1], rtol=1e-6)
