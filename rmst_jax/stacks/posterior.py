"""A stack of trials' posteriors, and the checks that say which of them it serves."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.counting import StackedTables
from rmst_jax.inference.averaging.periods import default_periods, splits_among
from rmst_jax.numerics import devices
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.numerics.variates import Stream
from rmst_jax.sampling.paths import Paths
from rmst_jax.stacks import draws, moments
from rmst_jax.stacks.nodes import LARGEST_ERROR, Nodes, fixed_nodes, posterior_nodes
from rmst_jax.stacks.rows import MOST_STEPS, LogMass, Rows, Schedule, schedule

_DRAWS_HELD = 2**18
_LITTLE_BETWEEN = 0.1  # the share of the variance that may come from between events, for the first rule of nodes
# The signs of the RMSTs of a group and of the reference.
OWN, REFERENCE, DIFFERENCE = (1.0, 0.0), (0.0, 1.0), (1.0, -1.0)


def stacked_splits(tables: StackedTables) -> Float[np.ndarray, "trials periods-1"]:
    """Each trial's `default_splits`, padded with infinity."""
    is_own = tables.event_group == np.arange(len(tables.at_risk))[:, None, None]
    periods = [default_periods(events) for events in is_own.sum(axis=2).T.tolist()]
    splits = np.full((len(periods), max(periods) - 1), np.inf)
    for own, time, is_event, count in zip(splits, tables.time, is_own.any(axis=0), periods, strict=True):
        if count > 1:
            found = splits_among(times := time[is_event], np.arange(1.0, len(times) + 1), count)
            own[: len(found)] = found
    return splits


@dataclasses.dataclass(frozen=True, eq=False)
class Stack:
    """With the default scores, and the weights averaged out. Without a concentration the groups share nothing."""

    tables: StackedTables
    splits: Float[np.ndarray, "trials periods-1"]
    log_mass: LogMass
    horizon: float
    shared_concentration: float | None

    @functools.cached_property
    def is_served(self) -> Bool[np.ndarray, " trials"]:
        return (self._schedule.steps <= MOST_STEPS) & (self._nodes.error <= LARGEST_ERROR)

    def can_draw(self, groups: Sequence[int]) -> Bool[np.ndarray, " trials"]:
        """One group's RMST, or the difference of two."""
        counts, (between, whole) = self._schedule.counts, self._schedule.variances[:, list(groups)].sum(axis=1)
        is_short = (counts.sum(axis=1) <= draws.MOST_ROWS) & ~counts[:, draws.MOST_PERIODS :].any(axis=1)
        events = np.isin(self.tables.event_group, groups).sum(axis=1)
        most = draws.MOST_BETWEEN_EVENTS * np.minimum(events / draws.FEW_EVENTS, 1.0)
        return self.is_served & is_short & (between < most * whole)

    def means_without_sharing(self) -> Float[np.ndarray, " groups"]:
        """Of the first trial's RMSTs, were each jump one group's own."""
        rows, groups = Rows(*self._schedule.rows[: self._schedule.counts[0].sum()].T), len(self.tables.at_risk)
        taken = (rows.group == np.arange(groups)[:, None]) * rows.chances(0.0, 1 / groups)[1] / (rows.own_rate + 1)
        falls = -np.diff(np.cumprod(1 - taken, axis=1), prepend=1.0)
        return self.horizon * (1 - falls @ rows.time_left)

    def described(
        self,
        trials: Int[np.ndarray, " trials"],
        reference: int,
        signs: list[tuple[float, float]],
        level: float,
        margin: float,
    ) -> moments.Described:
        """By trial, then by group other than the reference, then by these signs."""
        others = np.delete(np.arange(len(self.tables.at_risk)), reference)
        groups = np.tile(np.stack([others, 0 * others + reference], axis=1), (len(trials), 1))
        trial = trials.repeat(len(others))
        mixed = moments.mixed_moments(self._schedule, self._nodes, trial, groups)
        pair = np.arange(len(trial)).repeat(len(signs))
        ones = np.ones(len(pair))
        leaves = in_lanes(
            moments.described,
            devices.block_sizes().lanes,
            moments.Mixed(mixed.origin[pair], mixed.moments[pair]),
            np.tile(signs, (len(trial), 1)),
            ones * self.horizon,
            self._nodes.error[trial[pair]],
            ones * level,
            np.outer(ones, [0.0, margin]),
        )
        return moments.Described.of_leaves(*leaves)

    def each_drawn(
        self, trials: Int[np.ndarray, " trials"], stream: Stream, count: int, powers: tuple[int, ...] = (1,)
    ) -> Iterator[Float[np.ndarray, "powers groups draws"]]:
        """See `draws.drawn`. Only a few trials' draws are held at once."""
        at_once = max(_DRAWS_HELD // count, 1) * devices.block_sizes().drawn_lanes
        for start in range(0, len(trials), at_once):
            yield from draws.drawn(self._schedule, self._nodes, trials[start : start + at_once], stream, count, powers)

    def paths(self, stream: Stream, count: int) -> Paths:
        """Of the first trial, at the horizon."""
        ((fallen, time, squared),) = (
            lost.astype(float) for lost in self.each_drawn(np.zeros(1, int), stream, count, (0, 1, 2))
        )
        sums = fallen, self.horizon * (fallen - time), self.horizon**2 * (fallen - 2 * time + squared)
        return Paths(1 - fallen[None], {power: total[None, None] for power, total in enumerate(sums)}, None)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        # All the groups set the steps. Where they share nothing, even that must not show in a group's answer.
        fineness = 4.0 if self.shared_concentration is None else 1.0
        with np.errstate(all="ignore"):  # a trial whose baseline is out of range needs endless steps
            return schedule(self.tables, self.splits, self.log_mass, self.horizon, fineness)

    @functools.cached_property
    def _nodes(self) -> Nodes:
        (trials, periods), groups = self._schedule.counts.shape, len(self.tables.at_risk)
        if self.shared_concentration is None:
            return fixed_nodes(np.append(0.0, np.full(groups, 1 / groups)), trials, periods)
        between, whole = self._schedule.variances.sum(axis=1)
        return posterior_nodes(self._schedule.periods, self.shared_concentration, between > _LITTLE_BETWEEN * whole)
