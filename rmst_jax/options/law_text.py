"""From a law or a baseline, in any form that a user may give, to its terms. This loads JAX."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, Exponential, LogLogistic, LogNormal, Weibull
from rmst_jax.model.custom_baselines import as_baseline
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.flag_text import as_text
from rmst_jax.options.laws import (
    BY_CAUSE,
    CUSTOM,
    FIXED,
    HAZARD_RATIO,
    MEDIAN,
    NEVER,
    PIECEWISE,
    PILOT,
    RATES,
    LawTerms,
)
from rmst_jax.wording import quoted

_BASELINES: dict[str, type[Baseline]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
}


class _Writing(NamedTuple):
    pattern: str
    further_terms: tuple[str, ...]


_WRITINGS = {
    "exponential": _Writing("exponential:RATE", ("cured",)),
    "weibull": _Writing("weibull:SHAPE,SCALE", ("cured",)),
    "lognormal": _Writing("lognormal:MU,SIGMA", ("cured",)),
    "loglogistic": _Writing("loglogistic:SHAPE,SCALE", ("cured",)),
    MEDIAN: _Writing("median:T[,shape:K]", ("shape", "cured")),
    HAZARD_RATIO: _Writing("hr:RATIO[,delay:T]", ("delay", "cured")),
    PIECEWISE: _Writing("piecewise:RATE,RATE,changes:T", ("changes", "cured")),
    RATES: _Writing("for accrual, rates:N,N,changes:T", ("changes",)),
}
_TAKE_LISTS = (*_BASELINES, PIECEWISE, RATES, "changes")


def terms_of(baseline: Baseline) -> LawTerms:
    for name, family in _BASELINES.items():
        if type(baseline) is family:
            parameters = {field: float(getattr(baseline, field)) for field in _fields(family)}
            return LawTerms(name, parameters, given=baseline)
    inner = getattr(baseline, "distribution", baseline)
    leaves = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(baseline)]
    return LawTerms(f"{CUSTOM} {type(inner).__name__}", leaves=leaves, given=baseline)


def baseline_terms(given: object) -> LawTerms | None:
    """Read one baseline, or a mapping with one for each cause. Return None if it is left to the data."""
    if isinstance(given, Mapping) and given.get("family") == BY_CAUSE:
        given = given.get("causes")
    elif not isinstance(given, Mapping) or "family" in given or not given:
        return _one_baseline(given)
    causes = given if isinstance(given, Mapping) else {}
    by_cause = {as_label(cause): _one_baseline(baseline) for cause, baseline in causes.items()}
    stated = {cause: terms for cause, terms in by_cause.items() if terms is not None}
    if not stated or len(stated) < len(by_cause):
        raise InputError("Give a baseline for every cause, as in relapse=exponential:0.1, or leave them all out.")
    return LawTerms(BY_CAUSE, by_cause=stated)


def _one_baseline(given: object) -> LawTerms | None:
    family = given.get("family") if isinstance(given, Mapping) else given
    if given is None or (isinstance(family, str) and family == AUTO):
        return None
    return _stated_baseline(given)


def _stated_baseline(given: object) -> LawTerms:
    """Read an object, text such as "weibull:1.5,10", or the description in a result's settings."""
    try:
        with jax.enable_x64(True):
            if isinstance(given, Mapping):
                parameters = {name: value for name, value in given.items() if name != "family"}
                return terms_of(_BASELINES[given["family"]](**parameters))
            if isinstance(given, str):
                name, _, values = given.partition(":")
                return terms_of(_BASELINES[_as_name(name)](*map(float, values.split(","))))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        patterns = ", ".join(_WRITINGS[name].pattern for name in _BASELINES)
        raise InputError(f"The baseline {given!r} is not understood. Write one of {patterns}.") from None
    with jax.enable_x64(True):
        return terms_of(as_baseline(given))


def _fields(family: type[Baseline]) -> list[str]:
    return [field.name for field in dataclasses.fields(family)]


def _as_name(text: str) -> str:
    return text.strip().lower().replace("-", "")


def law_terms(given: object) -> LawTerms:
    """Read a number, text, a baseline, a distribution of SciPy's or NumPyro's, or a function that draws times."""
    if isinstance(given, str):
        return _parsed(given)
    if isinstance(given, numbers.Real):
        time = float(checks.positive_scalar("A fixed time", given, allow_infinite=True))
        if time == math.inf:
            return _parsed(NEVER)
        return LawTerms(FIXED, time=time)
    if _can_only_be_drawn(given):
        return LawTerms(CUSTOM, given=given)
    with jax.enable_x64(True):
        return terms_of(as_baseline(given))


def _can_only_be_drawn(law: object) -> bool:
    if hasattr(law, "rvs") or (hasattr(law, "icdf") and hasattr(law, "ccdf")):  # SciPy's older and newer kinds
        return True
    if not hasattr(law, "log_prob"):
        return callable(law) and not isinstance(law, Baseline)
    try:
        with jax.enable_x64(True):
            as_baseline(law)
    except InputError:
        return True
    return False


def _parsed(text: str) -> LawTerms:
    word = text.strip().lower()
    if word in (PILOT, NEVER):
        return LawTerms(word, text=word)
    terms = _numbers_by_name(text)
    family = next(iter(terms))
    values = terms[family]
    written = ",".join(f"{name}:{as_text(numbers)}" for name, numbers in terms.items())
    singles = {name: numbers[0] for name, numbers in terms.items()}
    if not 0 <= singles.get("cured", 0) < 1:
        raise InputError(f"In {quoted(text)}, the cured share must be from 0 to under 1, such as 0.2.")
    checks.times_array(f"In {quoted(text)}, the delay", singles.get("delay", 0.0))
    checks.positive(f"In {quoted(text)}, the shape", singles.get("shape", 1.0))
    cured = singles.get("cured")
    if family in _BASELINES:
        baseline = _stated_baseline(f"{family}:{as_text(values)}")
        if cured is None:
            return baseline
        return dataclasses.replace(baseline, cured=cured, text=written)
    if family == MEDIAN:
        checks.positive(f"In {quoted(text)}, the median", values[0])
        return LawTerms(family, median=values[0], shape=singles.get("shape"), cured=cured, text=written)
    if family == HAZARD_RATIO:
        checks.positive(f"In {quoted(text)}, the hazard ratio", values[0])
        return LawTerms(family, hazard_ratio=values[0], delay=singles.get("delay"), cured=cured, text=written)
    changes = terms.get("changes", [])
    _check_pieces(text, values, changes)
    return LawTerms(family, rates=tuple(values), changes=tuple(changes), cured=cured, text=written)


def _numbers_by_name(text: str) -> dict[str, list[float]]:
    """Split text such as "piecewise:0.1,0.2,changes:6" into each name's numbers. The family's come first."""
    terms: dict[str, list[float]] = {}
    name = None
    for part in text.split(","):
        before, colon, number = part.rpartition(":")
        if colon:
            name = _as_name(before)
        if name is None or (colon and name in terms):
            raise _not_understood(text)
        try:
            terms.setdefault(name, []).append(float(number))
        except ValueError:
            raise _not_understood(text) from None
    family = next(iter(terms))
    if family not in _WRITINGS:
        raise _not_understood(text)
    for name, values in terms.items():
        if name not in (family, *_WRITINGS[family].further_terms) or (len(values) > 1 and name not in _TAKE_LISTS):
            raise _not_understood(text)
    return terms


def _check_pieces(text: str, rates: list[float], changes: list[float]) -> None:
    checks.times_array(f"In {quoted(text)}, the rates", rates)
    if len(changes) != len(rates) - 1 or not (np.diff([0.0, *changes, np.inf]) > 0).all() or not any(rates):
        raise InputError(
            f"In {quoted(text)}, give the increasing times at which the rate changes, one fewer than the rates, as in "
            "0.1,0.05,changes:6. Some rate must be above 0."
        )


def _not_understood(text: str) -> InputError:
    patterns = "; ".join(writing.pattern for writing in _WRITINGS.values())
    return InputError(
        f"The law {quoted(text)} is not understood. Write one of {patterns}. Add ,cured:SHARE for a cure."
    )
