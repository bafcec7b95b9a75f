"""The precision and the baseline's parameters as one point without constraints: an angle, then the parameters."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law
from rmst_jax.numerics.arrays import Array, namespace


class Parameter(NamedTuple):
    """One number of a baseline."""

    name: str
    value: float
    is_signed: bool

    @property
    def coordinate(self) -> float:
        if self.is_signed:
            return self.value
        return float(np.log(self.value))


def parameters_of(baseline: Baseline) -> list[Parameter]:
    parameters = []
    for path, leaf in jax.tree.leaves_with_path(baseline):
        for index, value in np.ndenumerate(np.asarray(leaf, dtype=float)):
            name = jax.tree_util.keystr(path).lstrip(".") + (str(list(index)) if index else "")
            parameters.append(Parameter(name, float(value), _is_signed(baseline, path)))
    return parameters


def baseline_coordinates(baseline: Baseline) -> Float[np.ndarray, " parameters"]:
    parameters = parameters_of(baseline)
    if not all(
        np.isfinite(parameter.value) and (parameter.is_signed or parameter.value > 0) for parameter in parameters
    ):
        raise InputError("fit keeps a baseline's parameters positive. List any others in its class attribute `signed`.")
    return np.array([parameter.coordinate for parameter in parameters])


def precision_share(precision: float, bounds: Float[np.ndarray, " 2"]) -> float:
    """Return how far it is from the lower bound to the upper, on a log scale.

    The angle's squared sine is this share.
    """
    return np.log(precision / bounds[0]) / np.log(bounds[1] / bounds[0])


def law_at(point: Float[Array, " coordinates"], law: Law, free: tuple[str, ...], bounds: Float[Array, " 2"]) -> Law:
    xp = namespace(point)
    if "precision" in free:  # sin² arrives at each bound at a finite angle, where a sigmoid would stall
        law = dataclasses.replace(law, precision=bounds[0] * (bounds[1] / bounds[0]) ** (xp.sin(point[0]) ** 2))
    if "baseline" in free:
        leaves, tree = jax.tree.flatten_with_path(law.baseline)
        start = 1
        moved = []
        for path, leaf in leaves:
            values = point[start : start + np.size(leaf)].reshape(np.shape(leaf))
            moved.append(values if _is_signed(law.baseline, path) else xp.exp(values))
            start += np.size(leaf)
        law = dataclasses.replace(law, baseline=jax.tree.unflatten(tree, moved))
    return law


def _is_signed(baseline: Baseline, path: jax.tree_util.KeyPath) -> bool:
    return getattr(path[0], "name", None) in baseline.signed
