"""The frequentist answer to each target. Levels are averaged by their shares of the population."""

import copy
import math

import numpy as np

from rmst_jax.analysis.kaplan_meier import GroupCurve, KaplanMeier, Value, cluster_freedom, p_value, quantile
from rmst_jax.analysis.models.population import level_shares
from rmst_jax.analysis.quantities import Asked, Contrast, Target
from rmst_jax.data.subjects import Subjects
from rmst_jax.options.settings import Settings
from rmst_jax.results.estimates import KaplanMeierEstimate


class Counterpart:
    """External rows count with their group."""

    def __init__(self, subjects: Subjects, settings: Settings) -> None:
        level: int | np.ndarray = 0
        shares = np.ones(1)
        if subjects.level is not None:
            level = subjects.level
            shares = level_shares(subjects, settings)
        self._freedom = cluster_freedom(subjects)
        self.curves = []
        for group in range(len(subjects.labels)):
            cells = {
                position: (subjects.group == group) & (level == position)
                for position in np.flatnonzero(shares).tolist()
            }
            parts = {
                position: KaplanMeier(subjects.selected(rows), settings.landmark) for position, rows in cells.items()
            }
            self.curves.append(GroupCurve(parts, shares[shares > 0]))
        self._start = settings.window_start or 0.0
        self._discount = settings.discount_rate
        self._z = quantile(settings.level, self._freedom)
        self._values: dict[tuple[str, int, float, int | None], Value] = {}

    def of_level(self, position: int) -> "Counterpart":
        level = copy.copy(self)
        level.curves = [GroupCurve({position: curve.by_level[position]}, np.ones(1)) for curve in self.curves]
        level._values = {}
        return level

    def reaches(self, target: Target) -> bool:
        return math.isinf(target.depends_until) or all(self.curves[g].reaches(target.horizon) for g in target.groups)

    def estimate(self, target: Target) -> KaplanMeierEstimate:
        """Return the frequentist estimate, with a curve carried forward if it ends early."""
        of_the_group, *other = (self._value(target, group) for group in target.groups)
        if target.quantity.contrast is Contrast.RATIO:
            return self._ratio(of_the_group, other[0])
        if other:
            return self._wald(of_the_group.estimate - other[0].estimate, math.hypot(of_the_group.se, other[0].se))
        if math.isnan(of_the_group.se):
            return KaplanMeierEstimate(finite(of_the_group.estimate), None, *map(finite, of_the_group.interval))
        lower = of_the_group.estimate - self._z * of_the_group.se
        upper = of_the_group.estimate + self._z * of_the_group.se
        if not target.quantity.base.unit_power:
            lower = max(lower, 0.0)
            upper = min(upper, 1.0)
        return KaplanMeierEstimate(of_the_group.estimate, of_the_group.se, lower, upper)

    def _value(self, target: Target, group: int) -> Value:
        base = target.quantity.base
        if (key := (base.name, group, target.horizon, target.cause)) not in self._values:
            asked = Asked(target.horizon, self._start, target.cause, self._discount, self._z)
            self._values[key] = base.classical(self.curves[group], asked)
        return self._values[key]

    def _wald(self, estimate: float, se: float) -> KaplanMeierEstimate:
        ends = finite(estimate - self._z * se), finite(estimate + self._z * se)
        return KaplanMeierEstimate(
            finite(estimate), finite(se), *ends, p_value(estimate / se, self._freedom) if se > 0 else None
        )

    def _ratio(self, top: Value, bottom: Value) -> KaplanMeierEstimate:
        """The interval and test are on the log scale; the se is carried back by the delta method."""
        if top.estimate <= 0 or bottom.estimate <= 0:
            return KaplanMeierEstimate(0.0 if bottom.estimate > 0 else None)
        ratio = top.estimate / bottom.estimate
        log_se = math.hypot(top.se / top.estimate, bottom.se / bottom.estimate)
        spread = math.exp(self._z * log_se)
        return KaplanMeierEstimate(
            ratio, log_se * ratio, ratio / spread, ratio * spread, self._wald(math.log(ratio), log_se).p_value
        )


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
