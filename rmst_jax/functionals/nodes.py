"""Quantities of interest as expression trees: readings of the groups' curves, joined by arithmetic and logic."""

import dataclasses
import enum
import math
import numbers
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.functionals.weights import Weight
from rmst_jax.numerics.arrays import Array, is_tracing

Group = str | int

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    ">": operator.gt,
    ">=": operator.ge,
    "&": operator.and_,
    "|": operator.or_,
    "abs": abs,
    "~": operator.invert,
}
_POLYNOMIAL = ("+", "-", "*")
_LOGICAL = (">", ">=", "&", "|", "~")


class Measure(enum.Enum):
    MOMENT = "restricted_moment"
    TIME_LOST = "restricted_time_lost"
    SURVIVAL = "survival_at"
    MEDIAN = "median_survival"
    INCIDENCE = "incidence"
    CURVES = "curves"  # every group's survival at one time


class Reading(NamedTuple):
    """One number read off one group's curve."""

    measure: Measure
    group: Any  # a label, or a position once it is resolved
    power: int = 1  # of the unit of time
    time: float | None = None  # where an area starts, or when survival is read; by default 0 and the horizon
    cause: int | None = None  # by default all
    weight: Weight | None = None  # of each time, in an area


class Arithmetic(Protocol):
    """What a tree is evaluated in: draws, polynomials or intervals."""

    horizon: Array

    def read(self, reading: Reading) -> Any: ...

    def constant(self, value: Array) -> Any: ...


class Functional:
    """A random quantity that depends on the survival curves up to a horizon.

    Combine functionals and numbers with `+ - * **` to get polynomials, which have exact moments. Division by a
    functional, `abs`, fractional powers, comparisons and `& | ~` give functionals that can only be drawn.

    Example:
        >>> ratio = rj.rmst("ddC") / rj.rmst("ddI")
        >>> go = (ratio > 1) & (rj.restricted_variance("ddC") < 30)
    """

    __array_ufunc__ = None  # NumPy then leaves `array * functional` to us
    _operands: tuple["Functional", ...]

    def __add__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine("+", self, other)

    def __radd__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine("+", other, self)

    def __sub__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine("-", self, other)

    def __rsub__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine("-", other, self)

    def __mul__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine("*", self, other)

    def __rmul__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine("*", other, self)

    def __neg__(self) -> "Functional":
        return _combine("*", -1.0, self)

    def __truediv__(self, other: "Functional | ArrayLike") -> "Functional":
        if isinstance(other, Functional):
            return _combine("/", self, other)
        if checks.is_concrete(other) and np.any(other == 0):
            raise InputError("A functional cannot be divided by 0.")
        return self * (1 / other)

    def __rtruediv__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine("/", other, self)

    def __pow__(self, exponent: float) -> "Functional":
        if not isinstance(exponent, numbers.Real) or not math.isfinite(exponent):
            raise InputError(f"A functional's exponent must be a plain finite number; got {exponent!r}.")
        if exponent >= 0 and exponent == int(exponent):
            return Power((self,), int(exponent))
        return Power((self,), float(exponent))

    def __abs__(self) -> "Functional":
        return _combine("abs", self)

    def __gt__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine(">", self, other)

    def __ge__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine(">=", self, other)

    def __lt__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine(">", other, self)

    def __le__(self, other: "Functional | ArrayLike") -> "Functional":
        return _combine(">=", other, self)

    def __and__(self, other: "Functional") -> "Functional":
        return _combine("&", require_event(self), require_event(other))

    def __or__(self, other: "Functional") -> "Functional":
        return _combine("|", require_event(self), require_event(other))

    def __invert__(self) -> "Functional":
        return _combine("~", require_event(self))

    def __bool__(self) -> bool:
        raise InputError("A functional has no truth value. Join events with & and |, as in (gain > 0) & (gain < 2).")

    def _value(self, arithmetic: Arithmetic, *operands: object) -> Any:
        raise NotImplementedError

    def _keeps_polynomials(self) -> bool:
        return True


def _static() -> Any:
    return dataclasses.field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Leaf(Functional):
    _operands: tuple[()]
    reading: Reading = _static()

    def _value(self, arithmetic: Arithmetic, *operands: object) -> Any:
        return arithmetic.read(self.reading)

    def _keeps_polynomials(self) -> bool:
        return self.reading.measure not in (Measure.MEDIAN, Measure.CURVES) and self.reading.cause is None

    def __repr__(self) -> str:
        measure, group, power, time, _, weight = self.reading
        if weight is not None:
            return f"weighted_rmst({group!r}, ...)"
        if measure is Measure.MOMENT and power == 1:
            if time:
                return f"window_mean({group!r}, {time:g})"
            return f"rmst({group!r})"
        details: list[int | str]
        if measure is Measure.MOMENT:
            details = [power]
        elif time:
            details = [f"{time:g}"]
        else:
            details = []
        return f"{measure.value}({', '.join(map(str, [repr(group), *details]))})"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Constant(Functional):
    _operands: tuple[()]
    number: Array

    def _value(self, arithmetic: Arithmetic, *operands: object) -> Any:
        return arithmetic.constant(self.number)

    def __repr__(self) -> str:
        return f"{self.number}"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Operation(Functional):
    _operands: tuple[Functional, ...]
    symbol: str = _static()

    def _value(self, arithmetic: Arithmetic, *operands: object) -> Any:
        return _OPERATORS[self.symbol](*operands)

    def _keeps_polynomials(self) -> bool:
        return self.symbol in _POLYNOMIAL

    def __repr__(self) -> str:
        first, *others = self._operands
        if others:
            return f"({first} {self.symbol} {others[0]})"
        return f"{self.symbol}({first})"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Power(Functional):
    _operands: tuple[Functional]
    exponent: int | float = _static()  # an int if it is a whole number, 0 or more

    def _value(self, arithmetic: Arithmetic, *operands: Any) -> Any:
        return operands[0] ** self.exponent

    def _keeps_polynomials(self) -> bool:
        return isinstance(self.exponent, int)

    def __repr__(self) -> str:
        return f"{self._operands[0]} ** {self.exponent}"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bounded(Functional):
    """Known to lie within these multiples of horizon ** power, which the terms' own bounds would not show."""

    _operands: tuple[Functional]
    multiples: tuple[float, float] = _static()
    power: int = _static()

    def _value(self, arithmetic: Arithmetic, *operands: Any) -> Any:
        return operands[0].clip(*(multiple * arithmetic.horizon**self.power for multiple in self.multiples))

    def __repr__(self) -> str:
        return repr(self._operands[0])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OfCurves(Functional):
    """A user's function of the curves, whose operands read them at each of its times."""

    _operands: tuple[Functional, ...]
    function: Callable[[jax.Array], ArrayLike] = _static()

    def _value(self, arithmetic: Arithmetic, *operands: Any) -> Any:
        curves = jnp.stack(operands)  # with the shape (times, horizons, groups, draws)
        each_draw = jax.vmap(lambda curves: jnp.asarray(self.function(curves), dtype=float), in_axes=2)
        try:
            values = jax.vmap(each_draw, in_axes=1)(curves)
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "The function in from_curves is applied to all the draws at once, so write it with jax.numpy, and "
                "with jnp.where in place of if."
            ) from error
        if values.ndim != 2:
            raise InputError(f"The function in from_curves must give one number; got shape {values.shape[2:]}.")
        values = jnp.where(jnp.isnan(curves).any(axis=(0, 2)), np.nan, values)
        return values if is_tracing() else np.asarray(values)

    def __repr__(self) -> str:
        return "from_curves(...)"


def leaf(
    measure: Measure,
    group: Group,
    power: int = 1,
    time: float | None = None,
    cause: int | None = None,
    weight: Weight | None = None,
) -> Leaf:
    if isinstance(group, bool) or not isinstance(group, str | numbers.Integral):
        raise InputError(f"A group is a label (a string) or a position (an integer); got {group!r}.")
    return Leaf((), Reading(measure, str(group) if isinstance(group, str) else int(group), power, time, cause, weight))


def _combine(symbol: str, *operands: object) -> Functional:
    def as_functional(value: object) -> Functional:
        if isinstance(value, Functional):
            return value
        return Constant((), checks.finite_scalar("A functional's coefficient", value))

    return Operation(tuple(map(as_functional, operands)), symbol)


def require_functional(value: object) -> Functional:
    if not isinstance(value, Functional):
        raise InputError(f"Expected a functional, such as rj.rmst(0) - rj.rmst(1); got {value!r:.80}.")
    return value


def require_event(value: Any) -> Functional:
    if not isinstance(require_functional(value), Operation) or value.symbol not in _LOGICAL:
        raise InputError(f"Expected an event, such as (gain > 0) & (spread < 9), with its brackets; got {value}.")
    return value


def evaluate(functional: Functional, arithmetic: Arithmetic) -> Any:
    return functional._value(arithmetic, *(evaluate(operand, arithmetic) for operand in functional._operands))


def _nodes(functional: Functional) -> Iterator[Functional]:
    yield functional
    for operand in functional._operands:
        yield from _nodes(operand)


def readings(*functionals: Functional) -> list[Reading]:
    """Return the distinct ones, in order of appearance."""
    return list(
        dict.fromkeys(
            node.reading for functional in functionals for node in _nodes(functional) if isinstance(node, Leaf)
        )
    )


def is_polynomial(functional: Functional) -> bool:
    return all(node._keeps_polynomials() for node in _nodes(functional))


def with_groups(functional: Any, rename: Callable[[Any], int]) -> Functional:
    if isinstance(functional, OfCurves):  # it reads every group
        return functional
    if isinstance(functional, Leaf):
        return Leaf((), functional.reading._replace(group=rename(functional.reading.group)))
    return dataclasses.replace(
        functional, _operands=tuple(with_groups(operand, rename) for operand in functional._operands)
    )
