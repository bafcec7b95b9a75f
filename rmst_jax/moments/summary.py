"""From the axes' mixed central moments to the moments of polynomials in them."""

import dataclasses
import functools
import operator
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.functionals.algebra import Index, Polynomial, bounds, expand
from rmst_jax.functionals.nodes import Functional, is_polynomial, leaves, with_groups
from rmst_jax.moments.central import Central
from rmst_jax.moments.plan import Plan, make_plan

_ROUNDING = 4e-16  # of a mixed moment, relative
_CANCELLED = 1e-14  # a mean this small against its own terms is rounding error
_NO_SPREAD = 1e-13  # likewise for a variance
_USABLE = 1e-4  # the relative error up to which a standardized moment counts as converged


class Moments(eqx.Module):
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
        """The same moments without those above an order."""
        return dataclasses.replace(self, standardized=self.standardized[..., : max(order - 2, 0)])


def plan_for(functionals: Sequence[Functional], order: int) -> tuple[tuple[Functional, ...], tuple[int, ...], Plan]:
    """Renumber the functionals' groups from 0, and give the groups' old positions and the plan that serves all."""
    for functional in functionals:
        if not is_polynomial(functional):
            raise InputError(
                f"{functional} is not a polynomial in restricted moments, so it has no moment recursion. "
                "Draw it instead: .sample(key, functional, horizon)."
            )
    groups = tuple(dict.fromkeys(group for _, group, _ in leaves(*functionals)))
    renumbered = tuple(with_groups(functional, groups.index) for functional in functionals)
    return renumbered, groups, _plan_for_structure(jax.tree.structure(renumbered), order)


@functools.lru_cache(maxsize=256)
def _plan_for_structure(structure: jax.tree_util.PyTreeDef, order: int) -> Plan:
    functionals = structure.unflatten([1.0] * structure.num_leaves)
    axes = tuple(sorted({(group, power) for _, group, power in leaves(*functionals)}))
    terms = frozenset(index for one in functionals for index in expand(one, axes, [1.0] * len(axes), 1.0).terms)
    return make_plan(axes, terms, order)


def _vector(plan: Plan, polynomial: Polynomial) -> jax.Array:
    positions = np.array([plan.positions[index] for index in polynomial.terms])
    return jnp.zeros(len(plan.indices)).at[positions].set(jnp.array(list(polynomial.terms.values())))


def _multiplier(plan: Plan, terms: Sequence[Index]) -> np.ndarray:
    """For each term and index, the position of index - term; past the end if there is none."""
    indices = plan.indices.tolist()
    missing = len(indices)
    return np.array(
        [[plan.positions.get(tuple(map(operator.sub, r, term)), missing) for r in indices] for term in terms]
    )


def _deviation(
    functional: Functional, central: Central, horizon: jax.Array, plan: Plan
) -> tuple[jax.Array, Polynomial]:
    """The functional's mean, and the polynomial for its deviation from that."""
    terms = expand(functional, plan.axes, central.means, horizon).terms
    zero = (0,) * len(plan.axes)
    curvature = _vector(plan, Polynomial({**terms, zero: 0.0})) @ central.moments
    # Where groups share every jump their means cancel, and rounding must not give the difference a sign.
    size = abs(_vector(plan, Polynomial(terms))[1 : len(plan.axes) + 1]) @ central.means
    mean = terms[zero] + curvature
    mean -= jax.lax.stop_gradient(jnp.where(abs(mean) < _CANCELLED * size, mean, 0.0))
    return mean, Polynomial({**terms, zero: -curvature})


def _variance(deviation: Polynomial, central: Central, plan: Plan) -> jax.Array:
    square = _vector(plan, deviation * deviation)
    variance = square @ central.moments
    return jnp.where(abs(variance) <= _NO_SPREAD * (abs(square) @ abs(central.moments)), 0.0, variance)


def _safe_sqrt(value: jax.Array) -> jax.Array:
    return jnp.where(value == 0, 0.0, jnp.sqrt(jnp.where(value == 0, 1.0, value)))


def _summarize(functional: Functional, central: Central, horizon: jax.Array, plan: Plan, order: int) -> Moments:
    mean, deviation = _deviation(functional, central, horizon, plan)
    sd = _safe_sqrt(_variance(deviation, central, plan))
    scale = jnp.where(sd == 0, 0.0, 1 / jnp.where(sd == 0, 1.0, sd))
    coefficients = jnp.array(list(deviation.terms.values())) * scale
    lowered = _multiplier(plan, list(deviation.terms))

    def multiply(power: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        power = coefficients @ jnp.append(power, 0.0)[lowered]
        return power, power

    powers = jax.lax.scan(multiply, jnp.eye(1, len(plan.indices))[0], length=order)[1][2:]
    standardized = powers @ central.moments
    rounding = _ROUNDING * (abs(powers) @ abs(central.moments)) / jnp.maximum(abs(standardized), 1.0)
    slope = _vector(plan, deviation)[1 : len(plan.axes) + 1]
    support = bounds(functional, horizon)
    return Moments(
        mean=mean,
        sd=sd,
        standardized=standardized,
        mc_error=_safe_sqrt(jnp.maximum(slope @ central.mean_errors @ slope, 0.0)),
        support=jnp.array([support.lower, support.upper], dtype=float),
        converged=jnp.isfinite(mean) & jnp.isfinite(sd) & jnp.all(rounding < _USABLE),
    )


@functools.partial(jax.jit, static_argnames=("plan", "order"))
def summarize(
    functionals: tuple[Functional, ...], central: Central, horizon: jax.Array, plan: Plan, order: int
) -> tuple[Moments, ...]:
    return tuple(_summarize(functional, central, horizon, plan, order) for functional in functionals)


@functools.partial(jax.jit, static_argnames="plan")
def correlate(pair: tuple[Functional, ...], central: Central, horizon: jax.Array, plan: Plan) -> jax.Array:
    """NaN if either has no spread."""
    first, second = (_deviation(functional, central, horizon, plan)[1] for functional in pair)
    spread = jnp.sqrt(_variance(first, central, plan)) * jnp.sqrt(_variance(second, central, plan))
    return jnp.where(spread > 0, _vector(plan, first * second) @ central.moments / spread, jnp.nan)
