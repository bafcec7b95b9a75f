"""One simulated trial's subjects, as they enter, drop out and are seen at an analysis."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.labels import sorted_labels
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.validation import validated
from rmst_jax.errors import InputError
from rmst_jax.planning.design.truths import Truth
from rmst_jax.planning.protocol.calendar import Calendar, Dropout
from rmst_jax.planning.protocol.laws import Sampler

_FOR_EXTERNAL = 1  # a stream of its own, so that every drift meets the same trials
_FOR_TIMING = 2**31  # a seed of no design's
_FOR_THE_EVENTS = 50_000  # subjects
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
    dropout: Dropout
    longest_follow_up: float
    external_subjects: int
    horizon: float
    most_subjects: float  # that the pace of accrual enrols within the duration

    def cohort(
        self, truth: Truth, counts: Int[np.ndarray, " arms"], replicate: int, drift: float | None, seeds: list[int]
    ) -> Cohort:
        rng = np.random.default_rng(seeds)
        whole = self._censored(truth.subjects(rng, counts, replicate), counts, rng)
        entry = np.asarray(self.entry(rng, len(whole.time)), dtype=float)
        if entry.shape != whole.time.shape or not (np.isfinite(entry) & (entry >= 0)).all():
            raise InputError("accrual must give each subject a time of entry that is finite and not negative.")
        whole = validated(self._ended(whole, entry))
        if drift is None:
            return Cohort(whole, entry, None)
        rng = np.random.default_rng([*seeds, _FOR_EXTERNAL])
        size = self.external_subjects
        controls = np.array([size])
        outside = self._censored(truth.subjects(rng, controls, replicate, drift), controls, rng)
        outside = dataclasses.replace(self._ended(outside, np.zeros(size)), is_external=np.ones(size, dtype=bool))
        return Cohort(whole, entry, outside)

    def _censored(self, subjects: Subjects, counts: Int[np.ndarray, " arms"], rng: np.random.Generator) -> Subjects:
        """Return the subjects censored, and with the groups in the order that reading them would give."""
        labels = sorted_labels(self.labels)
        group = np.array([labels.index(label) for label in self.labels])[subjects.group]
        stays = np.minimum(self.dropout(rng, counts), self.longest_follow_up)
        return dataclasses.replace(subjects.censored_at(_started(subjects) + stays), group=group, labels=labels)

    def _ended(self, subjects: Subjects, entry: Float[np.ndarray, " subjects"]) -> Subjects:
        """The cured are followed for as long as anybody else, and at least to the horizon."""
        if not (is_endless := subjects.time == np.inf).any():
            return subjects
        shift = entry - _started(subjects)
        end = (shift + np.where(is_endless, self.horizon + _started(subjects), subjects.time)).max()
        return subjects.censored_at(np.where(is_endless, end - shift, np.inf))


def _some_cohorts(recruiter: Recruiter, truth: Truth, counts: Int[np.ndarray, " arms"], count: int) -> list[Cohort]:
    return [recruiter.cohort(truth, counts, replicate, None, [_FOR_TIMING, replicate]) for replicate in range(count)]


def events_in_the_end(
    recruiter: Recruiter, truth: Truth, calendar: Calendar, counts: Int[np.ndarray, " arms"]
) -> float:
    """Return the events to expect half a horizon after the last entry, when an RMST has nearly all its information.

    That entry counts as no sooner than the horizon. They are those by the duration, if that is sooner or is waited for.
    """
    events = []
    for cohort in _some_cohorts(recruiter, truth, counts, -(-_FOR_THE_EVENTS // counts.sum())):
        end = calendar.duration
        if not calendar.waits:
            end = min(end, max(cohort.entry.max(), recruiter.horizon) + recruiter.horizon / 2)
        events.append(np.sum(cohort.whole.event & (cohort.exit <= end)))
    return float(np.mean(events))


def check_timing(recruiter: Recruiter, truth: Truth, calendar: Calendar, counts: Int[np.ndarray, " arms"]) -> None:
    """Refuse a trial that cannot enrol its subjects, or that has a look when nobody is followed any more."""
    has_timed_looks = len(calendar.looks) and not calendar.counts_events
    if math.isinf(calendar.latest) and not has_timed_looks:
        return
    cohorts = _some_cohorts(recruiter, truth, counts, 5)
    enrolled = float(np.mean([np.sum(cohort.entry <= calendar.latest) for cohort in cohorts]))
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
