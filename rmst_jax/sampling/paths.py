"""Draws of whole survival curves, reduced block by block to the quantities asked for."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.numerics.indexing import rows_of
from rmst_jax.numerics.scans import running_sum
from rmst_jax.numerics.variates import WORDS_PER_BETA, random_words, uniform_pair
from rmst_jax.sampling.grid_draws import draw_steps, make_grid, sudden_share
from rmst_jax.sampling.jump_draws import jump_sampler, words_per_jump

# ("moment", k), ("time_lost", 1), ("median", 1) or ("survival", 1)
Quantity = tuple[str, int]


class _Curves(NamedTuple):
    """In each cell S = exp(-before) · (1 - fall · F), where F rises from 0 to 1 over the cell's step.

    Arrays are (cells, groups or 1, draws).
    """

    before: jax.Array
    fall: jax.Array
    sudden: jax.Array  # the share of F that comes at once
    moment: jax.Array  # and when
    rise: jax.Array  # of ξ, at the cell's end


def _reduce(quantity: Quantity, spans: tuple[jax.Array, ...], curves: _Curves, time_ends: jax.Array) -> jax.Array:
    """The quantity at each time, or up to it: (times, groups, draws). Spans are each cell's and its step's ends."""
    kind, k = quantity
    lo, hi, start, end = spans
    slope = (1 - curves.sudden) / jnp.where(end > start, end - start, 1.0)
    level = jnp.exp(-curves.before)
    if kind in ("moment", "time_lost"):
        width = hi**k - lo**k
        even = (
            (hi - lo) * ((lo + hi) / 2 - start)
            if k == 1
            else k / (k + 1) * (hi ** (k + 1) - lo ** (k + 1)) - start * width
        )
        fallen = curves.fall * (curves.sudden * (hi**k - jnp.clip(curves.moment, lo, hi) ** k) + slope * even)
        area = level * (width - fallen) if kind == "moment" else level * fallen - jnp.expm1(-curves.before) * width
        if len(time_ends) == 1:  # no cell reaches past the last time
            return area.sum(axis=0, keepdims=True)
        return rows_of(running_sum(area), time_ends)

    def survival_at(time: jax.Array) -> jax.Array:
        return level * jnp.maximum(
            1 - curves.fall * (curves.sudden * (curves.moment <= time) + slope * (time - start)), 0
        )

    if kind == "survival":
        return (survival_at(hi) * jnp.exp(-curves.rise))[time_ends]

    # F reaches `needed` along the even part before the sudden fall, at it, or along the even part after it.
    needed = (1 - 0.5 / jnp.maximum(level, 0.5)) / jnp.maximum(curves.fall, 1e-100)
    early, late = (start + share / jnp.maximum(slope, 1e-200) for share in (needed, needed - curves.sudden))
    crossing = jnp.clip(jnp.clip(curves.moment, late, early), lo, hi)
    median = jnp.where(survival_at(hi) * jnp.exp(-curves.rise) <= 0.5, crossing, jnp.inf).min(axis=0)
    return jnp.where(median <= hi[time_ends], median + 0 * level[0], jnp.inf)


def _before_each(rises: jax.Array) -> jax.Array:
    return running_sum(jnp.pad(rises[:-1], ((1, 0), (0, 0), (0, 0))))


@functools.partial(jax.jit, static_argnames=("quantities", "count", "steps"))
def draw_paths(
    key: jax.Array,
    law: Law,
    mixture: WeightMixture | None,
    times: jax.Array,
    quantities: tuple[Quantity, ...],
    count: int,
    steps: int,
) -> jax.Array:
    """Joint draws with shape (quantities, count, times, groups)."""
    law = law.guarded(jnp.all((times >= 0) & (times < jnp.inf)))
    grid, time_ends = make_grid(law, jnp.maximum(times.max(), 1e-100), steps, times)
    draw_jumps = jump_sampler(law, grid.cells)
    ends = (grid.cells.lo, grid.cells.hi, grid.start[grid.step_of], grid.end[grid.step_of])
    spans = tuple(column[:, None, None] for column in ends)
    num_cells, (num_scores, num_steps) = len(grid.step_of), grid.first.shape
    shapes = [
        (words_per_jump(law), num_cells),
        (WORDS_PER_BETA, num_scores, num_steps),
        (num_steps,),
        (len(law.weights),),
    ]
    sizes = [int(np.prod(shape)) for shape in shapes]
    # A batched product keeps the draws' layout, and hands on the NaN that marks invalid hyperparameters.
    scores_by_step = law.score_matrix.T + jnp.zeros((num_steps, 1, 1)) * law.precision
    budget = 2**18 if jax.default_backend() == "cpu" else 2**25
    block = min(count, 1 << max(budget // (sum(sizes) + num_cells * law.table.num_groups), 1).bit_length())

    def draw_block(index: jax.Array) -> jax.Array:
        # One call for all the randomness: each call adds much to the time taken to compile.
        words = jnp.split(random_words(jax.random.fold_in(key, index), (sum(sizes), block)), np.cumsum(sizes)[:-1])
        for_jumps, for_steps, for_moments, for_weights = (
            part.reshape(*shape, block) for part, shape in zip(words, shapes, strict=True)
        )
        if mixture is None:
            weights = law.weights[:, :, None]
        else:
            picks = (for_weights % mixture.draws.shape[1]).astype(int)
            weights = jnp.take_along_axis(mixture.draws, picks[:, :, None], axis=1).swapaxes(1, 2)
        rises = draw_jumps(for_jumps, weights)
        jumps, hazard, mass = draw_steps(grid, for_steps, weights)
        step_rises = jnp.einsum("sgz,zsb->sgb", scores_by_step, jumps)
        moment = grid.start[:, None] + (grid.end - grid.start)[:, None] * uniform_pair(for_moments)[0]
        curves = _Curves(
            before=_before_each(rises) + rows_of(_before_each(step_rises), grid.step_of),
            fall=rows_of(-jnp.expm1(-step_rises), grid.step_of),
            sudden=rows_of(sudden_share(hazard, mass), grid.step_of)[:, None],
            moment=rows_of(moment, grid.step_of)[:, None],
            rise=rises,
        )
        return jnp.stack([_reduce(quantity, spans, curves, time_ends) for quantity in quantities])

    blocks = jax.lax.map(draw_block, jnp.arange(-(-count // block)))  # (blocks, quantities, times, groups, block)
    return blocks.transpose(1, 0, 4, 2, 3).reshape(len(quantities), -1, *blocks.shape[2:4])[:, :count]
