"""One group's product-limit estimate: Kaplan-Meier's, or Aalen-Johansen's with several causes; also over levels.

Each quantity is the mean of a payoff that depends on when a subject has its event, and of which cause. Its variance
is Greenwood's, as in survRM2 and survival, or with sampling weights or clusters the sandwich estimate.
"""

import bisect
import math
import statistics
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.counting import mass_at_risk
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import sums_from_the_end

_HALF = 1e-10  # a curve this near one half is at it
_MOST_STEPS = 1001  # in a figure; more than 1000, to stay within a thousandth despite rounding

Payoffs: TypeAlias = Float[np.ndarray, "causes times"]


class Value(NamedTuple):
    """What does not exist is NaN. `interval` is for a value that has no standard error."""

    estimate: float
    se: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)


class KaplanMeier:
    """From the subjects of one group. Events up to a landmark are left out."""

    def __init__(self, subjects: Subjects, landmark: float | None = None) -> None:
        self._subjects = subjects
        self._landmark = -math.inf if landmark is None else landmark
        causes = subjects.num_hazards
        if subjects.weight is None:
            mass = subjects.counts
        else:
            mass = subjects.counts * subjects.weight
        self._counted = subjects.event & (subjects.time > self._landmark)
        self.times, self._slot = np.unique(subjects.time[self._counted], return_inverse=True)
        self._cause = 0 if subjects.cause is None else subjects.cause[self._counted]
        cells = self._cause * len(self.times) + self._slot
        self.events = np.bincount(cells, mass[self._counted], causes * len(self.times)).reshape(causes, -1)
        self.at_risk = np.maximum(self._at_risk(self.times, mass), self.events.sum(axis=0))
        self.hazards = self.events / self.at_risk
        # Sums of weights must not leave a trace of a curve that has reached 0.
        left = 1 - self.hazards.sum(axis=0)
        self.survival = np.cumprod(left * (left > 1e-13))
        self._before = np.concatenate([[1.0], self.survival[:-1]])[: len(self.times)]
        self.last_time = float(subjects.time.max())
        if subjects.cluster is None:
            self.clusters = 0
        else:
            self.clusters = int(subjects.cluster.max()) + 1

    def subjects_at_risk(self, times: Float[np.ndarray, " times"]) -> Int[np.ndarray, " times"]:
        return self._at_risk(times, self._subjects.counts).round().astype(int)

    def events_before(self, time: float, cause: int | None = None) -> int:
        """The rows' weights count for nothing here."""
        if cause is None:
            is_counted = self._counted
        else:
            is_counted = self._counted & self._subjects.has_event(cause)
        return int(self._subjects.counts[is_counted & (self._subjects.time < time)].sum())

    def censored_before(self, time: float) -> int:
        subjects = self._subjects
        return int(subjects.counts[~subjects.event & (subjects.time > self._landmark) & (subjects.time < time)].sum())

    def reaches(self, horizon: float) -> bool:
        """Return whether the curve is known up to the horizon. Past that it is carried forward."""
        return bool(horizon <= self.last_time or (len(self.times) and self.survival[-1] == 0))

    def payoffs(self, values: Float[np.ndarray, " times"], cause: int | None = None) -> Payoffs:
        """Return the payoffs from one value for each event time, which one cause pays, or all."""
        causes = np.arange(len(self.events))[:, None]
        return values * (np.ones(causes.shape) if cause is None else causes == cause)

    def time_lost(self, horizon: float, start: float = 0.0, cause: int | None = None) -> Payoffs:
        return self.payoffs(np.maximum(horizon - np.maximum(self.times, start), 0.0), cause)

    def mean(self, payoffs: Payoffs) -> float:
        return float((self._before * self.hazards * payoffs).sum())

    def value(self, payoffs: Payoffs) -> Value:
        if self._subjects.weight is not None:
            variance = (self._subjects.counts * self.influences(payoffs) ** 2).sum()
        else:
            slopes = self._slopes(payoffs)
            variance = (((slopes**2 * self.hazards).sum(0) - (slopes * self.hazards).sum(0) ** 2) / self.at_risk).sum()
        return Value(self.mean(payoffs), math.sqrt(max(variance, 0.0)))

    def influences(self, payoffs: Payoffs, cause: int | None = None) -> Float[np.ndarray, " rows"]:
        """Return each row's weight times the derivative of the mean in the weight of one of its subjects.

        The derivative goes through all the hazards, or through one cause's.
        """
        subjects = self._subjects
        slopes = self._slopes(payoffs) * self.payoffs(1 / self.at_risk, cause)
        expected = np.concatenate([[0.0], np.cumsum((slopes * self.hazards).sum(axis=0))])
        derivative = -expected[self.times.searchsorted(subjects.time, "right")]
        if subjects.entry is not None:
            derivative += expected[self.times.searchsorted(subjects.entry, "right")] * (subjects.entry > 0)
        derivative[self._counted] += slopes[self._cause, self._slot]
        if subjects.weight is None:
            return derivative
        return derivative * subjects.weight

    def cluster_influences(self, payoffs: Payoffs, clusters: int) -> Float[np.ndarray, " clusters"]:
        """Return the sums within the clusters, enlarged since each has pulled the estimate towards itself."""
        subjects = self._subjects
        assert subjects.cluster is not None
        masses = np.bincount(subjects.cluster, subjects.counts * subjects.relative_weights, clusters)
        sums = np.bincount(subjects.cluster, subjects.counts * self.influences(payoffs), clusters)
        return sums / np.sqrt(1 - masses / masses.sum())

    def _slopes(self, payoffs: Payoffs) -> Payoffs:
        """Return the mean's slope in each hazard: an event's payoff, less what its subject could have expected."""
        gained = (self._before * self.hazards * payoffs).sum(axis=0)
        later = np.append(sums_from_the_end(gained)[1:], 0.0)[: len(gained)]
        return self._before * (payoffs - later / np.where(self.survival > 0, self.survival, 1.0))

    def _at_risk(
        self, times: Float[np.ndarray, " times"], mass: Float[np.ndarray, " rows"]
    ) -> Float[np.ndarray, " times"]:
        return mass_at_risk(self._subjects.time, self._subjects.entry, mass, times)


class GroupCurve:
    """One group's curve: the mean of its levels', which are known by their positions."""

    def __init__(self, parts: Mapping[int, KaplanMeier], shares: Float[np.ndarray, " parts"]) -> None:
        self.by_level = parts
        self.parts = list(parts.values())
        self._shares = shares
        self.last_time = max(part.last_time for part in self.parts)

    @property
    def times(self) -> Float[np.ndarray, " times"]:
        """The distinct event times."""
        if len(self.parts) == 1:
            return self.parts[0].times
        return np.unique(np.concatenate([p.times for p in self.parts]))

    def incidence(self, times: Float[np.ndarray, " times"], cause: int | None = None) -> Float[np.ndarray, " times"]:
        total = np.zeros(len(times))
        for part, share in zip(self.parts, self._shares, strict=True):
            falls = np.append(1.0, part.survival)[:-1] * (part.hazards.sum(0) if cause is None else part.hazards[cause])
            total += share * np.append(0.0, np.cumsum(falls))[part.times.searchsorted(times, "right")]
        return total

    def subjects_at_risk(self, times: Float[np.ndarray, " times"]) -> Int[np.ndarray, " times"]:
        return np.sum([part.subjects_at_risk(times) for part in self.parts], axis=0)

    def reaches(self, horizon: float) -> bool:
        return horizon <= self.last_time or all(part.reaches(horizon) for part in self.parts)

    def events_before(self, time: float, cause: int | None = None) -> int:
        return sum(part.events_before(time, cause) for part in self.parts)

    def censored_before(self, time: float) -> int:
        return sum(part.censored_before(time) for part in self.parts)

    def value(self, payoffs: Callable[[KaplanMeier], Payoffs]) -> Value:
        independent = self._as_if_independent(payoffs)
        if not (clusters := max(part.clusters for part in self.parts)):
            return independent
        sums = self._shares @ np.array([part.cluster_influences(payoffs(part), clusters) for part in self.parts])
        return Value(independent.estimate, math.sqrt(sums @ sums))

    def _as_if_independent(self, payoffs: Callable[[KaplanMeier], Payoffs]) -> Value:
        estimates, errors = np.array([part.value(payoffs(part))[:2] for part in self.parts]).T
        return Value(float(self._shares @ estimates), math.sqrt(self._shares**2 @ errors**2))

    def design_effect(self, horizon: float, start: float, cause: int | None) -> float:
        """Return how many times the clusters enlarge the variance of the time lost. Without any event, it is 1."""
        independent = self._as_if_independent(lambda part: part.time_lost(horizon, start, cause)).se
        if independent > 0:
            return (self.time_lost(horizon, start, cause).se / independent) ** 2
        return 1.0

    def time_lost(self, horizon: float, start: float, cause: int | None = None) -> Value:
        return self.value(lambda part: part.time_lost(horizon, start, cause))

    def fallen(self, time: float, cause: int | None = None) -> Value:
        return self.value(lambda part: part.payoffs(part.times <= time, cause))

    def variance(self, horizon: float, start: float) -> Value:
        square = self.value(lambda part: part.time_lost(horizon, start) ** 2).estimate
        return Value(max(square - self.time_lost(horizon, start).estimate ** 2, 0.0))

    def median(self, z: float) -> Value:
        """Return the median as R's survival package defines it.

        The interval's ends are where the pointwise bands on the log scale reach one half.
        """
        times = self.times
        heights = np.maximum(1 - self.incidence(times), 0.0)

        def band_is_below(position: int, side: int) -> bool:
            if heights[position] <= _HALF:
                return side < 0  # a curve at 0 has no upper band
            return math.log(2 * heights[position]) + side * z * self.fallen(times[position]).se / heights[position] <= 0

        middle = int(np.searchsorted(-heights, -0.5 - _HALF))
        first = bisect.bisect_left(range(middle), True, key=lambda position: band_is_below(position, -1))
        # Late in the follow-up the upper band may rise again, so it is searched in widening strides.
        start = middle
        end = middle
        stride = 1
        while end < len(times) and not band_is_below(end, 1):
            start = end + 1
            end = end + 1 + stride // 2
            stride = stride + 1
        last = start + bisect.bisect_left(
            range(start, min(end, len(times))), True, key=lambda index: band_is_below(index, 1)
        )
        lower, upper = (float(times[index]) if index < len(times) else math.nan for index in (first, last))
        return Value(self.median_time(), interval=(lower, upper))

    def median_time(self) -> float:
        """Return NaN if it is not reached. A curve that stays at one half has it in the middle of that stretch."""
        times = self.times
        heights = 1 - self.incidence(times)
        middle = int(np.searchsorted(-heights, -0.5 - _HALF))
        if middle == len(times):
            return math.nan
        if heights[middle] > 0.5 - _HALF:
            return float(times[middle] + np.append(times, self.last_time)[middle + 1]) / 2
        return float(times[middle])


def cluster_freedom(subjects: Subjects) -> float:
    """Return the degrees of freedom of the variance between clusters, which are infinite without any.

    Uneven clusters count as fewer even ones. A group loses one, or one for each level if no cluster spans two.
    """
    if subjects.cluster is None:
        return math.inf
    level = subjects.level_positions
    freedom = 0.0
    for group, label in enumerate(subjects.labels):
        rows = subjects.group == group
        levels, clusters = np.unique([level[rows], subjects.cluster[rows]], axis=1)
        if 1 in np.bincount(levels):
            where = "" if subjects.level is None else " in some level"
            raise InputError(
                f"Group {label!r} has a single cluster{where}, so its effect cannot be told from that cluster's. "
                "Each needs two or more."
            )
        masses = np.bincount(subjects.cluster[rows], (subjects.counts * subjects.relative_weights)[rows])
        is_nested = len(set(clusters)) == len(clusters)
        freedom += masses.sum() ** 2 / (masses @ masses) - (len(set(levels)) if is_nested else 1)
    return max(freedom, 1.0)


def quantile(level: float, freedom: float = math.inf) -> float:
    """Return how many standard errors an interval reaches to either side: Student's, or else the normal number."""
    if math.isinf(freedom):
        return statistics.NormalDist().inv_cdf((1 + level) / 2)
    from scipy.special import stdtrit  # which takes a tenth of a second to import

    return float(stdtrit(freedom, (1 + level) / 2))


def p_value(statistic: float, freedom: float) -> float:
    if math.isinf(freedom):
        return math.erfc(abs(statistic) / math.sqrt(2))
    from scipy.special import stdtr

    return float(2 * stdtr(freedom, -abs(statistic)))


def observed_steps(
    curve: GroupCurve, cause: int | None = None
) -> tuple[Float[np.ndarray, " corners"], Float[np.ndarray, " corners"]]:
    """Return the corners of the survival curve, or of a cause's incidence, to the end of follow-up.

    Thinning leaves the curve within 1 / _MOST_STEPS of its height.
    """
    times = np.r_[0.0, curve.times]
    fallen = np.r_[0.0, curve.incidence(curve.times, cause)]
    if len(times) > _MOST_STEPS:
        kept = np.diff(np.floor(fallen * _MOST_STEPS), prepend=-1) > 0
        kept[-1] = True
        times = times[kept]
        fallen = fallen[kept]
    heights = np.maximum(1 - fallen, 0.0) if cause is None else fallen
    return np.r_[times, curve.last_time], np.r_[heights, heights[-1]]
