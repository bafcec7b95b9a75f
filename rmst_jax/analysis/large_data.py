"""Very large data are coarsened, and the error of that is measured against the exact recursion."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.data.coarsen import coarsen
from rmst_jax.data.risk_table import padded_size
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.functionals.nodes import rmst
from rmst_jax.process.prior import Posterior

MOST_EXACT_SUBJECTS = 20_000
ERROR_BOUND = 0.01  # on the mean and the sd of every RMST and difference, in posterior sds
_STEPS = (0.02, 0.008, 0.003)


def coarsened(data: SurvivalData, breaks: np.ndarray, step: float) -> SurvivalData:
    table = coarsen(data._table, breaks, step)
    return dataclasses.replace(data, _table=jax.device_put(table.padded(padded_size(table.num_rows))))


def coarsening_error(short: Posterior, data: SurvivalData, reference: int, horizons: list[float]) -> float:
    """The largest change in a mean or sd, in sds, from putting the full data back under the same weights."""
    labels = data.groups
    pairs = [(rmst(label), rmst(labels[reference])) for label in labels if label != labels[reference]]
    families = [[a, b, a - b] for a, b in pairs] or [[rmst(labels[0])]]
    worst = 0.0
    for horizon in horizons:
        for family in families:
            rough, exact = (short.prior.condition(one)._moments(family, horizon, 2) for one in (short.data, data))
            for a, b in zip(*jax.device_get((rough, exact)), strict=True):
                if b.sd > 0:
                    worst = max(worst, abs(a.mean - b.mean) / b.sd, abs(a.sd / b.sd - 1))
    return float(worst)


def infer_coarsely(
    infer: Callable[[SurvivalData], Posterior],
    data: SurvivalData,
    splits: np.ndarray,
    reference: int,
    horizons: list[float],
) -> tuple[Posterior, dict[str, Any]]:
    """The posterior on the coarsest table that keeps within the bound, and a report of it."""
    for step in _STEPS:
        posterior = infer(coarsened(data, np.append(splits, horizons), step))
        error = coarsening_error(posterior, data, reference, horizons)
        if error <= ERROR_BOUND:
            break
    checks.warn(
        f"With {data.subjects.sum():,} subjects, neighbouring events were merged into blocks for speed. That moved the "
        f"mean and sd of the RMSTs and their differences by at most {error:.1e} posterior sd"
        + (
            f" (the bound is {ERROR_BOUND})."
            if error <= ERROR_BOUND
            else f", which is over the bound of {ERROR_BOUND}."
        )
    )
    return posterior, {
        "blocks": int(np.count_nonzero(posterior.data._table.repeats)),
        "step": step,
        "error_in_sd": error,
        "bound_in_sd": ERROR_BOUND,
    }
