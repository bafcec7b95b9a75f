"""The one choice of an engine, for one trial or many.

The stack answers the targets that it can, and passes the rest on to the general engine. Where only the RMST differences
are wanted it takes plain trials together, and they need no model. Any other trial has its model built, and that is a
stack of one if it can be.
"""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.effect.update import believed
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.models.informed import Informed
from rmst_jax.analysis.models.mixture import subjects_borrowed
from rmst_jax.analysis.models.model import Model, Spliced
from rmst_jax.analysis.models.stacked import is_plain, suits_a_stack
from rmst_jax.analysis.quantities import DISCOUNTED, RMST, Quantity, Target, main_targets
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.solver.general import GeneralEngine
from rmst_jax.analysis.solver.stacked import StackEngine, differences_together, share_of_a_stack
from rmst_jax.analysis.study import Study, Trial
from rmst_jax.analysis.summaries import Differences
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.mixture import MOST_EFFORT
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics import devices
from rmst_jax.options.settings import Settings
from rmst_jax.results.estimates import KaplanMeierEstimate

LARGEST_MC_ERROR = 0.02  # of the posterior sd, for RMSTs and their differences
WANTED_MC_ERROR = 0.015  # with room to spare, since the error is itself an estimate
ERROR_BOUND = 0.01  # of merging events, on the mean and the sd of every RMST and difference, in posterior sds


class Targets(NamedTuple):
    """The estimates that share a model."""

    time: float
    is_milestone: bool = False  # curves' heights, which unlike areas count the events at their time
    are_differences_only: bool = False


class Solution:
    """One trial's answers. Its model is built only for what the stack has not already answered."""

    def __init__(self, trial: Trial, targets: Targets, stacked: Differences | None) -> None:
        self._trial = trial
        self._targets = targets
        self._stacked = stacked

    def estimator(self, advance: Callable[[float], None] | None = None, is_rough: bool = False) -> Estimator:
        """Return what gives every estimate. Unless it may be rough, the effort rises until its error is small enough.

        `advance` is told each share of the first attempt's recursions as it is done.
        """
        study = self._trial.studied()
        time = self._targets.time
        is_horizon = not self._targets.is_milestone and time in (study.settings.horizons or ())
        for effort in range(MOST_EFFORT + 1):
            built = study.built(time, effort, self._targets.is_milestone)
            estimator = _estimator(built, study.counterpart_of(built), time, is_horizon)
            if is_rough:
                return estimator
            error = estimator.relative_mc_error(advance if effort == 0 else None)
            if not error > WANTED_MC_ERROR:
                break
        if error > LARGEST_MC_ERROR:
            checks.warn(f"The Monte Carlo error is up to {error:.1%} of the posterior sd. Compare two seeds' results.")
        return estimator

    def differences(self) -> Differences:
        """Return the trial's part of a batch, which says why if it cannot be analysed."""
        if self._stacked is not None:
            return self._stacked
        labels = self._trial.rows.labels
        if len(labels) < 2:
            return Differences(labels)
        try:
            study = self._trial.studied()
            return _differences(study, informed(solution_at(study, study.settings.horizon).estimator(), study))
        except InputError as error:
            return Differences(labels, problem=str(error))


def solve(trials: Sequence[Trial], targets: Targets) -> list[Solution]:
    """Return a solution for each trial. They have the same settings, but for what their own columns name."""
    stacked: dict[int, Differences] = {}
    if targets.are_differences_only:
        for positions in _stackable(trials, targets.time):
            rows = [trials[position].rows for position in positions]
            for index, differences in differences_together(rows, choices.settled(trials[positions[0]].given)):
                stacked[positions[index]] = differences
    return [Solution(trial, targets, stacked.get(position)) for position, trial in enumerate(trials)]


def solution_at(study: Study, time: float, is_milestone: bool = False) -> Solution:
    """Solve one trial for all its estimates at one time."""
    return solve([study], Targets(time, is_milestone))[0]


def differences_of(trials: Sequence[Trial]) -> list[Differences]:
    """Solve many trials for their RMST differences at their one horizon."""
    if not trials:
        return []
    solutions = solve(trials, Targets(trials[0].given.horizon, are_differences_only=True))
    return [solution.differences() for solution in solutions]


def variant(estimator: Estimator, model: Model, counterpart: Counterpart | None = None) -> Estimator:
    """Return the estimator for a part of another's model, or for a variant of it."""
    built = estimator.built._replace(model=model)
    return _estimator(built, counterpart or estimator.counterpart, estimator.time, estimator.is_horizon)


def informed(alone: Estimator, study: Study) -> Estimator:
    """Return the estimator under the study's prior on the effect, if it has one. Nothing else applies that prior.

    The prior is about the first horizon, so a model whose data end before that goes on as the horizon's does.
    """
    settings = study.settings
    if settings.effect_prior is None:
        return alone
    built = alone.built
    curves = built.model
    if alone.time < settings.horizon and built.tail_from is None:
        curves = Spliced(curves, min(built.join, alone.time), solution_at(study, settings.horizon).estimator().model)
    until = alone.time if math.isfinite(alone.time) else float(study.trial.time.max())
    model = Informed(curves, settings, alone.labels.index(settings.reference), until)
    if not alone.is_horizon or alone.time != settings.horizon:
        return _estimator(built._replace(model=model), alone.counterpart, alone.time, alone.is_horizon)

    (target,) = alone.main_targets
    mc_error = alone.summary(target).mc_error
    summary, density, update = believed(alone.densities[target], mc_error, settings)
    estimator = variant(alone, dataclasses.replace(model, posterior=update.posterior))
    estimator.settle(target, summary, density)
    return estimator


def share_of_a_chunk(subjects: Subjects, settings: Settings) -> float | None:
    """Return what a trial takes up of a stack on this device, or None if it will go by itself."""
    if is_plain(subjects) and _suits_a_batch(settings, len(subjects.labels)):
        return share_of_a_stack(subjects, devices.block_sizes())
    return None


def _suits_a_batch(settings: Settings, groups: int) -> bool:
    """Return whether trials can be solved together, with no model for each."""
    return suits_a_stack(settings, groups) and not settings.extrapolate and settings.discount is None


def _stackable(trials: Sequence[Trial], horizon: float) -> Iterator[list[int]]:
    """Yield the positions of each set of trials that may go in one stack."""
    alike = collections.defaultdict(list)
    for position, trial in enumerate(trials):
        rows = trial.rows
        if is_plain(rows) and rows.event.any() and choices.is_in_scale(horizon, float(rows.time.max())):
            alike[rows.labels, trial.given.reference].append(position)
    for (labels, reference), positions in alike.items():
        if _suits_a_batch(choices.settled(trials[positions[0]].given), len(labels)) and reference in (None, *labels):
            yield positions


def _estimator(built: Built, counterpart: Counterpart, time: float, is_horizon: bool) -> Estimator:
    stack = built.model.stack(time) if is_horizon else None
    if stack is None:
        engine = GeneralEngine(built, time)
    else:
        engine = StackEngine(built, time, stack)
    return Estimator(built, engine, counterpart, time, is_horizon)


def _differences(study: Study, estimator: Estimator) -> Differences:
    fit = estimator.model.parts.fit
    if fit is not None and fit._failed:
        raise InputError(fit.message)
    rows = []
    base = RMST if study.settings.discount is None else DISCOUNTED
    for target in main_targets(study.settings, estimator.labels, estimator.time, base):
        classical = estimator.counterpart.estimate(target)
        if study.extrapolates(estimator.time) and not estimator.counterpart.reaches(target):
            classical = KaplanMeierEstimate(None)
        rows.append(estimator.summary(target).figures(classical.estimate, classical.se))
    differences = Differences(
        labels=study.rows.labels,
        rows=rows,
        past_follow_up=estimator.time > study.trial.last_times.min(),
        landmark=study.settings.landmark,
        reference=study.settings.reference,
        borrows=estimator.built.borrows,
        precision=estimator.lowest_precision,
    )
    if study.prob_same is None:
        return differences
    return differences._replace(prob_same=study.prob_same, borrowed=_borrowed(study, estimator))


def _borrowed(study: Study, estimator: Estimator) -> float:
    """Return what the external controls are worth, in subjects."""
    target = Target(Quantity(RMST), estimator.labels.index(study.settings.reference), None, estimator.time)
    sd_without = float(variant(estimator, estimator.model.under(0.0)).draws(target).std())
    sd_with = float(estimator.draws(target).std())
    return subjects_borrowed(study.trial.sizes[target.group], sd_without, sd_with)


def with_blocks_checked(estimator: Estimator) -> tuple[Estimator, float | None]:
    """Measure the error that merging the events of large data leaves, by finer blocks. Use those if it is too large."""
    error = None
    for attempts_left in (2, 1, 0):
        finer = estimator.model.finer()
        if finer is None:
            break
        reference = variant(estimator, finer)
        pairs = zip(estimator.main_moments(), reference.main_moments(order=2), strict=True)
        # The error falls as the square of the step, so a ninth of it remains in the finer blocks.
        error = 9 / 8 * max(_distance(coarse, fine) for coarse, fine in pairs)
        if error <= ERROR_BOUND or not attempts_left:
            break
        estimator = reference
    return estimator, error


def _distance(coarse: Moments, fine: Moments) -> float:
    """Return how far the mean or the sd has moved, in sds."""
    return float(max(abs(coarse.mean - fine.mean), abs(coarse.sd - fine.sd)) / (fine.sd or 1.0))
