"""The one table of the quantities that an analysis reports."""

import dataclasses
import enum
from collections.abc import Callable
from typing import NamedTuple

from rmst_jax.analysis.settings import Settings
from rmst_jax.functionals import catalogue
from rmst_jax.functionals.nodes import Functional, Measure, leaf


class Base(enum.Enum):
    """What is read off one group's curve."""

    RMST = "rmst"
    TIME_LOST = "time_lost"
    VARIANCE = "variance"
    INCIDENCE = "incidence"
    SURVIVAL = "survival"
    MEDIAN = "median"


class Contrast(enum.Enum):
    NONE = "none"
    DIFFERENCE = "difference"
    RATIO = "ratio"


@dataclasses.dataclass(frozen=True)
class Quantity:
    name: str
    title: str
    base: Base
    contrast: Contrast = Contrast.NONE


def _pair(name: str, title: str, base: Base) -> tuple[Quantity, Quantity]:
    return Quantity(name, title, base), Quantity(f"{name}_difference", f"{title} difference", base, Contrast.DIFFERENCE)


_AT_A_HORIZON = (
    *_pair("rmst", "RMST", Base.RMST),
    Quantity("rmst_ratio", "RMST ratio", Base.RMST, Contrast.RATIO),
    Quantity("rmtl_ratio", "ratio of time lost", Base.TIME_LOST, Contrast.RATIO),
    *_pair("variance", "variance", Base.VARIANCE),
)
_TIME_LOST, _INCIDENCE = (
    _pair("time_lost", "time lost", Base.TIME_LOST),
    _pair("incidence", "incidence", Base.INCIDENCE),
)
_SURVIVAL, _MEDIAN = _pair("survival", "survival", Base.SURVIVAL), _pair("median_survival", "median", Base.MEDIAN)
QUANTITIES = {one.name: one for one in (*_AT_A_HORIZON, *_TIME_LOST, *_INCIDENCE, *_SURVIVAL, *_MEDIAN)}

_READERS: dict[Base, Callable[[int, float | None, int | None], Functional]] = {
    Base.RMST: lambda group, start, _: leaf(Measure.MOMENT, group, time=start),
    Base.TIME_LOST: lambda group, start, cause: leaf(Measure.TIME_LOST, group, time=start, cause=cause),
    Base.VARIANCE: lambda group, start, _: (
        catalogue.window_variance(group, start) if start else catalogue.restricted_variance(group)
    ),
    Base.INCIDENCE: lambda group, _, cause: leaf(Measure.INCIDENCE, group, 0, cause=cause),
    Base.SURVIVAL: lambda group, *_: catalogue.survival_at(group),
    Base.MEDIAN: lambda group, *_: catalogue.median_survival(group),
}


class Target(NamedTuple):
    """One row of the results. Groups and causes are positions."""

    quantity: Quantity
    group: int
    reference: int | None
    horizon: float
    cause: int | None = None

    @property
    def groups(self) -> tuple[int, ...]:
        return (self.group,) if self.reference is None else (self.group, self.reference)

    def functional(self, window_start: float | None) -> Functional:
        own, *other = (_READERS[self.quantity.base](group, window_start or None, self.cause) for group in self.groups)
        if not other:
            return own
        return own / other[0] if self.quantity.contrast is Contrast.RATIO else own - other[0]


def targets_of(
    quantity: Quantity, groups: int, reference: int, horizon: float, cause: int | None = None
) -> list[Target]:
    if quantity.contrast is Contrast.NONE:
        return [Target(quantity, group, None, horizon, cause) for group in range(groups)]
    return [Target(quantity, group, reference, horizon, cause) for group in range(groups) if group != reference]


def main_targets(settings: Settings, labels: tuple[str, ...]) -> list[Target]:
    """The RMST differences; with one group, its RMST."""
    quantity, reference = QUANTITIES["rmst_difference" if len(labels) > 1 else "rmst"], labels.index(settings.reference)
    return [one for horizon in settings.horizons or () for one in targets_of(quantity, len(labels), reference, horizon)]


def all_targets(settings: Settings, labels: tuple[str, ...], causes: int, follow_up: float) -> list[Target]:
    """In the order of the results. A median's horizon is the longest follow-up."""
    horizons = settings.horizons or ()
    rows: list[tuple[Quantity, float, int | None]] = []
    for horizon in horizons:
        rows += [(quantity, horizon, None) for quantity in _AT_A_HORIZON]
        rows += [(quantity, horizon, cause) for cause in range(causes) for quantity in (*_TIME_LOST, *_INCIDENCE)]
    for time in settings.at:
        rows += [(quantity, time, None) for quantity in _SURVIVAL]
        rows += [(quantity, time, cause) for cause in range(causes * (time not in horizons)) for quantity in _INCIDENCE]
    rows += [(quantity, follow_up, None) for quantity in _MEDIAN if settings.median]
    reference = labels.index(settings.reference)
    return [one for quantity, time, cause in rows for one in targets_of(quantity, len(labels), reference, time, cause)]
