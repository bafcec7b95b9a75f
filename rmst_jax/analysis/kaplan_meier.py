"""Kaplan-Meier's answers, shown beside the posterior's. The variance and intervals are those of survRM2's rmst2."""

import dataclasses
import math
import statistics
from typing import NamedTuple

import numpy as np

from rmst_jax.data.risk_table import RiskTable


@dataclasses.dataclass(frozen=True)
class KaplanMeierEstimate:
    """A frequentist estimate. What does not apply, or does not exist, is None."""

    estimate: float | None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    p_value: float | None = None


class Restricted(NamedTuple):
    """Of min(T, horizon)."""

    mean: float
    se: float
    variance: float


class KaplanMeier(NamedTuple):
    """One group's curve, at its distinct event times."""

    times: np.ndarray
    at_risk: np.ndarray
    events: np.ndarray
    last_time: float

    @property
    def survival(self) -> np.ndarray:
        return np.cumprod(1 - self.events / self.at_risk)

    def reaches(self, horizon: float) -> bool:
        """Whether the curve is known up to the horizon."""
        return bool(horizon <= self.last_time or (len(self.times) and self.events[-1] == self.at_risk[-1]))

    def restricted(self, horizon: float) -> Restricted:
        """With the curve carried forward if it ends early."""
        count = np.searchsorted(self.times, horizon, side="right")
        edges, heights = np.r_[0.0, self.times[:count], horizon], np.r_[1.0, self.survival[:count]]
        later_area = np.cumsum((heights * np.diff(edges))[::-1])[::-1]
        events, at_risk = self.events[:count], self.at_risk[:count]
        greenwood = np.where(at_risk > events, events / (at_risk * np.maximum(at_risk - events, 1)), 0.0)
        variance = -np.diff(heights, append=0.0) @ (edges[1:] - later_area[0]) ** 2
        return Restricted(float(later_area[0]), math.sqrt(later_area[1:] ** 2 @ greenwood), float(variance))


def kaplan_meier(table: RiskTable) -> list[KaplanMeier]:
    """A curve for each group, from a table that is not coarsened."""
    table = table.readable()
    starts = np.flatnonzero(np.diff(table.time, prepend=-1.0))
    events = np.add.reduceat(table.events, starts, axis=1)
    times, at_risk = np.asarray(table.time)[starts], np.asarray(table.at_risk)[:, starts]
    return [
        KaplanMeier(times[hits > 0], risk_set[hits > 0], hits[hits > 0], float(last))
        for risk_set, hits, last in zip(at_risk, events, table.last_times, strict=True)
    ]


def wald(estimate: float, se: float, level: float, test: bool = True) -> KaplanMeierEstimate:
    half_width = statistics.NormalDist().inv_cdf((1 + level) / 2) * se
    p_value = math.erfc(abs(estimate / se) / math.sqrt(2)) if test and se > 0 else None
    return KaplanMeierEstimate(estimate, se, estimate - half_width, estimate + half_width, p_value)


def difference(group: Restricted, reference: Restricted, level: float) -> KaplanMeierEstimate:
    return wald(group.mean - reference.mean, math.hypot(group.se, reference.se), level)


def ratio(top: float, top_se: float, bottom: float, bottom_se: float, level: float) -> KaplanMeierEstimate:
    """The interval and test are on the log scale; the se is carried back by the delta method."""
    if top <= 0 or bottom <= 0:
        return KaplanMeierEstimate(0.0 if bottom > 0 else None)
    log_se = math.hypot(top_se / top, bottom_se / bottom)
    logged = wald(math.log(top / bottom), log_se, level)
    assert logged.lower is not None and logged.upper is not None
    return KaplanMeierEstimate(
        top / bottom, log_se * top / bottom, math.exp(logged.lower), math.exp(logged.upper), logged.p_value
    )


def estimate(quantity: str, groups: list[Restricted], horizon: float, level: float) -> KaplanMeierEstimate:
    """`groups` holds the group and, for a contrast, the reference."""
    own, other = groups[0], groups[-1]
    if quantity == "rmst":
        return wald(own.mean, own.se, level, test=False)
    if quantity == "rmst_difference":
        return difference(own, other, level)
    if quantity == "rmst_ratio":
        return ratio(own.mean, own.se, other.mean, other.se, level)
    if quantity == "rmtl_ratio":
        return ratio(horizon - own.mean, own.se, horizon - other.mean, other.se, level)
    return KaplanMeierEstimate(own.variance - (other.variance if quantity == "variance_difference" else 0.0))
