"""The stacked engine, which is quick for the default model. It answers what it can, and leaves the rest.

One model is a stack of one trial. Many plain trials need no model each, if only their differences are wanted.
"""

import dataclasses
import functools
import operator
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis import choices, summaries
from rmst_jax.analysis.baselines import baseline_of
from rmst_jax.analysis.effect.update import believed
from rmst_jax.analysis.models.build import Built, follow_up_used
from rmst_jax.analysis.models.defaults import can_object, objections
from rmst_jax.analysis.quantities import RMST, Target, main_targets
from rmst_jax.analysis.solver.general import Draws, GeneralEngine
from rmst_jax.analysis.summaries import Differences, Summary
from rmst_jax.data.stacking import ordered_trials
from rmst_jax.data.subjects import Subjects
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics import devices
from rmst_jax.numerics.lanes import is_worth_compiling
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.settings import Settings
from rmst_jax.process.rule import FIRST_ORDER, Attempt, unsettled
from rmst_jax.results.batch import Figures
from rmst_jax.sampling.paths import PathReader
from rmst_jax.stacks.moments import Described
from rmst_jax.stacks.posterior import ProductLimit, Stack
from rmst_jax.stacks.trials import Given, Stacked, Survey, stack_of, survey_of

_MANY_EVENTS = 15
_TRIALS_SEEN = 5

_Answers: TypeAlias = Iterator[tuple[int, Differences]]


class StackEngine(GeneralEngine):
    """For one model at a horizon. What its stack cannot answer goes on to the general engine."""

    def __init__(self, built: Built, time: float, stack: Stack) -> None:
        super().__init__(built, time)
        self._stack = stack
        self._stack_readers: dict[Draws, PathReader] = {}

    def moments(self, target: Target, order: int = FIRST_ORDER) -> Moments | None:
        if target in self._described:
            return self._described[target].moments
        if target.quantity.base.is_detail:  # the stack's draws are far quicker than the recursion
            return None
        return super().moments(target, order)

    def attempt(self, target: Target, moments: Moments) -> Attempt:
        described = self._described.get(target)
        if described is not None and described.density.converged:
            return Attempt(moments, described.density)
        if described is not None and target.reference is not None:
            return unsettled(moments)
        # One group's RMST is skewed, and higher moments than a stack has often settle it.
        return super().attempt(target, moments)

    def summary(self, target: Target, density: Density, moments: Moments) -> Summary:
        described = self._described.get(target)
        if described is not None and described.density is density:
            return summaries.of_description(described.description, moments.mean, moments.sd, moments.mc_error)
        return super().summary(target, density, moments)

    def draws(self, target: Target, kind: Draws) -> Float[np.ndarray, " draws"]:
        if kind is Draws.FALLBACK:
            can_draw = self._stack.can_draw(target.groups)[0]
        else:
            can_draw = self._can_draw_every_group
        if not can_draw or (target.quantity.base.is_discounted and self._settings.discount):
            return super().draws(target, kind)
        if kind not in self._stack_readers:
            self._stack_readers[kind] = self._reader(self._stack.paths(*kind.of(self._settings)))
        return self._stack_readers[kind](target.functional(self._settings))[0]

    @functools.cached_property
    def _can_draw_every_group(self) -> bool:
        return all(self._stack.can_draw([group])[0] for group in range(len(self._labels)))

    @functools.cached_property
    def _described(self) -> dict[Target, Described]:
        """The RMSTs and their differences."""
        settings = self._settings
        contrasts = self._stack.contrasts(self._reference)
        described: dict[Target, Described] = {}
        for position, target in enumerate(main_targets(settings, self._labels, self._time)):
            family = contrasts.of_first_trial(position, self._time, settings.level, settings.margin or 0.0)
            described.update(zip(self._family(RMST, target.group), family, strict=True))
        return described


def share_of_a_stack(subjects: Subjects, sizes: devices.BlockSizes) -> float:
    """Return what a trial takes up of the work and memory that one stack may have."""
    return max(1 / (2 * sizes.lanes), subjects.size / sizes.subjects)


def differences_together(
    trials: Sequence[Subjects], settings: Settings, halvings: int = 0, may_compile: bool = True
) -> _Answers:
    """Yield the positions of the trials that a stack serves, and their answers. Its steps are those of `build`.

    The trials are plain, and have the same groups. In a long batch one compiled program takes the usual ones, and
    leaves the others to a stack in NumPy.
    """
    labels = trials[0].labels
    reference = labels.index(choices.choose_reference(settings, labels))
    until = follow_up_used(trials[0], settings, settings.horizon)
    is_compiled = may_compile and is_worth_compiling(len(trials)) and _have_many_events(trials, until)

    def again(
        is_chosen: Bool[np.ndarray, " trials"], settings: Settings, halvings: int, may_compile: bool = False
    ) -> _Answers:
        positions = np.flatnonzero(is_chosen).tolist()
        if positions:
            chosen = [trials[position] for position in positions]
            for index, answer in differences_together(chosen, settings, halvings, may_compile):
                yield positions[index], answer

    if not is_compiled:
        # NumPy holds far more for each trial, so whatever the device it takes no more than a CPU's chunk.
        shares = np.cumsum([0, *(share_of_a_stack(trial, devices.CPU) for trial in trials[:-1])])
        parts = np.floor(shares + 1e-9)
        if parts[-1] > 0:
            for part in np.unique(parts):
                yield from again(parts == part, settings, halvings)
            return
    ordered = ordered_trials(list(map(_one_by_one, trials)), until)
    given = _given(settings, until, halvings)
    borrows = settings.borrowing != "none"
    stacked = (survey_of if is_compiled else stack_of)(ordered, given, borrows, reference)
    apart = dataclasses.replace(settings, borrowing="none")
    is_raised = stacked.is_raised & (settings.borrowing == AUTO)
    yield from again(is_raised, apart, halvings)
    if is_raised.any() and not is_compiled:  # nothing has been computed yet, and need not be for those
        yield from again(~is_raised, settings, halvings)
        return
    is_open = stacked.is_served & ~is_raised
    is_left = ~stacked.is_served & ~is_raised
    if is_open.any() and can_object(settings, halvings):
        found = objections(stacked.pulls, settings, halvings)
        yield from again(is_open & found.lower_precision, settings, halvings + 1, is_compiled)
        yield from again(is_open & found.drop_borrowing, apart, halvings, is_compiled)
        is_open &= ~found.lower_precision & ~found.drop_borrowing
    if is_open.any():
        for position, answer in _answers(stacked, np.flatnonzero(is_open), labels, reference, settings):
            is_open[position] = False
            yield position, answer
    if is_compiled:
        yield from again(is_left | is_open, settings, halvings)


def _given(settings: Settings, until: float, halvings: int) -> Given:
    return Given(
        horizon=settings.horizon,
        precision=None if settings.precision == AUTO else settings.precision_of(0),
        halvings=float(halvings),
        baseline=None if settings.baseline is None else baseline_of(settings.baseline),
        splits=None if settings.splits is None else settings.splits[settings.splits < until],
    )


def _one_by_one(subjects: Subjects) -> Subjects:
    if subjects.count is None:
        return subjects
    rows = np.repeat(np.arange(len(subjects.time)), subjects.count.astype(int))
    return dataclasses.replace(subjects, count=None).selected(rows)


def _have_many_events(trials: Sequence[Subjects], until: float) -> bool:
    """With few, nearly every trial needs a raised prior or draws, and the compiled program would serve none."""
    return bool(np.median([trial.until(until).events.sum() for trial in trials[:_TRIALS_SEEN]]) >= _MANY_EVENTS)


def _answers(
    stacked: Stacked | Survey,
    served: Int[np.ndarray, " served"],
    labels: tuple[str, ...],
    reference: int,
    settings: Settings,
) -> _Answers:
    """Yield those whose differences the moments settle, or the stack can draw."""
    others = [group for group in range(len(labels)) if group != reference]
    found = stacked.contrasts.described(served, settings.horizon, settings.level, settings.margin or 0.0)
    classical = ProductLimit(*(column[served] for column in stacked.product_limit))
    rows = _figures(found, classical, reference, others)
    is_open = ~found.density.converged.reshape(len(served), -1)
    is_done = ~is_open.any(axis=1)
    if settings.effect_prior is not None:  # each trial then has one difference
        for index in np.flatnonzero(is_done).tolist():
            density = jax.tree.map(operator.itemgetter(index), found.density)
            rows[index] = [_under_the_prior(density, rows[index][0], settings)]
    if isinstance(stacked, Stacked) and is_open.any():
        stack = stacked.stack
        can_draw = np.transpose([stack.can_draw([group, reference])[served] for group in others])
        is_done = (~is_open | (can_draw & found.moments.converged.reshape(is_open.shape))).all(axis=1)
        drawn = np.flatnonzero(is_done & is_open.any(axis=1))
        draws = stack.each_drawn(served[drawn], *Draws.FALLBACK.of(settings))
        for index, (lost,) in zip(drawn.tolist(), draws, strict=True):
            for column in np.flatnonzero(is_open[index]):
                gains = settings.horizon * np.sort(lost[reference] - lost[others[column]]).astype(float)
                rows[index][column] = _from_draws(gains, rows[index][column], settings)
    is_past_follow_up = np.logical_not(classical.is_reached.all(axis=1)).tolist()
    precisions = stacked.precisions[served].tolist()
    for index in np.flatnonzero(is_done).tolist():
        answer = Differences(
            labels=labels,
            rows=rows[index],
            past_follow_up=is_past_follow_up[index],
            reference=labels[reference],
            borrows=settings.borrowing != "none",
            precision=precisions[index],
        )
        yield int(served[index]), answer


def _figures(found: Described, classical: ProductLimit, reference: int, others: list[int]) -> list[list[Figures]]:
    """Return each trial's row for each of its differences."""
    description = found.description
    prob_positive, prob_above_margin = description.above.T
    columns = {
        "mean": found.moments.mean,
        "sd": found.moments.sd,
        "median": description.median,
        "lower": description.intervals[:, 0, 0],
        "upper": description.intervals[:, -1, 1],
        "prob_positive": prob_positive,
        "prob_above_margin": prob_above_margin,
        "mc_error": found.moments.mc_error,
        "kaplan_meier": (classical.areas[:, others] - classical.areas[:, [reference]]).ravel(),
        "kaplan_meier_se": np.sqrt(classical.variances[:, others] + classical.variances[:, [reference]]).ravel(),
    }
    by_trial = np.stack([columns[name] for name in Figures._fields], axis=1).reshape(
        len(classical.areas), len(others), -1
    )
    return [list(map(Figures._make, rows)) for rows in by_trial.tolist()]


def _from_draws(gains: Float[np.ndarray, " draws"], row: Figures, settings: Settings) -> Figures:
    """Return a row with its exact mean and sd, and all else from sorted draws."""
    summary = summaries.of_draws(gains, row.mean, row.sd, row.mc_error, settings.level, settings.margin or 0.0, True)
    row = summary.figures(row.kaplan_meier, row.kaplan_meier_se)
    if settings.effect_prior is None:
        return row
    return _under_the_prior(density_from_draws(gains, "", row.mean, row.sd), row, settings)


def _under_the_prior(density: Density, row: Figures, settings: Settings) -> Figures:
    return believed(density, row.mc_error, settings).summary.figures(row.kaplan_meier, row.kaplan_meier_se)
