"""Each period's weights on a few nodes: Gauss-Hermite's in the log odds of whose an event is, times Gauss-Jacobi's in
the shared weight's share of the most that those odds allow. The likelihood reweights them.

There is a ladder of three such rules. A trial takes the first that is near the last, and its masses are calibrated
to that one's. The odds' largest share has a kink where the groups' hazards agree, which a few nodes alone would miss.
"""

from __future__ import annotations  # or its inner functions' annotations are built at each call

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.inference.averaging.importance import log_posterior, weights_at
from rmst_jax.inference.averaging.periods import Periods
from rmst_jax.model.law import WeightMixture
from rmst_jax.model.scores import unshared_weights
from rmst_jax.numerics.arrays import Array, append, constant, is_tracing, namespace, softmax, to_working_arrays
from rmst_jax.numerics.blocks import IN_CACHE
from rmst_jax.numerics.by_trial import picked, searched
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
    """Some rules of the ladder, one after another. Each period that shares has a slot, and the rest the last."""

    weights: Float[Array, "slots scores points"]
    masses: Float[Array, "slots points"]  # those of each rule sum to 1
    slot: Int[Array, "trials periods"]
    errors: Float[Array, "trials rules-1"]  # each rule's distance from the last
    starts: tuple[int, ...]  # of the rules, and then their end

    def of_rule(self, rule: int) -> tuple[Float[Array, "slots scores nodes"], Float[Array, "slots nodes"]]:
        """Return the weights and masses of one rule. The finest is -1."""
        first, end = list(itertools.pairwise(self.starts))[rule]
        return self.weights[..., first:end], self.masses[:, first:end]

    def equally_likely(self, slots: Int[Array, " periods"], count: int) -> Float[Array, "periods scores count"]:
        """Return points of the finest rule, each as often as its mass says."""
        xp = namespace(self.masses)
        weights, masses = (part[slots] for part in self.of_rule(-1))
        levels = xp.broadcast_to((np.arange(count) + 0.5) / count, (len(slots), count))
        return picked(weights, searched(xp.cumsum(masses[:, :-1], axis=1), levels, "left"))

    def as_mixture(self, periods: int, draws: int) -> WeightMixture:
        """Return the first trial's first rule for so many periods, of which any further ones share nothing."""
        xp = namespace(self.masses)
        slots = append(self.slot[0], len(self.masses) - 1)[:periods]
        weights, masses = (part[slots] for part in self.of_rule(0))
        errors = xp.zeros((periods, 1, masses.shape[1]))
        return WeightMixture(weights.mT, masses, errors, self.equally_likely(slots, draws).mT)

    def without_sharing(self, is_dropped: Bool[Array, " trials"]) -> Nodes:
        slot = namespace(self.slot).where(is_dropped[:, None], len(self.masses) - 1, self.slot)
        return self._replace(slot=slot, errors=namespace(self.errors).where(is_dropped[:, None], 0.0, self.errors))


def unshared_nodes(groups: int, trials: int, periods: int) -> Nodes:
    """Return the nodes for groups that share nothing.

    One node will do, but in NumPy a whole part shares the usual compilation.
    """
    size = 1 if is_tracing() else PART
    weights = np.tile(unshared_weights(groups)[:, None], (1, 1, 3 * size))
    arrays = weights, np.full((1, 3 * size), 1 / size), np.zeros((trials, periods), int), np.zeros((trials, 2))
    return Nodes(*to_working_arrays(arrays), starts=(0, size, 2 * size, 3 * size))


def posterior_nodes(
    periods: Periods,
    concentration: Float[np.ndarray, "#periods scores"],
    is_unshared: Bool[Array, "trials periods"],
    rungs: tuple[int, ...],
) -> Nodes:
    """Return these rungs of the ladder and the finest, under a Dirichlet prior on the weights of periods that share.

    Traced code can leave out only the last period, which shares nothing if the splits are `stacked_splits`.
    """
    xp = namespace(periods.ratios)
    trials, count, groups = periods.events.shape
    rules = _rules(groups, float(concentration[:, 0].min()), rungs)
    slots = np.flatnonzero(~is_unshared if xp is np else np.tile(np.arange(count) < count - 1, trials))
    flat = Periods(*(column.reshape(trials * count, *column.shape[2:]) for column in periods))
    by_period = np.broadcast_to(concentration, (count, groups + 1))
    # NumPy is quickest on arrays that fit a processor's cache.
    if xp is np:
        pieces = 1 + len(slots) * rules.starts[-1] // IN_CACHE
    else:
        pieces = 1
    found = [
        _reweighted(Periods(*(column[some] for column in flat)), by_period[some % count], rules)
        for some in np.array_split(slots, pieces)
    ]
    weights, masses, errors = zip(*found, strict=True)
    starts = rules.starts
    sizes = np.diff(starts)
    weights = xp.concatenate([*weights, np.tile(unshared_weights(groups)[:, None], (1, 1, starts[-1]))])
    masses = xp.concatenate([*masses, np.repeat(1 / sizes, sizes)[None]])
    slot = xp.where(is_unshared, len(slots), slots.searchsorted(np.arange(trials * count)).reshape(trials, count))

    # The periods' errors in the mean may add up, while their sds add in squares.
    errors = xp.nan_to_num(xp.concatenate([*errors, np.zeros((1, len(rungs)))]), nan=np.inf, posinf=np.inf)[slot]
    has_events = (periods.events.any(axis=2) & ~is_unshared)[..., None]
    errors = xp.where(has_events, errors, 0.0).sum(axis=1) / xp.sqrt(xp.maximum(has_events.sum(axis=1), 1))
    return Nodes(weights, masses, slot, errors, starts)


class _Rules(NamedTuple):
    """Their points, one rule after another."""

    starts: tuple[int, ...]
    scores: Float[np.ndarray, "groups-1 points"]  # standard normal
    logit_shared: Float[np.ndarray, " points"]  # of the shared weight's share
    log_volumes: Float[np.ndarray, " points"]


@functools.lru_cache(maxsize=16)
def _rules(groups: int, shared_concentration: float, rungs: tuple[int, ...]) -> _Rules:
    points = []
    starts = [0]
    for rung in (*rungs, -1):
        odds, shared = _LADDERS[groups][rung]
        score, score_mass = np.polynomial.hermite_e.hermegauss(odds)
        share, share_mass = power_rule(shared, shared_concentration - 1)
        volumes = np.log(score_mass) + score**2 / 2
        share_volumes = np.log(share_mass / (1 - share)) - shared_concentration * np.log(share)
        for *axes, shared_node in itertools.product(*[range(odds)] * (groups - 1), range(shared)):
            points.append(
                [
                    *score[axes],
                    np.log(share[shared_node] / (1 - share[shared_node])),
                    volumes[axes].sum() + share_volumes[shared_node],
                ]
            )
        starts.append(len(points))
    columns = np.transpose(points).copy()
    return _Rules(tuple(starts), columns[:-2], columns[-2], columns[-1])


def _reweighted(
    periods: Periods, concentration: Float[np.ndarray, "periods scores"], rules: _Rules
) -> tuple[Float[Array, "periods scores points"], Float[Array, "periods points"], Float[Array, "periods rules-1"]]:
    """Return the points' weights and masses, and each rule's distance from the last."""
    xp = namespace(periods.events)
    counts = periods.events + concentration[:, 1:]
    groups = counts.shape[1]
    # The logs of Gamma(counts) variates, but for the direction in which they all move together: a reflection finds it.
    mirror = xp.sqrt(counts / counts.sum(axis=1, keepdims=True)) + (np.arange(groups) == groups - 1)
    axes = np.eye(groups, groups - 1) - mirror[:, :, None] * mirror[:, None, :-1] / mirror[:, -1:, None]
    log_odds = xp.log(counts)[:, :, None] + (axes / xp.sqrt(counts)[:, :, None]) @ rules.scores
    weights, log_jacobian = weights_at(rules.logit_shared[None], log_odds, periods.risk_shares)
    logs = log_posterior(periods, concentration, weights) + log_jacobian + rules.log_volumes
    # For each group, the chance that one of its events is its own.
    own_shares = weights[:, 1:] / (weights[:, 1:] + weights[:, :1] * periods.risk_shares[:, :, None])

    spans = itertools.pairwise(rules.starts)
    *coarse, finest = (_Rule(own_shares[..., first:end], softmax(logs[:, first:end])) for first, end in spans)
    calibrated = [_calibrated(rule, finest) for rule in coarse]
    distances = []
    for rule, masses in zip(coarse, calibrated, strict=True):
        # A rule that needs much tilting has missed the posterior, however near it happens to come.
        is_apt = abs(masses - rule.masses).sum(axis=1) <= _LARGEST_TILT
        distances.append(xp.where(is_apt, _distance(*constant((periods, rule, finest))), np.inf))
    return weights, xp.concatenate([*calibrated, finest.masses], axis=1), xp.stack(distances, axis=1)


class _Rule(NamedTuple):
    own_share: Float[Array, "periods groups points"]
    masses: Float[Array, "periods points"]

    def mean(self, values: Float[Array, "periods fields points"]) -> Float[Array, "periods fields 1"]:
        return values @ self.masses[..., None]


def _calibrated(rule: _Rule, finest: _Rule) -> Float[Array, "periods points"]:
    """Return a rule's masses, tilted to give the finest one's means of the chances and of their products in pairs."""
    xp = namespace(rule.own_share)
    centre = finest.mean(finest.own_share)

    def features(own_shares: Float[Array, "periods groups points"]) -> Float[Array, "periods features points"]:
        centred = own_shares - centre
        products = [centred[:, group, None] * centred[:, group:] for group in range(own_shares.shape[1])]
        return xp.concatenate([centred, *products], axis=1)

    at_points = features(rule.own_share)
    means = rule.mean(at_points)
    design = at_points - means
    covariance = (design * rule.masses[:, None]) @ design.mT
    covariance = covariance + np.eye(design.shape[1]) * (_RIDGE * covariance + 1e-30)
    solve: Callable[..., Array]
    if xp is np:
        solve = np.linalg.solve
    else:
        solve = jax.vmap(solve_positive_definite)
    slopes = solve(covariance, finest.mean(features(finest.own_share)) - means)
    return rule.masses * (1 + (slopes * design).sum(axis=1))


def _distance(periods: Periods, rule: _Rule, finest: _Rule) -> Float[Array, " periods"]:
    """Return two rules' distance in the mean and sd of the difference of two groups' hazards.

    It is taken at the pair of groups where it is largest.

    A group's event adds 1 / its share to that if the jump is its own, and else nothing.
    """
    xp = namespace(rule.own_share)
    shares = periods.risk_shares[:, :, None]
    events = periods.events[:, :, None]
    identity = np.eye(shares.shape[1])
    first, second = (identity[groups] for groups in np.triu_indices(len(identity), 1))

    def mean_and_sd(under: _Rule) -> tuple[Array, Array]:
        gaps = (first - second) @ (events * under.own_share / shares)
        variances = (first + second) @ (events * under.own_share * (2 - under.own_share) / shares**2)
        mean = under.mean(gaps)
        return mean, xp.sqrt(under.mean(gaps**2 + variances) - mean**2 + 1e-300)

    mean, sd = mean_and_sd(rule)
    best_mean, best_sd = mean_and_sd(finest)
    return (xp.maximum(abs(mean - best_mean), abs(sd - best_sd)) / best_sd).max(axis=(1, 2))
