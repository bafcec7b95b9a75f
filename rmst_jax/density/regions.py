"""Highest-density regions, of a spline and of draws."""

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.density.roots import increasing_root
from rmst_jax.density.spline import Spline
from rmst_jax.numerics.arrays import Array, append, constant, namespace, search

MOST_INTERVALS = 9  # a max-ent density of the highest order allowed has no more modes
_RANKS = np.arange(1, MOST_INTERVALS + 1)[:, None]
_IS_UPPER_END = np.array([False, True])
_DIRECTION = np.array([1.0, -1.0])  # of the density, at an interval's two ends
_DOME = 1e-9


def highest_density_region(
    spline: Spline, level: Float[Array, ""]
) -> tuple[Float[Array, "intervals 2"], Int[Array, ""]]:
    """Return the region's intervals, padded by repeating the last, and their number."""
    xp = namespace(spline.edges)
    domed = _domed(spline)
    heights = _turning_heights(constant(domed))

    def excess(threshold: Array) -> tuple[Array, Array]:
        position, share, speed, count = _crossings(domed, heights, threshold)
        below = spline.cumulative[position] + spline.mass_within(position, share)
        is_counted = count >= _RANKS
        return level + (is_counted * below * _DIRECTION).sum(), threshold * (is_counted * speed).sum()

    threshold = increasing_root(excess, _rough_threshold(constant(domed), level), heights.max())
    position, share, _, count = _crossings(domed, heights, threshold)
    return xp.where(share == 1, spline.edges[position + 1], spline.point(position, share)), count


def _domed(spline: Spline) -> Spline:
    """A slight dome settles ties where the density is flat."""
    bins = len(spline.widths)
    at_edges = append(spline.constant, spline.height(-1, 1.0))
    dent = at_edges * (_DOME * (np.arange(bins + 1) * (2 / bins) - 1) ** 2)
    bend = spline.constant * (_DOME * (2 / bins) ** 2)
    linear = spline.linear + dent[:-1] - dent[1:] + bend
    return spline._replace(constant=spline.constant - dent[:-1], linear=linear, quadratic=spline.quadratic - bend)


def _turning_heights(spline: Spline) -> Float[Array, " 2*bins+3"]:
    """Return the density at each edge and at each parabola's vertex, so monotone in between, and -1 beyond the mesh."""
    xp = namespace(spline.edges)
    vertex = -0.5 * spline.linear / spline.quadratic
    at_vertex = spline.constant + xp.where((vertex > 0) & (vertex < 1), 0.5 * spline.linear * vertex, 0.0)
    inner = xp.stack([spline.constant, at_vertex], axis=1).ravel()
    return xp.concatenate([np.array([-1.0]), inner, xp.array([spline.height(-1, 1.0), -1.0])])


def _rough_threshold(spline: Spline, level: Array) -> Array:
    """Return a first threshold from whole bins, taken from the highest down."""
    averages = spline.constant + spline.linear / 2 + spline.quadratic / 3
    ranked = (-averages).argsort()
    return averages[ranked[((averages * spline.widths)[ranked].cumsum()[:-1] < level).sum()]]


def _crossings(spline: Spline, heights: Array, threshold: Array) -> tuple[Array, Array, Array, Array]:
    """Return where the intervals end, and their number.

    For each end it gives the bin, the share of that bin, and |d end / d threshold|.
    """
    xp = namespace(spline.edges)
    bins = len(spline.widths)
    is_above = heights >= threshold
    passed = (is_above[1:] != is_above[:-1]).cumsum()
    count = xp.minimum(xp.maximum(passed[-1] // 2, 1), MOST_INTERVALS)
    wanted = xp.where((count <= _RANKS) & _IS_UPPER_END, passed[-1], 2 * xp.minimum(_RANKS, count) - 1 + _IS_UPPER_END)
    piece = search(passed, wanted) - 1
    position = xp.minimum(xp.maximum(piece // 2, 0), bins - 1)
    is_inside = (piece >= 0) & (piece < 2 * bins)

    # In units of the threshold, so that the squares neither overflow nor underflow.
    rise = 1 - spline.constant[position] / threshold
    linear = spline.linear[position] / threshold
    quadratic = spline.quadratic[position] / threshold
    discriminant = linear * linear + 4 * quadratic * rise
    steepness = xp.sqrt(xp.where(is_inside & (discriminant > 0), discriminant, 1e-100))
    # Of the root's two forms, the one that does not cancel.
    slope = _DIRECTION * steepness
    agrees = _DIRECTION * linear >= 0
    divisor = xp.where(agrees, linear + slope, 2 * quadratic)
    share = xp.where(agrees, 2 * rise, slope - linear) / xp.where(is_inside & (divisor != 0), divisor, 1.0)
    share = xp.where(is_inside & (abs(share - 0.5) <= 0.5), share, xp.where(is_inside, share > 1, _IS_UPPER_END))
    return position, share, is_inside * spline.widths[position] / (threshold * steepness), count


def shortest_interval(ordered: Float[Array, " draws"], level: float) -> Float[Array, " 2"]:
    xp = namespace(ordered)
    inside = min(int(np.ceil(level * len(ordered))), len(ordered) - 1)
    widths = ordered[inside:] - ordered[: len(ordered) - inside]
    # Near its minimum the width is flat and its noise would pick the position; the middle of the flat part is steadier.
    nearly_shortest = (widths <= widths.min() * (1 + 1 / np.sqrt(len(ordered)))).cumsum()
    start = xp.where(widths.argmin() == 0, 0, (nearly_shortest <= nearly_shortest[-1] // 2).sum())
    return ordered[start + np.array([0, inside])]
