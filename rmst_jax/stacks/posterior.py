"""A stack of trials' posteriors, and the checks that say which of them it serves."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.stacking import StackedTables
from rmst_jax.inference.averaging.pulls import Pulls, independent, mean_payoff, variance_terms
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array, namespace, prepend, sums_from_the_end
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.numerics.variates import Stream
from rmst_jax.process.rule import FIRST_ORDER
from rmst_jax.sampling.paths import Paths
from rmst_jax.stacks import draws
from rmst_jax.stacks.moments import (
    DIFFERENCE,
    OWN,
    REFERENCE,
    Described,
    Mixed,
    described,
    differences_described,
    mixed_moments,
    nothing_lost,
    signed_sums,
)
from rmst_jax.stacks.nodes import LARGEST_ERROR, MOST_GROUPS, Nodes, posterior_nodes, unshared_nodes
from rmst_jax.stacks.rows import Rows, Schedule, schedule
from rmst_jax.stacks.steps import LogMass

MOST_STEPS = 512
_DRAWS_HELD = 2**18
_LITTLE_BETWEEN = 0.1  # the share of the variance that may come from between events, for the first rule of nodes
_FEWEST_PRIOR_EVENTS = 0.45  # in each group, for a prior whose own jumps are smooth enough to be taken coarsely


class ProductLimit(NamedTuple):
    """Kaplan-Meier's RMSTs, with a curve carried forward if it ends early."""

    areas: Float[Array, "trials groups"]
    variances: Float[Array, "trials groups"]  # Greenwood's
    is_reached: Bool[Array, "trials groups"]  # whether anyone is followed to the horizon
    is_known: Bool[Array, "trials groups"]  # or the curve has fallen to 0


class Contrasts(NamedTuple):
    """The moments of each group with the reference. They are of no use for a trial that is not served."""

    origin: Float[Array, "trials contrasts 2"]
    moments: Float[Array, "trials contrasts terms"]
    error: Float[Array, " trials"]  # of the nodes, in sds

    def of_first_trial(self, contrast: int, horizon: float, level: float, margin: float) -> list[Described]:
        """Describe a group's RMST, the reference's, and their difference."""
        signs = np.array([OWN, REFERENCE, DIFFERENCE])
        ones = np.ones(len(signs))
        mixed = Mixed(np.outer(ones, self.origin[0, contrast]), np.outer(ones, self.moments[0, contrast]))
        with np.errstate(all="ignore"):
            leaves = signed_sums(mixed, signs, ones * horizon, ones * self.error[0])
        found = [described(list(columns), level, np.array([0.0, margin])) for columns in zip(*leaves, strict=True)]
        return [Described.of_leaves(*parts) for parts in jax.tree.map(np.asarray, found)]

    def described(self, trials: Int[np.ndarray, " trials"], horizon: float, level: float, margin: float) -> Described:
        """Describe these trials' differences: by trial, and then by group other than the reference."""
        mixed = Mixed(np.concatenate(self.origin[trials]), np.concatenate(self.moments[trials]))
        ones = np.ones(len(mixed.origin))
        error = self.error[trials].repeat(self.origin.shape[1])
        arguments = mixed, ones * horizon, error, ones * level, np.outer(ones, [0.0, margin])
        return Described.of_leaves(*in_lanes(differences_described, devices.block_sizes().lanes, *arguments))


@dataclasses.dataclass(frozen=True, eq=False)
class Stack:
    """With the default scores, and the weights averaged out. Without a concentration the groups share nothing.

    With NumPy's arrays each trial takes the steps and the rule of nodes that it needs. Traced code has fixed shapes,
    so there all take the one `rule`, and have room for `most_steps`.
    """

    tables: StackedTables
    splits: Float[Array, "trials periods-1"]
    log_mass: LogMass
    horizon: Array
    concentration: Float[np.ndarray, "#periods scores"] | None
    shared_until: Float[Array, " trials"]  # the periods from this split on share nothing
    rule: int | None = None
    most_steps: int = MOST_STEPS
    _contrasts: dict[int, Contrasts] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def is_served(self) -> Bool[Array, " trials"]:
        has_its_rule = self.rule != 0 or self._rules_needed == 0
        return (self.schedule.crowding <= 1) & (self.error <= LARGEST_ERROR) & has_its_rule

    @functools.cached_property
    def error(self) -> Float[Array, " trials"]:
        """The distance of each trial's nodes from the finest rule's, in sds."""
        if self.rule is not None:
            return self.nodes.errors[:, 0]
        return np.choose(self._rules_needed, self.nodes.errors.T)

    def can_draw(self, groups: Sequence[int]) -> Bool[np.ndarray, " trials"]:
        """Return the trials in which it can draw one group's RMST, or the difference of two."""
        counts = self.schedule.counts
        between, whole = self.schedule.variances[..., list(groups)].sum(axis=2).T
        is_short = (counts.sum(axis=1) <= draws.MOST_ROWS) & ~counts[:, draws.MOST_PERIODS :].any(axis=1)
        events = self.schedule.periods.events[..., list(groups)].sum(axis=(1, 2))
        most = draws.MOST_BETWEEN_EVENTS * np.minimum(events / draws.FEW_EVENTS, 1.0)
        if len(groups) == 2:
            most = np.where(self._holds_events, draws.MOST_FROM_A_FULL_PRIOR, most)
        return self.is_served & is_short & (between < most * whole)

    @functools.cached_property
    def product_limit(self) -> ProductLimit:
        """Spreading the ties changes none of these."""
        xp = namespace(self.tables.time)
        at_risk = self.tables.at_risk
        time = xp.minimum(self.tables.time, self.horizon)
        hazards = self.tables.events / xp.maximum(at_risk, 1.0)
        heights = xp.cumprod(1 - hazards, axis=2)
        later = sums_from_the_end(heights * xp.diff(time, append=self.horizon)[:, None])
        variances = (later**2 * hazards / xp.maximum(at_risk - 1, 1.0)).sum(axis=2)
        is_reached = self.tables.last_times >= self.horizon
        return ProductLimit(time[:, :1] + later[..., 0], variances, is_reached, is_reached | (heights[..., -1] == 0))

    def pulls(self, reference: int, order: int = FIRST_ORDER) -> Pulls:
        """Return the pulls on the RMSTs. `order` is that of the `contrasts` to take the means from.

        In NumPy, borrowing's is left at 0 if all rest on the prior. It is dear there, and the default drops it anyway.
        """
        xp = namespace(self.tables.time)
        groups = self.tables.num_groups
        rows = Rows(*xp.moveaxis(self.schedule.rows, -1, 0)[:, :, None])
        is_own = rows.group == np.arange(groups)[:, None]
        falls = is_own * (rows.chances(0.0, 1 / groups)[1] / (rows.own_rate + 1))
        payoffs = self.horizon * rows.time_left
        terms = variance_terms(falls, falls * (2 / (rows.own_rate + 2)), payoffs)
        alone = mean_payoff(falls, payoffs)
        classical = self.product_limit
        pulls = Pulls(
            borrowed=alone[:, None],
            alone=alone[:, None],
            observed=xp.where(classical.is_known, self.horizon - classical.areas, np.nan)[:, None],
            covariance=independent(terms.sum(axis=2))[:, None],
            from_prior=(terms * (1 - rows.is_event)).sum(axis=2)[:, None],
            events=(is_own * rows.is_event).sum(axis=2)[:, None],
        )
        if self.concentration is None or (xp is np and pulls.rest_on_the_prior[self.is_served].all()):
            return pulls
        origin, moments, _ = self.contrasts(reference, order)
        means = Mixed(origin.reshape(-1, 2), moments.reshape(-1, moments.shape[2])).means.reshape(origin.shape)
        by_group = xp.concatenate([means[:, :reference, 0], means[:, :1, 1], means[:, reference:, 0]], axis=1)
        return pulls._replace(borrowed=self.horizon * by_group[:, None])

    def contrasts(self, reference: int, order: int = FIRST_ORDER) -> Contrasts:
        """Return the moments up to an order, which is that of the first call."""
        if reference not in self._contrasts:
            trials = len(self.splits)
            others = np.delete(np.arange(self.tables.num_groups), reference)
            pairs = np.tile(np.stack([others, np.full_like(others, reference)], axis=1), (trials, 1))
            mixed = self.mixed_moments(np.arange(trials).repeat(len(others)), pairs, order)
            origin, moments = (part.reshape(trials, len(others), -1) for part in mixed)
            self._contrasts[reference] = Contrasts(origin, moments, self.error)
        return self._contrasts[reference]

    def mixed_moments(self, trials: Int[np.ndarray, " pairs"], groups: Int[np.ndarray, "pairs 2"], order: int) -> Mixed:
        """Return the moments of some pairs of groups, each in one of the trials."""
        if self.rule is not None:
            return mixed_moments(self.schedule, self.nodes, 0, trials, groups, order)
        mixed = nothing_lost(len(trials), order)
        for rule in np.unique(self._rules_needed[self.is_served]).tolist():
            pairs = np.flatnonzero((self.is_served & (self._rules_needed == rule))[trials])
            # A block of lanes takes as long as its longest.
            pairs = pairs[np.argsort(self.schedule.counts[trials[pairs]].max(axis=1), kind="stable")]
            found = mixed_moments(self.schedule, self.nodes, rule, trials[pairs], groups[pairs], order)
            mixed.origin[pairs], mixed.moments[pairs] = found
        return mixed

    def each_drawn(
        self, trials: Int[np.ndarray, " trials"], stream: Stream, count: int, powers: tuple[int, ...] = (1,)
    ) -> Iterator[Float[np.ndarray, "powers groups draws"]]:
        """Yield each trial's draws, as in `draws.drawn`. Only a few trials' draws are held at once."""
        at_once = max(_DRAWS_HELD // count, devices.block_sizes().drawn_lanes)
        for start in range(0, len(trials), at_once):
            yield from draws.drawn(self.schedule, self.nodes, trials[start : start + at_once], stream, count, powers)

    def paths(self, stream: Stream, count: int) -> Paths:
        """Draw the curves of the first trial, at the horizon."""
        ((fallen, time, squared),) = (
            lost.astype(float) for lost in self.each_drawn(np.zeros(1, int), stream, count, (0, 1, 2))
        )
        sums = fallen, self.horizon * (fallen - time), self.horizon**2 * (fallen - 2 * time + squared)
        return Paths(1 - fallen[None], {power: total[None, None] for power, total in enumerate(sums)}, None)

    @functools.cached_property
    def schedule(self) -> Schedule:
        # All the groups set the steps. Where they share nothing, even that must not show in a group's answer.
        # A prior that holds events asks for many steps, and fewer hold its sd within 1%.
        usual = 4.0 if self.concentration is None else 1.0
        fineness = namespace(self.tables.time).where(self._holds_events, 0.7, usual)
        with np.errstate(all="ignore"):  # a trial whose baseline is out of range needs endless steps
            return schedule(self.tables, self.splits, self.log_mass, self.horizon, fineness, self.most_steps)

    @functools.cached_property
    def nodes(self) -> Nodes:
        if self.concentration is None:
            return unshared_nodes(self.tables.num_groups, *self.schedule.counts.shape)
        rungs = (0, 1) if self.rule is None else (self.rule,)
        is_unshared = prepend(False, self.splits >= self.shared_until[:, None])
        with np.errstate(all="ignore"):
            return posterior_nodes(self.schedule.periods, self.concentration, is_unshared, rungs)

    @functools.cached_property
    def _rules_needed(self) -> Int[Array, " trials"]:
        """The rules' distances see only the events, so a trial with much variance between them skips the first."""
        between, whole = self.schedule.variances.sum(axis=2).T
        is_rough = (between > _LITTLE_BETWEEN * whole) & (self.concentration is not None)
        return 1 * ((self.nodes.errors[:, 0] > LARGEST_ERROR) | is_rough)

    @functools.cached_property
    def _holds_events(self) -> Bool[Array, " trials"]:
        """Whether the groups share nothing, under a prior of several subjects that expects events in each."""
        xp = namespace(self.tables.time)
        ends = xp.tile(self.horizon * xp.arange(2.0), (len(self.splits), 1))
        at_start, at_horizon = xp.exp(self.log_mass(ends)).T
        is_full = (at_start > 1) & (at_start - at_horizon >= _FEWEST_PRIOR_EVENTS * self.tables.num_groups)
        return is_full & (self.concentration is None)


def can_be_stacked(table: RiskTable) -> bool:
    return table.num_groups <= MOST_GROUPS and not table.exact_ties and not table.merged and table.event_risk is None
