"""Taking many curves through the rows, side by side.

Each row takes a share of every curve's remaining height at some time. So all that a curve needs to carry is that
height, and the sums of its falls times powers of their times.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped

from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.primitives import rows_of
from rmst_jax.numerics.variates import random_bits, uniform_pair
from rmst_jax.sampling import jumps, steps
from rmst_jax.sampling.jumps import SizeLaw
from rmst_jax.sampling.rows import Rows

# What a row does to each curve, and where in its stretch of time, from -1 to 1.
_Effect: TypeAlias = tuple[Float[jax.Array, "curves draws"], Float[jax.Array, " draws"]]
_Sizes: TypeAlias = Sequence[Float[jax.Array, " draws"]] | Float[jax.Array, "scores draws"]


class Grid(NamedTuple):
    """Relative risks to average each curve over. Masses in float32 make that three times as quick."""

    risks: Float[Array, "causes risks"]
    masses: Float[Array, "curves risks #draws"]


class Tally(NamedTuple):
    survival: Float[Array, "curves *risks draws"]  # on a grid, at each of its risks
    sums: tuple[Float[Array, "causes curves draws"], ...]  # for each power: Σ fall · time ** power
    median: Float[Array, "curves draws"] | None  # infinite until a curve has reached one half


def fresh_tally(causes: int, powers: int, curves: int, draws: int, with_median: bool, grid: Grid | None) -> Tally:
    if grid is None:
        heights = np.ones((curves, draws))
    else:
        heights = np.ones((*grid.masses.shape[:2], draws), grid.masses.dtype)
    median = np.full((curves, draws), np.inf) if with_median else None
    return Tally(heights, (np.zeros((causes, curves, draws)),) * powers, median)


def _rises(strengths: Float[jax.Array, "scores curves"], sizes: _Sizes) -> Float[jax.Array, "curves draws"]:
    """Return the rises of ξ on each curve. A product of matrices is slower than a few sums written out."""
    if len(sizes) > 4:
        return strengths.T @ jnp.asarray(sizes)
    return sum(z[:, None].astype(size.dtype) * size for z, size in zip(strengths, sizes, strict=True))  # type: ignore[return-value]


def _share_taken(rises: Float[jax.Array, "*shape"]) -> Float[jax.Array, "*shape"]:
    """Return 1 - exp(-rises), in the precision of the rises. XLA's expm1 takes twice as long."""
    if rises.dtype == jnp.float32:
        half = jnp.tanh(rises / 2)
        return 2 * half / (1 + half)
    return jnp.where(rises < 1e-8, rises, 1 - jnp.exp(-rises))


def _of_cause(values: Float[jax.Array, "causes ..."], cause: Int[jax.Array, ""]) -> Float[jax.Array, "..."]:
    if len(values) == 1:
        return values[0]
    return jax.lax.dynamic_index_in_dim(values, cause, keepdims=False)


def _on_the_grid(
    heights: Float[jax.Array, "curves risks draws"],
    rises: Float[jax.Array, "curves draws"],
    grid: Grid,
    cause: Int[jax.Array, ""],
) -> tuple[Float[jax.Array, "curves risks draws"], Float[jax.Array, "curves draws"]]:
    """Return the heights that are left, and their mean fall.

    Below the heights' range a fall is proportional to the rise.
    """
    tiny = 1e4 * float(jnp.finfo(heights.dtype).tiny)
    in_range = jnp.clip(rises, tiny, 1 / tiny).astype(heights.dtype)
    risks = _of_cause(grid.risks, cause)
    falls = heights * _share_taken(risks.astype(heights.dtype)[:, None] * in_range[:, None])
    mean = jnp.einsum("crd,crd->cd", grid.masses, falls, precision="highest")  # a plain sum is not vectorized
    return heights - falls, mean.astype(float) * (jnp.minimum(rises, tiny) * (1 / tiny))


def after_row(
    tally: Tally,
    row: Rows,
    weights: Float[jax.Array, "scores draws"],
    strengths: Float[jax.Array, "scores curves"],
    grid: Grid | None,
    draw: Int[jax.Array, " draws"],
    powers: tuple[int, ...],
    law: SizeLaw,
) -> Tally:
    """`strengths` says how strongly each score reaches a curve."""
    count = len(row.candidates)
    first = row.first.reshape(len(weights), -1)
    second = row.second.reshape(len(weights), -1)

    def effect(reached: Float[jax.Array, "scores curves"], sizes: _Sizes) -> Float[jax.Array, "curves draws"]:
        """Return the share taken of each curve; for a grid, the rise of its ξ."""
        rises = _rises(reached, sizes)
        return (_share_taken(rises) if grid is None else rises).astype(float)

    def of_jump() -> tuple[
        Shaped[jax.Array, " draws"], Float[jax.Array, "candidates draws"], Float[jax.Array, "candidates _"]
    ]:
        odds = rows_of(weights, row.candidates) * first[:count] + (row.repeats == 0)
        return random_bits(row.stream, draw), odds, second[:count]

    def jump() -> _Effect:
        reached = rows_of(strengths, row.candidates)
        if law is not SizeLaw.USUAL:
            sizes = jumps.general(*of_jump(), row.strengths.reshape(len(row.counts), count, -1), row.counts, law)
            return effect(reached, sizes), jnp.zeros(len(draw))
        signed = jumps.one_of_two(*of_jump())
        taken = jnp.maximum(signed, 0) * reached[-1, :, None] - jnp.minimum(signed, 0) * reached[0, :, None]
        return taken, jnp.zeros(len(draw))

    def copies() -> _Effect:
        sizes = jumps.copies(*of_jump(), jnp.maximum(row.repeats, 1.0))
        return effect(rows_of(strengths, row.candidates), sizes), jnp.zeros(len(draw))

    def step(increments: Callable[..., jax.Array]) -> _Effect:
        streams = random_bits(row.stream, np.arange(len(weights) + 1))
        sizes = increments(random_bits(streams[1:, None], draw), first, second, weights)
        place = uniform_pair(random_bits(streams[0], draw))[0]
        return effect(strengths, sizes), row.lumpiness * (2 * place.astype(float) - 1)

    branches = (jump, copies, lambda: step(steps.gamma_increments), lambda: step(steps.beta_increments))
    taken, offset = jax.lax.switch(row.kind, branches)
    if grid is None:
        fall = tally.survival * taken * (row.repeats > 0)
        survival = tally.survival - fall
    else:
        survival, fall = _on_the_grid(tally.survival, taken * (row.repeats > 0), grid, row.cause)
    time = row.time + row.half_width * offset
    median = tally.median
    # The variance of time within the step's own fall, for the higher powers.
    spread = (1 - row.lumpiness**2) * row.half_width**2 / 3
    if powers:
        by_cause = (row.cause == np.arange(len(tally.sums[0])))[:, None, None] * fall
    else:
        by_cause = fall
    sums = tuple(
        total + by_cause * (time**k + (math.comb(k, 2) * spread * time ** (k - 2) if k > 1 else 0.0))
        for k, total in zip(powers, tally.sums, strict=True)
    )
    if median is not None:
        even_part = (1 - row.lumpiness) * row.half_width * (2 * (tally.survival - 0.5) / jnp.maximum(fall, 1e-100) - 1)
        median = jnp.where((survival <= 0.5) & (tally.survival > 0.5), time + even_part, median)
    return Tally(survival, sums, median)


@Kernel
def walk(
    tally: Tally,
    rows: Rows,
    weights: Float[Array, "causes scores draws"],
    strengths: Float[Array, "scores curves"],
    grid: Grid | None,
    span: Int[Array, "3"],
    *,
    powers: tuple[int, ...],
    law: SizeLaw,
) -> Tally:
    """`span` holds the first row, the one past the last, and the first draw's number. Weights are by cause."""
    draw = span[2] + jnp.arange(tally.survival.shape[-1])

    def next_row(position: Int[jax.Array, ""], tally: Tally) -> Tally:
        row = jax.tree.map(lambda column: jax.lax.dynamic_index_in_dim(column, position, keepdims=False), rows)
        return after_row(tally, row, _of_cause(weights, row.cause), strengths, grid, draw, powers, law)

    return jax.lax.fori_loop(span[0], span[1], next_row, tally)
