"""What a prior on the effect did to the answer, what it is worth, and how far it could change before it tips."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.effect.scale import check_conflict, conflict_p
from rmst_jax.analysis.effect.update import law_of, updated
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.models.population import followed
from rmst_jax.analysis.quantities import RMST, Quantity, targets_of
from rmst_jax.decisions.thresholds import conclusions
from rmst_jax.density.distribution import Density
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import softmax
from rmst_jax.options.effect_priors import Prior, prior_of
from rmst_jax.results.effect_prior import EffectPrior, PriorTipping
from rmst_jax.results.estimates import Estimate

_LARGEST_SHORTFALL = 0.1  # of the curves' mean difference from the posterior's, in its sds
_SDS_TRIED = np.linspace(-5, 7, 49)  # as logs of their ratio to the data's sd
_WEIGHTS_TRIED = np.linspace(-14, 14, 29)  # as log odds
_SCORES = np.linspace(-6, 6, 2_401)  # over which each part's information is averaged


class Without(NamedTuple):
    """One horizon's answer from the data alone. The difference comes first."""

    estimates: tuple[Estimate, ...]
    density: Density


def at_one_horizon(solved: AtHorizon) -> Without | None:
    settings = solved.study.settings
    if settings.effect_prior is None:
        return None
    alone = solved.estimator
    (difference,) = alone.main_targets
    if alone.time == settings.horizon:
        check_conflict(alone.estimate(difference), solved.estimates[difference], settings)
        _check_curves(solved)
    estimates = alone.quietly([difference, *targets_of(Quantity(RMST), 2, 0, alone.time)])
    return Without(estimates, alone.densities[difference])


def _check_curves(solved: AtHorizon) -> None:
    """Curves are bounded, so they cannot follow the difference wherever a normal tail takes it."""
    (target,) = solved.informed.main_targets
    summary = solved.informed.summary(target)
    shortfall = abs(solved.informed.draws(target).mean() - summary.mean)
    if shortfall > _LARGEST_SHORTFALL * summary.sd + 1e-6 * solved.study.settings.span:
        raise InputError(
            f"The effect prior would move the RMST difference from {solved.estimator.summary(target).mean:.4g} to "
            f"{summary.mean:.4g}, which curves like these data's cannot have. Check its unit and its sign, or make it "
            "robust with a second, wide part."
        )


def effect_prior(latest: AtHorizon, by_horizon: Sequence[Without | None]) -> EffectPrior | None:
    settings = latest.study.settings
    withouts = [without for without in by_horizon if without is not None]
    if settings.effect_prior is None:
        return None
    prior = prior_of(settings.effect_prior)
    alone = law_of(withouts[0].density, settings.span)
    if latest.verdict is not None and latest.verdict.rule < 1:
        settings = dataclasses.replace(settings, rule=latest.verdict.rule)  # the conclusion is to be the verdict's

    def probability(other: Prior) -> float:
        return updated(alone, other, settings.span).posterior.prob_above(settings.margin or 0.0)

    return EffectPrior(
        horizon=settings.horizon,
        means=tuple(part.mean for part in prior),
        sds=tuple(part.sd for part in prior),
        prior_weights=tuple(part.weight for part in prior),
        weights=tuple(updated(alone, prior, settings.span).weights.tolist()),
        effective_subjects=float(followed(latest.study.trial, settings).size * _information(prior, alone.sd)),
        conflict_p=conflict_p(alone.mean, alone.sd, prior),
        tipping=_tipping(prior, alone.sd, probability, conclusions(settings.level, settings.rule)),
        without=tuple(itertools.chain(*(without.estimates for without in withouts))),
        density_without=withouts[0].density,
    )


def _information(prior: Prior, unit: float) -> float:
    """Return the mean square of the slope of the prior's log density, per unit. For a normal it is 1 / sd²."""
    means, sds, weights = np.array([(part.mean / unit, part.sd / unit, part.weight) for part in prior]).T
    points = means[:, None] + sds[:, None] * _SCORES
    scores = (points[..., None] - means) / sds
    logs = np.log(weights / sds) - scores**2 / 2
    chances = softmax(logs)
    slopes = (chances * scores / sds).sum(axis=-1)
    by_part = np.average(slopes**2, axis=1, weights=np.exp(-(_SCORES**2) / 2))
    return float(np.average(by_part, weights=weights))


def _tipping(
    prior: Prior, data_sd: float, probability: Callable[[Prior], float], thresholds: Sequence[float]
) -> PriorTipping:
    """The thresholds are those for concluding a difference above the margin, and below it."""
    from scipy.special import expit, logit

    position = int(np.argmin([part.sd for part in prior]))
    narrowest = prior[position]
    if len(prior) == 1:
        varied = "sd"
        stated = math.log(narrowest.sd)
        tried = math.log(data_sd) + _SDS_TRIED
        value_at: Callable[[float], float] = math.exp
    else:
        varied = "weight"
        stated = float(logit(min(narrowest.weight, 1 - 1e-12)))
        tried = _WEIGHTS_TRIED
        value_at = expit

    def probability_at(point: float) -> float:
        if varied == "sd":
            return probability((narrowest._replace(sd=value_at(point)),))
        return probability(_with_weight(prior, position, value_at(point)))

    crossing = _nearest_crossing(probability_at, np.union1d(tried, stated), stated, thresholds)
    if crossing is None:
        return PriorTipping(varied, position, None, None, None)
    point, threshold = crossing
    is_reached = (probability(prior) > threshold) == (threshold == thresholds[0])
    return PriorTipping(varied, position, float(value_at(point)), threshold, is_reached)


def _with_weight(prior: Prior, position: int, weight: float) -> Prior:
    """The other parts keep their proportions."""
    others = sum(part.weight for index, part in enumerate(prior) if index != position)
    scaled = [part._replace(weight=part.weight * (1 - weight) / others) for part in prior]
    scaled[position] = prior[position]._replace(weight=weight)
    return tuple(scaled)


def _nearest_crossing(
    function: Callable[[float], float], points: Float[np.ndarray, " points"], start: float, levels: Sequence[float]
) -> tuple[float, float] | None:
    """Return where a function crosses any of some levels nearest to the start, and that level."""
    from scipy.optimize import brentq

    values = np.array([function(point) for point in points])
    crossings = []
    for level in levels:
        for index in np.flatnonzero(np.diff(values > level)):
            root = brentq(lambda point, level=level: function(point) - level, *points[index : index + 2], xtol=1e-5)
            crossings.append((root, level))
    return min(crossings, key=lambda crossing: abs(crossing[0] - start), default=None)
