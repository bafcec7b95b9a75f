"""A gather that XLA can vectorize."""

import jax
import numpy as np


def rows_of(array: jax.Array, positions: np.ndarray | jax.Array) -> jax.Array:
    """array[positions], without the bounds checks that slow both tracing and the kernel."""
    numbers = jax.lax.GatherDimensionNumbers(tuple(range(1, array.ndim)), (0,), (0,))
    starts = positions.astype(np.int32)[:, None]
    return jax.lax.gather(array, starts, numbers, (1, *array.shape[1:]), mode="promise_in_bounds")
