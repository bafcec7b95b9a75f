"""The answer as the marked dropouts' later hazard is multiplied, and the factors that change the conclusion."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from rmst_jax import checks
from rmst_jax.analysis import summaries
from rmst_jax.analysis.effect.update import law_of_draws, updated
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.further.leavers import shifted
from rmst_jax.analysis.models.population import is_followed
from rmst_jax.data.subjects import Subjects
from rmst_jax.decisions.thresholds import CONTINUE, STOP_FOR_FUTILITY, STOP_FOR_SUCCESS, conclusions
from rmst_jax.decisions.verdicts import deciding_probability
from rmst_jax.io.records import Records
from rmst_jax.options.effect_priors import prior_of
from rmst_jax.options.settings import Settings
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.review import FACTORS, Censoring, DropoutTipping, Informative, Scenario
from rmst_jax.wording import counted

_ONE = FACTORS.index(1.0)
_CONCLUSIONS = {STOP_FOR_SUCCESS: "above", STOP_FOR_FUTILITY: "below", CONTINUE: "undecided"}
_MOST_REASONS = 12
_OTHER_REASONS = "(other reasons)"


def informative(solved: AtHorizon) -> Informative | None:
    records = solved.records
    if records.marked is None:
        return None
    estimator = solved.estimator
    estimates = solved.estimates
    subjects = solved.study.rows
    trial = subjects.trial
    horizon = estimator.time
    settings = estimator.settings
    if solved.verdict is not None:  # the conclusion is to be the verdict's
        settings = dataclasses.replace(settings, rule=solved.verdict.rule)
    if subjects.is_external is not None:
        if outside := round(subjects.counts @ (records.marked & subjects.is_external)):
            checks.warn(
                f"The dropouts marked include {counted(outside, 'external control')}. Their hazard is not varied, "
                "since they only inform the curve of those who stay, and the RMST is that of the trial's own subjects."
            )
        records = records.take(np.flatnonzero(~subjects.is_external))
    matters = (trial.time < horizon) & is_followed(trial, settings)
    assert records.marked is not None
    if not (records.marked & matters).any():
        when = "" if settings.landmark is None else " and after the landmark"
        checks.warn(f"No marked subject left before the horizon {horizon:g}{when}, so no factor changes the answer.")

    drawn = shifted(estimator, trial, records.marked)
    grid = []
    leeway = {}
    tipping: list[DropoutTipping] = []
    ranks = (np.arange(count := drawn.main.shape[1]) + 0.5) / count
    tails = 1 - np.array(conclusions(settings.level, settings.rule))
    for target, draws in zip(estimator.main_targets, drawn.main, strict=True):
        main = estimates[target]
        # The draws keep their ranks and take the main answer's values, so a factor of 1 gives that answer itself.
        values = np.asarray(estimator.densities[target].quantile(ranks))
        draws = values[draws.argsort().argsort()]
        unshifted = _under_any_prior(values, settings)
        others = {None: 0 * draws}
        if target.reference is not None:
            others = dict(zip(FACTORS, drawn.shifts[target.reference], strict=True))  # type: ignore[arg-type]
        bounds = []
        for (group_factor, shift), (factor, other) in itertools.product(
            zip(FACTORS, drawn.shifts[target.group], strict=True), others.items()
        ):
            ordered = _under_any_prior(np.sort(draws + (shift - other)), settings)
            figures = _figures(main, ordered, ordered - unshifted, settings)
            grid.append(Scenario(main.group, factor, group_factor, *figures))
            bounds.append(np.interp(tails, ranks, ordered))
        if target.reference is not None:
            low, high = np.reshape(bounds, (len(FACTORS), len(FACTORS), 2)).transpose(2, 0, 1) - (settings.margin or 0)
            leeway[main.group] = np.array([low, -high])
            tipping += _tipping(main, leeway[main.group], settings)
    return Informative(horizon, tuple(tipping), tuple(grid), tuple(_censoring(trial, records, matters)), leeway)


def _under_any_prior(ordered: Float[np.ndarray, " draws"], settings: Settings) -> Float[np.ndarray, " draws"]:
    """A prior on the effect is about the true difference, so it applies once the dropouts have been allowed for."""
    if settings.effect_prior is None:
        return ordered
    alone = law_of_draws(ordered, settings.span)
    return updated(alone, prior_of(settings.effect_prior), settings.span).posterior.evenly(len(ordered))


def _figures(
    main: Estimate, ordered: Float[np.ndarray, " draws"], change: Float[np.ndarray, " draws"], settings: Settings
) -> tuple[float | None, ...]:
    if not change.any():
        return main.mean, main.sd, main.lower, main.upper, main.prob_positive, main.prob_above_margin
    mean = (main.mean or 0.0) + float(change.mean())
    sd = float(ordered.std(ddof=1))
    found = summaries.of_draws(ordered, mean, sd, 0.0, settings.level, settings.margin or 0.0, bool(main.reference))
    above = None
    if main.prob_above_margin is not None:
        above = found.prob_above_margin
    # Equal tails, so that an interval reaches 0 just where the conclusion changes.
    return mean, sd, *summaries.by_quantiles(ordered, ordered, settings.level).intervals[0], found.prob_positive, above


def _tipping(
    main: Estimate, leeway: Float[np.ndarray, "2 factors factors"], settings: Settings
) -> Iterator[DropoutTipping]:
    """A conclusion holds where its leeway is positive."""
    boundary = conclusions(settings.level, settings.rule)
    probability = deciding_probability(main)
    conclusion = _CONCLUSIONS[boundary.action(probability)]
    ways = {"above": [("lower", 0)], "below": [("higher", 1)], "undecided": [("higher", 0), ("lower", 1)]}
    for (towards, side), varied in itertools.product(ways[conclusion], ("group", "reference", "both")):
        steps = np.arange(_ONE + 1) * (1 if towards == "lower" else -1)
        path = _ONE - steps * (varied != "group"), _ONE + steps * (varied != "reference")
        room = leeway[side, path[1], path[0]] * (-1 if conclusion == "undecided" else 1)
        yield DropoutTipping(main.group, conclusion, towards, varied, boundary[side], *_crossing(room, path))


def _crossing(room: Float[np.ndarray, " steps"], path: tuple[np.ndarray, np.ndarray]) -> list[float | None]:
    """Return the factors at which the room is first used up. Between the grid's, it is smooth in their logarithm."""
    from scipy.interpolate import PchipInterpolator

    if (room[1:] > 0).all() or not np.ptp(room):
        return [None, None]
    if (room[:-1] > 0).all():
        return [FACTORS[positions[-1]] for positions in path]
    logs = np.log(FACTORS[_ONE:-1])
    if room[0] > 0:
        distance = PchipInterpolator(logs, room[:-1]).roots(extrapolate=False)[0]
    else:
        distance = 0.0
    return [float(np.exp(distance * np.sign(positions[-1] - _ONE))) for positions in path]


def _censoring(trial: Subjects, records: Records, matters: Bool[np.ndarray, " rows"]) -> Iterator[Censoring]:
    """The marked reasons come first, and then the commonest."""
    assert records.marked is not None and records.reason is not None
    censored = ~trial.event
    groups = len(trial.labels)
    kinds, kind = np.unique((2 * records.reason + records.marked)[censored], return_inverse=True)
    cell = kind * groups + trial.group[censored]
    counts = trial.counts[censored]
    sums = np.array(
        [np.bincount(cell, counts * selected, len(kinds) * groups) for selected in (1.0, matters[censored])]
    )
    found: dict[tuple[str, bool], np.ndarray] = collections.defaultdict(lambda: np.zeros((2, groups)))
    for code, of_the_kind in zip(kinds.tolist(), sums.reshape(2, -1, groups).swapaxes(0, 1), strict=True):
        found[records.reasons[code // 2], bool(code % 2)] += of_the_kind
    ranked = sorted(found, key=lambda key: (not key[1], -found[key][0].sum(), key[0]))
    if len(rare := [key for key in ranked[_MOST_REASONS:] if not key[1]]) > 1:
        found[_OTHER_REASONS, False] += sum(found[key] for key in rare)
        ranked = [*ranked[: -len(rare)], (_OTHER_REASONS, False)]
    for key, (group, label) in itertools.product(ranked, enumerate(trial.labels)):
        yield Censoring(label, *key, *found[key][:, group].round().astype(int).tolist())
