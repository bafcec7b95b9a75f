"""One unknown split with a discrete prior, summed out exactly at a cost linear in the events."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.errors import InputError
from rmst_jax.inference.event_terms import EventTerms
from rmst_jax.inference.fitting.split_search import side_values
from rmst_jax.numerics.arrays import Array


class SplitPrior(NamedTuple):
    times: Float[np.ndarray, " candidates"]  # increasing
    log_probabilities: Float[np.ndarray, " candidates"]


def default_candidates(table: RiskTable) -> np.ndarray:
    """Return the distinct event times that leave an event for the second period."""
    times = np.unique(np.asarray(table.time)[np.asarray(table.repeats) > 0])[:-1]
    if not len(times):
        raise InputError("There are too few event times to place a split. Give splits=[] for one period.")
    return times


def checked_split_prior(table: RiskTable, candidates: ArrayLike | None, probabilities: ArrayLike | None) -> SplitPrior:
    if not checks.is_concrete(candidates, probabilities):
        raise InputError("split_candidates and split_probabilities cannot be traced. Pass lists or NumPy arrays.")
    if candidates is None and probabilities is not None:
        raise InputError("split_probabilities needs split_candidates, the times that they belong to.")
    if candidates is None:
        times = default_candidates(table)
    else:
        times = checks.times_array("split_candidates", candidates)
    if times.ndim != 1 or not times.size or np.any(np.diff(times) <= 0):
        raise InputError("split_candidates must be a list of one or more times in increasing order, without repeats.")
    if probabilities is None:
        masses = np.ones(len(times))
    else:
        masses = checks.positive("split_probabilities", probabilities)
    if masses.shape != times.shape:
        raise InputError(f"Give one of split_probabilities for each of {len(times)} candidates; got {masses.shape}.")
    return SplitPrior(times, np.log(masses / masses.sum()))


@jax.jit
def log_joint(
    terms: EventTerms, split_prior: SplitPrior, weights: Float[Array, "2 scores"]
) -> Float[Array, " candidates"]:
    """Return ln of the prior times the likelihood at every candidate, from terms made at the candidates."""
    before, after = weights
    early, late = side_values(terms, split_prior.times, -np.inf, np.inf, before, after)
    exposure = (before - after) @ terms.exposure + after @ terms.total_exposure
    return split_prior.log_probabilities + terms.constant + early + late - exposure


class SplitQuantile(dist.Distribution):
    """The density 2 sin²(πu) on (0, 1), for the site that picks the split.

    A flat density would leave a point estimate wherever it started; this one draws it to 1/2. The densities at u and
    u + 1/2 sum to 2, so 2u modulo 1 is uniform, as it is for a uniform u.
    """

    support = dist.constraints.unit_interval

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        assert key is not None
        doubled, coin = jax.random.uniform(key, (2, *sample_shape))
        return (doubled + (coin > jnp.sin(np.pi * doubled / 2) ** 2)) / 2

    def log_prob(self, value: Array, intermediates: list | None = None) -> jax.Array:
        return jnp.log(2 * jnp.sin(np.pi * value) ** 2)

    @property
    def mean(self) -> jax.Array:
        return jnp.array(0.5)


@jax.jit
def split_at(
    quantile: Float[Array, ""], times: Float[Array, " candidates"], log_masses: Float[Array, " candidates"]
) -> Float[Array, " 1"]:
    """Return an exact draw if `quantile` is one from `SplitQuantile`, and the most probable split if it is near 1/2."""
    masses = jax.nn.softmax(log_masses)
    mode = jnp.argmax(log_masses)
    cumulative = jnp.cumsum(masses)
    uniform = (cumulative[mode] - masses[mode] / 2 + 2 * quantile) % 1
    position = (cumulative[:-1] <= uniform * cumulative[-1]).sum()
    return jnp.where(jnp.isnan(uniform), jnp.nan, times[position])[None]
