"""Checked survival records, with an account of where they came from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Covariate:
    """A column to adjust for: finite numbers if `categories` is None, and otherwise positions in `categories`."""

    name: str
    values: NDArray[np.float64] | NDArray[np.int64]
    categories: tuple[str, ...] | None


@dataclass(frozen=True)
class Records:
    """One entry per row, in the order of the source. Nothing is missing, and times are finite and not negative.

    A row is one subject, or `count` of them. The fields from `entry` on are None or empty unless they were asked for.

    Attributes:
        time: Time to the event or to censoring.
        event: True for an event, False for a censored time.
        group: Positions in `groups`.
        groups: The labels, sorted; by value if all of them are numbers.
        source: A JSON-safe account of the read: file, sha256, columns, options, rows_read, rows_selected (after
            `where`), rows_dropped (selected, but with a missing value), rows_without_subjects (a count or weight of
            0), event_coding and time_unit.
        warnings: What the user should be shown.
        entry: When the row came under observation: 0, or else positive and before its time.
        count: How many subjects the row stands for, a whole number from 1.
        weight: The row's sampling weight, finite and positive.
        level: Positions in `levels`. Every level has every group.
        levels: The labels of the strata, such as "adeno", or "sex=F, stage=2" for several columns.
        cause: Positions in `causes`, and -1 for a censored time.
        causes: The labels of the competing events, in the order asked for.
        covariates: The columns to adjust for, in the order asked for.
        followed: True if still in follow-up at an interim look; never so for an event.
    """

    time: NDArray[np.float64]
    event: NDArray[np.bool_]
    group: NDArray[np.int64]
    groups: tuple[str, ...]
    source: dict[str, Any]
    warnings: tuple[str, ...]
    entry: NDArray[np.float64] | None = None
    count: NDArray[np.float64] | None = None
    weight: NDArray[np.float64] | None = None
    level: NDArray[np.int64] | None = None
    levels: tuple[str, ...] = ()
    cause: NDArray[np.int64] | None = None
    causes: tuple[str, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    followed: NDArray[np.bool_] | None = None

    def take(self, rows: NDArray[np.int64]) -> "Records":
        """The records at these positions. The labels and the source stay as they are."""
        arrays: dict[str, Any] = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        covariates = tuple(replace(covariate, values=covariate.values[rows]) for covariate in self.covariates)
        return replace(self, covariates=covariates, **arrays)
