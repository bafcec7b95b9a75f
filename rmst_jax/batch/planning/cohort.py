"""The subjects of one simulated trial."""

import dataclasses
from typing import NamedTuple

import numpy as np

from rmst_jax.batch.planning.laws import Sampler
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.validation import checked_subjects
from rmst_jax.errors import InputError

_FOR_EXTERNAL = 1  # a stream of its own, so that every drift meets the same trials


class Cohort(NamedTuple):
    whole: Subjects  # with all the follow-up that the trial allows
    entry: np.ndarray  # from the opening of enrolment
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

    def cohort(self, arms: list[Sampler], counts: np.ndarray, external: Sampler | None, seeds: list[int]) -> Cohort:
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

    def _censored(self, time: np.ndarray, rng: np.random.Generator, group: np.ndarray | None) -> Subjects:
        censored_at = np.minimum(self.censoring(rng, len(time)), self.longest_follow_up)
        return checked_subjects(np.minimum(time, censored_at), time <= censored_at, group)
