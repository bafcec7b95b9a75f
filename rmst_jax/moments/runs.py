"""From a law and the axes asked for to runs of cells of one length, which are all that the recursion sees."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from rmst_jax.functionals.algebra import Axis
from rmst_jax.functionals.weights import weights_at_points
from rmst_jax.model.cells import Cells, cut, jumps_of
from rmst_jax.model.law import Law, weighted_by_period
from rmst_jax.model.log_beta import event_strengths, floored_mass, jump_odds
from rmst_jax.model.mesh import graded_knots
from rmst_jax.model.scores import Scores
from rmst_jax.moments.coefficients import Run
from rmst_jax.numerics.arrays import Array, append, namespace, prepend, search
from rmst_jax.numerics.quadrature import gauss_rule


class Schedule(NamedTuple):
    """Runs in time order. Traced, their number is fixed, and the last ones may be empty."""

    cells: Int[Array, "runs length"]
    real: Bool[Array, "runs length"]  # which of those are not padding
    segment: Int[Array, " runs"]
    is_first: Bool[Array, " runs"]  # of its segment


class Timeline(NamedTuple):
    cells: Cells
    split_ends: Int[Array, " splits"]  # the cell that each split ends
    axis_ends: Int[Array, " axes"]  # and each axis's time


@functools.lru_cache(maxsize=256)
def scores_in_use(scores: Scores, groups: tuple[int, ...]) -> tuple[np.ndarray, Scores]:
    """Return those that reach the groups, and their entries for them.

    Sorted, so that every pair shares one compilation.
    """
    entries = [tuple(score[group] for group in groups) for score in scores]
    used = sorted((z for z, entry in enumerate(entries) if any(entry)), key=entries.__getitem__, reverse=True)
    return np.array(used), tuple(entries[z] for z in used)


def timeline(law: Law, horizon: Array, axes: tuple[Axis, ...], knots: int) -> Timeline:
    xp = namespace(law.precision)
    times = xp.array([horizon if math.isinf(axis.time) else axis.time for axis in axes])
    cells, ends = cut(law, xp.concatenate([times, graded_knots(law, horizon, knots)]), horizon)
    return Timeline(cells, ends[: len(law.splits)], ends[len(law.splits) :][: len(axes)])


def schedule(line: Timeline, length: int, by_period: bool) -> Schedule:
    """Deal the cells in which something happens into runs.

    The segments, which runs do not cross, are the periods or else the whole.
    """
    cells = line.cells
    xp = namespace(line.cells.hi)
    position = xp.arange(len(cells.hi))
    # A split's own cell stays even with no length, as it carries the split's gradient.
    is_split = (append(cells.period[1:], cells.period[-1]) > cells.period) & (cells.hi < cells.hi[-1])
    rank = xp.cumsum(
        (cells.hi > cells.lo) | (cells.repeats > 0) | is_split | (position == line.axis_ends[:, None]).any(0)
    )
    if by_period:
        ends = append(rank[line.split_ends], rank[-1])
    else:
        ends = rank[-1:]
    starts = prepend(0, ends[:-1])
    run_ends = xp.cumsum(-((starts - ends) // length))
    run = xp.arange(run_ends[-1] if xp is np else len(position) // length + len(ends))
    segment = xp.minimum(search(run_ends, run, "right"), len(ends) - 1)
    within = run - prepend(0, run_ends)[segment]
    wanted = (starts[segment] + within * length)[:, None] + np.arange(length)
    real = wanted < ends[segment][:, None]
    return Schedule(search(rank, xp.where(real, wanted, 0) + 1), real, segment, within == 0)


def make_run(
    law: Law,
    nodes: Array,
    line: Timeline,
    positions: Array,
    real: Array,
    horizon: Array,
    axes: tuple[Axis, ...],
    used: np.ndarray,
    points: int,
) -> Run:
    """Make the run for the cells at these positions, and weights with shape (periods, nodes, scores)."""
    xp = namespace(positions)
    rule = gauss_rule(points)
    cells = line.cells
    lo = cells.lo[positions]
    period = cells.period[positions]
    repeats = cells.repeats[positions] * real
    hi = xp.where(real, cells.hi[positions], lo)
    inner = lo + (hi - lo) * rule.points[:, None]
    log_mass = law.log_mass(xp.concatenate([lo[None], inner, hi[None]]))
    # Taken from the cumulative hazard, the hazard integrates exactly even where it is singular.
    intensity = floored_mass(log_mass[1:-1]) * (rule.slopes @ (log_mass[0] - log_mass))

    def gathered(axis: Axis, end: Array) -> Array:
        if not axis.power:
            return xp.concatenate([0 * inner, (1.0 * (real & (positions == end)))[None]])
        density = axis.power * (inner / horizon) ** (axis.power - 1) * ((hi - lo) / horizon)
        if axis.weight is not None:
            density = density * weights_at_points(axis.weight, lo, hi, points)
        return xp.concatenate([density * (positions > end) if axis.time else density, 0 * lo[None]])

    survivors, events, event_risk = jumps_of(law, cells.row[positions])
    odds = jump_odds(law, log_mass[-1], survivors, events, event_risk, law.weights.T[:, period])[0] * (repeats > 0)
    weights = nodes[..., used].transpose(2, 0, 1)[:, period]
    total = xp.where(repeats > 0, weighted_by_period(nodes, period, odds), 1.0)
    if law.has_closed_moments:
        strengths = None
        counts = None
    else:
        strengths, counts = event_strengths(law, events, event_risk)
    return Run(
        log_mass=log_mass,
        intensity=intensity,
        at_risk=law.scored(cells.at_risk[:, positions])[used],
        survivors=survivors[used],
        gathered=xp.array([gathered(axis, end) for axis, end in zip(axes, line.axis_ends, strict=True)]),
        repeats=repeats if law.table.merged else None,
        weights=weights,
        chances=weights * odds[used][:, :, None] / total.T,
        strengths=None if strengths is None else strengths[:, used],
        counts=counts,
        event_risk=event_risk if law.has_closed_moments else None,
    )


def part_of(run: Run, cells: slice, nodes: slice) -> Run:
    by_cell = (None if column is None else column[..., cells] for column in run._replace(weights=None, chances=None))
    return Run(*by_cell)._replace(weights=run.weights[:, cells, nodes], chances=run.chances[:, cells, nodes])
