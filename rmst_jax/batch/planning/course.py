"""One simulated trial, from its subjects to its last analysis."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.settings import Settings
from rmst_jax.batch.analyses import Analysed, analysed, share_of_chunk
from rmst_jax.batch.planning.calendar import Calendar
from rmst_jax.batch.planning.laws import Sampler
from rmst_jax.batch.results import FIELDS
from rmst_jax.data.labels import sorted_labels
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.validation import validated
from rmst_jax.errors import InputError

_FOR_EXTERNAL = 1  # a stream of its own, so that every drift meets the same trials


class Cohort(NamedTuple):
    whole: Subjects  # with all the follow-up that the trial allows
    entry: Float[np.ndarray, " subjects"]  # from the opening of enrolment
    external: Subjects | None  # in the control arm, and known in full from the first look on

    def share_of_chunk(self, settings: Settings) -> float:
        return share_of_chunk(self.whole if self.external is None else self.as_seen_at(np.inf), settings)

    def as_seen_at(self, now: float) -> Subjects:
        whole, on_study = self.whole, now - self.entry
        cut = dataclasses.replace(
            whole, time=np.minimum(whole.time, on_study), event=whole.event & (whole.time <= on_study)
        )
        trial = cut if on_study.min() > 0 else cut.selected(on_study > 0)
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
        labels = sorted_labels(self.labels)
        positions = [labels.index(label) for label in self.labels]
        whole = self._censored(time, rng, np.repeat(positions, counts), labels)
        entry = np.asarray(self.entry(rng, len(time)), dtype=float)
        if entry.shape != time.shape or not (np.isfinite(entry) & (entry >= 0)).all():
            raise InputError("accrual must give each subject a time of entry that is finite and not negative.")
        if external is None:
            return Cohort(whole, entry, None)
        rng = np.random.default_rng([*seeds, _FOR_EXTERNAL])
        time = external(rng, self.external_subjects)
        outside = self._censored(time, rng, np.zeros(len(time), int), ("external",))
        return Cohort(whole, entry, dataclasses.replace(outside, group=outside.group + positions[0]))

    def _censored(
        self,
        time: Float[np.ndarray, " subjects"],
        rng: np.random.Generator,
        group: Int[np.ndarray, " subjects"],
        labels: tuple[str, ...],
    ) -> Subjects:
        censored_at = np.minimum(self.censoring(rng, len(time)), self.longest_follow_up)
        if time.shape != group.shape:
            raise InputError(f"The arms' laws gave {time.size} times for {group.size} subjects. Give one for each.")
        return validated(Subjects(np.minimum(time, censored_at, dtype=float), time <= censored_at, group, labels))


class Course(NamedTuple):
    """How a trial went, up to the analysis that ended it."""

    last: Analysed
    ended_at: int  # the position of a look, or their number for the final analysis
    stopped_for_success: bool
    subjects: int
    duration: float
    skipped_looks: int  # that could not be analysed
    looks_past_follow_up: tuple[int, ...]


def courses(cohorts: list[Cohort], calendar: Calendar, settings: Settings) -> list[Course]:
    """At each look, those that are still going are analysed together."""
    ended: dict[int, Course] = {}
    skipped, early = [0] * len(cohorts), list[tuple[int, ...]]([()] * len(cohorts))
    for look, now in enumerate([*calendar.looks, calendar.duration]):
        going = [at for at in range(len(cohorts)) if at not in ended]
        for at, last in zip(going, _analyses_at(now, [cohorts[at] for at in going], settings), strict=True):
            cohort, succeeds = cohorts[at], False
            if look < len(calendar.looks):
                if last.rows is None:
                    skipped[at] += 1
                    continue
                early[at] += (look,) * bool(last.past_follow_up)
                best = last.rows[:, FIELDS.index("prob_above_margin")].max()
                if not (succeeds := bool(best > calendar.success[look])) and not best < calendar.futility[look]:
                    continue
            ends = now if np.isfinite(now) else float((cohort.entry + cohort.whole.time).max())
            ended[at] = Course(last, look, succeeds, int((cohort.entry < now).sum()), ends, skipped[at], early[at])
    return [ended[at] for at in range(len(cohorts))]


def _analyses_at(now: float, cohorts: list[Cohort], settings: Settings) -> list[Analysed]:
    seen = [cohort.as_seen_at(now) for cohort in cohorts]
    has_arms = [one.trial.sizes.all() for one in seen]
    answers = iter(analysed(list(itertools.compress(seen, has_arms)), settings))
    lacking = f"An arm has no subjects by {now:g}."
    return [
        next(answers) if ok else Analysed(one.labels, problem=lacking) for one, ok in zip(seen, has_arms, strict=True)
    ]
