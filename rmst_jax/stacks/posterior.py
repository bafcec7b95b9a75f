"""A stack of trials' posteriors, and the checks that say which of them it serves."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.counting import StackedTables
from rmst_jax.inference.averaging.periods import default_periods, splits_among
from rmst_jax.model.scores import unshared_weights
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import prepend, sums_from_the_end
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.numerics.variates import Stream
from rmst_jax.sampling.paths import Paths
from rmst_jax.stacks import draws, moments
from rmst_jax.stacks.nodes import LARGEST_ERROR, Nodes, fixed_nodes, posterior_nodes
from rmst_jax.stacks.rows import MOST_STEPS, LogMass, Rows, Schedule, schedule

_DRAWS_HELD = 2**18
_LITTLE_BETWEEN = 0.1  # the share of the variance that may come from between events, for the first rule of nodes
_FEWEST_PRIOR_EVENTS = 0.45  # in each group, for a prior whose own jumps are smooth enough to be taken coarsely
# The signs of the RMSTs of a group and of the reference.
OWN, REFERENCE, DIFFERENCE = (1.0, 0.0), (0.0, 1.0), (1.0, -1.0)


def stacked_splits(
    tables: StackedTables, shared_until: Float[np.ndarray, " trials"], given: Float[np.ndarray, " splits"] | None
) -> Float[np.ndarray, "trials periods-1"]:
    """Return each trial's splits, given or by `default_splits`, and one where its sharing ends. Infinity pads them."""
    if given is None:
        is_own = tables.event_group == np.arange(len(tables.at_risk))[:, None, None]
        is_own &= tables.time <= shared_until[:, None]
        periods = [default_periods(events) for events in is_own.sum(axis=2).T.tolist()]
        splits = np.full((len(periods), max(periods) - 1), np.inf)
        for own, time, is_event, count in zip(splits, tables.time, is_own.any(axis=0), periods, strict=True):
            if count > 1:
                found = splits_among(times := time[is_event], np.arange(1.0, len(times) + 1), count)
                own[: len(found)] = found
    else:
        splits = np.tile(given, (len(shared_until), 1))
    is_new = np.isfinite(shared_until) & (splits != shared_until[:, None]).all(axis=1)
    return np.sort(np.column_stack([splits, np.where(is_new, shared_until, np.inf)])) if is_new.any() else splits


class ProductLimit(NamedTuple):
    """Kaplan-Meier's RMSTs, with a curve carried forward if it ends early."""

    areas: Float[np.ndarray, "groups trials"]
    variances: Float[np.ndarray, "groups trials"]  # Greenwood's
    is_reached: Bool[np.ndarray, "groups trials"]  # whether anyone is followed to the horizon
    is_known: Bool[np.ndarray, "groups trials"]  # or the curve has fallen to 0


@dataclasses.dataclass(frozen=True, eq=False)
class Stack:
    """With the default scores, and the weights averaged out. Without a concentration the groups share nothing."""

    tables: StackedTables
    splits: Float[np.ndarray, "trials periods-1"]
    log_mass: LogMass
    horizon: float
    shared_concentration: float | None
    shared_until: Float[np.ndarray, " trials"]  # the periods from this split on share nothing
    _mixed: dict[int, moments.Mixed] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def is_served(self) -> Bool[np.ndarray, " trials"]:
        return (self._schedule.steps <= MOST_STEPS) & (self._nodes.error <= LARGEST_ERROR)

    def can_draw(self, groups: Sequence[int]) -> Bool[np.ndarray, " trials"]:
        """One group's RMST, or the difference of two."""
        counts, (between, whole) = self._schedule.counts, self._schedule.variances[:, list(groups)].sum(axis=1)
        is_short = (counts.sum(axis=1) <= draws.MOST_ROWS) & ~counts[:, draws.MOST_PERIODS :].any(axis=1)
        events = np.isin(self.tables.event_group, groups).sum(axis=1)
        most = draws.MOST_BETWEEN_EVENTS * np.minimum(events / draws.FEW_EVENTS, 1.0)
        if len(groups) == 2:
            most = np.where(self._holds_events, draws.MOST_FROM_A_FULL_PRIOR, most)
        return self.is_served & is_short & (between < most * whole)

    @functools.cached_property
    def product_limit(self) -> ProductLimit:
        """Spreading the ties changes none of these."""
        at_risk = self.tables.at_risk
        time = np.minimum(self.tables.time, self.horizon)
        hazards = (self.tables.event_group == np.arange(len(at_risk))[:, None, None]) / np.maximum(at_risk, 1.0)
        heights = np.cumprod(1 - hazards, axis=2)
        later = sums_from_the_end(heights * np.diff(time, append=self.horizon))
        variances = (later**2 * hazards / np.maximum(at_risk - 1, 1.0)).sum(axis=2)
        is_reached = self.tables.last_times >= self.horizon
        return ProductLimit(time[:, 0] + later[..., 0], variances, is_reached, is_reached | (heights[..., -1] == 0))

    def rows_of(self, trials: Int[np.ndarray, " trials"]) -> Rows:
        """Return these trials' rows side by side, padded with rows that change nothing."""
        counts = self._schedule.counts[trials].sum(axis=1)
        buffer = self._schedule.buffer(self._schedule.first[trials, 0], counts, counts.max())
        return Rows(*np.moveaxis(buffer, -1, 0))

    def mean_times_lost(self, reference: int) -> Float[np.ndarray, "served groups"]:
        """Return each group's posterior mean, for the trials that are served."""
        groups = len(self.tables.at_risk)
        means = self.horizon * self._mixed_moments(reference).means.reshape(-1, groups - 1, 2)
        return np.insert(means[..., 0], reference, means[:, 0, 1], axis=1)

    def described(
        self,
        trials: Int[np.ndarray, " trials"],
        reference: int,
        signs: list[tuple[float, float]],
        level: float,
        margin: float,
    ) -> moments.Described:
        """For trials that are served: by trial, then by group other than the reference, then by these signs."""
        contrasts = len(self.tables.at_risk) - 1
        mixed = self._mixed_moments(reference)
        among_served = np.cumsum(self.is_served)[trials] - 1
        pair = (among_served[:, None] * contrasts + np.arange(contrasts)).ravel().repeat(len(signs))
        ones = np.ones(len(pair))
        leaves = in_lanes(
            moments.described,
            devices.block_sizes().lanes,
            moments.Mixed(mixed.origin[pair], mixed.moments[pair]),
            np.tile(signs, (len(trials) * contrasts, 1)),
            ones * self.horizon,
            self._nodes.error[trials].repeat(contrasts * len(signs)),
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

    def _mixed_moments(self, reference: int) -> moments.Mixed:
        """For each trial that is served, and within it for each other group with the reference."""
        if reference not in self._mixed:
            served = np.flatnonzero(self.is_served)
            others = np.delete(np.arange(len(self.tables.at_risk)), reference)
            pairs = np.tile(np.stack([others, np.full_like(others, reference)], axis=1), (len(served), 1))
            self._mixed[reference] = moments.mixed_moments(
                self._schedule, self._nodes, served.repeat(len(others)), pairs
            )
        return self._mixed[reference]

    @functools.cached_property
    def _holds_events(self) -> Bool[np.ndarray, " trials"]:
        """Whether the groups share nothing, under a prior of several subjects that expects events in each."""
        groups, trials = self.tables.at_risk.shape[:2]
        ends = np.tile([0.0, self.horizon], (trials, 1))
        at_start, at_horizon = np.exp(self.log_mass(np.arange(trials)[:, None], ends)).T
        is_full = (at_start > 1) & (at_start - at_horizon >= _FEWEST_PRIOR_EVENTS * groups)
        return is_full & (self.shared_concentration is None)

    @functools.cached_property
    def _schedule(self) -> Schedule:
        # All the groups set the steps. Where they share nothing, even that must not show in a group's answer.
        # A prior that holds events asks for many steps, and fewer hold its sd within 1%.
        fineness = np.where(self._holds_events, 0.7, 4.0 if self.shared_concentration is None else 1.0)
        with np.errstate(all="ignore"):  # a trial whose baseline is out of range needs endless steps
            return schedule(self.tables, self.splits, self.log_mass, self.horizon, fineness)

    @functools.cached_property
    def _nodes(self) -> Nodes:
        (trials, periods), groups = self._schedule.counts.shape, len(self.tables.at_risk)
        if self.shared_concentration is None:
            return fixed_nodes(unshared_weights(groups), trials, periods)
        between, whole = self._schedule.variances.sum(axis=1)
        is_unshared = prepend(False, self.splits >= self.shared_until[:, None])
        is_rough = between > _LITTLE_BETWEEN * whole
        return posterior_nodes(self._schedule.periods, self.shared_concentration, is_rough, is_unshared)
