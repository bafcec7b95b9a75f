"""Laplace exponents, and the two pieces they are made of: stretches of time and fixed jumps."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp

from rmst_jax.model.atoms import jump_atoms
from rmst_jax.model.cells import cut
from rmst_jax.model.law import SMALLEST_MASS, Law, WeightMixture, floored_mass
from rmst_jax.model.scores import are_binary
from rmst_jax.numerics.special import digamma_gap, log_rising, log_rising_gap


def underflow(log_mass: jax.Array) -> jax.Array:
    """How far ln b lies below the floor on b. With nobody at risk this part of ln b still counts."""
    return jnp.minimum(log_mass - np.log(SMALLEST_MASS), 0.0)


def _lost_mass(log_from: jax.Array, log_to: jax.Array) -> jax.Array:
    floor = np.log(SMALLEST_MASS)
    return -floored_mass(log_from) * jnp.expm1(jnp.maximum(log_to, floor) - jnp.maximum(log_from, floor))


def stretch_exponent(log_from: jax.Array, log_to: jax.Array, reach: jax.Array, u: jax.Array) -> jax.Array:
    """One score's exponent at u while ln b falls between two values and z·R is `reach`."""
    value = log_rising_gap(floored_mass(log_to) + reach, _lost_mass(log_from, log_to), u)
    return value + jnp.where((reach == 0) & (u > 0), underflow(log_from) - underflow(log_to), 0.0)


def stretch_step(log_from: jax.Array, log_to: jax.Array, reach: jax.Array) -> jax.Array:
    """`stretch_exponent` at u = 1. At a whole u it is the sum of these over reach, reach + 1, ..., reach + u - 1."""
    ratio = _lost_mass(log_from, log_to) / (floored_mass(log_to) + jnp.where(reach > 0, reach, 1.0))
    return jnp.where(reach > 0, jnp.log1p(ratio), log_from - log_to)


def allowed_scores(law: Law, events: jax.Array) -> jax.Array:
    """Which scores reach every group that has an event: (scores, ...)."""
    return jnp.tensordot((law.score_matrix == 0).astype(float), events, axes=1) == 0


def log_jump_integrals(law: Law, log_mass: jax.Array, reach: jax.Array, events: jax.Array) -> jax.Array:
    """ln of each score's integral in K, given z·(N + m). It is finite but meaningless for scores not allowed."""
    rate = floored_mass(log_mass) + reach
    if law.has_simple_jumps:
        value = -jnp.log(rate)
    elif are_binary(law.scores):
        count = jnp.maximum(events.sum(axis=0), 1.0)
        value = gammaln(count) - log_rising(rate, count)
    elif not law.table.exact_ties:
        strength = law.reach(events)
        value = jnp.log(digamma_gap(rate, jnp.where(strength > 0, strength, 1.0)))
    else:
        value = logsumexp(jump_atoms(rate, events, law.score_matrix)[1], axis=-1)
    return value - jnp.where(reach == 0, underflow(log_mass), 0.0)


def weigh_scores(weights: jax.Array, log_integrals: jax.Array, allowed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each score's term in K, scaled to stay in range, and ln of the scale. Scores are the first axis.

    The weights stay outside the logarithm, so the gradient is finite at a weight of 0.
    """
    peak = jnp.where(allowed & (weights > 0), log_integrals, -jnp.inf).max(axis=0)
    peak = jax.lax.stop_gradient(jnp.where(jnp.isneginf(peak), 0.0, peak))
    return jnp.where(allowed, weights * jnp.exp(jnp.minimum(log_integrals - peak, 200.0)), 0.0), peak


def log_jump_kernel(
    law: Law, weights: jax.Array, log_mass: jax.Array, reach: jax.Array, events: jax.Array
) -> jax.Array:
    """ln K for each row, and 0 for rows without events."""
    terms, peak = weigh_scores(weights, log_jump_integrals(law, log_mass, reach, events), allowed_scores(law, events))
    has_jump = events.sum(axis=0) > 0
    return jnp.where(has_jump, jnp.log(jnp.where(has_jump, terms.sum(axis=0), 1.0)) + peak, 0.0)


def _fixed_weights_exponent(law: Law, m: jax.Array, times: jax.Array) -> jax.Array:
    cells, _ = cut(law, jax.lax.stop_gradient(law.table.time[-1:]))
    u = law.reach(m)[:, None]
    weights = law.weights.T[:, cells.period]
    log_lo, log_hi = law.log_mass(cells.lo), law.log_mass(cells.hi)
    at_risk, survivors = law.reach(cells.at_risk), law.reach(cells.survivors)
    stretches = (weights * stretch_exponent(log_lo, log_hi, at_risk, u)).sum(axis=0)
    jumps = log_jump_kernel(law, weights, log_hi, survivors, cells.events) - log_jump_kernel(
        law, weights, log_hi, survivors + u, cells.events
    )
    totals = jnp.concatenate([jnp.zeros(1), jnp.cumsum(stretches + cells.repeats * jumps)])

    # Whole cells up to each time, then the part of the next one. After the last cell nobody is at risk.
    whole = jnp.searchsorted(cells.hi, times, side="right")
    start = jnp.concatenate([jnp.zeros(1), cells.hi])[whole]
    still_at_risk = jnp.take(at_risk, whole, axis=1, mode="fill", fill_value=0)
    period = jnp.take(cells.period, whole, mode="fill", fill_value=len(law.splits))
    part = stretch_exponent(law.log_mass(start), law.log_mass(times), still_at_risk, u)
    return totals[whole] + (law.weights.T[:, period] * part).sum(axis=0)


@jax.jit
def laplace_exponent(law: Law, mixture: WeightMixture | None, m: jax.Array, times: jax.Array) -> jax.Array:
    """-ln E exp(-m·ξ(t)) for each row of m and each time: shape (rows, times)."""
    law = law.guarded(jnp.all(m >= 0) & jnp.all(times >= 0))
    if mixture is None:
        return jax.lax.map(lambda row: _fixed_weights_exponent(law, row, times), m)

    def mixed(row: jax.Array) -> jax.Array:
        def at_node(weights: jax.Array) -> jax.Array:
            node = dataclasses.replace(law, weights=weights)
            return _fixed_weights_exponent(node, row, jnp.concatenate([law.splits, times]))

        at_splits, at_times = jnp.split(jax.lax.map(at_node, mixture.nodes.swapaxes(0, 1)), [len(law.splits)], axis=1)
        at_starts = jnp.pad(at_splits, ((0, 0), (1, 0)))
        # The periods are independent, so each contributes the exponent of its own mixture.
        whole = -logsumexp(-jnp.diff(at_starts, axis=1), b=mixture.masses.T[:, :-1], axis=0)
        period = law.period_of(times)
        part = -logsumexp(at_starts[:, period] - at_times, b=mixture.masses.T[:, period], axis=0)
        return jnp.pad(jnp.cumsum(whole), (1, 0))[period] + part

    return jax.lax.map(mixed, m)
