"""Checking the settings given, and choosing those left out. No default depends on the unit of time."""

import dataclasses
from typing import Any

import numpy as np

from rmst_jax import checks, limits
from rmst_jax.analysis.baselines import parse_baseline
from rmst_jax.analysis.settings import AUTO, BORROWING, METHODS, SHARED_CONCENTRATION, Settings
from rmst_jax.data.labels import as_label
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import TIE_RULES
from rmst_jax.errors import InputError
from rmst_jax.process.prior import checked_splits

CONTROL_LABELS = ("control", "placebo")


def checked(given: Settings) -> Settings:
    """All that can be checked without the data."""
    is_fitted = isinstance(given.precision, str) and given.fits_precision
    concentration = getattr(given.weights_prior, "concentration", given.weights_prior)
    return dataclasses.replace(
        given,
        horizons=None if given.horizons is None else _times("horizon", given.horizons, 1),
        method=checks.one_of("method", given.method, METHODS),
        seed=checks.whole_number("seed", given.seed, 0),
        ties=checks.one_of("ties", given.ties, TIE_RULES),
        precision="fit" if is_fitted else float(checks.positive_scalar('precision, if not "fit",', given.precision)),
        baseline=parse_baseline(given.baseline),
        splits=None if _is_left_out(given.splits) else checked_splits(given.splits),
        weights_prior=None if _is_left_out(concentration) else checks.positive("weights_prior", concentration),
        borrowing=checks.one_of("borrowing", given.borrowing, BORROWING),
        level=float(checks.probability_level(given.level)),
        margin=None if given.margin is None else float(checks.finite_scalar("margin", given.margin)),
        sensitivity=bool(given.sensitivity),
        draws=checks.whole_number("draws", given.draws, 1_000, 10**7),
        landmark=_start("landmark", given.landmark),
        window_start=_start("window_start", given.window_start),
        at=_times("milestone time", () if given.at is None else given.at, 0),
        median=bool(given.median),
    )


def chosen_for(settings: Settings, subjects: Subjects) -> Settings:
    """With the horizons and the reference's label filled in, and the times checked against the data."""
    last_times = subjects.last_times
    if settings.horizons is None and last_times.min() == 0:
        raise InputError("Every time in one group is 0, so there is no default horizon. Check the time column.")
    horizons, longest = settings.horizons or [float(last_times.min())], float(last_times.max())
    for name, values in (("horizon", horizons), ("milestone time", settings.at)):
        for value in values:
            if longest and not 1e-9 * longest <= value <= 1e6 * longest:
                raise InputError(
                    f"The {name} {value:g} is out of all scale with times up to {longest:g}. Use their unit."
                )
    if settings.landmark is not None:
        _require_before("landmark", settings.landmark, "horizon", horizons)
        _require_before("landmark", settings.landmark, "milestone time", settings.at)
        if settings.landmark >= last_times.min():
            raise InputError(
                f"Nobody in group {subjects.labels[last_times.argmin()]!r} is at risk after the landmark "
                f"{settings.landmark:g}: its follow-up ends at {last_times.min():g}. Use an earlier landmark."
            )
    if settings.window_start is not None:
        _require_before("window's start", settings.window_start, "horizon", horizons)
    reference = choose_reference(settings.reference, subjects.labels)
    return dataclasses.replace(settings, horizons=horizons, reference=reference)


def choose_reference(reference: Any, groups: tuple[str, ...]) -> str:
    """By default the one group called control or placebo, or else the first."""
    if reference is None:
        controls = [label for label in groups if label.lower() in CONTROL_LABELS]
        return controls[0] if len(controls) == 1 else groups[0]
    if as_label(reference) not in groups:
        raise InputError(f"The reference {as_label(reference)!r} is not a group. Choose one of {list(groups)}.")
    return as_label(reference)


def concentration(settings: Settings, groups: int) -> np.ndarray:
    """The plug-in method's is flat, since a concentration below 1 has no mode."""
    if settings.weights_prior is not None:
        return settings.weights_prior
    is_flat = settings.method == "plug-in" or groups == 1
    return np.array(1.0) if is_flat else np.array([SHARED_CONCENTRATION] + [1.0] * groups)


def _is_left_out(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value == AUTO)


def _times(name: str, given: Any, fewest: int) -> list[float]:
    values = list(dict.fromkeys(checks.as_floats(name, given).ravel().tolist()))
    if not fewest <= len(values) <= limits.MAX_HORIZONS:
        raise InputError(f"Give from {fewest} to {limits.MAX_HORIZONS} {name}s; got {len(values)}.")
    return [float(checks.positive(f"A {name}", value)) for value in values]


def _start(name: str, value: Any) -> float | None:
    return None if value is None else float(checks.times_array(name, checks.finite_scalar(name, value)))


def _require_before(name: str, value: float, other: str, ends: Any) -> None:
    if early := [f"{end:g}" for end in ends if end <= value]:
        raise InputError(
            f"The {name} {value:g} is at or past the {other} {', '.join(early)}. "
            f"Use an earlier {name}, or a later {other}."
        )
