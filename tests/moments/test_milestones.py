"""Survival at a time and the window mean, as functionals."""

import jax
import numpy as np
import pytest
from scipy import stats

import rmst_jax as rj
from tests.samples import KEY, assert_draws_match, load, two_periods


def test_survival_under_a_dirichlet_process_is_beta():
    data = rj.SurvivalData.from_arrays([1, 2, 2, 3, 5, 8], np.ones(6))
    posterior = rj.CompoundBetaStacy(rj.Exponential(0.2), 2.0, [1.0]).condition(data)
    alive = 3 + 2 * np.exp(-0.4)  # the events at the time itself count
    mean, variance, skewness, excess = stats.beta(alive, 8 - alive).stats("mvsk")
    for functional, horizon in [(rj.survival_at(0, 2.0), 7.0), (rj.survival_at(0), 2.0)]:
        got = posterior.moments(functional, horizon, 4)
        assert [got.mean, got.sd**2, *got.standardized] == pytest.approx(
            [mean, variance, skewness, excess + 3], rel=1e-6
        )
        assert got.support.tolist() == [0, 1]


def test_a_window_mean_is_theorem_ones_integral():
    posterior = two_periods().condition(load("leukaemia"))
    got = posterior.moments(rj.window_mean(0, 7.0) - rj.window_mean(1, 7.0), 20.0, 2)
    whole, early = (posterior.moments(rj.rmst(0) - rj.rmst(1), horizon, 2).mean for horizon in (20.0, 7.0))
    assert float(got.mean) == pytest.approx(float(whole - early), rel=1e-7)
    own = posterior.moments(rj.window_mean(0, 7.0), 20.0, 2)
    square = posterior.mixed_moment([2], groups=[0], start=7.0, horizon=20.0).value
    assert float(own.sd**2 + own.mean**2) == pytest.approx(float(square), rel=1e-7)


def test_they_combine_and_are_drawn_like_any_other():
    posterior = two_periods().condition(load("leukaemia"))
    functional = rj.window_mean(0, 7.0) - 12 * rj.survival_at(1, 8.0)
    draws = posterior.sample(KEY, functional, 20.0, 30_000)
    assert_draws_match(draws, posterior.moments(functional, 20.0, 4))
    traced = jax.jit(lambda horizon: posterior.sample(KEY, functional, horizon, 300, steps=16))
    np.testing.assert_allclose(traced(20.0), posterior.sample(KEY, functional, 20.0, 300, steps=16), atol=1e-4)
    assert np.isnan(traced(7.5)).all()


def test_a_time_past_the_horizon_or_traced_is_refused():
    with pytest.raises(rj.InputError, match="time 9 is past the horizon"):
        two_periods().moments(rj.survival_at(0, 9.0), 5.0)
    with pytest.raises(rj.InputError, match="cannot be traced"):
        jax.jit(lambda start: rj.window_mean(0, start))(1.0)
