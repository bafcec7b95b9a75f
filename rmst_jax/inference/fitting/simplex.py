"""A period's best weights. The problem is concave, and its maximum often lies on the simplex's edge."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from rmst_jax.inference.event_terms import EventTerms
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.primitives import solve_positive_definite

_TOLERANCE = 1e-9  # on the distance of ln L from its maximum, per thousand events
_MOST_STEPS = 200
_ELEMENTS_AT_ONCE = 2**22


class BestWeights(NamedTuple):
    weights: Float[Array, "*periods scores"]
    value: Float[Array, "*periods"]  # the period's part of ln L, and of the weights' hyperprior
    converged: Bool[Array, "*periods"]


def _largest_step(value: jax.Array, change: jax.Array) -> jax.Array:
    return 1 / jnp.maximum(1.0, (-change / value).max() / 0.99)


def _maximize(
    rates: Float[Array, "scores events"],
    counts: Float[Array, " events"],
    exposure: Float[Array, " scores"],
    pseudo_counts: Float[Array, " scores"],
) -> BestWeights:
    """Find the best weights by a primal-dual interior-point method, with any pseudo-counts in its barrier."""
    size = len(rates)
    tolerance = _TOLERANCE * (1 + (counts.sum() + abs(exposure).max()) / 1000)
    rate_products = (rates[:, None] * rates).reshape(size * size, -1)

    def improve(state: tuple) -> tuple:
        weights, dual, _, steps = state
        inverse = 1 / (weights @ rates)
        gradient = rates @ (counts * inverse) - exposure
        # By concavity, the best vertex of the tangent plane bounds what is left to gain.
        slope = gradient + pseudo_counts / weights
        gap = slope.max() - weights @ slope
        barrier = pseudo_counts + jnp.maximum(0.1 * abs(weights * dual - pseudo_counts).mean(), 0.01 * tolerance / size)
        # A constant added to the curvature changes no step within the simplex, and keeps the system well conditioned.
        curvature = (rate_products @ (counts * inverse**2)).reshape(size, size) + 1 + counts.sum()
        system = curvature * jnp.outer(weights, weights) + jnp.diag(weights * dual)
        right = jnp.stack([weights * (gradient - weights @ gradient) + barrier, weights], axis=1)
        unconstrained, outwards = solve_positive_definite(system, right).T
        relative = unconstrained - outwards * (weights @ unconstrained) / (weights @ outwards)
        dual_change = barrier / weights - dual * (1 + relative)
        moved = weights * (1 + _largest_step(jnp.ones(size), relative) * relative)
        weights = jnp.where(gap > tolerance, moved / moved.sum(), weights)
        return weights, dual + _largest_step(dual, dual_change) * dual_change, gap, steps + 1

    start = (jnp.full(size, 1 / size), 1 + size * pseudo_counts + 0.1 * counts.sum(), jnp.array(jnp.inf), 0)
    weights, _, gap, _ = jax.lax.while_loop(lambda s: (s[2] > tolerance) & (s[3] < _MOST_STEPS), improve, start)

    # A weight that explains no event is on the edge.
    explained = weights * (rates @ (counts / (weights @ rates))) + pseudo_counts
    weights = jnp.where((weights < 1e-6) & (explained < 1e-6), 0.0, weights)
    weights /= weights.sum()
    value = jax.scipy.special.xlogy(counts, weights @ rates).sum() - weights @ exposure
    return BestWeights(weights, value + jax.scipy.special.xlogy(pseudo_counts, weights).sum(), gap <= tolerance)


@Kernel
def best_weights(
    terms: EventTerms,
    starts: Float[Array, " periods"],
    ends: Float[Array, " periods"],
    exposures: Float[Array, "periods scores"],
    pseudo_counts: Float[Array, "periods scores"],
) -> BestWeights:
    """Find the best weights for each of several periods (start, end]."""

    def solve(period: tuple[jax.Array, ...]) -> BestWeights:
        start, end, exposure, pseudo = period
        return _maximize(terms.rates, terms.repeats * ((terms.time > start) & (terms.time <= end)), exposure, pseudo)

    at_once = min(len(starts), 1 << (max(_ELEMENTS_AT_ONCE // len(terms.time), 1).bit_length() - 1))
    return jax.lax.map(solve, (starts, ends, exposures, pseudo_counts), batch_size=at_once)
