import functools

import jax
import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from rmst_jax.density.maxent import fit_orders
from tests.samples import GAIN, KEY, SPREAD, cdf_distance, columns, load, two_periods


def maxent(mean, sd, standardized, support=(-1e3, 1e3)):
    moments = rj.Moments(*map(np.asarray, (mean, sd, standardized, 0.0, support, True)))
    return fit_orders(moments, None, (len(standardized) + 2,))[0]


@functools.cache
def aids_draws():
    """Of the difference, by horizon."""
    horizons = [2.0, 25.0, 40.0, 400.0]
    posterior = two_periods().condition(load("aids"))
    draws = posterior.sample(jax.random.key(1), GAIN, horizons, 100_000, steps=48)
    return dict(zip(horizons, np.asarray(draws).T, strict=True))


def test_normal_moments_give_the_normal_law():
    density, law = maxent(3.0, 2.0, [0.0, 3.0, 0.0, 15.0]), stats.norm(3, 2)
    x, p = np.linspace(-3, 9, 13), np.array([0.01, 0.3, 0.975])
    np.testing.assert_allclose(density.cdf(x), law.cdf(x), atol=2e-5)
    np.testing.assert_allclose(density.pdf(x), law.pdf(x), atol=2e-3)
    np.testing.assert_allclose(density.quantile(p), law.ppf(p), atol=1e-3)
    np.testing.assert_allclose(density.hpd(0.9), [law.interval(0.9)], atol=1e-3)
    assert float(density.prob_abs_greater(2.0)) == pytest.approx(law.sf(2) + law.cdf(-2), abs=2e-5)


def test_a_region_may_be_two_intervals():
    x = np.linspace(-3, 3, 6001)
    masses = np.exp(-3 * (x**2 - 1) ** 2) / np.exp(-3 * (x**2 - 1) ** 2).sum()
    sd = np.sqrt(masses @ x**2)
    density = maxent(0.0, sd, [masses @ (x / sd) ** n for n in range(3, 7)])
    ordered = np.sort(masses)[::-1]
    inside = x[(masses >= ordered[np.searchsorted(np.cumsum(ordered), 0.8)]) & (x > 0)]
    region = np.asarray(density.hpd(0.8))
    np.testing.assert_allclose(region, [[-inside[-1], -inside[0]], [inside[0], inside[-1]]], atol=3e-3)
    assert np.diff(density.cdf(region)).sum() == pytest.approx(0.8, abs=1e-9)


def test_a_region_may_start_at_the_edge_of_the_support():
    density = maxent(1.0, 1.0, [2.0, 9.0, 44.0, 265.0], support=(0.0, 1e3))
    np.testing.assert_allclose(density.hpd(0.9), [[0.0, np.log(10)]], atol=0.05)


def test_shared_weights_make_the_difference_a_point_mass():
    posterior = two_periods(weights=[[1, 0, 0]] * 2).condition(load("aids"))
    density = posterior.density(GAIN, 15.0)
    assert density.converged and density.sd == 0
    assert density.hpd().tolist() == [[0, 0]] and density.cdf([-0.1, 0.0]).tolist() == [0, 1]
    assert density.quantile(0.3) == 0 == density.prob_greater(0.0)


def test_before_any_event_the_density_comes_from_draws():
    posterior = two_periods().condition(load("aids"))
    density = posterior.density(GAIN, 0.3, num_samples=10_000)
    assert density.computed_by == "draws" and "spike" in density.message
    assert density.sd == posterior.moments(GAIN, 0.3).sd
    with pytest.warns(rj.RmstWarning, match="not reliable"):
        assert not posterior.density(GAIN, 0.3, order=6).converged


def test_the_automatic_order_rises_or_turns_to_draws_past_the_data():
    posterior = two_periods().condition(load("aids"))
    near, far, farthest = (posterior.density(GAIN, horizon, num_samples=10_000) for horizon in (25.0, 40.0, 400.0))
    assert near.order == 10 and cdf_distance(near, aids_draws()[25.0]) < 0.01
    # Here the orders 6 and 8 agree with each other, and both are wrong.
    assert cdf_distance(posterior.density(GAIN, 40.0, order=6), aids_draws()[40.0]) > 0.01
    assert far.computed_by == farthest.computed_by == "draws"


def test_a_users_mesh_and_the_papers_rule():
    posterior = two_periods().condition(load("aids"))
    papers = posterior.density(GAIN, 21.4, mesh=np.linspace(-6, 6, 600), rule="paper")
    assert papers.order == 3
    np.testing.assert_allclose(papers.hpd(), posterior.density(GAIN, 21.4).hpd(), atol=0.005)
    with pytest.raises(rj.InputError, match="cannot hold the moments"):
        posterior.density(GAIN, 21.4, mesh=np.linspace(1, 6, 600))
    with pytest.warns(rj.RmstWarning, match="too short or too coarse"):
        posterior.density(GAIN, 21.4, order=3, mesh=np.linspace(-0.8, 6, 600))
    very_wide = posterior.density(GAIN, 21.4, order=6, mesh=np.linspace(-60, 60, 600))
    assert very_wide.converged and float(very_wide.cdf(0.0)) == pytest.approx(float(papers.cdf(0.0)), abs=0.003)


def test_a_curve_is_the_density_at_each_horizon():
    posterior = two_periods().condition(load("aids"))
    curve = posterior.curve(GAIN, [0.2, 10.23, 21.4], level=0.9)
    assert curve.computed_by == ("draws", "moments", "moments")
    assert curve.mean[1:] == pytest.approx([0.08088823912871813, 0.4060903258103822], abs=1e-7)
    np.testing.assert_allclose([[curve.lower[2], curve.upper[2]]], posterior.density(GAIN, 21.4).hpd(0.9))


@pytest.mark.parametrize(
    "name", ["aids", *(pytest.param(name, marks=pytest.mark.slow) for name in ("leukaemia", "pbc", "weibull_3000"))]
)
def test_max_ent_matches_100000_draws_at_the_quartiles(name):
    time, event, _ = columns(name)
    prior = two_periods(baseline=rj.Exponential(event.sum() / time.sum()), splits=[np.median(time)])
    posterior, horizons = prior.condition(load(name)), np.quantile(time, [0.25, 0.5, 0.75, 1.0])
    draws = np.asarray(posterior.sample(KEY, [GAIN, SPREAD], horizons, 100_000, steps=32))
    for position, horizon in enumerate(horizons):
        for column, functional in enumerate([GAIN, SPREAD]):
            density = posterior.density(functional, horizon, key=jax.random.key(1))
            assert density.computed_by == "moments" or name == "leukaemia"
            assert cdf_distance(density, draws[:, position, column]) < 0.01


def test_the_automatic_density_matches_draws_at_early_late_and_far_horizons():
    posterior = two_periods().condition(load("aids"))
    for horizon in (2.0, 40.0, 400.0):
        assert cdf_distance(posterior.density(GAIN, horizon), aids_draws()[horizon]) < 0.01
