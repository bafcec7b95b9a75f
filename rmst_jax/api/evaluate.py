"""One functional under many priors, data sets or horizons."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import summaries
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, require_functional
from rmst_jax.numerics.variates import stream_of_seed
from rmst_jax.options.settings import DEFAULTS
from rmst_jax.planning.trials import warn_of_failures
from rmst_jax.planning.workers import CHUNK_SIZE, each, run_batch
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.process.process import FALLBACK_DRAWS
from rmst_jax.process.rule import MomentSearch
from rmst_jax.results.batch import Batch, Figures


def _entries(*arguments: object) -> list[tuple[Any, ...]]:
    columns = [list(argument) if isinstance(argument, Sequence | np.ndarray) else None for argument in arguments]
    lengths = {len(column) for column in columns if column is not None} or {1}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(f"The lists of priors, data and horizons must have one length above 0; got {sorted(lengths)}.")
    (count,) = lengths
    return list(
        zip(*(column or [argument] * count for argument, column in zip(arguments, columns, strict=True)), strict=True)
    )


def evaluate_batch(
    functional: Functional,
    prior: CompoundBetaStacy | Sequence[CompoundBetaStacy],
    data: SurvivalData | Sequence[SurvivalData] | None,
    horizon: object,
    *,
    level: float = DEFAULTS.level,
    margin: float = 0.0,
    chunk_size: int = CHUNK_SIZE,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
) -> Batch:
    """Give a functional's mean, sd, interval and tail probabilities, for each entry of a batch.

    Args:
        functional: the same for every entry.
        prior: one prior, or a list.
        data: one data set, a list of any sizes, or None for the prior alone.
        horizon: one finite horizon or a list. Lists are matched entry by entry.
        level: of the highest-density region.
        margin: for `prob_above_margin`.
        chunk_size: entries that each worker takes at a time.
        devices: to share the work between; by default all, on every machine of a `jax.distributed` job. On a CPU
            every core is used.
        progress: whether to show a bar; by default only on a terminal.

    Returns:
        A `Batch` whose arrays have one value per entry. Where moments do not settle a density it is drawn.

    Example:
        >>> rj.evaluate_batch(gain, prior, data, horizon=[12.0, 18.0]).mean.shape
        (2,)
    """
    checks.require_float64()
    horizon = checks.as_floats("horizon", horizon)
    if not checks.is_concrete(require_functional(functional), prior, data, horizon):
        raise InputError("evaluate_batch cannot be traced. Inside jit, use jax.vmap over .moments() or .density().")
    entries = _entries(prior, data, horizon.ravel() if horizon.ndim else float(horizon))
    level = float(checks.probability_level(level))
    margin = float(checks.finite_scalar("margin", margin))

    is_prior = data is None

    def evaluate(entry: tuple[Any, ...]) -> Figures:
        one_prior, one_data, one_horizon = entry
        end = checks.positive("horizon", one_horizon)
        if not isinstance(one_prior, CompoundBetaStacy):
            raise InputError(f"Expected a CompoundBetaStacy; got {type(one_prior).__name__}.")
        process = one_prior if is_prior else one_prior._conditioned(one_data)
        resolved = process._resolved([functional], end)
        attempt = MomentSearch(process, resolved, end).attempt()
        if attempt.density is not None and attempt.moments is not None:
            return summaries.of_density(attempt.density, attempt.moments, level, margin).figures()
        drawn = attempt.drawn(*process._draw(stream_of_seed(0), resolved, end, FALLBACK_DRAWS))
        return summaries.of_drawn_density(drawn, attempt.mc_error, level, margin, is_contrast=True).figures()

    rows = run_batch(
        functools.partial(each, evaluate),
        len(entries),
        prepare=entries.__getitem__,
        chunk_size=chunk_size,
        devices=devices,
        progress=progress,
    )
    problems = tuple(str(row) if isinstance(row, InputError) else None for row in rows)
    columns = Figures(*np.array([Figures() if isinstance(row, InputError) else row for row in rows]).T)
    warn_of_failures(problems)
    summary: dict[str, Any] = columns._asdict()
    del summary["kaplan_meier"], summary["kaplan_meier_se"]
    return Batch(**summary, problems=problems)
