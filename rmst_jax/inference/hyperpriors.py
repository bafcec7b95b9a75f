"""Optional hyperpriors, which turn the maximum likelihood into a posterior mode."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from rmst_jax import checks
from rmst_jax.errors import InputError


class _HasLogProb(Protocol):
    def log_prob(self, value: Any) -> ArrayLike: ...


LogDensity = _HasLogProb | Callable[[Any], ArrayLike]


class Hyperpriors(eqx.Module):
    precision: LogDensity | None
    splits: LogDensity | None
    baseline: LogDensity | None
    pseudo_counts: Float[np.ndarray, "periods scores"]  # the Dirichlet concentration less 1

    def of(self, name: str, value: object) -> jax.Array:
        hyperprior = getattr(self, name)
        if hyperprior is None:
            return jnp.zeros(())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Out-of-support values")  # candidates there are simply ruled out
            log_density = jnp.asarray(getattr(hyperprior, "log_prob", hyperprior)(value), dtype=float)
        support = getattr(hyperprior, "support", None)  # NumPyro's log_prob need not look at it
        if callable(support):
            return jnp.where(support(value), log_density, -jnp.inf)
        return log_density


def checked_concentration(name: str, concentration: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a Dirichlet concentration for each period and score, from a number, an array or a NumPyro Dirichlet."""
    values = checks.positive(name, getattr(concentration, "concentration", concentration))
    try:
        return np.broadcast_to(values, shape).copy()
    except ValueError:
        raise InputError(
            f"{name} must be one number, {shape[1]} numbers (the shared score first, then each group's) or an array of "
            f"shape {shape}; got shape {values.shape}."
        ) from None


def checked_hyperpriors(given: Mapping[str, Any] | None, free: tuple[str, ...], shape: tuple[int, ...]) -> Hyperpriors:
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError('hyperpriors must be a dict, such as {"precision": numpyro.distributions.LogNormal(0, 1)}.')
    for name, hyperprior in given.items():
        if name not in free:
            raise InputError(f"There is a hyperprior for {name!r}, which is not among free={free}. Add it or drop it.")
        if name != "weights" and not callable(getattr(hyperprior, "log_prob", hyperprior)):
            raise InputError(f"The hyperprior for {name!r} must be a function or have a log_prob method.")
    concentration = checked_concentration("The weights' hyperprior", given.get("weights", 1.0), shape)
    if np.any(concentration < 1):
        raise InputError("A Dirichlet hyperprior with a concentration below 1 has no mode. Use 1 or more to fit.")
    return Hyperpriors(given.get("precision"), given.get("splits"), given.get("baseline"), concentration - 1)
