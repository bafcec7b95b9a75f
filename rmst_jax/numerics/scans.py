"""A recurrence in time: a plain loop on the CPU, where that is fastest, and a parallel scan elsewhere."""

import jax
import jax.numpy as jnp

from rmst_jax.numerics import devices

Pair = tuple[jax.Array, jax.Array]


def _sequential(factor: jax.Array, term: jax.Array, end: jax.Array) -> Pair:
    return jax.lax.scan(lambda value, row: (row[0] * value + row[1], value), end, (factor, term), reverse=True)


def _parallel(factor: jax.Array, term: jax.Array, end: jax.Array) -> Pair:
    def compose(later: Pair, earlier: Pair) -> Pair:
        return earlier[0] * later[0], earlier[0] * later[1] + earlier[1]

    factor, term = jax.lax.associative_scan(compose, (factor, term), reverse=True)
    starts = factor * end + term
    return starts[0], jnp.concatenate([starts[1:], end[None]])


def backward_recurrence(factor: jax.Array, term: jax.Array, end: jax.Array) -> Pair:
    """y[i] = factor[i] * y[i + 1] + term[i] along the second axis, from y = end: y[0], and each y[i + 1]."""
    factor, term = (part.swapaxes(0, 1) for part in jnp.broadcast_arrays(factor, term))
    first, later = devices.choose(_sequential, _parallel, factor, term, end)
    return first, later.swapaxes(0, 1)
