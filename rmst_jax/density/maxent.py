"""A density from moments: the mesh, and whether enough moments were used."""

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
TOLERANCE = 0.02  # between successive standardized densities, whose peak is about 0.4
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


def _standardized_mesh(moments: Moments, known: jax.Array, sd: jax.Array, mesh: Any) -> tuple[jax.Array, jax.Array]:
    """The points, and the edges of the bins around them."""
    if mesh is not None:
        points = (mesh - moments.mean) / sd
        middles = (points[:-1] + points[1:]) / 2
        return points, jnp.concatenate([2 * points[:1] - middles[:1], middles, 2 * points[-1:] - middles[-1:]])
    even = 2 * ((len(known) - 1) // 2)
    half_width = jnp.maximum(7.0, 3.5 * known[even] ** (1 / even))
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
    points, edges = _standardized_mesh(moments, known, jnp.where(is_point, 1.0, moments.sd), mesh)
    widths = jnp.diff(edges)
    solutions = jax.lax.map(lambda active: solve_dual(points, widths, known, active), np.array(orders))
    probabilities = solutions.probabilities[-1]
    distance = (abs(probabilities - solutions.probabilities[0]) / widths).max()
    is_spike = moments.standardized[1] > LARGEST_KURTOSIS if len(moments.standardized) > 1 else False
    converged = moments.converged & (is_point | (solutions.converged[-1] & jnp.logical_not(is_spike)))
    probabilities = jnp.where(is_point, 1 / len(points), probabilities)
    density = Density(moments.mean + moments.sd * edges, probabilities, moments.mean, moments.sd, converged, order)
    return density, jnp.where(is_point, 0.0, jnp.where(solutions.converged[0], distance, jnp.inf))


@jax.jit
def settled_density(moments: Moments, mesh: Any = None, tolerance: Any = TOLERANCE) -> Density:
    """The density under all the moments; converged only if two fewer give nearly the same."""
    order = len(moments.standardized) + 2
    density, distance = fit_orders(moments, mesh, (order - 2, order))
    converged = density.converged & (distance < tolerance)
    return Density(density.edges, density.probabilities, density.mean, density.sd, converged, order)
