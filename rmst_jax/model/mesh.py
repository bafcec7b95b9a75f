"""Knots that make cells short against everything that bends the survival curves between observations."""

import functools

import numpy as np

from rmst_jax.model.baselines import log_survival_at
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import stretch_step
from rmst_jax.numerics.arrays import Array, append, constant, namespace, prepend

_DEEPEST_HAZARD = 80.0  # a curve that has fallen to exp(-80) no longer needs resolving
_SHRINKING = np.exp(-np.append(0.0, np.geomspace(0.1, 600, 63)))
_GROWING = np.append(0.0, np.geomspace(1e-6, 0.5, 23))


@functools.lru_cache(maxsize=256)
def _probe_shares(count: int) -> np.ndarray:
    """Return shares that are geometric near 0, and even further on."""
    grid = np.linspace(0, 1, 2 * count + 129)
    return grid**6 / (grid**5 + 0.2**5 * (1 - grid) ** 5)


def hazards_between_events(law: Law, times: Array, log_mass: Array) -> Array:
    """Return roughly each group's cumulative hazard from the first of the increasing times to each.

    Fixed jumps are left out.
    """
    xp = namespace(times)
    at_risk = law.scored(law.table.at_risk_at(times[1:]))
    steps = law.weights.T[:, law.period_of(times[1:])] * stretch_step(log_mass[:-1], log_mass[1:], at_risk)
    scores = law.score_matrix.T[:, :, None]
    # With next to nobody at risk a jump takes everyone it reaches, whatever its score.
    strength = xp.where(at_risk + xp.exp(log_mass[1:]) < scores, 1.0, scores)
    return prepend(0.0, xp.cumsum((strength * steps).sum(axis=1), axis=1))


def graded_knots(law: Law, horizon: Array, count: int) -> Array:
    """Return `count` times in (0, horizon], the last at the horizon. Only that one carries a gradient."""
    xp = namespace(law.precision)
    law, end = constant((law, horizon))
    # Roughly when the baseline's cumulative hazard reaches 1, if that is before the horizon.
    scale = xp.where(log_survival_at(law.baseline, end * _SHRINKING) < -1, end * _SHRINKING, end).min()
    probes = scale * xp.expm1(xp.log1p(end / scale) * _probe_shares(count))
    # The baseline takes over when a risk set empties, often abruptly.
    last_times = law.table.last_times[:, None]
    probes = xp.concatenate([probes, (last_times + (end - last_times) * _GROWING).ravel()])
    probes = xp.sort(xp.minimum(xp.maximum(probes, 0.0), end))

    log_mass = law.log_mass(probes)
    hazards = hazards_between_events(law, probes, log_mass)
    clocks = (
        (0.15, probes),
        (0.10, xp.log1p(probes / scale)),
        (0.20, (probes / (probes + scale)) ** 0.2),  # for hazards that are singular at 0
        (0.15, -xp.expm1((log_mass - log_mass[0]) / 5)),
        (0.40, xp.log1p(xp.minimum(hazards, _DEEPEST_HAZARD)).sum(axis=0)),
    )
    clock: Array = sum(share / xp.maximum(ticks[-1], 1e-300) * ticks for share, ticks in clocks)
    return append(xp.interp(clock[-1] * np.arange(1, count) / count, clock, probes), horizon)
