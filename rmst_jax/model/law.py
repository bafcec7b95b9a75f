"""Everything the numerical routines need to know about a prior or a posterior, without labels."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.data.risk_table import RiskTable
from rmst_jax.model.baselines import Baseline, log_survival_at
from rmst_jax.model.scores import Scores, are_binary

# Far in the tail b underflows. Held here it changes no sum, and its reciprocal can still be differentiated twice.
SMALLEST_MASS = 1e-100


# A plain dataclass, as one is built for every question and equinox would take longer than a small one does.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Law:
    """The law of the jumps given a risk table. A prior's table is empty."""

    baseline: Baseline
    precision: jax.Array
    weights: jax.Array  # (periods, scores)
    splits: jax.Array  # (periods - 1,)
    table: RiskTable
    scores: Scores = dataclasses.field(metadata={"static": True})

    @property
    def score_matrix(self) -> np.ndarray:
        """Shape (scores, groups)."""
        return np.array(self.scores)

    @property
    def has_simple_jumps(self) -> bool:
        """Whether each fixed jump is exponential given its score."""
        return are_binary(self.scores) and not self.table.exact_ties

    def log_mass(self, time: jax.Array) -> jax.Array:
        """ln b: the precision times the baseline's survival, the prior's stand-in for subjects at risk."""
        return jnp.log(self.precision) + log_survival_at(self.baseline, time)

    def reach(self, counts: jax.Array) -> jax.Array:
        """z·counts for every score z: from (groups, ...) to (scores, ...)."""
        return jnp.tensordot(self.score_matrix, counts, axes=1)

    def period_of(self, time: jax.Array) -> jax.Array:
        return jnp.searchsorted(self.splits, time, side="left", method=search_method(self.splits))

    def guarded(self, valid: jax.Array | bool = True) -> "Law":
        """Traced hyperparameters cannot be refused, so invalid ones give NaN instead of a plausible number."""
        on_simplex = jnp.all(self.weights >= -1e-3) & jnp.all(abs(self.weights.sum(axis=-1) - 1) < 1e-3)
        in_order = jnp.all(jnp.diff(self.splits, prepend=0.0) >= 0)
        valid = valid & on_simplex & in_order & self.baseline._is_valid() & (self.precision > 0)
        return dataclasses.replace(self, precision=self.precision * jnp.where(valid, 1.0, jnp.nan))


class WeightMixture(eqx.Module):
    """A distribution of the weights, independent between periods."""

    nodes: jax.Array  # (periods, nodes, scores): a cubature rule, for moments
    masses: jax.Array  # (periods, nodes): they sum to 1, and some may be negative
    errors: jax.Array  # (periods, terms, nodes): |errors @ f| is the Monte Carlo error of masses @ f
    draws: jax.Array  # (periods, draws, scores): equally likely, for sampling


def floored_mass(log_mass: jax.Array) -> jax.Array:
    return jnp.exp(jnp.maximum(log_mass, np.log(SMALLEST_MASS)))


def search_method(haystack: jax.Array) -> str:
    return "compare_all" if haystack.shape[-1] <= 256 else "scan"
