"""A density from moments: the mesh, and whether enough moments were used.

Of all densities with the given moments it is the one of greatest entropy, on bins that reach at least 7 sd each way,
or to the functional's bounds. It is accepted if two fewer moments give nearly the same, the kurtosis is moderate, and
little of the highest moment comes from the mesh's ends. That rule is empirical: moments cannot exclude a narrow cusp.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.density.distribution import Density
from rmst_jax.density.dual import solve_dual
from rmst_jax.errors import InputError
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics.arrays import Array, append, namespace
from rmst_jax.numerics.kernel import Kernel, hybrid

_BINS = 512
# Between successive standardized densities, whose peak is about 0.4. With the two limits below it, this was set so
# that on small simulated trials the accepted densities' cdfs lie within about 0.01 of those of draws.
TOLERANCE = 0.0075
_SETTLED_KURTOSIS = 10.0
_LARGEST_EDGE_SHARE = 0.1
# Past this kurtosis a law is a spike with a long tail, which no few moments describe.
LARGEST_KURTOSIS = 30.0
_NORMAL_MOMENTS = np.array([0.0 if n % 2 else math.prod(range(n - 1, 0, -2)) for n in range(limits.MAX_ORDER + 1)])


def checked_mesh(given: ArrayLike) -> Float[Array, " points"]:
    mesh = checks.as_floats("mesh", given)
    in_order = mesh.ndim == 1 and (
        not checks.is_concrete(mesh) or (np.isfinite(mesh).all() and np.all(np.diff(mesh) > 0))
    )
    if not in_order or len(mesh) < 20:
        raise InputError("mesh must be 20 or more finite points in increasing order, as from np.linspace(-6, 6, 600).")
    return mesh


def fit_orders(
    moments: Moments, mesh: Float[Array, " points"] | None, orders: tuple[int, ...]
) -> tuple[Density, Float[Array, ""]]:
    """Return the density under the last of the orders, and its standardized sup distance from that under the first."""
    return _fit_orders(moments, mesh, orders=tuple(orders))


def settled_density(
    moments: Moments, mesh: Float[Array, " points"] | None = None, tolerance: ArrayLike = TOLERANCE, bins: int = _BINS
) -> Density:
    """Return the density under all the moments; converged only if two fewer give nearly the same."""
    return _settled(moments, mesh, tolerance, bins=bins)


def may_settle(moments: Moments) -> bool:
    """Return whether higher moments are worth computing."""
    return bool(moments.converged and np.asarray(moments.standardized)[1] < _SETTLED_KURTOSIS)


class _Fit(NamedTuple):
    edges: Float[Array, " bins+1"]
    probabilities: Float[Array, " bins"]
    converged: Bool[Array, ""]
    distance: Float[Array, ""]

    def density(self, moments: Moments, order: int) -> Density:
        return Density(self.edges, self.probabilities, moments.mean, moments.sd, self.converged, order)


def _half_width(known: Array) -> Array:
    """Return how many sds out the density may extend. Further points would only make the dual ill-conditioned."""
    even = 2 * ((len(known) - 1) // 2)
    return namespace(known).maximum(7.0, 3.5 * known[even] ** (1 / even))


def _bins(moments: Moments, half_width: Array, mesh: Array | None, bins: int) -> tuple[Array, Array, Array]:
    """Return the standardized points and widths, and the edges on the functional's own scale."""
    xp = namespace(half_width)
    mean = moments.mean
    is_point = moments.sd == 0
    sd = moments.sd + is_point
    if mesh is not None:
        points = (mesh - mean) / sd
        middles = (points[:-1] + points[1:]) / 2
        edges = xp.concatenate([2 * points[:1] - middles[:1], middles, 2 * points[-1:] - middles[-1:]])
        return points, edges[1:] - edges[:-1], mean + moments.sd * edges
    # An infinite bound is replaced before any division, where it would put NaN in the gradient.
    is_bounded = (abs(moments.support - mean) < half_width * sd) & ~is_point
    offsets = xp.where(is_bounded, moments.support - mean, np.array([-1.0, 1.0]) * half_width * sd)
    lowest, highest = offsets / sd
    unit_edges = np.arange(bins + 1) / bins
    edges = lowest + (highest - lowest) * unit_edges
    first, last = xp.where(is_bounded, moments.support, mean + offsets * ~is_point)
    return (edges[:-1] + edges[1:]) / 2, edges[1:] - edges[:-1], append(first + (last - first) * unit_edges[:-1], last)


def _fit(moments: Moments, mesh: Array | None, orders: tuple[int, ...], bins: int = _BINS) -> _Fit:
    normal = _NORMAL_MOMENTS[: orders[-1] + 1]  # these stand in for a point mass's
    xp = namespace(moments.sd)
    is_point = moments.sd == 0
    known = xp.where(is_point, normal, xp.concatenate([normal[:3], moments.standardized[: len(normal) - 3]]))
    half_width = _half_width(known)
    points, widths, edges = _bins(moments, half_width, mesh, bins)
    is_near = abs(points) <= half_width
    solutions = solve_dual(xp.where(is_near, points, 0.0), xp.where(is_near, xp.log(widths), -np.inf), known, orders)
    probabilities = solutions.probabilities[-1]
    distance = (abs(probabilities - solutions.probabilities[0]) / widths).max()
    is_spike: Array
    if len(moments.standardized) > 1:
        is_spike = moments.standardized[1] > LARGEST_KURTOSIS
    else:
        is_spike = np.False_
    return _Fit(
        edges,
        xp.where(is_point, 1 / len(points), probabilities),
        moments.converged & (is_point | (solutions.converged[-1] & ~is_spike)),
        xp.where(is_point, 0.0, xp.where(solutions.converged[0], distance, np.inf)),
    )


@Kernel
def _fit_orders(moments: Moments, mesh: Array | None, *, orders: tuple[int, ...]) -> tuple[Density, Array]:
    fit = _fit(moments, mesh, orders)
    return fit.density(moments, orders[-1]), fit.distance


def _edge_share(fit: _Fit, moments: Moments, order: int) -> Array:
    """Return the share of the highest moment that comes from far out where the density rises again.

    Max-ent can meet a heavy tail's moments with a speck of mass at the mesh's end, and leave the centre wrong.
    """
    z = ((fit.edges[:-1] + fit.edges[1:]) / 2 - moments.mean) / (moments.sd + (moments.sd == 0))
    heights = fit.probabilities / (fit.edges[1:] - fit.edges[:-1])
    rises = (z[1:] * (heights[1:] - heights[:-1]) > 0) & (abs(z[1:]) > 4)
    moment = fit.probabilities * abs(z) ** order
    return (rises * namespace(z).maximum(moment[:-1], moment[1:])).sum() / moment.sum()


@hybrid
def _settled(moments: Moments, mesh: Array | None, tolerance: Array, *, bins: int) -> Density:
    order = len(moments.standardized) + 2
    fit = _fit(moments, mesh, (order - 2, order), bins)
    is_tame = (moments.standardized[1] < _SETTLED_KURTOSIS) & (_edge_share(fit, moments, order) < _LARGEST_EDGE_SHARE)
    settled = fit.converged & ((moments.sd == 0) | (is_tame & (fit.distance < tolerance)))
    return fit._replace(converged=settled).density(moments, order)
