"""How each simulated trial ends, and the running totals of that over a case's trials."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.decisions.thresholds import futility_after, succeeds
from rmst_jax.errors import InputError
from rmst_jax.planning.design.course import Analyses, Block
from rmst_jax.planning.design.simulator import Case, Simulated, Simulator
from rmst_jax.planning.design.two_levels import Sampling, endings, stops
from rmst_jax.planning.trials import as_trial_batch, binomial_variance
from rmst_jax.results.batch import TrialBatch


class Outcomes(NamedTuple):
    """With the trials along the first axis, or else summed or averaged over them.

    By two levels, what happened in one trial is an estimate, and may lie outside 0 and 1. NaN is left out of a mean.
    """

    success: np.ndarray
    false_positive: np.ndarray  # success, but with no stop for a futility that does not bind
    arm_success: Float[np.ndarray, "*trials contrasts"]
    reaches: Float[np.ndarray, "*trials looks+1"]
    ends_at: Float[np.ndarray, "*trials looks+1"]
    success_at: Float[np.ndarray, "*trials looks+1"]
    false_positive_at: Float[np.ndarray, "*trials looks+1"]
    # At the analysis that ended it.
    failed: np.ndarray
    subjects: np.ndarray
    events: np.ndarray
    duration: np.ndarray
    error: Float[np.ndarray, "*trials contrasts"]
    covers: Float[np.ndarray, "*trials contrasts"]
    width: Float[np.ndarray, "*trials contrasts"]
    borrows: np.ndarray
    prob_same: np.ndarray
    borrowed: np.ndarray
    # At each analysis that is held, as if no trial stopped.
    time_at: Float[np.ndarray, "*trials looks+1"]
    subjects_at: Float[np.ndarray, "*trials looks+1"]
    events_at: Float[np.ndarray, "*trials looks+1"]
    variance_at: Float[np.ndarray, "*trials looks+1"]
    past_follow_up_at: Float[np.ndarray, "*trials looks+1"]
    # What is warned of.
    skipped_looks: np.ndarray
    is_short_of_events: np.ndarray


def stacked(several: Sequence[Outcomes]) -> Outcomes:
    return Outcomes(*map(np.array, zip(*several, strict=True)))


class Tally:
    """The totals of one case's trials.

    Attributes:
        trials: how many there were.
        counts: how many of them had each figure.
        totals: the sums of those.
        most_borrowed: the most that external controls were worth in any.
        problem: why the first trial that failed did so.
    """

    def __init__(self, first: Outcomes) -> None:
        self.trials = 0
        self.counts = Outcomes(*(np.zeros(column.shape[1:]) for column in first))
        self.totals = self.counts
        self._squares = self.counts
        self.most_borrowed = math.nan
        self.problem: str | None = None

    def add(self, outcomes: Outcomes, problem: str | None) -> None:
        def added(sums: Outcomes, term: Callable[[np.ndarray], np.ndarray]) -> Outcomes:
            pairs = zip(sums, outcomes, strict=True)
            return Outcomes(*(total + np.nansum(term(column), axis=0) for total, column in pairs))

        self.trials += len(outcomes.success)
        self.counts = added(self.counts, np.isfinite)
        self.totals = added(self.totals, lambda column: column)
        self._squares = added(self._squares, np.square)
        self.most_borrowed = float(np.fmax.reduce(outcomes.borrowed, initial=self.most_borrowed))
        self.problem = self.problem or problem

    @property
    def mean(self) -> Outcomes:
        return self._averaged(self.totals)

    @property
    def error(self) -> Outcomes:
        """The means' Monte Carlo standard errors."""
        moments = zip(self.mean, self._averaged(self._squares), self.counts, strict=True)
        variances = [(square - mean**2) / np.where(count > 1, count - 1, np.nan) for mean, square, count in moments]
        return Outcomes(*(np.sqrt(np.maximum(variance, 0.0)) for variance in variances))

    def rate(self, figure: Callable[[Outcomes], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return how often something happens, and its standard error: the binomial one, and what sampling adds."""
        mean = figure(self.mean)
        rate = np.clip(mean, 0, 1)
        of_sampling = np.maximum(figure(self._averaged(self._squares)) - mean, 0.0)
        return rate, np.sqrt((binomial_variance(rate, self.trials) + of_sampling) / self.trials)

    def _averaged(self, sums: Outcomes) -> Outcomes:
        pairs = zip(sums, self.counts, strict=True)
        return Outcomes(*(total / np.where(count > 0, count, np.nan) for total, count in pairs))


def tallied(simulator: Simulator, cases: Sequence[Case], trials: int, sampling: Sampling) -> list[Tally]:
    """Simulate so many trials of each case."""
    tallies: dict[int, Tally] = {}
    for simulated in simulator.blocks(cases, trials, sampling):
        outcomes = _outcomes(simulator, simulated)
        for position in np.unique(simulated.cases).tolist():
            is_of_it = simulated.cases == position
            failed = np.flatnonzero(is_of_it & (outcomes.failed > 0))
            problem = simulated.block.latest[failed[0]].problem if len(failed) else None
            tally = tallies.setdefault(position, Tally(outcomes))
            tally.add(Outcomes(*(column[is_of_it] for column in outcomes)), problem)
    return list(tallies.values())


def _outcomes(simulator: Simulator, simulated: Simulated) -> Outcomes:
    boundaries = simulator.boundaries
    paths = simulated.paths
    schedule = simulated.block.schedule
    thresholds = paths.thresholds
    truths = simulated.truths[:, None]
    if simulator.own_rule is not None:  # it does not say which arm succeeds
        paths.levels.full.probability[:, -1] = _judged_by(simulator.own_rule, simulated.block, simulator)[:, None]
    futilities = futility_after(boundaries.spending, boundaries.futilities, paths.information, thresholds)
    reaches, success_at = endings(paths.best, thresholds, futilities)
    false_positive_at = endings(paths.best, thresholds, boundaries.binding_futilities).success
    is_final = np.arange(reaches.shape[1]) == len(boundaries.looks)

    def ends(analyses: Analyses) -> Bool[np.ndarray, "trials looks+1"]:
        return is_final | stops(analyses.best, thresholds, futilities)

    def in_the_end(figure: Callable[[Analyses], np.ndarray]) -> np.ndarray:
        """Return a figure of the analysis that ends each trial."""
        by_analysis = paths.levels.estimate(lambda analyses: (ends(analyses).T * figure(analyses).T).T)
        return np.einsum("ta,ta...->t...", reaches, by_analysis)

    failed = in_the_end(lambda analyses: np.isnan(analyses.mean[..., 0]))

    def unless_failed(figure: Callable[[Analyses], np.ndarray]) -> np.ndarray:
        return np.where(failed == 0, in_the_end(figure).T, np.nan).T

    def where_held(column: np.ndarray) -> Float[np.ndarray, "trials looks+1"]:
        return np.where(schedule.is_held, column, np.nan)

    ends_at = reaches * paths.levels.estimate(ends)
    is_skipped = paths.levels.estimate(lambda analyses: np.isnan(analyses.mean[..., 0])) * schedule.is_held
    return Outcomes(
        success=success_at.sum(axis=1),
        false_positive=false_positive_at.sum(axis=1),
        arm_success=in_the_end(lambda analyses: succeeds(analyses.probability, thresholds[..., None])),
        reaches=reaches,
        ends_at=ends_at,
        success_at=success_at,
        false_positive_at=false_positive_at,
        failed=failed,
        subjects=(ends_at * schedule.subjects).sum(axis=1),
        events=(ends_at * schedule.events).sum(axis=1),
        duration=(ends_at * schedule.time).sum(axis=1),
        error=unless_failed(lambda analyses: analyses.mean - truths),
        covers=unless_failed(lambda analyses: (analyses.lower <= truths) & (analyses.upper >= truths)),
        width=unless_failed(lambda analyses: analyses.upper - analyses.lower),
        borrows=in_the_end(lambda analyses: analyses.borrows),
        prob_same=unless_failed(lambda analyses: analyses.prob_same),
        borrowed=unless_failed(lambda analyses: analyses.borrowed),
        time_at=where_held(schedule.time),
        subjects_at=where_held(schedule.subjects),
        events_at=where_held(schedule.events),
        variance_at=where_held(1 / paths.information),
        past_follow_up_at=where_held(schedule.past_follow_up),
        skipped_looks=(reaches * is_skipped)[:, :-1].sum(axis=1),
        is_short_of_events=reaches[:, -1] * (schedule.events[:, -1] < (simulator.calendar.events or 0)),
    )


def _judged_by(rule: Callable[[TrialBatch], ArrayLike], block: Block, simulator: Simulator) -> np.ndarray:
    """Return a user's verdict on each trial's last analysis."""
    with checks.collected_warnings():  # its warning points to a batch that the user does not get
        batch = as_trial_batch(block.latest, simulator.settings)
    verdicts = np.asarray(rule(batch))
    if verdicts.dtype != bool or verdicts.size != len(batch.problems):
        raise InputError(f"rule must return one boolean per trial; got {verdicts.dtype} with shape {verdicts.shape}.")
    return verdicts.ravel() & batch.ok
