"""The error that merging events leaves in large data, measured on every run."""

import dataclasses
from typing import Any

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.models.ordinary import Ordinary

ERROR_BOUND = 0.01  # on the mean and the sd of every RMST and difference, in posterior sds
MOST_UNCHECKED_ROWS = 20_000


def checked_blocks(estimator: Estimator) -> tuple[Estimator, dict[str, Any] | None]:
    """The error is measured against finer blocks, which are used instead if it is too large."""
    curves = estimator.curves
    if not isinstance(curves, Ordinary) or curves.exact() is None:
        return estimator, None
    table = curves.sources[0].law.table
    if table.num_rows <= MOST_UNCHECKED_ROWS or (table.exact_ties and table.num_groups > 1):
        return estimator, None
    for attempts_left in (2, 1, 0):
        finer = dataclasses.replace(curves, fineness=curves.fineness / 3)
        reference = Estimator(finer, estimator.counterpart, estimator.settings, estimator.labels)
        pairs = zip(estimator.rmst_moments(), reference.rmst_moments(order=2), strict=True)
        # The error falls as the square of the step, so a ninth of it remains in the finer blocks.
        error = 9 / 8 * max(float(max(abs(a.mean - b.mean), abs(a.sd - b.sd)) / (b.sd or 1.0)) for a, b in pairs)
        if error <= ERROR_BOUND or not attempts_left:
            break
        estimator, curves = reference, finer
    checks.warn(
        f"With {table.num_rows:,} rows, neighbouring events were merged into blocks for speed. That moved the mean and "
        f"sd of the RMSTs and their differences by about {error:.1e} posterior sd"
        + (
            f" (the bound is {ERROR_BOUND})."
            if error <= ERROR_BOUND
            else f", which is over the bound of {ERROR_BOUND}."
        )
    )
    blocks = int(np.count_nonzero(curves.exact()._law().table.repeats))  # type: ignore[union-attr]
    return estimator, {"blocks": blocks, "step": curves.step, "error_in_sd": error, "bound_in_sd": ERROR_BOUND}
