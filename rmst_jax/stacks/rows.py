"""All that can happen to a trial's curves, as rows of one form.

A row is a jump that takes a Beta(1, rate) share of every curve, or of one group's curve, or does not occur. An event
has that form exactly. The jumps between events are gathered into a few steps, each of which becomes rows too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.counting import StackedTables
from rmst_jax.inference.averaging.periods import Jumps, Periods, gathered
from rmst_jax.model.log_beta import as_exponential_jumps, floored_mass, stretch_exposure, stretch_step
from rmst_jax.numerics.arrays import Array, append, prepend, sums_from_the_end

# ln b for some trials, at times of the same shape.
LogMass = Callable[[Int[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]], Float[np.ndarray, "*shape"]]

# A step holds at most this much of the prior's mass and of any curve's hazard. Where the jumps between events make up
# a share of an RMST's variance, there are further steps: this many times its root.
_STEP_MASS, _STEP_HAZARD, _STEPS_FOR_VARIANCE = 0.2, 0.1, 10.0
MOST_STEPS = 512
_LEAST_TICK = 1e-9


class Rows(NamedTuple):
    """With weights π, a row is shared with odds π_shared·shared_odds, and its group's own with π_group·own_odds.

    For an event those are scaled to sum to 1. For a step they are the chances themselves.
    """

    time_left: Float[Array, "*rows"]  # to the horizon, as a share of it
    group: Float[Array, "*rows"]
    is_event: Float[Array, "*rows"]
    shared_rate: Float[Array, "*rows"]
    own_rate: Float[Array, "*rows"]
    shared_odds: Float[Array, "*rows"]
    own_odds: Float[Array, "*rows"]

    def odds(self, shared_weight: Array, own_weight: Array) -> tuple[Array, Array, Array]:
        """Of the two jumps, and what to divide them by."""
        shared, own = shared_weight * self.shared_odds, own_weight * self.own_odds
        return shared, own, self.is_event * (shared + own) + (1 - self.is_event)

    def chances(self, shared_weight: Array, own_weight: Array) -> tuple[Array, Array]:
        shared, own, total = self.odds(shared_weight, own_weight)
        return shared / total, own / total


_NO_ROW = Rows(0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0)


class Schedule(NamedTuple):
    """Each trial's rows up to the horizon in time order, period after period. A trial may lack the last periods."""

    rows: Float[np.ndarray, "rows+1 fields"]  # the last changes nothing
    first: Int[np.ndarray, "trials periods"]
    counts: Int[np.ndarray, "trials periods"]
    periods: Periods  # of all the trials, one after another
    steps: Int[np.ndarray, " trials"]  # that each needs; past MOST_STEPS its rows are no good
    variances: Float[np.ndarray, "2 groups trials"]  # of the RMSTs, roughly: the steps' part, and the whole

    def buffer(
        self, first: Int[np.ndarray, " lanes"], counts: Int[np.ndarray, " lanes"], length: int
    ) -> Float[np.ndarray, "lanes length fields"]:
        """Runs of rows, padded."""
        place = np.arange(length)
        return self.rows.take(np.where(place < counts[:, None], first[:, None] + place, -1), axis=0)


class _Stretches(NamedTuple):
    """Of time, in which the risk sets do not change. One trial's follow another's."""

    trial: Int[np.ndarray, " stretches"]
    start: Float[np.ndarray, " stretches"]
    end: Float[np.ndarray, " stretches"]
    at_risk: Float[np.ndarray, "groups stretches"]

    def cut(self, within: Int[np.ndarray, " cuts"], times: Float[np.ndarray, " cuts"]) -> "_Stretches":
        """The cuts are in order. The piece after the i-th has the position within[i] + i + 1."""
        source = np.repeat(np.arange(len(self.trial)), np.bincount(within, minlength=len(self.trial)) + 1)
        pieces, after = _Stretches(*(column.take(source, axis=-1) for column in self)), _after(within)
        pieces.start[after] = pieces.end[after - 1] = times
        return pieces


def _after(within: Int[np.ndarray, " cuts"]) -> Int[np.ndarray, " cuts"]:
    return within + np.arange(1, len(within) + 1)


def schedule(
    tables: StackedTables,
    splits: Float[np.ndarray, "trials periods-1"],
    log_mass: LogMass,
    horizon: float,
    fineness: Float[np.ndarray, " trials"],
) -> Schedule:
    """Splits that a trial lacks are infinite. `fineness` multiplies the steps."""
    (trials, periods), groups = np.add(splits.shape, (0, 1)), len(tables.at_risk)
    trial, row = np.nonzero(tables.event_group >= 0)
    time, group = tables.time[trial, row], tables.event_group[trial, row]
    events = 1.0 * (group == np.arange(groups)[:, None])
    survivors, mass = tables.at_risk[:, trial, row] - events, floored_mass(log_mass(trial, time))
    own_rate, shared_rate = mass + (survivors * events).sum(axis=0), mass + survivors.sum(axis=0)
    ones, cell = np.ones(len(time)), trial * periods + (splits[trial] < time[:, None]).sum(axis=1)
    jumps = Jumps(cell, group, own_rate / shared_rate, mass, survivors, events, ones)
    of_events = Rows(1 - time / horizon, group, ones, shared_rate, own_rate, jumps.ratio, ones)

    edges = prepend(0.0, np.concatenate([tables.time, np.maximum(tables.time[:, -1:], horizon)], axis=1))
    at_risk, log_masses = append(tables.at_risk, 0.0), log_mass(np.arange(trials)[:, None], edges)
    ticks, variances = _ticks(edges, at_risk, append(tables.event_group, -1), log_masses, horizon)
    ticks *= fineness[:, None]
    needed = np.rint(np.nan_to_num(ticks.sum(axis=1), nan=np.inf).clip(max=2 * MOST_STEPS)).astype(int)
    ticks[needed > MOST_STEPS] = 0.0
    pieces, starts = _cut_into_steps(edges, at_risk, ticks, append(splits, horizon))
    steps, step_cell, exposure = _steps(pieces, starts, splits, log_mass, horizon)

    columns = np.stack([np.concatenate(pair) for pair in zip(of_events, steps, strict=True)], axis=1)
    cells, time_left = np.append(cell, step_cell), columns[:, 0]
    kept = np.flatnonzero(time_left >= 0)
    # Whole ticks, so that rounding, which depends on a trial's place in the stack, cannot reorder its rows.
    kept = kept[np.argsort((cells[kept] << 32) - np.rint(time_left[kept] * 2**30).astype(int), kind="stable")]
    counts = np.bincount(cells[kept], minlength=trials * periods)
    first, rows = np.cumsum(counts) - counts, np.concatenate([columns.take(kept, axis=0), [_NO_ROW]])
    return Schedule(
        rows, first.reshape(trials, -1), counts.reshape(trials, -1), gathered(jumps, exposure), needed, variances
    )


def _steps(
    pieces: _Stretches,
    starts: Int[np.ndarray, " steps"],
    splits: Float[np.ndarray, "trials periods-1"],
    log_mass: LogMass,
    horizon: float,
) -> tuple[Rows, Int[np.ndarray, " rows"], Float[np.ndarray, "cells scores"]]:
    """The steps' rows; each one's cell, which is a trial's period; and the cells' exposures."""
    periods, groups = splits.shape[1] + 1, len(pieces.at_risk)
    log_from, log_to = log_mass(pieces.trial, pieces.start), log_mass(pieces.trial, pieces.end)
    at_risk = np.concatenate([pieces.at_risk.sum(axis=0, keepdims=True), pieces.at_risk])
    hazards, middle = stretch_step(log_from, log_to, at_risk), (pieces.start + pieces.end) / 2

    def total(values: Float[np.ndarray, "*scores pieces"]) -> Float[np.ndarray, "*scores steps"]:
        return np.add.reduceat(values, starts, axis=-1)

    def mean(
        values: Float[np.ndarray, "*scores pieces"], weights: Float[np.ndarray, "*scores pieces"]
    ) -> Float[np.ndarray, "scores steps"]:
        whole = total(weights)
        return np.where(whole > 0, total(weights * values) / whole, values[..., starts])

    trial, end = pieces.trial[starts], np.maximum.reduceat(pieces.end, starts)
    cell = trial * periods + (splits[trial] < end[:, None]).sum(axis=1)
    # It is smooth in those at risk from one up, and the first one's part of it is the hazard where there is nobody.
    typical = mean(np.sqrt(np.maximum(at_risk, 1.0)), log_from - log_to) ** 2
    exposure = stretch_exposure(log_from[starts], log_mass(trial, end), typical) - total(hazards * (at_risk == 0))
    exposure = np.stack([np.bincount(cell, score, len(splits) * periods) for score in exposure], axis=1)

    # The shared score's hazard is dealt out among the groups' rows.
    hazard = total(hazards)
    hazard[0] /= groups
    size = mean(1 / (floored_mass((log_from + log_to) / 2) + at_risk + 1), hazards)
    rates, odds = as_exponential_jumps(hazard, size, 1 / groups)
    time_left = 1 - mean(middle, hazards[1:]).clip(pieces.start[starts], end) / horizon
    columns = time_left, np.arange(groups)[:, None], 0.0, rates[:, :1], rates[:, 1:], odds[:, :1], odds[:, 1:], cell
    *rows, cell = (column.ravel() for column in np.broadcast_arrays(*columns))
    return Rows(*rows), cell, exposure


def _cut_into_steps(
    edges: Float[np.ndarray, "trials rows+1"],
    at_risk: Float[np.ndarray, "groups trials rows"],
    ticks: Float[np.ndarray, "trials rows"],
    breaks: Float[np.ndarray, "trials breaks"],
) -> tuple[_Stretches, Int[np.ndarray, " steps"]]:
    """Pieces of the stretches, and each step's first. Between the breaks, steps are equally long on a clock."""
    trial, row = np.nonzero(edges[:, 1:] > edges[:, :-1])
    stretches = _Stretches(trial, edges[trial, row], edges[trial, row + 1], at_risk[:, trial, row])
    ticks = ticks[trial, row] + _LEAST_TICK
    clock, spans = np.cumsum(ticks) - ticks, stretches.end - stretches.start

    # Each span between breaks starts at some share of a stretch, and so at some time on the clock.
    breaks = np.sort(prepend(0.0, breaks), axis=1)
    is_inside = (breaks < edges[:, -1:]) & (np.diff(breaks, axis=1, prepend=-1.0) > 0)
    owner, at = np.nonzero(is_inside)[0], breaks[is_inside]
    within = (trial + 1j * stretches.end).searchsorted(owner + 1j * at, "right")  # by trial, and then by time
    opens = clock[within] + ticks[within] * (at - stretches.start[within]) / spans[within]
    lengths = np.diff(opens, append=clock[-1] + ticks[-1])
    counts = np.maximum(np.rint(lengths), 1).astype(int)

    span = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(span)) - (np.cumsum(counts) - counts)[span]
    cuts = opens[span] + lengths[span] * rank / counts[span]
    within = np.where(rank == 0, within[span], clock.searchsorted(cuts, "right") - 1)
    share = ((cuts - clock[within]) / ticks[within]).clip(0, 1)
    times = np.where(rank == 0, at[span], stretches.start[within] + share * spans[within])
    return stretches.cut(within, times), _after(within)


def _ticks(
    edges: Float[np.ndarray, "trials rows+1"],
    at_risk: Float[np.ndarray, "groups trials rows"],
    event_group: Int[np.ndarray, "trials rows"],
    log_mass: Float[np.ndarray, "trials rows+1"],
    horizon: float,
) -> tuple[Float[np.ndarray, "trials rows"], Float[np.ndarray, "2 groups trials"]]:
    """Of the clock over each row's stretch, and `Schedule.variances`. They come from rough curves."""
    mass, left = floored_mass(log_mass), np.maximum(1 - edges / horizon, 0.0)
    hazard = stretch_step(log_mass[:, :-1], log_mass[:, 1:], at_risk) / len(at_risk)
    size = 1 / (mass[:, 1:] + at_risk + 1)
    falls = (event_group == np.arange(len(at_risk))[:, None, None]) / np.maximum(mass[:, 1:] + at_risk, 1.0)
    heights = np.exp(falls - np.cumsum(falls + hazard, axis=2))
    areas = sums_from_the_end(heights * (left[:, :-1] - left[:, 1:]))
    between, of_events = areas**2 * hazard * size, areas[..., 1:] ** 2 * (falls * size)[..., :-1]
    own = between.sum(axis=2, keepdims=True)
    whole = own + of_events.sum(axis=2, keepdims=True) + 1e-300
    ticks = (
        (mass[:, :-1] - mass[:, 1:]) / _STEP_MASS
        + hazard.max(axis=0) * (left[:, :-1] > 0) * len(at_risk) / _STEP_HAZARD
        + (between / np.sqrt(own * whole + 1e-300)).sum(axis=0) * _STEPS_FOR_VARIANCE
    )
    return ticks, np.array([own, whole])[..., 0]
