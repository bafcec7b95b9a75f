"""`compare`'s RMST differences for many trials."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.reading import READ_OPTIONS
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.settings import AUTO, DEFAULTS, Settings
from rmst_jax.batch.analyses import Analysed, analysed, share_of_chunk
from rmst_jax.batch.results import FIELDS, Batch, warn_of_failures
from rmst_jax.batch.sources import TrialReader, as_sequence
from rmst_jax.batch.workers import run_batch
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import SurvivalData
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
        prob_same: with external controls, each trial's posterior probability that they are like its own.
        borrows: for each trial, whether its groups borrowed from each other.
        precision: each trial's precision. Where its causes have different ones, it is the lowest.
    """

    groups: tuple[str, ...]
    reference: str
    kaplan_meier: Float[np.ndarray, "trials contrasts"]
    kaplan_meier_se: Float[np.ndarray, "trials contrasts"]
    past_follow_up: Bool[np.ndarray, " trials"]
    borrows: Bool[np.ndarray, " trials"]
    precision: Float[np.ndarray, " trials"]
    prob_same: Float[np.ndarray, " trials"] | None = None


def compare_trials(
    trials: Iterable[object] | SurvivalData,
    horizon: float,
    reference: object = DEFAULTS.reference,
    method: str = DEFAULTS.method,
    seed: int = DEFAULTS.seed,
    *,
    ties: str = DEFAULTS.ties,
    precision: float | str = AUTO,
    baseline: object = DEFAULTS.baseline,
    splits: ArrayLike | None = DEFAULTS.splits,
    weights_prior: object = DEFAULTS.weights_prior,
    borrowing: str | None = DEFAULTS.borrowing,
    level: float = DEFAULTS.level,
    margin: float = 0.0,
    draws: int | None = None,
    landmark: float | None = DEFAULTS.landmark,
    window_start: float | None = DEFAULTS.window_start,
    external: object = None,
    external_prior: float | None = None,
    external_worth: float | None = None,
    standardize_to: object = None,
    external_split: float | None = None,
    covariate_scale: Mapping[str, Sequence[float]] | None = None,
    unseen_events: float | None = None,
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
    cache: bool = True,
    **input_options: object,
) -> TrialBatch:
    """Each trial's RMST differences, as `compare` would give them. It turns on float64 for its own work only.

    Args:
        trials: each a tuple (time, event, group), a `SurvivalData`, or a table that `compare` takes. They may differ in
            size but have the same groups. Any sequence will do, so it may make each trial when asked. Or one such
            tuple or dict of stacked arrays, with shape (trials, subjects); a column that they all share may have the
            shape (subjects,).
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
        draws: as in `compare`. A difference that moments do not settle takes four times as many. Where a model has only
            draws, the default is 5,000, or 2,000 with covariates.
        landmark: as in `compare`.
        window_start: as in `compare`.
        external: as in `compare`.
        external_prior: as in `compare`.
        external_worth: as in `compare`.
        standardize_to: as in `compare`.
        external_split: as in `compare`.
        covariate_scale: as in `compare`.
        unseen_events: as in `compare`.
        chunk_size: trials that each worker takes at a time. By default as many as suit the device and their size.
        devices: as in `evaluate_batch`.
        progress: as in `evaluate_batch`.
        cache: as in `compare`.
        **input_options: for trials that are tables, as in `compare`: such as stratify, adjust, cause and weight.

    Returns:
        A `TrialBatch`. A trial that fails is flagged in `.ok` and `.problems`, and the rest go on.

    Example:
        >>> halves = [(half["time"], half["event"], half["group"]) for half in (table[::2], table[1::2])]
        >>> batch = rj.compare_trials(halves, horizon=18.0, reference="ddI")
        >>> batch.groups, batch.mean.shape
        (('ddC',), (2, 1))
    """
    if unknown := sorted(input_options.keys() - (READ_OPTIONS - {"followed"})):
        raise TypeError(f"compare_trials() got an unexpected keyword argument {unknown[0]!r}.")
    listed = as_sequence(trials)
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
            draws=DEFAULTS.draws if draws is None else draws,
            landmark=landmark,
            window_start=window_start,
            external=external,
            external_prior=external_prior,
            external_worth=external_worth,
            standardize_to=standardize_to,
            external_split=external_split,
            covariate_scale=covariate_scale,
            unseen_events=unseen_events,
        )
        reader = TrialReader(listed, settings, input_options, chooses_draws=draws is None)
        results = run_batch(
            _analysed,
            len(listed),
            prepare=reader,
            share=lambda trial: share_of_chunk(*trial),
            chunk_size=chunk_size,
            devices=devices,
            progress=progress,
        )
    reader.warn()
    return as_trial_batch(results, settings)


def as_trial_batch(results: Sequence[Analysed | InputError], settings: Settings) -> TrialBatch:
    """With the groups that most trials have."""
    every = [Analysed((), problem=str(one)) if isinstance(one, InputError) else one for one in results]
    counts = collections.Counter(one.labels for one in every if one.labels)
    if not counts:
        raise InputError(f"None of the trials can be read. The first: {every[0].problem}")
    groups = counts.most_common(1)[0][0]
    if len(groups) < 2:
        raise InputError(f"The trials have the single group {groups[0]!r}, so there is no difference to compute.")
    named = next((one.reference for one in every if one.labels == groups and one.reference), settings.reference)
    reference = choices.choose_reference(dataclasses.replace(settings, reference=named), groups)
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
    prob_same = np.array([one.prob_same for one in every])
    starts = [one.landmark for one in every if one.landmark is not None]
    if starts and settings.landmark is None:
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
        borrows=np.array([one.borrows for one in every]),
        precision=np.array([one.precision for one in every]),
        prob_same=None if np.isnan(prob_same).all() else prob_same,
    )


def _analysed(trials: list[tuple[Subjects, Settings]]) -> list[Analysed]:
    """A trial's own columns may name its reference and external controls. Those that agree go together."""
    answers: list[Analysed] = []
    for _, alike in itertools.groupby(trials, lambda trial: (trial[1].reference, trial[1].external, trial[1].draws)):
        subjects, settings = zip(*alike, strict=True)
        answers += analysed(subjects, settings[0])
    return answers
