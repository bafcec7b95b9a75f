"""Maximum entropy on a mesh, by Newton's method on the convex dual."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import hermite_e

_TOLERANCE = 1e-9
_MOST_STEPS = 150
_STEP_SIZES = np.append(0.5 ** np.arange(6), 0.25 ** np.arange(3, 13))


class Solution(NamedTuple):
    probabilities: jax.Array
    converged: jax.Array
    steps: jax.Array


def _hermite(order: int) -> np.ndarray:
    """Rows of monomial coefficients of the polynomials of degree 1 to `order` that are orthonormal under N(0, 1)."""
    rows = [np.pad(hermite_e.herme2poly(np.eye(n + 1)[n]), (0, order - n)) for n in range(1, order + 1)]
    return np.array(rows) / np.sqrt(np.cumprod(np.arange(1.0, order + 1)))[:, None]


def _normalized(logits: jax.Array) -> jax.Array:
    odds = jnp.exp(logits - jax.lax.stop_gradient(logits.max()))
    return odds / odds.sum()


def solve_dual(points: jax.Array, log_widths: jax.Array, moments: jax.Array, active: jax.Array) -> Solution:
    """The probabilities of greatest entropy, relative to the widths, that have the first `active` moments.

    `points` are standardized and `moments` are those of order 0 and up. The solution is differentiated implicitly.
    """
    order = len(moments) - 1
    in_use = np.arange(order) < active
    powers = [jnp.ones_like(points)]
    for _ in range(order):
        powers.append(powers[-1] * points)
    features = in_use[:, None] * (_hermite(order) @ (jnp.stack(powers) - moments[:, None]))

    def mismatch(multipliers: jax.Array) -> jax.Array:
        return features @ _normalized(log_widths + multipliers @ features) + ~in_use * multipliers

    def newton(function: Callable[[jax.Array], jax.Array], start: jax.Array) -> tuple[jax.Array, jax.Array]:
        def improve(state: tuple) -> tuple:
            multipliers, _, steps = state
            logits = log_widths + multipliers @ features
            probabilities = _normalized(logits)
            gradient = features @ probabilities
            centred = features - gradient[:, None]
            hessian = (centred * probabilities) @ centred.T
            direction = -jnp.linalg.solve(hessian + jnp.diag(~in_use + 1e-14 * jnp.diag(hessian)), gradient)
            # The best of several steps. Near the solution the dual is flat to rounding, so the full step wins ties.
            duals = jnp.exp(logits - logits.max() + _STEP_SIZES[:, None] * (direction @ features)).sum(axis=1)
            size = jnp.asarray(_STEP_SIZES)[jnp.argmax(duals <= duals.min() * (1 + 1e-13))]
            return multipliers + size * direction, abs(gradient).max(), steps + 1

        def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
            return (state[1] > _TOLERANCE) & (state[2] < _MOST_STEPS)

        multipliers, _, steps = jax.lax.while_loop(unfinished, improve, (start, jnp.array(jnp.inf), jnp.zeros(())))
        return multipliers, steps

    def solve_linearized(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(value), value)

    normal = -np.eye(order)[1] / np.sqrt(2)
    multipliers, steps = jax.lax.custom_root(mismatch, jnp.asarray(normal), newton, solve_linearized, has_aux=True)
    probabilities = _normalized(log_widths + multipliers @ features)
    return Solution(probabilities, abs(features @ probabilities).max() < 1e-6, steps)
