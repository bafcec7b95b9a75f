"""A posterior mixed over samples of the hyperparameters, such as those from NUTS."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.errors import InputError
from rmst_jax.model.law import Law
from rmst_jax.model.paths import Quantity
from rmst_jax.moments.central import Central, Resolution, mix
from rmst_jax.moments.plan import Plan
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.process import Process

_AT_ONCE = 16  # samples under one vmap, which bounds the memory
_ERROR_BATCHES = 20


class SampledPosterior(Process):
    """An equal mixture of posteriors, one for each sample of the hyperparameters. It answers the usual questions.

    Args:
        priors: a `CompoundBetaStacy` whose arrays have a leading axis of samples, as `jax.vmap` returns it.
        data: the data.

    Monte Carlo errors come from the means of 20 consecutive batches, so they allow for a chain's autocorrelation.
    """

    priors: CompoundBetaStacy
    data: SurvivalData

    def __check_init__(self) -> None:
        if not isinstance(self.priors, CompoundBetaStacy) or self.priors.precision.ndim != 1:
            raise InputError("priors needs one leading axis of samples. Build it with jax.vmap(make_prior)(samples).")
        self.priors._check_data(self.data)

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' labels, in order."""
        return self.data.groups

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.data.groups

    def _law(self) -> Law:
        """With a leading axis of samples on the hyperparameters."""
        return self.priors._given(self.data._table)

    def _each(self, question: Callable[..., Any], *per_sample: jax.Array) -> Any:
        def ask(arguments: tuple[Any, ...]) -> Any:
            return question(Posterior(arguments[0], self.data), *arguments[1:])

        count = len(self.priors.precision)
        at_once = max(size for size in range(1, _AT_ONCE + 1) if count % size == 0)  # a remainder would compile again
        return jax.lax.map(ask, (self.priors, *per_sample), batch_size=at_once)

    @jax.jit
    def _exponent(self, m: Any, times: Any) -> jax.Array:
        exponents = self._each(lambda posterior: posterior._exponent(m, times))
        return np.log(len(exponents)) - logsumexp(-exponents, axis=0)

    @functools.partial(jax.jit, static_argnums=(2, 3, 4))
    def _central(self, horizon: Any, groups: tuple[int, ...], plan: Plan, resolution: Resolution) -> Central:
        each = self._each(lambda posterior: posterior._central(horizon, groups, plan, resolution))
        count = len(each.means)
        means, moments = mix(plan, jnp.full(count, 1 / count), each.means.T, each.moments.T)
        batches = min(_ERROR_BATCHES, count)
        deviations = each.means[: count - count % batches].reshape(batches, count // batches, -1).mean(axis=1) - means
        return Central(means, moments, deviations.T @ deviations / (batches * max(batches - 1, 1)))

    @functools.partial(jax.jit, static_argnums=(3, 4, 5))
    def _paths(self, key: jax.Array, times: Any, quantities: tuple[Quantity, ...], count: int, steps: int) -> jax.Array:
        samples = len(self.priors.precision)
        for_order, for_paths = jax.random.split(key)
        # Shuffled, so that taking the first draws does not favour the start of a chain.
        order = jax.random.permutation(for_order, samples)[:count]
        shuffled = dataclasses.replace(self, priors=jax.tree.map(lambda leaf: jnp.asarray(leaf)[order], self.priors))
        draws = shuffled._each(
            lambda posterior, key: posterior._paths(key, times, quantities, -(-count // samples), steps),
            jax.random.split(for_paths, len(order)),
        )
        return draws.transpose(1, 2, 0, 3, 4).reshape(len(quantities), -1, *draws.shape[3:])[:, :count]

    def _require_moments(self, group_powers: np.ndarray, degrees: np.ndarray) -> None:
        raise InputError("A mixture over sampled hyperparameters needs a finite horizon: its tail is not sampled well.")
