"""From laws to draws of their curves.

One step serves both ways of running it. Concrete values drive a kernel of fixed size from Python, so that no size of
data compiles anything; traced ones scan over the rows.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array, is_tracing, namespace
from rmst_jax.numerics.blocks import in_blocks
from rmst_jax.numerics.kernel import hybrid
from rmst_jax.numerics.risk_grids import RISK_POINTS
from rmst_jax.numerics.variates import Stream, random_bits
from rmst_jax.sampling.jumps import SizeLaw, size_law
from rmst_jax.sampling.paths import Paths, Wanted
from rmst_jax.sampling.rows import Rows, Variants, make_rows
from rmst_jax.sampling.steps import MOST_STEPS, steps_needed
from rmst_jax.sampling.walk import Grid, Tally, after_row, fresh_tally, walk

_ROWS_AT_ONCE = 256
_VARIED_ROWS_AT_ONCE = 32
_FEW_DRAWS = 16  # as each of many samples of the hyperparameters gives
_NARROW = 250
_MANY_TIMES = 60
_USUAL_POWERS = (0, 1, 2)  # always carried by the kernel, so that most questions share one compilation
_FOR_WEIGHTS = 2**20  # a counter past those of the causes


class Source(NamedTuple):
    """The jumps of one cause."""

    law: Law
    mixture: WeightMixture | None = None
    variants: Variants | None = None


class Risks(NamedTuple):
    """Relative risks to draw the curves at. With masses, each group's curves are averaged over them."""

    values: Float[Array, "causes risks"]
    masses: Float[Array, "groups risks #draws"] | None = None
    picks: Int[np.ndarray, " draws"] | None = None  # each draw's variant, if the sources have any


class _Job(NamedTuple):
    sources: tuple[Source, ...]
    rows: Rows
    strengths: Float[Array, "scores curves"]
    stream: Stream
    times: Float[Array, " times"]
    wanted: Wanted
    law: SizeLaw
    draws: int
    picks: Int[np.ndarray, " draws"] | None


@hybrid
def draw_paths(
    stream: Stream,
    sources: tuple[Source, ...],
    times: Float[Array, " times"],
    risks: Risks | None = None,
    *,
    wanted: Wanted,
    count: int,
    steps: int | None = None,
    for_outline: bool = False,
) -> Paths:
    """Draw curves for each group; with risks that have no masses, for each group at each of them in turn.

    With `for_outline` only the last time ends a step, which is much quicker for many times and moves the curves at the
    others by less than one step's fall. Those are for concrete values.
    """
    xp = namespace(times)
    valid = xp.all((times >= 0) & (times < xp.inf))
    laws = tuple(source.law.prepared(valid, times.max()) for source in sources)
    sizes = tuple(steps or (MOST_STEPS if is_tracing() else steps_needed(law, times.max())) for law in laws)
    variants = tuple(source.variants for source in sources)
    rows = make_rows(laws, variants, stream, times[-1:] if for_outline else times, sizes)
    # The sum hands on the NaN that marks invalid hyperparameters.
    strengths = laws[0].score_matrix + 0 * laws[0].precision
    job = _Job(sources, rows, strengths, stream, times, wanted, size_law(laws[0], risks is not None), count, None)
    if risks is None:
        return _drawn(job, None)
    if risks.masses is None:
        at_each_risk = (strengths[:, :, None] * risks.values[0]).reshape(len(strengths), -1)
        return _drawn(job._replace(strengths=at_each_risk), None)
    # Every part of the grid meets the same random numbers, and so the same hazards.
    job = job._replace(wanted=Wanted(tuple(sorted({0, *wanted.powers}))), picks=risks.picks)
    size = risks.values.shape[1] if is_tracing() else RISK_POINTS
    parts = [slice(start, start + size) for start in range(0, risks.values.shape[1], size)]
    each = (_drawn(job, Grid(risks.values[:, part], risks.masses[:, part])).sums for part in parts)
    sums = functools.reduce(functools.partial(jax.tree.map, xp.add), each)
    survival = (1 - sums[0].sum(axis=1)).clip(0, 1)  # some masses are negative
    return Paths(survival, {power: sums[power] for power in wanted.powers}, None)


def _drawn(job: _Job, grid: Grid | None) -> Paths:
    """On a grid it gives the sums alone."""
    if is_tracing():
        scanned = functools.partial(_scanned, job, grid)
        if job.draws <= devices.CPU.draws:
            return scanned(devices.CPU)
        return devices.by_platform(scanned)
    sizes = devices.block_sizes()
    if grid is None:
        is_narrow = job.draws <= _NARROW and len(job.times) > _MANY_TIMES  # enough work to pay for a compilation
        return _looped(job, None, _NARROW if is_narrow else sizes.draws)
    return _looped(job, grid, _FEW_DRAWS if job.draws < _NARROW else sizes.averaged_draws)


def _weights(job: _Job, cause: int, period: Int[Array, ""], draw: Int[Array, " draws"]) -> Float[Array, "scores draws"]:
    """Each draw has its own in each period."""
    law, mixture, _ = job.sources[cause]
    if mixture is None:
        return law.weights[period][:, None] * namespace(draw).ones(len(draw))
    stream = random_bits(random_bits(job.stream, np.array([_FOR_WEIGHTS + cause])), period[None])
    picks = (random_bits(stream, draw) >> 32) * mixture.draws.shape[1] >> 32
    return namespace(picks).take(mixture.draws[period].T, picks.astype(int), axis=1)


def _buffers(rows: Rows, length: int) -> list[Rows]:
    blocks = Rows(*(in_blocks(column, length) for column in rows))
    return [Rows(*columns) for columns in zip(*blocks, strict=True)]


def _looped(job: _Job, grid: Grid | None, width: int) -> Paths:
    stops = job.rows.time.searchsorted(job.times, "right")
    shape = (job.strengths.shape[1], job.draws)
    paths = Paths(
        np.ones((len(stops), *shape)) if grid is None else None,
        {power: np.zeros((len(stops), len(job.sources), *shape)) for power in job.wanted.powers},
        np.full((len(stops), *shape), np.inf) if job.wanted.median else None,
    )
    # Reading waits for the kernel, so a block is read only once the next has been handed to it.
    blocks = itertools.pairwise(itertools.chain(_walked(job, grid, width, stops), [{}]))
    for first, (reached, _) in zip(range(0, job.draws, width), blocks, strict=True):
        for stop in np.flatnonzero(stops):
            for whole, part in zip(jax.tree.leaves(paths), jax.tree.leaves(reached[stops[stop]]), strict=True):
                whole[stop, ..., first : first + width] = np.asarray(part)[..., : job.draws - first]
    return paths


def _walked(job: _Job, grid: Grid | None, width: int, stops: Int[np.ndarray, " times"]) -> Iterator[dict[int, Paths]]:
    """Yield, for each block of draws, its curves after each of these numbers of rows."""
    rows = job.rows
    wanted = job.wanted
    causes = len(job.sources)
    length = _ROWS_AT_ONCE if job.picks is None else _VARIED_ROWS_AT_ONCE
    powers = tuple(sorted({*_USUAL_POWERS, *wanted.powers}))
    # Within a span the rows lie in one buffer and each cause stays in one period.
    periods = np.maximum.accumulate((rows.cause == np.arange(causes)[:, None]) * rows.period, axis=1)
    changes = np.flatnonzero((periods[:, 1:] != periods[:, :-1]).any(axis=0)) + 1
    edges = np.unique(np.concatenate([np.arange(0, len(rows.time), length), changes, stops])).tolist()
    new_periods = {0, *changes.tolist()}
    ends = set(stops.tolist())
    buffers = _buffers(rows, length) if job.picks is None else []
    start_tally = fresh_tally(causes, len(powers), job.strengths.shape[1], width, wanted.median, grid)
    if grid is None:  # on a grid the blocks are narrow, and moving these would take longer than it saves
        buffers, start_tally = jax.device_put((buffers, start_tally))
    for draw in in_blocks(np.arange(job.draws), width):
        tally = start_tally
        reached = {}
        block_grid = None
        if grid is not None:
            block_grid = grid._replace(masses=grid.masses.take(draw, axis=-1, mode="clip"))
        if job.picks is not None:
            buffers = _buffers(rows.of_variants(job.picks[draw]), length)
        for start, end in itertools.pairwise(edges):
            buffer, offset = divmod(start, length)
            if start in new_periods:
                weights = np.array(
                    [_weights(job, cause, period, draw) for cause, period in enumerate(periods[:, start])]
                )
            span = np.array([offset, offset + end - start, draw[0]])
            tally = walk(tally, buffers[buffer], weights, job.strengths, block_grid, span, powers=powers, law=job.law)
            if end in ends:
                sums = {power: tally.sums[powers.index(power)] for power in wanted.powers}
                reached[end] = Paths(tally.survival if grid is None else None, sums, tally.median)
        yield reached


def _scanned(job: _Job, grid: Grid | None, sizes: devices.BlockSizes) -> Paths:
    (_,) = job.sources  # competing causes are never traced
    width = min(sizes.draws, job.draws)
    ordered = jnp.sort(job.times)
    powers = job.wanted.powers
    one_draw = fresh_tally(1, len(powers), job.strengths.shape[1], 1, job.wanted.median, grid)
    start = jax.tree.map(lambda part: jnp.broadcast_to(part, (*part.shape[:-1], width)), one_draw)

    def block(first: Int[jax.Array, ""]) -> Tally:
        draw = first + jnp.arange(width)

        # Each row overwrites the record of the next time. Every time ends a step, so none is passed over.
        def next_row(
            carry: tuple[Tally, Tally], row: tuple[Rows, Int[jax.Array, ""]]
        ) -> tuple[tuple[Tally, Tally], None]:
            weights = _weights(job, 0, row[0].period, draw)
            tally = after_row(carry[0], row[0], weights, job.strengths, grid, draw, powers, job.law)
            put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=row[1], axis=0)
            return (tally, jax.tree.map(put, carry[1], tally)), None

        records = jax.tree.map(lambda part: jnp.broadcast_to(part, (len(ordered) + 1, *part.shape)), start)
        records = jax.lax.scan(next_row, (start, records), (job.rows, jnp.searchsorted(ordered, job.rows.time)))[0][1]
        return jax.tree.map(lambda part: part[jnp.searchsorted(ordered, job.times)], records)

    def side_by_side(blocks: Float[jax.Array, "blocks *shape width"]) -> Float[jax.Array, "*shape draws"]:
        return jnp.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], len(blocks) * width)[..., : job.draws]

    survival, sums, median = jax.tree.map(side_by_side, jax.lax.map(block, jnp.arange(0, job.draws, width)))
    return Paths(survival, dict(zip(powers, sums, strict=True)), median)
