"""One period's posterior weights, by adaptive importance sampling on randomly shifted lattices.

An event in group g has a chance of about p_g = π_shared·r_g + π_g, where r_g is the group's share of those at risk.
The data pin down p, but hardly the shared weight, so the posterior is a thin ridge that ends at the simplex's edge.
In the coordinates (logit of the shared weight's share of its largest possible value, log ratios of p) it is round.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

REPLICATES = 8
_WIDENING = 1.1
_MOST_ROUNDS = 60
_LOGISTIC_SD = np.pi / np.sqrt(3)


class Period(NamedTuple):
    rates: jax.Array  # (scores, events)
    repeats: jax.Array  # (events,)
    exposure: jax.Array  # (scores,)
    concentration: jax.Array  # (scores,)
    events: jax.Array  # (groups,)
    risk_shares: jax.Array  # (groups,): r


class Sample(NamedTuple):
    """The replicates lie one after another along the last axis."""

    weights: jax.Array  # (scores, points)
    importance: jax.Array  # (points,), summing to 1


def _lattice(dimension: int, count: int) -> np.ndarray:
    """A Kronecker sequence on the generalized golden ratio, of which every initial part is evenly spread."""
    root = max(np.roots([1, *[0] * (dimension - 1), -1, -1]).real)
    return np.outer(root ** -np.arange(1.0, dimension + 1), np.arange(count)) % 1


def _weights_at(coordinates: jax.Array, embedding: jax.Array, shares: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The weights, and ln of the Jacobian. Sums over the few groups are written out, as that is faster."""
    log_odds = jnp.clip(embedding @ coordinates[1:], -200.0, 200.0)
    odds = jnp.exp(log_odds)
    total = sum(odds)
    room = odds / (total * shares[:, None])
    largest = room.min(axis=0)
    against = jnp.exp(jnp.clip(-coordinates[0], -200.0, 200.0))
    share = 1 / (1 + against)
    own = shares[:, None] * (jnp.maximum(room - largest, 0.0) + against * share * largest)
    log_jacobian = jnp.log(largest * share * (against * share)) + sum(log_odds) - len(shares) * jnp.log(total)
    return jnp.concatenate([(share * largest)[None], own]), log_jacobian


def _log_posterior(period: Period, weights: jax.Array, single_events: bool) -> jax.Array:
    chances = period.rates.T @ weights
    if single_events:  # one logarithm for eight events
        likelihood = jnp.ones(len(chances) // 8) @ jnp.log(jnp.maximum(math.prod(jnp.split(chances, 8)), 1e-300))
    else:
        likelihood = period.repeats @ jnp.log(jnp.maximum(chances, 1e-300))
    return likelihood - period.exposure @ weights + (period.concentration - 1) @ jnp.log(jnp.maximum(weights, 1e-300))


def sample_weights(period: Period, shifts: jax.Array, count: int, single_events: bool) -> Sample:
    """`shifts` are uniform, with shape (groups, REPLICATES). The proposal is a correlated logistic law."""
    groups = len(period.events)
    uniform = jnp.clip((_lattice(groups, count // REPLICATES)[:, None] + shifts[:, :, None]) % 1, 1e-12, 1 - 1e-12)
    uniform = uniform.reshape(groups, count)
    noise, log_proposal = jnp.log(uniform / (1 - uniform)) / _LOGISTIC_SD, sum(jnp.log(uniform * (1 - uniform)))

    # Ratios are taken to the group with the most events, whose own noise is least.
    counts = period.events + period.concentration[1:] + period.concentration[0] * period.risk_shares
    anchor, others = counts.argmax(), np.arange(groups - 1)
    embedding = (np.arange(groups)[:, None] == others + (others >= anchor)).astype(float)
    mean = jnp.append(0.0, jnp.log(counts / counts.max()) @ embedding)
    factor = jnp.diag(jnp.append(_LOGISTIC_SD, jnp.sqrt(1 / counts + 1 / counts.max()) @ embedding))

    def adapt(state: tuple) -> tuple:
        mean, factor, _, _, rounds = state
        coordinates = mean[:, None] + _WIDENING * factor @ noise
        weights, log_jacobian = _weights_at(coordinates, embedding, period.risk_shares)
        log_ratio = _log_posterior(period, weights, single_events) + log_jacobian - log_proposal
        log_ratio -= log_ratio.max()

        def normalized(temperature: jax.Array) -> jax.Array:
            ratio = jnp.exp(temperature * log_ratio)
            return ratio / ratio.sum()

        # A proposal that is far off moves only as far as enough of its points can tell.
        def too_uneven(temperature: jax.Array) -> jax.Array:
            return ((normalized(temperature) ** 2).sum() * count > 20) & (temperature > 1e-9)

        temperature = jax.lax.while_loop(too_uneven, lambda temperature: temperature / 2, jnp.ones(()))
        importance = normalized(temperature)
        mean = coordinates @ importance
        centred = coordinates - mean[:, None]
        factor = jnp.linalg.cholesky((centred * importance) @ centred.T + 1e-14 * np.eye(groups))
        efficiency = 1 / (count * (importance**2).sum())
        done = (temperature == 1) & (efficiency * (1 + rounds) > 1.2)
        return mean, factor, Sample(weights, jnp.where(temperature == 1, importance, jnp.nan)), done, rounds + 1

    empty = Sample(jnp.zeros((groups + 1, count)), jnp.zeros(count))
    return jax.lax.while_loop(lambda s: ~s[3] & (s[4] < _MOST_ROUNDS), adapt, (mean, factor, empty, False, 0))[2]
