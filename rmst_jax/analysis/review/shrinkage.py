"""One factor's levels as draws from a normal law, with a flat prior on its mean and a half-normal one on its sd.

Given that sd the levels' true values are jointly normal, so a grid over it leaves a mixture of normals.
"""

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.review.results import Shrunk

_POINTS, _HALVINGS = 200, 40


class Shrinkage:
    def __init__(self, means: Float[np.ndarray, " levels"], sds: Float[np.ndarray, " levels"], scale: float) -> None:
        # The grid is even up to the smallest sd and geometric past it, so that it serves trials of any size.
        largest = max(6 * scale, 2 * np.ptp(means))
        sds = np.maximum(sds, 1e-9 * largest)
        unit = min(sds.min(), scale)
        places = (np.arange(_POINTS) + 0.5) / _POINTS * np.arcsinh(largest / unit)
        between = unit * np.sinh(places)[:, None]
        precisions = 1 / (sds**2 + between**2)
        self._of_centre = 1 / precisions.sum(axis=1)  # its variance
        centre = (precisions @ means * self._of_centre)[:, None]
        logs = np.log(self._of_centre) + (np.log(precisions) - precisions * (means - centre) ** 2).sum(axis=1)
        logs = (logs - (between[:, 0] / scale) ** 2) / 2 + np.log(np.cosh(places))
        self._weights = np.exp(logs - np.logaddexp.reduce(logs))
        self._pull = sds**2 * precisions
        self._means, self._own = means + self._pull * (centre - means), self._pull * between**2

    def of(self, contrast: Float[np.ndarray, " levels"], level: float) -> Shrunk:
        """For a sum of the levels' true values with these coefficients."""
        from scipy.special import ndtr

        means = self._means @ contrast
        sds = np.sqrt(self._own @ contrast**2 + (self._pull @ contrast) ** 2 * self._of_centre)
        mean = self._weights @ means
        sd = np.sqrt(self._weights @ (sds**2 + (means - mean) ** 2))
        tails = np.array([1 - level, 1 + level]) / 2
        ends, step = np.full(2, mean), sd / np.sqrt(tails[0])  # Chebyshev's bound, for bisection
        for _ in range(_HALVINGS):
            step /= 2
            ends += step * np.sign(tails - ndtr((ends[:, None] - means) / sds) @ self._weights)
        return Shrunk(float(mean), float(sd), *ends.tolist())
