"""Theorem 1 of Riva-Palacio, Lijoi and Leisen: raw mixed moments from any Laplace exponent.

M^r(s) = Σ_a r_a k_a ∫_s^t M^(r - e_a)(u) exp(ψ_u(r - e_a) - ψ_u(r)) u^(k_a - 1) du. Every term is positive, so
the recursion runs on logarithms and can follow a heavy tail very far out.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.errors import InputError
from rmst_jax.moments.plan import below
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.quadrature import gauss_rule

# From powers (rows, coordinates) and times (times,) to exponents (rows, times).
Exponent = Callable[[np.ndarray, jax.Array], jax.Array]

_VANISHED = 1e6  # an exponent that stands for infinity
_FARTHEST = 1e150
_TOLERANCE = 1e-7
_MOST_INDICES = 5_000


class MixedMoment(NamedTuple):
    """A raw mixed moment.

    Attributes:
        value: the moment.
        error: its estimated relative error, from a second pass with a lower-order rule and a shorter tail.
        converged: whether that error is below 1e-7. If not, the moment may be infinite, or the exponent may jump at
            a time missing from `breakpoints`.
    """

    value: jax.Array
    error: jax.Array
    converged: jax.Array


def _capped(exponent: Exponent, powers: np.ndarray, times: jax.Array) -> jax.Array:
    """Return the capped exponents at ascending times.

    Far out a formula may overflow, which is harmless once the exponent is huge.
    """
    values = exponent(powers, times)
    vanished = jax.lax.cummax(jnp.where(values > 1e4, 1, 0), axis=1) > 0
    return jnp.where(vanished & ~(values < _VANISHED), _VANISHED, jnp.minimum(values, _VANISHED))


def _knots(exponent: Exponent, orders: tuple[int, ...], start: Array, end: Array, breakpoints: jax.Array) -> jax.Array:
    span = jnp.minimum(end, _FARTHEST) - start
    # The scale of an infinite range is unknown, so it is covered geometrically from end to end.
    first = jnp.where(end < jnp.inf, 1e-14 * span, 1e-30)
    log_offsets = jnp.log(first) + jnp.log(span / first) * np.linspace(0, 1, 8 * 512 + 1)
    powers = np.vstack([np.diag(np.minimum(orders, 1)), orders]).astype(float)
    values = _capped(exponent, powers, start + jnp.exp(log_offsets))
    clock = jnp.log1p(jnp.clip(values - values[:, :1], 0.0, 400.0)).sum(axis=0)
    by_hazard = jnp.interp(clock[-1] * np.linspace(0, 1, 64 * len(powers)), clock, log_offsets)
    inner = start + jnp.exp(jnp.concatenate([log_offsets[::8], by_hazard]))
    return jax.lax.stop_gradient(jnp.concatenate([inner, breakpoints]))


def _log_moment(
    exponent: Exponent, orders: tuple[int, ...], powers: tuple[int, ...], edges: jax.Array, size: int
) -> jax.Array:
    rule = gauss_rule(size)
    indices = np.array(list(below(orders)))
    length = jnp.diff(edges)
    times = edges[:-1, None] + length[:, None] * rule.points
    psi = _capped(exponent, indices.astype(float), times.ravel()).reshape(len(indices), *times.shape)
    log_length = jnp.where(length > 0, jnp.log(jnp.where(length > 0, length, 1.0)), -10 * _VANISHED)[:, None]
    log_weights = (np.array(powers) - 1)[:, None, None] * jnp.log(jnp.maximum(times, 1e-300)) + log_length
    strides = np.array([math.prod(order + 1 for order in orders[axis + 1 :]) for axis in range(len(orders))])

    def next_index(log_moments: jax.Array, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        factors = (jnp.asarray(indices)[position] * np.array(powers))[:, None, None]
        lower = jnp.maximum(position - strides, 0)
        terms = log_moments[lower] + psi[lower] - psi[position] + log_weights + jnp.log(jnp.maximum(factors, 1))
        integrand = jax.nn.logsumexp(jnp.where(factors > 0, terms, -jnp.inf), axis=0)
        peak = jax.lax.stop_gradient(integrand.max(axis=1, keepdims=True))
        scaled = jnp.exp(integrand - peak)
        from_start = jax.lax.cumlogsumexp(peak[:, 0] + jnp.log(scaled @ rule.weights), reverse=True)
        from_end = jnp.append(from_start[1:], -100 * _VANISHED)[:, None]
        inside = peak + jnp.log(jnp.maximum(scaled @ rule.to_end.T, 1e-100))
        return log_moments.at[position].set(jnp.logaddexp(from_end, inside)), from_start[0]

    return jax.lax.scan(next_index, jnp.zeros_like(psi), jnp.arange(1, len(indices)))[1][-1]


@functools.partial(jax.jit, static_argnames=("orders", "powers"))
def _integrate(
    exponent: Exponent,
    orders: tuple[int, ...],
    powers: tuple[int, ...],
    start: Array,
    end: Array,
    breakpoints: jax.Array,
) -> MixedMoment:
    knots = jnp.sort(_knots(exponent, orders, start, end, breakpoints))

    def log_moment(size: int, farthest: float) -> jax.Array:
        last = jnp.minimum(end, farthest)
        inner = jnp.where(knots <= start, start, jnp.where(knots < last, knots, last))
        return _log_moment(exponent, orders, powers, jnp.concatenate([start[None], inner, last[None]]), size)

    fine = log_moment(8, _FARTHEST)
    rough = jax.lax.stop_gradient(log_moment(5, _FARTHEST**0.8))
    value = jnp.where(end >= start, jnp.exp(fine), jnp.nan)
    error = abs(jnp.expm1(rough - fine))
    error = jnp.where(value == 0, 0.0, error)
    return MixedMoment(value, error, (error < _TOLERANCE) & jnp.isfinite(value))


def checked_exponents(orders: Sequence[int], powers: Sequence[int] | None) -> tuple[tuple[int, ...], tuple[int, ...]]:
    orders = tuple(
        checks.whole_number("Each order", r, 0, 2 * limits.MAX_ORDER) for r in np.atleast_1d(orders).tolist()
    )
    if powers is None:
        powers = (1,) * len(orders)
    else:
        powers = np.atleast_1d(powers).tolist()
    powers = tuple(checks.whole_number("Each power", k, 1, limits.MAX_ORDER) for k in powers)
    if len(powers) != len(orders) or not orders:
        raise InputError(f"orders and powers need one entry per coordinate; got {len(orders)} and {len(powers)}.")
    if math.prod(order + 1 for order in orders) > _MOST_INDICES:
        raise InputError(f"The orders {orders} need more than {_MOST_INDICES:,} lower moments. Use lower orders.")
    return orders, powers


def solve_recursion(
    exponent: jax.tree_util.Partial,
    orders: tuple[int, ...],
    powers: tuple[int, ...],
    start: Array,
    end: Array,
    breakpoints: Array,
) -> MixedMoment:
    start = checks.times_array("start", start)
    end = checks.positive_scalar("horizon", end, allow_infinite=True)
    if start.ndim or (checks.is_concrete(start, end) and start > end):
        raise InputError(f"start must be one time, not after the horizon {end}; got {start}.")
    if not any(orders):
        return MixedMoment(jnp.ones(()), jnp.zeros(()), jnp.array(True))
    bends = checks.times_array("breakpoints", breakpoints).ravel()
    return warn_unless_converged(_integrate(exponent, orders, powers, start, end, bends))


def warn_unless_converged(result: MixedMoment) -> MixedMoment:
    if checks.is_concrete(result) and not result.converged:
        checks.warn(
            f"The mixed moment did not converge (relative error {float(result.error):.1e}). It may be infinite or "
            "nearly so: use a finite horizon. If the Laplace exponent jumps or bends, list those times in breakpoints."
        )
    return result


def mixed_moment(
    laplace_exponent: Callable[[jax.Array, jax.Array], jax.Array],
    orders: Sequence[int],
    powers: Sequence[int] | None = None,
    *,
    start: ArrayLike = 0.0,
    horizon: ArrayLike = math.inf,
    breakpoints: Sequence[float] | Array = (),
) -> MixedMoment:
    r"""Return the paper's Theorem 1 for your own increasing process ξ: a raw mixed moment, over (start, horizon).

    .. math:: \mathrm{E} \prod_a \left(k_a \int e^{-\xi_a(u)}\, u^{k_a - 1}\, du\right)^{r_a}

    Args:
        laplace_exponent: `(m, t) -> -ln E exp(-m·ξ(t))`, for a vector m and one time t, written with `jax.numpy`.
        orders: r, one for each coordinate.
        powers: k, one for each coordinate; all 1 by default.
        start: the lower limit.
        horizon: the upper limit, which may be infinite.
        breakpoints: times at which the exponent jumps or bends.

    Returns:
        A `MixedMoment`, whose `value` is one number.
    """
    checks.require_float64()

    def on_grid(rows: np.ndarray, times: jax.Array) -> jax.Array:
        def at(m: jax.Array, t: jax.Array) -> jax.Array:
            value = jnp.asarray(laplace_exponent(m, t), dtype=float)
            if value.size != 1:
                raise InputError(f"laplace_exponent(m, t) must return one number; it gave shape {value.shape}.")
            return value.reshape(())

        # ψ(0) is 0 by definition, though a formula may give 0/0 there.
        used = rows.any(axis=1)
        values = jax.vmap(jax.vmap(at, (None, 0)), (0, None))(jnp.asarray(rows[used]), times)
        return jnp.zeros((len(rows), len(times))).at[np.flatnonzero(used)].set(values)

    return solve_recursion(
        jax.tree_util.Partial(on_grid), *checked_exponents(orders, powers), start, horizon, breakpoints
    )
