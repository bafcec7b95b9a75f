"""Where the default method cuts time into periods, and each period's likelihood as a function of its weights."""

from __future__ import annotations  # or its inner functions' annotations are built at each call

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax import limits
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.stacking import StackedTables
from rmst_jax.data.survival_data import SurvivalData, stack_shape, table_of
from rmst_jax.errors import InputError
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import exposure_until, row_terms
from rmst_jax.model.log_beta import floored_mass
from rmst_jax.numerics.arrays import Array, namespace, prepend, search
from rmst_jax.numerics.by_trial import counted, picked, searched, summed

_EVENTS_FOR_TWO = 30
# An event's term is smooth in its ratio, which drifts slowly. So a period's events of one group are cut into bins,
# each kept as two points with its count, mean and variance.
_BINS = 6
_MOST_BINS = 512  # real ties make the ratios jump about
_LEAST_VARIANCE = 1e-16  # of a bin's logarithms, which keeps their gradients finite where it holds one event


class Periods(NamedTuple):
    """ln L = Σ counts·ln(π_shared·ratios + π_group) + tied·ln π_shared - exposure·π, up to a constant.

    The periods of a stack have a further first axis of trials.
    """

    ratios: Float[Array, "periods groups points"]
    counts: Float[Array, "periods groups points"]
    tied: Float[Array, " periods"]  # jumps that only the shared score explains
    exposure: Float[Array, "periods scores"]
    events: Float[Array, "periods groups"]
    risk_shares: Float[Array, "periods groups"]  # each group's mean share of those at risk at an event


class Jumps(NamedTuple):
    """The fixed jumps, as the weights' likelihood sees them.

    They come period by period. Within one, a group's neighbouring jumps have nearly the same ratio.
    """

    period: Int[Array, "trials jumps"]
    group: Int[Array, "trials jumps"]  # whose own score may explain it; -1 if only the shared one can
    ratio: Float[Array, "trials jumps"]  # the shared score's term in K against that one's
    mass: Float[Array, "trials jumps"]
    at_risk: Float[Array, "trials groups jumps"]
    events: Float[Array, "trials groups jumps"]
    repeats: Float[Array, "trials jumps"]  # 0 in the padding


def by_period(law: Law) -> Periods:
    """Return what each period holds, for the default scores, and NumPy's arrays."""
    table = law.table
    rates = row_terms(law).rates
    rows = np.flatnonzero(table.repeats)
    period = law.period_of(table.time[rows])
    if table.exact_ties or table.event_risk is not None:  # otherwise the order of time will do
        order = np.lexsort((rates[0, rows], period))
        rows = rows[order]
        period = period[order]
    rates = rates.take(rows, axis=1)
    events = table.events.take(rows, axis=1)
    jumps = Jumps(
        period=period,
        group=np.where(rates[1:].any(axis=0), rates[1:].argmax(axis=0), -1),
        ratio=rates[0],
        mass=floored_mass(law.log_mass(table.time[rows])),
        at_risk=table.survivors.take(rows, axis=1) + events,
        events=events,
        repeats=table.repeats[rows],
    )
    at_splits, total = exposure_until(law, law.splits)
    exposure = np.diff(at_splits, axis=1, prepend=0.0, append=total[:, None]).T
    most_alike = np.bincount(period * (table.num_groups + 1) + jumps.group + 1).max(initial=0)
    bins = int(np.clip(-(-most_alike // 2), 1, _MOST_BINS if table.exact_ties else _BINS))
    periods = gathered(Jumps(*(column[None] for column in jumps)), exposure[None], bins)
    return Periods(*(column[0] for column in periods))


def gathered(jumps: Jumps, exposure: Float[Array, "trials periods scores"], bins: int = _BINS) -> Periods:
    """Return each trial's periods."""
    xp = namespace(jumps.ratio)
    periods = exposure.shape[1]
    mass = jumps.mass[:, None]
    shares = (mass + jumps.at_risk) / xp.maximum(mass + jumps.at_risk.sum(axis=1, keepdims=True), 1e-3)
    fields = xp.concatenate([xp.ones_like(mass), jumps.group[:, None] < 0, shares, jumps.events], axis=1)
    totals = summed(fields * jumps.repeats[:, None], jumps.period, periods).mT
    repeats, tied, shares, events = xp.split(totals, [1, 2, 2 + shares.shape[1]], axis=2)
    shares = shares / xp.maximum(repeats, 1.0) + 1e-3
    ratios, counts = _binned(jumps, periods, bins)
    return Periods(
        ratios=ratios,
        counts=counts,
        tied=tied[..., 0],
        exposure=exposure,
        events=events,
        risk_shares=shares / shares.sum(axis=2, keepdims=True),
    )


def _bin_of(jumps: Jumps, is_binned: Bool[Array, "trials jumps"], periods: int, bins: int) -> Int[Array, "_ jumps"]:
    """Return each jump's bin, among those of every period and group.

    Bins are smallest at a period's two ends, where the ratios lie furthest apart.
    """
    xp = namespace(jumps.ratio)
    trials, groups, _ = jumps.events.shape
    cell = jumps.period * groups + xp.maximum(jumps.group, 0)
    sizes = counted(is_binned, cell, periods * groups)
    by_group = sizes.reshape(trials, periods, groups)
    in_earlier_periods = (xp.cumsum(by_group, axis=1) - by_group).reshape(trials, -1)
    is_own = is_binned[:, None] & (jumps.group[:, None] == np.arange(groups)[:, None])
    rank = (xp.cumsum(is_own, axis=2) * is_own).sum(axis=1) - 1 - picked(in_earlier_periods, cell)
    size = xp.maximum(picked(sizes, cell), 1)
    graded = search(xp.asarray(1 - np.cos(np.arange(1, bins) * np.pi / bins)), (2 * rank + 1) / size)
    return cell * bins + is_binned * xp.where(size <= 2 * bins, rank // 2, graded)


def _binned(
    jumps: Jumps, periods: int, bins: int
) -> tuple[Float[Array, "trials periods groups points"], Float[Array, "trials periods groups points"]]:
    """Return the points and their counts, by Gauss's two-point rule in the logarithm. It has the third moment too."""
    xp = namespace(jumps.ratio)
    trials, groups, _ = jumps.events.shape
    is_binned = (jumps.group >= 0) & (jumps.repeats > 0)
    slot = _bin_of(jumps, is_binned, periods, bins)
    repeats = jumps.repeats * is_binned
    logs = xp.log(xp.maximum(jumps.ratio, 1e-300))

    def totals(*terms: Float[Array, "trials jumps"]) -> Float[Array, "terms trials slots"]:
        return summed(xp.stack(terms, axis=1), slot, periods * groups * bins).swapaxes(0, 1)

    counts, total = totals(repeats, repeats * logs)
    divisor = xp.where(counts > 0, counts, 1.0)
    mean = total / divisor
    offsets = logs - picked(mean, slot)
    second, third = totals(repeats * offsets**2, repeats * offsets**2 * offsets) / divisor
    variance = second + _LEAST_VARIANCE
    lean = third / (2 * variance)
    half = xp.sqrt(variance + lean**2)
    upper = (1 - lean / half) / 2
    points = xp.stack([mean + lean - half, mean + lean + half], axis=-1)
    masses = xp.stack([1 - upper, upper], axis=-1) * counts[..., None]
    shape = trials, periods, groups, 2 * bins
    return xp.exp(points).reshape(shape), masses.reshape(shape)


def growing_splits(data: SurvivalData) -> Float[np.ndarray, " periods-1"]:
    """Return the default method's splits, into periods with equally many events.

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


def default_splits(table: RiskTable, until: float = np.inf) -> Float[np.ndarray, " periods-1"]:
    """Return the default splits for the events up to a time."""
    table = dataclasses.replace(table, repeats=table.repeats * (table.time <= until))
    return equal_splits(table, int(default_periods(table.event_counts.sum(axis=1))))


def default_periods(events: Float[Array, "*trials groups"]) -> Float[Array, "*trials"]:
    """Return the number of periods, from each group's events."""
    xp = namespace(events)
    growing = xp.round(xp.sqrt(events.shape[-1] * events.min(axis=-1)) / 6)
    return xp.clip(growing, 1 + (events.sum(axis=-1) >= _EVENTS_FOR_TWO), limits.MAX_PERIODS)


def equal_splits(table: RiskTable, periods: int) -> Float[np.ndarray, " periods-1"]:
    if table.num_groups == 1:
        return np.zeros(0)
    events = table.event_counts.sum(axis=0)
    splits = _splits_among(table.time[None], events[None], np.array([periods]), periods)[0]
    return splits[np.isfinite(splits)]


def _splits_among(
    time: Float[Array, "trials rows"], events: Float[Array, "trials rows"], periods: Array, most: int
) -> Float[Array, "trials most-1"]:
    """Return splits with equally many events in each period. Those that are not needed, or tie, are infinite."""
    xp = namespace(time)
    so_far = xp.cumsum(events, axis=1)
    wanted = so_far[:, -1:] * xp.minimum(np.arange(1, most + 1), periods[:, None]) / periods[:, None]
    ends = picked(time, searched(so_far, xp.minimum(wanted, so_far[:, -1:]), "left"))
    is_new = (ends > prepend(-1.0, ends[:, :-1])) & (ends < ends[:, -1:])
    return xp.where(is_new, ends, np.inf)[:, :-1]


def sharing_ends(tables: StackedTables, horizon: Array) -> Float[Array, " trials"]:
    """Return the end of the shortest follow-up if other groups have events from there to the horizon, or else infinity.

    A group past its follow-up says nothing of the weights. It would take the prior's small share of those events, and
    look better than the groups that have them.
    """
    ends = tables.last_times.min(axis=1)
    is_later = (tables.event_group >= 0) & (tables.time > ends[:, None]) & (tables.time <= horizon)
    return namespace(ends).where(is_later.any(axis=1), ends, np.inf)


def stacked_splits(
    tables: StackedTables, shared_until: Float[Array, " trials"], given: Float[Array, " splits"] | None
) -> Float[Array, "trials periods-1"]:
    """Return each trial's splits, given or by `default_splits`, and one where its sharing ends. Infinity pads them."""
    xp = namespace(tables.time)
    trials, rows = tables.time.shape
    if given is None:
        events = tables.events & (tables.time <= shared_until[:, None])[:, None]
        most = int(default_periods(np.array([float(rows)])))
        splits = _splits_among(tables.time, events.sum(axis=1), default_periods(events.sum(axis=2)), most)
    else:
        splits = xp.broadcast_to(given, (trials, len(given)))
    is_new = (splits != shared_until[:, None]).all(axis=1)
    splits = xp.sort(xp.concatenate([splits, xp.where(is_new, shared_until, np.inf)[:, None]], axis=1), axis=1)
    if xp is np:
        return splits[:, np.isfinite(splits).any(axis=0)]
    return splits
