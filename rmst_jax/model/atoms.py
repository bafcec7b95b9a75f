"""The law of a jump's size as weighted points, for the cases that have no closed form."""

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.kernel import Kernel

_PROBES = 64
_ZOOMS = 4


def _log_hit(x: jax.Array) -> jax.Array:
    """Return ln(1 - exp(-x)): the log chance that a jump of size x takes a given subject."""
    return jnp.log(-jnp.expm1(-x))


@Kernel
def jump_atoms(
    rate: Array, strengths: Array, counts: Array | None, *, points: int = 128, depth: float = 30.0
) -> tuple[jax.Array, jax.Array]:
    """Return ln x and ln mass of a trapezoid rule in ln x for a jump's density.

    That density is exp(-rate x) Π (1 - exp(-strength x))^count / (1 - exp(-x)) dx.

    `strengths` and `counts` have a first axis of factors, and the results gain a last axis of points. Without counts
    the measure is infinite, and the rule serves integrands that vanish at 0 as those factors would. The points span
    the range where the integrand is within exp(-depth) of its peak.
    """
    fixed_strengths = jax.lax.stop_gradient(strengths)
    # Below this rate all but 1e-11 of the mass takes everyone, so only its total still matters.
    usable_rate = jnp.maximum(rate, 1e-12 * jnp.minimum(fixed_strengths.min(axis=0), 1.0))
    fixed_rate = jax.lax.stop_gradient(usable_rate)

    def log_integrand(log_x: jax.Array, rate: jax.Array, strengths: jax.Array, bounded: bool) -> jax.Array:
        x = jnp.exp(log_x)
        value = log_x - rate[..., None] * x
        if counts is None:
            return value if bounded else value - _log_hit(x)
        for strength, count in zip(strengths, counts, strict=True):
            value += count[..., None] * _log_hit(strength[..., None] * x)
        return value - _log_hit(x)

    def zoom(_: int, span: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        step = (span[1] - span[0]) / (_PROBES - 1)
        probes = span[0][..., None] + step[..., None] * np.arange(_PROBES)
        value = log_integrand(probes, fixed_rate, fixed_strengths, bounded=True)
        fall = value.max(axis=-1, keepdims=True) - value
        # High moments weigh the right tail, so it is followed further.
        first = jnp.where(fall < depth, probes, jnp.inf).min(axis=-1)
        last = jnp.where(fall < 2.5 * depth, probes, -jnp.inf).max(axis=-1)
        return jnp.maximum(first - step, span[0]), jnp.minimum(last + step, span[1])

    widest = (-jnp.log(fixed_rate + jnp.maximum(fixed_strengths.max(axis=0), 1.0)) - 40, -jnp.log(fixed_rate) + 20)
    first, last = jax.lax.fori_loop(0, _ZOOMS, zoom, widest)
    step = ((last - first) / (points - 1))[..., None]
    log_x = first[..., None] + step * np.arange(points)
    log_mass = log_integrand(log_x, usable_rate, strengths, bounded=False) + jnp.log(step)
    return log_x, log_mass + jnp.log(usable_rate / rate)[..., None]
