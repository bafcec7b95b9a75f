"""Leave-one-out terms of the likelihood, for one prior or for many samples of it."""

from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.data.survival_data import SurvivalData, given_rows, table_given
from rmst_jax.errors import InputError
from rmst_jax.model.law import Law
from rmst_jax.model.leave_one_out import LeaveOneOut
from rmst_jax.numerics.arrays import Array, is_tracing


def require_pointwise(data: SurvivalData) -> None:
    if is_tracing():
        raise InputError("pointwise_log_likelihood cannot be traced. Call it outside jit, grad, vmap and the model.")
    if data.ties == "exact":
        raise InputError('Leave-one-out terms cannot be had with exact ties. Build the data with ties="spread".')
    if table_given(data)[0].merged:
        raise InputError(
            "The counts are so large that tied events were bundled, and single subjects cannot be left out. Compare "
            "the models by their marginal likelihoods."
        )


def pointwise_terms(
    data: SurvivalData, samples: Iterable[tuple[Law, Array | None]]
) -> Float[np.ndarray, "samples rows"]:
    """Each sample is a law given the data, and the log risks that its table is under."""
    rows = given_rows(data)
    found = []
    present = np.flatnonzero(rows.counts)
    layout = LeaveOneOut(rows.selected(present))
    for law, log_risk in samples:
        if log_risk is None:
            logs = np.zeros(len(present))
        else:
            logs = np.asarray(log_risk)[present]
        found.append(np.zeros(len(rows.time)))
        found[-1][present] = layout.terms(jax.tree.map(np.asarray, law).prepared(), logs)
    if failed := np.sum(~np.isfinite(found)):
        checks.warn(f"{failed:,} leave-one-out terms are not finite. Check that the baseline suits the data's times.")
    return np.array(found)
