import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import rmst_jax as rj
from tests.samples import GAIN, KEY, load

START = {"weights": [[0.5, 0.25, 0.25], [0.1, 0.6, 0.3]], "split": 8.5, "precision": 2.0, "shape": 1.3, "scale": 15.0}
MOMENTS = slice(1, 5)  # among the outputs


def prior_at(point):
    baseline = rj.Weibull(point["shape"], point["scale"])
    return rj.CompoundBetaStacy(baseline, point["precision"], point["weights"], [point["split"]])


def flatten(**changes):
    return ravel_pytree(
        {key: jnp.array(value, dtype=float) for key, value in (START | {"horizon": 20.5} | changes).items()}
    )


def outputs(x):
    """One compilation serves every test: the data are padded, and their horizons may pass the last observation."""
    point, data = flatten()[1](x), load("leukaemia")
    prior = prior_at(point)
    posterior = prior.condition(data)
    density = posterior.density(GAIN, point["horizon"], order=4)
    # The density holds the moments that it matches. Asking for them would compile the recursion a second time.
    middles = (density.edges[:-1] + density.edges[1:]) / 2
    scaled = (middles - density.mean) / density.sd
    return jnp.array(
        [
            prior.log_marginal_likelihood(data),
            density.mean,
            density.sd,
            density.probabilities @ scaled**3,
            density.probabilities @ scaled**4,
            density.prob_greater(4.0),
            density.hpd(0.9)[0, 0],
            density.pdf(5.0),
            density.cdf(5.0),
            density.quantile(0.3),
            density.prob_abs_greater(4.0),
            *posterior.survival(point["horizon"] / 2 + 0.1),
            posterior.laplace_exponent([1.5, 0.5], 14.5),
        ]
    )


def moments_at(x):
    point = flatten()[1](x)
    moments = prior_at(point).condition(load("leukaemia")).moments(GAIN, point["horizon"], order=4)
    return [moments.mean, moments.sd, *moments.standardized]


@jax.jit
def value_and_jacobian(x, with_jacobian):
    """The flag is traced, so a value alone costs neither another compilation nor the pulling back."""
    value, pull_back = jax.vjp(outputs, x)

    def with_row(at, jacobian):
        return jacobian.at[at].set(pull_back(jnp.eye(len(value))[at])[0])

    unknown = jnp.full((len(value), len(x)), jnp.nan)
    return value, jax.lax.fori_loop(0, len(value) * with_jacobian, with_row, unknown)


def value_at(x):
    return value_and_jacobian(x, False)[0]


@pytest.mark.parametrize(
    "changes",
    [{}, {"horizon": 60.0}, {"horizon": 2000.0}, {"weights": [[0.0, 0.5, 0.5], [0.7, 0.3, 0.0]]}, {"split": 8.0}],
    ids=["inside", "past the data", "underflow", "zero weights", "split on an event"],
)
def test_gradients_match_finite_differences(changes):
    x, _ = flatten(**changes)
    value, jacobian = value_and_jacobian(x, True)
    assert np.isfinite(value).all() and np.isfinite(jacobian).all()
    np.testing.assert_allclose(value[MOMENTS], moments_at(x), rtol=1e-7)
    for position, step in enumerate(np.eye(len(x)) * 1e-6 * np.maximum(abs(x), 1)):
        # One-sided, as weights stop at 0 and the split's derivative is from the right.
        near, far = (value_at(x + n * step) for n in (1, 2))
        np.testing.assert_allclose(jacobian[:, position], (4 * near - far - 3 * value) / (2 * step.max()), 1e-3, 1e-5)


@pytest.mark.parametrize("scores", [None, [[1, 1], [0.5, 2], [0, 1.5]]])
def test_gradients_with_exact_ties(scores):
    x, unravel = flatten(weights=[[0.6, 0.0, 0.4], [0.1, 0.6, 0.3]])

    @jax.jit
    @jax.value_and_grad
    def likelihood(x):
        return prior_at(unravel(x)).replace(scores=scores).log_marginal_likelihood(load("leukaemia", "exact"))

    differences = [(likelihood(x + step)[0] - likelihood(x - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(likelihood(x)[1], differences, rtol=1e-5, atol=1e-6)


def test_vmap_over_hyperparameters_and_horizons():
    points = jnp.stack([flatten()[0], flatten(horizon=9.0, split=30.0, precision=0.2)[0]])
    expected = np.array([value_at(x) for x in points])
    values, moments = jax.jit(jax.vmap(lambda x: (outputs(x), moments_at(x))))(points)
    np.testing.assert_allclose(values, expected, 1e-7)
    np.testing.assert_allclose(np.transpose(moments), expected[:, MOMENTS], 1e-7)


def test_the_other_differentiable_outputs():
    x, unravel = flatten()

    def others(x):
        point = unravel(x)
        posterior = prior_at(point).condition(load("leukaemia"))
        late, alive = rj.window_mean(0, 4.0), rj.survival_at(1, 9.0)
        raw = posterior.mixed_moment([1, 1], horizon=point["horizon"]).value
        return jnp.array([posterior.correlation(late, alive, point["horizon"]), raw])

    direction = np.random.default_rng(0).normal(size=len(x))
    with_slopes = jax.jit(lambda x: jax.jvp(others, (x,), (direction,)))
    above, below = (with_slopes(x + step * direction)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(with_slopes(x)[1], (above - below) / 2e-6, rtol=1e-5)


DRAWS = {
    "sample": lambda process, time: process.sample(KEY, GAIN, time, 8),
    "probability": lambda process, time: process.probability(KEY, GAIN > 0, time, 8).value,
    "sample_survival": lambda process, time: process.sample_survival(KEY, time, 8),
    "survival_band": lambda process, time: process.survival_band(KEY, time, num_samples=8).lower,
    "standardized_rmst": lambda process, time: process.standardized_rmst(KEY, [0.0], time, 8),
    "sample_data": lambda process, time: process.sample_data(KEY, 3, censoring=time)[0],
}


@pytest.mark.parametrize("question", DRAWS)
@pytest.mark.parametrize("argument", [0, 1], ids=["precision", "time"])
def test_a_gradient_through_draws_is_an_error(question, argument):
    def total(precision, time):
        return DRAWS[question](prior_at(START | {"precision": precision}), time).sum()

    with pytest.raises(rj.InputError, match="Draws cannot be differentiated"):
        jax.grad(total, argument)(2.0, 5.0)


def test_draws_in_a_compiled_function_refuse_only_a_gradient_that_reaches_them():
    @jax.jit
    def scaled(precision, factor):
        return factor * DRAWS["sample_survival"](prior_at(START | {"precision": precision}), 5.0).sum()

    with pytest.raises(rj.InputError, match="Draws cannot be differentiated"):
        jax.grad(scaled)(2.0, 3.0)
    value, slope = jax.value_and_grad(scaled, 1)(2.0, 3.0)
    assert slope == pytest.approx(value / 3) and slope > 0
