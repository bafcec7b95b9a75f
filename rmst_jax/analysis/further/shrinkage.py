"""One factor's levels as draws from a normal law, from which a subgroup may stand apart and a trial may not.

The law's mean has a flat prior, and its sd a half-normal one. Each subgroup has an even chance of standing apart, and
its sd about that mean is then the subjects' own. Given the mean and the sd the levels are independent, so a grid
over those two leaves a mixture of normals.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.numerics.arrays import softmax
from rmst_jax.results.review import Shrunk

_SPREAD_OF_LEVELS = 0.25  # the scale of the prior on their sd, against the subjects' restricted sd
_REACH = 6.0  # of the grids, in sds of the priors
_SD_POINTS = 32
_SD_POINTS_ALONE = 512  # where the centre needs none
_CENTRE_POINTS = 240  # shared out among the levels
_FEWEST_CENTRE_POINTS = 12  # for each level
_NEGLIGIBLE = 1e-8  # of the posterior


class Shrinkage:
    """The posterior of the levels' true values, given their own estimates."""

    def __init__(
        self, means: Float[np.ndarray, " levels"], sds: Float[np.ndarray, " levels"], restricted_sd: float
    ) -> None:
        sds = np.maximum(sds, 1e-9 * restricted_sd)
        between, log_sd_priors = _sd_prior(means, sds, restricted_sd, _SD_POINTS)
        centres, centre_widths = _centre_grid(means, sds, _REACH * np.hypot(restricted_sd, sds) + np.ptp(means))

        # The axes are the sd, the centre, the level, and whether the level stands apart.
        prior_variances = np.stack([between, np.full_like(between, restricted_sd)], axis=1)[:, None, None] ** 2
        variances = prior_variances + sds[:, None] ** 2
        offsets = (centres[:, None] - means)[..., None]
        log_likelihoods = -(offsets**2 / variances + np.log(variances)) / 2
        by_level = np.logaddexp(log_likelihoods[..., 0], log_likelihoods[..., 1])
        log_priors = log_sd_priors[:, None] + np.log(centre_widths)
        logs = by_level.sum(axis=2) + log_priors
        weights = np.exp(logs - logs.max())
        is_kept = weights > _NEGLIGIBLE * weights.sum()

        pulls = np.broadcast_to(sds[:, None] ** 2 / variances, log_likelihoods.shape)
        self._weights = weights[is_kept] / weights[is_kept].sum()
        self._chances = np.exp(log_likelihoods - by_level[..., None])[is_kept]
        self._shrunk_means = (means[:, None] + pulls * offsets)[is_kept]
        self._variances_given_centre = (pulls * prior_variances)[is_kept]

    def of(self, contrast: Float[np.ndarray, " levels"], level: float) -> Shrunk:
        """Summarize a sum of a few levels' true values, with these coefficients."""
        weights = self._weights
        means = np.zeros_like(weights)
        variances = np.zeros_like(weights)
        for index in np.flatnonzero(contrast):  # each level doubles the components, along a new first axis
            shape = (2, *[1] * (weights.ndim - 1), -1)
            weights = weights * self._chances[:, index].T.reshape(shape)
            means = means + contrast[index] * self._shrunk_means[:, index].T.reshape(shape)
            variances = variances + contrast[index] ** 2 * self._variances_given_centre[:, index].T.reshape(shape)
        return _of_normals(weights, means, variances, level)


class Pooled(NamedTuple):
    levels: list[Shrunk]
    centre: Shrunk
    spread: Shrunk
    new_level: Shrunk


def pooled(
    means: Float[np.ndarray, " levels"], sds: Float[np.ndarray, " levels"], restricted_sd: float, level: float
) -> Pooled:
    """Summarize the same law where no level stands apart. Given its sd all is normal, so only that needs a grid."""
    sds = np.maximum(sds, 1e-9 * restricted_sd)
    between, log_priors = _sd_prior(means, sds, restricted_sd, _SD_POINTS_ALONE)
    precisions = 1 / (between[:, None] ** 2 + sds**2)
    centre_variances = 1 / precisions.sum(axis=1)
    centres = precisions @ means * centre_variances
    offsets = centres[:, None] - means
    logs = log_priors + (np.log(centre_variances) + (np.log(precisions) - precisions * offsets**2).sum(axis=1)) / 2
    weights = softmax(logs)

    pulls = sds**2 * precisions
    shrunk_means = means + pulls * offsets
    shrunk_variances = pulls * between[:, None] ** 2 + pulls**2 * centre_variances[:, None]
    spread = float(weights @ between)
    lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], weights.cumsum() - weights / 2, between).tolist()
    return Pooled(
        levels=[_of_normals(weights, *each, level) for each in zip(shrunk_means.T, shrunk_variances.T, strict=True)],
        centre=_of_normals(weights, centres, centre_variances, level),
        spread=Shrunk(spread, float(np.sqrt(weights @ (between - spread) ** 2)), lower, upper),
        new_level=_of_normals(weights, centres, centre_variances + between**2, level),
    )


def _of_normals(weights: np.ndarray, means: np.ndarray, variances: np.ndarray, level: float) -> Shrunk:
    """Summarize a mixture of normals."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    mean = float((weights * means).sum())
    sd = float(np.sqrt((weights * (variances + (means - mean) ** 2)).sum()))
    scaled_means = (means - mean) / sd
    scaled_sds = np.sqrt(variances) / sd
    tail = (1 - level) / 2
    bound = 1 / np.sqrt(tail)  # Chebyshev's

    def quantile(share: float) -> float:
        def excess(point: float) -> float:
            return (weights * ndtr((point - scaled_means) / scaled_sds)).sum() - share

        return mean + sd * brentq(excess, -bound, bound, xtol=1e-9)

    return Shrunk(mean, sd, quantile(tail), quantile(1 - tail))


def _sd_prior(
    means: Float[np.ndarray, " levels"], sds: Float[np.ndarray, " levels"], restricted_sd: float, count: int
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """Return points and their log prior masses. They are even at first and then geometric, for any size of trial."""
    scale = _SPREAD_OF_LEVELS * restricted_sd
    unit = min(sds.min(), scale)
    largest = max(_REACH * scale, 2 * np.ptp(means))
    places = (np.arange(count) + 0.5) / count * np.arcsinh(largest / unit)
    between = unit * np.sinh(places)
    return between, np.log(np.cosh(places)) - (between / scale) ** 2 / 2


def _centre_grid(
    means: Float[np.ndarray, " levels"], sds: Float[np.ndarray, " levels"], reach: Float[np.ndarray, " levels"]
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]:
    """Return points and their widths. They crowd about each level's estimate, where the posterior may have a peak."""
    count = max(_CENTRE_POINTS, _FEWEST_CENTRE_POINTS * len(means))
    extents = np.arcsinh(reach / sds)
    # The points are evenly spaced on a smooth scale, which is inverted on a finer set of such points.
    fine = np.sort((means + sds * np.sinh(np.linspace(-1, 1, 16 * count // len(means))[:, None] * extents)).ravel())
    scale = np.arcsinh((fine[:, None] - means) / sds).sum(axis=1)
    points = np.interp(np.linspace(scale[0], scale[-1], count), scale, fine)
    return points, 1 / (1 / np.hypot(points[:, None] - means, sds)).sum(axis=1)
