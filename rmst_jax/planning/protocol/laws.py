"""Random times, from the terms of a law."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from rmst_jax.analysis.baselines import baseline_of
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, Weibull
from rmst_jax.options.laws import CUSTOM, FIXED, NEVER, PIECEWISE, PILOT, RATES, LawTerms
from rmst_jax.wording import quoted

Sampler: TypeAlias = Callable[[np.random.Generator, int], np.ndarray]
Curve: TypeAlias = Callable[[np.ndarray], np.ndarray]
_TABULATED_TIMES = 2**18
_CERTAIN = 745.0  # nobody outlives that cumulative hazard


@dataclasses.dataclass(frozen=True)
class Law:
    hazard: Curve  # cumulative
    time_at: Curve  # its inverse
    sampler: Sampler | None = None

    def __call__(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self.sampler is None:
            return self.time_at(rng.exponential(size=count))
        return self.sampler(rng, count)

    def scaled(self, ratio: float, delay: float = 0.0) -> "Law":
        """Return the law with its hazard times the ratio, from the delay on."""
        before = self.hazard(np.array(delay)) if delay else 0.0
        return Law(
            lambda times: scaled_after(self.hazard(times), before, ratio),
            lambda hazards: self.time_at(scaled_after(hazards, before, 1 / ratio)),
        )

    def with_cure(self, share: float) -> "Law":
        def time_at(hazards: np.ndarray) -> np.ndarray:
            left = (np.exp(-hazards) - share) / (1 - share)
            return np.where(left > 0, self.time_at(-np.log(left.clip(1e-300, 1))), np.inf)

        return Law(lambda times: -np.log(share + (1 - share) * np.exp(-self.hazard(times))), time_at)


def scaled_after(hazards: np.ndarray, before: np.ndarray | float, ratio: float) -> np.ndarray:
    return np.minimum(hazards, before) + ratio * np.maximum(hazards - before, 0.0)


def as_law(terms: LawTerms, control: Law | None = None, usual_count: int = 1_000) -> Law:
    """A hazard ratio needs the `control`. A user's function is never asked for more than the `usual_count` at once."""
    law = _without_a_cure(terms, control, usual_count)
    return law.with_cure(terms.cured) if terms.cured else law


def _without_a_cure(terms: LawTerms, control: Law | None, usual_count: int) -> Law:
    if terms.family in (FIXED, NEVER):
        time = terms.time if terms.family == FIXED else math.inf
        return _sampled(lambda _, count: np.full(count, time), _TABULATED_TIMES)
    if terms.median is not None:
        shape = terms.shape or 1.0
        with jax.enable_x64(True):
            return _inverted(Weibull(shape, terms.median / math.log(2) ** (1 / shape)))
    if terms.hazard_ratio is not None:
        if control is None:
            raise InputError(
                f"{quoted(terms.text)} is a hazard ratio to the control arm, so only another arm can have it."
            )
        return control.scaled(terms.hazard_ratio, terms.delay or 0.0)
    if terms.family == PIECEWISE:
        return piecewise(terms.rates, terms.changes)
    if terms.family == RATES:
        raise InputError(
            f"{quoted(terms.text)} is a pace of accrual. For hazards, write piecewise: in place of rates:."
        )
    if terms.family == PILOT:
        raise InputError(f"{quoted(terms.text)} is the law of an arm, in a design that has a pilot.")
    if terms.family == CUSTOM:
        return _drawn_from(terms.given, usual_count)
    return _inverted(baseline_of(terms))


def _drawn_from(given: Any, usual_count: int) -> Law:
    """Return the law of a distribution of SciPy's or NumPyro's, or of a user's function."""
    if hasattr(given, "rvs"):
        return _sampled(lambda rng, count: given.rvs(size=count, random_state=rng), _TABULATED_TIMES)
    if hasattr(given, "icdf") and hasattr(given, "ccdf"):  # SciPy's newer kind
        return _sampled(lambda rng, count: given.sample((count,), rng=rng), _TABULATED_TIMES)
    if not hasattr(given, "log_prob"):
        return _sampled(given, usual_count)
    if given.shape():
        raise InputError(f"A law is the distribution of one time, and this one has the shape {given.shape()}.")

    def draw(rng: np.random.Generator, count: int) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(given.sample(jax.random.key(rng.integers(2**32)), (count,)), dtype=float)

    return _sampled(draw, _TABULATED_TIMES)


def laws_of(arms: Mapping[str, LawTerms], usual_count: int) -> list[Law]:
    """Return each arm's law. The first is the control's."""
    first, *others = arms.values()
    control = as_law(first, None, usual_count)
    return [control, *(control if law is first else as_law(law, control, usual_count) for law in others)]


def piecewise(rates: Sequence[float], changes: Sequence[float]) -> Law:
    starts = np.append(0.0, changes)
    slopes = np.array(rates)
    totals = np.append(0.0, np.cumsum(slopes[:-1] * np.diff(starts)))

    def time_at(hazards: np.ndarray) -> np.ndarray:
        piece = totals.searchsorted(hazards, "right") - 1
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(slopes[piece] > 0, starts[piece] + (hazards - totals[piece]) / slopes[piece], np.inf)

    return Law(lambda times: np.interp(times, starts, totals) + rates[-1] * np.maximum(times - starts[-1], 0), time_at)


def _inverted(baseline: Baseline) -> Law:
    """Tabulate a baseline on scales in which the Weibull family is a straight line."""
    log_times = np.linspace(-40, 40, 2**16)
    with jax.enable_x64(True), np.errstate(divide="ignore", invalid="ignore"):
        log_hazards = np.log(-np.asarray(baseline.log_survival(jax.numpy.exp(log_times))))
    known = np.isfinite(log_hazards)
    log_hazards = log_hazards[known]
    log_times = log_times[known]

    def across(values: np.ndarray, given: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.log(np.maximum(values, 1e-300)), given, wanted, right=np.inf))

    return Law(
        lambda times: np.minimum(across(times, log_times, log_hazards), _CERTAIN),
        lambda hazards: across(hazards, log_hazards, log_times),
    )


def _sampled(draw: Sampler, at_once: int) -> Law:
    """It has no formula, so its quantiles are a large sample's, drawn when they are first needed."""

    @functools.cache
    def quantiles() -> np.ndarray:
        rng = np.random.default_rng(0)
        return np.sort(np.concatenate([draw(rng, at_once) for _ in range(-(-_TABULATED_TIMES // at_once))]))

    def hazard(times: np.ndarray) -> np.ndarray:
        return -np.log(np.maximum(1 - quantiles().searchsorted(times, "right") / len(quantiles()), math.exp(-_CERTAIN)))

    def time_at(hazards: np.ndarray) -> np.ndarray:
        return quantiles().take((-np.expm1(-hazards) * len(quantiles())).astype(int), mode="clip")

    return Law(hazard, time_at, draw)
