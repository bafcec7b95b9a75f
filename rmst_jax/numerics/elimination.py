"""Tiny linear systems without LAPACK, whose calls import SciPy and keep a kernel from being loaded from disk."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def solve_positive_definite(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """By Gauss-Jordan elimination, which needs no pivoting on such a matrix."""
    size = len(matrix)

    def eliminate(pivot: jax.Array, rows: jax.Array) -> jax.Array:
        row = jax.lax.dynamic_index_in_dim(rows, pivot, 0, allow_negative_indices=False)
        column = jax.lax.dynamic_index_in_dim(rows, pivot, 1, allow_negative_indices=False)
        row /= jax.lax.dynamic_index_in_dim(row, pivot, 1, allow_negative_indices=False)
        return jnp.where(jax.lax.broadcasted_iota(int, rows.shape, 0) == pivot, row, rows - column * row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right], axis=1))[:, size:]
