"""The trial's analysis of each subgroup's own rows, their shrunken estimates, and the differences between them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import summaries
from rmst_jax.analysis.account import group_counts
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.further.shrinkage import Shrinkage
from rmst_jax.analysis.models.population import followed
from rmst_jax.analysis.quantities import QUANTITIES, targets_of
from rmst_jax.analysis.solver.solve import solution_at, with_blocks_checked
from rmst_jax.analysis.study import Study
from rmst_jax.data.subjects import Subjects
from rmst_jax.density.distribution import Density
from rmst_jax.errors import InputError
from rmst_jax.options.settings import Settings
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.review import MISSING_LEVEL, Subgroup, SubgroupDifference, Subgroups
from rmst_jax.wording import listed, quoted

_MOST_PAIRED_LEVELS = 6  # with more, each is compared with the largest only
_FEWER_WITH_COVARIATES = 5  # draws, which are dear there. By default that leaves an error of 0.02 sd
_FOR_DIFFERENCES = 301  # a stream of random numbers


class Own(NamedTuple):
    row: Subgroup
    density: Density | None = None
    settings: Settings | None = None


class _Found(NamedTuple):
    estimate: Estimate
    density: Density
    caveat: str | None
    settings: Settings


def by_subgroup(latest: AtHorizon) -> Subgroups:
    """Analyse each level's own rows, at the first horizon."""
    study = latest.study
    subjects = study.rows
    factors = latest.records.factors_for("subgroups")
    if not factors:
        return Subgroups((), ())
    subjects_sd = restricted_sd(latest)
    rows = []
    differences = []
    is_own = subjects.is_in_trial
    for factor in factors:
        labels = [*(factor.categories or ()), MISSING_LEVEL]
        present = sorted(np.unique(factor.values[is_own]).tolist(), key=lambda code: code % len(labels))
        if len(present) < 2:
            checks.warn(f"Every subject analysed has the same {quoted(factor.name)}, so it makes only one subgroup.")
        each = [
            of_level(study, subjects.selected(factor.values == code), factor.name, labels[code]) for code in present
        ]
        for levels in zip(*each, strict=True):
            shrunk, pairs = _related(levels, subjects_sd, study.settings)
            latest.further_models.extend(level.settings for level in levels if level.settings is not None)
            rows += shrunk
            differences += pairs
    for is_estimated, fault in ((False, "has no estimate"), (True, "rests partly on the prior")):
        noted = [row for row in rows if row.note and (row.mean is not None) == is_estimated]
        if names := list(dict.fromkeys(f"{row.factor} = {row.level}" for row in noted)):
            checks.warn(f"The subgroup {listed(names, 5)} {fault}. The table of subgroups says why.")
    return Subgroups(tuple(rows), tuple(differences))


def restricted_sd(latest: AtHorizon) -> float:
    """Return the sd of the subjects' restricted times, within the groups."""
    study = latest.study
    horizon = study.settings.horizon
    if not study.extrapolates(horizon):
        return study.restricted_sd or horizon
    targets = targets_of(QUANTITIES["variance"], len(study.trial.labels), 0, horizon)
    variances = [latest.estimates[target].mean or 0.0 for target in targets]
    return math.sqrt(np.average(variances, weights=study.trial.sizes)) or horizon


def of_level(study: Study, rows: Subjects, factor: str, level: str) -> list[Own]:
    """Return the level's row for each arm that is compared."""
    settings = study.settings
    labels = rows.labels
    counts = group_counts(rows.trial)
    sizes = sum(group.subjects for group in counts), sum(group.events for group in counts)
    compared = followed(rows.trial, settings)
    horizon = settings.times[0]
    arms = [label for label in labels if label != settings.reference] or list(labels)
    present = [label for label, size in zip(labels, compared.sizes, strict=True) if size]
    after = "" if settings.landmark is None else " after the landmark"
    found: dict[str, _Found] = {}
    with checks.collected_warnings() as warnings:
        fault = f"It has no event{after} before the horizon."
        if settings.reference in present and set(arms) & set(present) and compared.event[compared.time < horizon].any():
            try:
                found = _analysed(*_on_their_own(rows, [labels.index(label) for label in present], settings))
            except InputError as error:
                fault = str(error)
    by_arm = []
    for arm in arms:
        row = Subgroup(factor, level, arm, horizon, *sizes, counts, warnings=tuple(warnings))
        if arm not in found:
            lacking = [label for label in dict.fromkeys((arm, settings.reference)) if label not in present]
            if lacking:
                note = f"It has nobody in group {listed(lacking)}{after}."
            else:
                note = fault
            by_arm.append(Own(dataclasses.replace(row, note=note)))
            continue
        estimate, density, caveat, used = found[arm]
        names = "mean", "sd", "lower", "upper", "prob_positive", "kaplan_meier"
        row = dataclasses.replace(row, note=caveat, **{name: getattr(estimate, name) for name in names})
        by_arm.append(Own(row, density, used))
    return by_arm


def _analysed(rows: Subjects, settings: Settings) -> dict[str, _Found]:
    study = Study(rows, settings)
    warn_of_limits(study)
    estimator = with_blocks_checked(solution_at(study, settings.horizon).estimator())[0]
    found = {}
    for target in estimator.main_targets:
        estimate = estimator.estimate(target)
        caveats = []
        for group in target.groups:
            curve = study.counterpart.curves[group]
            name = f"Follow-up in group {quoted(rows.labels[group])}"
            if (first := study.trial.first_entries[group]) > (settings.landmark or 0.0):
                caveats.append(f"{name} starts late, at {first:g}.")
            if not curve.reaches(target.horizon) and not settings.extrapolate:
                caveats.append(f"{name} ends early, at {curve.last_time:g}.")
        found[estimate.group] = _Found(
            estimate, estimator.densities[target], " ".join(caveats) or None, estimator.settings
        )
    return found


def _on_their_own(rows: Subjects, groups: list[int], settings: Settings) -> tuple[Subjects, Settings]:
    """Return a level's analysis, with the trial's horizon and landmark.

    It leaves out what no longer varies among these rows.
    """
    if (prior := settings.weights_prior) is not None and prior.ndim:
        settings = dataclasses.replace(settings, weights_prior=prior[..., [0, *(1 + group for group in groups)]])
    rows = rows.of_groups(groups)
    landmark = settings.landmark
    if landmark is None and rows.trial.first_entries.any():
        landmark = 0.0
    settings = dataclasses.replace(settings, horizons=settings.times[:1], at=(), rule=None, landmark=landmark)
    if rows.is_external is not None and not rows.is_external.any():
        rows = rows.trial
        settings = dataclasses.replace(settings, external=None, external_prior=None)
    if (values := followed(rows.trial, settings).covariates) is not None and rows.covariates is not None:
        varies = np.ptp(values, axis=0) > 0
        columns = tuple(itertools.compress(rows.columns, varies))
        scales = {name: scale for name, _ in columns if (scale := (settings.covariate_scale or {}).get(name))}
        rows = dataclasses.replace(rows, covariates=rows.covariates[:, varies] if columns else None, columns=columns)
        if columns:
            draws = max(settings.draws // _FEWER_WITH_COVARIATES, 1_000)
        else:
            draws = settings.draws
        settings = dataclasses.replace(settings, covariate_scale=scales or None, draws=draws)
    return rows, settings


def _related(
    levels: Sequence[Own], subjects_sd: float, settings: Settings
) -> tuple[list[Subgroup], list[SubgroupDifference]]:
    """Return one factor's levels, for one arm."""
    rows = [level.row for level in levels]
    if not (known := [position for position, level in enumerate(levels) if level.density is not None]):
        return rows, []
    means, sds = np.array([(rows[position].mean, rows[position].sd) for position in known], dtype=float).T
    shrinkage = Shrinkage(means, sds, subjects_sd)
    unit = np.eye(len(known))
    for position, contrast in zip(known, unit, strict=True):
        rows[position] = dataclasses.replace(rows[position], shrunk=shrinkage.of(contrast, settings.level))
    pairs = list(itertools.combinations(range(len(known)), 2))
    if len(known) > _MOST_PAIRED_LEVELS:
        largest = int(np.argmax([rows[position].subjects for position in known]))
        pairs = [(largest, position) for position in range(len(known)) if position != largest]
    # The levels share no subject, so their posteriors are independent.
    rng = np.random.default_rng([settings.seed, _FOR_DIFFERENCES])
    even = np.arange(0.5, settings.draws) / settings.draws
    draws = [rng.permutation(np.asarray(level.density.quantile(even))) for level in levels if level.density is not None]
    differences = []
    for other, first in pairs:
        row = rows[known[first]]
        mean = float(means[first] - means[other])
        sd = math.hypot(sds[first], sds[other])
        gaps = np.sort(draws[first] - draws[other])
        (ends,) = summaries.by_quantiles(gaps, gaps, settings.level).intervals
        names = row.factor, row.level, rows[known[other]].level, row.group, row.horizon
        shrunk = shrinkage.of(unit[first] - unit[other], settings.level)
        differences.append(SubgroupDifference(*names, mean, sd, *ends, float(np.mean(gaps > 0)), shrunk))
    return rows, differences
