"""One simulated trial, from its first subject to its last analysis."""

from typing import NamedTuple

import numpy as np

from rmst_jax.analysis.settings import Settings
from rmst_jax.batch.planning.calendar import Calendar
from rmst_jax.batch.planning.cohort import Cohort
from rmst_jax.batch.results import FIELDS
from rmst_jax.batch.trials import Analysed, analysed


class Course(NamedTuple):
    """How a trial went, up to the analysis that ended it."""

    last: Analysed
    ended_at: int  # the position of a look, or their number for the final analysis
    stopped_for_success: bool
    subjects: int
    duration: float
    skipped_looks: int  # that could not be analysed
    looks_past_follow_up: tuple[int, ...]


def course(cohort: Cohort, calendar: Calendar, settings: Settings) -> Course:
    skipped, early = 0, []
    for look, now in enumerate([*calendar.looks, calendar.duration]):
        last = _analysis_at(now, cohort, settings)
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
    return Course(last, look, succeeds, int((cohort.entry < now).sum()), ends, skipped, tuple(early))


def _analysis_at(now: float, cohort: Cohort, settings: Settings) -> Analysed:
    subjects = cohort.as_seen_at(now)
    if not subjects.trial.sizes.all():
        return Analysed(subjects.labels, problem=f"An arm has no subjects by {now:g}.")
    return analysed(subjects, settings)
