"""`compare`'s RMST differences for many trials."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.settings import DEFAULTS, Settings
from rmst_jax.analysis.study import Study
from rmst_jax.batch.results import FIELDS, Batch, as_row, warn_of_failures
from rmst_jax.batch.workers import CHUNK_SIZE, run_batch
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import SurvivalData, stack_shape, subjects_of
from rmst_jax.data.validation import checked_subjects
from rmst_jax.errors import InputError


@dataclasses.dataclass(frozen=True)
class TrialBatch(Batch):
    """A `Batch` of RMST differences, with shape (trials, groups other than the reference).

    Attributes:
        groups: the label of each column.
        reference: the group subtracted.
        kaplan_meier: its estimate of each difference, with a curve carried forward if it ends early.
        kaplan_meier_se: the standard error of that.
        past_follow_up: for each trial, whether the horizon lies past some group's last observed time.
    """

    groups: tuple[str, ...]
    reference: str
    kaplan_meier: Float[np.ndarray, "trials contrasts"]
    kaplan_meier_se: Float[np.ndarray, "trials contrasts"]
    past_follow_up: Bool[np.ndarray, " trials"]


class Analysed(NamedTuple):
    """One trial's part of a batch."""

    labels: tuple[str, ...]
    rows: Float[np.ndarray, "contrasts fields+2"] | None = None  # FIELDS, and then Kaplan-Meier's two
    past_follow_up: bool = False
    problem: str | None = None
    prob_same: float = np.nan  # with external controls
    landmark: float | None = None


def compare_trials(
    trials: Iterable[object],
    horizon: float,
    reference: object = DEFAULTS.reference,
    method: str = DEFAULTS.method,
    seed: int = DEFAULTS.seed,
    *,
    ties: str = DEFAULTS.ties,
    precision: float | str = DEFAULTS.precision,
    baseline: object = DEFAULTS.baseline,
    splits: ArrayLike | None = DEFAULTS.splits,
    weights_prior: object = DEFAULTS.weights_prior,
    borrowing: str = DEFAULTS.borrowing,
    level: float = DEFAULTS.level,
    margin: float = 0.0,
    draws: int = DEFAULTS.draws,
    chunk_size: int = CHUNK_SIZE,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
    cache: bool = True,
) -> TrialBatch:
    """Each trial's RMST differences, as `compare` would give them. It turns on float64 for its own work only.

    Args:
        trials: each a tuple (time, event, group) or a `SurvivalData`. They may differ in size but have the same
            groups. Any sequence will do, so it may make each trial when asked.
        horizon: one horizon.
        reference: as in `compare`.
        method: as in `compare`.
        seed: as in `compare`.
        ties: as in `compare`.
        precision: as in `compare`.
        baseline: as in `compare`.
        splits: as in `compare`.
        weights_prior: as in `compare`.
        borrowing: as in `compare`.
        level: of the intervals.
        margin: for `prob_above_margin`.
        draws: as in `compare`. A difference that moments do not settle takes four times as many.
        chunk_size: as in `evaluate_batch`.
        devices: as in `evaluate_batch`.
        progress: as in `evaluate_batch`.
        cache: as in `compare`.

    Returns:
        A `TrialBatch`. A trial that fails is flagged in `.ok` and `.problems`, and the rest go on.

    Example:
        >>> halves = [(half["time"], half["event"], half["group"]) for half in (table[::2], table[1::2])]
        >>> batch = rj.compare_trials(halves, horizon=18.0, reference="ddI")
        >>> batch.groups, batch.mean.shape
        (('ddC',), (2, 1))
    """
    listed = trials if isinstance(trials, Sequence) else list(trials)
    if not len(listed):
        raise InputError("There are no trials. Give a list of (time, event, group) tuples.")
    horizons = [float(checks.positive_scalar("horizon", horizon))]
    with analysing(cache):
        settings = choices.checked(
            horizons=horizons,
            reference=reference,
            method=method,
            seed=seed,
            ties=ties,
            precision=precision,
            baseline=baseline,
            splits=splits,
            weights_prior=weights_prior,
            borrowing=borrowing,
            level=level,
            margin=margin,
            draws=draws,
        )
        results = run_batch(
            functools.partial(analysed, settings=settings),
            len(listed),
            prepare=lambda position: _subjects(listed[position], settings.ties),
            chunk_size=chunk_size,
            devices=devices,
            progress=progress,
        )
    return as_trial_batch(results, settings)


def analysed(subjects: Subjects, settings: Settings) -> Analysed:
    """For settings with one horizon."""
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
    return Analysed(subjects.labels, np.array(rows), is_past, None, prob_same, study.settings.landmark)


def as_trial_batch(results: Sequence[Analysed | InputError], settings: Settings) -> TrialBatch:
    """With the groups that most trials have."""
    every = [Analysed((), problem=str(one)) if isinstance(one, InputError) else one for one in results]
    counts = collections.Counter(one.labels for one in every if one.labels)
    if not counts:
        raise InputError(f"None of the trials can be read. The first: {every[0].problem}")
    groups = counts.most_common(1)[0][0]
    if len(groups) < 2:
        raise InputError(f"The trials have the single group {groups[0]!r}, so there is no difference to compute.")
    reference = choices.choose_reference(settings.reference, groups)
    others = tuple(label for label in groups if label != reference)
    problems = tuple(
        one.problem
        if one.labels in ((), groups)
        else f"Its groups are {list(one.labels)}, but the other trials' are {list(groups)}."
        for one in every
    )
    missing = np.full((len(others), len(FIELDS) + 2), np.nan)
    columns = np.array([missing if problem else one.rows for one, problem in zip(every, problems, strict=True)])
    warn_of_failures(problems)
    if starts := [one.landmark for one in every if one.landmark is not None]:
        checks.warn(
            f"In {len(starts)} of {len(every)} trials some group has nobody at risk from 0. Each of those compares the "
            f"subjects who are event-free once all its groups are under observation, at {min(starts):g} to "
            f"{max(starts):g}."
        )
    return TrialBatch(
        **{name: columns[..., at] for at, name in enumerate(FIELDS)},
        problems=problems,
        groups=others,
        reference=reference,
        kaplan_meier=columns[..., -2],
        kaplan_meier_se=columns[..., -1],
        past_follow_up=np.array([one.past_follow_up for one in every]),
    )


def _subjects(trial: object, ties: str) -> Subjects:
    if isinstance(trial, SurvivalData) and not stack_shape(trial):
        if trial.ties != ties:
            raise InputError(f"It was built with ties={trial.ties!r}. Pass the same to compare_trials.")
        return subjects_of(trial)
    if isinstance(trial, tuple | list) and len(trial) == 3:
        return checked_subjects(*trial)
    raise InputError(f"A trial is a SurvivalData or a tuple (time, event, group); got {type(trial).__name__}.")
