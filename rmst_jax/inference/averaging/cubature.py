"""A few weighted nodes that stand for a large sample of a period's weights.

The moment recursion is too dear to run at every sampled point. But a period's moments are nearly polynomial in the
chances that each group's events were shared. So the nodes' masses are calibrated to reproduce the sample's mean of
every low-degree polynomial in those chances, as control variates would.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from rmst_jax.inference.averaging.importance import REPLICATES, Sample
from rmst_jax.model.law import WeightMixture

_RIDGE = 1e-6


class Effort(NamedTuple):
    points: int  # importance samples for each period
    nodes: int
    degree: int

    def increased(self) -> "Effort":
        return Effort(4 * self.points, 4 * self.nodes, self.degree)


def default_effort(groups: int) -> Effort:
    """Return the effort that gives about twice as many nodes as features."""
    degree = 3 if groups <= 3 else 2
    features = math.comb(groups + degree, degree) - 1 + groups
    # Without the cubic features the skewness, and so the interval's ends, need more nodes.
    nodes = max(8 * math.ceil(features / 4), 0 if degree == 3 else 96)
    return Effort(1024 << min((groups - 1) // 2, 5), nodes, degree)


@functools.lru_cache(maxsize=64)
def _products(groups: int, degree: int) -> list[tuple[int, int]]:
    """Return each monomial above the first degree, as an earlier one's position and a group to multiply it by."""
    terms = [term for n in range(1, degree + 1) for term in itertools.combinations_with_replacement(range(groups), n)]
    positions = {term: position for position, term in enumerate(terms)}
    return [(positions[term[:-1]], term[-1]) for term in terms[groups:]]


def _features(sample: Sample, risk_shares: np.ndarray, degree: int) -> np.ndarray:
    """Return the features, with shape (periods, features, points), each with mean 0 and variance 1 in the sample."""

    def standardize(rows: np.ndarray) -> None:
        rows -= rows @ sample.importance[:, :, None]
        rows /= np.sqrt(rows**2 @ sample.importance[:, :, None] + 1e-300)

    periods, groups = risk_shares.shape
    products = _products(risk_shares.shape[1], degree)
    features = np.empty((periods, 2 * groups + len(products), sample.importance.shape[1]))
    shared = sample.weights[:, :1] * risk_shares[:, :, None]
    features[:, :groups] = shared / (shared + sample.weights[:, 1:] + 1e-300)
    standardize(features[:, :groups])
    for position, (earlier, group) in enumerate(products, groups):
        np.multiply(features[:, earlier], features[:, group], out=features[:, position])
    features[:, -groups:] = sample.weights[:, 1:]  # they drive the stretches between events
    standardize(features[:, groups:])
    return features


def compress(sample: Sample, risk_shares: np.ndarray, effort: Effort) -> WeightMixture:
    """The nodes are the sample's first points, which are evenly spread."""
    nodes = effort.nodes
    features = _features(sample, risk_shares, effort.degree)
    periods, size, points = features.shape
    base = sample.importance[:, None, :nodes] + 0.1 * sample.importance[:, None, :nodes].mean(axis=2, keepdims=True)
    base /= base.sum(axis=2, keepdims=True)
    centre = features[..., :nodes] @ base.mT
    design = features[..., :nodes] - centre
    # From values at the nodes to the slopes of their regression on the features.
    regress = np.linalg.solve((design * base) @ design.mT + _RIDGE * np.eye(size), design * base)
    masses = base - centre.mT @ regress

    # Two errors: the sample's own, seen between its replicates, and the part of a quantity the features miss.
    by_replicate = np.einsum(
        "pfrn,prn->prf",
        features.reshape(periods, size, REPLICATES, -1),
        sample.importance.reshape(periods, REPLICATES, -1),
    )
    sampling = by_replicate @ regress * np.sqrt(REPLICATES / (REPLICATES - 1))
    residual = masses.mT * (np.eye(nodes) - base - design.mT @ regress) * np.sqrt(nodes / (nodes - size - 1))

    levels = (np.arange(points) + 0.5) / points
    resampled = [
        weights.take(np.cumsum(importance).searchsorted(levels), axis=1, mode="clip").T
        for weights, importance in zip(sample.weights, sample.importance, strict=True)
    ]
    errors = np.concatenate([sampling, residual], axis=1)
    return WeightMixture(sample.weights[..., :nodes].mT, masses[:, 0], errors, np.array(resampled))
