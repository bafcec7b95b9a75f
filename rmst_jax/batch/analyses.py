"""Some trials' RMST differences: together in a stack where that serves them, and else each by `compare`'s own steps."""

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis import choices, summaries
from rmst_jax.analysis.estimates import Estimator, fallback_draws
from rmst_jax.analysis.external_controls import subjects_borrowed
from rmst_jax.analysis.kaplan_meier import stacked_areas
from rmst_jax.analysis.models.build import follow_up_used
from rmst_jax.analysis.models.stacked import is_plain, stack_of_trials, suits_a_stack
from rmst_jax.analysis.quantities import RMST, Quantity, Target
from rmst_jax.analysis.settings import Settings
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
    alike, found = collections.defaultdict(list), dict[int, Analysed]()
    for at, one in enumerate(trials):
        if is_plain(one) and one.event.any() and choices.is_in_scale(settings.times[0], float(one.time.max())):
            alike[one.labels].append(at)
    for labels, members in alike.items():
        if suits_a_stack(settings, len(labels)) and settings.reference in (None, *labels):
            found |= {members[at]: one for at, one in _together([trials[at] for at in members], settings)}
    return [found.get(at) or _alone(one, settings) for at, one in enumerate(trials)]


def _together(trials: Sequence[Subjects], settings: Settings) -> Iterator[tuple[int, Analysed]]:
    """The positions of those that the stack serves, and their answers."""
    labels, horizon, level, margin = trials[0].labels, settings.times[0], settings.level, settings.margin or 0.0
    name = choices.choose_reference(settings.reference, labels)
    reference, others = labels.index(name), [at for at, label in enumerate(labels) if label != name]
    stack = stack_of_trials(trials, settings, follow_up_used(trials[0], settings, horizon))
    if not len(served := np.flatnonzero(stack.is_served)):
        return
    moments, density, (intervals, _, median, above) = stack.described(served, reference, [DIFFERENCE], level, margin)
    areas, variances, is_reached = (part[:, served] for part in stacked_areas(stack.tables, horizon))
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
    for at in np.flatnonzero(is_done).tolist():
        yield int(served[at]), Analysed(labels, rows[at], is_past[at], reference=name)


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
    is_past, prob_same = horizon > study.trial.last_times.min(), np.nan if study.prob_same is None else study.prob_same
    used = study.settings
    borrowed = np.nan if study.prob_same is None else _borrowed(study, estimator)
    return Analysed(subjects.labels, np.array(rows), is_past, None, prob_same, used.landmark, used.reference, borrowed)


def _borrowed(study: Study, estimator: Estimator) -> float:
    target = Target(Quantity(RMST), estimator.labels.index(study.settings.reference), None, estimator.time)
    apart, mixed = (float(one.draws(target).std()) for one in (estimator.of(estimator.model.under(0.0)), estimator))
    return subjects_borrowed(study.trial.sizes[target.group], apart, mixed)
