"""Work on long arrays in pieces. Within a processor's cache NumPy is several times as quick."""

from collections.abc import Callable, Iterator

import numpy as np

IN_CACHE, IN_MEMORY = 2**14, 2**19  # numbers in one piece


def in_pieces(values: np.ndarray, width: int, size: int = IN_MEMORY) -> Iterator[np.ndarray]:
    """Along the first axis, for work that takes `width` numbers for each."""
    step = max(size // width, 1)
    return (values[start : start + step] for start in range(0, len(values), step))


def in_cache(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """For an elementwise function. The first array is a matrix, and the others are like it or like one of its rows."""
    height, width = arrays[0].shape
    step = max(IN_CACHE // height, 1)
    parts = [function(*(array[..., at : at + step] for array in arrays)) for at in range(0, max(width, 1), step)]
    return np.concatenate(parts, axis=-1)
