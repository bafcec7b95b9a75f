"""The prior correlation between two groups at many weights, for its figure."""

import functools

import jax
import numpy as np

from rmst_jax.functionals.catalogue import restricted_variance, rmst
from rmst_jax.process.prior import CompoundBetaStacy

FUNCTIONALS = {"rmst": rmst, "variance": restricted_variance}
_AT_ONCE = 16  # weights under one vmap, which bounds the memory


def prior_correlations(prior: CompoundBetaStacy, weights: np.ndarray, horizon: float, quantity: str) -> np.ndarray:
    """One for each row of weights. It is NaN where no jump reaches a group, whose variance is then 0."""
    with jax.enable_x64(True):
        values = np.asarray(
            _correlations(prior.replace(weights=None, splits=(), groups=None), weights, horizon, quantity)
        )
    return np.where((weights @ np.asarray(prior.scores) > 0).all(axis=1), values, np.nan)


@functools.partial(jax.jit, static_argnames="quantity")
def _correlations(prior: CompoundBetaStacy, weights: np.ndarray, horizon: float, quantity: str) -> jax.Array:
    def correlation(own: jax.Array) -> jax.Array:
        functional = FUNCTIONALS[quantity]
        return prior.replace(weights=own).correlation(functional(0), functional(1), horizon)

    # Padded to whole batches, because a remainder would be compiled separately.
    padded = jax.numpy.pad(weights, [(0, -len(weights) % _AT_ONCE), (0, 0)], mode="edge")
    return jax.lax.map(correlation, padded, batch_size=_AT_ONCE)[: len(weights)]
