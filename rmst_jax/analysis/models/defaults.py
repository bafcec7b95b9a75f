"""A model's default precision, baseline and borrowing, and what their pulls on the estimates may change."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rmst_jax.analysis.baselines import baselines_for, terms_by_cause
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.averaging.pulls import Pulls
from rmst_jax.inference.default_prior import PROBES, default_prior
from rmst_jax.model.baselines import Exponential, log_survival_at
from rmst_jax.numerics.arrays import sums_from_the_end
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.settings import Settings

MOST_HALVINGS = 4
_LATEST_LANDMARK = 200.0  # in the baseline's cumulative hazard, which keeps the precision finite


def _counts(
    trial: Subjects, settings: Settings, probes: Float[np.ndarray, " probes"], time: float
) -> tuple[
    Float[np.ndarray, "causes groups"], Float[np.ndarray, "causes groups"], Float[np.ndarray, "causes groups probes"]
]:
    """Return the events, subjects and numbers followed to the probes, of those who pass any landmark.

    Weighted subjects count at their worth.
    """
    groups = len(trial.labels)
    is_followed = trial.time > (-np.inf if settings.landmark is None else settings.landmark)
    slots = len(probes) + 1
    cells = trial.group * slots + probes.searchsorted(trial.time, "right")
    events = []
    sizes = []
    at_risk = []
    for cause in range(trial.num_hazards):
        worth = trial.at_their_worth(cause).counts * is_followed
        events.append(np.bincount(trial.group, worth * (trial.has_event(cause) & (trial.time <= time)), groups))
        sizes.append(np.bincount(trial.group, worth, groups))
        at_risk.append(sums_from_the_end(np.bincount(cells, worth, groups * slots).reshape(groups, slots))[:, 1:])
    return np.array(events), np.array(sizes), np.array(at_risk)


def with_default_prior(
    settings: Settings, trial: Subjects, time: float, groups_in_a_law: int, halvings: int
) -> Settings:
    """Return the settings with a default precision spelled out, and any baseline that was raised with it.

    The precision is one number, or one for each cause if they differ. A raised prior drops default borrowing, which
    would learn its events away.
    """
    if settings.precision != AUTO:
        return settings
    start = settings.landmark or 0.0
    ends = np.array([start, time])
    events, sizes, at_risk = _counts(trial, settings, start + PROBES * (time - start), time)
    baselines = baselines_for(trial, settings)
    log_survival = np.array([log_survival_at(baseline, ends) for baseline in baselines])
    hazards = log_survival[:, 0] - log_survival[:, 1]
    prior = default_prior(events, sizes, hazards, at_risk, groups_in_a_law, settings.baseline is not None)
    precisions = prior.precision / 2**halvings
    for cause in np.flatnonzero(prior.is_raised).tolist():
        if settings.baseline is None:
            baselines[cause] = Exponential(prior.hazard[cause] / (time - start))
        # So many prior subjects are to be left at a landmark.
        precisions[cause] *= math.exp(min(-log_survival_at(baselines[cause], ends)[0], _LATEST_LANDMARK))
    by_cause = tuple(precisions.tolist())
    settings = dataclasses.replace(settings, precision=by_cause[0] if len(set(by_cause)) == 1 else by_cause)
    if not prior.is_raised.any():
        return settings
    return dataclasses.replace(
        settings,
        baseline=terms_by_cause(baselines, trial.causes),
        borrowing="none" if settings.borrowing == AUTO else settings.borrowing,
    )


class Objections(NamedTuple):
    """What is wrong with a model's defaults. A lower precision comes first, since it does not depend on borrowing."""

    lower_precision: Bool[np.ndarray, "*trials"]
    drop_borrowing: Bool[np.ndarray, "*trials"]


def can_object(settings: Settings, halvings: int) -> bool:
    """Return whether any default is left that the pulls could change."""
    return settings.borrowing == AUTO or _can_lower(settings, halvings)


def objections(pulls: Pulls, settings: Settings, halvings: int) -> Objections:
    lower = pulls.is_prior_too_strong & _can_lower(settings, halvings)
    return Objections(lower, pulls.is_borrowing_harmful & ~lower & (settings.borrowing == AUTO))


def _can_lower(settings: Settings, halvings: int) -> bool:
    return settings.precision == AUTO and halvings < MOST_HALVINGS
