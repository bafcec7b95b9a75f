"""From observations to a risk table, under either rule for ties."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.subjects import Subjects
from rmst_jax.numerics.arrays import Array, namespace, sums_from_the_end

# Counts are expanded to a row per event while that adds no more rows than this.
_MOST_ADDED_ROWS = 100_000
# Past it, tied events are bundled for as long as their risk set changes by less than this fraction.
_BUNDLE_STEP = 1e-3
# Keys that follow those of the events, which lie between 0 and 1.
CENSORED = 2.0
_ENTERING = 3.0


class Origins(NamedTuple):
    """How a table's rows came from the input's, with spread ties."""

    row: Int[np.ndarray, " table_rows"]  # the input row; for an event, the first of those tied with it in its group
    pool: Int[np.ndarray, " input_rows"]  # for an event that same first row, and else the row itself


class _Changes(NamedTuple):
    """Rows of the table, not yet in order."""

    row: np.ndarray
    key: np.ndarray  # the order among those at one time
    size: np.ndarray  # of the fall in the risk set


def exact_table(subjects: Subjects) -> RiskTable:
    """Return a row per distinct time, whose events are one jump. Counts may be any positive numbers."""
    if subjects.entry is None:
        entering = np.zeros(0, dtype=int)
    else:
        entering = np.flatnonzero(subjects.entry)
    if subjects.entry is None:
        entries = np.zeros(0)
    else:
        entries = subjects.entry[entering]
    times, slots = np.unique(np.append(subjects.time, entries), return_inverse=True)
    cells = np.append(subjects.group, subjects.group[entering]) * len(times) + slots

    def tally(leaving: np.ndarray, arriving: np.ndarray) -> np.ndarray:
        return np.bincount(cells, np.append(leaving, -arriving), len(subjects.labels) * len(times)).reshape(
            -1, len(times)
        )

    def risk_sets(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        at_risk = sums_from_the_end(tally(counts, counts[entering]))
        events = tally(counts * subjects.event, 0 * entries)
        return at_risk, at_risk - events, events

    at_risk, survivors, events = risk_sets(subjects.counts)
    if subjects.count is not None:  # rounding must not leave a trace of anyone in an empty risk set
        rows_at_risk, rows_surviving, _ = risk_sets(1.0 * (subjects.count > 0))
        at_risk = np.where(rows_at_risk, at_risk, 0.0)
        survivors = np.where(rows_surviving, survivors.clip(0), 0.0)
    return RiskTable(times, at_risk, survivors, events, 1.0 * events.any(axis=0), exact_ties=True)


def spread_table(subjects: Subjects) -> tuple[RiskTable, Origins]:
    """Tied events are interleaved evenly. Those censored at the same time leave after them, and then others enter.

    The j-th of a group's e tied events is ranked by (j - 1/2) / e, then by larger risk set, then by the group's
    position. Where the counts are not whole, a row's `repeats` is a fraction of a jump.
    """
    counts = subjects.counts
    groups = len(subjects.labels)
    events = np.flatnonzero(subjects.event & (counts > 0))
    if subjects.cause is None:
        kind = subjects.group
    else:
        kind = subjects.group + groups * subjects.cause
    events = events[np.lexsort((kind[events], subjects.time[events]))]
    is_first = np.ones(len(events), dtype=bool)
    is_first[1:] = (np.diff(subjects.time[events]) != 0) | (np.diff(kind[events]) != 0)
    pools = events[is_first]
    pool_of = np.cumsum(is_first) - 1
    tied = np.bincount(pool_of, counts[events])
    pool = np.arange(len(counts))
    pool[events] = pools[pool_of]

    is_bundled = tied.sum() - len(events) > _MOST_ADDED_ROWS
    has_ties = len(pools) > 0 and (tied.max() > 1 or not np.diff(subjects.time[pools]).all())
    at_risk = _own_risk_sets(subjects, pools) if has_ties else tied
    if is_bundled:
        deaths = _bundles(subjects.time[pools], tied, at_risk, groups)
    else:
        deaths = _singles(tied)
    censored = np.flatnonzero(~subjects.event & (counts > 0))
    if subjects.entry is None:
        entering = censored[:0]
    else:
        entering = np.flatnonzero((subjects.entry > 0) & (counts > 0))
    row = np.concatenate([pools[deaths.row], censored, entering])
    time = subjects.time[row]
    group = subjects.group[row]
    if subjects.entry is not None:
        time[len(row) - len(entering) :] = subjects.entry[entering]
    key = np.concatenate([deaths.key, np.full(len(censored), CENSORED), np.full(len(entering), _ENTERING)])
    if has_ties:
        larger_first = np.append(-at_risk[deaths.row], np.zeros(len(row) - len(deaths.row)))
        order = in_order(time, key, larger_first, kind[row])
    else:
        order = np.argsort(time, kind="stable")

    size = np.concatenate([deaths.size, counts[censored], -counts[entering]])[order]
    is_own = group[order] == np.arange(groups)[:, None]
    is_event = order < len(deaths.row)
    in_stretch = sums_from_the_end(is_own * size)
    jumps = 1.0 * (is_own & is_event)
    table = RiskTable(
        time[order], in_stretch, in_stretch - jumps, jumps, size * is_event, unit_steps=subjects.count is None
    )
    if is_bundled or (deaths.size != 1).any():
        table = _centred(table, deaths.key[order[is_event]])
    return table, Origins(row[order], pool)


def in_order(
    time: Float[Array, "*rows"], key: Float[Array, "*rows"], less_at_risk: Array, kind: Int[Array, "*rows"]
) -> Int[Array, "*rows"]:
    """Return the order of the rows under the rule for spread ties, along the last axis."""
    return namespace(time).lexsort((kind, less_at_risk, key, time))


def of_one_cause(table: RiskTable, origins: Origins, causes: np.ndarray, cause: int) -> RiskTable:
    """Return the table with the other causes' events as censored times, in the same order."""
    is_own = causes[origins.row] == cause
    return dataclasses.replace(table, events=table.events * is_own, repeats=table.repeats * is_own)


def mass_at_risk(
    time: Float[np.ndarray, " rows"],
    entry: Float[np.ndarray, " rows"] | None,
    mass: Float[np.ndarray, " rows"],
    when: Float[np.ndarray, " times"],
) -> Float[np.ndarray, " times"]:
    """A row is at risk on (entry, time], and with an entry of 0 at 0 itself."""

    def from_then_on(
        times: Float[np.ndarray, " rows"], mass: Float[np.ndarray, " rows"]
    ) -> Float[np.ndarray, " times"]:
        order = np.argsort(times)
        return np.append(sums_from_the_end(mass[order]), 0.0)[times[order].searchsorted(when)]

    return from_then_on(time, mass) - (0 if entry is None else from_then_on(entry, mass * (entry > 0)))


def _own_risk_sets(subjects: Subjects, rows: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, " chosen"]:
    """Return how many of its own group are at risk at each of these rows' times."""
    at_risk = np.zeros(len(rows))
    counts = subjects.counts
    for group in range(len(subjects.labels)):
        members = subjects.group == group
        asked = subjects.group[rows] == group
        entry = None if subjects.entry is None else subjects.entry[members]
        at_risk[asked] = mass_at_risk(subjects.time[members], entry, counts[members], subjects.time[rows[asked]])
    return at_risk


def _ranks(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for items of these sizes laid end to end: which item each position is in, and how far into it."""
    sizes = sizes.astype(int)
    item = np.repeat(np.arange(len(sizes)), sizes)
    return item, np.arange(len(item)) - (np.cumsum(sizes) - sizes)[item]


def _singles(tied: np.ndarray) -> _Changes:
    pieces = np.ceil(tied)
    pool, rank = _ranks(pieces)
    return _Changes(pool, (rank + 0.5) / pieces[pool], (tied / pieces)[pool])


def _bundles(times: np.ndarray, tied: np.ndarray, at_risk: np.ndarray, groups: int) -> _Changes:
    """All groups at one time are cut at the same keys, so that no risk set changes much within any bundle."""
    step = _BUNDLE_STEP * groups
    slot = np.cumsum(np.diff(times, prepend=times[0]) > 0)
    pool, rank = _ranks(np.ceil(np.log((at_risk + 0.5) / (at_risk - tied + 0.5)) / step))
    gone = np.floor(-(at_risk[pool] + 0.5) * np.expm1(-step * rank))
    cuts = np.unique(np.stack([slot[pool], gone / tied[pool]]), axis=1)
    first_cut = cuts[0].searchsorted(np.arange(slot[-1] + 2))
    lower = cuts[1]
    upper = np.where(np.diff(cuts[0], append=np.inf) > 0, 1.0, np.roll(lower, -1))
    pool, rank = _ranks(np.diff(first_cut)[slot])
    cut = first_cut[slot[pool]] + rank
    start, end = (np.floor(tied[pool] * side[cut] + 0.5) for side in (lower, upper))
    kept = end > start
    return _Changes(pool[kept], ((start + end) / 2 / tied[pool])[kept], (end - start)[kept])


def _centred(table: RiskTable, keys: np.ndarray) -> RiskTable:
    """A bundle's survivors are those of its middle event."""
    rows = np.flatnonzero(table.repeats)
    first = table.time.searchsorted(table.time[rows])
    is_start = np.diff(first, prepend=-1) > 0
    tied = np.add.reduceat(table.event_counts[:, rows], np.flatnonzero(is_start), axis=1)[:, np.cumsum(is_start) - 1]
    table.survivors[:, rows] = np.maximum(table.at_risk[:, first] - keys * tied - table.events[:, rows] / 2, 0.0)
    return dataclasses.replace(table, merged=True)
