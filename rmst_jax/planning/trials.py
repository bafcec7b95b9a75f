"""Many trials' RMST differences, as a batch."""

import collections
import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.solver.solve import differences_of, share_of_a_chunk
from rmst_jax.analysis.study import Trial
from rmst_jax.analysis.summaries import Differences
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.request import RunOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.workers import CHUNK_SIZE, run_batch
from rmst_jax.results.batch import Figures, TrialBatch

# For models that have only draws. Their noise is far below that of a rate over trials.
DRAWS = 5_000
_DRAWS_WITH_COVARIATES = 2_000


def with_batch_draws(settings: Settings, subjects: Subjects) -> Settings:
    if subjects.covariates is not None:
        return dataclasses.replace(settings, draws=_DRAWS_WITH_COVARIATES)
    layers = (subjects.level, subjects.cause, subjects.weight, subjects.cluster)
    if settings.external is None and all(layer is None for layer in layers):
        return settings
    return dataclasses.replace(settings, draws=DRAWS)


def solved_trials(count: int, prepare: Callable[[int], Trial], run: RunOptions, whole: int = 0) -> list[Differences]:
    """Return each trial's differences. One that could not be prepared has no groups, and says why.

    They go in chunks that suit the engine that will solve them. `whole` is as in `run_batch`.
    """
    results = run_batch(
        differences_of,
        count,
        prepare=prepare,
        share=lambda trial: share_of_a_chunk(trial.rows, trial.given) or 1 / CHUNK_SIZE,
        chunk_size=run.chunk_size,
        devices=run.devices,
        progress=run.progress,
        whole=whole,
    )
    return [Differences((), problem=str(result)) if isinstance(result, InputError) else result for result in results]


def as_trial_batch(trials: Sequence[Differences], settings: Settings) -> TrialBatch:
    """Gather the trials' answers, for the groups that most of them have."""
    counts = collections.Counter(trial.labels for trial in trials if trial.labels)
    if not counts:
        raise InputError(f"None of the trials can be read. The first: {trials[0].problem}")
    groups = counts.most_common(1)[0][0]
    if len(groups) < 2:
        raise InputError(f"The trials have the single group {groups[0]!r}, so there is no difference to compute.")
    references = (trial.reference for trial in trials if trial.labels == groups and trial.reference)
    named = next(references, settings.reference)
    reference = choices.choose_reference(dataclasses.replace(settings, reference=named), groups)
    others = tuple(label for label in groups if label != reference)
    problems = tuple(_problem_with(trial, groups) for trial in trials)
    missing = [Figures()] * len(others)
    rows = [missing if problem else trial.rows for trial, problem in zip(trials, problems, strict=True)]
    warn_of_failures(problems)
    if settings.landmark is None:
        _warn_of_landmarks(trials)
    prob_same = np.array([trial.prob_same for trial in trials])
    columns = np.array(rows, dtype=float).transpose(2, 0, 1)
    return TrialBatch(
        **dict(zip(Figures._fields, columns, strict=True)),
        problems=problems,
        groups=others,
        reference=reference,
        past_follow_up=np.array([trial.past_follow_up for trial in trials]),
        borrows=np.array([trial.borrows for trial in trials]),
        precision=np.array([trial.precision for trial in trials]),
        prob_same=None if np.isnan(prob_same).all() else prob_same,
    )


def _problem_with(trial: Differences, groups: tuple[str, ...]) -> str | None:
    if trial.labels in ((), groups):
        return trial.problem
    return f"Its groups are {list(trial.labels)}, but the other trials' are {list(groups)}."


def _warn_of_landmarks(trials: Sequence[Differences]) -> None:
    starts = [trial.landmark for trial in trials if trial.landmark is not None]
    if starts:
        checks.warn(
            f"In {len(starts)} of {len(trials)} trials some group has nobody at risk from 0. Each of those compares "
            f"the subjects who are event-free once all its groups are under observation, at {min(starts):g} to "
            f"{max(starts):g}."
        )


def warn_of_failures(problems: Sequence[str | None]) -> None:
    if failed := [position for position, problem in enumerate(problems) if problem]:
        checks.warn(
            f"{len(failed)} of {len(problems)} entries failed and hold NaN; see .ok and .problems. "
            f"The first, at position {failed[0]}: {problems[failed[0]]}"
        )


def binomial_variance(rate: np.ndarray, trials: int) -> np.ndarray:
    """Return that of one trial. Half a success and half a failure keep it from being 0 when all trials agree."""
    smoothed = (rate * trials + 0.5) / (trials + 1)
    return smoothed * (1 - smoothed)
