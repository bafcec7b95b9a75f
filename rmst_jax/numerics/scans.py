"""Recurrences along the leading axis: a plain loop on the CPU, where it is fastest, and parallel in time elsewhere."""

from collections.abc import Callable

import jax
import jax.numpy as jnp


def _sequential(factor: jax.Array, term: jax.Array, start: jax.Array) -> jax.Array:
    def step(value: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        value = row[0] * value + row[1]
        return value, value

    return jax.lax.scan(step, start, (factor, term), reverse=True)[1]


def _doubling(factor: jax.Array, term: jax.Array, start: jax.Array) -> jax.Array:
    """Each pass composes every row with the one `reach` rows on, so log2(rows) passes suffice."""
    rows = len(term)
    position = jnp.arange(rows).reshape((rows,) + (1,) * (term.ndim - 1))

    def double(maps: tuple[jax.Array, jax.Array], reach: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        factor, term = maps
        inside = position + reach < rows
        later_factor = jnp.where(inside, jnp.roll(factor, -reach, axis=0), 1.0)
        later_term = jnp.where(inside, jnp.roll(term, -reach, axis=0), 0.0)
        return (factor * later_factor, factor * later_term + term), None

    (factor, term), _ = jax.lax.scan(double, (factor, term), 2 ** jnp.arange((rows - 1).bit_length()))
    return factor * start + term


def _by_platform(cpu: Callable[..., jax.Array], other: Callable[..., jax.Array], *arrays: jax.Array) -> jax.Array:
    return jax.lax.platform_dependent(*arrays, cpu=cpu, default=other)


def backward_recurrence(factor: jax.Array, term: jax.Array, start: jax.Array) -> jax.Array:
    """y[i] = factor[i] * y[i + 1] + term[i], where the y after the last row is `start`."""
    return _by_platform(_sequential, _doubling, factor, term, start)


def running_sum(terms: jax.Array) -> jax.Array:
    def sequential(terms: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda total, row: (total + row, total + row), jnp.zeros_like(terms[0]), terms)[1]

    return _by_platform(sequential, lambda terms: jnp.cumsum(terms, axis=0), terms)
