"""Where the default method cuts time into periods, and each period's likelihood as a function of its weights."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax import limits
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.survival_data import SurvivalData, stack_shape, table_of
from rmst_jax.errors import InputError
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import exposure_until, row_terms
from rmst_jax.model.log_beta import floored_mass
from rmst_jax.numerics.arrays import segment_sum

_EVENTS_FOR_TWO = 30
# An event's term is smooth in its ratio, which drifts slowly. So a period's events of one group are cut into bins,
# each kept as two points with its count, mean and variance.
_BINS = 6
_MOST_BINS = 512  # real ties make the ratios jump about


class Periods(NamedTuple):
    """ln L = Σ counts·ln(π_shared·ratios + π_group) + tied·ln π_shared - exposure·π, up to a constant."""

    ratios: Float[np.ndarray, "periods groups points"]
    counts: Float[np.ndarray, "periods groups points"]
    tied: Float[np.ndarray, " periods"]  # jumps that only the shared score explains
    exposure: Float[np.ndarray, "periods scores"]
    events: Float[np.ndarray, "periods groups"]
    risk_shares: Float[np.ndarray, "periods groups"]  # each group's mean share of those at risk at an event


def by_period(law: Law) -> tuple[Periods, float]:
    """Also gives that constant. For the default scores, and NumPy's arrays."""
    table, terms, count = law.table, row_terms(law), len(law.weights)
    rows = np.flatnonzero(table.repeats)
    period, repeats, rates = law.period_of(table.time[rows]), table.repeats[rows], terms.rates[:, rows]
    at_splits, total = exposure_until(law, law.splits)
    mass, at_risk = floored_mass(law.log_mass(table.time[rows])), table.survivors[:, rows] + table.events[:, rows]
    shares = segment_sum((mass + at_risk) / (mass + at_risk.sum(axis=0)) * repeats, period, count)
    shares = shares / np.maximum(np.bincount(period, repeats, count), 1.0) + 1e-3
    is_tied, group = ~rates[1:].any(axis=0), rates[1:].argmax(axis=0)
    cell, log_ratios = (period * table.num_groups + group)[~is_tied], np.log(np.maximum(rates[0, ~is_tied], 1e-300))
    ratios, counts = _binned(cell, log_ratios, repeats[~is_tied], count * table.num_groups, table.exact_ties)
    periods = Periods(
        ratios=ratios.reshape(count, table.num_groups, -1),
        counts=counts.reshape(count, table.num_groups, -1),
        tied=np.bincount(period, repeats * is_tied, count),
        exposure=np.diff(at_splits, axis=1, prepend=0.0, append=total[:, None]).T,
        events=segment_sum(table.events[:, rows] * repeats, period, count).T,
        risk_shares=(shares / shares.sum(axis=0)).T,
    )
    return periods, float(terms.constant)


def _binned(
    cell: Int[np.ndarray, " rows"],
    log_ratios: Float[np.ndarray, " rows"],
    repeats: Float[np.ndarray, " rows"],
    cells: int,
    is_irregular: bool,
) -> tuple[Float[np.ndarray, "slots 2"], Float[np.ndarray, "slots 2"]]:
    order = np.lexsort((log_ratios, cell))
    cell, log_ratios, repeats, sizes = (
        cell[order],
        log_ratios[order],
        repeats[order],
        np.bincount(cell, minlength=cells),
    )
    bins = int(np.clip(-(-sizes.max() // 2), 1, _MOST_BINS if is_irregular else _BINS))
    # Bins are smallest at the two ends, where the ratios lie furthest apart.
    rank = np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell]
    graded = np.arccos(1 - (2 * rank + 1) / sizes[cell]) / np.pi * bins
    slot = cell * bins + np.where(sizes[cell] <= 2 * bins, rank // 2, graded.astype(int))
    counts = np.bincount(slot, repeats, cells * bins)
    mean = np.bincount(slot, repeats * log_ratios, cells * bins) / np.maximum(counts, 1e-300)
    spread, skew = (np.bincount(slot, repeats * (log_ratios - mean[slot]) ** k, cells * bins) for k in (2, 3))
    # Gauss's two-point rule, which has the third moment too.
    sd, lean = np.sqrt(spread / np.maximum(counts, 1e-300)), skew / np.maximum(2 * spread, 1e-300)
    half = np.sqrt(sd**2 + lean**2)
    upper = (1 - lean / np.maximum(half, 1e-300)) / 2
    points, masses = np.stack([mean + lean - half, mean + lean + half], 1), np.stack([1 - upper, upper], 1)
    return np.exp(points), masses * counts[:, None]


def growing_splits(data: SurvivalData) -> Float[np.ndarray, " periods-1"]:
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


def default_splits(table: RiskTable) -> Float[np.ndarray, " periods-1"]:
    events = table.event_counts.sum(axis=1)
    periods = max(1 + (events.sum() >= _EVENTS_FOR_TWO), round(np.sqrt(table.num_groups * events.min()) / 6))
    return equal_splits(table, min(periods, limits.MAX_PERIODS))


def equal_splits(table: RiskTable, periods: int) -> Float[np.ndarray, " periods-1"]:
    rows = np.flatnonzero(table.repeats)
    if not len(rows) or table.num_groups == 1:
        return np.zeros(0)
    times, so_far = table.time[rows], np.cumsum(table.events[:, rows].sum(axis=0) * table.repeats[rows])
    splits = np.unique(times[so_far.searchsorted(so_far[-1] * np.arange(1, periods) / periods)])
    return splits[splits < times[-1]]
