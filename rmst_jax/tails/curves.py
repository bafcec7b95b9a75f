"""Whole curves: a model's own draws until each tail starts, and the tail from there on."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.numerics.arrays import Array, is_tracing, namespace, search, to_working_arrays
from rmst_jax.numerics.blocks import in_pieces
from rmst_jax.numerics.variates import Stream, random_bits
from rmst_jax.sampling.paths import Paths, Wanted, cumulative_hazards, joined
from rmst_jax.tails.hazard import PILOT_DRAWS, Course, Knowledge, Tail, cause_shares, course_of, later_rises, tail_of
from rmst_jax.tails.windows import Windows

# Draws a model's curves, for a stream, increasing times, what is wanted, and a count.
Draw = Callable[[Stream, Array, Wanted, int], Paths]

_FOR_THE_TAIL = np.array([2**29])  # a counter past those of the groups, levels and causes
_SMALL_RISE = 1e-4  # below it a step's events are taken to be evenly spread


def piloted(draw: Draw, stream: Stream, windows: Windows, knowledge: Knowledge) -> Tail:
    """Return the tail for a model's draws."""
    pilot = cumulative_hazards(draw(stream, windows.edges, Wanted(), PILOT_DRAWS))[:, 0]
    return tail_of(random_bits(stream, _FOR_THE_TAIL), windows, knowledge, pilot)


def extended(
    draw: Draw, tail: Tail, stream: Stream, times: Float[Array, " times"], wanted: Wanted, count: int
) -> Paths:
    """Draw the curves at any times."""
    tail, times = to_working_arrays((tail, times))
    xp = namespace(times)
    windows = tail.windows
    inner = xp.sort(xp.append(windows.edges, xp.minimum(times, windows.starts.max())))
    if xp is np:
        inner = np.unique(inner)
    powers = tuple(sorted({0, *wanted.powers})) if wanted.powers else ()
    own = draw(stream, inner, wanted._replace(powers=powers), count)
    course = course_of(tail, times)
    tail_stream = random_bits(stream, _FOR_THE_TAIL)
    draws = np.arange(count)
    pieces = [draws] if is_tracing() else in_pieces(draws, len(course.steps) * len(windows.starts))
    parts = []
    for piece in pieces:
        with np.errstate(all="ignore"):
            parts.append(_of_some_draws(own, inner, tail, course, tail_stream, times, piece))
    paths = joined(parts, axis=-1)
    return paths._replace(sums={power: paths.sums[power] for power in wanted.powers})


def _of_some_draws(
    own: Paths,
    inner: Float[Array, " inner"],
    tail: Tail,
    course: Course,
    stream: Stream,
    times: Float[Array, " times"],
    draws: Int[np.ndarray, " draws"],
) -> Paths:
    """`own` are the model's curves at the inner times."""
    xp = namespace(times)
    windows = tail.windows
    some = slice(draws[0], draws[-1] + 1)
    edges = search(inner, windows.edges)
    falls = {0: own.sums[0][edges, ..., some]} if own.sums else {}
    by_cause = cumulative_hazards(Paths(own.survival[edges, :, some], falls, None))
    rises = later_rises(tail, course, stream, by_cause.sum(axis=1), draws)
    left = xp.exp(-_from_zero(rises))  # the share of those at a tail's start who are left after each step

    groups = np.arange(len(windows.starts))
    before = search(inner, xp.minimum(times[:, None], windows.starts))
    after = search(course.steps, times)
    heights = own.survival[before, groups, some]
    shares = cause_shares(windows, by_cause)
    sums = {}
    for power, later in _sums_by_step(course.steps, rises, left, tuple(own.sums)).items():
        so_far = own.sums[power][before, :, groups, some].swapaxes(1, 2)
        sums[power] = so_far + shares * (heights * later[after])[:, None]
    median = None
    if own.median is not None:
        at_the_start = own.survival[search(inner, windows.starts), groups, some]
        later = _median(course.steps, rises, at_the_start * left)
        median = xp.minimum(own.median[before, groups, some], xp.where(later <= times[:, None, None], later, np.inf))
    return Paths(heights * left[after], sums, median)


def _from_zero(terms: Float[Array, "steps groups draws"]) -> Float[Array, "steps+1 groups draws"]:
    xp = namespace(terms)
    return xp.concatenate([xp.zeros((1, *terms.shape[1:])), xp.cumsum(terms, axis=0)])


def _sums_by_step(
    steps: Float[Array, " steps+1"],
    rises: Float[Array, "steps groups draws"],
    left: Float[Array, "steps+1 groups draws"],
    powers: tuple[int, ...],
) -> dict[int, Float[Array, "steps+1 groups draws"]]:
    """Return Σ fall · time ** power up to each step's end. Within a step the hazard is constant."""
    xp = namespace(rises)
    if not powers:
        return {}
    lengths = xp.diff(steps)[:, None, None]
    large = xp.maximum(rises, _SMALL_RISE)
    when = steps[:-1, None, None] + lengths * (1 / large - 1 / xp.expm1(large))
    falls = left[:-1] - left[1:]
    sums = {0: 1 - left}
    for power in powers[1:]:
        means = when**power
        if power > 1:
            means += power * (power - 1) / 24 * lengths**2 * when ** (power - 2)
        sums[power] = _from_zero(falls * means)
    return sums


def _median(
    steps: Float[Array, " steps+1"],
    rises: Float[Array, "steps groups draws"],
    heights: Float[Array, "steps+1 groups draws"],
) -> Float[Array, "groups draws"]:
    """Return when each curve reaches one half within the steps. It is infinite if that is before or after them."""
    xp = namespace(rises)
    crosses = (heights[:-1] > 0.5) & (heights[1:] <= 0.5)
    when = steps[:-1, None, None] + xp.diff(steps)[:, None, None] * xp.log(2 * heights[:-1]) / rises
    return xp.where(crosses, when, np.inf).min(axis=0)
