"""An analysis's baseline: from text, from the data, and back to a description."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from rmst_jax.analysis.settings import AUTO
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, Exponential, LogLogistic, LogNormal, Weibull
from rmst_jax.model.custom_baselines import as_baseline

_FAMILIES: dict[str, Any] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
}


def pooled_exponential(subjects: Subjects, cause: int | None = None) -> Exponential:
    """At the pooled event rate: events over the total time at risk."""
    is_event = subjects.event if cause is None else subjects.cause == cause
    observed = subjects.time if subjects.entry is None else subjects.time - subjects.entry
    events, time_at_risk = (subjects.counts * is_event).sum(), (subjects.counts * observed).sum()
    if not events or not time_at_risk:
        raise InputError(
            f"There {'is no follow-up time' if events else 'are no events'}, so there is no event rate for the default "
            "baseline. Check the columns and the event coding, or give one, as in --baseline exponential:0.1 "
            "(baseline=rj.Exponential(0.1) in Python)."
        )
    return Exponential(events / time_at_risk)


def _fields(family: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(family)]


def parse_baseline(baseline: Any) -> Baseline | None:
    """From an object, from text such as "weibull:1.5,10", or from its description in a result's settings.

    None if it is left to the data.
    """
    family = baseline.get("family") if isinstance(baseline, Mapping) else baseline
    if baseline is None or (isinstance(family, str) and family == AUTO):
        return None
    if not isinstance(baseline, str | Mapping):
        return as_baseline(baseline)
    try:
        if isinstance(baseline, Mapping):
            return _FAMILIES[baseline["family"]](**{key: value for key, value in baseline.items() if key != "family"})
        name, _, numbers = baseline.partition(":")
        return _FAMILIES[name.strip().lower().replace("-", "")](*map(float, numbers.split(",")))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        forms = ", ".join(f"{name}:{','.join(_fields(family)).upper()}" for name, family in _FAMILIES.items())
        raise InputError(f"The baseline {baseline!r} is not understood. Write one of {forms}.") from None


def describe_baseline(baseline: Baseline) -> dict[str, Any]:
    for name, family in _FAMILIES.items():
        if type(baseline) is family:
            return {"family": name} | {field: float(getattr(baseline, field)) for field in _fields(family)}
    inner = getattr(baseline, "distribution", baseline)
    return {
        "family": f"custom {type(inner).__name__}",
        "parameters": [np.asarray(x).tolist() for x in jax.tree.leaves(baseline)],
    }
