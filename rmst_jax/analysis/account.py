"""The parts of a result that describe its model: the posterior, the borrowing, the levels and the settings."""

import platform
from typing import Any

import jax
import numpy as np

from rmst_jax import __version__, checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.baselines import describe_baseline
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.models.ordinary import Ordinary
from rmst_jax.analysis.models.stratified import Stratified
from rmst_jax.analysis.models.weighted import Weighted
from rmst_jax.analysis.quantities import main_targets
from rmst_jax.analysis.result import Borrowing, GroupCount, Level
from rmst_jax.analysis.run import Analysis
from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import from_table
from rmst_jax.inference.averaging.average import AveragedPosterior
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.sampling.drawing import Source


def _only_source(analysis: Analysis) -> Source | None:
    curves = analysis.built.curves
    return curves.sources[0] if isinstance(curves, Ordinary) and not curves.has_causes else None


def group_counts(subjects: Subjects, effective: list[float] | None = None) -> tuple[GroupCount, ...]:
    sizes, events = (counts.round().astype(int).tolist() for counts in (subjects.sizes, subjects.events))
    return tuple(map(GroupCount, subjects.labels, sizes, events, *([effective] if effective else [])))


def groups(analysis: Analysis) -> tuple[GroupCount, ...]:
    curves = analysis.built.curves
    return group_counts(analysis.subjects, curves.effective_subjects if isinstance(curves, Weighted) else None)


def posterior(analysis: Analysis) -> Posterior | None:
    if (source := _only_source(analysis)) is None:
        return None
    (law, mixture), subjects = source, analysis.subjects
    prior = CompoundBetaStacy(law.baseline, law.precision, law.weights, law.splits, groups=subjects.labels)
    data = from_table(law.table, subjects, analysis.built.origins)
    if mixture is None or not analysis.borrows:
        return Posterior(prior, data, _landmark=law.landmark)
    return AveragedPosterior(prior, data, jax.device_put(mixture), _landmark=law.landmark)


def borrowing(analysis: Analysis) -> tuple[Borrowing, ...]:
    if (source := _only_source(analysis)) is None or not analysis.borrows:
        return ()
    (law, mixture), level = source, analysis.estimator.settings.level
    events = np.bincount(law.period_of(law.table.time), law.table.event_counts.sum(axis=0), len(law.weights))
    ends: Any = [(None, None)] * len(events)
    if mixture is not None:
        ends = np.quantile(mixture.draws[..., 0], [(1 - level) / 2, (1 + level) / 2], axis=1).T.tolist()
    splits = law.splits.tolist()
    rows = zip([0.0, *splits], [*splits, None], events, law.weights[:, 0].tolist(), ends, strict=True)
    return tuple(Borrowing(start, end, int(count), weight, *interval) for start, end, count, weight, interval in rows)


def levels(analysis: Analysis, names: tuple[str, ...]) -> tuple[Level, ...]:
    curves, estimator, rows = analysis.built.curves, analysis.estimator, []
    settings, labels = estimator.settings, estimator.labels
    for position, model in enumerate(curves.levels if isinstance(curves, Stratified) else ()):
        subjects = analysis.subjects.of_level(position)
        own = Estimator(model, estimator.counterpart.of_level(position), settings, labels, estimator.causes)
        with checks.collected_warnings():  # each row says for itself how it was computed
            estimates = tuple(map(own.estimate, main_targets(settings, labels)))
        counts = group_counts(subjects)
        rows.append(
            Level(names[position], sum(g.subjects for g in counts), sum(g.events for g in counts), counts, estimates)
        )
    return tuple(rows)


def settings_used(analysis: Analysis, given: Settings) -> dict[str, Any]:
    """All that repeats the run. What differs between the models of one analysis stands as "auto"."""
    settings, source, count = analysis.estimator.settings, _only_source(analysis), len(analysis.subjects.labels)
    baselines, is_weighted = analysis.built.baselines, analysis.subjects.weight is not None
    splits: Any = [] if not analysis.borrows else AUTO if given.splits is None else given.splits.tolist()
    left_out = {
        "horizons": given.horizons is None,
        "reference": given.reference is None,
        "baseline": given.baseline is None,
        "splits": given.splits is None,
        "precision": given.fits_precision,
    }
    by_cause = dict(zip(analysis.estimator.causes, map(describe_baseline, baselines), strict=False))
    return {
        "method": settings.method,
        "horizons": settings.horizons,
        "reference": settings.reference if count > 1 else None,
        "ties": settings.ties,
        "precision": analysis.precision,
        "baseline": describe_baseline(baselines[0]) if len(baselines) == 1 else {"family": AUTO, "causes": by_cause},
        "splits": splits if source is None else source.law.splits.tolist(),
        "weights_prior": choices.concentration(settings, count).tolist()
        if analysis.borrows or count == 1 and not is_weighted
        else AUTO,
        "borrowing": "none" if is_weighted else settings.borrowing,
        "level": settings.level,
        "margin": settings.margin,
        "sensitivity": settings.sensitivity,
        "draws": settings.draws,
        "seed": settings.seed,
        "landmark": settings.landmark,
        "window_start": settings.window_start,
        "at": list(settings.at),
        "median": settings.median,
        "chosen": [name for name, is_chosen in left_out.items() if is_chosen],
        "weights": None if source is None else source.law.weights.tolist(),
    }


def versions() -> dict[str, str]:
    return {
        "rmst_jax": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
