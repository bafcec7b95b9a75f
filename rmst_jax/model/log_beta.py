"""The Log-Beta directing measure, whose jumps x have the intensity γα exp(-c x) / (1 - exp(-x)) with c = b + z·R.

All its formulas stand here. `mass` is b, `at_risk` and `survivors` are z·R and z·N, and `rate` is c.
"""

import math

import numpy as np

from rmst_jax.model.atoms import jump_atoms
from rmst_jax.model.law import Law
from rmst_jax.model.scores import are_binary
from rmst_jax.numerics.arrays import Array, constant, log_sum_exp, namespace
from rmst_jax.numerics.quadrature import gauss_rule
from rmst_jax.numerics.special import digamma_gap, log_gamma, log_rising, log_rising_gap

# Far in the tail b underflows. Held here it changes no sum, and its reciprocal can still be differentiated twice.
_LOG_SMALLEST_MASS = math.log(1e-100)


def floored_mass(log_mass: Array) -> Array:
    xp = namespace(log_mass)
    return xp.exp(xp.maximum(log_mass, _LOG_SMALLEST_MASS))


def _underflow(log_mass: Array) -> Array:
    """Return how far ln b lies below the floor on b. With nobody at risk this part of ln b still counts."""
    return namespace(log_mass).minimum(log_mass - _LOG_SMALLEST_MASS, 0.0)


def _lost_mass(log_from: Array, log_to: Array) -> Array:
    xp = namespace(log_from, log_to)
    fall = xp.maximum(log_to, _LOG_SMALLEST_MASS) - xp.maximum(log_from, _LOG_SMALLEST_MASS)
    return -floored_mass(log_from) * xp.expm1(fall)


def stretch_exponent(log_from: Array, log_to: Array, at_risk: Array, u: Array) -> Array:
    """Return one score's Laplace exponent at u, while ln b falls between two values."""
    value = log_rising_gap(floored_mass(log_to) + at_risk, _lost_mass(log_from, log_to), u)
    return value + namespace(value).where((at_risk == 0) & (u > 0), _underflow(log_from) - _underflow(log_to), 0.0)


def stretch_step(log_from: Array, log_to: Array, at_risk: Array) -> Array:
    """Return `stretch_exponent` at u = 1. At a whole u it is the sum of these over at_risk + 0, 1, ..., u - 1."""
    xp = namespace(log_from, log_to, at_risk)
    ratio = _lost_mass(log_from, log_to) / (floored_mass(log_to) + xp.where(at_risk > 0, at_risk, 1.0))
    return xp.where(at_risk > 0, xp.log1p(ratio), log_from - log_to)


def stretch_exposure(log_from: Array, log_to: Array, at_risk: Array) -> Array:
    """Return `stretch_exponent` of the prior at u = at_risk. Its terms grow only as the logarithm of that."""
    mass = floored_mass(log_to)
    lost = _lost_mass(log_from, log_to)
    below_floor = (at_risk > 0) * (_underflow(log_from) - _underflow(log_to))
    return log_rising(mass + at_risk, lost) - log_rising(mass, lost) + below_floor


def as_exponential_jumps(hazard: Array, size: Array, weight: float) -> tuple[Array, Array]:
    """Return two jumps that stand for all those of a short stretch, along a new first axis.

    It gives their rates, and their chances per unit of the score's weight.

    `hazard` is the stretch's `stretch_step`, and `size` is 1 / (c + 1). The intensity is a sum of exponential jumps
    with the rates c, c + 1, ..., which Gauss's rule replaces. At this weight the first two moments of the fall are
    right, and the next two are within 8%.
    """
    xp = namespace(hazard, size)
    size = size + weight * hazard / 2 * (1 - size)  # a jump that occurs at most once varies less than a Poisson number
    rate = xp.maximum(1 / size - 1, 1e-6)
    rates = rate / gauss_rule(2).points.reshape(2, *(1,) * rate.ndim)
    small, large = 2 / (rates + 2)
    of_large = (1 / (rate + 1) - small) / (large - small)
    return rates, -xp.expm1(-weight * hazard * xp.stack([1 - of_large, of_large])) / weight * (rates + 1)


def exposure_change(log_mass: Array, before: Array, after: Array, unit_steps: bool = False) -> Array:
    """Return lnΓ(b + before) - lnΓ(b + after). The exposure over any stretch of time telescopes to a sum of these."""
    xp = namespace(log_mass, before, after)
    if unit_steps:
        fewer = xp.minimum(before, after)
        fall = before - after
        return fall * xp.where((fewer == 0) & (fall != 0), log_mass, xp.log(floored_mass(log_mass) + fewer))
    falls = before >= after
    fewer = xp.where(falls, after, before)
    change = xp.where(falls, before - after, after - before)
    value = log_rising(floored_mass(log_mass) + fewer, change)
    return xp.where(falls, 1.0, -1.0) * (value + xp.where((fewer == 0) & (change > 0), _underflow(log_mass), 0.0))


def beta_integrals(rate: Array, p: np.ndarray, q: np.ndarray) -> Array:
    """Return B(q, rate + p) for whole p and q > 0, along a new first axis.

    It is the intensity of (1 - U)^p U^q, per unit γα.
    """
    xp = namespace(rate)
    shape = (-1,) + (1,) * rate.ndim
    value = np.array([float(math.factorial(n - 1)) for n in q]).reshape(shape)
    for j in range(int((p + q).max())):
        value = value * xp.where(((p <= j) & (j < p + q)).reshape(shape), 1 / (rate + j), 1.0)
    return value


def event_integrals(rate: Array, strength: Array, p: np.ndarray, q: np.ndarray) -> Array:
    """Return B(q, rate + p) - B(q, rate + p + strength) for whole p and q > 0, along a new first axis.

    It is the integral of (1 - U)^p U^q against the jump of one event of that strength. Nothing is subtracted.
    """
    xp = namespace(rate, strength)
    shape = (-1,) + (1,) * rate.ndim
    share = 0.0
    for j in range(int((p + q).max())):
        is_factor = ((p <= j) & (j < p + q)).reshape(shape)
        share = share + (1 - share) * xp.where(is_factor, strength / (rate + strength + j), 0.0)
    return beta_integrals(rate, p, np.maximum(q, 1)) * share


def event_strengths(law: Law, events: Array, event_risk: Array | None) -> tuple[Array, Array]:
    """Return the strengths and counts of the factors (1 - exp(-strength · x))^count in a jump's density.

    Their shapes are (factors, scores, n) and (factors, n).
    """
    xp = namespace(events)
    if not law.table.exact_ties:
        strengths = law.scored(events) * (1.0 if event_risk is None else event_risk)
        return xp.where(strengths > 0, strengths, 1.0)[None], xp.ones((1, events.shape[1]))
    nobody = events.sum(axis=0) == 0  # such rows are never used, but must stay finite
    if are_binary(law.scores):
        return xp.ones((1, len(law.scores), events.shape[1])), (events.sum(axis=0) + nobody)[None]
    return np.where(law.score_matrix > 0, law.score_matrix, 1.0).T[:, :, None] + 0 * events[:, None], events + nobody


def allowed_scores(law: Law, events: Array) -> Array:
    """Return which scores reach every group that has an event: (scores, n)."""
    return (1.0 * (law.score_matrix == 0)) @ events == 0


def log_event_integral(rate: Array, strength: Array) -> Array:
    """Return ln of one score's term in K, for a single event."""
    return namespace(rate, strength).log(digamma_gap(rate, strength))


def event_exponent(rate: Array, strength: Array) -> Array:
    """Return that event's Laplace exponent at 1, which is ln K(0) - ln K(1). Nothing is subtracted."""
    return namespace(rate, strength).log1p(strength / (rate + strength) / rate / digamma_gap(rate + 1, strength))


def _log_jump_integrals(law: Law, rate: Array, events: Array, event_risk: Array | None) -> Array:
    xp = namespace(rate)
    strengths, counts = event_strengths(law, events, event_risk)
    if not law.table.exact_ties:
        return log_event_integral(rate, strengths[0])
    if are_binary(law.scores):
        return log_gamma(counts[0]) - log_rising(rate, counts[0])
    return log_sum_exp(xp.asarray(jump_atoms(rate, strengths, counts)[1]), axis=-1)


def jump_odds(
    law: Law, log_mass: Array, survivors: Array, events: Array, event_risk: Array | None, in_force: Array = 1.0
) -> tuple[Array, Array]:
    """Return each score's term in K per unit weight, given z·(N + m) and scaled to stay in range; and ln of the scale.

    `in_force` are the weights, where some may be 0: those then stay outside the scale, and keep a finite gradient.
    """
    xp = namespace(log_mass, survivors)
    rate = floored_mass(log_mass) + survivors
    allowed = allowed_scores(law, events)
    counted = allowed & (in_force > 0)
    # Where b has underflowed, the scores with nobody left at risk outweigh all others.
    below_floor = (counted & (survivors == 0)).any(axis=0) * _underflow(log_mass)
    if law.has_exponential_jumps:
        slowest = constant(xp.where(counted, rate, xp.inf).min(axis=0))
        slowest = xp.where(slowest == xp.inf, 1.0, slowest)
        return xp.where(allowed, slowest / rate, 0.0), -xp.log(slowest) - below_floor
    logs = _log_jump_integrals(law, rate, events, event_risk)
    peak = constant(xp.where(counted, logs, -xp.inf).max(axis=0))
    peak = xp.where(peak == -xp.inf, 0.0, peak)
    return xp.where(allowed, xp.exp(xp.minimum(logs - peak, 200.0)), 0.0), peak - below_floor
