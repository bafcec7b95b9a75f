"""Knots that make cells short against everything that bends the survival curves between observations."""

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.model.baselines import log_survival_at
from rmst_jax.model.exponent import stretch_step
from rmst_jax.model.law import Law

_DEEPEST_HAZARD = 80.0  # a curve that has fallen to exp(-80) no longer needs resolving


def _characteristic_time(law: Law, horizon: jax.Array) -> jax.Array:
    """Roughly when the baseline's cumulative hazard reaches 1, if that is before the horizon."""
    times = horizon * np.exp(-np.append(0.0, np.geomspace(0.1, 600, 63)))
    return jnp.where(log_survival_at(law.baseline, times) < -1, times, horizon).min()


def graded_knots(law: Law, horizon: jax.Array, count: int) -> jax.Array:
    """`count` times in (0, horizon], the last at the horizon. Only that one carries a gradient."""
    law, end = jax.lax.stop_gradient((law, horizon))
    scale = _characteristic_time(law, end)

    # Probes that are geometric near 0, even in the middle, and geometric again where the horizon is far out.
    grid = np.linspace(0, 1, 2 * count + 129)
    probes = scale * jnp.expm1(jnp.log1p(end / scale) * grid**6 / (grid**5 + 0.2**5 * (1 - grid) ** 5))
    # The baseline takes over when a risk set empties, often abruptly.
    last_times = law.table.last_times
    after_last = last_times[:, None] + (end - last_times[:, None]) * np.append(0.0, np.geomspace(1e-6, 0.5, 23))
    probes = jnp.sort(jnp.clip(jnp.concatenate([probes, after_last.ravel()]), 0.0, end))

    log_mass = law.log_mass(probes)
    row = jnp.searchsorted(law.table.time, probes[1:])
    reach = law.reach(jnp.take(law.table.at_risk, row, axis=1, mode="fill", fill_value=0))
    steps = law.weights.T[:, law.period_of(probes[1:])] * stretch_step(log_mass[:-1], log_mass[1:], reach)
    scores = law.score_matrix.T[:, :, None]
    # With next to nobody at risk a jump takes everyone it reaches, whatever its score.
    strength = jnp.where(reach + jnp.exp(log_mass[1:]) < scores, 1.0, scores)
    hazards = jnp.pad(jnp.cumsum((strength * steps).sum(axis=1), axis=1), ((0, 0), (1, 0)))

    clocks = (
        (0.15, probes),
        (0.10, jnp.log1p(probes / scale)),
        (0.20, (probes / (probes + scale)) ** 0.2),  # for hazards that are singular at 0
        (0.15, -jnp.expm1((log_mass - log_mass[0]) / 5)),
        (0.40, jnp.log1p(jnp.minimum(hazards, _DEEPEST_HAZARD)).sum(axis=0)),
    )
    clock = sum(share * ticks / jnp.maximum(ticks[-1], 1e-300) for share, ticks in clocks)
    inner = jnp.interp(clock[-1] * np.arange(1, count) / count, clock, probes)  # type: ignore[index]
    return jnp.append(inner, horizon)
