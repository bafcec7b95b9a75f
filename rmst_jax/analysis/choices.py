"""The analysis's settings: checking those given, and choosing those left out. No default depends on the time unit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from rmst_jax import checks, limits
from rmst_jax.data.labels import as_label
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, Exponential, LogLogistic, LogNormal, Weibull
from rmst_jax.model.custom_baselines import as_baseline

DRAWS = 10_000
METHODS = ("averaged", "plug-in")
_FAMILIES: dict[str, Any] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
}
_CONTROL_LABELS = ("control", "placebo")


def choose_reference(reference: Any, groups: tuple[str, ...]) -> int:
    """By default the one group called control or placebo, or else the first."""
    if reference is None:
        controls = [position for position, label in enumerate(groups) if label.lower() in _CONTROL_LABELS]
        return controls[0] if len(controls) == 1 else 0
    if as_label(reference) not in groups:
        raise InputError(f"The reference {as_label(reference)!r} is not a group. Choose one of {list(groups)}.")
    return groups.index(as_label(reference))


def choose_horizons(horizons: Any, table: RiskTable) -> list[float]:
    """By default the smallest of the groups' last observed times."""
    if horizons is None:
        if table.last_times.min() == 0:
            raise InputError("Every time in one group is 0, so there is no default horizon. Check the time column.")
        return [float(table.last_times.min())]
    values = list(dict.fromkeys(checks.as_floats("horizon", horizons).ravel().tolist()))
    if not 0 < len(values) <= limits.MAX_HORIZONS:
        raise InputError(f"Give from 1 to {limits.MAX_HORIZONS} horizons; got {len(values)}.")
    longest = float(table.time[-1])
    for value in values:
        checks.positive("A horizon", value)
        if longest and not 1e-9 * longest <= value <= 1e6 * longest:
            raise InputError(f"The horizon {value:g} is out of all scale with times up to {longest:g}. Use their unit.")
    return values


def pooled_exponential(table: RiskTable) -> Exponential:
    """At the pooled event rate: events over the total time at risk."""
    events, time_at_risk = np.sum(table.events), np.diff(table.time, prepend=0.0) @ np.sum(table.at_risk, axis=0)
    if not events or not time_at_risk:
        raise InputError(
            f"There {'is no follow-up time' if events else 'are no events'}, so there is no event rate for the default "
            "baseline. Check the columns and the event coding, or give one, as in --baseline exponential:0.1 "
            "(baseline=rj.Exponential(0.1) in Python)."
        )
    return Exponential(events / time_at_risk)


def _fields(family: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(family)]


def parse_baseline(baseline: Any) -> Baseline:
    """From an object, from text such as "weibull:1.5,10", or from its description in a result's settings."""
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
