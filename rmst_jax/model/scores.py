"""Score vectors: which groups a jump reaches, and how strongly."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.errors import InputError

# Static under jit, since the scores decide which formulas apply.
Scores = tuple[tuple[float, ...], ...]


def as_scores(matrix: Any) -> Scores:
    if not checks.is_concrete(matrix):
        raise InputError("scores cannot be traced. Pass a list or a NumPy array, and trace the weights instead.")
    array = checks.as_floats("scores", matrix)
    if array.ndim != 2 or not array.size:
        raise InputError(f"scores must have one row per score and one column per group; got shape {array.shape}.")
    if not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError("scores must be finite and not negative.")
    if not array.any(axis=0).all():
        raise InputError(f"No score reaches the group at position {array.any(axis=0).argmin()}. Add one that does.")
    return tuple(map(tuple, array.tolist()))


@functools.cache
def default_scores(num_groups: int) -> Scores:
    """Return a score shared by all groups, then one for each group alone."""
    return as_scores([[1.0]] if num_groups == 1 else np.vstack([np.ones(num_groups), np.eye(num_groups)]))


@functools.lru_cache(maxsize=64)
def as_matrix(scores: Scores) -> np.ndarray:
    return np.array(scores)


@functools.lru_cache(maxsize=64)
def are_binary(scores: Scores) -> bool:
    return all(entry in (0.0, 1.0) for score in scores for entry in score)


def quadrature_scores(marginals: Sequence[Any], nodes: int = 6) -> tuple[np.ndarray, np.ndarray]:
    """Return scores and weights that stand for independent continuous scores.

    They are Gauss-Hermite nodes on the normal scale.

    Args:
        marginals: for each group, a SciPy distribution (`ppf`), a NumPyro one (`icdf`) or a quantile function.
        nodes: nodes per group, at most 16. There are `nodes ** len(marginals)` scores.

    Returns:
        The scores, with shape (scores, groups), and their weights, with shape (scores,), for `CompoundBetaStacy`.
    """
    checks.require_float64()
    points, masses = np.polynomial.hermite_e.hermegauss(checks.whole_number("nodes", nodes, 1, 16))
    if not 0 < nodes ** len(marginals) <= 4096:
        raise InputError(f"{nodes ** len(marginals):,} scores are too many. Use fewer nodes, or monte_carlo_scores.")
    levels = jax.scipy.special.ndtr(points)
    quantiles = [getattr(marginal, "ppf", None) or getattr(marginal, "icdf", marginal) for marginal in marginals]
    if not all(map(callable, quantiles)):
        raise InputError("Each marginal needs a ppf or icdf method, or must itself be a quantile function.")
    scores = np.array(list(itertools.product(*(np.asarray(quantile(levels)) for quantile in quantiles))))
    weights = np.prod(list(itertools.product(masses, repeat=len(marginals))), axis=1)
    return np.array(as_scores(scores)), weights / weights.sum()


def monte_carlo_scores(key: jax.Array, distribution: Any, nodes: int = 64) -> tuple[np.ndarray, np.ndarray]:
    """Return equally weighted scores drawn from a distribution, in which the groups may be dependent.

    Args:
        key: a JAX random key.
        distribution: a NumPyro distribution whose draws have shape (groups,) and are not negative.
        nodes: how many scores, at most 4,096.

    Returns:
        The scores, with shape (scores, groups), and their weights, with shape (scores,), for `CompoundBetaStacy`.
    """
    checks.require_float64()
    draws = np.asarray(distribution.sample(key, (checks.whole_number("nodes", nodes, 1, 4096),)))
    return np.array(as_scores(draws.reshape(nodes, -1))), np.full(nodes, 1 / nodes)


def unshared_weights(groups: int) -> np.ndarray:
    """Return the weights of the default scores under which two or more groups share nothing."""
    return np.append(0.0, np.full(groups, 1 / groups))
