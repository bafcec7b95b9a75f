"""Everything the numerical routines need to know about a prior or a posterior, without labels."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.model.baselines import Baseline, log_survival_at
from rmst_jax.model.scores import Scores, are_binary, as_matrix
from rmst_jax.numerics.arrays import Array, is_tracing, namespace, search

SIMPLEX_TOLERANCE = 1e-3  # room for finite differences


# A plain dataclass, as one is built for every question and equinox would take longer than a small one does.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Law:
    """The law of the jumps given a risk table. A prior's table is empty."""

    baseline: Baseline
    precision: Float[Array, ""]
    weights: Float[Array, "periods scores"]
    splits: Float[Array, " periods-1"]
    table: RiskTable
    scores: Scores = dataclasses.field(metadata={"static": True})
    landmark: Float[Array, ""] | None = None  # jumps up to this time are left out, so the curves are S(t) / S(landmark)

    @property
    def score_matrix(self) -> np.ndarray:
        """Shape (scores, groups)."""
        return as_matrix(self.scores)

    @property
    def has_exponential_jumps(self) -> bool:
        """Whether each fixed jump is exponential given its score."""
        return self.has_closed_moments and self.table.event_risk is None

    @property
    def has_closed_moments(self) -> bool:
        """Whether each fixed jump's moments are beta functions, whatever its event's relative risk."""
        return are_binary(self.scores) and not self.table.exact_ties

    def log_mass(self, time: Array) -> Array:
        """Return ln b: the precision times the baseline's survival, the prior's stand-in for subjects at risk."""
        xp = namespace(self.precision, time)
        if self.landmark is not None:
            time = xp.maximum(time, self.landmark)
        return xp.log(self.precision) + log_survival_at(self.baseline, time)

    def scored(self, counts: Array) -> Array:
        """Return z·counts for every score z: from (groups, n) to (scores, n)."""
        return self.score_matrix @ counts

    def period_of(self, time: Array) -> Array:
        return search(self.splits, time)

    def jumps_until(self, horizon: Array) -> Array:
        """Return the copies of each row's jump that count towards a curve up to the horizon."""
        table = self.table
        after_landmark = True if self.landmark is None else table.time > self.landmark
        return table.repeats * ((table.time <= horizon) & after_landmark)

    def prepared(self, valid: Array = True, horizon: Array = np.inf) -> "Law":
        """Return the law, ready for a calculation up to a horizon.

        Concrete values have been checked, and their table can be cut short. Traced ones cannot be refused, so
        invalid ones give NaN instead of a plausible number.
        """
        if not is_tracing():
            return dataclasses.replace(self, table=self.table.trimmed(horizon))
        off_simplex = jnp.maximum(-self.weights.min(), abs(self.weights.sum(axis=-1) - 1).max())
        in_order = jnp.all(jnp.diff(self.splits, prepend=0.0) >= 0)
        valid = valid & (off_simplex < SIMPLEX_TOLERANCE) & in_order & self.baseline._is_valid() & (self.precision > 0)
        valid = valid & jnp.isfinite(self.table.at_risk[0, 0])  # invalid data are marked there
        return dataclasses.replace(self, precision=self.precision * jnp.where(valid, 1.0, jnp.nan))


class WeightMixture(NamedTuple):
    """A distribution of the weights, independent between periods."""

    nodes: Float[Array, "periods nodes scores"]  # a cubature rule, for moments
    masses: Float[Array, "periods nodes"]  # they sum to 1, and some may be negative
    errors: Float[Array, "periods terms nodes"]  # |errors @ f| is the Monte Carlo error of masses @ f
    draws: Float[Array, "periods draws scores"]  # equally likely, for sampling

    @classmethod
    def of_known(cls, weights: Float[np.ndarray, "periods scores"]) -> "WeightMixture":
        """Return the mixture that has one point in each period."""
        periods = len(weights)
        return cls(weights[:, None], np.ones((periods, 1)), np.zeros((periods, 1, 1)), weights[:, None])


def weighted_by_period(nodes: Array, period: Array, terms: Array) -> Array:
    """Return Σ_z nodes[period, :, z] · terms[z].

    Its shape is (nodes, n), from (periods, nodes, scores), (n,) and (scores, n).
    """
    if namespace(nodes, period, terms) is jnp:
        return jnp.einsum("nwz,zn->wn", nodes[period], terms)
    total = np.empty((nodes.shape[1], len(period)))
    edges = [0, *(np.flatnonzero(period[1:] != period[:-1]) + 1), len(period)]
    for start, end in zip(edges, edges[1:], strict=False):
        total[:, start:end] = nodes[period[start]] @ terms[:, start:end]
    return total
