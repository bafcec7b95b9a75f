"""Two arithmetics in which a polynomial functional is evaluated: to expand it, and to bound it."""

import dataclasses
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

from rmst_jax.functionals.nodes import Functional, Measure, Reading, evaluate
from rmst_jax.functionals.weights import Weight, weighted_extremes
from rmst_jax.numerics.arrays import Array, namespace

Index = tuple[int, ...]  # one exponent per axis


class Axis(NamedTuple):
    """k ∫ S(u) u^(k - 1) du from `time` to the horizon; or with k = 0, S itself at `time` or else at the horizon."""

    group: int
    power: int
    time: float  # infinite for the horizon
    weight: Weight | None = None  # a further factor under the integral

    @property
    def is_rmst(self) -> bool:
        return self.power == 1 and not self.time and self.weight is None


def axis_of(reading: Reading) -> Axis:
    default = 0.0 if reading.power else math.inf
    return Axis(reading.group, reading.power, default if reading.time is None else reading.time, reading.weight)


@dataclasses.dataclass(frozen=True)
class Polynomial:
    terms: dict[Index, Array]

    def __add__(self, other: "Polynomial") -> "Polynomial":
        terms = dict(self.terms)
        for index, coefficient in other.terms.items():
            terms[index] = terms[index] + coefficient if index in terms else coefficient
        return Polynomial(terms)

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + Polynomial({index: -coefficient for index, coefficient in other.terms.items()})

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        total = Polynomial({})
        for left, factor in self.terms.items():
            total += Polynomial({tuple(map(operator.add, left, right)): factor * c for right, c in other.terms.items()})
        return total

    def __pow__(self, exponent: int) -> "Polynomial":
        result = Polynomial({(0,) * len(next(iter(self.terms))): 1.0})
        for _ in range(exponent):
            result *= self
        return result

    def clip(self, lowest: Array, highest: Array) -> "Polynomial":
        """Known bounds do not change a polynomial."""
        return self


@dataclasses.dataclass
class _Polynomials:
    axes: Sequence[Axis]
    means: Array
    horizon: Array

    def read(self, reading: Reading) -> Polynomial:
        axis = self.axes.index(axis_of(reading))
        unit = self.horizon**reading.power
        deviation = tuple(int(other == axis) for other in range(len(self.axes)))
        value = self.constant(unit * self.means[axis]) + Polynomial({deviation: unit})
        if reading.measure is Measure.TIME_LOST:
            return self.constant(_largest(reading, self.horizon)) - value
        return value

    def constant(self, value: Array) -> Polynomial:
        return Polynomial({(0,) * len(self.axes): value})


def _largest(reading: Reading, horizon: Array) -> Array:
    if not reading.power:
        return 1.0
    return horizon**reading.power - (reading.time or 0.0) ** reading.power


def expand(functional: Functional, axes: Sequence[Axis], means: Array, horizon: Array) -> Polynomial:
    """Return the functional as a polynomial in the axes' deviations from their means, both in units of the horizon."""
    return evaluate(functional, _Polynomials(axes, means, horizon))


@dataclasses.dataclass(frozen=True)
class Interval:
    lower: Array
    upper: Array

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.lower + other.lower, self.upper + other.upper)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.lower - other.upper, self.upper - other.lower)

    def __mul__(self, other: "Interval") -> "Interval":
        xp = namespace(self.lower, self.upper, other.lower, other.upper)
        corners = xp.outer(xp.array([self.lower, self.upper]), xp.array([other.lower, other.upper]))
        return Interval(corners.min(), corners.max())

    def __pow__(self, exponent: int) -> "Interval":
        xp = namespace(self.lower, self.upper)
        values = xp.array([self.lower, self.upper, xp.clip(0.0, self.lower, self.upper)]) ** exponent
        return Interval(values.min(), values.max())

    def clip(self, lowest: Array, highest: Array) -> "Interval":
        return Interval(lowest, highest)


@dataclasses.dataclass
class _Intervals:
    horizon: Array

    def read(self, reading: Reading) -> Interval:
        if reading.weight is not None:
            return Interval(*weighted_extremes(reading.weight, self.horizon))
        return Interval(0.0, _largest(reading, self.horizon))

    def constant(self, value: Array) -> Interval:
        return Interval(value, value)


def bounds(functional: Functional, horizon: Array) -> Interval:
    """Return an interval that holds every value the functional can take."""
    return evaluate(functional, _Intervals(horizon))
