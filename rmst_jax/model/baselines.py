"""Baseline survival distributions, on which the prior is centred."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import Array, is_tracing
from rmst_jax.numerics.blocks import from_blocks, in_blocks
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.pytree import Pytree

_BLOCK = 2048


class Baseline(Pytree):
    """A continuous distribution on (0, inf). For your own, subclass this and define `log_survival`.

    Declare the parameters as fields: they can then be traced, and fitted. `fit` keeps them positive unless their
    names are in the class attribute `signed`.
    """

    signed: ClassVar[tuple[str, ...]] = ()

    def log_survival(self, time: jax.Array) -> jax.Array:
        """Return the log of P(T > time). Write it with `jax.numpy`, and keep it finite for every time above 0.

        Args:
            time: times above 0, of any shape.

        Returns:
            Log probabilities, with the shape of `time`.
        """
        raise InputError(f"The baseline {type(self).__name__} must define log_survival(self, time).")

    def log_density(self, time: jax.Array) -> jax.Array:
        """Return the log of the density. The default differentiates `log_survival`.

        Args:
            time: times above 0, of any shape.

        Returns:
            Log densities, with the shape of `time`.
        """
        time = jnp.asarray(time, dtype=float)
        log_survival, slope = jax.jvp(self.log_survival, (time,), (jnp.ones_like(time),))
        return log_survival + jnp.log(-slope)

    def tail_index(self) -> float | None:
        """Return how heavy the tail is, which decides whether a moment exists at an infinite horizon.

        Returns:
            The order from which moments are infinite (inf if all exist), or None if that is not known.
        """
        return None

    def _is_valid(self) -> jax.Array:
        """Return whether the baseline is valid. This is for traced parameters, which cannot be refused."""
        early, late = self.log_survival(jnp.array([1.0, 2.0]))
        return (late <= early) & (early <= 0)

    def _has_valid_parameters(self) -> bool:
        """Return whether concrete parameters are valid.

        Only a built-in family's constraints are known.
        """
        return type(self).__module__ != __name__ or bool(jax.tree.map(np.asarray, self)._is_valid())

    def _require_fittable(self) -> None:
        """Raise if `fit` cannot tell how the parameters are constrained."""


class Exponential(Baseline):
    """Survival exp(-rate * t).

    Args:
        rate: the hazard, per unit of time. One positive number.
    """

    rate: Float[Array, ""]

    def __init__(self, rate: ArrayLike) -> None:
        self.rate = checks.positive_scalar("The baseline's rate", rate)

    def log_survival(self, time: jax.Array) -> jax.Array:
        return -self.rate * jnp.asarray(time)

    def log_density(self, time: jax.Array) -> jax.Array:
        return jnp.log(self.rate) + self.log_survival(time)

    def _is_valid(self) -> jax.Array:
        return self.rate > 0

    def tail_index(self) -> float:
        return math.inf


class _ShapeAndScale(Baseline):
    shape: Float[Array, ""]
    scale: Float[Array, ""]

    def __init__(self, shape: ArrayLike, scale: ArrayLike) -> None:
        self.shape = checks.positive_scalar("The baseline's shape", shape)
        self.scale = checks.positive_scalar("The baseline's scale", scale)

    def _is_valid(self) -> jax.Array:
        return (self.shape > 0) & (self.scale > 0)

    def _log_power_slope(self, time: jax.Array) -> jax.Array:
        """Return ln of the derivative of (time / scale) ** shape."""
        return jnp.log(self.shape / self.scale) + jax.scipy.special.xlogy(
            self.shape - 1, jnp.asarray(time) / self.scale
        )


class Weibull(_ShapeAndScale):
    """Survival exp(-(t / scale) ** shape).

    Args:
        shape: one positive number. The hazard rises with time if it is above 1.
        scale: one positive number, in the unit of time.
    """

    def log_survival(self, time: jax.Array) -> jax.Array:
        return -((jnp.asarray(time) / self.scale) ** self.shape)

    def log_density(self, time: jax.Array) -> jax.Array:
        return self._log_power_slope(time) + self.log_survival(time)

    def tail_index(self) -> float:
        return math.inf


class LogLogistic(_ShapeAndScale):
    """Survival 1 / (1 + (t / scale) ** shape).

    Args:
        shape: one positive number. The lower it is, the heavier the tail.
        scale: the median. One positive number.
    """

    def log_survival(self, time: jax.Array) -> jax.Array:
        return -jax.nn.softplus(self.shape * jnp.log(jnp.asarray(time) / self.scale))

    def log_density(self, time: jax.Array) -> jax.Array:
        return self._log_power_slope(time) + 2 * self.log_survival(time)

    def tail_index(self) -> float:
        return float(self.shape)


class LogNormal(Baseline):
    """The log of the survival time is normal.

    Args:
        mu: the mean of that log. One number.
        sigma: its standard deviation. One positive number.
    """

    signed: ClassVar[tuple[str, ...]] = ("mu",)
    mu: Float[Array, ""]
    sigma: Float[Array, ""]

    def __init__(self, mu: ArrayLike, sigma: ArrayLike) -> None:
        self.mu = checks.finite_scalar("The baseline's mu", mu)
        self.sigma = checks.positive_scalar("The baseline's sigma", sigma)

    def log_survival(self, time: jax.Array) -> jax.Array:
        return jax.scipy.special.log_ndtr((self.mu - jnp.log(time)) / self.sigma, series_order=8)

    def log_density(self, time: jax.Array) -> jax.Array:
        log_time = jnp.log(time)
        score = (log_time - self.mu) / self.sigma
        value = -0.5 * score**2 - log_time - jnp.log(self.sigma * math.sqrt(2 * math.pi))
        return jnp.where(jnp.asarray(time) > 0, value, -jnp.inf)

    def _is_valid(self) -> jax.Array:
        return self.sigma > 0

    def tail_index(self) -> float:
        return math.inf


def log_survival_at(baseline: Baseline, time: Array) -> Array:
    """Return a `log_survival` that is also right, gradient included, at time 0, where many formulas are singular."""
    if is_tracing():
        return _log_survival(baseline, time)
    if type(baseline) is Exponential:
        return -baseline.rate * time
    return _by_kernel(_log_survival, baseline, time)


def log_density_at(baseline: Baseline, time: Array) -> Array:
    """Return `log_density`, except that a density of 0 or infinity at time 0 is left out of the likelihood."""
    if is_tracing():
        return _log_density(baseline, time)
    if type(baseline) is Exponential:
        return np.log(baseline.rate) - baseline.rate * time
    return _by_kernel(_log_density, baseline, time)


@Kernel
def has_density_at_zero(baseline: Baseline) -> jax.Array:
    """Return whether the density at time 0 is neither 0 nor infinite."""
    return jnp.isfinite(jax.lax.stop_gradient(baseline).log_density(jnp.zeros(())))


@Kernel
def _log_survival(baseline: Baseline, time: jax.Array) -> jax.Array:
    return jnp.where(time == 0, 0.0, baseline.log_survival(jnp.where(time == 0, 1.0, time)))


@Kernel
def _log_density(baseline: Baseline, time: jax.Array) -> jax.Array:
    usable = (time > 0) | has_density_at_zero(baseline)
    return jnp.where(usable, baseline.log_density(jnp.where(usable, jnp.maximum(time, 1e-150), 1.0)), 0.0)


def _by_kernel(kernel: Kernel[jax.Array], baseline: Baseline, time: np.ndarray) -> np.ndarray:
    """Evaluate in blocks of one length, so that a family is compiled once."""
    blocks = in_blocks(np.ravel(time), _BLOCK)
    return from_blocks(np.reshape([kernel(baseline, block) for block in blocks], blocks.shape), np.size(time)).reshape(
        np.shape(time)
    )
