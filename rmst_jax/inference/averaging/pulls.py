"""How far borrowing and the prior pull the estimates, from means and variances that need no draws and no recursion.

A curve is a sequence of independent falls. An estimate is the mean of a payoff that depends on the fall in which a
subject has its event, so its variance is a sum over the falls, as in Greenwood's formula.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.log_beta import floored_mass, jump_odds, stretch_step
from rmst_jax.numerics.arrays import Array, append, namespace, prepend, sums_from_the_end
from rmst_jax.sampling.drawing import Source

_EVEN_STEPS = 16  # they follow the prior's jumps over any long stretch without a row
_NOBODY_LEFT = 1e-12  # a curve this low is taken to have reached 0
# In sds without borrowing. It is a quarter, less what the estimates' own numerical errors may add.
_LARGEST_SHIFT = 0.24
# From the product-limit estimate, for groups with many events. It is a half, less a like allowance.
_LARGEST_DISTANCE = 0.45
_MANY_EVENTS = 20
# Of a group's variance. Borrowing learns the prior's own jumps away, so it would hide the doubt that they stand for.
_MOST_FROM_PRIOR = 0.25


class Question(NamedTuple):
    """What the estimates read off the curves: any area up to a horizon, and the heights at some times."""

    horizon: float | None
    window_start: float
    milestones: tuple[float, ...]

    @property
    def times(self) -> Float[np.ndarray, " times"]:
        """The times at which blocks of merged events must end."""
        if self.horizon is None:
            return np.array(self.milestones)
        return np.array([self.horizon, self.window_start] if self.window_start else [self.horizon])


class Pulls(NamedTuple):
    """The estimates with and without what pulls them: any time lost first, and then the shares that have fallen.

    Attributes:
        borrowed: the posterior means as the model stands.
        alone: the posterior means without borrowing.
        observed: the product-limit estimates. They are NaN for a group that is not followed for long enough.
        covariance: between the groups' estimates, without borrowing.
        from_prior: the part of each variance that comes from the prior's own jumps, and not from events.
        events: how many each estimate rests on.
    """

    borrowed: Float[Array, "*trials quantities groups"]
    alone: Float[Array, "*trials quantities groups"]
    observed: Float[Array, "*trials quantities groups"]
    covariance: Float[Array, "*trials quantities groups groups"]
    from_prior: Float[Array, "*trials quantities groups"]
    events: Float[Array, "*trials quantities groups"]

    @property
    def variances(self) -> Float[Array, "*trials quantities groups"]:
        return self.covariance.diagonal(axis1=-2, axis2=-1)

    @property
    def rest_on_the_prior(self) -> Bool[Array, "*trials"]:
        """Whether much of some group's variance comes from the prior's own jumps, as past its follow-up."""
        return (self.from_prior > _MOST_FROM_PRIOR * self.variances).any(axis=(-2, -1))

    @property
    def is_prior_too_strong(self) -> Bool[Array, "*trials"]:
        """Whether the prior holds an estimate far from the data's own, even without borrowing."""
        return self._is_over(self.alone - self._well_observed, _LARGEST_DISTANCE)

    @property
    def is_borrowing_harmful(self) -> Bool[Array, "*trials"]:
        return (
            self._is_over(self.borrowed - self.alone, _LARGEST_SHIFT)
            | self._is_over(self.borrowed - self._well_observed, _LARGEST_DISTANCE)
            | self.rest_on_the_prior
        )

    @property
    def _well_observed(self) -> Float[Array, "*trials quantities groups"]:
        return namespace(self.observed).where(self.events >= _MANY_EVENTS, self.observed, np.nan)

    def _is_over(self, shifts: Float[Array, "*trials quantities groups"], sds: float) -> Bool[Array, "*trials"]:
        """Judge each group's shift, and their differences in every pair, so that the reference plays no part.

        A shift that is NaN is not over.
        """
        variances = self.variances
        gaps = shifts[..., :, None] - shifts[..., None, :]
        gap_variances = variances[..., :, None] + variances[..., None, :] - 2 * self.covariance
        moves_a_group = (shifts**2 > sds**2 * variances).any(axis=(-2, -1))
        # Compiled code may round the two sides of a group's gap from itself differently, and that gap has no variance.
        is_a_pair = ~np.eye(shifts.shape[-1], dtype=bool)
        return moves_a_group | (is_a_pair & (gaps**2 > sds**2 * gap_variances.clip(0.0))).any(axis=(-3, -2, -1))


def independent(variances: Float[Array, "*shape groups"]) -> Float[Array, "*shape groups groups"]:
    """Return the covariance of independent groups."""
    return variances[..., None] * np.eye(variances.shape[-1])


def mean_payoff(falls: Float[Array, "*shape steps"], payoffs: Float[Array, "*shape steps"]) -> Float[Array, "*shape"]:
    """Return the mean, for curves that lose these mean shares of their height."""
    return (_heights_before(1 - falls) * falls * payoffs).sum(axis=-1)


def variance_terms(
    falls: Float[Array, "*shape steps"],
    squares: Float[Array, "*shape steps"],
    payoffs: Float[Array, "*shape steps"],
) -> Float[Array, "*shape steps"]:
    """Return each fall's part of the variance. `squares` are the mean squares of the shares lost."""
    xp = namespace(falls)
    heights = _heights_before(1 - falls)
    gained_later = append(sums_from_the_end(heights * falls * payoffs)[..., 1:], 0.0)
    expected_later = gained_later / xp.maximum(heights * (1 - falls), 1e-300)
    squared_heights = _heights_before(1 - 2 * falls + squares)
    return squared_heights * xp.maximum(squares - falls**2, 0.0) * (payoffs - expected_later) ** 2


def _heights_before(kept: Float[Array, "*shape steps"]) -> Float[Array, "*shape steps"]:
    return namespace(kept).cumprod(prepend(1.0, kept[..., :-1]), axis=-1)


class _Falls(NamedTuple):
    """The shares that the curves lose at each step, to one cause or to several."""

    time: Float[np.ndarray, " steps"]
    cause: Int[np.ndarray, " steps"]
    events: Float[np.ndarray, "groups steps"]
    borrowed: Float[np.ndarray, "groups steps"]
    alone: Float[np.ndarray, "groups steps"]
    alone_squares: Float[np.ndarray, "groups steps"]
    observed: Float[np.ndarray, "groups steps"]


class _Steps(NamedTuple):
    """Steps of one kind: the fixed jumps at the events, or the stretches between them. All hazards are cumulative."""

    time: Float[np.ndarray, " steps"]
    events: Float[np.ndarray, "groups steps"]
    borrowed: Float[np.ndarray, "nodes groups steps"]  # the hazard under each node's weights
    alone: Float[np.ndarray, "groups steps"]
    alone_twice: Float[np.ndarray, "groups steps"]  # -ln of the mean square of the share that is kept
    observed: Float[np.ndarray, "groups steps"]


def pulls_of(sources: Sequence[Source], question: Question) -> Pulls:
    """Return the pulls in one law for each cause. The laws have the default scores."""
    end = float(question.times.max())
    by_cause = [_falls(source, cause, end) for cause, source in enumerate(sources)]
    order = np.argsort(np.concatenate([falls.time for falls in by_cause]), kind="stable")
    falls = _Falls(*(np.concatenate(columns, axis=-1)[..., order] for columns in zip(*by_cause, strict=True)))

    if question.horizon is None:
        payoffs = []
    else:
        payoffs = [question.horizon - np.maximum(falls.time, question.window_start)]
    payoffs += [1.0 * (falls.time <= milestone) for milestone in question.milestones]
    if len(sources) > 1:
        payoffs += [payoff * (falls.cause == cause) for payoff in payoffs for cause in range(len(sources))]
    by_quantity = np.array(payoffs)[:, None]

    terms = variance_terms(falls.alone, falls.alone_squares, by_quantity)
    is_reached = (sources[0].law.table.last_times >= end) | (np.prod(1 - falls.observed, axis=1) < _NOBODY_LEFT)
    return Pulls(
        borrowed=mean_payoff(falls.borrowed, by_quantity),
        alone=mean_payoff(falls.alone, by_quantity),
        observed=np.where(is_reached, mean_payoff(falls.observed, by_quantity), np.nan),
        covariance=independent(terms.sum(axis=-1)),
        from_prior=terms @ ~falls.events.any(axis=0),
        events=(falls.events * (by_quantity > 0)).sum(axis=-1),
    )


def _falls(source: Source, cause: int, end: float) -> _Falls:
    law = source.law
    mixture = source.mixture or WeightMixture.of_known(law.weights)
    events = _at_events(law, mixture, end)
    between = _between_events(law, mixture, end)
    order = np.argsort(np.append(events.time, between.time), kind="stable")
    steps = _Steps(*(np.concatenate(pair, axis=-1)[..., order] for pair in zip(events, between, strict=True)))
    alone = -np.expm1(-steps.alone)
    return _Falls(
        time=steps.time,
        cause=np.full(len(order), cause),
        events=steps.events,
        borrowed=_averaged_over_nodes(steps.borrowed, law.period_of(steps.time), mixture),
        alone=alone,
        alone_squares=2 * alone + np.expm1(-steps.alone_twice),
        observed=-np.expm1(-steps.observed),
    )


def _at_events(law: Law, mixture: WeightMixture, end: float) -> _Steps:
    table = law.table
    copies = law.jumps_until(end)
    rows = np.flatnonzero(copies)
    time = table.time[rows]
    events = table.events[:, rows]
    survivors = table.survivors[:, rows]
    log_mass = law.log_mass(time)
    mass = floored_mass(log_mass)
    own_size = events / (mass + survivors + events)
    shared_size = events.sum(axis=0) / (mass + (survivors + events).sum(axis=0))

    odds, _ = jump_odds(law, log_mass, law.scored(survivors), events, None)
    chances = mixture.nodes[law.period_of(time)].transpose(1, 2, 0) * odds
    is_shared = chances[:, :1] / chances.sum(axis=1, keepdims=True)

    def hazard(size: Float[np.ndarray, "*shape steps"]) -> Float[np.ndarray, "*shape steps"]:
        return -copies[rows] * np.log(np.maximum(1 - size, _NOBODY_LEFT**2))

    return _Steps(
        time=time,
        events=events * copies[rows],
        borrowed=hazard(is_shared * shared_size + (1 - is_shared) * own_size),
        alone=hazard(own_size),
        alone_twice=hazard(own_size) + hazard(events / (mass + survivors + events + 1)),
        observed=hazard(events / np.maximum(survivors + events, 1e-300)),
    )


def _between_events(law: Law, mixture: WeightMixture, end: float) -> _Steps:
    table = law.table
    edges = np.unique(np.concatenate([np.linspace(0, end, _EVEN_STEPS + 1), law.splits, table.time]).clip(max=end))
    time = (edges[:-1] + edges[1:]) / 2
    log_mass = law.log_mass(edges)
    at_risk = table.at_risk_at(time)
    between_events = stretch_step(log_mass[:-1], log_mass[1:], at_risk)
    own_again = stretch_step(log_mass[:-1], log_mass[1:], at_risk + 1)
    weights = mixture.nodes[law.period_of(time)].transpose(1, 2, 0)
    borrowed = weights[:, :1] * stretch_step(log_mass[:-1], log_mass[1:], at_risk.sum(axis=0))
    if table.num_groups > 1:
        borrowed = borrowed + weights[:, 1:] * between_events
    nothing = np.zeros_like(between_events)
    return _Steps(
        time,
        nothing,
        borrowed,
        between_events / table.num_groups,
        (between_events + own_again) / table.num_groups,
        nothing,
    )


def _averaged_over_nodes(
    hazards: Float[np.ndarray, "nodes groups steps"], period: Int[np.ndarray, " steps"], mixture: WeightMixture
) -> Float[np.ndarray, "groups steps"]:
    """Return the shares that the mean curves lose. The periods are independent, so each is averaged on its own."""
    falls = np.empty(hazards.shape[1:])
    for position in np.unique(period):
        is_within = period == position
        heights = np.einsum("n,ngs->gs", mixture.masses[position], np.exp(-hazards[..., is_within].cumsum(axis=-1)))
        falls[:, is_within] = 1 - heights / np.maximum(prepend(1.0, heights[:, :-1]), 1e-300)
    return falls
