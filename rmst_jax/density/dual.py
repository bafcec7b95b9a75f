"""Maximum entropy on a mesh, by Newton's method on the convex dual."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from rmst_jax.numerics.arrays import Array, namespace, softmax
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.primitives import solve_positive_definite

_TOLERANCE = 1e-9
_MOST_STEPS = 150
_SMALLEST_STEP = 0.25**12
_SHARED_ORDER = 10  # lower orders are padded to this, and so share one compilation


class Solution(NamedTuple):
    probabilities: Float[Array, "fits points"]
    converged: Bool[Array, " fits"]


def solve_dual(
    points: Float[Array, " points"],
    log_widths: Float[Array, " points"],
    moments: Float[Array, " order+1"],
    orders: tuple[int, ...],
) -> Solution:
    """Find, for each of `orders`, the probabilities of greatest entropy that have so many moments.

    The entropy is relative to the widths.

    `points` are standardized and `moments` are those of order 0 and up. The solution is differentiated implicitly.
    """
    xp = namespace(points)
    order = len(moments) - 1
    size = max(order, _SHARED_ORDER) if xp is np else order
    powers = [xp.ones(len(points))]
    for _ in range(order):
        powers.append(powers[-1] * points)
    all_features = _hermite(size)[:, : order + 1] @ (xp.array(powers) - moments[:, None])

    def solve(active: Array) -> tuple[Array, Array]:
        is_unused = np.arange(size) >= active
        features = xp.where(is_unused[:, None], 0.0, all_features)
        padding = 1.0 * is_unused
        normal = (np.arange(size) == 1) / -np.sqrt(2)
        minimize = _minimize_dual if xp is np else _differentiable_minimum
        multipliers = xp.asarray(minimize(features, log_widths, padding, normal))
        probabilities = softmax(log_widths + multipliers @ features)
        return probabilities, abs(features @ probabilities).max() < 1e-6

    if xp is np:
        return Solution(*map(np.array, zip(*map(solve, orders), strict=True)))
    return Solution(*jax.lax.map(solve, np.array(orders)))


@functools.cache
def _hermite(order: int) -> Float[np.ndarray, "order order+1"]:
    """Return the orthonormal polynomials under N(0, 1), of degree 1 to `order`, as rows of monomial coefficients."""
    rows = np.eye(order + 1)
    for n in range(1, order):
        rows[n + 1] = np.roll(rows[n], 1) - n * rows[n - 1]
    return rows[1:] / np.sqrt(np.cumprod(np.arange(1.0, order + 1)))[:, None]


@Kernel
def _minimize_dual(
    features: Float[Array, "order points"],
    log_widths: Float[Array, " points"],
    padding: Float[Array, " order"],
    start: Float[Array, " order"],
) -> Float[Array, " order"]:
    """Return the multipliers. `padding` is 1 for each row of zeros among the features."""
    identity = np.eye(len(features))

    def improve(state: tuple) -> tuple:
        multipliers, _, steps = state
        logits = log_widths + multipliers @ features
        logits -= logits.max()
        odds = jnp.exp(logits)
        probabilities = odds / odds.sum()
        gradient = features @ probabilities
        centred = features - gradient[:, None]
        hessian = (centred * probabilities) @ centred.T
        direction = -solve_positive_definite(hessian + identity * (padding + 1e-14 * hessian), gradient[:, None])[:, 0]
        return multipliers + _best_step(logits, direction @ features) * direction, abs(gradient).max(), steps + 1

    def unfinished(state: tuple) -> jax.Array:
        return (state[1] > _TOLERANCE) & (state[2] < _MOST_STEPS)

    return jax.lax.while_loop(unfinished, improve, (start, np.float64(np.inf), np.int64(0)))[0]


def _best_step(logits: jax.Array, change: jax.Array) -> Array:
    """Halve the step while the dual, which is convex, falls. Where it is flat to rounding the longer step wins."""

    def halve(state: tuple) -> tuple:
        size, dual, _ = state
        halved = jnp.exp(logits + size / 2 * change).sum()
        return size / 2, halved, ~(halved * (1 + 1e-13) >= dual) | (halved == np.inf)

    start = (np.float64(2), np.float64(np.inf), np.True_)
    return 2 * jax.lax.while_loop(lambda state: state[2] & (state[0] >= _SMALLEST_STEP), halve, start)[0]


def _differentiable_minimum(features: jax.Array, log_widths: jax.Array, padding: jax.Array, start: Array) -> jax.Array:
    def mismatch(multipliers: jax.Array) -> jax.Array:
        return features @ softmax(log_widths + multipliers @ features) + padding * multipliers

    def minimize(_: object, start: jax.Array) -> jax.Array:
        return _minimize_dual(features, log_widths, padding, start)

    def solve_linearized(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        hessian = jax.jacfwd(linear)(jnp.zeros(len(start)))

        def solve(_: object, right: jax.Array) -> jax.Array:
            return solve_positive_definite(hessian, right[:, None])[:, 0]

        return jax.lax.custom_linear_solve(lambda vector: hessian @ vector, value, solve, symmetric=True)

    return jax.lax.custom_root(mismatch, jnp.asarray(start), minimize, solve_linearized)
