"""A few weighted nodes that stand for a large sample of a period's weights.

The moment recursion is too dear to run at every sampled point. But a period's moments are nearly polynomial in the
chances that each group's events were shared. So the nodes' masses are calibrated to reproduce the sample's mean of
every low-degree polynomial in those chances, as control variates would.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.inference.averaging.importance import REPLICATES, Sample
from rmst_jax.model.law import WeightMixture
from rmst_jax.moments.plan import monomials

_RIDGE = 1e-6


class Effort(NamedTuple):
    points: int  # importance samples for each period
    nodes: int
    degree: int

    def increased(self) -> "Effort":
        return Effort(4 * self.points, 4 * self.nodes, self.degree)


def default_effort(groups: int) -> Effort:
    """About twice as many nodes as features."""
    degree = 3 if groups <= 3 else 2
    features = math.comb(groups + degree, degree) - 1 + groups
    # Without the cubic features the skewness, and so the interval's ends, need more nodes.
    nodes = max(8 * math.ceil(features / 4), 0 if degree == 3 else 96)
    return Effort(1024 << min((groups - 1) // 2, 5), nodes, degree)


def _features(sample: Sample, risk_shares: jax.Array, degree: int) -> jax.Array:
    """Shape (features, points), each with mean 0 and variance 1 in the sample."""

    def standardized(rows: jax.Array) -> jax.Array:
        centred = rows - (rows @ sample.importance)[:, None]
        return centred / jnp.sqrt(centred**2 @ sample.importance + 1e-300)[:, None]

    shared = sample.weights[0] * risk_shares[:, None]
    chances = standardized(shared / (shared + sample.weights[1:] + 1e-300))
    products = (itertools.combinations_with_replacement(range(len(chances)), n) for n in range(1, degree + 1))
    exponents = np.array([np.bincount(factors, minlength=len(chances)) for factors in itertools.chain(*products)])
    # The weights themselves drive the stretches between events.
    return standardized(jnp.concatenate([monomials(chances, exponents), sample.weights[1:]]))


def compress(sample: Sample, risk_shares: jax.Array, effort: Effort) -> WeightMixture:
    """One period's part of the mixture. The nodes are the sample's first points, which are evenly spread."""
    nodes = effort.nodes
    features = _features(sample, risk_shares, effort.degree)
    base = sample.importance[:nodes] + 0.1 * sample.importance[:nodes].mean()
    base /= base.sum()
    centre = features[:, :nodes] @ base
    design = features[:, :nodes] - centre[:, None]
    # From values at the nodes to the slopes of their regression on the features.
    regress = jnp.linalg.solve((design * base) @ design.T + _RIDGE * np.eye(len(design)), design * base)
    masses = base - centre @ regress

    # Two errors: the sample's own, seen between its replicates, and the part of a quantity the features miss.
    by_replicate = (features * sample.importance).reshape(len(features), REPLICATES, -1).sum(axis=-1)
    sampling = by_replicate.T @ regress * np.sqrt(REPLICATES / (REPLICATES - 1))
    residual = (
        masses[:, None] * (np.eye(nodes) - base - design.T @ regress) * np.sqrt(nodes / (nodes - len(design) - 1))
    )

    levels = (np.arange(effort.points) + 0.5) / effort.points
    resampled = jnp.minimum(jnp.searchsorted(jnp.cumsum(sample.importance), levels), effort.points - 1)
    return WeightMixture(
        sample.weights[:, :nodes].T, masses, jnp.vstack([sampling, residual]), sample.weights.T[resampled]
    )
