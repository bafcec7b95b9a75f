"""Where the default method cuts time into periods, and each period's likelihood as a function of its weights."""

import math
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
POINTS = 2 * _BINS  # at most, with spread ties
_MOST_BINS = 512  # real ties make the ratios jump about


class Periods(NamedTuple):
    """ln L = Σ counts·ln(π_shared·ratios + π_group) + tied·ln π_shared - exposure·π, up to a constant."""

    ratios: Float[np.ndarray, "periods groups points"]
    counts: Float[np.ndarray, "periods groups points"]
    tied: Float[np.ndarray, " periods"]  # jumps that only the shared score explains
    exposure: Float[np.ndarray, "periods scores"]
    events: Float[np.ndarray, "periods groups"]
    risk_shares: Float[np.ndarray, "periods groups"]  # each group's mean share of those at risk at an event


class Jumps(NamedTuple):
    """The fixed jumps, as the weights' likelihood sees them."""

    period: Int[np.ndarray, " jumps"]
    group: Int[np.ndarray, " jumps"]  # whose own score may explain it; -1 if only the shared one can
    ratio: Float[np.ndarray, " jumps"]  # the shared score's term in K against that one's
    mass: Float[np.ndarray, " jumps"]
    survivors: Float[np.ndarray, "groups jumps"]
    events: Float[np.ndarray, "groups jumps"]
    repeats: Float[np.ndarray, " jumps"]


def by_period(law: Law) -> tuple[Periods, float]:
    """Also gives that constant. For the default scores, and NumPy's arrays."""
    table, terms = law.table, row_terms(law)
    rows = np.flatnonzero(table.repeats)
    time, rates = table.time[rows], terms.rates[:, rows]
    at_splits, total = exposure_until(law, law.splits)
    jumps = Jumps(
        period=law.period_of(time),
        group=np.where(rates[1:].any(axis=0), rates[1:].argmax(axis=0), -1),
        ratio=rates[0],
        mass=floored_mass(law.log_mass(time)),
        survivors=table.survivors[:, rows],
        events=table.events[:, rows],
        repeats=table.repeats[rows],
    )
    exposure = np.diff(at_splits, axis=1, prepend=0.0, append=total[:, None]).T
    return gathered(jumps, exposure, table.exact_ties), float(terms.constant)


def gathered(jumps: Jumps, exposure: Float[np.ndarray, "periods scores"], has_real_ties: bool = False) -> Periods:
    """The periods may be those of many trials, one after another."""
    (period, group, ratio, mass, survivors, events, repeats), count = jumps, len(exposure)
    at_risk, groups, is_tied = survivors + events, len(events), group < 0
    shares = segment_sum((mass + at_risk) / (mass + at_risk.sum(axis=0)) * repeats, period, count)
    shares = shares / np.maximum(np.bincount(period, repeats, count), 1.0) + 1e-3
    cell, log_ratios = (period * groups + group)[~is_tied], np.log(np.maximum(ratio[~is_tied], 1e-300))
    ratios, counts = _binned(cell, log_ratios, repeats[~is_tied], count * groups, has_real_ties)
    return Periods(
        ratios=ratios.reshape(count, groups, -1),
        counts=counts.reshape(count, groups, -1),
        tied=np.bincount(period, repeats * is_tied, count),
        exposure=exposure,
        events=segment_sum(events * repeats, period, count).T,
        risk_shares=(shares / shares.sum(axis=0)).T,
    )


def _binned(
    cell: Int[np.ndarray, " rows"],
    log_ratios: Float[np.ndarray, " rows"],
    repeats: Float[np.ndarray, " rows"],
    cells: int,
    is_irregular: bool,
) -> tuple[Float[np.ndarray, "slots 2"], Float[np.ndarray, "slots 2"]]:
    order = np.argsort(log_ratios)
    order = order[np.argsort(cell[order].astype(np.min_scalar_type(cells)), kind="stable")]  # quicker than a lexsort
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
    squares = repeats * (offsets := log_ratios - mean[slot]) ** 2
    spread, skew = (np.bincount(slot, terms, cells * bins) for terms in (squares, squares * offsets))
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
    return equal_splits(table, default_periods(table.event_counts.sum(axis=1).tolist()))


def default_periods(events: list[float]) -> int:
    """From each group's events."""
    periods = max(1 + (sum(events) >= _EVENTS_FOR_TWO), round(math.sqrt(len(events) * min(events)) / 6))
    return min(periods, limits.MAX_PERIODS)


def equal_splits(table: RiskTable, periods: int) -> Float[np.ndarray, " periods-1"]:
    rows = np.flatnonzero(table.repeats)
    if not len(rows) or table.num_groups == 1:
        return np.zeros(0)
    return splits_among(table.time[rows], np.cumsum(table.events[:, rows].sum(axis=0) * table.repeats[rows]), periods)


def splits_among(
    times: Float[np.ndarray, " jumps"], so_far: Float[np.ndarray, " jumps"], periods: int
) -> Float[np.ndarray, " periods-1"]:
    """With equally many events in each period. `so_far` counts the events up to each jump."""
    splits = np.unique(times[so_far.searchsorted(so_far[-1] * np.arange(1, periods) / periods)])
    return splits[splits < times[-1]]
