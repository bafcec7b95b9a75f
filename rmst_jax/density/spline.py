"""A density that is a parabola on each bin, and holds each bin's probability exactly.

The bins move with the mean and sd. A density that was constant on them would have the wrong derivatives.
`pdf`, `cdf`, `quantile` and `hpd` all read this one curve, so they agree with each other.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.density.roots import increasing_root
from rmst_jax.numerics.arrays import Array, namespace, prepend, search

_DEGREE = 4  # of the local fit to the cdf; with less, the density's slope would be right only to first order


class Spline(NamedTuple):
    """At a share u of a bin's width, the density is constant + linear * u + quadratic * u ** 2."""

    edges: Float[Array, " bins+1"]
    cumulative: Float[Array, " bins+1"]
    widths: Float[Array, " bins"]  # 1 where two edges coincide
    constant: Float[Array, " bins"]
    linear: Float[Array, " bins"]
    quadratic: Float[Array, " bins"]

    def height(self, position: Int[Array, "*x"], share: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return self.constant[position] + share * (self.linear[position] + share * self.quadratic[position])

    def mass_within(self, position: Int[Array, "*x"], share: Float[Array, "*x"]) -> Float[Array, "*x"]:
        curved = self.linear[position] / 2 + share * self.quadratic[position] / 3
        return self.widths[position] * share * (self.constant[position] + share * curved)

    def point(self, position: Int[Array, "*x"], share: Float[Array, "*x"]) -> Float[Array, "*x"]:
        left = self.edges[position]
        return left + share * (self.edges[position + 1] - left)

    def pdf(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        xp = namespace(self.edges)
        first = self.edges[0]
        last = self.edges[-1]
        height = self.height(*self._locate(x))
        height = xp.where(first == last, np.inf, xp.where(height < 0, 0.0, height))
        return xp.where((x < first) | (x > last), 0.0, height)

    def cdf(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        xp = namespace(self.edges)
        position, share = self._locate(x)
        inside = self.cumulative[position] + self.mass_within(position, share)
        return xp.where((x >= self.edges[-1]) | (inside > 1), 1.0, xp.where(x < self.edges[0], 0.0, inside))

    def quantile(self, p: Float[Array, "*x"]) -> Float[Array, "*x"]:
        xp = namespace(self.edges)
        position = _bin_of(self.cumulative, p)
        rest = p - self.cumulative[position]
        mass = _nonzero(self.mass_within(position, 1.0))

        def excess(share: Array) -> tuple[Array, Array]:
            slope = self.widths[position] * self.height(position, share)
            return (self.mass_within(position, share) - rest) / mass, slope / mass

        share = increasing_root(excess, xp.minimum(xp.maximum(rest / mass, 0.0), 1.0), 1.0)
        return xp.where(p >= 1, self.edges[-1], self.point(position, share))

    def _locate(self, x: Array) -> tuple[Array, Array]:
        """Return the bin that holds x, and the share of it that lies below x. Outside the mesh they mean nothing."""
        xp = namespace(self.edges)
        position = _bin_of(self.edges, x)
        is_outside = (x < self.edges[0]) | (x > self.edges[-1])
        left = self.edges[position]
        return position, xp.where(is_outside, 0.0, x - left) / self.widths[position]


def smooth_spline(edges: Float[Array, " bins+1"], probabilities: Float[Array, " bins"]) -> Spline:
    """Return a spline that is continuous from bin to bin."""
    steps = step_spline(edges, probabilities)
    at_edges = _heights_at_edges(edges, steps.constant)
    left = at_edges[:-1]
    right = at_edges[1:]
    quadratic = 3 * (left + right) - 6 * steps.constant
    return steps._replace(constant=left, linear=right - left - quadratic, quadratic=quadratic)


def step_spline(edges: Float[Array, " bins+1"], probabilities: Float[Array, " bins"]) -> Spline:
    """Return a spline that is constant on each bin."""
    widths = _nonzero(edges[1:] - edges[:-1])
    flat = namespace(edges).zeros(len(probabilities))
    return Spline(edges, prepend(0.0, probabilities.cumsum()), widths, probabilities / widths, flat, flat)


def _heights_at_edges(edges: Array, averages: Array) -> Array:
    """Return the slope of the polynomial through the cdf at the nearest edges, from its divided differences."""
    xp = namespace(edges)
    degree = min(_DEGREE, len(averages))
    first = np.minimum(np.maximum(np.arange(len(edges)) - degree // 2, 0), len(averages) - degree)
    differences = averages
    product = edges - edges[first]
    product_slope = 1.0
    heights = averages[first]
    for span in range(2, degree + 1):
        differences = (differences[1:] - differences[:-1]) / _nonzero(edges[span:] - edges[:-span])
        offset = edges - edges[first + (span - 1)]
        product_slope = product_slope * offset + product
        product = product * offset
        heights = heights + differences[first] * product_slope
    # A parabola whose ends are at most three times its average is nowhere negative.
    padded = xp.concatenate([averages[:1], averages, averages[-1:]])
    return xp.minimum(xp.maximum(heights, 0.0), 3 * xp.minimum(padded[:-1], padded[1:]))


def _bin_of(edges: Array, x: Array) -> Array:
    return search(edges[1:-1], x, "right")


def _nonzero(divisor: Array) -> Array:
    return divisor + (divisor == 0)
