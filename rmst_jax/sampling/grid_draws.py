"""Draws of the part of the process between events, on a grid of steps.

Each score's increment over a step is -ln(1 - U) with U a beta variate that has the increment's first two moments.
That is the exact law where the score has all the weight and the risk set is constant. Inside a step, a share of the
fall happens at one uniform time and the rest evenly; the share gives the curve its right variance there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from rmst_jax.model.cells import Cells, cut
from rmst_jax.model.exponent import stretch_step
from rmst_jax.model.law import Law, search_method
from rmst_jax.model.mesh import graded_knots
from rmst_jax.numerics.variates import beta_jump


class Grid(NamedTuple):
    """Steps, each a run of cells within one period."""

    cells: Cells
    step_of: jax.Array  # (cells,)
    start: jax.Array
    end: jax.Array
    period: jax.Array
    first: jax.Array  # (scores, steps): the exponent at 1, per unit weight
    second: jax.Array  # (scores, steps): what the exponent at 2 adds to it


def make_grid(law: Law, horizon: jax.Array, steps: int, times: jax.Array) -> tuple[Grid, jax.Array]:
    """The grid, and the cell that ends at each of the times."""
    boundaries = jnp.concatenate([law.table.last_times, graded_knots(law, horizon, steps)])
    cells, ends = cut(law, jnp.concatenate([boundaries, times]), horizon)
    step_ends, time_ends = jnp.sort(ends[: len(ends) - len(times)]), ends[len(ends) - len(times) :]
    step_of = jnp.searchsorted(step_ends[:-1], jnp.arange(len(cells.hi)), method=search_method(step_ends))
    reach = law.reach(cells.at_risk)
    exponents = stretch_step(law.log_mass(cells.lo), law.log_mass(cells.hi), jnp.stack([reach, reach + 1]))
    first, second = jnp.zeros((2, len(reach), len(step_ends))).at[..., step_of].add(exponents)
    end = cells.hi[step_ends]
    return Grid(cells, step_of, jnp.pad(end[:-1], (1, 0)), end, cells.period[step_ends], first, second), time_ends


def draw_steps(grid: Grid, words: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each score's jump over each step, its mean hazard, and its total mass, which is large for an even fall.

    Words are (WORDS_PER_BETA, scores, steps, draws) and weights (periods, scores, draws or 1).
    """
    weights = weights[grid.period].swapaxes(0, 1)
    first, second = weights * grid.first[..., None], weights * grid.second[..., None]
    spread = -jnp.expm1(-weights * jnp.maximum(grid.first - grid.second, 1e-15 * grid.first)[..., None])
    size = jnp.maximum(jnp.expm1(jnp.minimum(second, 200.0)) / jnp.where(spread > 0, spread, 1.0), 1e-50)
    mass = -size * jnp.expm1(-first)
    return beta_jump(words, mass, size * jnp.exp(-first)), first, mass


def sudden_share(hazard: jax.Array, mass: jax.Array) -> jax.Array:
    """The share of a step's fall that comes at once, for scores along the first axis."""
    lumpiness = sum(hazard**2 / jnp.maximum(mass, 1e-100))
    return jnp.sqrt(lumpiness / jnp.maximum(lumpiness + sum(hazard) ** 2, 1e-300))
