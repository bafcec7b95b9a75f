"""Thresholds that spend a false-positive rate by the information seen, after Lan and DeMets.

At one horizon the RMST difference's normal score has independent increments in the information, which is 1 over its
variance (Murray and Tsiatis, 1999). Each bound comes from Armitage's recursion: the density of the scores that have
crossed no bound is carried from one analysis to the next, on Gauss and Legendre's nodes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from rmst_jax.options.protocol_text import OBRIEN_FLEMING, POCOCK, gamma_of

_NODES = 64
_LOWEST_SCORE = -4.5  # a trial below it never comes back to cross a bound
_LEAST_ALPHA = 1e-15  # the threshold for any less would round to 1
# Of one analysis's information to the next one's. A look that has gained less spends nothing, and a final analysis is
# taken to have gained so much.
_HIGHEST_RATIO = 0.98
_NEWTON_STEPS = 7
_TRIALS_AT_ONCE = 16  # whose kernels fit in a processor's cache


class Spending(NamedTuple):
    function: str  # as its option has it
    information: float  # that is planned for the final analysis

    def share(self, information: ArrayLike) -> Float[np.ndarray, "*shape"]:
        return np.divide(information, self.information)

    def spent(self, alpha: float, information: ArrayLike) -> Float[np.ndarray, "*shape"]:
        """Return how much of a one-sided rate may be spent up to a look that has this information."""
        from scipy.special import ndtr, ndtri

        share = self.share(information).clip(1e-9, 1.0)
        if self.function == OBRIEN_FLEMING:
            return 2 * ndtr(ndtri(alpha / 2) / np.sqrt(share))
        if self.function == POCOCK:
            return alpha * np.log1p((math.e - 1) * share)
        gamma = gamma_of(self.function)
        if gamma == 0:
            return alpha * share
        return alpha * np.expm1(-gamma * share) / math.expm1(-gamma)


class _Spend(NamedTuple):
    """One analysis, in the trials in which it had a bound."""

    trials: Bool[np.ndarray, " trials"]
    information: Float[np.ndarray, " trials"]
    bound: Float[np.ndarray, " trials"]


class Ledger:
    """What each of some trials has spent so far. It takes their analyses one after another.

    Attributes:
        spent: each trial's cumulative alpha.
    """

    def __init__(self, spending: Spending, alpha: float, trials: int) -> None:
        self.spent = np.zeros(trials)
        self._spending = spending
        self._alpha = round(alpha, 15)  # it is 1 less a rule, with that subtraction's error
        self._information = np.zeros(trials)
        self._scores = np.zeros((trials, _NODES))
        self._masses = np.full((trials, _NODES), 1 / _NODES)
        self._latest: _Spend | None = None  # is carried on only if another analysis follows

    def at_a_look(self, information: ArrayLike) -> Float[np.ndarray, " trials"]:
        """Return the thresholds on the probability. Where the information is NaN, nothing is spent."""
        self._carry_on()
        seen = np.broadcast_to(information, self.spent.shape)
        has_grown = _HIGHEST_RATIO * seen >= self._information
        return self._spend(seen, np.where(has_grown, self._spending.spent(self._alpha, seen), 0.0))

    def at_the_end(self, information: ArrayLike) -> Float[np.ndarray, " trials"]:
        """Return the thresholds that spend all that is left."""
        self._carry_on()
        seen = np.broadcast_to(information, self.spent.shape)
        return self._spend(seen, np.where(seen > 0, self._alpha, 0.0))

    def record(self, information: float, threshold: float, spent: float) -> None:
        """Enter a look that all the trials have behind them, with the threshold that it had."""
        from scipy.special import ndtri

        self._carry_on()
        ones = np.ones(len(self.spent))
        self.spent = spent * ones
        self._latest = _Spend(threshold * ones < 1, information * ones, ndtri(threshold) * ones)

    def _spend(
        self, information: Float[np.ndarray, " trials"], allowed: Float[np.ndarray, " trials"]
    ) -> Float[np.ndarray, " trials"]:
        from scipy.special import ndtr

        spends = allowed - self.spent > _LEAST_ALPHA
        bound = np.full(len(spends), np.inf)
        centres, sd = self._next_scores(spends, information)
        bound[spends] = _bounds(centres, sd, self._masses[spends], (allowed - self.spent)[spends])
        self.spent = np.where(spends, allowed, self.spent)
        self._latest = _Spend(spends, information, bound)
        return ndtr(bound)

    def _next_scores(
        self, trials: Bool[np.ndarray, " trials"] | np.ndarray, information: Float[np.ndarray, " trials"]
    ) -> tuple[Float[np.ndarray, "some nodes"], Float[np.ndarray, "some 1"]]:
        """Return the next score's mean from each node, and its sd."""
        ratio = np.minimum(self._information[trials] / information[trials], _HIGHEST_RATIO)[:, None]
        return np.sqrt(ratio) * self._scores[trials], np.sqrt(1 - ratio)

    def _carry_on(self) -> None:
        latest = self._latest
        self._latest = None
        if latest is None:
            return
        nodes, weights = _rule()
        positions = np.flatnonzero(latest.trials)
        for start in range(0, len(positions), _TRIALS_AT_ONCE):
            trials = positions[start : start + _TRIALS_AT_ONCE]
            centres, sd = self._next_scores(trials, latest.information)
            length = latest.bound[trials, None] - _LOWEST_SCORE
            scores = _LOWEST_SCORE + length * nodes
            distances = (scores / sd)[:, :, None] - (centres / sd)[:, None]
            densities = (np.exp(-0.5 * distances**2) @ self._masses[trials, :, None])[..., 0]
            self._masses[trials] = densities * length * weights / (sd * math.sqrt(2 * math.pi))
            self._scores[trials] = scores
            self._information[trials] = latest.information[trials]


@functools.cache
def _rule() -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
    """Return nodes from 0 to 1, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes + 1) / 2, weights / 2


def _bounds(
    centres: Float[np.ndarray, "trials nodes"],
    sd: Float[np.ndarray, "trials 1"],
    masses: Float[np.ndarray, "trials nodes"],
    alpha: Float[np.ndarray, " trials"],
) -> Float[np.ndarray, " trials"]:
    """Return the scores that are crossed with these chances.

    The chance's log is concave in the bound, so Newton's steps come down to it from any bound that is too high.
    """
    from scipy.special import ndtr, ndtri

    alone = -ndtri(alpha)
    bound = np.minimum(alone, centres[:, -1] + sd[:, 0] * alone)
    for _ in range(_NEWTON_STEPS):
        distances = (bound[:, None] - centres) / sd
        chance = (masses * ndtr(-distances)).sum(axis=1)
        density = (masses * np.exp(-0.5 * distances**2) / sd).sum(axis=1) / math.sqrt(2 * math.pi)
        bound = bound + np.log(chance / alpha) * chance / density
    return bound
