"""Quantities of interest, written as arithmetic on restricted moments of the groups' survival times."""

import dataclasses
import math
import numbers
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.errors import InputError

Group = str | int

_BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    ">": operator.gt,
    ">=": operator.ge,
    "&": operator.and_,
    "|": operator.or_,
}
_OF_A_GROUP = ("moment", "time_lost", "median")
_POLYNOMIAL = ("moment", "time_lost", "constant", "+", "-", "*", "**", "within")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Functional:
    """A random quantity that depends on the survival curves up to a horizon.

    Combine functionals and numbers with `+ - * **` to get polynomials, which have exact moments. Division by a
    functional, `abs`, fractional powers, comparisons and `& | ~` give functionals that can only be drawn.
    """

    _operands: tuple[Any, ...]
    _kind: str = dataclasses.field(metadata={"static": True})
    _detail: tuple[Any, ...] = dataclasses.field(default=(), metadata={"static": True})

    __array_ufunc__ = None  # NumPy then leaves `array * functional` to us

    def __add__(self, other: Any) -> "Functional":
        return _combine("+", self, other)

    def __radd__(self, other: Any) -> "Functional":
        return _combine("+", other, self)

    def __sub__(self, other: Any) -> "Functional":
        return _combine("-", self, other)

    def __rsub__(self, other: Any) -> "Functional":
        return _combine("-", other, self)

    def __mul__(self, other: Any) -> "Functional":
        return _combine("*", self, other)

    def __rmul__(self, other: Any) -> "Functional":
        return _combine("*", other, self)

    def __neg__(self) -> "Functional":
        return _combine("*", -1.0, self)

    def __truediv__(self, other: Any) -> "Functional":
        if isinstance(other, Functional):
            return _combine("/", self, other)
        if checks.is_concrete(other) and np.any(other == 0):
            raise InputError("A functional cannot be divided by 0.")
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> "Functional":
        return _combine("/", other, self)

    def __pow__(self, exponent: float) -> "Functional":
        if not isinstance(exponent, numbers.Real) or not math.isfinite(exponent):
            raise InputError(f"A functional's exponent must be a plain finite number; got {exponent!r}.")
        if exponent >= 0 and exponent == int(exponent):
            return Functional((self,), "**", (int(exponent),))
        return Functional((self,), "real_power", (float(exponent),))

    def __abs__(self) -> "Functional":
        return Functional((self,), "abs")

    def __gt__(self, other: Any) -> "Functional":
        return _combine(">", self, other)

    def __ge__(self, other: Any) -> "Functional":
        return _combine(">=", self, other)

    def __lt__(self, other: Any) -> "Functional":
        return _combine(">", other, self)

    def __le__(self, other: Any) -> "Functional":
        return _combine(">=", other, self)

    def __and__(self, other: "Functional") -> "Functional":
        return _combine("&", require_event(self), require_event(other))

    def __or__(self, other: "Functional") -> "Functional":
        return _combine("|", require_event(self), require_event(other))

    def __invert__(self) -> "Functional":
        return Functional((require_event(self),), "~")

    def __bool__(self) -> bool:
        raise InputError("A functional has no truth value. Join events with & and |, as in (gain > 0) & (gain < 2).")

    def __repr__(self) -> str:
        kind, operands, detail = self._kind, self._operands, self._detail
        if kind == "moment":
            return f"rmst({detail[0]!r})" if detail[1] == 1 else f"restricted_moment({detail[0]!r}, {detail[1]})"
        if kind in _OF_A_GROUP:
            return f"{'median_survival' if kind == 'median' else 'restricted_time_lost'}({detail[0]!r})"
        if kind in _BINARY:
            return f"({operands[0]} {kind} {operands[1]})"
        if kind in ("**", "real_power"):
            return f"{operands[0]} ** {detail[0]}"
        return f"{operands[0]}" if kind in ("constant", "within") else f"{kind}({operands[0]})"


def _combine(kind: str, *operands: Any) -> Functional:
    return Functional(tuple(one if isinstance(one, Functional) else _constant(one) for one in operands), kind)


def _constant(value: Any) -> Functional:
    return Functional((checks.finite_scalar("A functional's coefficient", value),), "constant")


def _of_group(kind: str, group: Group, power: int = 1) -> Functional:
    if isinstance(group, bool) or not isinstance(group, str | numbers.Integral):
        raise InputError(f"A group is a label (a string) or a position (an integer); got {group!r}.")
    return Functional((), kind, (str(group) if isinstance(group, str) else int(group), power))


def require_functional(value: Any) -> Functional:
    if not isinstance(value, Functional):
        raise InputError(f"Expected a functional, such as rj.rmst(0) - rj.rmst(1); got {value!r:.80}.")
    return value


def require_event(value: Any) -> Functional:
    if require_functional(value)._kind not in (">", ">=", "&", "|", "~"):
        raise InputError(f"Expected an event, such as (gain > 0) & (spread < 9), with its brackets; got {value}.")
    return value


def evaluate(functional: Functional, leaf: Callable[[str, Any, int], Any]) -> Any:
    """The value in any arithmetic (draws, polynomials, intervals), given `leaf(kind, group, power)`."""
    kind, detail = functional._kind, functional._detail
    if kind in _OF_A_GROUP:
        return leaf(kind, *detail)
    if kind == "constant":
        return leaf(kind, functional._operands[0], 0)
    values = [evaluate(operand, leaf) for operand in functional._operands]
    if kind in _BINARY:
        return _BINARY[kind](*values)
    if kind == "within":
        lowest, highest, power = detail
        size = leaf("horizon", None, power)
        return values[0].clip(lowest * size, highest * size)
    if kind in ("**", "real_power"):
        return values[0] ** detail[0]
    return abs(values[0]) if kind == "abs" else ~values[0]


def _nodes(functional: Functional) -> Iterator[Functional]:
    yield functional
    if functional._kind != "constant":
        for operand in functional._operands:
            yield from _nodes(operand)


def leaves(*functionals: Functional) -> list[tuple[str, Any, int]]:
    """The distinct (kind, group, power) that the functionals are built from, in order of appearance."""
    nodes = (node for one in functionals for node in _nodes(one) if node._kind in _OF_A_GROUP)
    return list(dict.fromkeys((node._kind, node._detail[0], node._detail[1]) for node in nodes))


def is_polynomial(functional: Functional) -> bool:
    return all(node._kind in _POLYNOMIAL for node in _nodes(functional))


def with_groups(functional: Functional, rename: Callable[[Any], int]) -> Functional:
    kind, detail = functional._kind, functional._detail
    if kind in _OF_A_GROUP:
        return Functional((), kind, (rename(detail[0]), detail[1]))
    if kind == "constant":
        return functional
    return Functional(tuple(with_groups(operand, rename) for operand in functional._operands), kind, detail)


def restricted_moment(group: Group, k: int) -> Functional:
    """E min(T, horizon) ** k in the group. A string is a label and an integer a position."""
    return _of_group("moment", group, checks.whole_number("k", k, 1, 16))


def rmst(group: Group) -> Functional:
    """The restricted mean survival time: the area under the group's survival curve up to the horizon."""
    return restricted_moment(group, 1)


def restricted_time_lost(group: Group) -> Functional:
    """The horizon minus the RMST."""
    return _of_group("time_lost", group)


def restricted_central_moment(group: Group, k: int) -> Functional:
    """E (min(T, horizon) - RMST) ** k in the group."""
    k = checks.whole_number("k", k, 2, 16)
    total = restricted_moment(group, k) + (-1) ** k * (1 - k) * rmst(group) ** k
    for j in range(2, k):
        total += (-1) ** (k - j) * math.comb(k, j) * restricted_moment(group, j) * rmst(group) ** (k - j)
    # The extremes, over all distributions on [0, 1], of the second to fourth central moments.
    largest = {2: 1 / 4, 3: 1 / (6 * math.sqrt(3)), 4: 1 / 12}.get(k, 1 / 4)
    return Functional((total,), "within", (-largest if k % 2 else 0.0, largest, k))


def restricted_variance(group: Group) -> Functional:
    """The variance of min(T, horizon) between the group's subjects."""
    return restricted_central_moment(group, 2)


def restricted_skewness(group: Group) -> Functional:
    """The skewness of min(T, horizon) between the group's subjects. It can only be drawn."""
    return restricted_central_moment(group, 3) / restricted_variance(group) ** 1.5


def restricted_kurtosis(group: Group) -> Functional:
    """The kurtosis (3 for a normal law) of min(T, horizon) between the group's subjects. It can only be drawn."""
    return restricted_central_moment(group, 4) / restricted_variance(group) ** 2


def median_survival(group: Group) -> Functional:
    """When the group's curve first reaches one half; infinite if not by the horizon. It can only be drawn."""
    return _of_group("median", group)
