"""Baselines that users bring."""

import sys

import equinox as eqx
import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline


def as_baseline(baseline: object) -> Baseline:
    # Whoever holds a NumPyro distribution has imported NumPyro; nobody else should have to wait for it.
    if isinstance(baseline, getattr(sys.modules.get("numpyro.distributions"), "Distribution", ())):
        from rmst_jax.model.numpyro_baselines import from_numpyro

        return from_numpyro(baseline)
    if not isinstance(baseline, Baseline):
        raise InputError(
            "baseline must be rj.Exponential, rj.Weibull, rj.LogNormal, rj.LogLogistic, a subclass of rj.Baseline or "
            f"a NumPyro distribution; got {baseline!r:.80}."
        )
    if not type(baseline).__module__.startswith("rmst_jax."):
        _check_users_baseline(baseline)
    return baseline


def _check_users_baseline(baseline: Baseline) -> None:
    name = type(baseline).__name__
    if not all(map(eqx.is_array_like, jax.tree.leaves(baseline))):
        raise InputError(f"The fields of {name} must be numbers or arrays. Mark others eqx.field(static=True).")
    if not checks.is_concrete(baseline):
        return
    with jax.ensure_compile_time_eval():
        probed = baseline.log_survival(jax.numpy.asarray(np.geomspace(1e-9, 1e9, 73)))
    if not checks.is_concrete(probed):
        return
    values = np.asarray(probed)
    if values.shape == (73,):
        finite = values[np.isfinite(values)]
    else:
        finite = np.zeros(0)
    if not finite.size or np.isnan(values[0]) or finite.max() > 1e-12 or np.any(np.diff(finite) > 1e-12):
        raise InputError(
            f"{name}.log_survival must give, for each time in an array, the logarithm of the survival function: "
            "never above 0, and never rising. It must not return the survival or the cumulative hazard."
        )
