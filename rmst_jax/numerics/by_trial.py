"""Looking up, searching and summing along the last axis, for each trial of a stack. Trials are the first axis.

No result's shape depends on the values, so code that is written with these runs in NumPy and under `jit` alike.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped

from rmst_jax.numerics.arrays import Array, namespace, search


def picked(values: Shaped[Array, "trials *fields n"], positions: Int[Array, "trials k"]) -> Shaped[Array, "... k"]:
    """Return each trial's values at its own positions, which must be in range."""
    if namespace(values, positions) is jnp:
        by_field = jnp.expand_dims(positions, range(1, values.ndim - 1))
        return jnp.take_along_axis(values, by_field, axis=-1, mode="promise_in_bounds")
    if len(values) == 1:
        return values.take(positions[0], axis=-1)
    starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    return values.take(starts + positions.reshape(len(positions), *(1,) * (values.ndim - 2), -1))


def searched(ordered: Shaped[Array, "trials n"], needles: Shaped[Array, "trials k"], side: str) -> Int[Array, "_ k"]:
    """Return `searchsorted` of each trial's needles among its own ordered values."""
    if namespace(ordered, needles) is jnp:
        return jax.vmap(functools.partial(search, side=side))(ordered, needles).astype(int)
    return np.array([row.searchsorted(wanted, side) for row, wanted in zip(ordered, needles, strict=True)])


def summed(
    fields: Float[Array, "trials fields n"], segments: Int[Array, "trials n"], count: int
) -> Float[Array, "trials fields count"]:
    """Return each field's sum in each of a trial's `count` segments."""
    trials = len(fields)
    if namespace(fields, segments) is jnp:
        nothing = jnp.zeros((trials, count, fields.shape[1]))
        return nothing.at[np.arange(trials)[:, None], segments].add(fields.mT, mode="promise_in_bounds").mT
    cells = (segments + count * np.arange(trials)[:, None]).ravel()
    sums = np.array([np.bincount(cells, field.ravel(), trials * count) for field in fields.swapaxes(0, 1)])
    return sums.reshape(-1, trials, count).swapaxes(0, 1)


def counted(is_counted: Shaped[Array, "trials n"], segments: Int[Array, "trials n"], count: int) -> Int[Array, "_ _"]:
    """Return how many are counted in each of a trial's `count` segments."""
    return summed(1.0 * is_counted[:, None], segments, count)[:, 0].astype(int)
