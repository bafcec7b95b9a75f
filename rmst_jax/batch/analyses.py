"""Some trials' RMST differences: together in a stack where that serves them, and else each by `compare`'s own steps."""

import collections
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis import choices, summaries
from rmst_jax.analysis.estimates import Estimator, fallback_draws
from rmst_jax.analysis.external_controls import subjects_borrowed
from rmst_jax.analysis.models.build import follow_up_used
from rmst_jax.analysis.models.defaults import can_object, objections
from rmst_jax.analysis.models.stacked import Stacked, Survey, is_plain, stack_of_trials, suits_a_stack, survey_of_trials
from rmst_jax.analysis.quantities import RMST, Quantity, Target
from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.analysis.study import Study
from rmst_jax.batch.results import FIELDS, as_row
from rmst_jax.batch.workers import CHUNK_SIZE
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.numerics import devices
from rmst_jax.numerics.lanes import is_worth_compiling

_MANY_EVENTS = 15
_TRIALS_SEEN = 5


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


_Answers = Iterator[tuple[int, Analysed]]


def share_of_chunk(subjects: Subjects, settings: Settings) -> float:
    """What a trial takes up of the work and memory that one worker has at a time."""
    if not is_plain(subjects) or not suits_a_stack(settings, len(subjects.labels)):
        return 1 / CHUNK_SIZE
    return _share_of(subjects, devices.block_sizes())


def _share_of(subjects: Subjects, sizes: devices.BlockSizes) -> float:
    return max(1 / (2 * sizes.lanes), subjects.size / sizes.subjects)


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


def _together(trials: Sequence[Subjects], settings: Settings, halvings: int = 0, may_compile: bool = True) -> _Answers:
    """Yield the positions of those that the stack serves, and their answers. Its steps are those of `build`.

    In a long batch one compiled program takes the usual trials, and leaves the others to a stack in NumPy.
    """
    labels = trials[0].labels
    reference = labels.index(choices.choose_reference(settings, labels))
    until = follow_up_used(trials[0], settings, settings.times[0])
    is_compiled = may_compile and is_worth_compiling(len(trials)) and _have_many_events(trials, until)

    def again(is_chosen: Bool[np.ndarray, " trials"], changed: Settings, more: int, compiles: bool) -> _Answers:
        if positions := np.flatnonzero(is_chosen).tolist():
            answers = _together([trials[position] for position in positions], changed, halvings + more, compiles)
            yield from ((positions[index], answer) for index, answer in answers)

    if not is_compiled:
        # NumPy holds far more for each trial, so whatever the device it takes no more than a CPU's chunk.
        shares = np.cumsum([0, *(_share_of(trial, devices.CPU) for trial in trials[:-1])])
        if (parts := np.floor(shares + 1e-9))[-1] > 0:
            for part in np.unique(parts):
                yield from again(parts == part, settings, 0, False)
            return
    stacked = (survey_of_trials if is_compiled else stack_of_trials)(trials, settings, until, halvings, reference)
    apart = dataclasses.replace(settings, borrowing="none")
    is_raised = stacked.is_raised & (settings.borrowing == AUTO)
    yield from again(is_raised, apart, 0, False)
    if is_raised.any() and not is_compiled:  # nothing has been computed yet, and need not be for those
        yield from again(~is_raised, settings, 0, False)
        return
    is_open = stacked.is_served & ~is_raised
    is_left = ~stacked.is_served & ~is_raised
    if is_open.any() and can_object(settings, halvings):
        found = objections(stacked.pulls, settings, halvings)
        yield from again(is_open & found.lower_precision, settings, 1, is_compiled)
        yield from again(is_open & found.drop_borrowing, apart, 0, is_compiled)
        is_open &= ~found.lower_precision & ~found.drop_borrowing
    if is_open.any():
        for position, answer in _answers(stacked, np.flatnonzero(is_open), labels, reference, settings):
            is_open[position] = False
            yield position, answer
    if is_compiled:
        yield from again(is_left | is_open, settings, 0, False)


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
    horizon = settings.times[0]
    margin = settings.margin or 0.0
    found = stacked.contrasts.described(served, horizon, settings.level, margin)
    moments = found.moments
    described = found.description
    areas, variances, is_reached, _ = (part[served] for part in stacked.product_limit)
    columns = (
        moments.mean,
        moments.sd,
        described.median,
        described.intervals[:, 0, 0],
        described.intervals[:, -1, 1],
        *described.above.T,
        moments.mc_error,
        (areas[:, others] - areas[:, [reference]]).ravel(),
        np.sqrt(variances[:, others] + variances[:, [reference]]).ravel(),
    )
    rows = np.stack(columns, axis=1).reshape(len(served), len(others), -1)
    is_open = ~found.density.converged.reshape(len(served), -1)
    is_done = ~is_open.any(axis=1)
    if isinstance(stacked, Stacked) and is_open.any():
        stack = stacked.stack
        can_draw = np.transpose([stack.can_draw([group, reference])[served] for group in others])
        is_done = (~is_open | (can_draw & moments.converged.reshape(is_open.shape))).all(axis=1)
        drawn = np.flatnonzero(is_done & is_open.any(axis=1))
        draws = stack.each_drawn(served[drawn], *fallback_draws(settings))
        for index, (lost,) in zip(drawn.tolist(), draws, strict=True):
            for column in np.flatnonzero(is_open[index]):
                mean, sd, *_, error = rows[index, column, : len(FIELDS)]
                ordered = horizon * np.sort(lost[reference] - lost[others[column]]).astype(float)
                summary = summaries.of_draws(ordered, mean, sd, error, settings.level, margin, True)
                rows[index, column, : len(FIELDS)] = as_row(summary)
    is_past = np.logical_not(is_reached.all(axis=1)).tolist()
    precisions = stacked.precisions[served].tolist()
    common = functools.partial(Analysed, labels, reference=labels[reference], borrows=settings.borrowing != "none")
    for index in np.flatnonzero(is_done).tolist():
        yield int(served[index]), common(rows[index], is_past[index], precision=precisions[index])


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
