"""From laws to draws of their curves.

One step serves both ways of running it. Concrete values drive a kernel of fixed size from Python, so that no size of
data compiles anything; traced ones scan over the rows.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array, is_tracing, namespace
from rmst_jax.numerics.hybrid import hybrid
from rmst_jax.numerics.variates import random_bits
from rmst_jax.sampling.jumps import SizeLaw, size_law
from rmst_jax.sampling.paths import Paths, Wanted
from rmst_jax.sampling.rows import Rows, make_rows
from rmst_jax.sampling.steps import MOST_STEPS, steps_needed
from rmst_jax.sampling.walk import Tally, after_row, fresh_tally, walk

_ROWS_AT_ONCE = 256
_USUAL_POWERS = (0, 1, 2)  # always carried by the kernel, so that most questions share one compilation
_FOR_WEIGHTS = 2**20  # a counter past those of the causes


class Source(NamedTuple):
    """The jumps of one cause."""

    law: Law
    mixture: WeightMixture | None = None


class _Job(NamedTuple):
    sources: tuple[Source, ...]
    rows: Rows
    strengths: Float[Array, "scores curves"]
    stream: Array
    times: Array
    wanted: Wanted
    law: SizeLaw
    draws: int


@hybrid
def draw_paths(
    stream: Array,
    sources: tuple[Source, ...],
    times: Array,
    risks: Array | None = None,
    *,
    wanted: Wanted,
    count: int,
    steps: int | None = None,
    for_outline: bool = False,
) -> Paths:
    """Curves for each group; with `risks`, for each group at each of those relative risks in turn.

    With `for_outline` only the last time ends a step, which is much quicker for many times and moves the curves at the
    others by less than one step's fall. Those are for concrete values.
    """
    xp = namespace(times)
    valid = xp.all((times >= 0) & (times < xp.inf))
    laws = tuple(source.law.prepared(valid, times.max()) for source in sources)
    sizes = tuple(steps or (MOST_STEPS if is_tracing() else steps_needed(law, times.max())) for law in laws)
    # The sum hands on the NaN that marks invalid hyperparameters.
    strengths = laws[0].score_matrix + 0 * laws[0].precision
    if risks is not None:
        strengths = (strengths[:, :, None] * risks).reshape(len(strengths), -1)
    job = _Job(
        sources,
        make_rows(laws, stream, times[-1:] if for_outline else times, sizes),
        strengths,
        stream,
        times,
        wanted,
        size_law(laws[0], risks is not None),
        count,
    )
    if not is_tracing():
        return _looped(job, devices.block_sizes())
    return (
        _scanned(job, devices.CPU)
        if count <= devices.CPU.draws
        else devices.by_platform(functools.partial(_scanned, job))
    )


def _weights(job: _Job, cause: int, period: Array, draw: Array) -> Array:
    """Each draw has its own in each period: shape (scores, draws)."""
    law, mixture = job.sources[cause]
    if mixture is None:
        return law.weights[period][:, None] * namespace(draw).ones(len(draw))
    stream = random_bits(random_bits(job.stream, np.array([_FOR_WEIGHTS + cause])), period[None])
    picks = (random_bits(stream, draw) >> 32) * mixture.draws.shape[1] >> 32
    return namespace(picks).take(mixture.draws[period].T, picks.astype(int), axis=1)


def _looped(job: _Job, sizes: devices.BlockSizes) -> Paths:
    rows, wanted, causes = job.rows, job.wanted, len(job.sources)
    powers = tuple(sorted({*_USUAL_POWERS, *wanted.powers}))
    stops = rows.time.searchsorted(job.times, "right")
    # Within a span the rows lie in one buffer and each cause stays in one period.
    periods = np.maximum.accumulate((rows.cause == np.arange(causes)[:, None]) * rows.period, axis=1)
    changes = np.flatnonzero((periods[:, 1:] != periods[:, :-1]).any(axis=0)) + 1
    edges = np.unique(np.concatenate([np.arange(0, len(rows.time), _ROWS_AT_ONCE), changes, stops])).tolist()
    buffers = [
        jax.device_put(Rows(*(np.resize(column[start:], (_ROWS_AT_ONCE, *column.shape[1:])) for column in rows)))
        for start in range(0, len(rows.time), _ROWS_AT_ONCE)
    ]
    shape = (job.strengths.shape[1], job.draws)
    paths = Paths(
        np.ones((len(stops), *shape)),
        {power: np.zeros((len(stops), causes, *shape)) for power in wanted.powers},
        np.full((len(stops), *shape), np.inf) if wanted.median else None,
    )
    start_tally = jax.device_put(fresh_tally(causes, len(powers), shape[0], sizes.draws, wanted.median))
    for first in range(0, job.draws, sizes.draws):
        draw, columns = np.arange(first, first + sizes.draws), slice(first, first + sizes.draws)
        weights_of = functools.lru_cache(causes)(lambda cause, period, draw=draw: _weights(job, cause, period, draw))
        tally, size = start_tally, min(sizes.draws, job.draws - first)
        for start, end in zip(edges, edges[1:], strict=False):
            buffer, offset = divmod(start, _ROWS_AT_ONCE)
            weights = np.array([weights_of(cause, period) for cause, period in enumerate(periods[:, start])])
            span = np.array([offset, offset + end - start, first])
            tally = walk(tally, buffers[buffer], weights, job.strengths, span, powers=powers, law=job.law)
            for at in np.flatnonzero(stops == end):
                paths.survival[at, :, columns] = np.asarray(tally.survival)[:, :size]
                for power, total in paths.sums.items():
                    total[at, ..., columns] = np.asarray(tally.sums[powers.index(power)])[..., :size]
                if paths.median is not None:
                    paths.median[at, :, columns] = np.asarray(tally.median)[:, :size]
    return paths


def _scanned(job: _Job, sizes: devices.BlockSizes) -> Paths:
    (_,) = job.sources  # competing causes are never traced
    width, ordered, powers = min(sizes.draws, job.draws), jnp.sort(job.times), job.wanted.powers
    one_draw = fresh_tally(1, len(powers), job.strengths.shape[1], 1, job.wanted.median)
    start = jax.tree.map(lambda part: jnp.broadcast_to(part, (*part.shape[:-1], width)), one_draw)

    def block(first: jax.Array) -> Tally:
        draw = first + jnp.arange(width)

        # Each row overwrites the record of the next time. Every time ends a step, so none is passed over.
        def next_row(carry: tuple[Tally, Tally], row: tuple[Rows, jax.Array]) -> tuple[tuple[Tally, Tally], None]:
            weights = _weights(job, 0, row[0].period, draw)
            tally = after_row(carry[0], row[0], weights, job.strengths, draw, powers, job.law)
            put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=row[1], axis=0)
            return (tally, jax.tree.map(put, carry[1], tally)), None

        records = jax.tree.map(lambda part: jnp.broadcast_to(part, (len(ordered) + 1, *part.shape)), start)
        records = jax.lax.scan(next_row, (start, records), (job.rows, jnp.searchsorted(ordered, job.rows.time)))[0][1]
        return jax.tree.map(lambda part: part[jnp.searchsorted(ordered, job.times)], records)

    def side_by_side(blocks: jax.Array) -> jax.Array:
        return jnp.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], len(blocks) * width)[..., : job.draws]

    survival, sums, median = jax.tree.map(side_by_side, jax.lax.map(block, jnp.arange(0, job.draws, width)))
    return Paths(survival, dict(zip(powers, sums, strict=True)), median)
