"""The jumps between events, gathered into a few steps of time.

A clock ticks with the prior's mass, the curves' hazards and the variance that these jumps add to an RMST. Between the
splits and the horizon, steps are equally long on that clock.
"""

from __future__ import annotations  # or its inner functions' annotations are built at each call

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.stacking import StackedTables
from rmst_jax.model.log_beta import floored_mass, stretch_exposure, stretch_step
from rmst_jax.numerics.arrays import Array, append, constant, namespace, prepend, sums_from_the_end
from rmst_jax.numerics.by_trial import counted, picked, searched, summed

# ln b for each trial, at times of its own.
LogMass = Callable[[Float[Array, "trials times"]], Float[Array, "trials times"]]

# A step holds at most this much of the prior's mass, and of any curve's hazard.
_STEP_MASS = 0.2
_STEP_HAZARD = 0.1
# Where the jumps between events make up a share of an RMST's variance, there are further steps: this times its root.
_STEPS_FOR_VARIANCE = 10.0
_LEAST_TICK = 1e-9


class Steps(NamedTuple):
    """The scores are the shared one and then each group's own."""

    is_real: Bool[Array, "trials steps"]  # and not padding
    period: Int[Array, "trials steps"]
    time: Float[Array, "trials groups steps"]  # the mean time of each group's own jumps
    hazard: Float[Array, "trials scores steps"]  # per unit of the score's weight
    size: Float[Array, "trials scores steps"]  # of a jump, as `as_exponential_jumps` takes it
    exposure: Float[Array, "trials scores steps"]
    crowding: Float[Array, " trials"]  # the steps needed, as a multiple of the most allowed; above 1 they are too long
    variances: Float[Array, "trials 2 groups"]  # of the RMSTs, roughly: the steps' part, and the whole


class _Stretches(NamedTuple):
    """Of time, in which the risk sets do not change. One ends at each row of a table, and the last at the horizon."""

    edges: Float[Array, "trials stretches+1"]
    at_risk: Float[Array, "trials groups stretches"]


class _Cuts(NamedTuple):
    """Where the steps start, and then where the last ends. The padding lies there too."""

    time: Float[Array, "trials steps+1"]
    stretch: Int[Array, "trials steps+1"]
    is_real: Bool[Array, "trials steps"]


def steps_between_events(
    tables: StackedTables,
    splits: Float[Array, "trials periods-1"],
    log_mass: LogMass,
    horizon: Array,
    fineness: Float[Array, " trials"],
    most: int,
) -> Steps:
    """Return at most so many steps, and one more for each period. `fineness` multiplies the number that is needed."""
    xp = namespace(tables.time)
    last = tables.time[:, -1:]
    edges = prepend(0.0, xp.concatenate([tables.time, xp.where(last > horizon, last, horizon)], axis=1))
    stretches = _Stretches(edges, append(tables.at_risk, 0.0))
    ticks, variances = _ticks(*constant((stretches, append(tables.events, False), log_mass(edges), horizon)))
    ticks = xp.nan_to_num(ticks * fineness[:, None], nan=1e30, posinf=1e30)
    crowding = ticks.sum(axis=1) / most
    # In NumPy the longest trial sets the arrays' length, so one that has too many steps to be used takes none.
    scale = crowding <= 1 if xp is np else 1 / xp.maximum(crowding, 1.0)
    cuts = _cuts(edges, ticks * scale[:, None], append(splits, horizon), most)

    pieces, step = _pieces(stretches, cuts)
    hazard, size, time, exposure = _gathered(pieces, step, cuts, log_mass)
    period = (splits[:, :, None] < cuts.time[:, None, 1:]).sum(axis=1)
    return Steps(cuts.is_real, period, time, hazard, size, exposure, crowding, variances)


def _ticks(
    stretches: _Stretches,
    events: Bool[Array, "trials groups stretches"],
    log_mass: Float[Array, "trials stretches+1"],
    horizon: Array,
) -> tuple[Float[Array, "trials stretches"], Float[Array, "trials 2 groups"]]:
    """Return the clock's ticks over each stretch, and `Steps.variances`. They come from rough curves."""
    xp = namespace(log_mass)
    edges, at_risk = stretches
    groups = at_risk.shape[1]
    mass = floored_mass(log_mass)
    left = xp.maximum(1 - edges / horizon, 0.0)
    hazard = stretch_step(log_mass[:, None, :-1], log_mass[:, None, 1:], at_risk) / groups
    size = 1 / (mass[:, None, 1:] + at_risk + 1)
    falls = events / xp.maximum(mass[:, None, 1:] + at_risk, 1.0)
    heights = xp.exp(falls - xp.cumsum(falls + hazard, axis=2))
    areas = sums_from_the_end(heights * (left[:, :-1] - left[:, 1:])[:, None])
    between = areas**2 * hazard * size
    of_events = areas[..., 1:] ** 2 * (falls * size)[..., :-1]
    by_group = between.sum(axis=2)
    whole = by_group + of_events.sum(axis=2) + 1e-300
    ticks = (
        (mass[:, :-1] - mass[:, 1:]) / _STEP_MASS
        + hazard.max(axis=1) * (left[:, :-1] > 0) * groups / _STEP_HAZARD
        + (between / xp.sqrt(by_group * whole + 1e-300)[..., None]).sum(axis=1) * _STEPS_FOR_VARIANCE
    )
    return ticks, xp.stack([by_group, whole], axis=1)


def _cuts(
    edges: Float[Array, "trials stretches+1"],
    ticks: Float[Array, "trials stretches"],
    breaks: Float[Array, "trials breaks"],
    most: int,
) -> _Cuts:
    """Cut at the breaks, and evenly on the clock between them. A cut moves with its stretch, and not with the clock."""
    xp = namespace(edges)
    trials, stretches = ticks.shape
    end = edges[:, -1:]
    lengths = xp.diff(edges)
    ticks = xp.where(lengths > 0, xp.maximum(ticks, 0.0) + _LEAST_TICK, 0.0)
    clock = prepend(0.0, xp.cumsum(ticks, axis=1))

    # Each span between breaks opens at some share of a stretch, and so at some time on the clock.
    breaks = xp.sort(prepend(0.0, xp.where(breaks < end, breaks, end)), axis=1)
    opening = xp.minimum(searched(edges[:, 1:], breaks, "right"), stretches - 1)
    share = constant(breaks - picked(edges, opening)) / xp.maximum(constant(picked(lengths, opening)), 1e-300)
    opens = picked(clock, opening) + picked(ticks, opening) * share
    durations = xp.diff(opens, append=clock[:, -1:])
    counts = (xp.diff(breaks, append=end) > 0) * xp.maximum(xp.rint(durations), 1).astype(int)

    if xp is np:
        room = int(counts.sum(axis=1).max())
    else:
        room = most + breaks.shape[1]
    number = xp.broadcast_to(np.arange(room + 1), (trials, room + 1))
    so_far = xp.cumsum(counts, axis=1)
    is_real = number < so_far[:, -1:]
    span = xp.minimum(searched(so_far, number, "right"), breaks.shape[1] - 1)
    rank = number - picked(so_far - counts, span)
    on_clock = picked(opens, span) + picked(durations / xp.maximum(counts, 1), span) * rank
    stretch = xp.minimum(searched(clock[:, 1:], on_clock, "right"), stretches - 1)
    share = (on_clock - picked(clock, stretch)) / xp.maximum(picked(ticks, stretch), _LEAST_TICK)
    time = picked(edges, stretch) + xp.clip(share, 0, 1) * picked(lengths, stretch)
    time = xp.where(rank == 0, picked(breaks, span), time)
    stretch = xp.where(rank == 0, picked(opening, span), stretch)
    return _Cuts(xp.where(is_real, time, end), xp.where(is_real, stretch, stretches - 1), is_real[:, :-1])


class _Pieces(NamedTuple):
    """The stretches as the cuts divide them: first a piece from each cut, and then one from each stretch's start."""

    start: Float[Array, "trials pieces"]
    end: Float[Array, "trials pieces"]
    at_risk: Float[Array, "trials scores pieces"]


def _pieces(stretches: _Stretches, cuts: _Cuts) -> tuple[_Pieces, Int[Array, "trials pieces"]]:
    """Return the pieces, and the step of each."""
    xp = namespace(cuts.time)
    edges, at_risk = stretches
    trials, steps = cuts.is_real.shape
    cuts_within = counted(xp.ones_like(cuts.stretch), cuts.stretch, at_risk.shape[2])
    cuts_before = xp.cumsum(cuts_within, axis=1) - cuts_within
    step = xp.concatenate([xp.broadcast_to(np.arange(steps), (trials, steps)), xp.maximum(cuts_before - 1, 0)], axis=1)

    start = xp.concatenate([cuts.time[:, :-1], edges[:, :-1]], axis=1)
    next_edge = xp.concatenate([picked(edges, cuts.stretch[:, :-1] + 1), edges[:, 1:]], axis=1)
    next_cut = xp.concatenate([cuts.time[:, 1:], picked(cuts.time, cuts_before)], axis=1)
    at_risk = xp.concatenate([picked(at_risk, cuts.stretch[:, :-1]), at_risk], axis=2)
    by_score = xp.concatenate([at_risk.sum(axis=1, keepdims=True), at_risk], axis=1)
    return _Pieces(start, xp.minimum(next_edge, next_cut), by_score), step


def _gathered(
    pieces: _Pieces, step: Int[Array, "trials pieces"], cuts: _Cuts, log_mass: LogMass
) -> tuple[Array, Array, Array, Array]:
    """Return the steps' hazards, sizes, times and exposures."""
    xp = namespace(pieces.start)
    steps = cuts.is_real.shape[1]
    at_risk = pieces.at_risk
    log_from = log_mass(pieces.start)[:, None]
    log_to = log_mass(pieces.end)[:, None]
    hazards = stretch_step(log_from, log_to, at_risk)

    def total(values: Float[Array, "trials scores pieces"]) -> Float[Array, "trials scores steps"]:
        return summed(values, step, steps)

    def mean(values: Array, weights: Array, whole: Array) -> Float[Array, "trials scores steps"]:
        """A step without any weight takes its first piece's value."""
        has_weight = whole > 0
        return xp.where(has_weight, total(weights * values) / xp.where(has_weight, whole, 1.0), values[..., :steps])

    hazard = total(hazards)
    size = mean(1 / (floored_mass((log_from + log_to) / 2) + at_risk + 1), hazards, hazard)
    time = mean((pieces.start + pieces.end)[:, None] / 2, hazards[:, 1:], hazard[:, 1:])
    time = xp.clip(time, cuts.time[:, None, :-1], cuts.time[:, None, 1:])

    # It is smooth in those at risk from one up, and the first one's part of it is the hazard where there is nobody.
    fall = log_from - log_to
    typical = mean(xp.sqrt(xp.maximum(at_risk, 1.0)), fall, total(fall)) ** 2
    at_cuts = log_mass(cuts.time)[:, None]
    exposure = stretch_exposure(at_cuts[..., :-1], at_cuts[..., 1:], typical) - total(fall * (at_risk == 0))
    return hazard, size, time, exposure
