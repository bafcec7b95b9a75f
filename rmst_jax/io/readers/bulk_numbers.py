"""A short cut for a text file's column of very many different numbers, which are slow to handle as text."""

import re
from typing import Any

import numpy as np

from rmst_jax.io.readers.arrow import as_numpy

_SAMPLE = 20_000
# No grouping of thousands looks like this, so one such value settles that the point is the decimal mark.
_SURELY_DECIMAL = re.compile(r"-?\d*\.(\d{1,2}|\d{4,})|-?0\.\d+")


def bulk_numbers(cells: Any) -> np.ndarray | None:
    """The numbers in an Arrow column of text, with NaN for gaps. None unless its text can add nothing to them."""
    import pyarrow as pa
    import pyarrow.compute as pc

    sample = {text for text in cells.slice(0, _SAMPLE).to_pylist() if text}
    if len(sample) < _SAMPLE // 2:
        return None
    cells = cells.combine_chunks()
    try:
        if any(map(_SURELY_DECIMAL.fullmatch, sample)):
            return as_numpy(pc.replace_substring_regex(cells, "^$", "nan").cast(pa.float64()), "float64", np.nan)
        # An identifier such as 007 is not the number 7.
        integers = cells.cast(pa.int64())
        return as_numpy(integers, "int64", -1) if not cells.null_count and integers.cast(pa.string()) == cells else None
    except pa.ArrowInvalid:
        return None
