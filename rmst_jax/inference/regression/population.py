"""The subjects that the curves are averaged over, as masses on a few relative risks."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.inference.regression.arm import log_risks
from rmst_jax.numerics.blocks import in_pieces
from rmst_jax.numerics.risk_grids import RISK_POINTS, ChebyshevGrid, ChosenGrid, RiskGrid

_SAMPLED_ROWS = 250
_DRAWS_PER_SAMPLE = 250
_FEWEST_SAMPLES = 8
# These bound the work of finding how the masses vary with the coefficients.
_FEWEST_ROWS = 1_000
_MOST_PAIRS = 1_000_000  # of rows and points
_CANDIDATES = 1_500
_MOST_SEARCHED = 5_000
_LARGEST_ERROR = 0.02  # in a mean, times the root of the events: so about that many posterior sds


class Reweighting(NamedTuple):
    """How Dirichlet weights on the subjects depart from equal ones. All the groups share them."""

    rows: Int[np.ndarray, " rows"]
    departures: Float[np.ndarray, "draws rows"]


def draw_reweightings(rng: np.random.Generator, counts: Float[np.ndarray, " rows"], draws: int) -> list[Reweighting]:
    """Draw reweightings of the rows, each of which serves the next few draws.

    With many rows a weighted mean is normal, and fresh samples of them, scaled down, give it the same variance.
    """

    def departures(sizes: Float[np.ndarray, " some"], count: int) -> Float[np.ndarray, "count some"]:
        shape = (count, len(sizes))
        if sizes.max() == 1:
            weights = rng.standard_exponential(shape)
        else:
            weights = rng.standard_gamma(sizes, shape)
        weights /= weights.sum(axis=1, keepdims=True)
        return np.subtract(weights, sizes / sizes.sum(), out=weights)

    if len(counts) <= _SAMPLED_ROWS:
        return [Reweighting(np.arange(len(counts)), departures(counts, draws))]
    scale = math.sqrt((_SAMPLED_ROWS + 1) / (counts.sum() + 1))
    lengths = np.bincount(np.arange(draws) % max(draws // _DRAWS_PER_SAMPLE, _FEWEST_SAMPLES))
    samples = _sample_of_rows(rng, counts, len(lengths) * _SAMPLED_ROWS).reshape(len(lengths), -1)
    each = zip(samples, lengths, strict=True)
    return [Reweighting(rows, scale * departures(np.ones(_SAMPLED_ROWS), length)) for rows, length in each]


def _sample_of_rows(
    rng: np.random.Generator, counts: Float[np.ndarray, " rows"], size: int
) -> Int[np.ndarray, " size"]:
    return rng.choice(len(counts), size, p=None if counts.max() == 1 else counts / counts.sum())


def _can_be_extreme(
    matrix: Float[np.ndarray, "rows terms"], points: Float[np.ndarray, "points terms"]
) -> Bool[np.ndarray, " rows"]:
    """Return which rows may have the highest or the lowest risk under some point."""
    middle = matrix @ (centre := points.mean(axis=0))
    slack = np.linalg.norm(points - centre, axis=1).max() * np.linalg.norm(matrix, axis=1)
    return (middle + slack >= (middle - slack).max()) | (middle - slack <= (middle + slack).min())


class Population:
    """All the subjects, under each sampled value of one group's coefficients.

    The masses at the mean coefficients are those of all the subjects. Where those are many, a sample of them says how
    the masses change from there.
    """

    def __init__(
        self,
        matrix: Float[np.ndarray, "rows terms"],
        counts: Float[np.ndarray, " rows"],
        points: Float[np.ndarray, "causes points terms"],
        events: Float[np.ndarray, " causes"],
        rng: np.random.Generator,
    ) -> None:
        self._matrix = matrix
        self._points = points
        centre = points.mean(axis=1, keepdims=True)
        sample = matrix
        shares = counts / counts.sum()
        if len(counts) > (size := max(_FEWEST_ROWS, _MOST_PAIRS // points.shape[1])):
            sample = matrix[_sample_of_rows(rng, counts, size)]
            shares = np.full(size, 1 / size)
        self.grid = self._grid(counts, events, rng)
        at_points = [
            self.grid.mean_masses(log_risks(some.swapaxes(0, 1), sample), shares)
            for some in in_pieces(points.swapaxes(0, 1), RISK_POINTS * len(sample))
        ]
        of_all = self.grid.mean_masses(log_risks(centre, matrix), counts / counts.sum())
        self._masses = np.concatenate(at_points) + of_all - self.grid.mean_masses(log_risks(centre, sample), shares)

    def masses(
        self, picks: Int[np.ndarray, " draws"], reweightings: Sequence[Reweighting]
    ) -> Float[np.ndarray, "risks draws"]:
        """Return the masses on the grid, for draws that each have one of the points."""
        changes = np.empty((len(picks), len(self.grid.to_masses)))
        done = 0
        for rows, departures in reweightings:
            block_picks = picks[done : done + len(departures)]
            if len(rows) < len(self._matrix):  # so many subjects' weights change so little that one point serves
                block_picks = np.full(len(block_picks), block_picks[0])
            order = np.argsort(block_picks)
            points, starts = np.unique(block_picks[order], return_index=True)
            for draws, features in zip(np.split(order, starts[1:]), self._features(points, rows), strict=True):
                changes[done + draws] = departures[draws] @ features.T
            done += len(departures)
        return (self._masses[picks] + changes @ self.grid.to_masses).T.astype(np.float32)

    def _features(
        self, points: Int[np.ndarray, " some"], rows: Int[np.ndarray, " rows"]
    ) -> Iterator[Float[np.ndarray, "features rows"]]:
        """Return the features under each of these points in turn."""
        for some in in_pieces(points, len(self.grid.to_masses) * len(rows)):
            logs = log_risks(self._points[:, some], self._matrix[rows])
            shape = np.dtype((float, logs.shape[1:]))
            yield from np.fromiter(self.grid.features(logs), shape, len(self.grid.to_masses)).swapaxes(0, 1)

    def _grid(
        self, counts: Float[np.ndarray, " rows"], events: Float[np.ndarray, " causes"], rng: np.random.Generator
    ) -> RiskGrid:
        matrix = self._matrix
        points = self._points
        if len(points) == 1:
            if len(matrix) > _MOST_SEARCHED:
                matrix = matrix[_can_be_extreme(matrix, points[0])]
            each = (log_risks(some, matrix) for some in in_pieces(points[0], len(matrix)))
            return ChebyshevGrid(np.array([(logs.min(), logs.max()) for logs in each]))
        rows = _sample_of_rows(rng, counts, _CANDIDATES)
        picked = rng.integers(points.shape[1], size=_CANDIDATES)
        candidates = log_risks(points[:, picked] * matrix[rows], np.ones((1, matrix.shape[1])))[..., 0]
        return ChosenGrid(candidates, events, _LARGEST_ERROR / math.sqrt(events.sum() + 1))
