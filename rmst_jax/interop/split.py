"""One unknown split with a discrete prior, summed out exactly."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.errors import InputError
from rmst_jax.inference.event_terms import EventTerms
from rmst_jax.inference.fitting.split_search import side_values


class SplitPrior(NamedTuple):
    times: np.ndarray  # increasing
    log_probabilities: np.ndarray


def default_candidates(table: RiskTable) -> np.ndarray:
    """The distinct event times that leave an event for the second period."""
    times = np.unique(np.asarray(table.time)[np.asarray(table.repeats) > 0])[:-1]
    if not len(times):
        raise InputError("There are too few event times to place a split. Give splits=[] for one period.")
    return times


def checked_split_prior(table: RiskTable, candidates: Any, probabilities: Any) -> SplitPrior:
    if not checks.is_concrete(candidates, probabilities):
        raise InputError("split_candidates and split_probabilities cannot be traced. Pass lists or NumPy arrays.")
    if candidates is None and probabilities is not None:
        raise InputError("split_probabilities needs split_candidates, the times that they belong to.")
    times = default_candidates(table) if candidates is None else checks.times_array("split_candidates", candidates)
    if times.ndim != 1 or not times.size or np.any(np.diff(times) <= 0):
        raise InputError("split_candidates must be a list of one or more times in increasing order, without repeats.")
    masses = np.ones(len(times)) if probabilities is None else checks.positive("split_probabilities", probabilities)
    if masses.shape != times.shape:
        raise InputError(f"Give one of split_probabilities for each of {len(times)} candidates; got {masses.shape}.")
    return SplitPrior(times, np.log(masses / masses.sum()))


@jax.jit
def log_joint(terms: EventTerms, split_prior: SplitPrior, weights: jax.Array) -> jax.Array:
    """ln of the prior times the likelihood at every candidate, from terms made at the candidates."""
    before, after = weights
    early, late = side_values(terms, split_prior.times, -np.inf, np.inf, before, after)
    exposure = (before - after) @ terms.exposure + after @ terms.total_exposure
    return split_prior.log_probabilities + terms.constant + early + late - exposure


@jax.jit
def split_at(quantile: jax.Array, times: jax.Array, log_masses: jax.Array) -> jax.Array:
    """The inverse of the distribution function: a uniform quantile gives an exact draw. Shape (1,)."""
    cumulative = jnp.cumsum(jax.nn.softmax(log_masses))
    position = (cumulative[:-1] <= quantile * cumulative[-1]).sum()
    return jnp.where(jnp.isnan(cumulative[-1]), jnp.nan, times[position])[None]
