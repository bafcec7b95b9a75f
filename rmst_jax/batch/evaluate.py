"""One functional under many priors, data sets or horizons, in one compilation."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks
from rmst_jax.batch.chunks import run_in_chunks
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.density.distribution import describe
from rmst_jax.density.maxent import settled_density
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional
from rmst_jax.moments.summary import Moments
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.process import FIRST_ORDER, Process

UNSETTLED = "Six moments do not settle the density. The mean and sd hold; for the rest use .density(), which can draw."


class Summary(NamedTuple):
    mean: Any
    sd: Any
    median: Any
    lower: Any
    upper: Any
    prob_positive: Any
    prob_above_margin: Any
    mc_error: Any


@dataclasses.dataclass(frozen=True)
class Batch:
    """Summaries with the batch along the first axis. An entry that failed is NaN, and says why.

    Attributes:
        mean: the posterior mean.
        sd: the posterior standard deviation.
        median: the posterior median.
        lower: where the highest-density region starts.
        upper: where it ends.
        prob_positive: P(functional > 0).
        prob_above_margin: P(functional > margin).
        mc_error: the Monte Carlo error of the mean.
        problems: for each entry, None or what went wrong.
    """

    mean: np.ndarray
    sd: np.ndarray
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prob_positive: np.ndarray
    prob_above_margin: np.ndarray
    mc_error: np.ndarray
    problems: tuple[str | None, ...]

    @property
    def ok(self) -> np.ndarray:
        """Which entries succeeded."""
        return np.array([problem is None for problem in self.problems])


def summarize_density(moments: Moments, level: jax.Array, margin: jax.Array) -> Summary:
    """What rests on the density is NaN if the moments do not settle it."""
    density = settled_density(moments)
    intervals, _, median, above = describe(density, level, jnp.array([0.0, margin]))
    rest = jnp.where(density.converged, jnp.array([median, intervals[0, 0], intervals[-1, 1], *above]), jnp.nan)
    return Summary(moments.mean, moments.sd, *rest, moments.mc_error)  # type: ignore[call-arg]


def warn_of_failures(problems: Sequence[str | None]) -> None:
    if failed := [position for position, problem in enumerate(problems) if problem]:
        checks.warn(
            f"{len(failed)} of {len(problems)} entries failed and hold NaN; see .ok and .problems. "
            f"The first, at position {failed[0]}: {problems[failed[0]]}"
        )


def _kernel(entry: tuple[Process, jax.Array], shared: tuple[Any, ...], _: None) -> Summary:
    (process, horizon), (functional, level, margin) = entry, shared
    return summarize_density(process._moments([functional], horizon, FIRST_ORDER)[0], level, margin)


def _entries(*arguments: Any) -> list[tuple[Any, ...]]:
    columns = [list(one) if isinstance(one, Sequence | np.ndarray) else None for one in arguments]
    lengths = {len(column) for column in columns if column is not None} or {1}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(f"The lists of priors, data and horizons must have one length above 0; got {sorted(lengths)}.")
    (count,) = lengths
    return list(zip(*(column or [one] * count for one, column in zip(arguments, columns, strict=True)), strict=True))


def evaluate_batch(
    functional: Functional,
    prior: CompoundBetaStacy | Sequence[CompoundBetaStacy],
    data: SurvivalData | Sequence[SurvivalData] | None,
    horizon: Any,
    *,
    level: float = 0.95,
    margin: float = 0.0,
    chunk_size: int = 8,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Batch:
    """A polynomial functional's mean, sd, interval and tail probabilities, for each entry of a batch.

    Args:
        functional: the same for every entry.
        prior: one prior, or a list that differ only in their numbers.
        data: one data set, a list of any sizes, or None for the prior alone.
        horizon: one finite horizon or a list. Lists are matched entry by entry.
        level: of the highest-density region.
        margin: for `prob_above_margin`.
        chunk_size: entries that each device takes at a time, which bounds the memory.
        devices: to shard over; by default all, on every machine of a `jax.distributed` job.
        progress: whether to show a bar; by default only on a terminal.
    """
    checks.require_float64()
    horizon = checks.as_floats("horizon", horizon)
    if not checks.is_concrete(prior, data, horizon):
        raise InputError("evaluate_batch cannot be traced. Inside jit, use jax.vmap over .moments() or .density().")
    entries = _entries(prior, data, horizon.ravel() if horizon.ndim else float(horizon))
    shared = (functional, checks.probability_level(level), checks.finite_scalar("margin", margin))
    problems: list[str | None] = []
    model: Any = None
    for one_prior, one_data, one_horizon in entries:
        try:
            checks.positive("horizon", one_horizon)
            if not isinstance(one_prior, CompoundBetaStacy):
                raise InputError(f"Expected a CompoundBetaStacy; got {type(one_prior).__name__}.")
            process = one_prior if data is None else one_prior.condition(one_data)
            process._resolved(functional)
            form = (jax.tree.structure(process), [np.shape(leaf) for leaf in jax.tree.leaves(one_prior)])
            if form != (model := model or form):
                raise InputError(
                    "Its baseline family, scores, periods, labels or tie rule differ from the first entry's."
                )
            problems.append(None)
        except InputError as error:
            problems.append(str(error))

    usable = [position for position, problem in enumerate(problems) if problem is None]
    columns = np.full((len(Summary._fields), len(entries)), np.nan)
    if usable:
        rows = 0 if data is None else max(entries[position][1]._table.num_rows for position in usable)

        def padded(position: int) -> tuple[Process, float]:
            one_prior, one_data, one_horizon = entries[position]
            if data is None:
                return one_prior, one_horizon
            return Posterior(one_prior, dataclasses.replace(one_data, _table=one_data._table.padded(rows))), one_horizon

        sizes: dict[str, Any] = {"chunk_size": chunk_size, "devices": devices, "progress": progress}
        columns[:, usable] = run_in_chunks(_kernel, map(padded, usable), len(usable), shared, None, **sizes)
    summary = Summary(*columns)
    for position in usable:
        if np.isnan(summary.lower[position]):
            problems[position] = UNSETTLED if np.isfinite(summary.sd[position]) else "The moments are not finite."
    warn_of_failures(problems)
    return Batch(**summary._asdict(), problems=tuple(problems))
