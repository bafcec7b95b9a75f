"""The frequentist answer to each target. Levels are averaged by their shares of the subjects."""

import bisect
import copy
import dataclasses
import math
import statistics
from collections.abc import Callable

import numpy as np

from rmst_jax.analysis.counterparts.kaplan_meier import KaplanMeier, Value
from rmst_jax.analysis.quantities import Base, Contrast, Target
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.subjects import Subjects

_HALF = 1e-10  # a curve this near one half is at it


@dataclasses.dataclass(frozen=True)
class KaplanMeierEstimate:
    """A frequentist estimate. What does not apply, or does not exist, is None.

    Attributes:
        estimate: the point estimate.
        se: its standard error.
        lower: where the confidence interval starts.
        upper: where it ends.
        p_value: two-sided, for a contrast.
    """

    estimate: float | None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    p_value: float | None = None


class GroupCurve:
    """One group's curve: the mean of its levels'."""

    def __init__(self, parts: list[KaplanMeier], shares: np.ndarray) -> None:
        self.parts, self._shares = parts, shares
        self.last_time = max(part.last_time for part in parts)

    @property
    def times(self) -> np.ndarray:
        """The distinct event times."""
        return self.parts[0].times if len(self.parts) == 1 else np.unique(np.concatenate([p.times for p in self.parts]))

    def incidence(self, times: np.ndarray, cause: int | None = None) -> np.ndarray:
        total = np.zeros(len(times))
        for part, share in zip(self.parts, self._shares, strict=True):
            falls = np.append(1.0, part.survival)[:-1] * (part.hazards.sum(0) if cause is None else part.hazards[cause])
            total += share * np.append(0.0, np.cumsum(falls))[part.times.searchsorted(times, "right")]
        return total

    def survival(self, times: np.ndarray) -> np.ndarray:
        return np.maximum(1 - self.incidence(times), 0.0)

    def subjects_at_risk(self, times: np.ndarray) -> np.ndarray:
        return np.sum([part.subjects_at_risk(times) for part in self.parts], axis=0)

    def reaches(self, horizon: float) -> bool:
        return horizon <= self.last_time or all(part.reaches(horizon) for part in self.parts)

    def events_before(self, time: float) -> int:
        """The rows' weights count for nothing here."""
        return sum(part.events_before(time) for part in self.parts)

    def value(self, payoffs: Callable[[KaplanMeier], np.ndarray]) -> Value:
        estimates, errors = np.array([part.value(payoffs(part)) for part in self.parts]).T
        return Value(float(self._shares @ estimates), math.sqrt(self._shares**2 @ errors**2))


class Counterpart:
    def __init__(self, subjects: Subjects, settings: Settings, causes: int = 0) -> None:
        level = np.zeros(len(subjects.time), dtype=int) if subjects.level is None else subjects.level
        sizes = np.bincount(level, subjects.count)
        self.curves = [
            GroupCurve(
                [
                    KaplanMeier(
                        subjects.selected((subjects.group == group) & (level == at)), causes or 1, settings.landmark
                    )
                    for at in range(len(sizes))
                ],
                sizes / sizes.sum(),
            )
            for group in range(len(subjects.labels))
        ]
        self._start = settings.window_start or 0.0
        self._z = statistics.NormalDist().inv_cdf((1 + settings.level) / 2)
        self._values: dict[tuple[Base, int, float, int | None], Value] = {}

    def of_level(self, position: int) -> "Counterpart":
        level = copy.copy(self)
        level.curves, level._values = [GroupCurve([curve.parts[position]], np.ones(1)) for curve in self.curves], {}
        return level

    def reaches(self, target: Target) -> bool:
        return target.quantity.base is Base.MEDIAN or all(self.curves[g].reaches(target.horizon) for g in target.groups)

    def estimate(self, target: Target) -> KaplanMeierEstimate:
        """With a curve carried forward if it ends early."""
        base, contrast = target.quantity.base, target.quantity.contrast
        if base is Base.MEDIAN:
            own, *other = (self._median(self.curves[group]) for group in target.groups)
            if not other:
                return own
            known = own.estimate is not None and other[0].estimate is not None
            return KaplanMeierEstimate(own.estimate - other[0].estimate if known else None)  # type: ignore[operator]
        first, *second = (self._value(base, group, target.horizon, target.cause) for group in target.groups)
        if base is Base.VARIANCE:
            return KaplanMeierEstimate(first.estimate - (second[0].estimate if second else 0.0))
        if contrast is Contrast.RATIO:
            return self._ratio(first, second[0])
        if second:
            return self._wald(first.estimate - second[0].estimate, math.hypot(first.se, second[0].se))
        alone = dataclasses.replace(self._wald(*first), p_value=None)
        if base in (Base.SURVIVAL, Base.INCIDENCE):
            return dataclasses.replace(alone, lower=max(alone.lower or 0.0, 0.0), upper=min(alone.upper or 0.0, 1.0))
        return alone

    def _value(self, base: Base, group: int, horizon: float, cause: int | None) -> Value:
        key = (base, group, horizon, cause)
        if key not in self._values:
            curve = self.curves[group]
            match base:
                case Base.TIME_LOST:
                    value = curve.value(lambda part: part.time_lost(horizon, self._start, cause))
                case Base.INCIDENCE:
                    value = curve.value(lambda part: part.payoffs(part.times <= horizon, cause))
                case Base.RMST:
                    lost = self._value(Base.TIME_LOST, group, horizon, None)
                    value = Value(horizon - self._start - lost.estimate, lost.se)
                case Base.SURVIVAL:
                    fallen = self._value(Base.INCIDENCE, group, horizon, None)
                    value = Value(max(1 - fallen.estimate, 0.0), fallen.se)
                case _:
                    square = curve.value(lambda part: part.time_lost(horizon, self._start) ** 2).estimate
                    value = Value(
                        max(square - self._value(Base.TIME_LOST, group, horizon, None).estimate ** 2, 0.0), 0.0
                    )
            self._values[key] = value
        return self._values[key]

    def _wald(self, estimate: float, se: float) -> KaplanMeierEstimate:
        p_value = math.erfc(abs(estimate / se) / math.sqrt(2)) if se > 0 else None
        return KaplanMeierEstimate(estimate, se, estimate - self._z * se, estimate + self._z * se, p_value)

    def _ratio(self, top: Value, bottom: Value) -> KaplanMeierEstimate:
        """The interval and test are on the log scale; the se is carried back by the delta method."""
        if top.estimate <= 0 or bottom.estimate <= 0:
            return KaplanMeierEstimate(0.0 if bottom.estimate > 0 else None)
        ratio, log_se = top.estimate / bottom.estimate, math.hypot(top.se / top.estimate, bottom.se / bottom.estimate)
        spread = math.exp(self._z * log_se)
        return KaplanMeierEstimate(
            ratio, log_se * ratio, ratio / spread, ratio * spread, self._wald(math.log(ratio), log_se).p_value
        )

    def _median(self, curve: GroupCurve) -> KaplanMeierEstimate:
        """As in R's survival: the interval's ends are where the pointwise bands on the log scale reach one half, and a
        curve that stays at one half has its median in the middle of that stretch."""
        times = curve.times
        heights = curve.survival(times)

        def band_is_below(position: int, side: int) -> bool:
            if heights[position] <= _HALF:
                return side < 0  # a curve at 0 has no upper band
            se = curve.value(lambda part: part.payoffs(part.times <= times[position])).se
            return math.log(2 * heights[position]) + side * self._z * se / heights[position] <= 0

        at = int(np.searchsorted(-heights, -0.5 - _HALF))
        first = bisect.bisect_left(range(at), True, key=lambda position: band_is_below(position, -1))
        # Late in the follow-up the upper band may rise again, so it is searched in widening strides.
        start, end, stride = at, at, 1
        while end < len(times) and not band_is_below(end, 1):
            start, end, stride = end + 1, end + 1 + stride // 2, stride + 1
        last = start + bisect.bisect_left(range(start, min(end, len(times))), True, key=lambda at: band_is_below(at, 1))
        estimate, lower, upper = (
            float(times[position]) if position < len(times) else None for position in (at, first, last)
        )
        if estimate is not None and heights[at] > 0.5 - _HALF:
            estimate = (estimate + float(times[at + 1] if at + 1 < len(times) else curve.last_time)) / 2
        return KaplanMeierEstimate(estimate, None, lower, upper)
