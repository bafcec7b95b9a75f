"""A density's derivatives, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats
from scipy.stats import truncnorm

import rmst_jax as rj
from rmst_jax.density.maxent import fit_orders


def maxent(point):
    """The point holds x, a probability, the mean, the sd, the support and the standardized moments."""
    moments = rj.Moments(point[2], point[3], point[6:], 0.0, point[4:6], np.True_)
    return fit_orders(moments, None, (4,))[0]


def answers(point):
    density, (x, p) = maxent(point), point[:2]
    at_x = [density.pdf(x), density.cdf(x), density.prob_greater(x), density.prob_abs_greater(x)]
    return jnp.array([*at_x, density.quantile(p), *density.hpd(p)[0]])


@jax.jit
def with_jacobian(point):
    value, pull_back = jax.vjp(answers, point)
    return value, jax.lax.map(lambda row: pull_back(row)[0], np.eye(len(value)))


def normal_answers(point):
    x, p, mean, sd = point
    below, half = stats.norm.cdf(x, mean, sd), sd * stats.norm.ppf((1 + p) / 2)
    at_x = [stats.norm.pdf(x, mean, sd), below, 1 - below, 1 - below + stats.norm.cdf(-x, mean, sd)]
    return jnp.array([*at_x, stats.norm.ppf(p, mean, sd), mean - half, mean + half])


@pytest.mark.parametrize(("x", "p"), [(0.3, 0.95), (0.5, 0.5), (1.234, 0.2), (3.1, 0.99)])
def test_normal_moments_give_the_normal_laws_derivatives(x, p):
    point = np.array([x, p, 0.5, 0.8, -np.inf, np.inf, 0.0, 3.0])
    value, jacobian = map(np.asarray, with_jacobian(point))
    # Bins of 14 / 512 sd narrow the law by a 24th of their squared width, 3e-5 of its sd.
    np.testing.assert_allclose(value, jax.jit(normal_answers)(point[:4]), rtol=0, atol=1e-4)
    np.testing.assert_allclose(jacobian[:, :4], jax.jit(jax.jacfwd(normal_answers))(point[:4]), rtol=1e-3, atol=1e-4)
    # The first terms of Edgeworth's series.
    z = (x - 0.5) / 0.8
    hermite = np.array([(z**3 - 3 * z) / 6, (z**4 - 6 * z**2 + 3) / 24])
    np.testing.assert_allclose(jacobian[0, 6:], hermite * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / 0.8, atol=1e-4)


@pytest.mark.parametrize(
    "point",
    [
        [0.7, 0.9, 0.5, 0.8, -99.0, 99.0, 0.4, 3.2],
        [0.05, 0.9, 1.0, 0.8, 0.0, 99.0, 1.0, 3.9],
        [0.9, 0.6, 0.55, 0.25, 0.0, 1.0, -0.1, 2.0],
    ],
    ids=["free", "clipped below", "clipped on both sides"],
)
def test_derivatives_match_finite_differences(point):
    value, jacobian = map(np.asarray, with_jacobian(np.array(point)))
    differences = [
        np.subtract(with_jacobian(point + step)[0], with_jacobian(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(8)
    ]
    np.testing.assert_allclose(jacobian, np.transpose(differences), rtol=1e-5, atol=1e-7)
    assert jacobian[1, 0] == pytest.approx(value[0], rel=1e-12)


def test_a_truncated_normal_law_is_right_up_to_its_bound():
    law = truncnorm(-0.5, np.inf, loc=0.5)
    mean, variance, skewness, excess = law.stats("mvsk")
    for x in (0.0, 0.004, 1.0):
        value, jacobian = with_jacobian(np.array([x, 0.9, mean, variance**0.5, 0.0, np.inf, skewness, excess + 3]))
        assert (value[0], jacobian[0, 0]) == pytest.approx((law.pdf(x), (0.5 - x) * law.pdf(x)), abs=5e-4)
        assert value[5] == 0 and value[6] == pytest.approx(law.ppf(0.9), rel=1e-4)
