"""Times that differ only by floating-point error, as 3 and 64.3 - 61.3 do."""

from typing import Any

import numpy as np
from jaxtyping import Float

# As a share of the time. It covers a difference of two decimal years, and is finer than any clock in a study.
_TOLERANCE = 1e-10


def are_nearly_tied(earlier: Any, later: Any) -> Any:
    """Return where two times differ, but only by rounding. The arrays are NumPy's or JAX's."""
    return (earlier < later) & (earlier > (1 - _TOLERANCE) * later)


def tied(
    time: Float[np.ndarray, " rows"], entry: Float[np.ndarray, " rows"] | None
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"] | None]:
    """Return the times and entries with each run of nearly equal values replaced by the roundest of them.

    Otherwise a subject censored at 3 would not be at risk for an event at 3.0000000000000036.
    """
    values = time if entry is None else np.concatenate([time, entry])
    ordered = np.sort(values)
    is_near = are_nearly_tied(ordered[:-1], ordered[1:])
    if not np.count_nonzero(is_near):
        return time, entry
    members = np.union1d(ordered[:-1][is_near], ordered[1:][is_near])
    run = np.append(0, np.cumsum(np.diff(members) >= _TOLERANCE * members[1:]))
    roundest_first = np.lexsort((np.abs(members - members.round(6)), run))
    replacements = members[roundest_first[run.searchsorted(run)]]
    nearest = np.minimum(members.searchsorted(values), len(members) - 1)
    values = np.where(members[nearest] == values, replacements[nearest], values)
    return values[: len(time)], None if entry is None else values[len(time) :]
