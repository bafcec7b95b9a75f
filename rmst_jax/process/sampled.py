"""A posterior mixed over samples of the hyperparameters, such as those from NUTS."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from rmst_jax import checks, limits
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, Group, require_event
from rmst_jax.model.law import Law
from rmst_jax.moments.central import Central, Resolution, mix
from rmst_jax.moments.plan import Plan
from rmst_jax.moments.raw import MixedMoment
from rmst_jax.moments.summary import Moments, plan_for, summarize
from rmst_jax.process.drawn import Probability
from rmst_jax.process.exact import is_infinite
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.process import Process
from rmst_jax.sampling.paths import Quantity

_AT_ONCE = 16  # samples under one vmap, which bounds the memory
_ERROR_BATCHES = 20
_FINITE_ONLY = "A mixture over sampled hyperparameters needs a finite horizon: its tail is not sampled well."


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
        if not len(self.priors.precision) or self.data._table.time.ndim > 1:
            raise InputError("Give one or more samples, and one data set: take it out of its stack.")
        # The priors were built under vmap, where their arguments could not be checked.
        values = self._log_likelihoods() if checks.is_concrete(self) else np.zeros(())
        if checks.is_concrete(values) and (invalid := ~np.isfinite(values)).any():
            raise InputError(
                f"{invalid.sum()} of the {len(values)} samples, the first at position {invalid.argmax()}, give a prior "
                "that is invalid or makes the data impossible. Build the prior from that sample alone to see why."
            )

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' labels, in order."""
        return self.data.groups

    def moments_by_sample(self, functional: Functional, horizon: Any, order: int = 2) -> Moments:
        """The moments given each sample of the hyperparameters, along a leading axis.

        The spread of these means is only the part of the uncertainty that comes from the hyperparameters.
        """
        checks.require_float64()
        horizon, order = _finite(horizon), max(checks.whole_number("order", order, 1, limits.MAX_ORDER), 2)
        renumbered, groups, plan = plan_for([self._resolved(functional)], order)
        each = self._each_central(horizon, groups, plan, self._resolution())
        (moments,) = jax.vmap(lambda central: summarize(renumbered, central, horizon, plan, order))(each)
        if checks.is_concrete(moments) and (failed := np.sum(~np.asarray(moments.converged))):
            checks.warn(f"The moments to order {order} did not converge for {failed} samples. Use a lower order.")
        return moments

    def mixed_moment(
        self,
        orders: Sequence[int],
        powers: Sequence[int] | None = None,
        *,
        groups: Sequence[Group] | None = None,
        start: Any = 0.0,
        horizon: Any = math.inf,
    ) -> MixedMoment:
        """The mean of each sample's raw moment. Theorem 1 needs independent increments, which a mixture lacks."""
        horizon = _finite(horizon)
        each = self._each(
            lambda posterior: posterior.mixed_moment(orders, powers, groups=groups, start=start, horizon=horizon),
            at_once=1,
        )
        result = MixedMoment(each.value.mean(), each.error.max(), each.converged.all())
        if checks.is_concrete(result) and not result.converged:
            checks.warn(f"The mixed moment did not converge (relative error {float(result.error):.1e}).")
        return result

    def probability(self, key: jax.Array, event: Functional, horizon: Any, num_samples: int = 10_000) -> Probability:
        """The probability of an event, from draws. Its error includes that from the hyperparameters' samples."""
        happened = self.sample(key, require_event(event), horizon, num_samples).astype(float)
        value, batches = happened.mean(axis=0), min(_ERROR_BATCHES, self._count)
        batch = jnp.resize(self._dealt(key), (num_samples,)) * batches // self._count
        excess = jax.ops.segment_sum(happened - value, batch, batches) / num_samples
        variance = (excess**2).sum(axis=0) * batches / max(batches - 1, 1)
        return Probability(value, jnp.sqrt(jnp.maximum(variance, value * (1 - value) / num_samples)))

    @property
    def _count(self) -> int:
        return len(self.priors.precision)

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.data.groups

    def _law(self) -> Law:
        """With a leading axis of samples on the hyperparameters."""
        return self.priors._given(self.data._table)

    def _each(self, question: Callable[..., Any], *per_sample: jax.Array, at_once: int = _AT_ONCE) -> Any:
        """Ask every sample's posterior, and stack the answers."""

        def ask(arguments: tuple[Any, ...]) -> Any:
            return question(Posterior(arguments[0], self.data), *arguments[1:])

        blocks = -(-self._count // at_once)
        padded = np.resize(np.arange(self._count), (blocks, -(-self._count // blocks)))  # a remainder compiles again
        arguments = jax.tree.map(lambda leaf: jnp.asarray(leaf)[padded], (self.priors, *per_sample))
        answers = jax.lax.map(jax.vmap(ask), arguments)
        return jax.tree.map(lambda leaf: leaf.reshape(padded.size, *leaf.shape[2:])[: self._count], answers)

    @jax.jit
    def _log_likelihoods(self) -> jax.Array:
        return self._each(lambda posterior: posterior.prior.log_marginal_likelihood(posterior.data))

    @jax.jit
    def _exponent(self, m: Any, times: Any) -> jax.Array:
        exponents = self._each(lambda posterior: posterior._exponent(m, times))
        return np.log(len(exponents)) - logsumexp(-exponents, axis=0)

    @functools.partial(jax.jit, static_argnums=(2, 3, 4))
    def _each_central(self, horizon: Any, groups: tuple[int, ...], plan: Plan, resolution: Resolution) -> Central:
        return self._each(lambda posterior: posterior._central(horizon, groups, plan, resolution))

    def _central(self, horizon: Any, groups: tuple[int, ...], plan: Plan, resolution: Resolution) -> Central:
        return _pooled(self._each_central(horizon, groups, plan, resolution), plan)

    def _dealt(self, key: jax.Array) -> jax.Array:
        """The order in which the samples take turns to give a draw: shuffled, so that few draws are fair too."""
        return jax.random.permutation(jax.random.split(key)[0], self._count)

    @functools.partial(jax.jit, static_argnums=(3, 4, 5))
    def _paths(self, key: jax.Array, times: Any, quantities: tuple[Quantity, ...], count: int, steps: int) -> jax.Array:
        order, turns = self._dealt(key)[:count], -(-count // self._count)
        shuffled = dataclasses.replace(self, priors=jax.tree.map(lambda leaf: jnp.asarray(leaf)[order], self.priors))
        draws = shuffled._each(
            lambda posterior, key: posterior._paths(key, times, quantities, turns, steps),
            jax.random.split(jax.random.split(key)[1], len(order)),
        )
        return draws.transpose(1, 2, 0, 3, 4).reshape(len(quantities), -1, *draws.shape[3:])[:, :count]

    def _require_moments(self, group_powers: np.ndarray, degrees: np.ndarray) -> None:
        raise InputError(_FINITE_ONLY)


@functools.partial(jax.jit, static_argnames="plan")
def _pooled(each: Central, plan: Plan) -> Central:
    count = len(each.means)
    means, moments = mix(plan, jnp.full(count, 1 / count), each.means.T, each.moments.T)
    batches = min(_ERROR_BATCHES, count)
    deviations = each.means[: count - count % batches].reshape(batches, count // batches, -1).mean(axis=1) - means
    return Central(means, moments, deviations.T @ deviations / (batches * max(batches - 1, 1)))


def _finite(horizon: Any) -> Any:
    horizon = checks.positive_scalar("horizon", horizon, allow_infinite=True)
    if is_infinite(horizon):
        raise InputError(_FINITE_ONLY)
    return horizon
