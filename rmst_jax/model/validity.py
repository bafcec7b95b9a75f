"""Checks on a law whose arrays may have been changed since they were built, as any pytree's can."""

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.model.law import SIMPLEX_TOLERANCE, Law
from rmst_jax.numerics.arrays import Array

_STEPPED = (
    "A gradient step on a prior does this, since it knows of no constraint. Take the steps on "
    "prior.unconstrained(), and build each prior with prior.from_unconstrained(parameters)."
)


def require_single(law: Law) -> None:
    if law.weights.ndim > 2 or law.table.time.ndim > 1:
        raise InputError("The prior or the data have a leading batch axis. Call this under jax.vmap.")


def require_valid(law: Law) -> None:
    """As far as the values can be read, which under `grad` they can and under `jit` and `vmap` they cannot."""
    if law.weights.dtype != np.float64 or law.table.time.dtype != np.float64:
        raise InputError(
            "This object's arrays were rounded to float32, which can move an event past a time. That happens "
            'when they pass through JAX with float64 off. Call jax.config.update("jax_enable_x64", True) first, and '
            "then build or load it again."
        )
    weights = _readable(law.weights)
    if weights is not None and not max(-weights.min(), abs(weights.sum(axis=-1) - 1).max()) < SIMPLEX_TOLERANCE:
        raise InputError(
            f"The prior's weights have left the simplex: each row must be at least 0 and sum to 1, but they are "
            f"{np.round(weights, 4).tolist()!r:.200}. {_STEPPED}"
        )
    if law.precision.ndim or not checks.is_concrete(law.precision, law.splits, law.baseline):
        return
    precision = np.asarray(law.precision)
    splits = np.asarray(law.splits)
    if not 0 < precision < np.inf:
        raise InputError(f"The prior's precision is {precision}, and must be above 0. {_STEPPED}")
    if len(splits) and not (splits[0] >= 0 and np.all(splits[1:] >= splits[:-1])):
        raise InputError(f"The prior's splits are negative or out of order: {splits.tolist()}. {_STEPPED}")
    if not law.baseline._has_valid_parameters():
        raise InputError(f"The prior's baseline has a parameter that must be above 0 and is not. {_STEPPED}")


def _readable(array: Array) -> np.ndarray | None:
    if isinstance(array, jax.core.Tracer):
        value = array.to_concrete_value()
    else:
        value = array
    return None if value is None else np.asarray(value)
