"""One simulated trial, from its subjects to its last analysis."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from rmst_jax.analysis.settings import Settings
from rmst_jax.batch.planning.calendar import Calendar
from rmst_jax.batch.planning.laws import Sampler
from rmst_jax.batch.results import FIELDS
from rmst_jax.batch.trials import Analysed, analysed
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.validation import checked_subjects
from rmst_jax.errors import InputError

_FOR_EXTERNAL = 1  # a stream of its own, so that every drift meets the same trials


class Cohort(NamedTuple):
    whole: Subjects  # with all the follow-up that the trial allows
    entry: Float[np.ndarray, " subjects"]  # from the opening of enrolment
    external: Subjects | None  # in the control arm, and known in full from the first look on

    def as_seen_at(self, now: float) -> Subjects:
        whole, on_study = self.whole, now - self.entry
        cut = dataclasses.replace(
            whole, time=np.minimum(whole.time, on_study), event=whole.event & (whole.time <= on_study)
        )
        trial = cut.selected(on_study > 0)
        if (outside := self.external) is None:
            return trial
        time, event, group = (
            np.append(getattr(trial, one), getattr(outside, one)) for one in ("time", "event", "group")
        )
        return Subjects(time, event, group, trial.labels, is_external=np.arange(len(time)) >= len(trial.time))


@dataclasses.dataclass(frozen=True)
class Recruiter:
    labels: list[str]
    entry: Sampler
    censoring: Sampler
    longest_follow_up: float
    external_subjects: int

    def cohort(
        self, arms: list[Sampler], counts: Int[np.ndarray, " arms"], external: Sampler | None, seeds: list[int]
    ) -> Cohort:
        rng = np.random.default_rng(seeds)
        time = np.concatenate([draw(rng, count) for draw, count in zip(arms, counts, strict=True)])
        whole = self._censored(time, rng, np.repeat(self.labels, counts))
        entry = np.asarray(self.entry(rng, len(time)), dtype=float)
        if entry.shape != time.shape or not (np.isfinite(entry) & (entry >= 0)).all():
            raise InputError("accrual must give each subject a time of entry that is finite and not negative.")
        if external is None:
            return Cohort(whole, entry, None)
        rng = np.random.default_rng([*seeds, _FOR_EXTERNAL])
        outside = self._censored(external(rng, self.external_subjects), rng, None)
        return Cohort(
            whole, entry, dataclasses.replace(outside, group=outside.group + whole.labels.index(self.labels[0]))
        )

    def _censored(
        self,
        time: Float[np.ndarray, " subjects"],
        rng: np.random.Generator,
        group: Shaped[np.ndarray, " subjects"] | None,
    ) -> Subjects:
        censored_at = np.minimum(self.censoring(rng, len(time)), self.longest_follow_up)
        return checked_subjects(np.minimum(time, censored_at), time <= censored_at, group)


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
