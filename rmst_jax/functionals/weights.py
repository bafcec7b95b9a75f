"""A user's weight on each time, as in discounting or a utility, integrated over stretches of time.

It is read at many points of each stretch, since it may step or bend anywhere.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import Array, is_tracing, namespace
from rmst_jax.numerics.quadrature import gauss_rule

Weight = Callable[[jax.Array], ArrayLike]

_PANELS = 64
_PANELS_FOR_A_BOUND = 1_024
_MOST_POINTS = 2**21  # with more stretches than this allows for, each is short and takes fewer panels


def weights_at_points(
    weight: Weight, start: Float[Array, " stretches"], end: Float[Array, " stretches"], points: int
) -> Float[Array, "points stretches"]:
    """Return values for each stretch's Gauss points, with which that rule integrates weight × a polynomial rightly."""
    rule = gauss_rule(points)
    shares, masses = _panels(int(np.clip(_MOST_POINTS // len(start), 2, _PANELS)))
    lagrange = np.vander(shares, points) @ np.linalg.inv(np.vander(rule.points, points))
    return (lagrange * masses[:, None] / rule.weights).T @ _read(weight, start + (end - start) * shares[:, None])


def weighted_extremes(weight: Weight, horizon: Array) -> tuple[Array, Array]:
    """Return the least and the most that the area under weight × survival can be."""
    shares, masses = _panels(_PANELS_FOR_A_BOUND)
    values = _read(weight, horizon * shares)
    so_far = namespace(values).cumsum(values * masses) * horizon
    return so_far.min(initial=0.0), so_far.max(initial=0.0)


def _panels(count: int) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """Return the points and masses of Gauss's two-point rule on equal panels of [0, 1]."""
    rule = gauss_rule(2)
    return (np.arange(count)[:, None] + rule.points).ravel() / count, np.tile(rule.weights, count) / count


def _read(weight: Weight, times: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    xp = jnp if is_tracing() else np
    values = xp.asarray(weight(jnp.asarray(times.ravel())), dtype=float)
    if values.shape not in ((), (times.size,)):
        raise InputError(f"A weight must give one number for each time; got shape {values.shape} for {times.size}.")
    if xp is np and not np.isfinite(values).all():
        time = times.flat[np.isfinite(values).argmin()]
        raise InputError(f"The weight is not finite at time {time:g}. It must be, from 0 to the horizon.")
    return xp.broadcast_to(values, times.size).reshape(times.shape)
