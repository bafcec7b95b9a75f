"""The one function that turns subjects and settings into a model, by wrapping:

a group's hazards, for each cause -> a population, of levels or of covariates -> external controls
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax.analysis.baselines import baselines_for
from rmst_jax.analysis.models.defaults import can_object, objections, with_default_prior
from rmst_jax.analysis.models.hazards import Recipe, hazards_of
from rmst_jax.analysis.models.mixture import Mixture
from rmst_jax.analysis.models.model import Model
from rmst_jax.analysis.models.population import (
    Stratified,
    effective_size,
    followed,
    is_followed,
    level_shares,
    population,
)
from rmst_jax.analysis.models.stacked import before_the_horizon
from rmst_jax.analysis.models.standardized import standardized
from rmst_jax.analysis.models.weights import cluster_scales, with_external_capped, with_weights_scaled
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.averaging.pulls import Pulls, Question
from rmst_jax.model.baselines import Baseline
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.settings import Settings

_ALONG_THE_CURVE = (0.25, 0.5, 0.75)  # quantiles of the event times


class Built(NamedTuple):
    model: Model
    settings: Settings  # with the precision and the borrowing that this model has
    baselines: list[Baseline]  # one for each cause
    seen: Subjects  # as the model has them
    until: float  # the end of the follow-up that it uses
    join: float  # where a model of the later data takes over: `until`, or just before any events that were left out
    effort: int
    tail_from: float | None = None  # where its curves are extrapolated from, if its estimates rest on that

    @property
    def borrows(self) -> bool:
        """Whether the groups do, from each other."""
        return self.settings.borrowing != "none" and len(self.seen.labels) > 1


def follow_up_used(subjects: Subjects, settings: Settings, time: float) -> float:
    """Return where the data behind the estimates at a time end: at that time, or nowhere.

    Later hazards would set what is shared earlier. But the paper's fitted methods take all the data, as do periods that
    are stated and run on past the time, and a group that is not yet under observation then.
    """
    if settings.fits_precision:
        return math.inf
    if subjects.entry is not None and subjects.trial.first_entries.max() >= time:
        return math.inf
    if settings.borrowing == "none" or len(subjects.labels) == 1:
        return time
    has_later_periods = settings.splits is not None and time not in settings.splits
    has_prior_by_period = settings.weights_prior is not None and settings.weights_prior.ndim == 2
    if settings.method == "plug-in" or has_later_periods or has_prior_by_period:
        return math.inf
    return time


def build(
    subjects: Subjects, settings: Settings, time: float, is_milestone: bool, prob_same: float | None, effort: int = 0
) -> Built:
    """Build the model for the estimates at one time, which is infinite for those that need all the follow-up.

    A default precision is halved, and default borrowing dropped, until they pull no estimate too far.
    """
    halvings = 0
    while True:
        built = _with_defaults(subjects, settings, time, is_milestone, prob_same, effort, halvings)
        if not built.borrows:
            settings = dataclasses.replace(settings, borrowing=built.settings.borrowing)
        if not can_object(settings, halvings) or (pulls := pulls_in(built, time, is_milestone)) is None:
            return built
        found = objections(pulls, settings, halvings)
        if found.lower_precision:
            halvings += 1
        elif found.drop_borrowing:
            settings = dataclasses.replace(settings, borrowing="none")
        else:
            return built


def pulls_in(built: Built, time: float, is_milestone: bool = False) -> Pulls | None:
    """Return the pulls on a model's estimates, from the engine that will give those."""
    trial = built.seen.trial
    question = _question(trial, built.settings, time, is_milestone)
    if question.horizon is None or (stack := built.model.stack(time)) is None:
        return built.model.pulls(question)
    reference = trial.labels.index(built.settings.reference)
    return Pulls(*(column[0] for column in stack.pulls(reference)))


def _question(trial: Subjects, settings: Settings, time: float, is_milestone: bool) -> Question:
    if math.isinf(time):  # a median may lie anywhere along a curve
        times = trial.time[trial.event & is_followed(trial, settings)]
        if len(times):
            milestones = np.quantile(times, _ALONG_THE_CURVE)
        else:
            milestones = trial.last_times
        return Question(None, 0.0, tuple(np.unique(milestones).tolist()))
    if is_milestone:
        return Question(None, 0.0, (time,))
    return Question(time, settings.window_start or 0.0, (time,) if trial.causes else ())


def _with_defaults(
    subjects: Subjects,
    settings: Settings,
    time: float,
    is_milestone: bool,
    prob_same: float | None,
    effort: int,
    halvings: int,
) -> Built:
    until = follow_up_used(subjects, settings, time)
    if settings.splits is not None:
        settings = dataclasses.replace(settings, splits=settings.splits[settings.splits < until])
    followed_so_far = subjects.until(until)
    if is_milestone or settings.is_fitted:
        seen = followed_so_far
    else:
        seen = before_the_horizon(followed_so_far, time)
    if seen is followed_so_far:
        join = until
    else:
        join = math.nextafter(time, 0.0)
    if time < math.inf:
        end = time
    else:
        end = float(seen.trial.last_times.min())
    seen = with_weights_scaled(seen, settings, end)
    # The trial's own event rate, so that external controls act through the mixture alone.
    trial = seen.trial
    groups = range(len(seen.labels))
    reference = seen.labels.index(settings.reference)
    sets: list[tuple[int, ...]] | None = None
    if not seen.can_borrow:
        sets = [(group,) for group in groups]
    elif prob_same is not None:
        sets = [(reference,), tuple(group for group in groups if group != reference)]
    groups_in_a_law = len(groups) if sets is None else max(map(len, sets))
    settings = with_default_prior(settings, trial, end, groups_in_a_law, halvings)
    baselines = baselines_for(trial, settings)
    if settings.borrowing == AUTO:
        settings = dataclasses.replace(settings, borrowing="estimated")
    recipe = Recipe(baselines, settings, time, effort)
    if seen.cluster is not None:
        recipe = recipe._replace(scales=cluster_scales(seen, settings, end))
    if prob_same is None:
        return Built(_averaged(trial, recipe, sets), settings, baselines, seen, until, join, effort)
    different = _averaged(trial, recipe, sets)
    same = _averaged(with_external_capped(seen, settings.external_worth), recipe, [(reference,)])
    return Built(Mixture(same, different, reference, prob_same), settings, baselines, seen, until, join, effort)


def _averaged(subjects: Subjects, recipe: Recipe, sets: Sequence[tuple[int, ...]] | None) -> Model:
    """Return the model averaged over the population, for the groups in `sets`, or for all."""
    settings = recipe.settings
    if subjects.covariates is not None:
        groups: Sequence[int]
        if sets is None:
            groups = range(len(subjects.labels))
        else:
            groups = sorted(group for some in sets for group in some)
        return standardized(subjects, recipe.baselines, settings, groups)
    if subjects.level is None:
        return hazards_of(subjects, recipe, sets)
    shares = level_shares(subjects, settings)
    compared = followed(subjects.trial, settings)
    assert compared.level is not None
    sizes = np.bincount(compared.level, compared.count, len(shares)) * (shares > 0)
    levels = {}
    for position in np.flatnonzero(shares).tolist():
        part = recipe._replace(settings=settings.with_precision_times(sizes[position] / sizes.sum()))
        levels[position] = hazards_of(subjects.of_level(position), part, sets)
    return Stratified(levels, shares[shares > 0] * effective_size(population(subjects, settings)))
