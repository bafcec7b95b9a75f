"""One simulated trial, from its first subject to its last analysis."""

import dataclasses
from typing import NamedTuple

import numpy as np

from rmst_jax.analysis import choices
from rmst_jax.analysis.counterparts.counterpart import Counterpart
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.external.mixture import Mixture, WithExternal
from rmst_jax.analysis.quantities import main_targets
from rmst_jax.analysis.settings import Settings
from rmst_jax.batch.planning.calendar import Calendar
from rmst_jax.batch.planning.cohort import Cohort
from rmst_jax.batch.results import FIELDS, as_row
from rmst_jax.batch.trials import Analysed, analysed
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError

# With external controls all comes from draws. Their noise is far below that of a rate over simulated trials.
_DRAWS = 5_000


class Course(NamedTuple):
    """How a trial went, up to the analysis that ended it."""

    last: Analysed
    ended_at: int  # the position of a look, or their number for the final analysis
    stopped_for_success: bool
    subjects: int
    duration: float
    prob_same: float
    skipped_looks: int  # that could not be analysed
    looks_past_follow_up: tuple[int, ...]


def course(cohort: Cohort, calendar: Calendar, settings: Settings, external_prior: float) -> Course:
    skipped, early = 0, []
    for look, now in enumerate([*calendar.looks, calendar.duration]):
        last, prob_same = _analysis_at(now, cohort, settings, external_prior)
        succeeds = False
        if look == len(calendar.looks):
            break
        if last.rows is None:
            skipped += 1
            continue
        early += [look] * bool(last.past_follow_up)
        best = last.rows[:, FIELDS.index("prob_above_margin")].max()
        if (succeeds := bool(best > calendar.success[look])) or best < calendar.futility[look]:
            break
    ends = now if np.isfinite(now) else float((cohort.entry + cohort.whole.time).max())
    return Course(last, look, succeeds, int((cohort.entry < now).sum()), ends, prob_same, skipped, tuple(early))


def _analysis_at(now: float, cohort: Cohort, settings: Settings, external_prior: float) -> tuple[Analysed, float]:
    subjects = cohort.as_seen_at(now)
    if not subjects.sizes.all():
        return Analysed(subjects.labels, problem=f"An arm has no subjects by {now:g}."), np.nan
    if cohort.external is None:
        return analysed(subjects, settings), np.nan
    return _analysed_with(cohort.external, subjects, settings, external_prior)


def _analysed_with(outside: Subjects, trial: Subjects, given: Settings, prior: float) -> tuple[Analysed, float]:
    """Also gives the probability of one curve."""
    try:
        settings = dataclasses.replace(choices.chosen_for(given, trial), draws=_DRAWS)
        own = trial.of_groups([trial.labels.index(settings.reference)])
        columns = zip((own.time, own.event, own.group), (outside.time, outside.event, outside.group + 1), strict=True)
        time, event, group = map(np.concatenate, columns)
        mixture = WithExternal(Subjects(time, event, group, ("own", "external")), prior)(trial, settings).curves
        assert isinstance(mixture, Mixture)
        estimator = Estimator(mixture, Counterpart(trial, settings), settings, trial.labels)
        rows = [
            [*as_row(estimator.summary(target)), *dataclasses.astuple(estimator.counterpart.estimate(target))[:2]]
            for target in main_targets(settings, trial.labels)
        ]
    except InputError as error:
        return Analysed(trial.labels, problem=str(error)), np.nan
    return Analysed(trial.labels, np.array(rows), max(settings.times) > trial.last_times.min()), mixture.prob_same
