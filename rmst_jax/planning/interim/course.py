"""The trials that a running one may become, through its later looks to its final analysis."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.study import Trial
from rmst_jax.analysis.summaries import Differences
from rmst_jax.decisions.thresholds import Boundaries, Held, Monitor, futility_after, information_of, is_futile, succeeds
from rmst_jax.errors import InputError
from rmst_jax.options.request import RunOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.interim.completion import Remainder
from rmst_jax.planning.predictive import Predictive
from rmst_jax.planning.protocol.monitoring import LaterLooks
from rmst_jax.planning.trials import solved_trials
from rmst_jax.results.prediction import EventTime


class Ends(NamedTuple):
    """How the completed trials of one size end. The last of the analyses is the final one."""

    success: Float[np.ndarray, " looks+1"]
    futility: Float[np.ndarray, " looks+1"]  # at the final analysis, that is to end without success
    thresholds: Float[np.ndarray, " looks+1"]  # the medians, or NaN where no trial came
    problems: list[str]  # of the final analyses that failed


@dataclasses.dataclass(frozen=True)
class Completions:
    rest: Remainder
    truths: Predictive
    count: int  # for each final size
    settings: Settings  # of their analyses
    later: LaterLooks

    def trial(self, draw: int, new_subjects: Int[np.ndarray, " arms"], look: int | None = None) -> Trial:
        """Return one at the later look in this position, or else at its final analysis."""
        future = self.rest.future(self.truths, draw, new_subjects)
        if look is None:
            return Trial(self.rest.completed(future), self.settings)
        time = self.later.points[look]
        if self.later.counts_events:
            time = float(self.rest.times_to(future, np.array(int(time))))
        if time >= self.rest.end_of(future) or time > future.exits.max(initial=0.0):
            raise InputError("The trial is over before this look.")
        return Trial(self.rest.completed(future, time), self.settings)

    def ends(
        self, new_subjects: Int[np.ndarray, " arms"], boundaries: Boundaries, past: Sequence[Held], run: RunOptions
    ) -> Ends:
        """Every threshold for futility is obeyed. A look that is not held, or cannot be analysed, stops no trial."""
        monitor = Monitor(boundaries, self.count, past)
        looks = len(boundaries.looks)
        ends = Ends(np.zeros(looks + 1), np.zeros(looks + 1), np.full(looks + 1, np.nan), [])
        going = np.arange(self.count)
        for analysis in range(looks + 1):
            look = analysis if analysis < looks else None
            answers = self._analysed(going, new_subjects, look, run)
            best = np.array([answer.best_probability for answer in answers])
            information = np.full(self.count, np.nan)
            information[going] = [information_of([row.sd for row in answer.rows] or [math.nan]) for answer in answers]
            past_follow_up = np.zeros(self.count, dtype=bool)
            past_follow_up[going] = [answer.past_follow_up for answer in answers]
            thresholds = monitor.thresholds(analysis, information, past_follow_up)[going]
            is_success = succeeds(best, thresholds)
            if look is None:
                is_over = np.ones_like(is_success)
                ends.problems.extend(str(answer.problem) for answer in answers if not answer.rows)
            else:
                futility = futility_after(
                    boundaries.spending, boundaries.futilities[look], information[going], thresholds
                )
                is_over = is_success | is_futile(best, futility)
            ends.success[analysis] = is_success.sum() / self.count
            ends.futility[analysis] = (is_over & ~is_success).sum() / self.count
            if np.isfinite(best).any():
                ends.thresholds[analysis] = np.median(thresholds[np.isfinite(best)])
            going = going[~is_over]
        return ends

    def _analysed(
        self, draws: Int[np.ndarray, " some"], new_subjects: Int[np.ndarray, " arms"], look: int | None, run: RunOptions
    ) -> list[Differences]:
        return solved_trials(len(draws), lambda place: self.trial(int(draws[place]), new_subjects, look), run)

    def event_times(self, new: Int[np.ndarray, "sizes arms"], counts: list[int]) -> tuple[EventTime, ...]:
        if not counts:
            return ()
        by_draw = [
            [self.rest.times_to(self.rest.future(self.truths, draw, row), np.array(counts)) for row in new]
            for draw in range(self.count)
        ]
        times = np.array(by_draw).T
        level = self.settings.level
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        median, lower, upper = np.quantile(times, shares, axis=-1, method="inverted_cdf")
        return tuple(map(EventTime, counts, median, lower, upper, np.isfinite(times).mean(axis=-1)))
