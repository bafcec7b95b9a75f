"""The hazard past the follow-up, for each posterior draw.

The log of the excess hazard is a Gaussian process in log time: a smooth part and a rough part that the groups share,
and a slow part for each. It is conditioned on a draw's own hazards in the windows by Matheron's rule, so a draw that
ends low goes on low. The frail have their events first, so the hazard also falls as the cumulative hazard grows.

The constants were tuned on oncology trials that were published twice.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.populations import Expected, Registry
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.numerics.arrays import Array, namespace, prepend, search, softmax
from rmst_jax.numerics.kernel import hybrid
from rmst_jax.numerics.variates import Stream, normals, random_bits
from rmst_jax.tails.windows import Windows, well_followed

PILOT_DRAWS = 1_000
_TREND = 0.1  # the prior mean of the smooth part's slope
_SLOPE = 0.6  # that slope's sd
_SLOPE_SPAN = 1.0  # in log time, over which it is forgotten
_ROUGH = 0.3  # the rough part's sd
_ROUGH_SPAN = 0.15
_OWN = 0.3  # the sd of a group's own part
_OWN_SPAN = 4.0
_LEVEL = 5.0  # the sd of the common level, which leaves it to the data
# The sds of a group's own level and slow part: the usual, then for a large effect and for one that changes much.
_OWN_SDS = np.array([[0.0, _OWN], [1.0, _OWN], [0.0, 1.0], [3.0, _OWN], [0.0, 3.0]])
_OWN_ODDS = np.array([0.7, 0.2, 0.08, 0.01, 0.01])
_OPEN = 0.8  # the sd of a further slow part where the effect is left open. The groups' sum to 0.
_FRAILTY = 0.5  # the fall of the log hazard for each unit of cumulative hazard
_NO_FRAILTY = 1e-6
_LEAST_EXCESS = 0.05  # of the whole hazard in a window, where the life table would explain more
_POPULATION = 0.2  # the sd of the log ratio of the subjects' other mortality to the life table's
_FEWEST_DRAWN_EVENTS = 0.05  # in a window, so that its log hazard is finite
_CELLS = 40  # in each of which the process is constant
_EVEN_STEPS = 32  # more, since a life table's hazard rises steeply within the last cells
_EARLIEST = 1 / 64  # of the follow-up: the process is constant before that
_UNSEEN = 1e8  # the noise of a window that is not used
_FOR_WINDOWS, _FOR_REGISTRY, _FOR_PROCESS, _FOR_POPULATION = np.arange(4)[:, None]


class Knowledge(NamedTuple):
    """What is known from outside the trial. The registry and the waning are of the reference group.

    The groups' hazards are thought to be within some tens of percent of each other, and the loss of the frail draws
    them together. `leaves_effect_open` drops both beliefs, for a caller that has a prior on the effect of its own. It
    also lets the effect change quickly, so that one which has only just begun is not averaged away.
    """

    expected: Expected | None = None
    registry: Registry | None = None
    waning: Float[Array, " 2"] | None = None
    cure_from: Array | None = None
    reference: Array = 0
    leaves_effect_open: Array = False


class Tail(NamedTuple):
    """The observations of the process: each group's windows, and then the registry's intervals."""

    windows: Windows
    knowledge: Knowledge
    times: Float[Array, " observed"]
    groups: Int[Array, " observed"]
    is_used: Bool[Array, " observed"]
    background: Float[Array, " observed"]  # the life table's hazard
    depletion: Float[Array, " observed"]  # what the loss of the frail has taken off the log hazard
    means: Float[Array, " observed"]  # over the draws
    noise: Float[Array, "observed observed"]  # their covariance
    own_sds: Float[Array, " 2"]  # of a group's own level, and of its slow part


class Course(NamedTuple):
    """The process at some steps of time, as a function of a draw's observations and of standard normal numbers."""

    steps: Float[Array, " steps+1"]
    cells: Int[Array, " steps"]  # the cell that each step lies in
    intercept: Float[Array, " groups*cells"]
    gain: Float[Array, "groups*cells observed"]
    root: Float[Array, "groups*cells groups*cells"]


def tail_starts(table: RiskTable, knowledge: Knowledge) -> Float[Array, " groups"]:
    """Return each group's last time with ten at risk, of which the earliest is the join.

    So no group's follow-up is set aside because another's ran out. A waning or a cure holds for all from the join on.
    """
    starts = well_followed(table)
    xp = namespace(starts)
    for assumed in (knowledge.waning, knowledge.cure_from):
        if assumed is not None:
            starts = xp.minimum(starts, xp.maximum(xp.min(assumed), starts.min()))
    return starts


@hybrid
def tail_of(stream: Stream, windows: Windows, knowledge: Knowledge, pilot: Float[Array, "edges groups draws"]) -> Tail:
    """Learn how precise each window is from a pilot: cumulative hazards that were drawn at the edges."""
    xp = namespace(pilot)
    mean_curves = pilot.mean(axis=-1).T
    times = windows.centres.ravel()
    groups = xp.repeat(xp.arange(len(mean_curves)), windows.centres.shape[1])
    is_used = windows.is_used.ravel()
    by_group = zip(windows.centres, mean_curves, strict=True)
    reached = xp.concatenate([xp.interp(centres, windows.edges, curve) for centres, curve in by_group])
    registry = knowledge.registry
    if registry is not None:
        middles = (registry.start + registry.stop) / 2
        start = xp.minimum(windows.starts[knowledge.reference], middles[0])
        since = xp.cumsum(registry.hazards * xp.diff(prepend(start, middles)))
        reached = xp.append(reached, xp.interp(start, windows.edges, mean_curves[knowledge.reference]) + since)
        times = xp.append(times, middles)
        groups = xp.append(groups, xp.full(len(middles), knowledge.reference))
        is_used = xp.append(is_used, xp.ones(len(middles), dtype=bool))

    def expected_at(when: Float[Array, " observed"]) -> Float[Array, " observed"]:
        return _expected(windows, knowledge, when)[np.arange(len(when)), groups]

    background = (expected_at(1.01 * times) - expected_at(0.99 * times)) / (0.02 * times)
    depletion = _frailty(knowledge) * xp.maximum(reached - expected_at(times), 0.0)
    tail = Tail(windows, knowledge, times, groups, is_used, background, depletion, None, None, None)
    observed = _observed(tail, stream, pilot, np.arange(pilot.shape[-1]))
    tail = tail._replace(means=observed.mean(axis=1), noise=xp.cov(observed) + xp.diag(_UNSEEN * ~is_used))
    return tail._replace(own_sds=xp.where(knowledge.leaves_effect_open, np.array([_LEVEL, _OWN]), _own_sds(tail)))


def _own_sds(tail: Tail) -> Float[Array, " 2"]:
    """Return how far the groups are let differ: as little as usual, unless the data show otherwise.

    The usual sd alone would squeeze a fivefold effect to a twofold one as soon as the tails start.
    """
    xp = namespace(tail.times)
    log_times = xp.log(tail.times / _follow_up(tail))
    residuals = tail.means - _prior_mean(tail, log_times)
    scores = []
    for sds in _OWN_SDS:
        covariance = _covariance(tail._replace(own_sds=sds), log_times, tail.groups) + tail.noise
        scores.append(-(residuals @ xp.linalg.solve(covariance, residuals) + xp.linalg.slogdet(covariance)[1]) / 2)
    return softmax(np.log(_OWN_ODDS) + xp.stack(scores)) @ _OWN_SDS


def _frailty(knowledge: Knowledge) -> Array:
    return _FRAILTY + knowledge.leaves_effect_open * (_NO_FRAILTY - _FRAILTY)


def _follow_up(tail: Tail) -> Array:
    return namespace(tail.times).maximum(tail.windows.edges[-1], tail.times[0])


def _prior_mean(tail: Tail, log_times: Float[Array, " points"]) -> Float[Array, " points"]:
    """The observations' times come first."""
    trend = _TREND * log_times
    seen = tail.is_used @ (tail.means - trend[: len(tail.times)])
    return trend + seen / namespace(trend).maximum(tail.is_used.sum(), 1)


def _expected(windows: Windows, knowledge: Knowledge, times: Float[Array, " times"]) -> Float[Array, "times groups"]:
    """Return the life table's cumulative hazard since any landmark."""
    if knowledge.expected is None:
        return namespace(times).zeros((len(times), len(windows.starts)))
    return knowledge.expected.at(times) - knowledge.expected.at(windows.edges[:1])


def window_hazards(
    windows: Windows, cumulative: Float[Array, "edges groups draws"]
) -> Float[Array, "groups windows draws"]:
    xp = namespace(cumulative)
    events = windows.weights @ xp.diff(cumulative, axis=0).swapaxes(0, 1)
    return xp.maximum(events, _FEWEST_DRAWN_EVENTS) / windows.exposure[..., None]


def _observed(
    tail: Tail, stream: Stream, cumulative: Float[Array, "edges groups draws"], draws: Int[Array, " draws"]
) -> Float[Array, "observed draws"]:
    """Return each draw's log excess hazards, as they would be if nobody had been lost."""
    xp = namespace(cumulative)
    windows = tail.windows
    # One more event keeps a quiet stretch from promising that there will be none.
    one_more = (normals(random_bits(stream, _FOR_WINDOWS), (2, len(windows.starts), 1), draws) ** 2).mean(axis=0)
    hazards = window_hazards(windows, cumulative) + one_more * (windows.is_scarce / windows.exposure)[..., None]
    hazards = hazards.reshape(-1, len(draws))
    registry = tail.knowledge.registry
    if registry is not None:
        variances = registry.log_variances[:, None]
        errors = xp.sqrt(variances) * normals(random_bits(stream, _FOR_REGISTRY), (len(variances),), draws)
        hazards = xp.concatenate([hazards, registry.hazards[:, None] * xp.exp(errors - variances / 2)])
    excess = xp.maximum(hazards - tail.background[:, None], _LEAST_EXCESS * hazards)
    return xp.where(tail.is_used[:, None], xp.log(excess) + tail.depletion[:, None], 0.0)


@hybrid
def course_of(tail: Tail, times: Float[Array, " times"]) -> Course:
    """Return the process up to the last of these times. Each of them that lies past a tail's start ends a step."""
    xp = namespace(times)
    starts = tail.windows.starts
    follow_up = _follow_up(tail)
    earliest = xp.maximum(starts.min(), _EARLIEST * follow_up)
    latest = xp.maximum(times.max(), 1.01 * earliest)
    borders = earliest * (latest / earliest) ** np.linspace(0, 1, _CELLS + 1)
    knots = [borders, starts, times]
    knots += [xp.ravel(known) for known in (tail.knowledge.waning, tail.knowledge.cure_from) if known is not None]
    if tail.knowledge.expected is not None:
        knots.append(earliest + (latest - earliest) * np.linspace(0, 1, _EVEN_STEPS + 1))
    steps = xp.sort(xp.concatenate(knots).clip(starts.min(), latest))
    if xp is np:
        steps = np.unique(steps)

    known = len(tail.times)
    middles = xp.tile(xp.sqrt(borders[1:] * borders[:-1]), len(starts))
    log_times = xp.log(xp.append(tail.times, middles) / follow_up)
    groups = xp.append(tail.groups, np.arange(len(starts)).repeat(_CELLS))
    covariance = _covariance(tail, log_times, groups)
    gain = xp.linalg.solve(covariance[:known, :known] + tail.noise, covariance[:known, known:]).T
    # Matheron's rule adds a prior draw, less what the gain makes of that draw's own observations.
    remainder = xp.concatenate([-gain, np.eye(len(gain))], axis=1)
    root = xp.linalg.cholesky(remainder @ covariance @ remainder.T + 1e-9 * np.eye(len(gain)))
    cells = (search(borders, (steps[1:] + steps[:-1]) / 2) - 1).clip(0, _CELLS - 1)
    return Course(steps, cells, remainder @ _prior_mean(tail, log_times), gain, root)


def _covariance(
    tail: Tail, log_times: Float[Array, " points"], groups: Int[Array, " points"]
) -> Float[Array, "points points"]:
    xp = namespace(log_times)

    def half_variance(gap: Array) -> Array:
        """Return half the variance of the smooth part's change over a gap."""
        spans = abs(gap) / _SLOPE_SPAN
        return (_SLOPE * _SLOPE_SPAN) ** 2 * (spans + xp.expm1(-spans))

    gaps = abs(log_times[:, None] - log_times)
    smooth = half_variance(log_times)[:, None] + half_variance(log_times) - half_variance(gaps)
    rough = _ROUGH**2 * xp.exp(-gaps / _ROUGH_SPAN)
    slow = xp.exp(-gaps / _OWN_SPAN)
    is_same = groups[:, None] == groups
    own = (tail.own_sds[0] ** 2 + tail.own_sds[1] ** 2 * slow) * is_same
    effect = tail.knowledge.leaves_effect_open * _OPEN**2 * slow * (is_same - 1 / len(tail.windows.starts))
    return _LEVEL**2 + smooth + rough + own + effect


@hybrid
def later_rises(
    tail: Tail,
    course: Course,
    stream: Stream,
    cumulative: Float[Array, "edges groups draws"],
    draws: Int[Array, " draws"],
) -> Float[Array, "steps groups draws"]:
    """Return the rise of each cumulative hazard over each step, which is 0 until its group's tail starts.

    `draws` are the draws' numbers, on which alone their random numbers depend.
    """
    xp = namespace(cumulative)
    windows = tail.windows
    knowledge = tail.knowledge
    groups = np.arange(len(windows.starts))
    noise = normals(random_bits(stream, _FOR_PROCESS), (len(course.root),), draws)
    process = course.intercept[:, None] + course.gain @ _observed(tail, stream, cumulative, draws) + course.root @ noise
    at_the_start = cumulative[search(windows.edges, windows.starts), groups]
    spent = xp.maximum(at_the_start - xp.diagonal(_expected(windows, knowledge, windows.starts))[:, None], 0.0)
    frailty = _frailty(knowledge)
    hazards = xp.exp(process.reshape(len(groups), _CELLS, -1).swapaxes(0, 1) - frailty * spent)
    steps = xp.maximum(course.steps[:, None], windows.starts)
    so_far = xp.cumsum(hazards[course.cells] * xp.diff(steps, axis=0)[..., None], axis=0)
    rises = xp.diff(xp.log1p(frailty * so_far) / frailty, axis=0, prepend=0.0).clip(0)

    middles = (course.steps[1:] + course.steps[:-1])[:, None, None] / 2
    if knowledge.waning is not None:
        first, last = knowledge.waning
        waned = ((middles - first) / xp.maximum(last - first, 1e-300)).clip(0, 1)
        rises = rises ** (1 - waned) * rises[:, knowledge.reference, None] ** waned
    if knowledge.cure_from is not None:
        rises = rises * (middles < knowledge.cure_from)
    if knowledge.expected is None:
        return rises
    ratio = xp.exp(_POPULATION * normals(random_bits(stream, _FOR_POPULATION), (), draws))
    expected = xp.diff(knowledge.expected.at(course.steps), axis=0) * (steps[1:] > windows.starts)
    return rises + expected[..., None] * ratio


def cause_shares(
    windows: Windows, cumulative: Float[Array, "edges causes groups draws"]
) -> Float[Array, "causes groups draws"]:
    """Return each cause's share of a draw's events, of which the latest count the most."""
    xp = namespace(cumulative)
    weights = windows.weights.sum(axis=1) * (windows.edges[1:] / windows.edges[-1]) ** 2
    events = xp.einsum("gk,kcgd->cgd", weights, xp.diff(cumulative, axis=0)) + 1e-300
    return events / events.sum(axis=0)
