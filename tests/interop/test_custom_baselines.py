"""NumPyro distributions and users' own classes as baselines."""

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions.transforms import ExpTransform

import rmst_jax as rj

TIMES = np.geomspace(1e-12, 1e12, 481)


def as_baseline(baseline):
    return rj.CompoundBetaStacy(baseline).baseline


def gamma_survival(time, shape=2.5, rate=0.3):
    return mpmath.gammainc(shape, rate * time, regularized=True)


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        (dist.Exponential(0.1), rj.Exponential(0.1)),
        (dist.Weibull(scale=9.0, concentration=1.5), rj.Weibull(shape=1.5, scale=9.0)),
        (dist.LogNormal(-1.0, 2.0), rj.LogNormal(-1.0, 2.0)),
        (dist.TransformedDistribution(dist.Normal(-1.0, 2.0), ExpTransform()), rj.LogNormal(-1.0, 2.0)),
        (dist.TransformedDistribution(dist.Logistic(0.0, 0.25), ExpTransform()), rj.LogLogistic(4.0, 1.0)),
    ],
)
def test_equal_distributions_become_the_built_in_ones(distribution, expected):
    assert eqx.tree_equal(as_baseline(distribution), expected)


@pytest.mark.parametrize(
    ("distribution", "survival"),
    [
        (dist.Gamma(2.5, 0.3), gamma_survival),
        (dist.HalfCauchy(2.0), lambda t: 2 / mpmath.pi * mpmath.atan(2 / t)),
        (
            dist.MixtureSameFamily(
                dist.Categorical(np.array([1 - 1e-7, 1e-7])), dist.Weibull(np.array([2.0, 500.0]), np.array([3.0, 2.0]))
            ),
            lambda t: (1 - 1e-7) * mpmath.exp(-((t / 2) ** 3)) + 1e-7 * mpmath.exp(-((t / 500) ** 2)),
        ),
    ],
    ids=["light tail", "heavy tail", "far second hump"],
)
def test_log_survival_is_accurate_far_in_the_tail(distribution, survival):
    expected = [float(mpmath.log(survival(mpmath.mpf(time)))) for time in TIMES[::4]]
    assert expected[-1] < -25
    found = np.asarray(as_baseline(distribution).log_survival(TIMES))[::4]
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-14)


def test_log_survival_is_differentiable_far_in_the_tail():
    slopes = jax.jit(jax.grad(lambda a, b, t: as_baseline(dist.Gamma(a, b)).log_survival(t), (0, 1, 2)))
    for time in (3.0, 60.0, 5000.0):
        point = (2.5, 0.3, time)
        expected = [
            float(mpmath.diff(lambda a, b, t: mpmath.log(gamma_survival(t, a, b)), point, order))
            for order in np.eye(3, dtype=int).tolist()
        ]
        np.testing.assert_allclose(slopes(*point), expected, rtol=1e-9)


def test_a_tail_that_overflows_leaves_values_and_gradients_finite():
    def total(rate):
        return as_baseline(dist.Gompertz(0.1, rate)).log_survival(np.array([0.0, 5.0, 50.0, 1e6]))

    values, slopes = jax.jit(lambda rate: (total(rate), jax.jacrev(total)(rate)))(0.2)
    np.testing.assert_allclose(values, [0, -0.1 * np.expm1(1), -0.1 * np.expm1(10), -1e100], rtol=1e-12)
    np.testing.assert_allclose(slopes, [0, -0.5 * np.e, -5 * np.exp(10), 0], rtol=1e-10)


def test_a_distribution_gives_the_likelihood_of_its_formula():
    class Unrecognized(dist.Exponential):
        pass

    data = rj.SurvivalData.from_arrays([0.0, 1.0, 4.0, 900.0], [1, 1, 0, 1], list("abab"))
    wrapped, exact = (
        rj.CompoundBetaStacy(baseline).log_marginal_likelihood(data)
        for baseline in (Unrecognized(0.3), rj.Exponential(0.3))
    )
    assert wrapped == pytest.approx(float(exact), rel=1e-12)
    assert as_baseline(dist.Gamma(2.5, 0.3)).log_density(0.0) == -np.inf
    assert as_baseline(dist.Gamma(0.5, 0.3)).log_density(0.0) == np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dist.FoldedDistribution(dist.Normal(1.0)), "lacks cdf"),
        (lambda: dist.Poisson(3.0), "is discrete"),
        (lambda: dist.Exponential(np.ones(2)), r"has shape \(2,\)"),
        (lambda: dist.Normal(5.0), r"support \(0, inf\)"),
        (lambda: dist.Pareto(1.0, 2.0), r"support \(0, inf\)"),
        (lambda: dist.Uniform(0.0, 9.0), r"support \(0, inf\)"),
        (lambda: dist.Gamma(-2.5, 0.3, validate_args=False), "parameters are invalid"),
    ],
)
def test_unsuitable_distributions_are_refused(make, message):
    with pytest.raises(rj.InputError, match=message):
        as_baseline(make())


def test_a_wrapped_distribution_is_not_fitted(trial):
    with pytest.raises(rj.InputError, match="NumPyro's Gamma"):
        rj.fit(rj.CompoundBetaStacy(dist.Gamma(2.5, 0.3)), trial(), free="baseline")


class ByMean(rj.Baseline):
    mean: float

    def log_survival(self, time):
        return -time / self.mean


def test_own_baseline_with_plain_floats_under_jit_grad_and_fit(trial):
    data, prior = trial(), rj.CompoundBetaStacy(ByMean(4.0))

    def built_in(mean):
        return float(prior.replace(baseline=rj.Exponential(1 / mean)).log_marginal_likelihood(data))

    value, gradient = jax.jit(jax.value_and_grad(lambda prior: prior.log_marginal_likelihood(data)))(prior)
    assert value == pytest.approx(built_in(4.0), rel=1e-13)
    assert gradient.baseline.mean == pytest.approx((built_in(4.0001) - built_in(3.9999)) / 0.0002, rel=1e-6)
    fitted = rj.fit(prior, data, free="baseline")
    best = float(fitted.prior.baseline.mean)
    assert fitted.converged
    assert built_in(best) > max(built_in(0.999 * best), built_in(1.001 * best))


def test_own_baseline_must_return_a_log_survival():
    class Survival(rj.Baseline):
        def log_survival(self, time):
            return jnp.exp(-time)

    with pytest.raises(rj.InputError, match="logarithm of the survival"):
        as_baseline(Survival())
