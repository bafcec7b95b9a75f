"""Some trials' RMST differences: together in a stack where that serves them, and else each by `compare`'s own steps."""

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis import choices, summaries
from rmst_jax.analysis.estimates import Estimator, fallback_draws
from rmst_jax.analysis.external_controls import subjects_borrowed
from rmst_jax.analysis.models.build import follow_up_used
from rmst_jax.analysis.models.defaults import can_object, objections
from rmst_jax.analysis.models.stacked import Stacked, is_plain, stack_of_trials, stack_pulls, suits_a_stack
from rmst_jax.analysis.quantities import RMST, Quantity, Target
from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.analysis.study import Study
from rmst_jax.batch.results import FIELDS, as_row
from rmst_jax.batch.workers import CHUNK_SIZE
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.numerics import devices
from rmst_jax.stacks.posterior import DIFFERENCE

_SUBJECTS_PER_LANE = 4_500  # with more in each trial, a chunk has fewer trials


class Analysed(NamedTuple):
    """One trial's part of a batch."""

    labels: tuple[str, ...]
    rows: Float[np.ndarray, "contrasts fields+2"] | None = None  # FIELDS, and then Kaplan-Meier's two
    past_follow_up: bool = False
    problem: str | None = None
    prob_same: float = np.nan  # with external controls
    landmark: float | None = None
    reference: str | None = None
    borrowed: float = np.nan  # what external controls were worth, in subjects
    borrows: bool = False  # whether the groups did, from each other
    precision: float = np.nan

    @property
    def best_probability(self) -> float:
        """The highest P(difference > margin), by which a trial succeeds."""
        return np.nan if self.rows is None else float(self.rows[:, FIELDS.index("prob_above_margin")].max())


def share_of_chunk(subjects: Subjects, settings: Settings) -> float:
    """What a trial takes up of the work and memory that one worker has at a time."""
    if not is_plain(subjects) or not suits_a_stack(settings, len(subjects.labels)):
        return 1 / CHUNK_SIZE
    return max(1 / 2, subjects.counts.sum() / _SUBJECTS_PER_LANE) / devices.block_sizes().lanes


def analysed(trials: Sequence[Subjects], settings: Settings) -> list[Analysed]:
    """For settings with one horizon."""
    settled = choices.settled(settings)
    alike, found = collections.defaultdict(list), dict[int, Analysed]()
    for at, one in enumerate(trials):
        if is_plain(one) and one.event.any() and choices.is_in_scale(settings.times[0], float(one.time.max())):
            alike[one.labels].append(at)
    for labels, members in alike.items():
        if suits_a_stack(settled, len(labels)) and settings.reference in (None, *labels):
            found |= {members[at]: one for at, one in _together([trials[at] for at in members], settled)}
    return [found.get(at) or _alone(one, settings) for at, one in enumerate(trials)]


def _together(trials: Sequence[Subjects], settings: Settings, halvings: int = 0) -> Iterator[tuple[int, Analysed]]:
    """Yield the positions of those that the stack serves, and their answers. Its steps are those of `build`."""
    name = choices.choose_reference(settings, trials[0].labels)
    stacked = stack_of_trials(trials, settings, follow_up_used(trials[0], settings, settings.times[0]), halvings)
    apart = dataclasses.replace(settings, borrowing="none")

    def again(positions: Int[np.ndarray, " some"], changed: Settings, more: int = 0) -> Iterator[tuple[int, Analysed]]:
        if len(positions):
            answers = _together([trials[position] for position in positions], changed, halvings + more)
            yield from ((int(positions[index]), answer) for index, answer in answers)

    if settings.borrowing == AUTO and stacked.is_raised.any():
        yield from again(np.flatnonzero(stacked.is_raised), apart)
        yield from again(np.flatnonzero(~stacked.is_raised), settings)
        return
    served = np.flatnonzero(stacked.stack.is_served)
    if len(served) and can_object(settings, halvings):
        pulls = stack_pulls(stacked.stack, trials[0].labels.index(name))
        found = objections(pulls, settings, halvings)
        yield from again(served[found.lower_precision], settings, 1)
        yield from again(served[found.drop_borrowing], apart)
        served = served[~found.lower_precision & ~found.drop_borrowing]
    if len(served):
        yield from _answers(stacked, served, trials[0].labels, name, settings)


def _answers(
    stacked: Stacked, served: Int[np.ndarray, " served"], labels: tuple[str, ...], name: str, settings: Settings
) -> Iterator[tuple[int, Analysed]]:
    """`name` is the reference's label."""
    stack = stacked.stack
    horizon, level, margin = settings.times[0], settings.level, settings.margin or 0.0
    reference, others = labels.index(name), [at for at, label in enumerate(labels) if label != name]
    moments, density, (intervals, _, median, above) = stack.described(served, reference, [DIFFERENCE], level, margin)
    areas, variances, is_reached, _ = (part[:, served] for part in stack.product_limit)
    columns = (
        *(moments.mean, moments.sd, median, intervals[:, 0, 0], intervals[:, -1, 1], *above.T, moments.mc_error),
        (areas[others] - areas[reference]).T.ravel(),
        np.sqrt(variances[others] + variances[reference]).T.ravel(),
    )
    rows = np.stack(columns, axis=1).reshape(len(served), len(others), -1)
    is_open = ~density.converged.reshape(len(served), -1)
    can_draw = np.transpose([stack.can_draw([group, reference])[served] for group in others])
    is_done = (~is_open | (can_draw & moments.converged.reshape(is_open.shape))).all(axis=1)
    drawn = np.flatnonzero(is_done & is_open.any(axis=1))
    for at, (lost,) in zip(drawn.tolist(), stack.each_drawn(served[drawn], *fallback_draws(settings)), strict=True):
        for column in np.flatnonzero(is_open[at]):
            mean, sd, *_, error = rows[at, column, : len(FIELDS)]
            ordered = horizon * np.sort(lost[reference] - lost[others[column]]).astype(float)
            rows[at, column, : len(FIELDS)] = as_row(summaries.of_draws(ordered, mean, sd, error, level, margin, True))
    is_past = np.logical_not(is_reached.all(axis=0)).tolist()
    borrows = settings.borrowing != "none"
    for at in np.flatnonzero(is_done).tolist():
        precision = stacked.precisions[served[at]]
        yield (
            int(served[at]),
            Analysed(labels, rows[at], is_past[at], reference=name, borrows=borrows, precision=precision),
        )


def _alone(subjects: Subjects, settings: Settings) -> Analysed:
    if len(subjects.labels) < 2:
        return Analysed(subjects.labels)
    try:
        study, (horizon,) = Study(subjects, settings), settings.times
        estimator, rows = study.analysed(horizon), []
        if (fit := estimator.model.parts.fit) is not None and fit._failed:
            raise InputError(fit.message)
        for target in estimator.main_targets:
            classical = estimator.counterpart.estimate(target)
            rows.append([*as_row(estimator.summary(target)), classical.estimate, classical.se])
    except InputError as error:
        return Analysed(subjects.labels, problem=str(error))
    return Analysed(
        labels=subjects.labels,
        rows=np.array(rows),
        past_follow_up=horizon > study.trial.last_times.min(),
        prob_same=np.nan if study.prob_same is None else study.prob_same,
        landmark=study.settings.landmark,
        reference=study.settings.reference,
        borrowed=np.nan if study.prob_same is None else _borrowed(study, estimator),
        borrows=estimator.built.borrows,
        precision=estimator.lowest_precision,
    )


def _borrowed(study: Study, estimator: Estimator) -> float:
    target = Target(Quantity(RMST), estimator.labels.index(study.settings.reference), None, estimator.time)
    apart, mixed = (float(one.draws(target).std()) for one in (estimator.of(estimator.model.under(0.0)), estimator))
    return subjects_borrowed(study.trial.sizes[target.group], apart, mixed)
