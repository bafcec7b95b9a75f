"""The numbers behind the figures, so that plots only draw."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.fitted import Fitted
from rmst_jax.analysis.further.extrapolation import cut_earlier
from rmst_jax.analysis.kaplan_meier import GroupCurve
from rmst_jax.analysis.models.model import Model
from rmst_jax.analysis.quantities import main_targets
from rmst_jax.data.survival_data import subjects_of
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.density.regions import shortest_interval
from rmst_jax.functionals.catalogue import restricted_variance, rmst
from rmst_jax.numerics.blocks import from_blocks, in_blocks
from rmst_jax.numerics.variates import Stream, stream_of_key, stream_of_seed
from rmst_jax.options.settings import DEFAULTS, Settings
from rmst_jax.process.drawn import checked_key, pointwise_band, rank_envelope
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.process.process import Curve, Process
from rmst_jax.sampling.paths import PathReader, Paths, Wanted, cumulative_hazards
from rmst_jax.tails.hazard import window_hazards

FUNCTIONALS = {"rmst": rmst, "variance": restricted_variance}
_AT_ONCE = 16  # weights under one vmap, which bounds the memory
_DRAWS = 5_000
_HORIZONS = 24
_TIMES = 256
_HAZARD_STEPS = 40
_MOST_SHARP_STEPS = 100
# These streams of random numbers lie past those of the estimates.
_FOR_FIGURES = 100
_FOR_PRIORS = 101


class Outline(NamedTuple):
    """The band may be None."""

    mean: Float[np.ndarray, "times groups"]
    lower: Float[np.ndarray, "times groups"] | None
    upper: Float[np.ndarray, "times groups"] | None


def observed_curves(source: Process | Fitted) -> list[GroupCurve] | None:
    """Return each group's frequentist curve and numbers at risk. A prior has none."""
    if isinstance(source, Fitted):
        return source.observed
    if not hasattr(source, "data"):
        return None
    landmark = getattr(source, "_landmark", None)
    settings = Settings(landmark=None if landmark is None else float(landmark))
    return Counterpart(subjects_of(source.data), settings).curves


def implied_priors(fitted: Fitted) -> dict[str, Density]:
    """Return the prior of each group's RMST difference at the first horizon; with one group, that of its RMST."""
    settings = fitted.study.settings
    labels = fitted.study.trial.labels
    horizon = settings.horizon
    start = settings.window_start
    window = (start,) if start else ()
    times = np.array([horizon, *window])
    with fitted.at_work():
        model = fitted.built.model
        if horizon != max(settings.horizons or ()):
            model = fitted.study.built(horizon).model
        paths = model.prior().paths(stream_of_seed(settings.seed, _FOR_PRIORS), times, Wanted((0, 1)), _DRAWS)
        read = PathReader(paths, times[:1, None], window)
        targets = main_targets(settings, labels, horizon)
        return {
            labels[target.group]: density_from_draws(read(target.functional(settings))[0], "") for target in targets
        }


def last_time(fitted: Fitted) -> float:
    """Return the end of follow-up, or a later horizon."""
    return float(max(*(curve.last_time for curve in fitted.observed), *(fitted.study.settings.horizons or ())))


def curve_times(end: float, observed: list[GroupCurve] | None) -> Float[np.ndarray, " times"]:
    """Return an even grid; where there are few event times, also both sides of each, so that the steps are upright.

    Where it goes far past the follow-up, half of it lies within that.
    """
    if observed:
        events = np.unique(np.concatenate([curve.times for curve in observed]))
    else:
        events = np.empty(0)
    events = events[events <= end]
    if len(events) <= _MOST_SHARP_STEPS:
        corners = np.r_[events, events * (1 - 1e-9)]
    else:
        corners = np.empty(0)
    follow_up = max((curve.last_time for curve in observed or ()), default=end)
    if end > 2 * follow_up:
        corners = np.linspace(0, follow_up, _TIMES // 2 + 1)[1:]
    return np.sort(np.r_[corners, np.linspace(0, end, _TIMES - len(corners))])


def survival_outline(
    source: Process | Fitted,
    times: Float[np.ndarray, " times"],
    level: float,
    band: str | None,
    key: jax.Array | None,
) -> Outline:
    """Return the mean curves at increasing times. `band` is "pointwise", "simultaneous" or None."""
    with jax.enable_x64(True):
        if isinstance(source, Fitted):
            return _of_draws(_paths(source, source.model, times, Wanted(), key).survival, level, band)
        mean = np.asarray(source.survival(times))
        if band is None:
            return Outline(mean, None, None)
        paths = source._paths(_stream(DEFAULTS.seed, key), times, Wanted(), _DRAWS)
        return _of_draws(paths.survival, level, band)._replace(mean=mean)


def _of_draws(curves: Float[np.ndarray, "times groups draws"], level: float, band: str | None) -> Outline:
    draws = curves.transpose(2, 0, 1)
    if band is None:
        return Outline(draws.mean(axis=0), None, None)
    bounds = pointwise_band if band == "pointwise" else rank_envelope
    lower, upper = bounds(draws, 1 - level)
    return Outline(draws.mean(axis=0), np.asarray(lower), np.asarray(upper))


def incidence_outlines(fitted: Fitted, times: Float[np.ndarray, " times"]) -> list[Outline]:
    """Return an outline for each cause, with pointwise bands."""
    by_cause = _paths(fitted, fitted.model, times, Wanted((0,))).sums[0].swapaxes(0, 1)
    return [_of_draws(curves, fitted.settings.level, "pointwise") for curves in by_cause]


class HazardOutline(NamedTuple):
    """The hazards behind a tail. Its middle is the median, since a hazard's draws are skewed."""

    times: Float[np.ndarray, " times"]
    later: Outline
    spans: list[Float[np.ndarray, "windows 2"]]  # of each group's windows
    within: list[Float[np.ndarray, " windows"]]  # the median hazard in each
    population: Float[np.ndarray, "times groups"] | None  # the life table's


def hazard_outline(fitted: Fitted) -> HazardOutline:
    """Return the hazards in each group's windows of follow-up, and in its tail, before which they are NaN."""
    with fitted.at_work():
        tail = fitted.extended.tail
    windows = tail.windows
    join = fitted.study.join
    steps = np.geomspace(join, max(last_time(fitted), 1.01 * join), _HAZARD_STEPS + 1)
    times = np.union1d(windows.edges, steps)
    cumulative = cumulative_hazards(_paths(fitted, fitted.informed(fitted.extended), times, Wanted()))[:, 0]
    hazards = np.diff(cumulative[times.searchsorted(steps)], axis=0) / np.diff(steps)[:, None, None]
    outside = (1 - fitted.settings.level) / 2
    quantiles = np.quantile(hazards, [0.5, outside, 1 - outside], axis=-1)
    later = Outline(*np.where(steps[:-1, None] >= windows.starts, quantiles, np.nan))
    # The windows are of the model's own draws, which it has only up to each group's end.
    edges, positions = np.unique(windows.edges, return_inverse=True)
    own = cumulative_hazards(_paths(fitted, fitted.extended.whole, edges, Wanted()))[:, 0]
    within = np.median(window_hazards(windows, own[positions]), axis=-1)
    spans = np.stack([windows.edges[windows.first], windows.edges[windows.last]], axis=-1)
    population = None
    if tail.knowledge.expected is not None:
        population = np.diff(tail.knowledge.expected.at(steps), axis=0) / np.diff(steps)[:, None]
    return HazardOutline(
        times=np.sqrt(steps[1:] * steps[:-1]),
        later=later,
        spans=[group[is_used] for group, is_used in zip(spans, windows.is_used, strict=True)],
        within=[group[is_used] for group, is_used in zip(within, windows.is_used, strict=True)],
        population=population,
    )


def earlier_outline(fitted: Fitted, times: Float[np.ndarray, " times"]) -> Outline:
    """Return the curves that the tail gives from the data cut halfway to the join."""
    with fitted.at_work():
        model = cut_earlier(fitted.study).built(fitted.study.join).model
    return _of_draws(_paths(fitted, model, times, Wanted()).survival, fitted.settings.level, "pointwise")


def curves_by_horizon(fitted: Fitted) -> dict[str, Curve]:
    """Return each group's RMST difference, or the one group's RMST, from where it is 0 to the last horizon."""
    settings = fitted.study.settings
    labels = fitted.study.trial.labels
    start = settings.window_start or 0.0
    horizons = np.linspace(max(start, settings.landmark or 0.0), max(settings.horizons or ()), _HORIZONS + 1)
    paths = _paths(fitted, fitted.model, np.append(start, horizons), Wanted((1,)))
    read = PathReader(jax.tree.map(lambda part: np.roll(part, -1, axis=0), paths), horizons[:, None], (start,))
    computed_by = ("draws",) * len(horizons)
    curves = {}
    for target in main_targets(settings, labels, np.nan):
        draws = read(target.functional(settings))
        lower, upper = np.array([shortest_interval(row, settings.level) for row in np.sort(draws)]).T
        curve = Curve(horizons, draws.mean(1), draws.std(1), lower, upper, settings.level, computed_by)
        curves[labels[target.group]] = curve
    return curves


def reference_outline(fitted: Fitted, model: Model, times: Float[np.ndarray, " times"]) -> Outline:
    """Return the reference arm's curve under one of a comparison's models, with shape (times,)."""
    position = fitted.study.trial.labels.index(fitted.settings.reference)
    with jax.enable_x64(True):
        outline = _of_draws(_paths(fitted, model, times, Wanted()).survival, fitted.settings.level, "pointwise")
    return Outline(*np.array(outline)[:, :, position])


def prior_correlations(
    prior: CompoundBetaStacy, weights: Float[np.ndarray, "rows scores"], horizon: float, quantity: str
) -> Float[np.ndarray, " rows"]:
    """Return the correlation between two groups, for each row of weights.

    NaN where no jump reaches a group, whose variance is then 0.
    """
    with jax.enable_x64(True):
        values = np.asarray(
            _correlations(prior.replace(weights=None, splits=(), groups=None), weights, horizon, quantity)
        )
    return np.where((weights @ np.asarray(prior.scores) > 0).all(axis=1), values, np.nan)


@functools.partial(jax.jit, static_argnames="quantity")
def _correlations(
    prior: CompoundBetaStacy, weights: Float[np.ndarray, "rows scores"], horizon: float, quantity: str
) -> Float[jax.Array, " rows"]:
    def correlation(row: Float[jax.Array, " scores"]) -> Float[jax.Array, ""]:
        functional = FUNCTIONALS[quantity]
        return prior.replace(weights=row).correlation(functional(0), functional(1), horizon)

    return from_blocks(jax.lax.map(jax.vmap(correlation), in_blocks(weights, _AT_ONCE)), len(weights))


def _paths(
    fitted: Fitted, model: Model, times: Float[np.ndarray, " times"], wanted: Wanted, key: jax.Array | None = None
) -> Paths:
    with fitted.at_work():
        return model.paths(_stream(fitted.settings.seed, key), times, wanted, _DRAWS, for_outline=True)


def _stream(seed: int, key: jax.Array | None) -> Stream:
    if key is None:
        return stream_of_seed(seed, _FOR_FIGURES)
    return stream_of_key(checked_key(key))
