"""Differences of log-gamma and digamma functions.

With thousands at risk, subtracting two library values loses most of the digits. These forms subtract nothing large.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.numerics.arrays import Array, namespace

Binary = Callable[[Array, Array], Array]

_SHIFT = 10  # recurrence steps that carry an argument to where the asymptotic series is good to 1e-16
_VERY_LARGE = 1e3
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)


def _shift_for(c: Array) -> int:
    """Arguments that are all known to be large need no recurrence."""
    if isinstance(c, np.ndarray) and c.min(initial=np.inf) >= _SHIFT:
        return 0
    return _SHIFT


def _bernoulli_for(x: Array) -> tuple[float, ...]:
    """Return the series' terms, of which very large arguments need only the first two."""
    if isinstance(x, np.ndarray) and x.min(initial=np.inf) >= _VERY_LARGE:
        return _BERNOULLI[:2]
    return _BERNOULLI


def _series(x: Array, coefficients: list[float]) -> Array:
    """Return the sum of coefficients[n] / x ** (2 * n)."""
    inverse_square = (1 / x) ** 2
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * inverse_square + coefficient
    return total


def _stirling_remainder(x: Array) -> Array:
    return _series(x, [b / ((2 * n + 2) * (2 * n + 1)) for n, b in enumerate(_bernoulli_for(x))]) / x


def _digamma_remainder(x: Array) -> Array:
    return _series(x, [b / (2 * n + 2) for n, b in enumerate(_BERNOULLI)]) / x**2


def _digamma_remainder_gap(x: Array, z: Array) -> Array:
    """Return _digamma_remainder(x) - _digamma_remainder(x + z), by Horner's rule for a divided difference."""
    near = 1 / x
    far = 1 / (x + z)
    near_square = near**2
    far_square = far**2
    coefficients = [b / (2 * n + 2) for n, b in enumerate(_bernoulli_for(x))]
    value: Array = coefficients[-1]
    slope: Array = value
    for coefficient in reversed(coefficients[:-1]):
        value = value * near_square + coefficient
        slope = slope * far_square + value
    return z * far * near * (near + far) * slope


def _digamma(x: Array) -> Array:
    shifted = x + _SHIFT
    series = jnp.log(shifted) - 0.5 / shifted - _digamma_remainder(shifted)
    return series - sum(1 / (x + step) for step in range(_SHIFT))


def _trigamma_remainder(x: Array) -> Array:
    return _series(x, list(_BERNOULLI)) / x**3


def _digamma_gap_slopes(c: Array, z: Array) -> tuple[Array, Array]:
    """Return trigamma(c + z) - trigamma(c), and trigamma(c + z)."""
    x = c + _SHIFT
    near = 1 / x
    far = 1 / (x + z)
    tail = _trigamma_remainder(x + z)
    gap = z * near * far * (1 + (near + far) / 2) + _trigamma_remainder(x) - tail
    total = far + far**2 / 2 + tail
    for step in range(_SHIFT):
        near = 1 / (c + step)
        far = 1 / (c + step + z)
        # The first form cancels where z is small, and the second one's derivative in z where c is.
        gap += jnp.where(z > c + step, near**2 - far**2, z * far * near * (near + far))
        total += far**2
    return -gap, total


def _with_slopes(slopes: Callable[[Array, Array], tuple[Array, Array]]) -> Callable[[Binary], Binary]:
    """Give JAX the two derivatives. Differentiating the recurrences instead takes several times as long."""

    def decorate(function: Binary) -> Binary:
        for_jax = jax.custom_jvp(function)

        @for_jax.defjvp
        def tangent(values: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
            first, second = slopes(*values)
            return for_jax(*values), first * changes[0] + second * changes[1]

        @functools.wraps(function)
        def call(c: Array, u: Array) -> Array:
            if namespace(c, u) is jnp:
                return for_jax(1.0 * c, 1.0 * u)
            return function(c, u)

        return call

    return decorate


@_with_slopes(lambda c, u: (digamma_gap(c, u), _digamma(c + u)))
def log_rising(c: Array, u: Array) -> Array:
    """Return lnΓ(c + u) - lnΓ(c)."""
    xp = namespace(c, u)
    shift = _shift_for(c)
    x = c + shift
    product = math.prod((c + step) / (c + step + u) for step in range(shift))
    stirling = (x - 0.5) * xp.log1p(u / x) + u * (xp.log(x + u) - 1)
    return xp.log(product) + stirling + _stirling_remainder(x + u) - _stirling_remainder(x)


def log_rising_gap(c: Array, gap: Array, u: Array) -> Array:
    """Return log_rising(c + gap, u) - log_rising(c, u), accurate however small the gap is."""

    def excess(x: Array) -> Array:
        return (gap / x) * (u / (x + gap + u))

    xp = namespace(c, gap, u)
    product_less_one = excess(c)
    for step in range(1, _SHIFT):
        product_less_one += excess(c + step) * (1 + product_less_one)
    x = c + _SHIFT
    stirling = gap * xp.log1p(u / (x + gap)) + u * xp.log1p(gap / (x + u)) - (x - 0.5) * xp.log1p(excess(x))
    remainder = (_stirling_remainder(x + gap + u) - _stirling_remainder(x + gap)) - (
        _stirling_remainder(x + u) - _stirling_remainder(x)
    )
    return xp.log1p(product_less_one) + stirling + remainder


@_with_slopes(_digamma_gap_slopes)
def digamma_gap(c: Array, z: Array) -> Array:
    """Return digamma(c + z) - digamma(c)."""
    xp = namespace(c, z)
    shift = _shift_for(c)
    x = c + shift
    total = xp.log1p(z / x) + z / (2 * x * (x + z)) + _digamma_remainder_gap(x, z)
    for step in range(shift):
        total += z / (c + step + z) / (c + step)
    return total


def log_gamma(x: Array) -> Array:
    """NumPy has none, and SciPy's takes long to import."""
    xp = namespace(x)
    shifted = x + _SHIFT
    stirling = (shifted - 0.5) * xp.log(shifted) - shifted + 0.5 * math.log(2 * math.pi) + _stirling_remainder(shifted)
    return stirling - xp.log(math.prod(x + step for step in range(_SHIFT)))
