"""Simulating a design's trials, and from their courses to its figures."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis.summaries import Differences
from rmst_jax.decisions.thresholds import Boundaries
from rmst_jax.errors import InputError
from rmst_jax.options.request import RunOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.course import Cohort, Course, Recruiter, courses
from rmst_jax.planning.design.truths import Truth
from rmst_jax.planning.protocol.calendar import Calendar
from rmst_jax.planning.trials import as_trial_batch, rate_and_error, run_trials
from rmst_jax.results.batch import TrialBatch
from rmst_jax.results.design import Accuracy, Drifts, Stopping


class Outcomes(NamedTuple):
    """Of one scenario."""

    success: Bool[np.ndarray, "truths sizes trials"]
    arm_success: Bool[np.ndarray, "truths sizes trials contrasts"]  # at the analysis that ended the trial
    failed: Bool[np.ndarray, "truths sizes trials"]
    ended_at: Int[np.ndarray, "truths sizes trials"]
    subjects: Float[np.ndarray, "truths sizes trials"]
    events: Float[np.ndarray, "truths sizes trials"]
    duration: Float[np.ndarray, "truths sizes trials"]
    path: Float[np.ndarray, "truths sizes trials looks+1 2"]
    prob_same: Float[np.ndarray, "truths sizes trials"]
    borrowed: Float[np.ndarray, "truths sizes trials"]
    borrows: Bool[np.ndarray, "truths sizes trials"]
    estimates: Float[np.ndarray, "truths sizes trials 3 contrasts"]  # the mean, and the interval's ends


@dataclasses.dataclass(frozen=True)
class Simulator:
    recruiter: Recruiter
    calendar: Calendar
    boundaries: Boundaries
    own_rule: Callable[[TrialBatch], ArrayLike] | None  # a user's, which judges the final analysis in place of theirs
    settings: Settings
    run: RunOptions

    def __call__(
        self,
        truths: Mapping[int, Truth],
        sizes: Int[np.ndarray, "sizes arms"],
        drifts: Sequence[float | None],
        trials: int,
    ) -> list[Outcomes]:
        """Return a scenario for each drift, or without external controls for None.

        A truth's key picks its random numbers.
        """
        shape = (len(sizes), len(truths), trials)
        keys = list(truths)
        settings = self.settings

        def cohort(position: int) -> Cohort:
            scenario, size, truth, replicate = map(int, np.unravel_index(position, (len(drifts), *shape)))
            seeds = [settings.seed, keys[truth], replicate, *sizes[size].tolist()]
            return self.recruiter.cohort(truths[keys[truth]], sizes[size], replicate, drifts[scenario], seeds)

        count = math.prod(shape)
        work = functools.partial(courses, calendar=self.calendar, boundaries=self.boundaries.looks, settings=settings)
        results = run_trials(work, len(drifts) * count, cohort, lambda made: made.as_a_trial(settings), self.run)
        return [self._outcomes(results[start : start + count], shape) for start in range(0, len(results), count)]

    def _outcomes(self, results: list[Course | InputError], shape: tuple[int, int, int]) -> Outcomes:
        """The results are by size, then truth, then replicate."""
        looks = len(self.calendar.looks)
        every = [result if isinstance(result, Course) else _never_held(str(result), looks) for result in results]
        with checks.collected_warnings():  # its warning points to a batch that the user does not get
            batch = as_trial_batch([course.last for course in every], self.settings)
        _warn_of_limits(every, batch, self.calendar)
        ended_at = np.array([course.ended_at for course in every])
        in_order = [batch.groups.index(label) for label in self.recruiter.labels[1:]]
        arm_success = self.boundaries.arms_succeed(batch.prob_above_margin[:, in_order], ended_at)
        if self.own_rule is not None:  # it does not say which arm succeeds
            success = np.where(ended_at < looks, arm_success.any(axis=1), _judged_by(self.own_rule, batch))
            arm_success = np.repeat(success[:, None], len(in_order), axis=1)
        by_trial = Outcomes(
            success=np.asarray(arm_success.any(axis=1)),
            arm_success=arm_success,
            failed=~batch.ok,
            ended_at=ended_at,
            subjects=np.array([course.subjects for course in every]),
            events=np.array([course.events for course in every]),
            duration=np.array([course.duration for course in every]),
            path=np.array([course.path for course in every]),
            prob_same=np.array([course.last.prob_same for course in every]),
            borrowed=np.array([course.last.borrowed for course in every]),
            borrows=batch.borrows,
            estimates=np.stack([batch.mean, batch.lower, batch.upper], axis=1)[..., in_order],
        )
        return Outcomes(*(column.reshape(*shape, *column.shape[1:]).swapaxes(0, 1) for column in by_trial))


def _never_held(problem: str, looks: int) -> Course:
    """Return the course of a trial whose subjects could not be made."""
    path = np.full((looks + 1, 2), np.nan)
    return Course(Differences((), problem=problem), looks, subjects=np.nan, events=np.nan, duration=np.nan, path=path)


def _judged_by(rule: Callable[[TrialBatch], ArrayLike], batch: TrialBatch) -> Bool[np.ndarray, " trials"]:
    verdicts = np.asarray(rule(batch))
    if verdicts.dtype != bool or verdicts.size != len(batch.problems):
        raise InputError(f"rule must return one boolean per trial; got {verdicts.dtype} with shape {verdicts.shape}.")
    return verdicts.ravel() & batch.ok


def _warn_of_limits(every: list[Course], batch: TrialBatch, calendar: Calendar) -> None:
    if failed := [problem for problem in batch.problems if problem]:
        checks.warn(
            f"{len(failed)} of {len(every)} trials failed to be analysed, and count as not succeeding. "
            f"The first: {failed[0]}"
        )
    finished = np.array([course.ended_at == len(calendar.looks) for course in every])
    if batch.past_follow_up[finished].sum() > finished.sum() / 2:
        checks.warn("In most trials the horizon is past an arm's follow-up, where the answer rests on the prior.")
    for look, point in enumerate(calendar.looks):
        if (
            sum(look in course.looks_past_follow_up for course in every)
            > sum(course.ended_at >= look for course in every) / 2
        ):
            checks.warn(
                f"At the look at {point:g}{' events' * calendar.counts_events} the horizon is past an arm's follow-up "
                "in most trials, so the decision there rests partly on the prior. Consider a later look."
            )
    if skipped := sum(course.skipped_looks for course in every):
        checks.warn(
            f"At {skipped} looks there were too few events or subjects for the analysis, as in an arm with none. Those "
            "trials went on."
        )
    if calendar.events and (
        short := sum(course.events < calendar.events for course in every if course.ended_at == len(calendar.looks))
    ):
        if math.isfinite(calendar.duration):
            when = "the duration"
        else:
            when = "the end of all follow-up"
        checks.warn(f"{short} of {len(every)} trials did not reach {calendar.events} events, and ended at {when}.")


def stopping(of: Outcomes, truth: int) -> Stopping:
    success = of.success[truth][..., None]
    subjects = of.subjects[truth]
    ends_there = of.ended_at[truth][..., None] == np.arange(of.path.shape[-2])
    return Stopping(
        success=(ends_there & success).mean(axis=1),
        futility=(ends_there & ~success).mean(axis=1),
        expected_size=_mean(subjects),
        expected_size_error=_error(subjects),
        expected_duration=_mean(of.duration[truth]),
        expected_events=_mean(of.events[truth]),
    )


def accuracy(of: Outcomes, truth: int, differences: Float[np.ndarray, "sizes contrasts"]) -> Accuracy:
    mean, lower, upper = of.estimates[truth].transpose(2, 0, 3, 1) - differences[..., None]
    covers = np.where(np.isnan(mean), np.nan, (lower <= 0) & (upper >= 0))
    return Accuracy(
        truth=differences,
        bias=_mean(mean),
        bias_error=_error(mean),
        coverage=_mean(covers),
        coverage_error=_error(covers),
        width=_mean(upper - lower),
        borrowing=of.borrows[truth].mean(axis=-1),
    )


def by_drift(
    ratios: Float[np.ndarray, " drifts"],
    each: list[Outcomes],
    without: Outcomes,
    differences: Float[np.ndarray, "sizes contrasts"],
) -> Drifts:
    """The first truth is the stated one, with these differences, and the second the null."""
    rates, errors = rate_and_error(np.stack([outcomes.success for outcomes in each], axis=2))
    prob_same = _mean(np.stack([outcomes.prob_same[1] for outcomes in each], axis=1))
    borrowed = np.stack([outcomes.borrowed[0] for outcomes in each], axis=1)
    scores = [accuracy(outcomes, 0, differences) for outcomes in each]
    return Drifts(
        hazard_ratios=ratios,
        power=rates[0],
        power_error=errors[0],
        false_positive_rate=rates[1],
        false_positive_error=errors[1],
        prob_same=prob_same,
        power_without=without.success[0].mean(axis=-1),
        false_positive_rate_without=without.success[1].mean(axis=-1),
        mean_borrowed=_mean(borrowed),
        most_borrowed=np.ma.filled(np.ma.masked_invalid(borrowed).max(axis=-1), np.nan),
        bias=np.stack([score.bias for score in scores], axis=1),
        coverage=np.stack([score.coverage for score in scores], axis=1),
    )


def _mean(values: Float[np.ndarray, "*shape trials"]) -> Float[np.ndarray, "*shape"]:
    """Average over the trials that did not fail; those that did are counted and warned of."""
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=-1), np.nan)


def _error(values: Float[np.ndarray, "*shape trials"]) -> Float[np.ndarray, "*shape"]:
    known = np.ma.masked_invalid(values)
    return np.ma.filled(known.std(axis=-1, ddof=1) / np.ma.sqrt(known.count(axis=-1)), np.nan)
