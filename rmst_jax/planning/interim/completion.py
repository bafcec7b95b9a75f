"""A trial as it may stand at its final analysis. Times count from the look."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis.models.build import follow_up_used
from rmst_jax.data.subjects import Subjects
from rmst_jax.options.planning import LATER, LookOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.predictive import NOTHING_YET, Predictive
from rmst_jax.planning.protocol.calendar import entry_times, time_of_events


class Future(NamedTuple):
    """What becomes of those still followed and then of the new subjects, if the trial never ends."""

    subjects: Subjects
    starts: Float[np.ndarray, " subjects"]  # when each one's time on study was 0
    is_new: Bool[np.ndarray, " subjects"]

    @property
    def exits(self) -> Float[np.ndarray, " subjects"]:
        return self.starts + self.subjects.time


@dataclasses.dataclass(frozen=True, eq=False)
class Remainder:
    """What is left of a trial."""

    subjects: Subjects
    followed: Bool[np.ndarray, " rows"]
    longest: float  # the time on study past which the final analysis has no use for a subject
    follow_up: float  # and past which none is followed
    further_follow_up: float
    events: int | None
    entry: Callable[[Float[np.ndarray, " new"]], Float[np.ndarray, " new"]]  # from uniform numbers
    dropout: float
    seed: int
    waits: bool = False  # whether the later of the events and the further follow-up ends the trial, or the sooner

    @functools.cached_property
    def events_so_far(self) -> int:
        return round(self.subjects.trial.events.sum())

    def is_empty(self, new_subjects: Int[np.ndarray, " groups"]) -> bool:
        is_reached = [not self.further_follow_up, self.events_so_far >= (self.events or math.inf)]
        is_over = all(is_reached) if self.waits else any(is_reached)
        return is_over or not ((self.followed & (self.subjects.time < self.longest)).any() or new_subjects.any())

    def future(self, source: Predictive, draw: int, new_subjects: Int[np.ndarray, " groups"]) -> Future:
        """Every sample size has the same draws for the subjects that it has in common with another."""
        trial = source.trial
        old = self._open_rows
        causes = source.trial.num_hazards
        sizes = enumerate([len(old), *new_subjects])
        noise = [np.random.default_rng([self.seed, draw, part]).random((size, 3 + 2 * causes)) for part, size in sizes]
        for_entry, for_row, for_dropout, *for_lives = np.concatenate(noise).T
        arms = np.arange(len(new_subjects)).repeat(new_subjects)
        is_new = np.arange(len(for_row)) >= len(old)
        rows = np.append(old, source.recruited(for_row[is_new], arms, draw))
        group = np.append(trial.group[old], arms)
        so_far = trial.time[rows] * ~is_new
        lives = -np.log1p(np.negative(for_lives)).reshape(2, causes, -1)

        fates = source.world(draw).fates(rows, group, np.where(is_new, NOTHING_YET, so_far), lives)
        if self.dropout:
            stays = -np.log1p(-for_dropout) / self.dropout
        else:
            stays = np.inf
        subjects = source.subjects(rows, group, fates).censored_at(np.minimum(so_far + stays, self.follow_up))
        return Future(subjects, np.append(-trial.time[old], self.entry(for_entry[is_new])), is_new)

    def times_to(self, future: Future, counts: Int[np.ndarray, " counts"]) -> Float[np.ndarray, " counts"]:
        """Return the time until the trial has so many events: 0 if it has them, and infinite if it never will."""
        needed = counts - self.events_so_far
        return np.where(needed > 0, time_of_events(future.exits[future.subjects.event], needed), 0.0)

    def end_of(self, future: Future) -> float:
        """Return the time of the final analysis."""
        if self.events is None:
            return self.further_follow_up
        choose = max if self.waits else min
        return choose(self.further_follow_up, float(self.times_to(future, np.array(self.events))))

    def completed(self, future: Future, end: float | None = None) -> Subjects:
        """Return the subjects as they stand at a time, which by default is that of the final analysis."""
        if end is None:
            end = self.end_of(future)
        watched = np.where(future.exits <= end, np.inf, end - future.starts)
        seen = future.subjects.censored_at(np.minimum(watched, np.maximum(self.longest, -future.starts)))
        is_enrolled = ~future.is_new | (future.starts < end)
        return self._settled.followed_by(seen if is_enrolled.all() else seen.selected(is_enrolled))

    @functools.cached_property
    def _is_open(self) -> Bool[np.ndarray, " rows"]:
        return self.followed & (self.subjects.time < self.follow_up)

    @functools.cached_property
    def _settled(self) -> Subjects:
        """With an event, lost, or external: they stay as they are."""
        return self.subjects.selected(~self._is_open)

    @functools.cached_property
    def _open_rows(self) -> Int[np.ndarray, " open"]:
        """Among the trial's own rows, with one entry for each subject."""
        is_open = self._is_open[self.subjects.is_in_trial]
        return np.flatnonzero(is_open).repeat(self.subjects.trial.counts[is_open].astype(int))


def remainder_of(
    subjects: Subjects, followed: Bool[np.ndarray, " rows"], settings: Settings, look: LookOptions
) -> Remainder:
    horizon = settings.horizon
    is_in_trial = subjects.is_in_trial
    dropout = look.dropout
    if dropout is None:
        dropout = _dropout_so_far(subjects.trial, followed[is_in_trial], min(horizon, look.follow_up))
    has_an_end = math.isfinite(look.further_follow_up) or look.events is not None
    uses_later = subjects.is_external is not None or follow_up_used(subjects, settings, horizon) > horizon
    return Remainder(
        subjects=subjects,
        followed=followed & is_in_trial,
        longest=look.follow_up if has_an_end and uses_later else min(horizon, look.follow_up),
        follow_up=look.follow_up,
        further_follow_up=look.further_follow_up,
        events=look.events,
        entry=functools.partial(entry_times, look.accrual),
        dropout=dropout,
        seed=settings.seed,
        waits=look.end_at == LATER,
    )


def _dropout_so_far(trial: Subjects, followed: Bool[np.ndarray, " rows"], horizon: float) -> float:
    """Return the subjects lost before the horizon, over the time at risk before it."""
    lost = trial.counts @ (~followed & ~trial.event & (trial.time < horizon))
    if not lost:
        return 0.0
    return float(lost / (trial.counts @ np.minimum(trial.time, horizon)))
