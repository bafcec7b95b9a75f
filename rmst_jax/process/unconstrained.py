"""A prior's hyperparameters as real numbers without constraints, and back."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law

_NEXT_TO_ZERO = 1e-30  # stands for a weight or a first split of 0, whose logarithm an optimizer would turn to NaN


def to_unconstrained(law: Law) -> dict[str, Any]:
    baseline = {}
    for name, value, is_signed in _parameters(law.baseline):
        if is_signed:
            checked = value
        else:
            checked = checks.positive(f"The baseline's {name}, unless it is in `signed`,", value)
        if is_signed:
            baseline[name] = jnp.asarray(checked, dtype=float)
        else:
            baseline[name] = jnp.log(checked)
    return {
        "baseline": baseline,
        "precision": jnp.log(law.precision),
        "weights": jnp.log(jnp.maximum(law.weights, _NEXT_TO_ZERO)),
        "splits": jnp.log(jnp.maximum(jnp.diff(law.splits, prepend=0.0), _NEXT_TO_ZERO)),
    }


def to_constrained(law: Law, parameters: Any) -> dict[str, Any]:
    """Return the constructor's arguments for the parameters that are given."""
    _require_like("parameters", parameters, to_unconstrained(law))
    maps = {
        "baseline": lambda given: _baseline_at(law.baseline, given),
        "precision": jnp.exp,
        "weights": lambda logs: jax.nn.softmax(jnp.asarray(logs, dtype=float)),
        "splits": lambda logs: jnp.cumsum(jnp.exp(jnp.asarray(logs, dtype=float))),
    }
    return {name: maps[name](value) for name, value in parameters.items()}  # type: ignore[operator]


def _parameters(baseline: Baseline) -> Iterator[tuple[str, Any, bool]]:
    """Yield each parameter's name and value, and whether it is signed.

    It yields none where their constraints are not known, as for most NumPyro distributions.
    """
    try:
        baseline._require_fittable()
    except InputError:
        return
    for path, leaf in jax.tree.leaves_with_path(baseline):
        yield jax.tree_util.keystr(path).lstrip("."), leaf, getattr(path[0], "name", None) in baseline.signed


def _baseline_at(baseline: Baseline, given: Mapping[str, Any]) -> Baseline:
    if not given:
        return baseline
    leaves = []
    for name, value, is_signed in _parameters(baseline):
        if name not in given:
            leaves.append(value)
        elif is_signed:
            leaves.append(given[name])
        else:
            leaves.append(jnp.exp(given[name]))
    return jax.tree.unflatten(jax.tree.structure(baseline), leaves)


def _require_like(name: str, given: Any, wanted: Any) -> None:
    if not isinstance(wanted, dict):
        values = checks.as_floats(name, given)
        if values.shape != wanted.shape:
            raise InputError(f"{name} must have shape {wanted.shape}; got {values.shape}. Use jax.vmap for several.")
        if checks.is_concrete(values) and not (abs(values) < float("inf")).all():
            raise InputError(f"{name} is not finite. If an optimizer made it so, lower its learning rate.")
    elif not isinstance(given, Mapping) or given.keys() - wanted.keys():
        got: list[str] | str
        if isinstance(given, Mapping):
            got = list(given)
        else:
            got = type(given).__name__
        raise InputError(
            f"{name} must be a dict with some of the keys {list(wanted)}, as from unconstrained(); got {got}."
        )
    else:
        for key, value in given.items():
            _require_like(f"{name}[{key!r}]", value, wanted[key])
