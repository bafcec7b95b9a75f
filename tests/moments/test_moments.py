"""The central recursion and Theorem 1 against closed forms, and against each other where raw moments are safe."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import rmst_jax as rj
from tests.samples import GAIN, KEY, columns, load, two_periods


def gamma_subordinator(m, t):
    return 2 * t * jnp.log1p(m.sum() / 3)


def test_a_homogeneous_subordinator():
    expected = math.factorial(4) / np.prod(2 * np.log1p(np.arange(1, 5) / 3))
    for orders in ([4], [3, 1]):  # the second repeats the coordinate
        result = rj.mixed_moment(gamma_subordinator, orders)
        assert result.converged and float(result.value) == pytest.approx(expected, rel=1e-9)


def test_any_interval_and_power():
    result = rj.mixed_moment(lambda m, t: t * (m[0] + 2 * m[1]), [2, 1], [2, 1], start=1.0, horizon=3.0)
    first, second = 2 * (2 * np.exp(-1) - 4 * np.exp(-3)), (np.exp(-2) - np.exp(-6)) / 2
    assert float(result.value) == pytest.approx(first**2 * second, rel=1e-10)


def test_a_users_exponent_without_moments_does_not_converge():
    with pytest.warns(rj.RmstWarning, match="did not converge"):
        assert not rj.mixed_moment(lambda m, t: m[0] * jnp.log1p(t), [1]).converged


@pytest.mark.parametrize(
    ("shape", "scale", "precision", "horizon"),
    [(0.3, 4, 1, 9), (1.5, 4, 0.001, 9), (8, 4, 30, 9), (1, 1, 1e4, 2000), (2, 100, 1, 0.5)],
)
def test_the_dirichlet_mean_and_variance_on_hard_baselines(shape, scale, precision, horizon):
    law = stats.weibull_min(shape, scale=scale)
    end = min(horizon, law.isf(1e-25))
    lost, lost_square = (
        integrate.quad(lambda u, k=k: k * (end - u) ** (k - 1) * law.cdf(u), 0, end, epsabs=0, epsrel=1e-12, limit=200)[
            0
        ]
        for k in (1, 2)
    )
    sd = np.sqrt((lost_square - lost**2) / (precision + 1))
    got = rj.CompoundBetaStacy(rj.Weibull(shape, scale), precision, [1.0]).moments(rj.rmst(0), horizon, order=2)
    assert float(got.mean) == pytest.approx(end - lost, abs=1e-6 * sd)
    assert float(got.sd) == pytest.approx(sd, rel=1e-6)


def test_one_group_of_pbc_matches_the_beta_stacy_value():
    time, event, group = columns("pbc")
    data = rj.SurvivalData.from_arrays(time[group == "placebo"] / 365.25, event[group == "placebo"])
    got = rj.CompoundBetaStacy(rj.Exponential(np.log(2) / 10), 1.0, [1.0]).condition(data).moments(rj.rmst(0), 10.0, 2)
    assert (float(got.mean), float(got.sd)) == pytest.approx((7.2832085, 0.2931670), abs=1e-7)


def test_thousands_of_exact_ties_do_not_cancel():
    # With a negligible prior, the RMST at 2 is 1 + Beta(survivors, deaths).
    data = rj.SurvivalData.from_arrays([1.0] * 4000 + [3.0] * 6000, [1] * 4000 + [0] * 6000, ties="exact")
    got = rj.CompoundBetaStacy(rj.Exponential(1e-9), 1e-6, [1.0]).condition(data).moments(rj.rmst(0), 2.0, 8)
    law = stats.beta(6000, 4000)
    grid = np.linspace(-12, 12, 2001)
    masses = law.pdf(law.mean() + law.std() * grid) / law.pdf(law.mean() + law.std() * grid).sum()
    assert float(got.sd) == pytest.approx(law.std(), rel=1e-8)
    assert np.asarray(got.standardized) == pytest.approx([masses @ grid**n for n in range(3, 9)], rel=1e-6)


def test_polynomials_match_theorem_one():
    posterior = two_periods().condition(load("leukaemia"))
    functional = 2 * rj.rmst("control") ** 2 - rj.restricted_moment("6-MP", 2) * rj.rmst(1) / 10 + 3

    def raw(*orders):
        return float(posterior.mixed_moment(orders, [1, 2], groups=["control", 0], horizon=30.0).value)

    assert float(posterior.moments(functional, 30.0, 2).mean) == pytest.approx(2 * raw(2, 0) - raw(1, 1) / 10 + 3, 1e-8)


def test_central_moments_of_survival_times():
    # At this precision the curve is the baseline's.
    prior = rj.CompoundBetaStacy(rj.Exponential(1.0), 1e9, [1.0])
    assert float(prior.moments(rj.restricted_central_moment(0, 4), 60.0, 2).mean) == pytest.approx(9.0, rel=1e-6)
    shape = [
        rj.restricted_central_moment(0, 3),
        rj.restricted_skewness(0),
        rj.restricted_kurtosis(0),
        rj.median_survival(0),
    ]
    assert np.asarray(prior.sample(KEY, shape, 60.0, 20)).mean(axis=0) == pytest.approx([2, 2, 9, np.log(2)], rel=1e-3)


def test_an_infinite_horizon():
    law, prior = stats.fisk(2.5, scale=3.0), rj.CompoundBetaStacy(rj.LogLogistic(2.5, 3.0), 4.0, [1.0])
    got = prior.moments(rj.rmst(0), np.inf, order=2)
    assert (float(got.mean), float(got.sd)) == pytest.approx((law.mean(), law.std() / np.sqrt(5)), rel=1e-6)
    assert float(prior.mixed_moment([2]).value) == pytest.approx(law.mean() ** 2 + law.var() / 5, rel=1e-7)
    for question in (lambda: prior.moments(rj.rmst(0), np.inf, 3), lambda: prior.mixed_moment([1], [3])):
        with pytest.raises(rj.InputError, match="do not exist"):
            question()
    with pytest.raises(rj.InputError, match="never falls to 0"):
        two_periods(weights=[[0.5, 0.25, 0.25], [0, 1, 0]]).moments(GAIN, np.inf)


def test_what_has_no_moments_is_refused():
    for functional, order, cause in [
        (rj.rmst(0) / rj.rmst(1), 2, "not a polynomial"),
        (rj.restricted_central_moment(0, 4) - rj.restricted_central_moment(1, 4), 8, "lower order"),
        (GAIN, 40, "order must be a whole number from 1 to 16"),
    ]:
        with pytest.raises(rj.InputError, match=cause):
            two_periods().moments(functional, 5.0, order)
    with pytest.raises(rj.InputError, match="no truth value"):
        assert 0 < GAIN < 1
