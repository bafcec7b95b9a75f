"""ln of a NumPyro distribution's survival function, also far in the tail, where 1 - cdf rounds to 0."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import logsumexp

_TAIL = 1e-5  # down to here 1 - cdf keeps eleven digits
_AGREEMENT = 1e-11  # between the two ways, as a probability
_FLOOR = -1e100  # stands for a log survival that overflows

# The rule's outer nodes carry no weight, and could overflow.
_NODES, _WEIGHTS = (part[:24] for part in np.polynomial.laguerre.laggauss(32))


def _differentiable_where(used: jax.Array, tree: Any) -> Any:
    """Keep a NaN in a branch that is not used out of the gradient, with no need for a safe value to put there."""

    def mask(leaf: Any) -> Any:
        is_float = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        if is_float:
            return jnp.where(used, leaf, jax.lax.stop_gradient(leaf))
        return leaf

    return jax.tree.map(mask, tree)


def _log_tail_integral(distribution: Any, time: jax.Array) -> jax.Array:
    """Against ln t a tail's density falls nearly exponentially, which suits a Gauss-Laguerre rule at its own rate."""

    def log_height(distribution: Any, time: jax.Array, stretch: jax.Array) -> jax.Array:
        return distribution.log_prob(time * jnp.exp(stretch)) + jnp.log(time) + stretch

    frozen = jax.lax.stop_gradient((distribution, time))
    here = jnp.zeros_like(time)
    slope = jax.jvp(lambda stretch: log_height(*frozen, stretch), (here,), (here + 1,))[1]
    rate = jnp.clip(jnp.nan_to_num(-slope, nan=1.0), 0.2, -_FLOOR)
    heights = jax.vmap(lambda node: log_height(distribution, time, node / rate), out_axes=-1)(_NODES)
    return logsumexp(heights + _NODES + np.log(_WEIGHTS), axis=-1) - jnp.log(rate)


def _of_one_family(distribution: Any, time: jax.Array) -> jax.Array:
    """`time` has the distribution's batch shape."""
    frozen, frozen_time = jax.lax.stop_gradient((distribution, time))
    rough = 1 - frozen.cdf(frozen_time)
    in_tail = rough < _TAIL
    overflows = ~(frozen.log_prob(frozen_time) > _FLOOR)

    early, early_time = _differentiable_where(~in_tail, (distribution, time))
    head = jnp.log1p(-early.cdf(early_time))
    tail = _log_tail_integral(*_differentiable_where(in_tail & ~overflows, (distribution, time)))
    tail = jnp.where(overflows, _FLOOR, tail)
    # A second hump far out would defeat the rule. That must not pass for a number.
    tail = jnp.where(abs(jnp.exp(tail) - rough) < _AGREEMENT, tail, jnp.nan)
    value = jnp.where(in_tail, tail, head)
    return jnp.where(getattr(distribution.support, "lower_bound", 0.0) == 0, value, jnp.nan)


def _at_one_time(distribution: object, time: jax.Array) -> jax.Array:
    if isinstance(distribution, dist.MixtureSameFamily):
        parts = _of_one_family(distribution.component_distribution, jnp.full(distribution.mixture_size, time))
    elif isinstance(distribution, dist.MixtureGeneral):
        parts = jnp.stack([_at_one_time(part, time) for part in distribution.component_distributions])
    else:
        return _of_one_family(distribution, time)
    return jnp.minimum(logsumexp(parts, b=distribution.mixing_distribution.probs), 0.0)


@jax.jit
def log_survival(distribution: object, time: jax.Array) -> jax.Array:
    """Return ln of the survival function, elementwise in `time`, for one distribution on (0, inf)."""
    return jax.vmap(_at_one_time, (None, 0))(distribution, time.ravel()).reshape(time.shape)
