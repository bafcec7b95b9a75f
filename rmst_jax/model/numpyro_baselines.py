"""NumPyro distributions as baselines."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, Exponential, LogLogistic, LogNormal, Weibull
from rmst_jax.model.numpyro_survival import log_survival

_MEND = "Use another distribution, or subclass rj.Baseline and define log_survival."
_NEAR_ZERO = (1e-150, 1e-100)


class NumPyroBaseline(Baseline):
    """A NumPyro distribution on (0, inf) that has `cdf` and `log_prob`."""

    distribution: Any

    def log_survival(self, time: jax.Array) -> jax.Array:
        time = jnp.asarray(time, dtype=float)
        return jnp.where(time == 0, 0.0, log_survival(self.distribution, jnp.where(time == 0, 1.0, time)))

    def log_density(self, time: jax.Array) -> jax.Array:
        # NumPyro leaves 0 out of the support, so the density there is a limit: level, or on its way to 0 or infinity.
        nearer, near = (self.distribution.log_prob(jnp.asarray(point)) for point in _NEAR_ZERO)
        level = abs(nearer - near) < 1e-9
        limit = jnp.where(nearer > near, jnp.inf, -jnp.inf)
        value = self.distribution.log_prob(jnp.maximum(time, _NEAR_ZERO[0]))
        return jnp.where((jnp.asarray(time) > 0) | level, value, limit)

    def _require_fittable(self) -> None:
        raise InputError(
            f"fit cannot tell how the parameters of NumPyro's {type(self.distribution).__name__} are constrained. "
            "Hold the baseline fixed, sample its parameters with rj.numpyro.observe, or subclass rj.Baseline."
        )


def from_numpyro(distribution: dist.Distribution) -> Baseline:
    checks.require_float64()
    name = f"The baseline {type(distribution).__name__}"
    if distribution.shape():
        raise InputError(
            f"{name} has shape {distribution.shape()}, but all groups share one distribution of one time. Give it "
            "scalar parameters, and use jax.vmap for several priors."
        )
    if (built_in := _built_in(distribution)) is not None:
        return built_in
    for part in (distribution, *getattr(distribution, "component_distributions", ())):
        _check_support(name, part.support)
    try:
        values = log_survival(distribution, jnp.asarray(np.geomspace(1e-12, 1e12, 481)))
    except NotImplementedError:
        raise InputError(f"{name} lacks cdf or log_prob, and the model needs both. {_MEND}") from None
    if checks.is_concrete(values):
        values = np.asarray(values)
        if not (np.all(values <= 0) and np.all(np.diff(values) <= 1e-12)):
            raise InputError(
                f"{name} gives no survival function: its parameters are invalid, its cdf and log_prob disagree, or "
                f"its far tail is too irregular to integrate. {_MEND}"
            )
    return NumPyroBaseline(distribution)


def _built_in(distribution: Any) -> Baseline | None:
    """Types must match exactly, as a subclass may be another distribution."""
    family = type(distribution)
    if family is dist.Exponential:
        return Exponential(distribution.rate)
    if family is dist.Weibull:
        return Weibull(shape=distribution.concentration, scale=distribution.scale)
    if family is dist.LogNormal:
        return LogNormal(distribution.loc, distribution.scale)
    if family is dist.TransformedDistribution and list(map(type, distribution.transforms)) == [transforms.ExpTransform]:
        of_log = distribution.base_dist
        if type(of_log) is dist.Normal:
            return LogNormal(of_log.loc, of_log.scale)
        if type(of_log) is dist.Logistic:
            return LogLogistic(shape=1 / of_log.scale, scale=jnp.exp(of_log.loc))
    return None


def _check_support(name: str, support: object) -> None:
    if isinstance(support, constraints.Constraint) and support.is_discrete:
        raise InputError(f"{name} is discrete, but a baseline needs a density on (0, inf). {_MEND}")
    lower = getattr(support, "lower_bound", -np.inf)
    upper = getattr(support, "upper_bound", np.inf)
    # A traced lower bound is checked with each value, and gives NaN if it is not 0.
    if (checks.is_concrete(lower) and np.any(lower != 0)) or not checks.is_concrete(upper) or np.any(upper < np.inf):
        raise InputError(f"{name} must have the support (0, inf); it has {support}. {_MEND}")
