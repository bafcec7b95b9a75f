"""The one function that turns subjects and settings into a model, by wrapping:

a group's hazards, for each cause -> a population, of levels or of covariates -> external controls
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax.analysis.baselines import baselines_for
from rmst_jax.analysis.models.hazards import hazards_of
from rmst_jax.analysis.models.mixture import Mixture
from rmst_jax.analysis.models.model import Model
from rmst_jax.analysis.models.population import Stratified, effective_size, followed, level_shares, population
from rmst_jax.analysis.models.standardized import standardized
from rmst_jax.analysis.models.weights import with_external_capped, with_weights_scaled
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.subjects import Subjects
from rmst_jax.model.baselines import Baseline


class Built(NamedTuple):
    model: Model
    baselines: list[Baseline]  # one for each cause
    seen: Subjects  # as the model has them
    until: float  # the end of the follow-up that it uses
    effort: int


def follow_up_used(subjects: Subjects, settings: Settings, time: float) -> float:
    """For the estimates at this time: only the data up to it, since later hazards would set what is shared earlier.

    All the data serve the paper's fitted methods, and settings that spell out periods or a start before the data's.
    """
    learns_weights = settings.borrowing != "none" and len(subjects.labels) > 1
    spans_the_time = settings.splits is not None and time not in settings.splits
    has_prior_by_period = settings.weights_prior is not None and settings.weights_prior.ndim == 2
    has_own_periods = settings.method == "plug-in" or spans_the_time or has_prior_by_period
    last_to_start = 0.0 if subjects.entry is None else subjects.trial.first_entries.max()
    is_unobserved = last_to_start >= time or (settings.landmark == 0 and last_to_start > 0)
    return math.inf if settings.fits_precision or (learns_weights and has_own_periods) or is_unobserved else time


def build(subjects: Subjects, settings: Settings, time: float, prob_same: float | None, effort: int = 0) -> Built:
    """For the estimates at one time, which is infinite for those that need all the follow-up."""
    until = follow_up_used(subjects, settings, time)
    if settings.splits is not None:
        settings = dataclasses.replace(settings, splits=settings.splits[settings.splits < until])
    seen = subjects.until(until)
    seen = with_weights_scaled(seen, settings, time if time < math.inf else seen.trial.last_times.min())
    # The trial's own event rate, so that external controls act through the mixture alone.
    trial, groups = seen.trial, range(len(seen.labels))
    baselines = baselines_for(trial, settings)
    sets: list[tuple[int, ...]] | None = None if seen.weight is None else [(group,) for group in groups]
    if prob_same is None:
        return Built(_averaged(trial, baselines, settings, effort, sets), baselines, seen, until, effort)
    reference = seen.labels.index(settings.reference)
    sets = sets or [(reference,), tuple(group for group in groups if group != reference)]
    different = _averaged(trial, baselines, settings, effort, sets)
    same = _averaged(with_external_capped(seen, settings.external_worth), baselines, settings, effort, [(reference,)])
    return Built(Mixture(same, different, reference, prob_same), baselines, seen, until, effort)


def _averaged(
    subjects: Subjects,
    baselines: Sequence[Baseline],
    settings: Settings,
    effort: int,
    sets: Sequence[tuple[int, ...]] | None,
) -> Model:
    """Over the population, for the groups in `sets`, or for all."""
    if subjects.covariates is not None:
        groups = range(len(subjects.labels)) if sets is None else sorted(group for some in sets for group in some)
        return standardized(subjects, baselines, settings, groups)
    if subjects.level is None:
        return hazards_of(subjects, baselines, settings, effort, sets)
    shares, own = level_shares(subjects, settings), followed(subjects.trial, settings)
    assert own.level is not None
    sizes, levels = np.bincount(own.level, own.count, len(shares)) * (shares > 0), {}
    for at in np.flatnonzero(shares).tolist():
        part = dataclasses.replace(settings, precision=sizes[at] / sizes.sum() * float(settings.precision))
        levels[at] = hazards_of(subjects.of_level(at), baselines, part, effort, sets)
    return Stratified(levels, shares[shares > 0] * effective_size(population(subjects, settings)))
