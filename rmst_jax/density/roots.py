"""Roots of increasing functions, by Newton's method inside a bracket, in NumPy or JAX."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.numerics.arrays import Array, namespace

_TOLERANCE = 1e-10  # on the value; one more Newton step follows
_NEWTON_STEPS = 12
_MOST_STEPS = _NEWTON_STEPS + 60  # bisection finishes where Newton's method does not


class _Search(NamedTuple):
    point: Array
    lower: Array
    upper: Array
    unfinished: Array
    steps: Array


def increasing_root(value_and_slope: Callable[[Array], tuple[Array, Array]], start: Array, upper: Array) -> Array:
    """Find a root elementwise, between 0 and `upper`. The root is differentiated implicitly."""
    xp = namespace(start)

    def improve(search: _Search) -> _Search:
        point = search.point
        value, slope = value_and_slope(point)
        lower = xp.where(value < 0, point, search.lower)
        upper = xp.where(value > 0, point, search.upper)
        newton = point - value / slope
        is_far = abs(value) > _TOLERANCE
        is_usable = (lower < newton) & (newton < upper) & (search.steps < _NEWTON_STEPS)
        point = xp.where(is_usable, newton, xp.where(is_far, (lower + upper) / 2, point))
        return _Search(point, lower, upper, is_far.any() & (search.steps < _MOST_STEPS), search.steps + 1)

    def solve(_: object, start: Array) -> Array:
        search = _Search(start, 0 * start, upper + 0 * start, np.True_, 0)
        if xp is jnp:
            return jax.lax.while_loop(lambda search: search.unfinished, improve, search).point
        while search.unfinished:
            search = improve(search)
        return search.point

    def divide(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        slope = linear(jnp.ones_like(start))
        return value / jnp.where(slope == 0, 1.0, slope)

    if xp is np:
        return solve(None, start)
    return jax.lax.custom_root(lambda point: value_and_slope(point)[0], start, solve, divide)
