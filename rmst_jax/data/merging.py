"""A short stand-in for a risk table, in which runs of one group's events are copies of one jump."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.numerics.arrays import search


class Pace(NamedTuple):
    """For competing causes, which take turns block by block. On one clock, but out of phase, each block lies evenly
    between two of the other cause's, so the order of their turns hardly matters."""

    table: RiskTable  # with the same rows, and the events of all the causes
    phase: float


def merged(
    table: RiskTable,
    breaks: Float[np.ndarray, " breaks"],
    horizons: Float[np.ndarray, " horizons"],
    step: float,
    pace: Pace | None = None,
) -> RiskTable:
    """Blocks end at the breaks and the horizons, and once a clock has moved by `step`. The error falls as its square.

    That clock adds the relative changes in the risk sets, the time passed against the next horizon, and the
    events passed against those before it. So a small group's events stay as they are, and the table's length grows
    only with the logarithm of the subjects. Real ties across groups are not merged.
    """
    ends = np.unique(np.concatenate([horizons, table.time[-1:]]))
    stretch = search(np.sort(np.concatenate([breaks, horizons])), table.time)
    everyone = table.survivors.sum(axis=0)
    parts = [_marks(table, stretch, step)]
    if table.exact_ties and table.num_groups > 1:
        rows = np.flatnonzero(table.repeats)
        parts.append(
            (rows, table.time[rows], table.survivors[:, rows], table.events[:, rows], table.repeats[rows], 0.0 * rows)
        )
    else:
        for group in range(table.num_groups):
            if len(rows := np.flatnonzero(table.events[group])):
                timed, phase = pace or (table, 0.0)
                ticks = np.flatnonzero(timed.events[group, : table.num_rows])
                clock = np.floor(_clock(timed, group, ticks, everyone[ticks], ends) / step + phase)
                clock = clock if pace is None else clock[ticks.searchsorted(rows)]
                is_start = np.ones(len(rows), dtype=bool)
                is_start[1:] = (clock[1:] != clock[:-1]) | (stretch[rows[1:]] != stretch[rows[:-1]])
                parts.append(_blocks(table, group, rows, is_start))

    columns = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    position, time, survivors, events, repeats, variance = columns
    order = np.lexsort((position, time))
    time = time[order]
    at_risk = table.at_risk_at((np.concatenate([[0.0], time[:-1]]) + time) / 2)
    short = RiskTable(
        time, at_risk, survivors[:, order], events[:, order], repeats[order], time_variance=variance[order]
    )
    return dataclasses.replace(short, exact_ties=table.exact_ties, merged=not table.exact_ties)


def _marks(table: RiskTable, stretch: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Return rows without a jump, which let the risk sets follow the censoring.

    It matters most where few are at risk.
    """
    level = np.floor(4 / step / np.sqrt(table.at_risk + 0.5))
    is_mark = np.ones(table.num_rows, dtype=bool)
    is_mark[:-1] = (level[:, :-1] != level[:, 1:]).any(axis=0) | (stretch[:-1] != stretch[1:])
    rows = np.flatnonzero(is_mark)
    nothing = np.zeros((table.num_groups, len(rows)))
    return rows + 0.5, table.time[rows], nothing, nothing, nothing[0], nothing[0]


def _clock(table: RiskTable, group: int, rows: np.ndarray, everyone: np.ndarray, ends: np.ndarray) -> np.ndarray:
    time = table.time[rows]
    count = table.events[group, rows] * table.repeats[rows]
    log_survivors = np.log(table.survivors[group, rows] + 0.5)
    pooled = np.log(everyone + 0.5)
    next_end = ends.searchsorted(time)
    by_then = np.cumsum(count)[time.searchsorted(ends, "right") - 1][next_end]
    ticks = 2 * count / by_then
    ticks[1:] += abs(log_survivors[1:] - log_survivors[:-1]) + abs(pooled[1:] - pooled[:-1]) / 2
    ticks[1:] += (time[1:] - time[:-1]) / np.maximum(ends[next_end[1:]], 1e-300)
    return np.cumsum(ticks)


def _blocks(table: RiskTable, group: int, rows: np.ndarray, is_start: np.ndarray) -> tuple[np.ndarray, ...]:
    starts = np.flatnonzero(is_start)
    block = np.cumsum(is_start) - 1
    time = table.time[rows]
    in_the_group = table.survivors[group, rows]
    count = table.events[group, rows] * table.repeats[rows]
    sizes = np.add.reduceat(count, starts)
    hazard = count / (in_the_group + table.events[group, rows])
    survivors = np.add.reduceat(table.survivors[:, rows] * count, starts, axis=1) / sizes
    events = np.zeros_like(survivors)
    if table.exact_ties:  # one Beta jump with the block's events and its chance of surviving
        events[group] = sizes
        repeats = np.ones(len(starts))
        survivors[group] = sizes / np.expm1(np.add.reduceat(np.log1p(count / np.maximum(in_the_group, 1e-100)), starts))
    else:  # a jump's mean size is the reciprocal of its risk set, so this mean keeps the block's hazard
        events[group] = 1.0
        repeats = sizes
        survivors[group] = np.maximum(sizes / np.add.reduceat(hazard, starts) - 1, 0.0)
    # The mean time under the curve's falls keeps its area.
    before = np.cumsum(hazard) - hazard
    fall = hazard * np.exp(before[starts][block] - before)
    fall /= np.add.reduceat(fall, starts)[block]
    when = np.minimum(
        time[starts] + np.add.reduceat(fall * (time - time[starts][block]), starts), np.maximum.reduceat(time, starts)
    )
    variance = np.add.reduceat(fall * (time - when[block]) ** 2, starts)
    return np.add.reduceat(rows * count, starts) / sizes, when, survivors, events, repeats, variance
