"""An analysis's baseline: from text, from the data, and back to a description."""

import dataclasses
from collections.abc import Mapping

import jax
import numpy as np

from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.data.labels import as_label
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, Exponential, LogLogistic, LogNormal, Weibull
from rmst_jax.model.custom_baselines import as_baseline

BY_CAUSE = "by cause"
_FAMILIES: dict[str, type[Baseline]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
}


def baselines_for(subjects: Subjects, settings: Settings) -> list[Baseline]:
    """One for each cause. By default exponential at its pooled rate, with half an event where there is none."""
    if isinstance(settings.baseline, dict):
        return [settings.baseline[cause] for cause in subjects.causes]
    if settings.baseline is not None:
        return [settings.baseline]
    return [Exponential(rate) for rate in pooled_rates(subjects)]


def pooled_rates(subjects: Subjects) -> list[float]:
    counts = subjects.counts
    if subjects.weight is not None:
        # Each group's weights have a scale of their own, which must not decide its part in the pooled rate.
        mass = counts * subjects.weight
        counts = mass * (subjects.sizes / np.bincount(subjects.group, mass))[subjects.group]
    time_at_risk = counts @ (subjects.time if subjects.entry is None else subjects.time - subjects.entry)
    events = [counts @ subjects.has_event(cause) for cause in range(subjects.num_hazards)]
    return [(count or 0.5) / time_at_risk for count in events]


def require_an_event_rate(subjects: Subjects) -> None:
    if not (has_events := subjects.events.any()) or not subjects.last_times.any():
        raise InputError(
            f"There {'is no follow-up time' if has_events else 'are no events'}, so there is no event rate for the "
            "default baseline. Check the columns and the event coding, or give one, as in --baseline exponential:0.1 "
            "(baseline=rj.Exponential(0.1) in Python)."
        )


def _fields(family: type[Baseline]) -> list[str]:
    return [field.name for field in dataclasses.fields(family)]


def parse_baselines(given: object) -> Baseline | dict[str, Baseline] | None:
    """One baseline, or a mapping with one for each cause."""
    if isinstance(given, Mapping) and given.get("family") == BY_CAUSE:
        given = given.get("causes")
    elif not isinstance(given, Mapping) or "family" in given or not given:
        return parse_baseline(given)
    each = {as_label(cause): parse_baseline(one) for cause, one in given.items()} if isinstance(given, Mapping) else {}
    if not each or any(one is None for one in each.values()):
        raise InputError("Give a baseline for every cause, as in relapse=exponential:0.1, or leave them all out.")
    return {cause: one for cause, one in each.items() if one is not None}


def parse_baseline(baseline: object) -> Baseline | None:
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


def describe_baseline(baseline: Baseline | dict[str, Baseline] | None) -> dict[str, object]:
    if baseline is None:
        return {"family": AUTO}
    if isinstance(baseline, dict):
        return {"family": BY_CAUSE, "causes": {cause: describe_baseline(one) for cause, one in baseline.items()}}
    for name, family in _FAMILIES.items():
        if type(baseline) is family:
            return {"family": name} | {field: float(getattr(baseline, field)) for field in _fields(family)}
    inner = getattr(baseline, "distribution", baseline)
    return {
        "family": f"custom {type(inner).__name__}",
        "parameters": [np.asarray(x).tolist() for x in jax.tree.leaves(baseline)],
    }
