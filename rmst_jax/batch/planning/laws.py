"""Random times, from any of the forms in which a law may be given."""

import numbers
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.baselines import describe_baseline, parse_baseline
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.custom_baselines import as_baseline

Sampler = Callable[[np.random.Generator, int], np.ndarray]
_TABULATED_TIMES = 2**20


def sampler(law: Any) -> Sampler:
    if isinstance(law, numbers.Real):
        time = checks.positive_scalar("A fixed time", law, allow_infinite=True)
        return lambda _, count: np.full(count, time)
    if hasattr(law, "rvs"):
        return lambda rng, count: law.rvs(size=count, random_state=rng)
    if _is_function(law):
        return law
    # Inversion, on scales in which the Weibull family is a straight line.
    log_times = np.linspace(-40, 40, 2**16)
    with jax.enable_x64(True), np.errstate(divide="ignore"):
        log_hazards = np.log(-np.asarray(_baseline(law).log_survival(jax.numpy.exp(log_times))))
    known = np.isfinite(log_hazards)
    log_hazards, log_times = log_hazards[known], log_times[known]
    return lambda rng, count: np.exp(
        np.interp(np.log(rng.exponential(size=count)), log_hazards, log_times, right=np.inf)
    )


def drifted(draw: Sampler, hazard_ratios: np.ndarray, seed: int) -> list[Sampler]:
    """Samplers of the survival function to each power. A law that can only be sampled has no formula for that, so
    the quantiles are a large sample's."""
    quantiles = np.sort(draw(np.random.default_rng(seed), _TABULATED_TIMES))

    def at(ratio: float) -> Sampler:
        def times(rng: np.random.Generator, count: int) -> np.ndarray:
            fallen = -np.expm1(-rng.exponential(size=count) / ratio)
            return quantiles.take((fallen * len(quantiles)).astype(int), mode="clip")

        return times

    return [at(ratio) for ratio in hazard_ratios]


def described(law: Any) -> Any:
    """As plain data: a number, a family with its parameters, or the word "custom"."""
    if law is None or isinstance(law, numbers.Real):
        return None if law is None else float(law)
    if hasattr(law, "rvs") or _is_function(law):
        return {"family": "custom"}
    with jax.enable_x64(True):
        return describe_baseline(_baseline(law))


def _is_function(law: Any) -> bool:
    return callable(law) and not isinstance(law, Baseline) and not hasattr(law, "log_prob")


def _baseline(law: Any) -> Baseline:
    if not isinstance(law, str):
        return as_baseline(law)
    if (parsed := parse_baseline(law)) is None:
        raise InputError(
            f'There are no data to choose a law from, so {law!r} will not do. Write, say, "weibull:1.5,10".'
        )
    return parsed
