"""The shape to draw for a distribution, which may be a point mass or a spike."""

from typing import NamedTuple

import jax
import numpy as np

from rmst_jax.density.distribution import Density

_POINTS = 400
_TAIL = 0.001  # the probability left out on each side
_SPIKE_BINS = 100
_SPIKE_MASS = 0.25  # this much in one of those bins would flatten all the rest


class Spike(NamedTuple):
    """`mass` lies within `radius` of `position`."""

    position: float
    radius: float
    mass: float

    @property
    def text(self) -> str:
        if not self.radius:
            return f"all at {self.position:.6g}"
        # The mass is rounded down and the radius up, so that the words claim no more than is so.
        unit = 10 ** (np.floor(np.log10(self.radius)) - 1)
        position = np.round(self.position / unit) * unit + 0.0
        radius = np.ceil((self.radius + abs(position - self.position)) / unit) * unit
        return f"{np.floor(1000 * self.mass) / 10:g}% within {radius:.3g} of {position:.12g}"


class DensityOutline(NamedTuple):
    """The density at x, apart from any spike, and the highest-density intervals."""

    x: np.ndarray
    height: np.ndarray
    intervals: np.ndarray
    spike: Spike | None

    def over(self, lower: float, upper: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the part between two values, with exactly those ends."""
        x = np.r_[lower, self.x[(self.x > lower) & (self.x < upper)], upper]
        return x, np.interp(x, self.x, self.height)


def outline_of(density: Density, level: float) -> DensityOutline:
    edges = np.asarray(density.edges)
    cumulative = np.r_[0.0, np.cumsum(np.asarray(density.probabilities))]
    lowest, median, highest = np.interp([_TAIL, 0.5, 1 - _TAIL], cumulative, edges)
    if edges[0] == edges[-1]:
        return DensityOutline(edges[:1], np.zeros(1), np.array([[median, median]]), Spike(float(median), 0.0, 1.0))
    with jax.enable_x64(True):
        intervals = np.asarray(density.hpd(level))
    lowest = min(lowest, intervals[0, 0])
    highest = max(highest, intervals[-1, 1])
    if highest - lowest <= 1e-9 * abs(median):  # nothing but rounding is left without the far tails
        lowest = edges[0]
        highest = edges[-1]

    width = (highest - lowest) / _SPIKE_BINS
    centres = median + width * np.arange(np.round((lowest - median) / width), np.round((highest - median) / width) + 1)
    masses = np.interp(centres + width / 2, edges, cumulative) - np.interp(centres - width / 2, edges, cumulative)
    if masses.max() > _SPIKE_MASS:
        peak = masses.argmax()
        spike = Spike(float(centres[peak]), float(width / 2), float(masses[peak]))
        masses[peak] = 0.0
        sides = np.clip(centres[:, None] + np.array([-0.5, 0.5]) * width, edges[0], edges[-1]).ravel()
        return DensityOutline(sides, np.repeat(masses / width, 2), intervals, spike)

    x = np.linspace(lowest, highest, _POINTS)
    if density.computed_by == "draws":
        with jax.enable_x64(True):
            return DensityOutline(x, np.asarray(density.pdf(x)), intervals, None)
    # Through the bins' centres, because sampling their steps on another grid leaves ripples.
    heights = np.diff(cumulative) / np.diff(edges)
    return DensityOutline(x, np.interp(x, (edges[:-1] + edges[1:]) / 2, heights), intervals, None)
