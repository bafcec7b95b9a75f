"""Where the default method cuts time into periods."""

import numpy as np

from rmst_jax import limits
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.survival_data import SurvivalData, stack_shape, table_of
from rmst_jax.errors import InputError

_EVENTS_FOR_TWO = 30


def growing_splits(data: SurvivalData) -> np.ndarray:
    """The default method's splits, into periods with equally many events.

    With e events in the group that has fewest, there are round(sqrt(groups * e) / 6) periods: at least one, and two
    once there are 30 events in all. Within a period the groups' hazards tend to be taken as proportional, so more
    periods remove a bias; but each one pulls a small group towards the others.

    Args:
        data: the data.

    Returns:
        Increasing times, with shape (periods - 1,). Ties may leave room for fewer.
    """
    if not isinstance(data, SurvivalData) or stack_shape(data):
        raise InputError("growing_splits needs one rj.SurvivalData. Take a stacked one out of its stack.")
    return default_splits(table_of(data))


def default_splits(table: RiskTable) -> np.ndarray:
    events = table.event_counts.sum(axis=1)
    periods = max(1 + (events.sum() >= _EVENTS_FOR_TWO), round(np.sqrt(table.num_groups * events.min()) / 6))
    return equal_splits(table, min(periods, limits.MAX_PERIODS))


def equal_splits(table: RiskTable, periods: int) -> np.ndarray:
    rows = np.flatnonzero(table.repeats)
    if not len(rows) or table.num_groups == 1:
        return np.zeros(0)
    times, so_far = table.time[rows], np.cumsum(table.events[:, rows].sum(axis=0) * table.repeats[rows])
    splits = np.unique(times[so_far.searchsorted(so_far[-1] * np.arange(1, periods) / periods)])
    return splits[splits < times[-1]]
