"""Differences of log-gamma and digamma functions.

With thousands at risk, subtracting two library values loses most of the digits. These forms subtract nothing large.
"""

import jax
import jax.numpy as jnp

_SHIFT = 10  # recurrence steps that carry an argument to where the asymptotic series is good to 1e-16
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)


def _series(x: jax.Array, coefficients: list[float]) -> jax.Array:
    """The sum of coefficients[n] / x ** (2 * n)."""
    inverse_square, total = (1 / x) ** 2, jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * inverse_square + coefficient
    return total


def _stirling_remainder(x: jax.Array) -> jax.Array:
    return _series(x, [b / ((2 * n + 2) * (2 * n + 1)) for n, b in enumerate(_BERNOULLI)]) / x


def _digamma_remainder(x: jax.Array) -> jax.Array:
    return _series(x, [b / (2 * n + 2) for n, b in enumerate(_BERNOULLI)]) / x**2


@jax.jit
def log_rising(c: jax.Array, u: jax.Array) -> jax.Array:
    """lnΓ(c + u) - lnΓ(c)."""
    product = c / (c + u)
    for step in range(1, _SHIFT):
        product *= (c + step) / (c + step + u)
    x = c + _SHIFT
    stirling = (x - 0.5) * jnp.log1p(u / x) + u * (jnp.log(x + u) - 1)
    return jnp.log(product) + stirling + _stirling_remainder(x + u) - _stirling_remainder(x)


@jax.jit
def log_rising_gap(c: jax.Array, gap: jax.Array, u: jax.Array) -> jax.Array:
    """log_rising(c + gap, u) - log_rising(c, u), accurate however small the gap is."""

    def excess(x: jax.Array) -> jax.Array:
        return (gap / x) * (u / (x + gap + u))

    product_less_one = excess(c)
    for step in range(1, _SHIFT):
        product_less_one += excess(c + step) * (1 + product_less_one)
    x = c + _SHIFT
    stirling = gap * jnp.log1p(u / (x + gap)) + u * jnp.log1p(gap / (x + u)) - (x - 0.5) * jnp.log1p(excess(x))
    remainder = (_stirling_remainder(x + gap + u) - _stirling_remainder(x + gap)) - (
        _stirling_remainder(x + u) - _stirling_remainder(x)
    )
    return jnp.log1p(product_less_one) + stirling + remainder


@jax.jit
def digamma_gap(c: jax.Array, z: jax.Array) -> jax.Array:
    """digamma(c + z) - digamma(c)."""
    x = c + _SHIFT
    total = jnp.log1p(z / x) + z / (2 * x * (x + z)) + (_digamma_remainder(x) - _digamma_remainder(x + z))
    for step in range(_SHIFT):
        total += z / (c + step + z) / (c + step)
    return total
