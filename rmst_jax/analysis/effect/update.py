"""The posterior of a difference under a stated prior, which is its posterior without that, times the prior.

Laws are held as their values at some normal scores. A prior in conflict with the data puts the answer in a far tail,
which neither draws nor a density from moments resolve. So past the last score that they do, the tail is normal.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax.analysis import summaries
from rmst_jax.analysis.summaries import Summary
from rmst_jax.density.distribution import Density, density_from_draws, describe
from rmst_jax.options.effect_priors import Prior, prior_of
from rmst_jax.options.settings import Settings

_LAST_SCORE = 3.0  # that a density is trusted to
_STEP_OF_DRAWS = 0.2  # a finer one would show their noise
_STEP_OF_MOMENTS = 0.05
_SCORES = np.linspace(-5.5, 5.5, 441)  # of a posterior
_AROUND = np.linspace(-8, 8, 321)  # in sds, the points that resolve one normal factor
_NARROWEST = 1e-9  # of the span, the sd of a law that has none


@dataclasses.dataclass(frozen=True)
class Law:
    """A distribution, by its values at increasing normal scores. Beyond those it has the sds of `tails`."""

    scores: Float[np.ndarray, " knots"]
    values: Float[np.ndarray, " knots"]
    tails: tuple[float, float]
    mean: float
    sd: float

    def at(self, scores: ArrayLike) -> Float[np.ndarray, "*scores"]:
        return _carried_on(np.asarray(scores), self.scores, self.values, self.tails)

    def scores_of(self, values: ArrayLike) -> Float[np.ndarray, "*values"]:
        return _carried_on(np.asarray(values), self.values, self.scores, (1 / self.tails[0], 1 / self.tails[1]))

    def prob_above(self, value: float) -> float:
        return math.erfc(float(self.scores_of(value)) / math.sqrt(2)) / 2

    def evenly(self, count: int) -> Float[np.ndarray, " count"]:
        """Return sorted values that stand for so many draws."""
        from scipy.special import ndtri

        return self.at(ndtri((np.arange(count) + 0.5) / count))


def _carried_on(points: np.ndarray, knots: np.ndarray, values: np.ndarray, slopes: tuple[float, float]) -> np.ndarray:
    """Interpolate, and go on in straight lines past the knots."""
    below = np.minimum(points - knots[0], 0.0)
    above = np.maximum(points - knots[-1], 0.0)
    return np.interp(points, knots, values) + slopes[0] * below + slopes[1] * above


def law_of(density: Density, span: float) -> Law:
    """Each tail has the sd of its own half of the density, about the median. No difference exceeds the `span`."""
    from scipy.special import ndtr, ndtri

    last = _LAST_SCORE
    step = _STEP_OF_MOMENTS
    edges = np.asarray(density.edges)
    if density.computed_by == "draws":
        last = min(last, -ndtri(len(edges) ** -0.5))  # so the root of their number lie past it
        step = _STEP_OF_DRAWS
    steps = math.ceil(last / step)
    scores = np.linspace(-last, last, 2 * steps + 1)
    floor = _NARROWEST * span
    values = np.asarray(density.quantile(ndtr(scores))) + floor * scores
    offsets = (edges[1:] + edges[:-1]) / 2 - values[steps]
    squares = 2 * np.asarray(density.probabilities) * offsets**2
    lower = math.sqrt(squares[offsets < 0].sum()) + floor
    upper = math.sqrt(squares[offsets > 0].sum()) + floor
    return Law(scores, values, (lower, upper), float(density.mean), float(density.sd) + floor)


def law_of_draws(draws: Float[np.ndarray, " draws"], span: float) -> Law:
    return law_of(density_from_draws(draws, ""), span)


class Update(NamedTuple):
    posterior: Law
    weights: Float[np.ndarray, " parts"]  # the posterior probability of each of the prior's parts


def updated(alone: Law, prior: Prior, span: float) -> Update:
    """Multiply a law by a prior. The product is summed over the law's scores, so it needs no density."""
    from scipy.special import ndtri

    edges = _mesh(alone, prior, span)
    scores = alone.scores_of(edges)
    middles = (edges[1:] + edges[:-1]) / 2
    means, sds, weights = np.array([(part.mean, part.sd, part.weight) for part in prior]).T[..., None]
    log_priors = np.log(weights / sds) - ((middles - means) / sds) ** 2 / 2
    logs = log_priors - (scores[1:] + scores[:-1]) ** 2 / 8
    by_part = np.exp(logs - logs.max()) * np.diff(scores)
    by_part /= by_part.sum()
    masses = by_part.sum(axis=0)

    mean = float(masses @ middles)
    sd = math.sqrt(masses @ (middles - mean) ** 2)
    reached = ndtri(np.append(0.0, masses.cumsum()).clip(1e-14, 1 - 1e-14))
    values = np.interp(_SCORES, reached, edges)
    return Update(Law(_SCORES, values, (sd, sd), mean, sd), by_part.sum(axis=1))


def _mesh(alone: Law, prior: Prior, span: float) -> Float[np.ndarray, " edges"]:
    """Return points that resolve the law, each part of the prior, and all that lies between."""
    grids = [alone.at(_AROUND), alone.values]
    for part in prior:
        grids.append(part.mean + min(part.sd, span) * _AROUND)
        grids.append(np.linspace(alone.mean, part.mean, len(_AROUND)))
    return np.unique(np.concatenate(grids).clip(-span, span))


class Believed(NamedTuple):
    """A difference under the analysis's prior on the effect."""

    summary: Summary
    density: Density
    update: Update


def believed(density: Density, mc_error: float, settings: Settings) -> Believed:
    """Apply the settings' prior to the density of the first horizon's difference, whose mean has this error."""
    from scipy.special import ndtr

    alone = law_of(density, settings.span)
    update = updated(alone, prior_of(settings.effect_prior or ()), settings.span)
    posterior = update.posterior
    margin = settings.margin or 0.0
    # The answer errs with the data's mean, and the further it has moved the more with their sd too.
    error = mc_error * (posterior.sd / alone.sd) ** 2 * math.hypot(1, 2 * (posterior.mean - alone.mean) / alone.sd)
    if density.computed_by == "draws":
        density = density_from_draws(posterior.evenly(len(density.edges)), density.note, posterior.mean, posterior.sd)
        summary = summaries.of_drawn_density(density, 0.0, settings.level, margin, is_contrast=True)
        return Believed(summary._replace(mc_error=error), density, update)

    probabilities = np.diff(ndtr(posterior.scores))
    arrays = {"edges": posterior.values, "probabilities": probabilities / probabilities.sum()}
    density = dataclasses.replace(density, **arrays, mean=np.array(posterior.mean), sd=np.array(posterior.sd))  # type: ignore[arg-type]
    description = describe(density, settings.level, np.array([0.0, margin]))
    summary = summaries.of_description(description, posterior.mean, posterior.sd, error)
    intervals = _without_cracks(summary.intervals, _STEP_OF_MOMENTS * min(alone.sd, posterior.sd))
    return Believed(summary._replace(intervals=intervals), density, update)


def _without_cracks(intervals: Sequence[tuple[float, float]], step: float) -> tuple[tuple[float, float], ...]:
    """Join those within a step of each other. A law's density jumps a little at each knot, which can part them."""
    joined = [intervals[0]]
    for lower, upper in intervals[1:]:
        if lower - joined[-1][1] < step:
            lower, _ = joined.pop()
        joined.append((lower, upper))
    return tuple(joined)
