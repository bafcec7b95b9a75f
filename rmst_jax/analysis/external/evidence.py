"""How far the data say that two groups have one curve."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.average import averaged_weights
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import log_marginal_likelihood

_ALL_SHARED = np.array([[1.0, 0.0, 0.0]])


def log_bayes_factor(law: Law, concentration: np.ndarray, seed: int) -> float:
    """Of "every jump is shared" against the two-group law with its weights integrated out.

    Both likelihoods are of one table, so the order in which its ties are spread is the same in both.
    """
    whole = dataclasses.replace(law, landmark=None)  # the events before a landmark are evidence too
    same = log_marginal_likelihood(dataclasses.replace(whole, weights=_ALL_SHARED, splits=np.zeros(0)))
    different = averaged_weights(whole, np.tile(concentration, (len(law.weights), 1)), seed).log_evidence
    if not np.isfinite(factor := float(same - different)):
        raise InputError(
            "The likelihood is not finite, so the external controls cannot be weighed. Check that the baseline is on "
            "the data's time scale."
        )
    return factor


def prob_same(prior: ArrayLike, log_factor: float) -> np.ndarray:
    """The posterior probability. A prior of 0 or 1 stays as it is, whatever the data say."""
    with np.errstate(divide="ignore"):
        return np.exp(-np.logaddexp(0.0, np.log1p(np.negative(prior)) - np.log(prior) - log_factor))
