"""Operations written out because JAX's own are slow on some device, or keep a kernel from being stored."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from rmst_jax.numerics import devices

Pair = tuple[jax.Array, jax.Array]


def _sequential(
    factor: Float[jax.Array, "steps ..."], term: Float[jax.Array, "steps ..."], end: Float[jax.Array, "..."]
) -> Pair:
    return jax.lax.scan(lambda value, row: (row[0] * value + row[1], value), end, (factor, term), reverse=True)


def _parallel(
    factor: Float[jax.Array, "steps ..."], term: Float[jax.Array, "steps ..."], end: Float[jax.Array, "..."]
) -> Pair:
    def compose(later: Pair, earlier: Pair) -> Pair:
        return earlier[0] * later[0], earlier[0] * later[1] + earlier[1]

    factor, term = jax.lax.associative_scan(compose, (factor, term), reverse=True)
    starts = factor * end + term
    return starts[0], jnp.concatenate([starts[1:], end[None]])


def backward_recurrence(
    factor: Float[jax.Array, "_ steps ..."], term: Float[jax.Array, "_ steps ..."], end: Float[jax.Array, "..."]
) -> Pair:
    """Solve y[i] = factor[i] * y[i + 1] + term[i] along the second axis, from y = end: y[0], and each y[i + 1].

    It is a plain loop on the CPU, where that is fastest, and a parallel scan elsewhere.
    """
    factor, term = (part.swapaxes(0, 1) for part in jnp.broadcast_arrays(factor, term))
    first, later = devices.choose(_sequential, _parallel, factor, term, end)
    return first, later.swapaxes(0, 1)


def rows_of(
    array: Shaped[jax.Array, "rows ..."], positions: Int[np.ndarray | jax.Array, " chosen"]
) -> Shaped[jax.Array, "chosen ..."]:
    """Return array[positions], without the bounds checks that slow both tracing and the kernel."""
    numbers = jax.lax.GatherDimensionNumbers(tuple(range(1, array.ndim)), (0,), (0,))
    starts = positions.astype(np.int32)[:, None]
    return jax.lax.gather(array, starts, numbers, (1, *array.shape[1:]), mode="promise_in_bounds")


def solve_positive_definite(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solve by Gauss-Jordan elimination, which needs no pivoting here. LAPACK's calls could not be loaded from disk."""
    size = len(matrix)

    def eliminate(pivot: Int[jax.Array, ""], rows: Float[jax.Array, "n n+k"]) -> Float[jax.Array, "n n+k"]:
        row = jax.lax.dynamic_index_in_dim(rows, pivot, 0, allow_negative_indices=False)
        column = jax.lax.dynamic_index_in_dim(rows, pivot, 1, allow_negative_indices=False)
        row /= jax.lax.dynamic_index_in_dim(row, pivot, 1, allow_negative_indices=False)
        return jnp.where(jax.lax.broadcasted_iota(int, rows.shape, 0) == pivot, row, rows - column * row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right], axis=1))[:, size:]
