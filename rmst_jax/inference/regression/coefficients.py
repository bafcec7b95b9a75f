"""The posterior of one group's coefficients: normal proposals, corrected by the exact likelihood on every run."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.inference.regression.arm import Arm
from rmst_jax.inference.regression.partial_likelihood import Peak, posterior_peak
from rmst_jax.model.law import Law

_USUAL_DRAWS = 10_000
_USUAL_POINTS = 1_000
_FEWEST_POINTS = 100
_POINTS_PER_TERM = 8
_USUAL_WORK = 200_000  # points times rows, in the proposals
_MOST_WORK = 20_000_000  # points times rows, in all the moves
_ENOUGH_EFFECTIVE = 0.7  # share of the proposals; below it, weights would leave the tails too thin
_FEWEST_SWEEPS = 3
_MOST_SWEEPS = 200
_FORGOTTEN = 0.1  # the correlation between where the points are and where they started


class CoefficientSample(NamedTuple):
    """Weighted points, on the standardized scale."""

    points: Float[np.ndarray, "points terms"]
    weights: Float[np.ndarray, " points"]
    peak: Peak
    effective_share: float  # of the proposals under their importance weights: 1 if the normal law is exact
    sweeps: int = 0  # of Metropolis moves, where that share was too low
    settled: bool = True

    @property
    def mean(self) -> Float[np.ndarray, " terms"]:
        return self.weights @ self.points

    @property
    def sd(self) -> Float[np.ndarray, " terms"]:
        return np.sqrt(self.weights @ (self.points - self.mean) ** 2)

    def quantiles(self, probabilities: Float[np.ndarray, " asked"]) -> Float[np.ndarray, "asked terms"]:
        """The proposals' own error is known and is taken off, so that few points suffice where they fit well."""
        found = _weighted_quantiles(self.points, self.weights, probabilities)
        if self.sweeps:
            return found
        scores = [statistics.NormalDist().inv_cdf(probability) for probability in probabilities]
        normal = self.peak.coefficients + np.outer(scores, np.sqrt(np.diag(np.linalg.inv(self.peak.information))))
        return normal + found - _weighted_quantiles(self.points, np.ones(len(self.points)), probabilities)


def _weighted_quantiles(
    points: Float[np.ndarray, "points terms"],
    weights: Float[np.ndarray, " points"],
    probabilities: Float[np.ndarray, " asked"],
) -> Float[np.ndarray, "asked terms"]:
    order = np.argsort(points, axis=0)
    below = (np.cumsum(weights[order], axis=0) - weights[order] / 2) / weights.sum()
    columns = zip(below.T, np.take_along_axis(points, order, 0).T, strict=True)
    return np.array([np.interp(probabilities, *column) for column in columns]).T


def mixed_summary(
    samples: Sequence[tuple[float, CoefficientSample]], probabilities: Float[np.ndarray, " asked"]
) -> Float[np.ndarray, "2+asked terms"]:
    """Return the mean, the sd and these quantiles, for a mixture of samples with their probabilities."""
    mean = sum(chance * sample.mean for chance, sample in samples)
    variance = sum(chance * (sample.sd**2 + (sample.mean - mean) ** 2) for chance, sample in samples)
    if len(samples) == 1:
        return np.array([mean, np.sqrt(variance), *samples[0][1].quantiles(probabilities)])
    even = (np.arange(_USUAL_POINTS) + 0.5) / _USUAL_POINTS
    points = np.concatenate([sample.quantiles(even) for _, sample in samples])
    weights = np.repeat([chance for chance, _ in samples], len(even))
    return np.array([mean, np.sqrt(variance), *_weighted_quantiles(points, weights, probabilities)])


def sample_coefficients(arm: Arm, law: Law, draws: int, rng: np.random.Generator) -> CoefficientSample:
    """Sample enough coefficients for so many draws of the curves."""
    peak = posterior_peak(arm, law)
    rows = arm.table.num_rows
    terms = len(peak.coefficients)
    root = np.linalg.cholesky(np.linalg.inv(peak.information))
    effort = max(draws / _USUAL_DRAWS, 0.2)
    affordable = int(min(effort * _USUAL_POINTS, effort * _USUAL_WORK / rows, _MOST_WORK / rows))
    normals = _balanced_normals(rng, max(affordable, _FEWEST_POINTS, _POINTS_PER_TERM * terms) // 2, terms)

    def log_posterior(whitened: Float[np.ndarray, "points terms"]) -> Float[np.ndarray, " points"]:
        points = peak.coefficients + whitened @ root.T
        return arm.log_likelihood(law, points) - (points**2).sum(axis=1) / 2

    for is_last_try in (False, True):
        values = log_posterior(normals)
        log_weights = values + (normals**2).sum(axis=1) / 2
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        share = float(1 / (weights @ weights) / len(weights))
        points = peak.coefficients + normals @ root.T
        if share >= _ENOUGH_EFFECTIVE:
            return CoefficientSample(points, weights, peak, share)
        if not is_last_try:  # often the proposals are only off centre
            peak = peak._replace(coefficients=weights @ points)
    kept = resampled(rng, weights, len(weights))
    most = int(np.clip(_MOST_WORK // (rows * len(weights)), _FEWEST_SWEEPS, _MOST_SWEEPS))
    moved, sweeps, settled = _moved(rng, normals[kept], values[kept], log_posterior, most)
    equal = np.full(len(moved), 1 / len(moved))
    return CoefficientSample(peak.coefficients + rng.permutation(moved) @ root.T, equal, peak, share, sweeps, settled)


def _balanced_normals(rng: np.random.Generator, pairs: int, terms: int) -> Float[np.ndarray, "points terms"]:
    """Return normal variates with a mean of exactly 0 and unit covariance.

    That removes most of their Monte Carlo error.
    """
    half = rng.standard_normal((pairs, terms))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / pairs), half.T).T
    return np.stack([half, -half], axis=1).reshape(-1, terms)


def resampled(rng: np.random.Generator, weights: Float[np.ndarray, " points"], count: int) -> Int[np.ndarray, " count"]:
    """Return the positions of equally likely points, in order."""
    return np.cumsum(weights)[:-1].searchsorted((np.arange(count) + rng.random()) / count)


def _moved(
    rng: np.random.Generator,
    start: Float[np.ndarray, "points terms"],
    values: Float[np.ndarray, " points"],
    log_posterior: Callable[[Float[np.ndarray, "points terms"]], Float[np.ndarray, " points"]],
    most_sweeps: int,
) -> tuple[Float[np.ndarray, "points terms"], int, bool]:
    """Make Crank-Nicolson Metropolis moves until the points have forgotten their start.

    The moves are about the points' own mean and spread.
    """
    points = start
    angle = math.pi / 4
    for sweep in range(1, most_sweeps + 1):
        centre = points.mean(axis=0)
        spread = np.maximum(points.std(axis=0), 1.0)
        here = (points - centre) / spread
        there = math.cos(angle) * here + math.sin(angle) * rng.standard_normal(points.shape)
        proposed = log_posterior(centre + spread * there)
        accepted = proposed - values + (there**2 - here**2).sum(axis=1) / 2 > -rng.standard_exponential(len(points))
        points = np.where(accepted[:, None], centre + spread * there, points)
        values = np.where(accepted, proposed, values)
        angle = min(angle * math.exp(2 * (accepted.mean() - 0.35)), math.pi / 2)
        memory = ((start - start.mean(axis=0)) * (points - points.mean(axis=0))).mean(axis=0) / points.var(axis=0).clip(
            1e-9
        )
        is_spread_out = len(np.unique(values)) > 0.95 * len(values)
        if sweep >= _FEWEST_SWEEPS and is_spread_out and memory.max() < _FORGOTTEN + 2 / math.sqrt(len(points)):
            return points, sweep, True
    return points, most_sweeps, False
