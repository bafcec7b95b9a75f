"""The parts of a result that describe its groups and how much they shared."""

import dataclasses
import math

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.baselines import terms_by_cause
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.models.hazards import as_source, sharing_ends, starting_law, tie_rule
from rmst_jax.analysis.models.weights import cluster_scales, with_weights_scaled
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.study import Study
from rmst_jax.data.risk_table import empty_table
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import tabulated
from rmst_jax.options.declaration import AUTO
from rmst_jax.results.comparison import Borrowing, Support
from rmst_jax.results.estimates import GroupCount
from rmst_jax.results.settings import ModelChoice
from rmst_jax.sampling.drawing import Source


def chosen_by(estimator: Estimator, study: Study) -> ModelChoice:
    built = estimator.built
    source = estimator.model.parts.source
    baseline = terms_by_cause(built.baselines, estimator.causes).described()
    if baseline.by_cause and study.settings.baseline is None:
        baseline = dataclasses.replace(baseline, family=AUTO)
    splits: list[float] | str = []
    if source is not None:
        splits = source.law.splits.tolist()
    elif built.borrows:
        splits = AUTO
    precision: float | dict[str, float] = estimator.lowest_precision
    if isinstance(built.settings.precision, tuple):
        precision = dict(zip(estimator.causes, built.settings.precision, strict=True))
    return ModelChoice(estimator.time, built.until, baseline, splits, precision, built.settings.borrowing)


def group_counts(subjects: Subjects) -> tuple[GroupCount, ...]:
    sizes = subjects.sizes.round().astype(int).tolist()
    events = subjects.events.round().astype(int).tolist()
    counts = zip(subjects.labels, sizes, events, strict=True)
    return tuple(GroupCount(*group, effective_subjects=None, clusters=None) for group in counts)


def support(study: Study) -> tuple[Support, ...]:
    """Return what each group's data hold up to each horizon, of all causes and of each."""
    trial = study.trial
    causes = [(None, None), *enumerate(trial.causes)]
    return tuple(
        Support(label, horizon, cause, curve.events_before(horizon, position), curve.reaches(horizon))
        for label, curve in zip(trial.labels, study.counterpart.curves, strict=True)
        for horizon in study.settings.horizons or ()
        for position, cause in causes
    )


def groups(study: Study, estimator: Estimator) -> tuple[GroupCount, ...]:
    """Return each group's counts.

    Weighted or clustered groups have the effective size of their RMST, for all the causes together.
    """
    counts = group_counts(study.trial)
    seen = estimator.built.seen.trial
    if seen.weight is None and seen.cluster is None:
        return counts
    pooled = dataclasses.replace(seen, cause=None, causes=(), worth=None)
    time = min(estimator.time, study.join)
    sizes = with_weights_scaled(pooled, study.settings, time).at_their_worth(0).sizes
    sizes = sizes * cluster_scales(seen, study.settings, time)
    return tuple(
        dataclasses.replace(count, effective_subjects=size, clusters=study.trial.clusters_in(group))
        for group, (count, size) in enumerate(zip(counts, sizes.tolist(), strict=True))
    )


def whole_source(study: Study, built: Built) -> Source | None:
    """Return the model's law, if it is one law, with a further period for the data past its horizon.

    Its table does not hold those data. The periods are independent, so spelling its splits out gives the same
    estimates.
    """
    source = built.model.parts.source
    if source is None or source.mixture is None or not built.borrows:
        return source
    settings = dataclasses.replace(built.settings, splits=study.settings.splits)
    later = study.trial.selected(study.trial.time > built.join)
    if math.isinf(built.until) or (settings.splits is None and not len(later.time)):
        return source
    if settings.splits is None:
        settings = dataclasses.replace(settings, splits=np.append(source.law.splits, built.join))
    else:
        splits = np.where(settings.splits == built.until, built.join, settings.splits)
        settings = dataclasses.replace(settings, splits=splits)
    with checks.collected_warnings():  # no estimate rests on these
        if len(later.time):
            table = tabulated(later, tie_rule(later, settings))[0]
        else:
            table = empty_table(len(later.labels))
    shared_until = sharing_ends(study.trial, settings, math.inf)
    # The periods up to the horizon stay as they are.
    if shared_until <= built.until and shared_until not in source.law.splits:
        shared_until = built.join
    law = starting_law(table, source.law.baseline, settings, shared_until=shared_until)
    return as_source(law, settings, built.effort, source.mixture, shared_until)


def splits_shown(built: Built, source: Source) -> list[float]:
    """A split just before the horizon's tied events stands as the horizon."""
    horizon = math.nextafter(built.join, math.inf)
    return np.where(source.law.splits == built.join, min(built.until, horizon), source.law.splits).tolist()


def borrowing(study: Study, built: Built, source: Source | None) -> tuple[Borrowing, ...]:
    if source is None or not built.borrows:
        return ()
    law = source.law
    level = study.settings.level
    subjects = study.trial
    events = np.bincount(law.period_of(subjects.time), subjects.counts * subjects.event, len(law.weights))
    ends: list[tuple[float | None, float | None]] = [(None, None)] * len(events)
    if source.mixture is not None:
        ends = np.quantile(source.mixture.draws[..., 0], [(1 - level) / 2, (1 + level) / 2], axis=1).T.tolist()
    splits = splits_shown(built, source)
    rows = zip([0.0, *splits], [*splits, None], events, law.weights[:, 0].tolist(), ends, strict=True)
    return tuple(Borrowing(start, end, int(count), weight, *interval) for start, end, count, weight, interval in rows)
