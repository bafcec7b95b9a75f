"""The one place where a probability meets a threshold, and where several arms raise one."""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from rmst_jax.decisions.spending import Ledger, Spending
from rmst_jax.errors import InputError
from rmst_jax.options.settings import Settings

STOP_FOR_SUCCESS = "stop for success"
STOP_FOR_FUTILITY = "stop for futility"
CONTINUE = "continue"
NO_DECISION = "no decision"

_NORMAL = statistics.NormalDist()
_CONTROL_SCORES = np.linspace(-9, 9, 3601)  # for Dunnett's integral


def succeeds(probabilities: ArrayLike, thresholds: ArrayLike) -> Bool[np.ndarray, "*shape"]:
    """Return where P(difference > margin) meets its threshold. A threshold of 1 is never met, and NaN meets none."""
    return np.greater(probabilities, thresholds)


def is_futile(probabilities: ArrayLike, thresholds: ArrayLike) -> Bool[np.ndarray, "*shape"]:
    return np.less(probabilities, thresholds)


class Boundary(NamedTuple):
    """The thresholds of one analysis, on the highest P(difference > margin). The defaults never stop a trial."""

    success: float = 1.0
    futility: float = 0.0

    def action(self, probability: float) -> str:
        if succeeds(probability, self.success):
            return STOP_FOR_SUCCESS
        if is_futile(probability, self.futility):
            return STOP_FOR_FUTILITY
        return CONTINUE


def conclusions(level: float, rule: float | None = None) -> Boundary:
    """Return the boundary past which a difference is concluded to be above the margin, or below it."""
    return Boundary(success=rule or (1 + level) / 2, futility=(1 - level) / 2)


@dataclasses.dataclass(frozen=True)
class Boundaries:
    """Those of a trial's looks, and the rule of its final analysis.

    With spending, 1 less the rule is what there is to spend, and the looks have thresholds for futility alone.
    """

    looks: tuple[Boundary, ...]
    rule: float
    spending: Spending | None = None
    is_binding: bool = True  # whether a false positive must have passed every threshold for futility

    @property
    def thresholds(self) -> Float[np.ndarray, " looks+1"]:
        """The fixed ones for success, with the rule last."""
        return np.array([*(look.success for look in self.looks), self.rule])

    @property
    def futilities(self) -> Float[np.ndarray, " looks+1"]:
        """The final analysis has none."""
        return np.array([*(look.futility for look in self.looks), 0.0])

    @property
    def binding_futilities(self) -> Float[np.ndarray, " looks+1"]:
        """Those that a false positive must have passed."""
        return self.futilities * self.is_binding

    def can_end(self, analysis: int, past_follow_up: Bool[np.ndarray, " trials"]) -> Bool[np.ndarray, " trials"]:
        """Return the trials that an analysis could end. It is a look's position, or their number for the final one."""
        if analysis == len(self.looks) or self.looks[analysis] != Boundary():
            return np.ones_like(past_follow_up)
        return ~past_follow_up & (self.spending is not None)

    def with_thresholds(self, thresholds: Sequence[float]) -> "Boundaries":
        """Return the same with other thresholds for success."""
        *at_looks, rule = thresholds
        looks = tuple(Boundary(success, look.futility) for success, look in zip(at_looks, self.looks, strict=True))
        return dataclasses.replace(self, looks=looks, rule=rule)


class Held(NamedTuple):
    """A look that is over."""

    information: float
    threshold: float
    alpha_spent: float


class Monitor:
    """Gives some trials their thresholds for success, at one analysis after another, after any looks that all have had.

    Attributes:
        ledger: what they have spent, if they spend.
    """

    def __init__(self, boundaries: Boundaries, trials: int, past: Sequence[Held] = ()) -> None:
        self._boundaries = boundaries
        self._trials = trials
        self.ledger = None
        if boundaries.spending is not None:
            self.ledger = Ledger(boundaries.spending, 1 - boundaries.rule, trials)
            for look in past:
                self.ledger.record(*look)

    def thresholds(
        self, analysis: int, information: ArrayLike, past_follow_up: ArrayLike
    ) -> Float[np.ndarray, " trials"]:
        """`analysis` is a look's position, or their number for the final one.

        Until every arm has reached the horizon, a score's later increments are not independent of it. So such a look
        spends nothing.
        """
        if self.ledger is None:
            return np.full(self._trials, self._boundaries.thresholds[analysis])
        if analysis == len(self._boundaries.looks):
            return self.ledger.at_the_end(information)
        return self.ledger.at_a_look(np.where(past_follow_up, np.nan, information))

    def along(
        self, information: Float[np.ndarray, "trials looks+1"], past_follow_up: Bool[np.ndarray, "trials looks+1"]
    ) -> Float[np.ndarray, "trials looks+1"]:
        """Return the thresholds of all the analyses."""
        by_analysis = enumerate(zip(information.T, past_follow_up.T, strict=True))
        return np.stack([self.thresholds(analysis, *seen) for analysis, seen in by_analysis], axis=1)


def futility_after(
    spending: Spending | None, planned: ArrayLike, information: ArrayLike, thresholds: ArrayLike
) -> Float[np.ndarray, "*shape"]:
    """Return the thresholds for futility in force. A look that spends all that is left ends the trial either way."""
    if spending is None:
        return np.asarray(planned)
    return np.where((spending.share(information) >= 1) & np.less(thresholds, 1), np.inf, planned)


def information_of(sds: ArrayLike) -> Float[np.ndarray, "*shape"]:
    """Return 1 over the mean variance of the differences, which lie along the last axis, or NaN if that is 0."""
    variance = np.mean(np.square(sds), axis=-1)
    return 1 / np.where(variance > 0, variance, np.nan)


def boundaries_at_looks(
    stop_success: Sequence[float] | None, stop_futility: Sequence[float] | None, looks: int
) -> tuple[Boundary, ...]:
    """Return each look's boundary, from one threshold for all or one for each."""
    successes = _for_each_look("stop_success", [1.0] if stop_success is None else stop_success, looks)
    futilities = _for_each_look("stop_futility", [0.0] if stop_futility is None else stop_futility, looks)
    if (futilities >= successes).any():
        raise InputError(f"At each look stop_futility must be below stop_success; got {futilities} and {successes}.")
    return tuple(map(Boundary, successes.tolist(), futilities.tolist()))


def _for_each_look(name: str, given: Sequence[float], looks: int) -> Float[np.ndarray, " looks"]:
    values = np.array(given, dtype=float)
    if len(values) not in (1, looks) or not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"{name} must be one probability from 0 to 1, or one for each of {looks} looks; got {values}.")
    return np.broadcast_to(values, looks)


class Allocation(NamedTuple):
    """A trial's subjects: in its reference arm, in each other arm, and outside it."""

    reference: float
    arms: Sequence[float]
    external: float = 0.0
    prob_same: float = 1.0  # that the external controls are like the reference arm


def threshold_for(rule: float, settings: Settings, allocation: Allocation) -> float:
    """Return the threshold at which several arms together err as often as one would at the rule, by Dunnett's method.

    The arms' scores are independent given the control's, whose part in each follows from the sizes.
    """
    if len(allocation.arms) < 2 or settings.multiplicity == "none" or not 0 < rule < 1:
        return rule
    from scipy.optimize import brentq
    from scipy.special import log_ndtr

    borrowed = allocation.prob_same * min(allocation.external, settings.external_worth or math.inf)
    sizes = np.array(allocation.arms)[:, None]
    shared = sizes / (sizes + (allocation.reference + borrowed))
    masses = np.exp(-(_CONTROL_SCORES**2) / 2)

    def excess(score: float) -> float:
        none_exceeds = log_ndtr((score - np.sqrt(shared) * _CONTROL_SCORES) / np.sqrt(1 - shared)).sum(axis=0)
        return np.average(-np.expm1(none_exceeds), weights=masses) - (1 - rule)

    alone = _NORMAL.inv_cdf(rule)
    tail = _NORMAL.cdf(-brentq(excess, alone - 1, max(alone, 0.0) + 4))
    return round(1 - tail, 3 - math.floor(math.log10(tail)))
