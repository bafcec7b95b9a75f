"""Infinite horizons: whether moments exist, and a finite horizon that is as good."""

import numpy as np

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import log_survival_at
from rmst_jax.model.law import Law
from rmst_jax.numerics.arrays import Array, constant, namespace
from rmst_jax.numerics.kernel import hybrid

_NEGLIGIBLE = 36.0  # ln of the factor by which the tail must have fallen
_LARGEST_LOG = 500.0


def _decay_shares(scores: np.ndarray, weights: Array, group_powers: Array) -> Array:
    """Far out, E Π S^m falls as the baseline's survival to this power: the weight of the scores that reach m."""
    return (group_powers @ scores.T > 0).astype(float) @ weights[-1]


def require_moments(law: Law, group_powers: np.ndarray, degrees: np.ndarray) -> None:
    """Refuse moments known to be infinite. Each row is one mixed moment: its powers of S, and its degree in time."""
    if not checks.is_concrete(law.baseline, law.weights) or (index := law.baseline.tail_index()) is None:
        return
    shares = _decay_shares(law.score_matrix, np.asarray(law.weights), group_powers)
    if np.any(shares == 0):
        raise InputError(
            "At an infinite horizon these moments do not exist: the last period gives no weight to any score that "
            "reaches one of the groups, so its curve never falls to 0. Use a finite horizon."
        )
    if np.any(degrees >= index * shares):
        worst = np.argmax(degrees / shares)
        raise InputError(
            f"At an infinite horizon these moments do not exist: with this {type(law.baseline).__name__} baseline and "
            f"these weights only degrees below {index * shares[worst]:.4g} are finite, and {degrees[worst]:g} is "
            "needed. Use a finite horizon, a lower order or a lighter tail."
        )


@hybrid
def stand_in_horizon(law: Law, group_powers: Array, degrees: Array) -> tuple[Array, Array]:
    """Return a horizon past which nothing adds to the moments, and whether one was found."""
    law = constant(law)
    xp = namespace(degrees)
    probes = xp.asarray(np.geomspace(1e-30, 1e30, 1024))
    typical = xp.where(log_survival_at(law.baseline, probes) < -1, probes, probes[-1]).min()
    start = xp.concatenate([typical[None], law.table.time[-1:], law.splits]).max()
    log_stretch = np.geomspace(1e-3, 1, 256) * _LARGEST_LOG / xp.maximum(degrees.max(), 2)
    times = start * xp.exp(log_stretch)
    # Until b has fallen below the weakest score, a curve may fall more slowly than the baseline.
    weakest = min(law.score_matrix[law.score_matrix > 0].min(), 1.0)
    hazard = xp.minimum(law.log_mass(start), np.log(weakest)) - law.log_mass(times)
    log_tails = (
        degrees[:, None] * log_stretch - _decay_shares(law.score_matrix, law.weights, group_powers)[:, None] * hazard
    )
    negligible = xp.all(log_tails < -_NEGLIGIBLE, axis=0)
    last_needed = xp.where(negligible, start, times).max()
    return xp.where(times > last_needed, times, times[-1]).min(), negligible[-1]
