"""The stretches of each group's follow-up from which a tail learns its hazard.

Follow-up is cut into cells, on one grid in log time. A window is a run of cells, and they are counted back from the
group's end. No shape depends on a value, so all this can be traced.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import Array, namespace, prepend, search
from rmst_jax.numerics.kernel import hybrid
from rmst_jax.wording import quoted

AT_THE_JOIN = 10  # subjects at risk
FEWEST_EVENTS = 5  # in a window
_AT_THE_END = 3  # subjects at risk. With fewer, the size of an event's jump is mostly the prior's.
_SHORTEST = 0.25 - 1e-9  # window, in log time
_REACH = 16  # no window ends before the group's end divided by this
_MOST_WINDOWS = 12
# The cells' lengths in log time, from the last. They are finest where the risk sets fall most quickly.
_CELLS = np.repeat([1 / 16, 1 / 8, 1 / 2], [16, 14, 5])
_TINY = 1e-300


class Windows(NamedTuple):
    """Each group's windows, the latest first. Those that it has no use for hold harmless numbers."""

    edges: Float[Array, " edges"]  # of the cells. The draws are needed at these times.
    starts: Float[Array, " groups"]  # where each group's tail takes over; they are among the edges
    first: Int[Array, "groups windows"]  # the position of the edge at which a window starts
    last: Int[Array, "groups windows"]
    is_used: Bool[Array, "groups windows"]
    # The one window of a group that has too few events for any. It is given one more event, at the pooled rate.
    is_scarce: Bool[Array, "groups windows"]
    weights: Float[Array, "groups windows cells"]  # turn the cells' rises in cumulative hazard into events
    exposure: Float[Array, "groups windows"]
    centres: Float[Array, "groups windows"]


def well_followed(table: RiskTable) -> Float[Array, " groups"]:
    """Return the last time at which each group has ten at risk; or half its subjects, if it never has ten."""
    most = table.at_risk.max(axis=1)
    return _last_with(table, namespace(most).where(most >= AT_THE_JOIN, AT_THE_JOIN, most / 2))


def time_per_event(table: RiskTable) -> Array:
    """Return all the groups' time at risk, over their events."""
    xp = namespace(table.time)
    return (table.at_risk @ xp.diff(table.time, prepend=0.0)).sum() / xp.maximum(table.event_counts.sum(), 1.0)


def _last_with(table: RiskTable, at_risk: Float[Array, " groups"]) -> Float[Array, " groups"]:
    return (table.time * ((table.at_risk >= at_risk[:, None]) & (table.at_risk > 0))).max(axis=1)


def require_a_tail(table: RiskTable, labels: tuple[str, ...], landmark: float) -> None:
    """Refuse concrete data that cannot carry an extrapolation."""
    most = (table.at_risk * (table.time > landmark)).max(axis=1)
    if most.min() < AT_THE_JOIN:
        raise InputError(
            f"Group {quoted(labels[most.argmin()])} never has {AT_THE_JOIN} subjects at risk, which is too few to "
            "extrapolate from. Leave it out, or keep the horizon within the follow-up."
        )
    if table.event_counts[:, table.time > landmark].sum(axis=1).max() < FEWEST_EVENTS:
        raise InputError(
            f"No group has {FEWEST_EVENTS} events, so the data do not show the hazard that would be extrapolated. Keep "
            "the horizon within the follow-up."
        )
    join = well_followed(table).min()
    if join <= 2 * landmark:
        raise InputError(
            f"The groups are followed only from {landmark:g} to {join:g}, and an extrapolation needs the time to "
            "double, since it learns the hazard's course in log time. If the clock is age, use the time since entry; "
            "if you chose a landmark, choose an earlier one."
        )


@hybrid
def windows_of(table: RiskTable, starts: Float[Array, " groups"], landmark: Array, wait: Array) -> Windows:
    """Cut the follow-up after a landmark, which is 0 if there is none. `wait` is from `time_per_event`."""
    xp = namespace(starts)
    ends = _last_with(table, xp.minimum(table.at_risk.max(axis=1), _AT_THE_END))
    grid = ends.max() * np.exp(-np.cumsum(_CELLS))
    edges = xp.maximum(xp.sort(xp.concatenate([np.zeros(1), grid, ends, starts])), landmark)
    events = prepend(0.0, xp.cumsum(table.event_counts, axis=1))[:, search(table.time, edges, "right")]
    first, last, is_used = _cut(edges, events, ends)
    is_scarce = ~is_used & (np.arange(_MOST_WINDOWS) == 0)
    cells = np.arange(len(edges) - 1)
    is_inside = (first[..., None] <= cells) & (cells < last[..., None])
    at_risk = is_inside * _harmonic_risk_sets(table, edges)[:, None]
    exposures = at_risk * xp.diff(edges)
    exposure = exposures.sum(axis=-1)
    log_middles = xp.log(xp.maximum((edges[1:] + edges[:-1]) / 2, _TINY))
    centres = xp.where(exposure > 0, xp.exp(exposures @ log_middles / exposure), wait)
    return Windows(
        edges=edges,
        starts=xp.maximum(starts, landmark),
        first=first,
        last=last,
        is_used=is_used | is_scarce,
        is_scarce=is_scarce,
        # Under the posterior an event's jump is about one over those who survive it.
        weights=xp.maximum(at_risk - 0.5, 0.0),
        exposure=exposure + wait * ~is_used,
        centres=centres,
    )


def _cut(
    edges: Float[Array, " edges"], events: Float[Array, "groups edges"], ends: Float[Array, " groups"]
) -> tuple[Int[Array, "groups windows"], Int[Array, "groups windows"], Bool[Array, "groups windows"]]:
    """Return the positions of the windows' first and last edges, and whether each has enough events."""
    xp = namespace(edges)
    groups = np.arange(len(ends))
    last = search(edges, ends)
    windows = []
    for _ in range(_MOST_WINDOWS):
        is_long = edges <= edges[last, None] * np.exp(-_SHORTEST)
        has_events = events <= events[groups, last, None] - FEWEST_EVENTS
        candidates = (is_long & has_events).sum(axis=1)
        first = xp.maximum(candidates - 1, 0)
        # Events that were found at a visit belong to all the time since the visit before.
        is_lump = events[groups, first + 1] - events[groups, first] >= FEWEST_EVENTS
        first = xp.where(is_lump, (events < events[groups, first, None]).sum(axis=1), first)
        # So does a start with too few events for a window of its own, whose quiet would otherwise count for nothing.
        first = xp.where(events[groups, first] - events[:, 0] < FEWEST_EVENTS, 0, first)
        windows.append((first, last, (candidates > 0) & (edges[last] > ends / _REACH)))
        last = first
    firsts, lasts, is_used = (xp.stack(column, axis=1) for column in zip(*windows, strict=True))
    return firsts, lasts, is_used


def _harmonic_risk_sets(table: RiskTable, edges: Float[Array, " edges"]) -> Float[Array, "groups cells"]:
    """Return each cell's harmonic mean of the number at risk, which weighs its rise by its precision."""
    xp = namespace(edges)
    times = prepend(0.0, table.time)
    so_far = prepend(0.0, xp.cumsum(xp.diff(times) / xp.maximum(table.at_risk, 0.5), axis=1))
    within = xp.diff(xp.stack([xp.interp(edges, times, group) for group in so_far]))
    return xp.where(within > 0, xp.diff(edges) / xp.maximum(within, _TINY), 0.0)
