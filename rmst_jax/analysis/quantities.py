"""The one table of the quantities that an analysis reports. An entry there is all that a new one needs."""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax.analysis.kaplan_meier import GroupCurve, Value
from rmst_jax.functionals import catalogue
from rmst_jax.functionals.nodes import Functional, Measure, leaf
from rmst_jax.functionals.weights import Weight
from rmst_jax.options.settings import Settings


class When(enum.Flag):
    HORIZON = enum.auto()
    MILESTONE = enum.auto()
    FOLLOW_UP = enum.auto()  # once, from all the data: a time at which the curve passes a height


class Contrast(enum.Enum):
    NONE = "none"
    DIFFERENCE = "difference"
    RATIO = "ratio"


class Asked(NamedTuple):
    """What a quantity is read with, besides the group."""

    time: float
    start: float  # of the window
    cause: int | None
    discount: float  # its continuous rate
    z: float = math.nan  # for the frequentist interval


@dataclasses.dataclass(frozen=True, eq=False)
class Base:
    """What is read off one group's curve: from the posterior, and from the product-limit estimate."""

    name: str
    title: str
    posterior: Callable[[int, Asked], Functional]
    classical: Callable[[GroupCurve, Asked], Value]
    when: When = When.HORIZON
    contrasts: tuple[Contrast, ...] = (Contrast.NONE, Contrast.DIFFERENCE)
    by_cause: str = ""  # if there is one for each cause, the word that joins the two in a heading
    unit_power: int = 1  # of time; 0 for a probability
    is_loss: bool = False  # it stays 0 until there is an event
    is_detail: bool = False  # shown after the answer, and too dear for moments on long tables or at many nodes
    is_discounted: bool = False  # it is there only if a discount is asked for


def _time_lost(group: int, asked: Asked) -> Functional:
    return leaf(Measure.TIME_LOST, group, time=asked.start or None, cause=asked.cause)


def _classical_time_lost(curve: GroupCurve, asked: Asked) -> Value:
    return curve.time_lost(asked.time, asked.start, asked.cause)


def _left_of(whole: float, gone: Value) -> Value:
    return Value(max(whole - gone.estimate, 0.0), gone.se)


def _discounted_area(group: int, asked: Asked) -> Functional:
    if not asked.discount:
        return RMST.posterior(group, asked)
    return catalogue.weighted_rmst(group, _discounting(asked.discount, asked.start))


@functools.lru_cache(maxsize=16)  # the groups' areas must have one and the same weight
def _discounting(rate: float, start: float) -> Weight:
    return lambda times: np.exp(-rate * np.asarray(times)) * (np.asarray(times) >= start)


def _classical_discounted_area(curve: GroupCurve, asked: Asked) -> Value:
    if not asked.discount:
        return RMST.classical(curve, asked)

    def left_from(times: ArrayLike) -> np.ndarray:
        """Return the discounted time from these times to the horizon."""
        since = np.clip(times, asked.start, asked.time)
        return np.exp(-asked.discount * since) * -np.expm1(-asked.discount * (asked.time - since)) / asked.discount

    return _left_of(float(left_from(0.0)), curve.value(lambda part: part.payoffs(left_from(part.times))))


RMST = Base(
    "rmst",
    "RMST",
    lambda group, asked: leaf(Measure.MOMENT, group, time=asked.start or None),
    lambda curve, asked: _left_of(asked.time - asked.start, _classical_time_lost(curve, asked)),
    contrasts=tuple(Contrast),
)
DISCOUNTED = Base(
    "discounted_rmst", "discounted RMST", _discounted_area, _classical_discounted_area, is_discounted=True
)
BASES = (
    RMST,
    Base("rmtl", "time lost", _time_lost, _classical_time_lost, contrasts=(Contrast.RATIO,), is_loss=True),
    Base(
        "variance",
        "variance",
        lambda group, asked: (
            catalogue.window_variance(group, asked.start) if asked.start else catalogue.restricted_variance(group)
        ),
        lambda curve, asked: curve.variance(asked.time, asked.start),
        unit_power=2,
        is_detail=True,
    ),
    DISCOUNTED,
    Base("time_lost", "time lost", _time_lost, _classical_time_lost, by_cause="to", is_loss=True),
    Base(
        "incidence",
        "incidence",
        lambda group, asked: leaf(Measure.INCIDENCE, group, 0, cause=asked.cause),
        lambda curve, asked: curve.fallen(asked.time, asked.cause),
        When.HORIZON | When.MILESTONE,
        by_cause="of",
        unit_power=0,
        is_loss=True,
    ),
    Base(
        "survival",
        "survival",
        lambda group, _: catalogue.survival_at(group),
        lambda curve, asked: _left_of(1.0, curve.fallen(asked.time)),
        When.MILESTONE,
        unit_power=0,
    ),
    Base(
        "median_survival",
        "median",
        lambda group, _: catalogue.median_survival(group),
        lambda curve, asked: curve.median(asked.z),
        When.FOLLOW_UP,
    ),
)


class Quantity(NamedTuple):
    base: Base
    contrast: Contrast = Contrast.NONE

    @property
    def name(self) -> str:
        if self.contrast is Contrast.NONE:
            return self.base.name
        return f"{self.base.name}_{self.contrast.value}"

    @property
    def title(self) -> str:
        if self.contrast is Contrast.RATIO and self.base.is_loss:
            return f"ratio of {self.base.title}"
        if self.contrast is Contrast.NONE:
            return self.base.title
        return f"{self.base.title} {self.contrast.value}"


QUANTITIES = {
    quantity.name: quantity for quantity in (Quantity(base, contrast) for base in BASES for contrast in base.contrasts)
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
        if self.reference is None:
            return (self.group,)
        return (self.group, self.reference)

    @property
    def depends_until(self) -> float:
        """The time up to which the curves matter to it."""
        if self.quantity.base.when is When.FOLLOW_UP:
            return math.inf
        return self.horizon

    def functional(self, settings: Settings) -> Functional:
        asked = Asked(self.horizon, settings.window_start or 0.0, self.cause, settings.discount_rate)
        of_the_group, *other = (self.quantity.base.posterior(group, asked) for group in self.groups)
        if not other:
            return of_the_group
        if self.quantity.contrast is Contrast.RATIO:
            return of_the_group / other[0]
        return of_the_group - other[0]


def targets_of(
    quantity: Quantity, groups: int, reference: int, horizon: float, cause: int | None = None
) -> list[Target]:
    if quantity.contrast is Contrast.NONE:
        return [Target(quantity, group, None, horizon, cause) for group in range(groups)]
    return [Target(quantity, group, reference, horizon, cause) for group in range(groups) if group != reference]


def main_targets(settings: Settings, labels: tuple[str, ...], horizon: float, base: Base = RMST) -> list[Target]:
    """Return the RMST differences; with one group, its RMST."""
    quantity = Quantity(base, Contrast.DIFFERENCE if len(labels) > 1 else Contrast.NONE)
    return targets_of(quantity, len(labels), labels.index(settings.reference), horizon)


def all_targets(settings: Settings, labels: tuple[str, ...], causes: int, follow_up: float) -> list[Target]:
    """Return every target in the order of the results, each once. A median's horizon is the longest follow-up."""
    times = [(When.HORIZON, time) for time in settings.horizons or ()]
    times += [(When.MILESTONE, time) for time in settings.at]
    times += [(When.FOLLOW_UP, follow_up)] if settings.median else []
    targets = (
        target
        for when, time in times
        for cause in (None, *range(causes))
        for quantity in QUANTITIES.values()
        if when in quantity.base.when and bool(quantity.base.by_cause) == (cause is not None)
        if settings.discount is not None or not quantity.base.is_discounted
        for target in targets_of(quantity, len(labels), labels.index(settings.reference), time, cause)
    )
    return list(dict.fromkeys(targets))
