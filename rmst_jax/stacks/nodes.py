"""Each period's weights on a few nodes: Gauss-Hermite's in the log odds of whose an event is, times Gauss-Jacobi's in
the shared weight's share of the most that those odds allow. The likelihood reweights them.

There is a ladder of three such rules. A trial takes the first that is near the last, and its masses are calibrated
to that one's. The odds' largest share has a kink where the groups' hazards agree, which a few nodes alone would miss.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.inference.averaging.importance import log_posterior, weights_at
from rmst_jax.inference.averaging.periods import POINTS, Periods
from rmst_jax.model.scores import unshared_weights
from rmst_jax.numerics import devices
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.numerics.primitives import solve_positive_definite
from rmst_jax.numerics.quadrature import power_rule

# By the number of groups: points on each axis of the odds, and for the shared weight. The last rule only checks.
_LADDERS = {2: ((3, 3), (18, 4), (32, 7)), 3: ((3, 3), (6, 4), (11, 6)), 4: ((3, 3), (6, 4), (8, 5))}
MOST_GROUPS = max(_LADDERS)
PART = 9  # nodes that the recursion takes at a time; every rule that it uses has a multiple of them
LARGEST_ERROR = 0.012  # before calibrating: of a difference's mean in posterior sds, and of its sd relatively
_LARGEST_TILT = 0.6  # the masses' total change
_RIDGE = 1e-10


class Nodes(NamedTuple):
    """All the rules of the ladder, one after another."""

    weights: Float[np.ndarray, "trials periods scores points"]
    masses: Float[np.ndarray, "trials periods points"]  # those of each rule sum to 1
    starts: Int[np.ndarray, " rules+1"]
    rule: Int[np.ndarray, " trials"]  # the one to use
    error: Float[np.ndarray, " trials"]  # its distance from the last


def fixed_nodes(weights: Float[np.ndarray, " scores"], trials: int, periods: int) -> Nodes:
    """For weights that are known."""
    at_points = np.broadcast_to(weights[:, None], (trials, periods, len(weights), 2 * PART))
    masses = np.full((trials, periods, 2 * PART), 1 / PART)
    return Nodes(at_points, masses, PART * np.arange(3), np.zeros(trials, int), np.zeros(trials))


def posterior_nodes(
    periods: Periods,
    shared_concentration: float,
    is_rough: Bool[np.ndarray, " trials"],
    is_unshared: Bool[np.ndarray, "trials periods"],
) -> Nodes:
    """Under a Dirichlet prior that gives each group's own weight a concentration of 1, in the periods that share.

    The distances see only the events. A trial for which that `is_rough` skips the first rule.
    """
    (count, groups, points), trials = periods.ratios.shape, len(is_rough)
    if points < POINTS:
        ratios, counts = np.ones((count, groups, POINTS)), np.zeros((count, groups, POINTS))
        ratios[..., :points], counts[..., :points] = periods.ratios, periods.counts
        periods = periods._replace(ratios=ratios, counts=counts)
    starts, *rules = _rules(groups, shared_concentration)
    weights = np.tile(unshared_weights(groups)[:, None], (*is_unshared.shape, 1, starts[-1]))
    masses = np.tile(np.repeat(1 / np.diff(starts), np.diff(starts)), (*is_unshared.shape, 1))
    errors = np.zeros((*is_unshared.shape, len(starts) - 2))
    sharing = np.flatnonzero(~is_unshared)
    weights[~is_unshared], masses[~is_unshared], errors[~is_unshared] = in_lanes(
        reweighted,
        devices.block_sizes().lanes,
        Periods(*(column[sharing] for column in periods)),
        np.full(len(sharing), shared_concentration),
        *(np.broadcast_to(part, (len(sharing), *part.shape)) for part in rules),
    )
    # The periods' errors in the mean may add up, while their sds add in squares.
    has_events = (periods.events.any(axis=1).reshape(trials, -1) & ~is_unshared)[..., None]
    errors = np.where(has_events, np.where(np.isnan(errors), np.inf, errors), 0.0).sum(axis=1) / np.sqrt(
        has_events.sum(axis=1).clip(1)
    )
    rule = 1 * ((errors[:, 0] > LARGEST_ERROR) | is_rough)
    return Nodes(weights, masses, starts, rule, errors[np.arange(trials), rule])


def _starts(groups: int) -> Int[np.ndarray, " rules+1"]:
    return np.cumsum([0, *(odds ** (groups - 1) * shared for odds, shared in _LADDERS[groups])])


@functools.lru_cache(maxsize=16)
def _rules(groups: int, shared_concentration: float) -> tuple[np.ndarray, ...]:
    """The rules' starts; and each point's normal scores, logit of the shared weight's share, and log volume."""
    points = []
    for odds, shared in _LADDERS[groups]:
        score, score_mass = np.polynomial.hermite_e.hermegauss(odds)
        share, share_mass = power_rule(shared, shared_concentration - 1)
        volumes = np.log(score_mass) + score**2 / 2
        share_volumes = np.log(share_mass / (1 - share)) - shared_concentration * np.log(share)
        for *axes, at in itertools.product(*[range(odds)] * (groups - 1), range(shared)):
            points.append([*score[axes], np.log(share[at] / (1 - share[at])), volumes[axes].sum() + share_volumes[at]])
    columns = np.transpose(points)
    return _starts(groups), columns[:-2], columns[-2], columns[-1]


@Kernel
def reweighted(
    periods: Periods,
    shared_concentration: Float[jax.Array, " periods"],
    scores: Float[jax.Array, "periods groups-1 points"],
    logit_shared: Float[jax.Array, "periods points"],
    log_volumes: Float[jax.Array, "periods points"],
) -> tuple[
    Float[jax.Array, "periods scores points"], Float[jax.Array, "periods points"], Float[jax.Array, "periods _"]
]:
    """The points' weights and masses, and each rule's distance from the last."""
    counts, groups = periods.events + 1, periods.events.shape[1]
    # The logs of Gamma(counts) variates, but for the direction in which they all move together: a reflection finds it.
    mirror = jnp.sqrt(counts / counts.sum(axis=1, keepdims=True)) + (np.arange(groups) == groups - 1)
    axes = np.eye(groups, groups - 1) - mirror[:, :, None] * mirror[:, None, :-1] / mirror[:, -1:, None]
    log_odds = jnp.log(counts)[:, :, None] + (axes / jnp.sqrt(counts)[:, :, None]) @ scores
    weights, log_jacobian = weights_at(logit_shared, log_odds, periods.risk_shares)
    concentration = jnp.where(np.arange(groups + 1) == 0, shared_concentration[:, None], 1.0)
    logs = log_posterior(periods, concentration, weights) + log_jacobian + log_volumes

    starts = _starts(groups)
    rule = np.arange(len(starts) - 1).repeat(np.diff(starts))
    by_rule = jax.nn.softmax(jnp.where(rule == np.arange(rule[-1] + 1)[:, None], logs[:, None], -jnp.inf), axis=2)
    # For each group, the chance that one of its events is its own.
    own = weights[:, 1:] / (weights[:, 1:] + weights[:, :1] * periods.risk_shares[:, :, None])
    calibrated = jax.vmap(_calibrated)(own, by_rule)
    # A rule that needs much tilting has missed the posterior, however near it happens to come.
    is_apt = abs(calibrated - by_rule).sum(axis=2)[:, :-1] <= _LARGEST_TILT
    return weights, calibrated.sum(axis=1), jnp.where(is_apt, _distances(periods, own, by_rule), jnp.inf)


def _calibrated(
    own: Float[jax.Array, "groups points"], masses: Float[jax.Array, "rules points"]
) -> Float[jax.Array, "rules points"]:
    """Every rule's masses, tilted to give the last one's means of the chances and of their products in pairs."""
    first, second = np.triu_indices(len(own))
    centred = own - own @ masses[-1:].T
    features = jnp.concatenate([centred, centred[first] * centred[second]])

    def tilted(mass: Float[jax.Array, " points"]) -> Float[jax.Array, " points"]:
        design = features - (features @ mass)[:, None]
        covariance = (design * mass) @ design.T
        covariance += np.eye(len(design)) * (_RIDGE * covariance + 1e-30)
        return mass * (1 + solve_positive_definite(covariance, design @ masses[-1:].T)[:, 0] @ design)

    return jnp.concatenate([jax.vmap(tilted)(masses[:-1]), masses[-1:]])


def _distances(
    periods: Periods, own: Float[jax.Array, "periods groups points"], masses: Float[jax.Array, "periods rules points"]
) -> Float[jax.Array, "periods rules-1"]:
    """In the mean and sd of the difference of two groups' hazards, at the pair where that is largest.

    A group's event adds 1 / its share to that if the jump is its own, and else nothing.
    """
    shares, events = periods.risk_shares[:, :, None], periods.events[:, :, None]
    means, variances = events * own / shares, events * own * (2 - own) / shares**2
    first, second = np.triu_indices(own.shape[1], 1)
    gaps = means[:, first] - means[:, second]
    mean = gaps @ masses.mT
    sd = jnp.sqrt((gaps**2 + variances[:, first] + variances[:, second]) @ masses.mT - mean**2 + 1e-300)
    distances = jnp.maximum(abs(mean - mean[..., -1:]), abs(sd - sd[..., -1:])) / sd[..., -1:]
    return distances[..., :-1].max(axis=1)
