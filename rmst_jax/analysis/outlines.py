"""The numbers behind the figures, so that plots only draw."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.kaplan_meier import GroupCurve
from rmst_jax.analysis.quantities import QUANTITIES, Target, main_targets
from rmst_jax.analysis.result import Comparison
from rmst_jax.analysis.settings import DEFAULTS, Settings
from rmst_jax.analysis.study import Continued
from rmst_jax.data.survival_data import subjects_of
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.density.regions import shortest_interval
from rmst_jax.functionals.catalogue import restricted_variance, rmst
from rmst_jax.numerics.blocks import from_blocks, in_blocks
from rmst_jax.numerics.variates import Stream, stream_of_key, stream_of_seed
from rmst_jax.process.drawn import checked_key, pointwise_band, rank_envelope
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.process.process import Curve, Process
from rmst_jax.sampling.paths import PathReader, Paths, Wanted

FUNCTIONALS = {"rmst": rmst, "variance": restricted_variance}
_AT_ONCE = 16  # weights under one vmap, which bounds the memory
_DRAWS, _HORIZONS, _TIMES = 5_000, 24, 256
_MOST_SHARP_STEPS, _MOST_STEPS = 100, 1001  # more than 1000, to stay within a thousandth despite rounding
_FOR_FIGURES, _FOR_PRIORS = 100, 101  # streams of random numbers past those of the estimates


class Outline(NamedTuple):
    """The band may be None."""

    mean: Float[np.ndarray, "times groups"]
    lower: Float[np.ndarray, "times groups"] | None
    upper: Float[np.ndarray, "times groups"] | None


def observed_curves(source: Process | Comparison) -> list[GroupCurve] | None:
    """Each group's frequentist curve and numbers at risk; None for a prior."""
    if isinstance(source, Comparison):
        return source._observed
    if not hasattr(source, "data"):
        return None
    landmark = getattr(source, "_landmark", None)
    return Counterpart(
        subjects_of(source.data), Settings(landmark=None if landmark is None else float(landmark))
    ).curves


def observed_steps(
    curve: GroupCurve, cause: int | None = None
) -> tuple[Float[np.ndarray, " corners"], Float[np.ndarray, " corners"]]:
    """The corners of the survival curve, or of a cause's incidence, to the end of follow-up.

    Thinning leaves the curve within 1 / _MOST_STEPS of its height.
    """
    times, fallen = np.r_[0.0, curve.times], np.r_[0.0, curve.incidence(curve.times, cause)]
    if len(times) > _MOST_STEPS:
        kept = np.diff(np.floor(fallen * _MOST_STEPS), prepend=-1) > 0
        kept[-1] = True
        times, fallen = times[kept], fallen[kept]
    heights = np.maximum(1 - fallen, 0.0) if cause is None else fallen
    return np.r_[times, curve.last_time], np.r_[heights, heights[-1]]


def implied_priors(result: Comparison) -> dict[str, Density]:
    """At the first horizon, that of each group's RMST difference; with one group, that of its RMST."""
    model, horizon = result._model, result.settings["horizons"][0]
    assert isinstance(model, Continued)
    with result._analysing():
        settings, labels = model.study.settings, model.study.trial.labels
        own = model if horizon == max(result.settings["horizons"]) else model.study.built(horizon).model
        window = (start,) if (start := settings.window_start) else ()
        times, stream = np.array([horizon, *window]), stream_of_seed(settings.seed, _FOR_PRIORS)
        read = PathReader(own.prior().paths(stream, times, Wanted((0, 1)), _DRAWS), times[:1, None], window)
        targets = main_targets(settings, labels, horizon)
        return {labels[one.group]: density_from_draws(read(one.functional(start))[0], "") for one in targets}


def last_time(result: Comparison) -> float:
    """The end of follow-up, or a later horizon."""
    return float(max(*(curve.last_time for curve in result._observed), *result.settings["horizons"]))


def curve_times(end: float, observed: list[GroupCurve] | None) -> Float[np.ndarray, " times"]:
    """An even grid; where there are few event times, also both sides of each, so that the steps are upright."""
    events = np.unique(np.concatenate([curve.times for curve in observed])) if observed else np.empty(0)
    events = events[events <= end]
    corners = np.r_[events, events * (1 - 1e-9)] if len(events) <= _MOST_SHARP_STEPS else np.empty(0)
    return np.sort(np.r_[corners, np.linspace(0, end, _TIMES - len(corners))])


def survival_outline(
    source: Process | Comparison,
    times: Float[np.ndarray, " times"],
    level: float,
    band: str | None,
    key: jax.Array | None,
) -> Outline:
    """For increasing times. `band` is "pointwise", "simultaneous" or None."""
    with jax.enable_x64(True):
        if isinstance(source, Comparison):
            draws = _paths(source, times, Wanted(), key).survival.transpose(2, 0, 1)
            mean = draws.mean(axis=0)
        else:
            mean = np.asarray(source.survival(times))
            draws = (
                source._paths(_stream(DEFAULTS.seed, key), times, Wanted(), _DRAWS).survival.transpose(2, 0, 1)
                if band
                else mean
            )
        if band is None:
            return Outline(mean, None, None)
        return Outline(
            mean, *map(np.asarray, (pointwise_band if band == "pointwise" else rank_envelope)(draws, 1 - level))
        )


def incidence_outlines(result: Comparison, times: Float[np.ndarray, " times"]) -> list[Outline]:
    """One for each cause, with pointwise bands."""
    by_cause = _paths(result, times, Wanted((0,))).sums[0].transpose(1, 3, 0, 2)
    return [Outline(draws.mean(axis=0), *pointwise_band(draws, 1 - result.settings["level"])) for draws in by_cause]


def curves_by_horizon(result: Comparison) -> dict[str, Curve]:
    """Each group's RMST difference, or the one group's RMST, from where it is 0 to the last horizon."""
    settings, labels = result.settings, [group.name for group in result.groups]
    start = settings["window_start"] or 0.0
    horizons = np.linspace(max(start, settings["landmark"] or 0.0), max(settings["horizons"]), _HORIZONS + 1)
    paths = _paths(result, np.append(start, horizons), Wanted((1,)))
    read = PathReader(jax.tree.map(lambda part: np.roll(part, -1, axis=0), paths), horizons[:, None], (start,))
    reference = None if settings["reference"] is None else labels.index(settings["reference"])
    quantity, curves = QUANTITIES["rmst" if reference is None else "rmst_difference"], {}
    for group, label in enumerate(labels):
        if group != reference:
            draws = read(Target(quantity, group, reference, np.nan).functional(start))
            lower, upper = np.array([shortest_interval(row, settings["level"]) for row in np.sort(draws)]).T
            computed_by = ("draws",) * len(horizons)
            curves[label] = Curve(horizons, draws.mean(1), draws.std(1), lower, upper, settings["level"], computed_by)
    return curves


def reference_outlines(result: Comparison, position: int, times: Float[np.ndarray, " times"]) -> list[Outline]:
    """The reference arm's curve without, with and pooled with the external controls, each with shape (times,)."""
    assert result._external is not None
    outlines = [
        survival_outline(dataclasses.replace(result, _model=model), times, result.settings["level"], "pointwise", None)
        for model in (result._external.without, result._model, result._external.pooled)
    ]
    return [Outline(*np.array(outline)[:, :, position]) for outline in outlines]


def prior_correlations(
    prior: CompoundBetaStacy, weights: Float[np.ndarray, "rows scores"], horizon: float, quantity: str
) -> Float[np.ndarray, " rows"]:
    """Between two groups, for each row of weights. NaN where no jump reaches a group, whose variance is then 0."""
    with jax.enable_x64(True):
        values = np.asarray(
            _correlations(prior.replace(weights=None, splits=(), groups=None), weights, horizon, quantity)
        )
    return np.where((weights @ np.asarray(prior.scores) > 0).all(axis=1), values, np.nan)


@functools.partial(jax.jit, static_argnames="quantity")
def _correlations(
    prior: CompoundBetaStacy, weights: Float[np.ndarray, "rows scores"], horizon: float, quantity: str
) -> Float[jax.Array, " rows"]:
    def correlation(own: Float[jax.Array, " scores"]) -> Float[jax.Array, ""]:
        functional = FUNCTIONALS[quantity]
        return prior.replace(weights=own).correlation(functional(0), functional(1), horizon)

    return from_blocks(jax.lax.map(jax.vmap(correlation), in_blocks(weights, _AT_ONCE)), len(weights))


def _paths(
    result: Comparison, times: Float[np.ndarray, " times"], wanted: Wanted, key: jax.Array | None = None
) -> Paths:
    with result._analysing():
        return result._model.paths(_stream(result.settings["seed"], key), times, wanted, _DRAWS, for_outline=True)


def _stream(seed: int, key: jax.Array | None) -> Stream:
    return stream_of_seed(seed, _FOR_FIGURES) if key is None else stream_of_key(checked_key(key))
