"""The subjects that the curves are averaged over, as masses on a few relative risks."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.adjustment.arm import log_risks
from rmst_jax.analysis.adjustment.pieces import IN_CACHE, in_pieces
from rmst_jax.numerics.interpolation import risk_grid

MOST_WEIGHTED_ROWS = 1_000
_COARSE_BINS = 4  # for each risk of the grid: enough for the small departures from the mean masses


class Reweighting(NamedTuple):
    """How Dirichlet weights on the subjects depart from equal ones. All the groups share them."""

    rows: Int[np.ndarray, " rows"]
    departures: Float[np.ndarray, "draws rows"]


def draw_reweighting(rng: np.random.Generator, counts: Float[np.ndarray, " all_rows"], draws: int) -> Reweighting:
    """With many rows a weighted mean is normal, and a fresh sample of them, scaled down, gives it the same variance."""
    rows, sizes, scale = np.arange(len(counts)), counts, 1.0
    if len(counts) > MOST_WEIGHTED_ROWS:
        rows, sizes = rng.choice(len(counts), MOST_WEIGHTED_ROWS, p=counts / counts.sum()), np.ones(MOST_WEIGHTED_ROWS)
        scale = math.sqrt((len(rows) + 1) / (counts.sum() + 1))
    shape = (draws, len(rows))
    weights = rng.standard_exponential(shape) if sizes.max() == 1 else rng.standard_gamma(sizes, shape)
    return Reweighting(rows, scale * (weights / weights.sum(axis=1, keepdims=True) - sizes / sizes.sum()))


class Population:
    """All the subjects, under each sampled value of one group's coefficients."""

    def __init__(
        self,
        matrix: Float[np.ndarray, "rows terms"],
        counts: Float[np.ndarray, " rows"],
        points: Float[np.ndarray, "points terms"],
    ) -> None:
        self._matrix, self._points = matrix, points
        ranges = [
            (logs.min(), logs.max()) for logs in (log_risks(some, matrix) for some in in_pieces(points, len(matrix)))
        ]
        self._lowest, self._highest = np.min(ranges), np.max(ranges) + 1e-6
        grid = risk_grid(np.array([[self._lowest, self._highest]]))[0]
        self.risks = np.exp(grid)
        self._coarse = self._basis(_COARSE_BINS * len(grid))
        # The error of binning goes as the bins' width squared, and the posterior sd as subjects ** -0.5.
        fine, shares = self._basis(math.ceil(2 * counts.sum() ** 0.25) * len(grid)), counts / counts.sum()
        self._mean_masses = np.concatenate(
            [
                self._gathered(*self._binned(log_risks(some, matrix), fine), shares, fine)
                for some in in_pieces(points, len(matrix) + len(fine))
            ]
        )

    def masses(self, picks: Int[np.ndarray, " draws"], reweighting: Reweighting) -> Float[np.ndarray, "draws risks"]:
        """Their sum of a smooth function of the risks is its weighted mean over the subjects."""
        distinct, position = np.unique(picks, return_inverse=True)
        lower, excess = self._binned(log_risks(self._points[distinct], self._matrix[reweighting.rows]), self._coarse)
        changes = [
            self._gathered(lower[position[some]], excess[position[some]], reweighting.departures[some], self._coarse)
            for some in in_pieces(np.arange(len(picks)), len(reweighting.rows), IN_CACHE)
        ]
        return self._mean_masses[picks] + np.concatenate(changes)

    def _basis(self, bins: int) -> Float[np.ndarray, "edges risks"]:
        """The masses of a subject at each edge of so many equal bins."""
        return risk_grid(np.linspace(self._lowest, self._highest, bins + 1)[None])[1]

    def _binned(self, logs: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = (logs - self._lowest) * ((len(basis) - 1) / (self._highest - self._lowest))
        lower = place.astype(int)
        return lower, place - lower

    @staticmethod
    def _gathered(lower: np.ndarray, excess: np.ndarray, weights: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Each subject's weight is shared between the edges on either side of it."""
        cells, size = (lower + len(basis) * np.arange(len(lower))[:, None]).ravel(), len(lower) * len(basis)
        upper = weights * excess
        at_edges = np.bincount(cells, (weights - upper).ravel(), size) + np.bincount(cells + 1, upper.ravel(), size)
        return at_edges.reshape(len(lower), -1) @ basis
