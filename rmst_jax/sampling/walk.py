"""Taking many curves through the rows, side by side.

Each row takes a share of every curve's remaining height at some time. So all that a curve needs to carry is that
height, and the sums of its falls times powers of their times.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.indexing import rows_of
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.variates import random_bits, uniform_pair
from rmst_jax.sampling import jumps, steps
from rmst_jax.sampling.jumps import SizeLaw
from rmst_jax.sampling.rows import Rows


class Tally(NamedTuple):
    survival: Float[Array, "curves draws"]
    sums: tuple[Float[Array, "causes curves draws"], ...]  # for each power: Σ fall · time ** power
    median: Float[Array, "curves draws"] | None  # infinite until a curve has reached one half


def fresh_tally(causes: int, powers: int, curves: int, draws: int, with_median: bool) -> Tally:
    median = np.full((curves, draws), np.inf) if with_median else None
    return Tally(np.ones((curves, draws)), (np.zeros((causes, curves, draws)),) * powers, median)


def _rises(strengths: jax.Array, sizes: Sequence[jax.Array] | jax.Array) -> jax.Array:
    """Of ξ on each curve. A product of matrices is slower than a few sums written out."""
    if len(sizes) > 4:
        return strengths.T @ jnp.asarray(sizes)
    return sum(z[:, None].astype(size.dtype) * size for z, size in zip(strengths, sizes, strict=True))  # type: ignore[return-value]


def _share_taken(rises: jax.Array) -> jax.Array:
    """1 - exp(-rises), in the precision of the rises. XLA's expm1 takes twice as long."""
    if rises.dtype == jnp.float32:
        half = jnp.tanh(rises / 2)
        return (2 * half / (1 + half)).astype(float)
    return jnp.where(rises < 1e-8, rises, 1 - jnp.exp(-rises))


def after_row(
    tally: Tally,
    row: Rows,
    weights: jax.Array,
    strengths: jax.Array,
    draw: jax.Array,
    powers: tuple[int, ...],
    law: SizeLaw,
) -> Tally:
    """Weights are (scores, draws), and `strengths` (scores, curves) says how strongly each score reaches a curve."""
    count = len(row.candidates)

    def of_jump() -> tuple[jax.Array, jax.Array, jax.Array]:
        odds = rows_of(weights, row.candidates) * row.first[:count, None] + (row.repeats == 0)
        return random_bits(row.stream, draw), odds, row.second[:count]

    def jump() -> tuple[jax.Array, jax.Array]:
        reached = rows_of(strengths, row.candidates)
        if law is not SizeLaw.USUAL:
            sizes = jumps.general(*of_jump(), row.strengths, row.counts, law)
            return _share_taken(_rises(reached, sizes)), jnp.zeros(len(draw))
        signed = jumps.one_of_two(*of_jump())
        taken = jnp.maximum(signed, 0) * reached[-1, :, None] - jnp.minimum(signed, 0) * reached[0, :, None]
        return taken, jnp.zeros(len(draw))

    def copies() -> tuple[jax.Array, jax.Array]:
        sizes = jumps.copies(*of_jump(), jnp.maximum(row.repeats, 1.0))
        return _share_taken(_rises(rows_of(strengths, row.candidates), sizes)), jnp.zeros(len(draw))

    def step(increments: Callable[..., jax.Array]) -> tuple[jax.Array, jax.Array]:
        streams = random_bits(row.stream, np.arange(len(weights) + 1))
        sizes = increments(random_bits(streams[1:, None], draw), row.first, row.second, weights)
        place = uniform_pair(random_bits(streams[0], draw))[0]
        return _share_taken(_rises(strengths, sizes)), row.lumpiness * (2 * place.astype(float) - 1)

    branches = (jump, copies, lambda: step(steps.gamma_increments), lambda: step(steps.beta_increments))
    taken, offset = jax.lax.switch(row.kind, branches)
    fall, time = tally.survival * taken * (row.repeats > 0), row.time + row.half_width * offset
    # The variance of time within the step's own fall, for the higher powers.
    spread = (1 - row.lumpiness**2) * row.half_width**2 / 3
    by_cause = (row.cause == np.arange(len(tally.sums[0])))[:, None, None] * fall if powers else fall
    sums = tuple(
        total + by_cause * (time**k + (math.comb(k, 2) * spread * time ** (k - 2) if k > 1 else 0.0))
        for k, total in zip(powers, tally.sums, strict=True)
    )
    survival, median = tally.survival - fall, tally.median
    if median is not None:
        even_part = (1 - row.lumpiness) * row.half_width * (2 * (tally.survival - 0.5) / jnp.maximum(fall, 1e-100) - 1)
        median = jnp.where((survival <= 0.5) & (tally.survival > 0.5), time + even_part, median)
    return Tally(survival, sums, median)


@Kernel
def walk(
    tally: Tally, rows: Rows, weights: Array, strengths: Array, span: Array, *, powers: tuple[int, ...], law: SizeLaw
) -> Tally:
    """`span` holds the first row, the one past the last, and the first draw's number. Weights are by cause."""
    draw = span[2] + jnp.arange(tally.survival.shape[1])

    def next_row(position: jax.Array, tally: Tally) -> Tally:
        row = jax.tree.map(lambda column: jax.lax.dynamic_index_in_dim(column, position, keepdims=False), rows)
        own = weights[0] if len(weights) == 1 else jax.lax.dynamic_index_in_dim(weights, row.cause, keepdims=False)
        return after_row(tally, row, own, strengths, draw, powers, law)

    return jax.lax.fori_loop(span[0], span[1], next_row, tally)
