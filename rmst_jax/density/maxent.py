"""A density from moments: the mesh, and whether enough moments were used."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks
from rmst_jax.density.distribution import Density
from rmst_jax.density.dual import solve_dual
from rmst_jax.errors import InputError
from rmst_jax.moments.summary import Moments

_BINS = 512
# Between successive standardized densities, whose peak is about 0.4. With the two limits below it, this was set so
# that on small simulated trials the accepted densities' cdfs lie within about 0.01 of those of draws.
TOLERANCE = 0.0075
_SETTLED_KURTOSIS = 10.0
_LARGEST_EDGE_SHARE = 0.1
# Past this kurtosis a law is a spike with a long tail, which no few moments describe.
LARGEST_KURTOSIS = 30.0


def checked_mesh(mesh: Any) -> Any:
    mesh = checks.as_floats("mesh", mesh)
    in_order = mesh.ndim == 1 and (
        not checks.is_concrete(mesh) or (np.isfinite(mesh).all() and np.all(np.diff(mesh) > 0))
    )
    if not in_order or len(mesh) < 20:
        raise InputError("mesh must be 20 or more finite points in increasing order, as from np.linspace(-6, 6, 600).")
    return mesh


def _half_width(known: jax.Array) -> jax.Array:
    """How many sds out the density may reach. Further points would only make the dual ill-conditioned."""
    even = 2 * ((len(known) - 1) // 2)
    return jnp.maximum(7.0, 3.5 * known[even] ** (1 / even))


def _standardized_mesh(moments: Moments, half_width: jax.Array, mesh: Any) -> tuple[jax.Array, jax.Array]:
    """The points, and the edges of the bins around them."""
    sd = jnp.where(moments.sd == 0, 1.0, moments.sd)
    if mesh is not None:
        points = (mesh - moments.mean) / sd
        middles = (points[:-1] + points[1:]) / 2
        return points, jnp.concatenate([2 * points[:1] - middles[:1], middles, 2 * points[-1:] - middles[-1:]])
    lowest, highest = jnp.clip((moments.support - moments.mean) / sd, -half_width, half_width)
    lowest, highest = jnp.where(moments.sd == 0, -7.0, lowest), jnp.where(moments.sd == 0, 7.0, highest)
    edges = lowest + (highest - lowest) * np.linspace(0, 1, _BINS + 1)
    return (edges[:-1] + edges[1:]) / 2, edges


@functools.partial(jax.jit, static_argnames="orders")
def fit_orders(moments: Moments, mesh: Any, orders: tuple[int, ...]) -> tuple[Density, jax.Array]:
    """The density under the last of the orders, and its standardized sup distance from that under the first."""
    order, is_point = orders[-1], moments.sd == 0
    normal = np.array([0.0 if n % 2 else np.prod(np.arange(n - 1.0, 0, -2)) for n in range(order + 1)])
    known = jnp.where(is_point, normal, jnp.concatenate([normal[:3], moments.standardized[: order - 2]]))
    half_width = _half_width(known)
    points, edges = _standardized_mesh(moments, half_width, mesh)
    widths, in_reach = jnp.diff(edges), abs(points) <= half_width
    points, log_widths = jnp.where(in_reach, points, 0.0), jnp.where(in_reach, jnp.log(widths), -jnp.inf)
    solutions = jax.lax.map(lambda active: solve_dual(points, log_widths, known, active), np.array(orders))
    probabilities = solutions.probabilities[-1]
    distance = (abs(probabilities - solutions.probabilities[0]) / widths).max()
    is_spike = moments.standardized[1] > LARGEST_KURTOSIS if len(moments.standardized) > 1 else False
    converged = moments.converged & (is_point | (solutions.converged[-1] & jnp.logical_not(is_spike)))
    probabilities = jnp.where(is_point, 1 / len(points), probabilities)
    density = Density(moments.mean + moments.sd * edges, probabilities, moments.mean, moments.sd, converged, order)
    return density, jnp.where(is_point, 0.0, jnp.where(solutions.converged[0], distance, jnp.inf))


def _edge_share(density: Density) -> jax.Array:
    """The share of the highest moment that comes from far out where the density rises again.

    Max-ent can meet a heavy tail's moments with a speck of mass at the mesh's end, and leave the centre wrong.
    """
    z = ((density.edges[:-1] + density.edges[1:]) / 2 - density.mean) / jnp.where(density.sd == 0, 1.0, density.sd)
    heights = density.probabilities / jnp.diff(density.edges)
    rises = (z[1:] * jnp.diff(heights) > 0) & (abs(z[1:]) > 4)
    moment = density.probabilities * abs(z) ** density.order
    return (rises * jnp.maximum(moment[:-1], moment[1:])).sum() / moment.sum()


@jax.jit
def settled_density(moments: Moments, mesh: Any = None, tolerance: Any = TOLERANCE) -> Density:
    """The density under all the moments; converged only if two fewer give nearly the same."""
    order = len(moments.standardized) + 2
    density, distance = fit_orders(moments, mesh, (order - 2, order))
    is_tame = (moments.standardized[1] < _SETTLED_KURTOSIS) & (_edge_share(density) < _LARGEST_EDGE_SHARE)
    settled = density.converged & ((moments.sd == 0) | (is_tame & (distance < tolerance)))
    return dataclasses.replace(density, converged=settled)


def may_settle(moments: Moments) -> bool:
    """Whether higher moments are worth computing."""
    return bool(moments.converged and np.asarray(moments.standardized)[1] < _SETTLED_KURTOSIS)
