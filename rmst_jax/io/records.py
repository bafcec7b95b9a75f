"""Checked survival records, with an account of where they came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Records:
    """One entry per subject, in the order of the source. Nothing is missing, and times are finite and not negative.

    Attributes:
        time: Time to the event or to censoring.
        event: True for an event, False for a censored time.
        group: Positions in `groups`.
        groups: The labels, sorted; by value if all of them are numbers.
        source: A JSON-safe account of the read: file, sha256, columns, options, rows_read, rows_selected (after
            `where`), rows_dropped (selected, but with a missing value), event_coding and time_unit.
        warnings: What the user should be shown.
    """

    time: NDArray[np.float64]
    event: NDArray[np.bool_]
    group: NDArray[np.int64]
    groups: tuple[str, ...]
    source: dict[str, Any]
    warnings: tuple[str, ...]
