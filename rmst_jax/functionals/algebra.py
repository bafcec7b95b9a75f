"""Two arithmetics in which a polynomial functional is evaluated: to expand it, and to bound it."""

import dataclasses
import operator
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from rmst_jax.functionals.nodes import Functional, evaluate

Axis = tuple[int, int]  # (group, k) stands for k ∫ S_group(u) u^(k - 1) du
Index = tuple[int, ...]  # one exponent per axis


@dataclasses.dataclass(frozen=True)
class Polynomial:
    terms: dict[Index, Any]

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

    def clip(self, lowest: Any, highest: Any) -> "Polynomial":
        """Known bounds do not change a polynomial."""
        return self


def expand(functional: Functional, axes: Sequence[Axis], means: Any, horizon: Any) -> Polynomial:
    """The functional as a polynomial in the axes' deviations from their means, both in units of the horizon."""
    zero = (0,) * len(axes)

    def leaf(kind: str, group: Any, power: int) -> Any:
        if kind == "horizon":
            return horizon**power
        if kind == "constant":
            return Polynomial({zero: group})
        axis, unit = axes.index((group, power)), horizon**power
        deviation = tuple(int(other == axis) for other in range(len(axes)))
        moment = Polynomial({zero: unit * means[axis], deviation: unit})
        return Polynomial({zero: horizon}) - moment if kind == "time_lost" else moment

    return evaluate(functional, leaf)


@dataclasses.dataclass(frozen=True)
class Interval:
    lower: Any
    upper: Any

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.lower + other.lower, self.upper + other.upper)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.lower - other.upper, self.upper - other.lower)

    def __mul__(self, other: "Interval") -> "Interval":
        corners = jnp.outer(jnp.array([self.lower, self.upper]), jnp.array([other.lower, other.upper]))
        return Interval(corners.min(), corners.max())

    def __pow__(self, exponent: int) -> "Interval":
        values = jnp.array([self.lower, self.upper, jnp.clip(0.0, self.lower, self.upper)]) ** exponent
        return Interval(values.min(), values.max())

    def clip(self, lowest: Any, highest: Any) -> "Interval":
        return Interval(lowest, highest)


def bounds(functional: Functional, horizon: Any) -> Interval:
    """An interval that holds every value the functional can take."""

    def leaf(kind: str, group: Any, power: int) -> Any:
        if kind == "horizon":
            return horizon**power
        return Interval(group, group) if kind == "constant" else Interval(0.0, horizon**power)

    return evaluate(functional, leaf)
