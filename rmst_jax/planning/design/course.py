"""A block of simulated trials: when each analysis falls, and what the counterpart or the posterior makes of it."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis.solver.general import FALLBACK_FACTOR
from rmst_jax.analysis.solver.solve import share_of_a_chunk
from rmst_jax.analysis.study import Trial
from rmst_jax.analysis.summaries import Differences
from rmst_jax.errors import InputError
from rmst_jax.options.request import RunOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.cohorts import Cohort
from rmst_jax.planning.design.large_sample import Approximate, Rows, approximate, rows_of
from rmst_jax.planning.protocol.calendar import Calendar
from rmst_jax.planning.trials import solved_trials
from rmst_jax.results.batch import Figures

_ROWS_AT_ONCE = 2**14  # which a processor's cache holds


class Schedule(NamedTuple):
    """Each trial's analyses, were it never stopped."""

    time: Float[np.ndarray, "trials looks+1"]
    is_held: Bool[np.ndarray, "trials looks+1"]  # a look is not if it would come after the final analysis
    subjects: Float[np.ndarray, "trials looks+1"]
    events: Float[np.ndarray, "trials looks+1"]
    past_follow_up: Bool[np.ndarray, "trials looks+1"]


class Analyses(NamedTuple):
    """What was found at each. One that failed, or was not made, is NaN."""

    probability: Float[np.ndarray, "trials looks+1 contrasts"]  # that the difference is above the margin
    mean: Float[np.ndarray, "trials looks+1 contrasts"]
    sd: Float[np.ndarray, "trials looks+1 contrasts"]
    lower: Float[np.ndarray, "trials looks+1 contrasts"]
    upper: Float[np.ndarray, "trials looks+1 contrasts"]
    borrows: Float[np.ndarray, "trials looks+1"]
    prob_same: Float[np.ndarray, "trials looks+1"]
    borrowed: Float[np.ndarray, "trials looks+1"]

    @classmethod
    def unmade(cls, trials: int, analyses: int, contrasts: int) -> "Analyses":
        return cls(*np.full((5, trials, analyses, contrasts), np.nan), *np.full((3, trials, analyses), np.nan))

    @property
    def best(self) -> Float[np.ndarray, "trials looks+1"]:
        """The highest probability, by which a trial stops."""
        return self.probability.max(axis=2)


class Block:
    """Trials of one size. `arms` are their labels with the control first, which is the order of the contrasts.

    Attributes:
        schedule: their analyses.
        approximate: the counterpart's answer to each, with an axis for the analyses after that of the trials.
        full: the posterior's answers, as far as they have been asked for.
        latest: each trial's latest such answer as a whole.
    """

    def __init__(
        self, cohorts: Sequence[Cohort], calendar: Calendar, arms: list[str], settings: Settings, is_approximated: bool
    ) -> None:
        self._cohorts = cohorts
        self._arms = arms
        self._settings = settings
        self._times = np.array([calendar.times(cohort.exit[cohort.whole.event]) for cohort in cohorts])
        self._labels = cohorts[0].whole.labels
        self.full = Analyses.unmade(len(cohorts), len(calendar.looks) + 1, len(arms) - 1)
        self.approximate = Approximate(self.full.mean.copy(), self.full.sd.copy())
        self.latest = [Differences(self._labels)] * len(cohorts)
        last_exits = np.array([[cohort.exit.max()] for cohort in cohorts])
        is_held = (self._times < self._times[:, -1:]) & (self._times <= last_exits)
        is_held[:, -1] = True
        self.schedule = Schedule(
            time=np.where(np.isfinite(self._times), self._times, last_exits),
            is_held=is_held,
            subjects=np.zeros(is_held.shape),
            events=np.zeros(is_held.shape),
            past_follow_up=np.zeros(is_held.shape, dtype=bool),
        )
        for cell, rows, is_enrolled in self._seen(is_approximated):
            self.schedule.subjects[cell] = is_enrolled.sum(axis=1)
            self.schedule.events[cell] = rows.event.sum(axis=1)
            self.schedule.past_follow_up[cell] = rows.is_past_follow_up(settings.horizon, len(arms))
            if is_approximated:
                self.approximate.mean[cell], self.approximate.sd[cell] = approximate(rows, self._labels, arms, settings)
        for column in self.approximate:
            column[~is_held] = np.nan

    def _seen(self, with_columns: bool) -> Iterator[tuple[tuple[slice, int], Rows, Bool[np.ndarray, "trials rows"]]]:
        """Yield some trials and an analysis, their rows as `Cohort.as_seen_at` has them, and who has enrolled."""
        at_once = max(_ROWS_AT_ONCE // len(self._cohorts[0].entry), 1)
        for start in range(0, len(self._cohorts), at_once):
            trials = slice(start, start + at_once)
            cohorts = self._cohorts[trials]
            whole = rows_of([cohort.whole for cohort in cohorts], with_columns)
            entry = np.stack([cohort.entry for cohort in cohorts])
            exit = np.stack([cohort.exit for cohort in cohorts])
            for analysis, now in enumerate(self._times[trials].T[..., None]):
                still_to_run = np.maximum(exit - now, 0.0)
                rows = whole._replace(time=whole.time - still_to_run, event=whole.event & (exit <= now))
                yield (trials, analysis), rows.only(entry < now), entry < now

    def _settings_at(self, analysis: int) -> Settings:
        """Where moments fail, a plain analysis takes several times its draws, and past the follow-up they mostly do.

        At such a look it takes only the stated number. Their noise is still far below that of a rate over trials.
        """
        settings = self._settings
        is_a_look = analysis < self._times.shape[1] - 1
        is_plain = share_of_a_chunk(self._cohorts[0].whole, settings) is not None
        if is_a_look and is_plain and self.schedule.past_follow_up[:, analysis].mean() > 0.5:
            return dataclasses.replace(settings, draws=settings.draws // FALLBACK_FACTOR)
        return settings

    def solve(self, trials: Int[np.ndarray, " some"], analysis: int, run: RunOptions, whole: int = 0) -> None:
        """Analyse these trials in full. `whole` is as in `run_batch`."""
        if not len(trials):
            return
        settings = self._settings_at(analysis)

        def seen(position: int) -> Trial:
            trial = trials[position]
            subjects = self._cohorts[trial].as_seen_at(self._times[trial, analysis])
            if not subjects.trial.sizes.all():
                raise InputError("An arm has no subjects by the time of the analysis.")
            return Trial(subjects, settings)

        answers = solved_trials(len(trials), seen, dataclasses.replace(run, progress=False), whole)
        for trial, answer in zip(trials.tolist(), answers, strict=True):
            self.latest[trial] = answer._replace(labels=self._labels)
        found = [answer for answer in answers if answer.rows]
        if not found:
            return
        cells = trials[[bool(answer.rows) for answer in answers]], analysis
        others = [label for label in self._labels if label != self._arms[0]]
        in_order = list(map(others.index, self._arms[1:]))
        figures = Figures(*np.array([answer.rows for answer in found])[:, in_order].transpose(2, 0, 1))
        self.full.probability[cells] = figures.prob_above_margin
        self.full.mean[cells] = figures.mean
        self.full.sd[cells] = figures.sd
        self.full.lower[cells] = figures.lower
        self.full.upper[cells] = figures.upper
        self.full.borrows[cells] = [answer.borrows for answer in found]
        self.full.prob_same[cells] = [answer.prob_same for answer in found]
        self.full.borrowed[cells] = [answer.borrowed for answer in found]
