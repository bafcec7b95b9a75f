"""The modeller's layer. Each case yields one or more rows of the table."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import rmst_jax as rj
from benchmarks import baselines
from benchmarks.table import Baseline, row
from benchmarks.timing import measure
from examples.coverage.results import Record
from tests.samples import GAIN, KEY, SPREAD, columns, load, simulated, two_periods


def posterior() -> Iterator[Record]:
    prior, horizon = two_periods(), 21.4
    conditioned, table, rng = (
        prior.condition(load("aids")),
        baselines.risk_table(*columns("aids")),
        np.random.default_rng(0),
    )
    weights = np.asarray(prior.weights)
    _, numpy, draws = measure(lambda: baselines.numpy_draws(table, 0.1, weights, 8.0, horizon, 10_000, rng), 5)

    def interval(process: rj.Process) -> tuple[Any, ...]:
        density = process.density(GAIN, horizon, order=6)
        return density.mean, density.sd, density.hpd(0.95)

    compiled, name = jax.jit(interval), "NumPy, 10,000 draws"
    first, warm, (mean, sd, _) = measure(lambda: compiled(conditioned), 200)
    assert abs(draws.mean() - mean) < 0.04 * sd and abs(draws.std() / sd - 1) < 0.03
    yield row("AIDS: six moments, density and HPD, under `jit`", warm, first, Baseline(name, numpy))
    first, warm, _ = measure(lambda: interval(conditioned), 200)
    yield row("AIDS: six moments, density and HPD, called directly", warm, first, Baseline(name, numpy))
    first, warm, _ = measure(lambda: conditioned.sample(KEY, GAIN, horizon, 10_000), 5)
    yield row("AIDS: 10,000 draws of the RMST difference", warm, first, Baseline(name, numpy))
    first, warm, _ = measure(lambda: conditioned.moments(SPREAD, horizon, 6), 10)
    yield row("AIDS: six moments of the variance difference", warm, first)


def fit() -> Iterator[Record]:
    prior, data, arrays = two_periods(), load("aids"), columns("aids")
    first, warm, fitted = measure(lambda: rj.fit(prior, data), 20)
    _, scipy, (best, _) = measure(lambda: baselines.scipy_fit(*arrays, rate=0.1), 3)
    assert abs(fitted.log_marginal_likelihood - best) < 1e-4
    yield row("AIDS: `fit` over weights and split", warm, first, Baseline("SciPy, each split", scipy))


def likelihood() -> Iterator[Record]:
    arrays, prior = simulated(0, (500_000, 500_000)), two_periods()
    data, table = rj.SurvivalData.from_arrays(*arrays), baselines.risk_table(*arrays)
    both = jax.jit(jax.value_and_grad(rj.CompoundBetaStacy.log_marginal_likelihood))
    first, warm, (value, gradient) = measure(lambda: both(prior, data), 10)
    _, numpy, expected = measure(lambda: baselines.numpy_likelihood(table, 0.1, np.asarray(prior.weights), 8.0), 5)
    assert abs(value / expected[0] - 1) < 1e-10 and np.allclose(gradient.weights, expected[1], rtol=1e-6)
    baseline = Baseline("NumPy, gradient in the weights only", numpy)
    yield row("1,000,000 subjects: likelihood and gradient", warm, first, baseline)


def regression() -> Iterator[Record]:
    rng, data = np.random.default_rng(0), rj.SurvivalData.from_arrays(*simulated(0, (50_000, 50_000)))
    covariates, prior = jax.device_put(rng.normal(size=(100_000, 10))), two_periods()
    both = jax.jit(jax.value_and_grad(lambda beta, x, data: prior.log_marginal_likelihood(data, log_risk=x @ beta)))
    first, warm, _ = measure(lambda: both(np.full(10, 0.1), covariates, data), 10)
    yield row("100,000 subjects, 10 covariates: likelihood and gradient", warm, first)


def sampled() -> Iterator[Record]:
    rng, data = np.random.default_rng(0), rj.SurvivalData.from_arrays(*simulated(0, (300, 300)))
    x, samples = rng.normal(size=(600, 3)), {"beta": rng.normal(0.3, 0.05, (160, 3))}
    mixture = rj.numpyro.posterior(lambda _: two_periods(), samples, data, log_risk=lambda one: x @ one["beta"])
    first, warm, _ = measure(lambda: mixture.standardized_rmst(KEY, mixture.log_risk, 8.0, 2_000), 3)
    yield row("600 subjects, 160 samples: 2,000 draws of `standardized_rmst`", warm, first)
    first, warm, _ = measure(lambda: rj.plots.posterior_predictive(mixture).figure.canvas.draw(), 3)
    yield row("600 subjects, 160 samples: `posterior_predictive`", warm, first)


def traced() -> Iterator[Record]:
    """Traced code takes the rule of 72 nodes, where a batch nearly always takes that of 9."""
    time, event, group = map(np.array, zip(*(simulated(seed, (300, 300)) for seed in range(200)), strict=True))
    prior = rj.CompoundBetaStacy(rj.Exponential(0.15))

    def mean_and_sd(time: jax.Array, event: jax.Array, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        data = rj.SurvivalData.from_arrays(time, event, position, groups=["a", "b"])
        moments = rj.average(prior, data, [0.3, 1, 1]).moments(GAIN, 8.0, order=2)
        return moments.mean, moments.sd

    compiled = jax.jit(jax.vmap(mean_and_sd))
    first, warm, _ = measure(lambda: compiled(time, event, group == "b"), 3)
    yield row("200 trials of 600, from raw arrays to mean and sd under `jit` and `vmap`", warm, first)
