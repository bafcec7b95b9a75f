"""Columns from NumPy arrays and from lists of Python values."""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from rmst_jax.data.labels import as_label
from rmst_jax.io.columns.dates import INSTANT, without_zone
from rmst_jax.io.table import TEXT, Column

DAY = 86_400  # seconds
# About 30,000 years. NumPy can hold this, and a date so far off is refused if its column is used.
_MOST_SECONDS = 1e12


def from_seconds(seconds: Float[np.ndarray, " rows"], origin: str | None) -> Shaped[np.ndarray, " rows"]:
    """Return the instants so long after the origin, or durations if there is none."""
    spans = np.round(np.clip(seconds, -_MOST_SECONDS, _MOST_SECONDS) * 1e6).astype("timedelta64[us]")
    if origin is None:
        return spans
    return np.datetime64(origin, "us") + spans


def column_from_array(name: str, values: np.ndarray) -> Column:
    if np.ma.is_masked(values) or values.dtype.kind not in "biufMmUS":
        return column_from_cells(name, values.tolist())
    levels, codes = np.unique(np.asarray(values), return_inverse=True)
    if values.dtype.kind in "US":
        levels = np.array([as_label(level) for level in levels.tolist()], dtype=TEXT)
    return Column(name, levels, codes)


def column_from_cells(name: str, cells: Sequence[object]) -> Column:
    """Return a column of the one type that all its cells have, or else of text."""
    try:
        positions = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
    except TypeError:
        return column_from_cells(name, [str(cell) for cell in cells])
    codes = np.fromiter(map(positions.__getitem__, cells), dtype=np.int64, count=len(cells))
    distinct = [None if _is_blank(cell) else cell for cell in positions]
    types = {type(cell) for cell in distinct if cell is not None}

    def all_are(*kinds: type) -> bool:
        return bool(types) and all(issubclass(found, kinds) for found in types)

    if {found.__name__ for found in types} == {"Period"}:
        return _column_of_periods(name, distinct, codes)
    if all_are(date, np.datetime64):
        instants = [without_zone(cell) if isinstance(cell, datetime) else cell for cell in distinct]
        levels = np.array(instants, dtype=INSTANT)
    elif all_are(timedelta, np.timedelta64):
        levels = np.array(distinct, dtype="timedelta64[us]")
    elif all_are(Real, Decimal) and not all_are(bool) and not any(map(_is_too_long_for_float, distinct)):
        levels = np.array(distinct, dtype=np.float64)
    else:
        levels = np.array(["" if cell is None else as_label(cell) for cell in distinct], dtype=TEXT)
        has_numbers = any(issubclass(found, Real) for found in types)
        usual_decimal = "." if has_numbers else None
        return Column(name, levels, codes, usual_decimal=usual_decimal)
    # Every NaN was a key of its own.
    levels, merged = np.unique(levels, return_inverse=True)
    return Column(name, levels, merged[codes])


def _column_of_periods(name: str, periods: Sequence[Any], codes: Int[np.ndarray, " rows"]) -> Column:
    """A period of pandas is the date on which it begins, and is shown by its own name, such as 2020Q1."""
    instants = [None if period is None else period.start_time.to_datetime64() for period in periods]
    starts = np.array(instants, dtype=INSTANT)
    shown = {as_label(start): str(period) for start, period in zip(starts, periods, strict=True) if period is not None}
    levels, merged = np.unique(starts, return_inverse=True)
    return Column(name, levels, merged[codes], value_labels=shown)


def _is_blank(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, float | np.floating | Decimal):
        return math.isnan(cell)
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return bool(np.isnat(cell))
    # The missing values of pandas are known by name, since pandas need not be installed.
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _is_too_long_for_float(cell: object) -> bool:
    return isinstance(cell, Integral) and abs(int(cell)) > 2**53
