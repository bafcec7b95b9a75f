"""Weighted areas, and functions of the curves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rmst_jax as rj
from tests.samples import KEY, assert_draws_match, load, two_periods

pytestmark = pytest.mark.filterwarnings("ignore::rmst_jax.RmstWarning")
ONE_GROUP = rj.CompoundBetaStacy(rj.Exponential(0.2), 3.0, [1.0])


def discount(time):
    return jnp.exp(-0.1 * time)


def utility(time):
    return jnp.where(time < 5.3, 0.4, 1.0)


def test_a_priors_discounted_mean_and_its_derivative_in_the_rate_are_the_baselines():
    def mean(rate):
        return ONE_GROUP.moments(rj.weighted_rmst(0, lambda time: jnp.exp(-rate * time)), 10.0, order=2).mean

    def exact(rate):
        return -jnp.expm1(-(0.2 + rate) * 10) / (0.2 + rate)

    np.testing.assert_allclose(mean(0.1), exact(0.1), rtol=1e-9)
    np.testing.assert_allclose(jax.jit(jax.value_and_grad(mean))(0.1), jax.value_and_grad(exact)(0.1), rtol=1e-8)


@pytest.mark.parametrize(
    ("weight", "same", "tolerance"),
    [
        (lambda _: 2.0, 2 * rj.rmst(0), 1e-12),
        (lambda time: 2 * time, rj.restricted_moment(0, 2), 1e-12),
        (utility, 0.4 * rj.rmst(0) + 0.6 * rj.window_mean(0, 5.3), 2e-4),
    ],
    ids=["constant", "linear", "a step between observed times"],
)
def test_weights_that_other_functionals_stand_for(weight, same, tolerance):
    posterior = two_periods().condition(load("leukaemia"))
    found, expected = (posterior.moments(one - rj.rmst(1), 20.0, 4) for one in (rj.weighted_rmst(0, weight), same))
    np.testing.assert_allclose([found.mean, found.sd], [expected.mean, expected.sd], rtol=tolerance)
    np.testing.assert_allclose(found.standardized, expected.standardized, atol=10 * tolerance)


def test_draws_at_several_horizons_agree_with_the_moments_and_stay_within_the_support():
    posterior = rj.average(rj.CompoundBetaStacy(rj.Exponential(0.1)), load("leukaemia"))
    gain = rj.weighted_rmst(0, discount) - rj.weighted_rmst(1, utility)
    draws = posterior.sample(KEY, gain, [23.0, 7.1], 40_000)
    assert_draws_match(draws[:, 0], moments := posterior.moments(gain, 23.0, 4))
    np.testing.assert_allclose(moments.support, [0.6 * 5.3 - 23, 10 * (1 - np.exp(-2.3))], rtol=1e-3)
    fixed = two_periods().condition(load("leukaemia"))
    assert_draws_match(fixed.sample(KEY, gain, [23.0, 7.1], 40_000)[:, 1], fixed.moments(gain, 7.1, 4))


def test_a_function_of_the_curves_reads_the_same_draws_as_the_named_functionals():
    posterior = two_periods().condition(load("leukaemia"))
    own = rj.from_curves(lambda curves: curves[0, 1] / curves[1, 0], times=[12.0, 6.0])
    named = rj.survival_at(1, 12.0) / rj.survival_at(0, 6.0)
    draws = posterior.sample(KEY, [own + rj.rmst(0), named + rj.rmst(0)], [15.0, 20.0], 500)
    np.testing.assert_allclose(draws[..., 0], draws[..., 1], rtol=1e-12)
    traced = jax.jit(lambda horizon: posterior.sample(KEY, [own, named], horizon, 100))
    np.testing.assert_allclose(*traced(15.0).T, rtol=1e-12)
    assert np.isnan(traced(10.0)).all()
    assert posterior.density(own, 12.0, num_samples=2_000).computed_by == "draws"


def test_labels_that_are_numbers_do_not_make_the_curves_ambiguous():
    data = rj.SurvivalData.from_arrays([1.0, 2.0, 3.0, 4.0], [1, 1, 1, 0], [0, 0, 1, 1], groups=[1, 0])
    gap = rj.from_curves(lambda curves: curves[0, 0] - curves[0, 1], 2.5)
    assert rj.CompoundBetaStacy(rj.Exponential(0.1)).condition(data).sample(KEY, gap, 3.0, 500).mean() > 0.3


@pytest.mark.parametrize(
    ("ask", "match"),
    [
        (lambda: rj.weighted_rmst(0, 0.03), "function of time"),
        (lambda: ONE_GROUP.moments(rj.weighted_rmst(0, discount), np.inf), "finite horizon"),
        (lambda: ONE_GROUP.moments(rj.weighted_rmst(0, lambda time: jnp.log(time - 1)), 3.0), "not finite at time"),
        (lambda: ONE_GROUP.moments(rj.weighted_rmst(0, lambda _: jnp.ones(2)), 3.0), "one number for each time"),
        (lambda: rj.from_curves(jnp.sum, []), "one or more times"),
        (lambda: ONE_GROUP.moments(rj.from_curves(jnp.sum, [1.0]), 3.0), "no moment recursion"),
        (lambda: ONE_GROUP.sample(KEY, rj.from_curves(jnp.sum, [4.0]), 3.0), "past the horizon"),
        (lambda: ONE_GROUP.sample(KEY, rj.from_curves(lambda curves: curves[0], [1.0]), 3.0), "one number"),
        (lambda: ONE_GROUP.sample(KEY, rj.from_curves(lambda s: float(s[0, 0]), [1.0]), 3.0), "jax.numpy"),
    ],
)
def test_misuse_is_named(ask, match):
    with pytest.raises(rj.InputError, match=match):
        ask()
