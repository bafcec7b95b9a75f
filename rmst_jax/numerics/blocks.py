"""Work on long arrays in parts: blocks of one length for kernels, and pieces that fit a processor's cache for NumPy."""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float, Shaped

from rmst_jax.numerics.arrays import Array

IN_CACHE = 2**14  # numbers in a piece that stays in the processor's cache
IN_MEMORY = 2**19  # numbers in a piece that need only fit in memory


def in_blocks(values: Shaped[Array, "count ..."], length: int) -> Shaped[Array, "blocks length ..."]:
    """The last value fills the last block, so a kernel meets one shape and only valid values."""
    blocks = -(-len(values) // length)
    return values[np.minimum(np.arange(blocks * length), len(values) - 1).reshape(blocks, length)]


def from_blocks(blocks: Shaped[Array, "blocks length ..."], count: int) -> Shaped[Array, "count ..."]:
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], *blocks.shape[2:])[:count]


def in_pieces(values: Shaped[np.ndarray, "count ..."], width: int) -> Iterator[Shaped[np.ndarray, "some ..."]]:
    """Yield pieces for work that takes `width` numbers for each value."""
    step = max(IN_MEMORY // width, 1)
    return (values[start : start + step] for start in range(0, len(values), step))


def in_cache(
    function: Callable[..., np.ndarray], *arrays: Float[np.ndarray, "*#height width"]
) -> Float[np.ndarray, "height width"]:
    """Apply in pieces that fit the cache.

    This is for an elementwise function of matrices and rows, which NumPy then does several times as quickly.
    """
    height, width = np.broadcast_shapes(*(array.shape for array in arrays))
    step = max(IN_CACHE // height, 1)
    parts = [
        function(*(array[..., start : start + step] for array in arrays)) for start in range(0, max(width, 1), step)
    ]
    return np.concatenate(parts, axis=-1)
