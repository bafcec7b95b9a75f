"""`compare`'s RMST differences for many trials."""

from collections.abc import Iterable, Mapping, Sequence

import jax
from numpy.typing import ArrayLike

from rmst_jax.analysis.run import analysing
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import AUTO, BATCH
from rmst_jax.options.request import Request, refuse_unknown
from rmst_jax.options.settings import DEFAULTS
from rmst_jax.planning.sources import TrialReader, as_sequence
from rmst_jax.planning.trials import as_trial_batch, solved_trials
from rmst_jax.results.batch import TrialBatch


def compare_trials(
    trials: Iterable[object] | SurvivalData,
    horizon: float | str,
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
    effect_prior: str | Sequence[str] | None = DEFAULTS.effect_prior,
    extrapolate: bool = DEFAULTS.extrapolate,
    waning: Sequence[float] | None = DEFAULTS.waning,
    cure_from: float | None = DEFAULTS.cure_from,
    discount: float | None = DEFAULTS.discount,
    unit: str | None = None,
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
    """Give each trial's RMST differences, as `compare` would. It turns on float64 for its own work only.

    Args:
        trials: each a tuple (time, event, group), a `SurvivalData`, or a table that `compare` takes. They may differ in
            size but have the same groups. Any sequence will do, so it may make each trial when asked. Or one such
            tuple or dict of stacked arrays, with shape (trials, subjects); a column that they all share may have the
            shape (subjects,).
        horizon: one horizon, or "lifetime".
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
        effect_prior: as in `compare`.
        extrapolate: as in `compare`.
        waning: as in `compare`.
        cure_from: as in `compare`.
        discount: a yearly rate. With one, the differences are those of the discounted RMSTs.
        unit: as in `compare`.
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
            Tuples too may have life_table, age, sex and registry.

    Returns:
        A `TrialBatch`. A trial that fails is flagged in `.ok` and `.problems`, and the rest go on.

    Example:
        >>> halves = [(half["time"], half["event"], half["group"]) for half in (table[::2], table[1::2])]
        >>> batch = rj.compare_trials(halves, horizon=18.0, reference="ddI")
        >>> batch.groups, batch.mean.shape
        (('ddC',), (2, 1))
    """
    refuse_unknown(BATCH, input_options)
    request = Request.of(BATCH, locals() | input_options)
    listed = as_sequence(trials)
    if not len(listed):
        raise InputError("There are no trials. Give a list of (time, event, group) tuples.")
    reader = TrialReader(listed, request.settings, request.reading, request.run.unit, chooses_draws=draws is None)
    with analysing(cache):
        reader.check_priors()
        solved = solved_trials(len(listed), reader, request.run)
    reader.warn()
    return as_trial_batch(solved, request.settings)
