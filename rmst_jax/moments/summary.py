"""From the axes' mixed central moments to the moments of polynomials in them."""

import dataclasses
import functools
import operator
from collections.abc import Sequence

import jax
import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.functionals.algebra import Axis, Index, Polynomial, axis_of, bounds, expand
from rmst_jax.functionals.nodes import Functional, is_polynomial, readings, with_groups
from rmst_jax.moments.central import Central, Question
from rmst_jax.moments.plan import Plan, make_plan
from rmst_jax.numerics.arrays import Array, append, constant, namespace
from rmst_jax.numerics.kernel import hybrid
from rmst_jax.numerics.pytree import Pytree

_ROUNDING = 4e-16  # of a mixed moment, relative
_CANCELLED = 1e-14  # a mean this small against its own terms is rounding error
_NO_SPREAD = 1e-13  # likewise for a variance
_USABLE = 1e-4  # the relative error up to which a standardized moment counts as converged
_AXIS_ORDER = operator.attrgetter("group", "power", "time")


class Moments(Pytree):
    """The moments of a functional.

    Attributes:
        mean: the mean.
        sd: the standard deviation; exactly 0 for a point mass.
        standardized: E((f - mean) / sd) ** n for n = 3, ..., order; zeros for a point mass.
        mc_error: the Monte Carlo error of the mean where hyperparameters are averaged out, else 0.
        support: a lower and an upper bound on the functional.
        converged: false if a moment is not finite or was lost to rounding, or an infinite horizon was not reached.
    """

    mean: jax.Array
    sd: jax.Array
    standardized: jax.Array
    mc_error: jax.Array
    support: jax.Array
    converged: jax.Array

    def up_to(self, order: int) -> "Moments":
        """Return the same moments without those above an order.

        Args:
            order: the highest order to keep.

        Returns:
            `Moments` whose `standardized` ends at that order.
        """
        return dataclasses.replace(self, standardized=self.standardized[..., : max(order - 2, 0)])


def posed(functionals: Sequence[Functional], order: int, room_for: int = 0) -> tuple[tuple[Functional, ...], Question]:
    """Return the functionals with their groups renumbered from 0, and the one question that serves them all.

    With `room_for`, the recursion is compiled so that it can also give that higher order.
    """
    for functional in functionals:
        if not is_polynomial(functional):
            raise InputError(
                f"{functional} is not a polynomial in restricted moments, so it has no moment recursion. "
                "Draw it instead: .sample(key, functional, horizon)."
            )
    groups = tuple(dict.fromkeys(reading.group for reading in readings(*functionals)))
    renumbered = tuple(with_groups(functional, groups.index) for functional in functionals)
    axes, plan, compiled = _planned(jax.tree.structure(renumbered), max(order, 2), room_for)
    return renumbered, Question(axes, groups, plan, compiled)


@functools.lru_cache(maxsize=256)
def _planned(structure: jax.tree_util.PyTreeDef, order: int, room_for: int) -> tuple[tuple[Axis, ...], Plan, Plan]:
    functionals = structure.unflatten([1.0] * structure.num_leaves)
    axes = tuple(sorted(dict.fromkeys(map(axis_of, readings(*functionals))), key=_AXIS_ORDER))
    terms = {index for functional in functionals for index in expand(functional, axes, [1.0] * len(axes), 1.0).terms}
    shape = tuple(axis.group for axis in axes), tuple(sorted(terms))
    is_linear = max(map(sum, terms)) == 1
    return axes, make_plan(*shape, order), make_plan(*shape, max(order, room_for * is_linear))


def _dot(polynomial: Polynomial, plan: Plan, values: Array, absolute: bool = False) -> Array:
    """Return the sum of each term's coefficient times its index's value."""
    coefficients = namespace(values).array(list(polynomial.terms.values()))
    picked = values[np.array([plan.positions[index] for index in polynomial.terms])]
    if absolute:
        return abs(coefficients) @ abs(picked)
    return coefficients @ picked


def _slopes(polynomial: Polynomial, plan: Plan, like: Array) -> Array:
    units = list(plan.positions)[1 : plan.num_axes + 1]
    return namespace(like).array([polynomial.terms.get(unit, 0.0) for unit in units])


@functools.lru_cache(maxsize=256)
def _multiplier(plan: Plan, terms: tuple[Index, ...]) -> np.ndarray:
    """Return, for each term and index, the position of index - term; past the end if there is none."""
    missing = len(plan.positions)
    return np.array(
        [[plan.positions.get(tuple(map(operator.sub, r, term)), missing) for r in plan.positions] for term in terms]
    )


def _deviation(
    functional: Functional, central: Central, horizon: Array, axes: tuple[Axis, ...], plan: Plan
) -> tuple[Array, Polynomial]:
    """Return the functional's mean, and the polynomial for its deviation from that."""
    polynomial = expand(functional, axes, central.means, horizon)
    zero = (0,) * len(axes)
    curvature = _dot(Polynomial({**polynomial.terms, zero: 0.0}), plan, central.moments)
    # Where groups share every jump their means cancel, and rounding must not give the difference a sign.
    size = abs(_slopes(polynomial, plan, horizon)) @ abs(central.means)
    mean = polynomial.terms[zero] + curvature
    mean = mean - constant(namespace(horizon).where(abs(mean) < _CANCELLED * size, mean, 0.0))
    return mean, Polynomial({**polynomial.terms, zero: -curvature})


def _variance(deviation: Polynomial, central: Central, plan: Plan) -> Array:
    square = deviation * deviation
    variance = _dot(square, plan, central.moments)
    size = _dot(square, plan, central.moments, absolute=True)
    return namespace(variance).where(abs(variance) <= _NO_SPREAD * size, 0.0, variance)


def _safe_sqrt(value: Array) -> Array:
    xp = namespace(value)
    return xp.where(value == 0, 0.0, xp.sqrt(xp.where(value == 0, 1.0, value)))


def _summarize(functional: Functional, central: Central, horizon: Array, axes: tuple[Axis, ...], plan: Plan) -> Moments:
    xp = namespace(horizon)
    mean, deviation = _deviation(functional, central, horizon, axes, plan)
    sd = _safe_sqrt(_variance(deviation, central, plan))
    coefficients = xp.array(list(deviation.terms.values())) * ((sd != 0) / xp.where(sd == 0, 1.0, sd))
    lowered = _multiplier(plan, tuple(deviation.terms))
    powers = [xp.eye(1, len(plan.indices))[0]]
    for _ in range(plan.order):
        powers.append(coefficients @ append(powers[-1], 0.0)[lowered])
    higher = xp.array(powers)[3:]
    standardized = higher @ central.moments
    rounding = _ROUNDING * (abs(higher) @ abs(central.moments)) / xp.maximum(abs(standardized), 1.0)
    slope = _slopes(deviation, plan, horizon)
    support = bounds(functional, horizon)
    return Moments(
        mean=mean,
        sd=sd,
        standardized=standardized,
        mc_error=_safe_sqrt(xp.maximum(slope @ central.mean_errors @ slope, 0.0)),
        support=xp.array([support.lower, support.upper], dtype=float),
        converged=xp.isfinite(mean) & xp.isfinite(sd) & xp.all(rounding < _USABLE),
    )


@hybrid
def summarize(
    functionals: tuple[Functional, ...], central: Central, horizon: Array, *, axes: tuple[Axis, ...], plan: Plan
) -> tuple[Moments, ...]:
    return tuple(_summarize(functional, central, horizon, axes, plan) for functional in functionals)


@hybrid
def correlate(
    pair: tuple[Functional, ...], central: Central, horizon: Array, *, axes: tuple[Axis, ...], plan: Plan
) -> Array:
    """Return the correlation, or NaN if either has no spread."""
    xp = namespace(horizon)
    first, second = (_deviation(functional, central, horizon, axes, plan)[1] for functional in pair)
    spread = xp.sqrt(_variance(first, central, plan)) * xp.sqrt(_variance(second, central, plan))
    return xp.where(spread > 0, _dot(first * second, plan, central.moments) / spread, xp.nan)
