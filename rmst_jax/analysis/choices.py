"""Choosing the settings that were left out, and checking the others against the data.

No default depends on the unit of time.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.inference.default_prior import USUAL_PRECISION, usual_concentration
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.settings import EXTERNAL_PRIOR, UNSEEN_EVENTS, Settings
from rmst_jax.wording import listed, option, quoted

CONTROL_LABELS = ("control", "placebo")


def settled(settings: Settings) -> Settings:
    """Fill in the precision and the borrowing where other settings decide them. The rest stay "auto".

    The default bounds give way to settings that say how to borrow: those ask for the paper's model as it stands.
    """
    prior = settings.weights_prior
    is_usual_prior = prior is None or (prior.ndim == 1 and prior.tolist() == usual_concentration(len(prior) - 1))
    has_splits = settings.splits is not None and len(settings.splits) > 0
    says_how = settings.is_fitted or settings.ties == "exact" or has_splits or not is_usual_prior
    borrowing = settings.borrowing or ("estimated" if says_how else AUTO)
    if borrowing == AUTO and (settings.margin or 0.0) < 0:  # any pull towards 0 would favour non-inferiority
        borrowing = "none"
    precision = settings.precision
    if settings.is_fitted and precision == AUTO:
        precision = USUAL_PRECISION
    return dataclasses.replace(settings, precision=precision, borrowing=borrowing)


def chosen_for(settings: Settings, subjects: Subjects) -> Settings:
    """Return the settings with the defaults that the data decide filled in, and the times checked against the data."""
    trial = subjects.trial
    last_times = trial.last_times
    if settings.horizons is None and last_times.min() == 0:
        raise InputError("Every time in one group is 0, so there is no default horizon. Check the time column.")
    horizons = settings.horizons or [float(last_times.min())]
    longest = float(last_times.max())
    for name, values in (("horizon", horizons), ("milestone time", settings.at)):
        for value in values:
            if longest and not is_in_scale(value, longest):
                raise InputError(
                    f"The {name} {value:g} is out of all scale with times up to {longest:g}. Use their unit."
                )
    if (landmark := settings.landmark) is not None:
        _require_before("landmark", landmark, "horizon", horizons)
        _require_before("landmark", landmark, "milestone time", settings.at)
        if landmark >= last_times.min():
            raise InputError(
                f"Nobody in group {trial.labels[last_times.argmin()]!r} is at risk after the landmark "
                f"{landmark:g}: its follow-up ends at {last_times.min():g}. Use an earlier landmark."
            )
    else:
        landmark = _default_landmark(trial, min([*horizons, *settings.at]))
    if settings.window_start is not None:
        _require_before("window's start", settings.window_start, "horizon", horizons)
    if settings.standardize_to not in (None, *trial.labels):
        raise InputError(
            f"The population {quoted(settings.standardize_to)} is not one of the groups compared. Choose one of "
            f"{listed(trial.labels)}."
        )
    if settings.rule is not None and len(trial.labels) < 2:
        raise InputError(
            "There is one group, so there is no difference for the rule to judge. Name the column of arms."
        )
    names = [column.name for column in subjects.columns]
    if unknown := sorted((settings.covariate_scale or {}).keys() - names):
        raise InputError(f"There is a scale for {listed(unknown)}, but the covariates are {listed(names)}.")
    if settings.baseline and settings.baseline.by_cause and settings.baseline.by_cause.keys() != set(subjects.causes):
        raise InputError(
            f"There are baselines for the causes {listed(list(settings.baseline.by_cause))}, but the analysis has "
            f"{listed(subjects.causes) or 'none'}. Give one for each of its causes."
        )
    has_default_prior = settings.external is not None and settings.external_prior is None
    unseen_events = settings.unseen_events
    if unseen_events is None and subjects.weight is not None:  # they are part of the default prior
        unseen_events = UNSEEN_EVENTS if settings.precision == AUTO else 0.0
    settings = settled(settings)
    borrowing = settings.borrowing if subjects.can_borrow else "none"
    return dataclasses.replace(
        settings,
        horizons=horizons,
        reference=choose_reference(settings, trial.labels, trial.registry is not None),
        landmark=landmark,
        borrowing="estimated" if borrowing == AUTO and len(trial.labels) == 1 else borrowing,
        unseen_events=unseen_events,
        external_prior=EXTERNAL_PRIOR if has_default_prior else settings.external_prior,
    )


def is_in_scale(time: float, longest: float) -> bool:
    return 1e-9 * longest <= time <= 1e6 * longest


def _default_landmark(trial: Subjects, earliest: float) -> float | None:
    """Before a group is under observation its curve would be the prior's."""
    if not (start := float(trial.first_entries.max())):
        return None
    if start >= (end := min(earliest, trial.last_times.min())):
        if end == earliest:
            what = "the earliest time asked for"
        else:
            what = "the end of another group's follow-up"
        raise InputError(
            f"Nobody in group {quoted(trial.labels[trial.first_entries.argmax()])} is under observation until "
            f"{start:g}, and {what} is {end:g}. So the data cannot compare the groups. Horizons are on the clock of "
            "the entry times, and every group must be observed for some time before them."
        )
    return start


def choose_reference(settings: Settings, groups: Sequence[str], has_a_registry: bool = False) -> str:
    """Return the reference that was given, or the one group called control or placebo, or else the first.

    The first is only a guess, and nothing that depends on the direction of a difference may rest on it.
    """
    if settings.reference is not None:
        if settings.reference not in groups:
            raise InputError(f"The reference {settings.reference!r} is not a group. Choose one of {list(groups)}.")
        return settings.reference
    controls = _controls(groups)
    if len(controls) == 1:
        return controls[0]
    stakes = {
        "The verdict depends": settings.rule is not None,
        "The margin's meaning depends": bool(settings.margin),
        "What the external controls inform depends": settings.external is not None,
        "The prior's meaning depends": any(part.mean for prior in settings.stated_priors.values() for part in prior),
        "The waning depends": settings.waning is not None,
        "What the registry informs depends": has_a_registry,
    }
    if len(groups) > 1 and any(stakes.values()):
        stake = next(words for words, is_at_stake in stakes.items() if is_at_stake)
        raise InputError(
            f"{stake} on which of {listed(groups)} is the control arm, and their labels do not say. Name it with "
            f"{option(reference='LABEL')}, or as reference in a plan."
        )
    return groups[0]


def with_reference_of_arms(settings: Settings, arms: Sequence[str]) -> Settings:
    """Return the settings with a design's first arm as their reference, unless they have one or there is no design."""
    if settings.reference is not None or not arms:
        return settings
    controls = _controls(arms)
    if controls and arms[0] not in controls:
        raise InputError(
            f"The first arm, {quoted(arms[0])}, would be the control, but another is called {quoted(controls[0])}. Put "
            f"the control first, or name it with {option(reference='LABEL')}, or as reference in a plan."
        )
    return dataclasses.replace(settings, reference=arms[0])


def _controls(labels: Sequence[str]) -> list[str]:
    return [label for label in labels if label.lower() in CONTROL_LABELS]


def concentration(settings: Settings, groups: int) -> Float[np.ndarray, "*scores"]:
    """The plug-in method's is flat, since a concentration below 1 has no mode."""
    if settings.weights_prior is not None:
        return settings.weights_prior
    is_flat = settings.method == "plug-in" or groups == 1
    return np.array(1.0 if is_flat else usual_concentration(groups))


def _require_before(name: str, value: float, other: str, ends: Sequence[float]) -> None:
    if early := [f"{end:g}" for end in ends if end <= value]:
        raise InputError(
            f"The {name} {value:g} is at or past the {other} {', '.join(early)}. "
            f"Use an earlier {name}, or a later {other}."
        )
