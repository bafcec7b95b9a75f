"""Stacks of densities, awkward shapes, and what is compiled."""

import jax
import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from rmst_jax.density.distribution import density_from_draws, describe
from rmst_jax.density.maxent import settled_density

METHODS = ("pdf", "cdf", "quantile", "prob_greater", "prob_abs_greater", "hpd")


def settled_summary(moments, level, thresholds):
    density = settled_density(moments)
    return density, describe(density, level, thresholds)


def moments_of(law, order):
    standardized = [law.expect(lambda x, n=n: ((x - law.mean()) / law.std()) ** n) for n in range(3, order + 1)]
    return rj.Moments(*map(np.asarray, (law.mean(), law.std(), standardized, 0.0, law.support(), True)))


def binned(law, edges):
    return rj.Density(edges, np.diff(law.cdf(edges)), law.mean(), law.std(), np.True_, 6)


def drawn(seed, count=400):
    return density_from_draws(np.random.default_rng(seed).gamma(3.0, size=count), "drawn")


@pytest.fixture
def compilations():
    events = []

    def note(event, duration, **details):
        events.extend([event] if event.endswith("backend_compile_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(note)
    yield events
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize("order", [6, 8, 10])
def test_the_summary_of_a_beta_law(order):
    law = stats.beta(20, 30)
    density, (intervals, count, median, above) = settled_summary(moments_of(law, order), 0.9, np.array([0.0, 0.45]))
    assert density.converged and density.order == order and count == 1
    np.testing.assert_allclose([median, *above], [law.median(), 1, law.sf(0.45)], atol=1e-4)
    assert np.diff(law.cdf(intervals[0])) == pytest.approx(0.9, abs=1e-4)
    assert law.pdf(intervals[0, 0]) == pytest.approx(law.pdf(intervals[0, 1]), rel=2e-3)


def test_the_summary_is_the_same_when_traced_and_calls_no_lapack():
    arguments = (moments_of(stats.beta(20, 30), 6), 0.9, np.array([0.45]))
    lowered = jax.jit(settled_summary).lower(*arguments)
    assert "lapack" not in lowered.as_text()
    for ours, traced in zip(
        *map(jax.tree.leaves, (settled_summary(*arguments), lowered.compile()(*arguments))), strict=True
    ):
        np.testing.assert_allclose(ours, traced, rtol=1e-8)


def test_other_orders_and_numbers_of_draws_compile_nothing(compilations):
    moments = moments_of(stats.beta(20, 30), 10)
    settled_summary(moments.up_to(6), 0.9, np.zeros(2))
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations
    compilations.clear()
    settled_summary(moments, 0.8, np.zeros(3))
    settled_density(moments.up_to(8))
    for method in METHODS:
        getattr(drawn(0, 123), method)(0.5)
    assert not compilations


@pytest.mark.parametrize("make", [drawn, lambda shift: binned(stats.norm(shift), np.linspace(-8, 8, 200) + shift)])
def test_a_stack_refuses_by_name_and_works_under_vmap(make):
    densities = [make(0), make(1)]
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *densities)
    mapped = jax.jit(jax.vmap(lambda density: [getattr(density, method)(0.7) for method in METHODS]))(stack)
    for method, values in zip(METHODS, mapped, strict=True):
        with pytest.raises(rj.InputError, match=rf"Density\.{method} .* under jax\.vmap"):
            getattr(stack, method)(0.7)
        for density, value in zip(densities, np.asarray(values), strict=True):
            np.testing.assert_allclose(value, np.broadcast_to(getattr(density, method)(0.7), value.shape), rtol=1e-9)
    with pytest.raises(rj.InputError, match=r"Density\.message"):
        _ = stack.message


@pytest.mark.parametrize("level", [1e-4, 0.5, 0.999999])
def test_regions_on_an_uneven_mesh(level):
    law = stats.norm()
    density = binned(law, np.append(np.arange(-8, -0.5, 0.05), np.arange(-0.5, 8, 0.013)))
    np.testing.assert_allclose(density.hpd(level), [law.interval(level)], rtol=2e-4, atol=1e-6)
    x = np.linspace(-3, 3, 1001)
    np.testing.assert_allclose(density.pdf(x), law.pdf(x), atol=1e-6)
    np.testing.assert_allclose(density.quantile(density.cdf(x)), x, atol=1e-12)


@pytest.mark.parametrize("bins", [1, 3, 512])
def test_a_flat_density_has_a_region_of_the_right_size(bins):
    density = binned(stats.uniform(), np.linspace(0, 1, bins + 1))
    np.testing.assert_allclose(density.pdf([0, 0.3, 1, 1.1]), [1, 1, 1, 0], rtol=1e-12)
    assert np.diff(density.hpd(0.8)).sum() == pytest.approx(0.8, abs=1e-5)


def test_a_density_with_a_gap_is_nowhere_negative():
    masses = np.repeat([0.07, 0.0, 0.03], 10)
    density, x = rj.Density(np.arange(31.0), masses, 11.0, 9.6, np.True_, 6), np.linspace(-1, 31, 3201)
    assert np.diff(density.cdf(x)).min() > -1e-15 and not np.any(density.pdf(x[(x > 10) & (x < 20)]))
    np.testing.assert_allclose(density.cdf(np.arange(1.0, 31)), masses.cumsum(), rtol=1e-14)
