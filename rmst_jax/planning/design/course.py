"""One simulated trial, from its subjects to its last analysis."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.solver.solve import differences_of
from rmst_jax.analysis.study import Trial
from rmst_jax.analysis.summaries import Differences
from rmst_jax.data.labels import sorted_labels
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.validation import validated
from rmst_jax.decisions.thresholds import CONTINUE, Boundary
from rmst_jax.errors import InputError
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.truths import Truth
from rmst_jax.planning.protocol.calendar import Calendar
from rmst_jax.planning.protocol.laws import Sampler

_FOR_EXTERNAL = 1  # a stream of its own, so that every drift meets the same trials
_FOR_TIMING = 2**31  # a seed of no design's
_MOST_OF_A_LAW = 0.6  # the share of the subjects that a law of entry must enrol


def _started(subjects: Subjects) -> Float[np.ndarray, " subjects"] | float:
    """Return their time at enrolment, on their own clock."""
    return 0.0 if subjects.entry is None else subjects.entry


class Cohort(NamedTuple):
    whole: Subjects  # with all the follow-up that the trial allows
    entry: Float[np.ndarray, " subjects"]  # from the opening of enrolment
    external: Subjects | None  # in the control arm, and known in full from the first look on

    @property
    def exit(self) -> Float[np.ndarray, " subjects"]:
        return self.entry + (self.whole.time - _started(self.whole))

    def as_a_trial(self, settings: Settings) -> Trial:
        """Return subjects that are as dear to analyse as these will be."""
        return Trial(self.whole if self.external is None else self.external, settings)

    def as_seen_at(self, now: float) -> Subjects:
        # By the calendar, so that rounding cannot hide the very event that sets the time.
        cut = self.whole.censored_at(np.where(self.exit <= now, np.inf, _started(self.whole) + (now - self.entry)))
        if self.entry.max() < now:
            trial = cut
        else:
            trial = cut.selected(self.entry < now)
        if self.external is None:
            return trial
        return trial.followed_by(self.external)


@dataclasses.dataclass(frozen=True)
class Recruiter:
    labels: list[str]
    entry: Sampler
    censoring: Sampler
    longest_follow_up: float
    external_subjects: int
    horizon: float
    most_subjects: float  # that the pace of accrual enrols within the duration

    def cohort(
        self, truth: Truth, counts: Int[np.ndarray, " arms"], replicate: int, drift: float | None, seeds: list[int]
    ) -> Cohort:
        rng = np.random.default_rng(seeds)
        whole = self._censored(truth.subjects(rng, counts, replicate), rng)
        entry = np.asarray(self.entry(rng, len(whole.time)), dtype=float)
        if entry.shape != whole.time.shape or not (np.isfinite(entry) & (entry >= 0)).all():
            raise InputError("accrual must give each subject a time of entry that is finite and not negative.")
        whole = validated(self._ended(whole, entry))
        if drift is None:
            return Cohort(whole, entry, None)
        rng = np.random.default_rng([*seeds, _FOR_EXTERNAL])
        size = self.external_subjects
        outside = self._censored(truth.subjects(rng, np.array([size]), replicate, drift), rng)
        outside = dataclasses.replace(self._ended(outside, np.zeros(size)), is_external=np.ones(size, dtype=bool))
        return Cohort(whole, entry, outside)

    def _censored(self, subjects: Subjects, rng: np.random.Generator) -> Subjects:
        """Return the subjects censored, and with the groups in the order that reading them would give."""
        labels = sorted_labels(self.labels)
        group = np.array([labels.index(label) for label in self.labels])[subjects.group]
        stays = np.minimum(self.censoring(rng, len(group)), self.longest_follow_up)
        return dataclasses.replace(subjects.censored_at(_started(subjects) + stays), group=group, labels=labels)

    def _ended(self, subjects: Subjects, entry: Float[np.ndarray, " subjects"]) -> Subjects:
        """The cured are followed for as long as anybody else, and at least to the horizon."""
        if not (is_endless := subjects.time == np.inf).any():
            return subjects
        shift = entry - _started(subjects)
        end = (shift + np.where(is_endless, self.horizon + _started(subjects), subjects.time)).max()
        return subjects.censored_at(np.where(is_endless, end - shift, np.inf))


def check_timing(recruiter: Recruiter, truth: Truth, calendar: Calendar, counts: Int[np.ndarray, " arms"]) -> None:
    """Refuse a trial that cannot enrol its subjects, or that has a look when nobody is followed any more."""
    has_timed_looks = len(calendar.looks) and not calendar.counts_events
    if math.isinf(calendar.duration) and not has_timed_looks:
        return
    cohorts = [recruiter.cohort(truth, counts, replicate, None, [_FOR_TIMING, replicate]) for replicate in range(5)]
    enrolled = float(np.mean([np.sum(cohort.entry <= calendar.duration) for cohort in cohorts]))
    enrolled = min(enrolled, recruiter.most_subjects)
    # A pace enrols a known number. A law's tail may always reach past the end, and the finding says how many enrol.
    if enrolled < _MOST_OF_A_LAW * counts.sum() or counts.sum() > recruiter.most_subjects:
        raise InputError(
            f"By the duration {calendar.duration:g} the accrual enrols about {enrolled:,.0f} of the {counts.sum():,} "
            "subjects. Give a faster accrual, a longer duration or a smaller sample size."
        )
    ends = np.median([cohort.exit.max() for cohort in cohorts])
    if has_timed_looks and calendar.looks[-1] > ends:
        raise InputError(
            f"All follow-up is over by about {ends:.4g}, so the look at {calendar.looks[calendar.looks > ends][0]:g} "
            "would come after the trial. Looks count from the opening of enrolment; give an earlier one."
        )


class Course(NamedTuple):
    """How a trial went, up to the analysis that ended it."""

    last: Differences
    ended_at: int  # the position of a look, or their number for the final analysis
    subjects: float
    events: float
    duration: float
    # At each analysis, or NaN if it was not made: the highest P(difference > margin), and the differences' mean sd.
    path: Float[np.ndarray, "looks+1 2"]
    skipped_looks: int = 0  # that could not be analysed
    looks_past_follow_up: tuple[int, ...] = ()


def courses(
    cohorts: list[Cohort], calendar: Calendar, boundaries: Sequence[Boundary], settings: Settings
) -> list[Course]:
    """Run some trials, with a boundary for each look. Those that are still going at a look are analysed together."""
    final = len(calendar.looks)
    times = np.array([calendar.times(cohort.exit[cohort.whole.event]) for cohort in cohorts])
    last_exits = np.array([cohort.exit.max() for cohort in cohorts])
    paths = np.full((*times.shape, 2), np.nan)
    skipped = [0] * len(cohorts)
    too_early: list[tuple[int, ...]] = [()] * len(cohorts)
    ended: dict[int, Course] = {}
    for look in range(final + 1):
        is_held = ((times[:, look] < times[:, final]) & (times[:, look] <= last_exits)) | (look == final)
        going = [trial for trial in np.flatnonzero(is_held).tolist() if trial not in ended]
        seen = [cohorts[trial].as_seen_at(times[trial, look]) for trial in going]
        for trial, answer, subjects in zip(going, _analyses(seen, settings), seen, strict=True):
            if answer.rows:
                paths[trial, look] = answer.best_probability, sum(row.sd for row in answer.rows) / len(answer.rows)
            if look < final and not answer.rows:
                skipped[trial] += 1
                continue
            if look < final and answer.past_follow_up:
                too_early[trial] += (look,)
            if look < final and boundaries[look].action(answer.best_probability) == CONTINUE:
                continue
            now = times[trial, look]
            ended[trial] = Course(
                last=answer,
                ended_at=look,
                subjects=len(subjects.trial.time),
                events=int(subjects.trial.event.sum()),
                duration=now if np.isfinite(now) else float(last_exits[trial]),
                path=paths[trial],
                skipped_looks=skipped[trial],
                looks_past_follow_up=too_early[trial],
            )
    return [ended[trial] for trial in range(len(cohorts))]


def _analyses(seen: list[Subjects], settings: Settings) -> list[Differences]:
    has_arms = [subjects.trial.sizes.all() for subjects in seen]
    answers = iter(differences_of([Trial(subjects, settings) for subjects in itertools.compress(seen, has_arms)]))
    lacking = "An arm has no subjects by the time of the analysis."
    return [
        next(answers) if is_whole else Differences(subjects.labels, problem=lacking)
        for subjects, is_whole in zip(seen, has_arms, strict=True)
    ]
