"""The periods' posterior weights, by adaptive importance sampling on randomly shifted lattices.

An event in group g has a chance of about p_g = π_shared·r_g + π_g, where r_g is the group's share of those at risk.
The data pin down p, but hardly the shared weight, so the posterior is a thin ridge that ends at the simplex's edge.
In the coordinates (logit of the shared weight's share of its largest possible value, log ratios of p) it is round.

The work is a few thousand logarithms a round, so it runs in NumPy: compiling it would take a thousand times as long.
Periods are the first axis of every array, and points the last.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.inference.averaging.periods import Periods
from rmst_jax.numerics.arrays import Array, namespace

REPLICATES = 8
_WIDENING = 1.1
_MOST_ROUNDS = 60
_LOGISTIC_SD = np.pi / np.sqrt(3)


class Sample(NamedTuple):
    """The replicates lie one after another along the last axis."""

    weights: Float[np.ndarray, "periods scores points"]
    importance: Float[np.ndarray, "periods points"]  # summing to 1; NaN where the sampler failed


@functools.lru_cache(maxsize=16)
def _lattice(dimension: int, count: int) -> np.ndarray:
    """Return a Kronecker sequence on the generalized golden ratio, of which every initial part is evenly spread."""
    root = max(np.roots([1, *[0] * (dimension - 1), -1, -1]).real)
    return np.outer(root ** -np.arange(1.0, dimension + 1), np.arange(count)) % 1


def weights_at(
    logit_shared: Float[Array, "#periods points"],
    log_odds: Float[Array, "periods groups points"],
    shares: Float[Array, "periods groups"],
) -> tuple[Float[Array, "periods scores points"], Float[Array, "periods points"]]:
    """Return the weights at those coordinates, and ln of the Jacobian."""
    xp = namespace(log_odds)
    log_odds = xp.clip(log_odds, -200.0, 200.0)
    odds = xp.exp(log_odds)
    total = odds.sum(axis=1)
    room = odds / (total[:, None] * shares[:, :, None])
    largest = room.min(axis=1)
    against = xp.exp(xp.clip(-logit_shared, -200.0, 200.0))
    shared = largest / (1 + against)
    own_weights = shares[:, :, None] * (room - largest[:, None] + (against * shared)[:, None])
    log_jacobian = xp.log(shared * against / (1 + against)) + log_odds.sum(axis=1) - shares.shape[1] * xp.log(total)
    return xp.concatenate([shared[:, None], own_weights], axis=1), log_jacobian


def log_posterior(
    periods: Periods, concentration: Float[Array, "periods scores"], weights: Float[Array, "periods scores points"]
) -> Float[Array, "periods points"]:
    xp = namespace(weights)
    powers = concentration - 1 + periods.tied[:, None] * (np.arange(weights.shape[1]) == 0)
    log_prior = (powers[..., None] * xp.log(xp.maximum(weights, 1e-300))).sum(axis=1)
    total = log_prior - (periods.exposure[..., None] * weights).sum(axis=1)
    if xp is not np:  # XLA takes the logarithms several at a time only within one sum
        chances = periods.ratios[..., None] * weights[:, :1, None] + (weights[:, 1:, None] + 1e-300)
        return total + (periods.counts[..., None] * xp.log(chances)).sum(axis=(1, 2))
    for group in range(periods.ratios.shape[1]):
        chances = periods.ratios[:, group, :, None] * weights[:, :1]
        chances += weights[:, 1 + group, None] + 1e-300
        total += (periods.counts[:, group, None] @ np.log(chances, out=chances))[:, 0]
    return total


def _tempered(log_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Temper the ratios, so that a proposal that is far off moves only as far as enough of its points can tell."""
    temperature = np.ones(len(log_ratio))
    while True:
        importance = np.exp(temperature[:, None] * log_ratio)
        importance /= importance.sum(axis=1, keepdims=True)
        too_uneven = ((importance**2).sum(axis=1) * log_ratio.shape[1] > 20) & (temperature > 1e-9)
        if not too_uneven.any():
            return importance, temperature
        temperature[too_uneven] /= 2


def sample_weights(periods: Periods, concentration: np.ndarray, shifts: np.ndarray, count: int) -> Sample:
    """`shifts` are uniform, with shape (periods, groups, REPLICATES). The proposal is a correlated logistic law."""
    size, groups = periods.events.shape
    uniform = (_lattice(groups, count // REPLICATES)[:, None] + shifts[..., None]).reshape(size, groups, count)
    uniform = np.clip(uniform - (uniform >= 1), 1e-12, 1 - 1e-12)
    below = np.log(uniform)
    above = np.log(1 - uniform)
    noise = _WIDENING / _LOGISTIC_SD * (below - above)
    log_proposal = (below + above).sum(axis=1)

    # Ratios are taken to the group with the most events, whose own noise is least.
    counts = periods.events + concentration[:, 1:] + concentration[:, :1] * periods.risk_shares
    most = counts.max(axis=1, keepdims=True)
    others = np.arange(groups - 1)
    embedding = 1.0 * (np.arange(groups)[:, None] == (others + (others >= counts.argmax(axis=1)[:, None]))[:, None])
    mean = np.zeros((size, groups))
    scales = np.full((size, groups), _LOGISTIC_SD)
    mean[:, 1:], scales[:, 1:] = (
        np.array([np.log(counts / most), np.sqrt(1 / counts + 1 / most)])[:, :, None] @ embedding
    )[:, :, 0]
    factor = scales[:, None] * np.eye(groups)

    sample = Sample(np.zeros((size, groups + 1, count)), np.full((size, count), np.nan))
    active = np.arange(size)
    for round_number in range(_MOST_ROUNDS):
        coordinates = mean[:, :, None] + factor @ noise[active]
        log_odds = embedding[active] @ coordinates[:, 1:]
        weights, log_jacobian = weights_at(coordinates[:, 0], log_odds, periods.risk_shares[active])
        log_ratio = log_posterior(Periods(*(part[active] for part in periods)), concentration[active], weights)
        log_ratio += log_jacobian - log_proposal[active]
        peak = log_ratio.max(axis=1)
        importance, temperature = _tempered(log_ratio - peak[:, None])
        sample.weights[active] = weights
        sample.importance[active] = np.where(temperature[:, None] == 1, importance, np.nan)
        efficiency = 1 / (count * (importance**2).sum(axis=1))
        goes_on = ((temperature < 1) | (efficiency * (1 + round_number) <= 1.2)) & np.isfinite(efficiency)
        if not goes_on.any():
            break
        active = active[goes_on]
        coordinates = coordinates[goes_on]
        importance = importance[goes_on]
        mean = (coordinates @ importance[:, :, None])[:, :, 0]
        centred = coordinates - mean[:, :, None]
        covariance = (centred * importance[:, None]) @ centred.swapaxes(1, 2)
        factor = np.linalg.cholesky(covariance * (1 + 1e-12 * np.eye(groups)) + 1e-14 * np.eye(groups))
    return sample
