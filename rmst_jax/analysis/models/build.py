"""The model that the data's columns and the settings call for."""

import dataclasses
from typing import NamedTuple

import numpy as np

from rmst_jax.analysis.baselines import pooled_exponential
from rmst_jax.analysis.models.curves import Curves
from rmst_jax.analysis.models.ordinary import Ordinary
from rmst_jax.analysis.models.sources import MOST_ROWS_FITTED, as_source, fitted, starting_law
from rmst_jax.analysis.models.stratified import Stratified
from rmst_jax.analysis.models.weighted import Weighted
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.counting import Origins, of_one_cause
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import tabulated
from rmst_jax.inference.fitting.fit import Fit
from rmst_jax.model.baselines import Baseline


class Built(NamedTuple):
    curves: Curves
    baselines: list[Baseline]  # one for each cause
    fit: Fit | None = None
    origins: Origins | None = None


def build(subjects: Subjects, settings: Settings, causes: int = 0, effort: int = 0) -> Built:
    """`causes` is how many the subjects' events are told apart into, if they are."""
    baselines = _baselines(subjects, settings, causes)
    if subjects.weight is not None:
        groups = [subjects.of_groups([group]) for group in range(len(subjects.labels))]
        return Built(Weighted(groups, baselines, settings, max(settings.horizons or ())), baselines)
    if subjects.level is None:
        return _ordinary(subjects, baselines, settings, effort)
    sizes = np.bincount(subjects.level, subjects.count)
    levels = [
        _ordinary(subjects.of_level(level), baselines, settings, effort, size / sizes.sum()).curves
        for level, size in enumerate(sizes)
    ]
    return Built(Stratified(levels, sizes), baselines)


def _baselines(subjects: Subjects, settings: Settings, causes: int) -> list[Baseline]:
    if settings.baseline is not None:
        return [settings.baseline]
    if subjects.weight is not None:
        # Each group's weights have a scale of their own, which must not decide its part in the pooled rate.
        mass = subjects.counts * subjects.weight
        subjects = dataclasses.replace(
            subjects, count=mass * (subjects.sizes / np.bincount(subjects.group, mass))[subjects.group]
        )
    return [pooled_exponential(subjects, cause) for cause in (range(causes) if causes else [None])]


def _ordinary(
    subjects: Subjects, baselines: list[Baseline], settings: Settings, effort: int, share: float = 1.0
) -> Built:
    table, origins = tabulated(subjects, _tie_rule(subjects, settings))
    if subjects.cause is None:
        law, fit = fitted(starting_law(table, baselines[0], settings, share), subjects, settings)
        return Built(Ordinary([as_source(law, settings, effort)], settings), baselines, fit, origins)
    assert origins is not None
    tables = [of_one_cause(table, origins, subjects.cause, cause) for cause in range(len(baselines))]
    laws = [starting_law(own, baseline, settings, share) for own, baseline in zip(tables, baselines, strict=True)]
    return Built(Ordinary([as_source(law, settings, effort) for law in laws], settings, has_causes=True), baselines)


def _tie_rule(subjects: Subjects, settings: Settings) -> str:
    """Spread ties are quicker, and are used wherever they give the same posterior."""
    if settings.ties == "spread" or settings.fits_precision:
        return settings.ties
    if settings.borrowing == "none":  # without shared jumps, ties across groups can only be rounding
        return "spread"
    is_long = len(subjects.time) > MOST_ROWS_FITTED and subjects.count is None
    return "spread" if is_long and len(np.unique(subjects.time[subjects.event])) == subjects.event.sum() else "exact"
