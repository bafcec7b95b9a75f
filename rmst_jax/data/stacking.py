"""Many trials' risk tables side by side, with spread ties and single events. Trials are the first axis.

The arrays are NumPy's, or JAX's while they are traced.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.counting import CENSORED, in_order
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.subjects import Subjects
from rmst_jax.numerics.arrays import Array, append, namespace, prepend, running_maximum, sums_from_the_end
from rmst_jax.numerics.by_trial import picked, searched

_ROWS_IN_A_STEP = 128


class StackedTables(NamedTuple):
    """Each table is padded with its last time."""

    time: Float[Array, "trials rows"]
    at_risk: Float[Array, "trials groups rows"]
    event_group: Int[Array, "trials rows"]  # -1 for a row without an event

    @property
    def num_groups(self) -> int:
        return self.at_risk.shape[1]

    @property
    def events(self) -> Bool[Array, "trials groups rows"]:
        return self.event_group[:, None] == np.arange(self.num_groups)[:, None]

    @property
    def last_times(self) -> Float[Array, "trials groups"]:
        """When each group was last at risk."""
        return (self.time[:, None] * (self.at_risk > 0)).max(axis=2)

    @property
    def time_at_risk(self) -> Float[Array, " trials"]:
        lengths = namespace(self.time).diff(prepend(0.0, self.time))
        return (self.at_risk.sum(axis=1) * lengths).sum(axis=1)

    def at_risk_at(self, times: Float[Array, "trials times"]) -> Float[Array, "trials groups times"]:
        return picked(append(self.at_risk, 0.0), searched(self.time, times, "left"))

    def before(self, horizon: Array) -> "StackedTables":
        """Return the tables with everyone who reaches the horizon censored there."""
        xp = namespace(self.time, horizon)
        is_earlier = self.time < horizon
        time = xp.where(is_earlier, self.time, horizon)
        return StackedTables(time, self.at_risk, xp.where(is_earlier, self.event_group, -1))


def as_stack(table: RiskTable) -> StackedTables:
    group = namespace(table.time).where(table.repeats > 0, table.events.argmax(axis=0), -1)
    return StackedTables(table.time[None], table.at_risk[None], group[None])


class Ordered(NamedTuple):
    """Subjects in the order in which they leave. Those who stay past the last row are only in `sizes`."""

    time: Float[Array, "trials rows"]
    group: Int[Array, "trials rows"]  # -1 in the padding
    event: Bool[Array, "trials rows"]
    sizes: Float[Array, "trials groups"]

    def tables(self) -> StackedTables:
        xp = namespace(self.time)
        is_own = 1.0 * (self.group[:, None] == np.arange(self.sizes.shape[1])[:, None])
        at_risk = self.sizes[..., None] - xp.cumsum(is_own, axis=2) + is_own
        return StackedTables(self.time, at_risk, xp.where(self.event, self.group, -1))

    @property
    def padded_size(self) -> int:
        """One of a few numbers of rows. Other trials like these nearly always get the same, and share a compilation."""
        usual = (self.time < self.time[:, -1:]).sum(axis=1).mean()
        rows = max(self.time.shape[1], int(usual + 4 * usual**0.5))
        step = max(1 << (rows - 1).bit_length() >> 3, _ROWS_IN_A_STEP)
        return -(-rows // step) * step

    def padded(self, rows: int) -> "Ordered":
        """Return NumPy's arrays with exactly this many rows."""
        room = (0, 0), (0, rows - self.time.shape[1])
        time = np.pad(self.time, room, "edge")
        return Ordered(time, np.pad(self.group, room, constant_values=-1), np.pad(self.event, room), self.sizes)


def ordered_trials(trials: Sequence[Subjects], until: float) -> Ordered:
    """Order trials that have the same groups and neither entry times nor counts, with follow-up ended at `until`."""
    lengths = np.array([len(trial.time) for trial in trials])
    shape = len(trials), lengths.max()
    time = np.full(shape, np.inf)
    marks = np.full(shape, -2, np.int8)  # twice the group, and 1 more for an event
    for position, (trial, length) in enumerate(zip(trials, lengths.tolist(), strict=True)):
        time[position, :length] = trial.time
        marks[position, :length] = trial.group + trial.group + trial.event
    groups = len(trials[0].labels)
    sizes = np.stack([(marks >> 1 == group).sum(axis=1, dtype=float) for group in range(groups)], axis=1)

    # Often most subjects are censored at the last time, and one row serves for them all.
    order = np.argsort(time, axis=1)
    last = np.minimum(picked(time, picked(order, lengths[:, None] - 1)), until)
    rows = ((time < last) | ((time == last) & (marks & 1 == 1))).sum(axis=1).max() + 1
    time = picked(time, order)
    marks = picked(marks, order)
    group = marks >> 1
    event = (marks & 1 == 1) & (time <= until)
    tied = np.flatnonzero(((time[:, 1:] == time[:, :-1]) & (event[:, 1:] | event[:, :-1])).any(axis=1))
    if len(tied):
        order = with_ties_spread(time[tied], event[tied], group[tied], groups)
        group[tied] = picked(group[tied], order)
        event[tied] = picked(event[tied], order)
    return Ordered(np.minimum(time[:, :rows], last), group[:, :rows], event[:, :rows], sizes)


def with_ties_spread(
    time: Float[Array, "trials rows"], event: Bool[Array, "trials rows"], group: Int[Array, "trials rows"], groups: int
) -> Int[Array, "trials rows"]:
    """Return the order that `spread_table` gives to rows whose times are in order already."""
    xp = namespace(time)
    first = first_tied(time)
    last = time.shape[1] - 1 - first_tied(time[:, ::-1])[:, ::-1]
    is_own = group[:, None] == np.arange(groups)[:, None]
    is_own_event = is_own & event[:, None]
    so_far = xp.cumsum(is_own_event, axis=2)
    earlier = picked(so_far - is_own_event, first)

    def of_own_group(values: Int[Array, "trials groups rows"]) -> Int[Array, "trials rows"]:
        return (values * is_own_event).sum(axis=1)

    rank = of_own_group(so_far - earlier)
    tied = of_own_group(picked(so_far, last) - earlier)
    at_risk = of_own_group(picked(sums_from_the_end(is_own), first))
    key = xp.where(event, (rank - 0.5) / xp.maximum(tied, 1), CENSORED)
    return in_order(time, key, -at_risk, group)


def first_tied(values: Float[Array, "trials rows"]) -> Int[Array, "trials rows"]:
    """Return, for each of some ordered values, the position of the first that equals it."""
    is_new = prepend(True, values[:, 1:] != values[:, :-1])
    return running_maximum(is_new * np.arange(values.shape[1]))
