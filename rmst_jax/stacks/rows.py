"""All that can happen to a trial's curves, as rows of one form.

A row is a jump that takes a Beta(1, rate) share of every curve, or of one group's curve, or does not occur. An event
has that form exactly. The jumps between events are gathered into a few steps, each of which becomes rows too.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.stacking import StackedTables
from rmst_jax.inference.averaging.periods import Jumps, Periods, gathered
from rmst_jax.model.log_beta import as_exponential_jumps, floored_mass
from rmst_jax.numerics.arrays import Array, namespace, prepend
from rmst_jax.numerics.by_trial import counted, picked, searched, summed
from rmst_jax.stacks.steps import LogMass, Steps, steps_between_events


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
        """Return the odds of the two jumps, and what to divide them by."""
        shared = shared_weight * self.shared_odds
        own_part = own_weight * self.own_odds
        return shared, own_part, self.is_event * (shared + own_part) + (1 - self.is_event)

    def chances(self, shared_weight: Array, own_weight: Array) -> tuple[Array, Array]:
        shared, own_part, total = self.odds(shared_weight, own_weight)
        return shared / total, own_part / total


_NO_ROW = np.array(Rows(0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0))


class Schedule(NamedTuple):
    """Each trial's rows up to the horizon in time order, period after period. A trial may lack the last periods."""

    rows: Float[Array, "trials rows fields"]  # padded with one or more that change nothing
    counts: Int[Array, "trials periods"]
    periods: Periods
    crowding: Float[Array, " trials"]  # see `Steps`
    variances: Float[Array, "trials 2 groups"]  # likewise

    def buffer(
        self, trials: Int[Array, " lanes"], first: Int[Array, " lanes"], counts: Int[Array, " lanes"], length: int
    ) -> Float[Array, "lanes length fields"]:
        """Return a run of rows from each of these trials, padded."""
        xp = namespace(self.rows)
        _, room, fields = self.rows.shape
        place = np.arange(length)
        within_trial = xp.where(place < counts[:, None], first[:, None] + place, room - 1)
        return self.rows.reshape(-1, fields).take(room * trials[:, None] + within_trial, axis=0, mode="clip")


def schedule(
    tables: StackedTables,
    splits: Float[Array, "trials periods-1"],
    log_mass: LogMass,
    horizon: Array,
    fineness: Float[Array, " trials"],
    most_steps: int,
) -> Schedule:
    """Splits that a trial lacks are infinite. `fineness` multiplies the steps."""
    xp = namespace(tables.time)
    steps = steps_between_events(tables, splits, log_mass, horizon, fineness, most_steps)
    jumps, of_events = _event_rows(tables, splits, log_mass, horizon)
    periods = splits.shape[1] + 1

    is_event_kept = (tables.event_group >= 0) & (tables.time <= horizon)
    is_step_kept = steps.is_real[:, None] & (steps.time <= horizon)
    event_places, step_places = _places(tables, steps, horizon)
    is_kept = _joined(is_event_kept, is_step_kept[:, None], steps)
    counts = counted(is_kept, _joined(jumps.period, steps.period[:, None, None], steps), periods)

    # The rows that are not kept all fall on the last place, and add nothing to it.
    if xp is np:
        last = int(counts.sum(axis=1).max())
    else:
        last = is_kept.shape[1]
    places = xp.where(is_kept, _joined(event_places, step_places, steps), last)
    pairs = zip(of_events, _step_rows(steps, horizon), strict=True)
    columns = xp.stack([xp.where(is_kept, _joined(*pair, steps), 0.0) for pair in pairs], axis=1)
    is_padding = np.arange(last + 1) >= counts.sum(axis=1, keepdims=True)
    rows = summed(columns, places, last + 1).mT + is_padding[..., None] * _NO_ROW

    exposure = summed(steps.exposure, steps.period, periods).mT
    return Schedule(rows, counts, gathered(jumps, exposure), steps.crowding, steps.variances)


def _event_rows(
    tables: StackedTables, splits: Float[Array, "trials periods-1"], log_mass: LogMass, horizon: Array
) -> tuple[Jumps, Rows]:
    """Return a jump and a row for each row of the tables. Where that has no event, they are not used."""
    xp = namespace(tables.time)
    events = 1.0 * tables.events
    is_event = 1.0 * (tables.event_group >= 0)
    survivors = tables.at_risk - events
    mass = floored_mass(log_mass(tables.time))
    own_rate = mass + (survivors * events).sum(axis=1)
    shared_rate = mass + survivors.sum(axis=1)
    ratio = xp.where(is_event > 0, own_rate, 1.0) / xp.where(is_event > 0, shared_rate, 1.0)
    period = (splits[:, :, None] < tables.time[:, None]).sum(axis=1)
    jumps = Jumps(period, tables.event_group, ratio, mass, tables.at_risk, events, is_event)
    time_left = 1 - tables.time / horizon
    return jumps, Rows(time_left, 1.0 * tables.event_group, is_event, shared_rate, own_rate, ratio, is_event)


def _step_rows(steps: Steps, horizon: Array) -> Rows:
    """Return two rows for each group in each step. The columns broadcast to (trials, 2, groups, steps)."""
    groups = steps.time.shape[1]
    # The shared score's hazard is dealt out among the groups' rows.
    hazard = steps.hazard / np.array([groups, *[1] * groups])[:, None]
    rates, odds = (part.swapaxes(0, 1) for part in as_exponential_jumps(hazard, steps.size, 1 / groups))
    return Rows(
        time_left=1 - steps.time[:, None] / horizon,
        group=1.0 * np.arange(groups)[:, None],
        is_event=0.0,
        shared_rate=rates[:, :, :1],
        own_rate=rates[:, :, 1:],
        shared_odds=odds[:, :, :1],
        own_odds=odds[:, :, 1:],
    )


def _joined(of_events: Array, of_steps: Array, steps: Steps) -> Array:
    """Return a column for the tables' rows, followed by the steps' rows."""
    xp = namespace(of_events, steps.time)
    trials, groups, count = steps.time.shape
    for_each_row = xp.broadcast_to(of_steps, (trials, 2, groups, count))
    return xp.concatenate([of_events, for_each_row.reshape(trials, -1)], axis=1)


def _places(
    tables: StackedTables, steps: Steps, horizon: Array
) -> tuple[Int[Array, "trials rows"], Int[Array, "trials 2 groups steps"]]:
    """Merge the events and the steps' rows by time, with the events first at equal times. No sort is needed."""
    xp = namespace(tables.time)
    trials, groups, count = steps.time.shape
    events_so_far = xp.cumsum(tables.event_group >= 0, axis=1)
    rows_before = searched(tables.time, steps.time.reshape(trials, -1), "right")
    events_before = picked(prepend(0, events_so_far), rows_before).reshape(steps.time.shape)

    # Whole ticks, so that rounding cannot reorder the groups within a step.
    ticks = xp.rint(xp.minimum(steps.time / horizon, 2.0) * 2**30).astype(int)
    keys = ((events_before << 32) + ticks) * groups + np.arange(groups)[:, None]
    rank = (keys[:, None] < keys[:, :, None]).sum(axis=2)
    first_places = events_before + 2 * (groups * np.arange(count) + rank)

    is_real = xp.tile(steps.is_real, groups)
    steps_so_far = xp.cumsum(counted(is_real, rows_before, tables.time.shape[1] + 1), axis=1)[:, :-1]
    return events_so_far - 1 + 2 * steps_so_far, first_places[:, None] + np.arange(2)[:, None, None]
