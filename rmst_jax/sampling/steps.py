"""The part of the process between events, on a grid of steps.

Each score's increment over a step is -ln(1 - U) with U a beta variate that has the increment's first two moments.
That is the exact law where the score has all the weight and the risk set is constant.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from rmst_jax.model.cells import cut
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import stretch_step
from rmst_jax.model.mesh import graded_knots, hazards_between_events
from rmst_jax.numerics.arrays import Array, namespace, prepend, search, segment_sum
from rmst_jax.numerics.variates import beta_jump, small_gamma

MOST_STEPS = 128  # for traced values, and the least for a high precision
# Within these limits an increment is a gamma variate of small shape, which is several times quicker to draw.
_SMALLEST_RATE = 3.0
_LARGEST_SHAPE = 0.6
_PROBES = np.linspace(0, 1, 65)


class Steps(NamedTuple):
    """Each lies within one period."""

    start: Float[Array, " steps"]
    end: Float[Array, " steps"]
    period: Int[Array, " steps"]
    first: Float[Array, "scores steps"]  # the Laplace exponent at 1, per unit weight
    second: Float[Array, "scores steps"]  # what the exponent at 2 adds to it


def steps_needed(law: Law, horizon: float) -> int:
    """Return how many steps are needed: few where the data dominate, since next to nothing then happens between events.

    For concrete values.
    """
    with np.errstate(all="ignore"):
        log_mass = law.log_mass(horizon * _PROBES)
        hazard = hazards_between_events(law, horizon * _PROBES, log_mass)[:, -1].max()
    mass = math.exp(log_mass[0]) - math.exp(log_mass[-1])
    if mass > 10:  # the error falls as steps ** -2, and the sd as precision ** -0.5
        return MOST_STEPS << int(np.clip(np.ceil(math.log2(law.precision / 10) / 4), 0, 4))
    return math.ceil(np.fmin(0.1 + 6 * np.sqrt(max(mass, 0)) + 24 * np.sqrt(hazard), MOST_STEPS / 2))


def make_steps(law: Law, times: Array, count: int, variants: Float[Array, "variants rows"] | None = None) -> Steps:
    """Make the steps up to the last of the times, each of which ends a step.

    So do the splits, and the ends of follow-up.

    `variants` are other numbers at risk for a law of one score, and take the place of the scores in the result.
    """
    xp = namespace(times)
    horizon = xp.maximum(times.max(), 1e-100)
    cells, ends = cut(law, xp.concatenate([law.table.last_times, times, graded_knots(law, horizon, count)]), horizon)
    ends = xp.sort(ends)
    at_risk = law.scored(cells.at_risk)
    if variants is not None:
        at_risk = variants[:, cells.row] * (at_risk > 0)
    exponents = stretch_step(law.log_mass(cells.lo), law.log_mass(cells.hi), xp.array([at_risk, at_risk + 1]))
    first, second = segment_sum(exponents, search(ends[:-1], xp.arange(len(cells.hi))), len(ends))
    return Steps(prepend(0.0, cells.hi[ends[:-1]]), cells.hi[ends], cells.period[ends], first, second)


def as_gammas(steps: Steps) -> tuple[Array, Array, Array]:
    """Return the shape per unit weight and the scale of gamma increments with those exponents, and where they fit."""
    xp = namespace(steps.first)
    first = steps.first
    rate = xp.where(first > 0, first / xp.maximum(first - steps.second, 1e-15 * first + 1e-300) - 1.5, 1e9)
    shape = first / xp.log1p(1 / xp.maximum(rate, _SMALLEST_RATE))
    fits = ((rate >= _SMALLEST_RATE) & (shape <= _LARGEST_SHAPE)).all(axis=0)
    return shape, 1 / xp.maximum(rate, _SMALLEST_RATE), fits


def beta_shapes(first: Array, second: Array, weights: Array) -> tuple[Array, Array]:
    xp = namespace(first, weights)
    spread = -xp.expm1(-weights * xp.maximum(first - second, 1e-15 * first))
    size = xp.maximum(xp.expm1(xp.minimum(weights * second, 200.0)) / xp.where(spread > 0, spread, 1.0), 1e-50)
    return -size * xp.expm1(-weights * first), size * xp.exp(-weights * first)


def lumpiness(steps: Steps, weights: Array) -> Array:
    """Return 1 where a step's fall is one jump at a uniform time, down to 0 where it is spread evenly.

    It is the sd of the fall's mean time, against that of a uniform time.
    """
    xp = namespace(steps.first)
    hazard = weights * steps.first
    lumps = (hazard**2 / xp.maximum(beta_shapes(steps.first, steps.second, weights)[0], 1e-100)).sum(axis=0)
    return xp.sqrt((lumps + 1e-300) / (lumps + hazard.sum(axis=0) ** 2 + 1e-300))


def gamma_increments(bits: jax.Array, shape: jax.Array, scale: jax.Array, weights: jax.Array) -> jax.Array:
    return scale * small_gamma(bits, jnp.minimum(weights * shape, 0.99))


def beta_increments(bits: jax.Array, first: jax.Array, second: jax.Array, weights: jax.Array) -> jax.Array:
    return beta_jump(bits, *beta_shapes(first, second, weights))
