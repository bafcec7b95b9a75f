"""The parts of a result that describe its model: the groups, the borrowing, the levels, coefficients and settings."""

import dataclasses
import itertools
import math
import platform
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from rmst_jax import __version__, checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.baselines import BY_CAUSE, describe_baseline
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.models.defaults import USUAL_PRECISION
from rmst_jax.analysis.models.hazards import as_source, sharing_ends, starting_law, tie_rule
from rmst_jax.analysis.models.model import Regressed
from rmst_jax.analysis.models.population import level_shares
from rmst_jax.analysis.models.weights import cluster_scales, with_weights_scaled
from rmst_jax.analysis.result import Borrowing, Coefficient, Estimate, GroupCount, Json, Level
from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.analysis.study import Study
from rmst_jax.averaged import AveragedPosterior
from rmst_jax.data.risk_table import empty_table
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import from_table, tabulated
from rmst_jax.inference.regression.coefficients import mixed_summary
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.sampling.drawing import Source
from rmst_jax.wording import quoted

_ONLY_IF_USED = (
    *("external", "external_prior", "external_worth", "external_split"),
    *("standardize_to", "covariate_scale", "rule", "multiplicity", "unseen_events", "by_time"),
)


class Chosen(NamedTuple):
    """What one time's model took from the data, as JSON has it."""

    time: float
    until: float
    baseline: Json
    splits: list[float] | str
    precision: float | dict[str, float]  # a dict is by cause
    borrowing: str | None


def chosen_by(estimator: Estimator, study: Study) -> Chosen:
    built, source = estimator.built, estimator.model.parts.source
    baselines, given = list(map(describe_baseline, built.baselines)), study.settings.baseline
    by_cause = {
        "family": AUTO if given is None else BY_CAUSE,
        "causes": dict(zip(estimator.causes, baselines, strict=False)),
    }
    splits: list[float] | str = AUTO if built.borrows else []
    if source is not None:
        splits = source.law.splits.tolist()
    precision: float | dict[str, float] = estimator.lowest_precision
    if isinstance(built.settings.precision, tuple):
        precision = dict(zip(estimator.causes, built.settings.precision, strict=True))
    return Chosen(
        time=estimator.time,
        until=built.until,
        baseline=baselines[0] if len(baselines) == 1 else by_cause,
        splits=splits,
        precision=precision,
        borrowing=built.settings.borrowing,
    )


def group_counts(subjects: Subjects) -> tuple[GroupCount, ...]:
    sizes, events = (counts.round().astype(int).tolist() for counts in (subjects.sizes, subjects.events))
    return tuple(map(GroupCount, subjects.labels, sizes, events))


def groups(study: Study, estimator: Estimator) -> tuple[GroupCount, ...]:
    """Weighted or clustered ones have the effective size of their RMST, for all the causes together."""
    counts = group_counts(study.trial)
    seen = estimator.built.seen.trial
    if seen.weight is None and seen.cluster is None:
        return counts
    pooled = dataclasses.replace(seen, cause=None, causes=(), worth=None)
    sizes = with_weights_scaled(pooled, study.settings, estimator.time).at_their_worth(0).sizes
    sizes = sizes * cluster_scales(seen, study.settings, estimator.time)
    return tuple(
        dataclasses.replace(count, effective_subjects=size, clusters=study.trial.clusters_in(group))
        for group, (count, size) in enumerate(zip(counts, sizes.tolist(), strict=True))
    )


def whole_source(study: Study, built: Built) -> Source | None:
    """If the model is one law, that law with a further period for the data past its horizon, but not their table.

    The periods are independent, so spelling its splits out gives the same estimates.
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
        table = tabulated(later, tie_rule(later, settings))[0] if len(later.time) else empty_table(len(later.labels))
    shared_until = sharing_ends(study.trial, settings, math.inf)
    # The periods up to the horizon stay as they are.
    if shared_until <= built.until and shared_until not in source.law.splits:
        shared_until = built.join
    law = starting_law(table, source.law.baseline, settings, shared_until=shared_until)
    return as_source(law, settings, built.effort, source.mixture, shared_until)


def _splits_shown(built: Built, source: Source) -> list[float]:
    """A split just before the horizon's tied events stands as the horizon."""
    horizon = math.nextafter(built.join, math.inf)
    return np.where(source.law.splits == built.join, min(built.until, horizon), source.law.splits).tolist()


def posterior(study: Study, settings: Settings, source: Source) -> Posterior:
    law, subjects = source.law, study.trial
    with checks.collected_warnings():  # the result has them
        table, origins = tabulated(subjects, tie_rule(subjects, settings))
    prior = CompoundBetaStacy(law.baseline, law.precision, law.weights, law.splits, groups=subjects.labels)
    data = from_table(table, subjects, origins)
    if source.mixture is None or settings.borrowing == "none":
        return Posterior(prior, data, _landmark=law.landmark)
    return AveragedPosterior(prior, data, jax.device_put(source.mixture), _landmark=law.landmark)


def borrowing(study: Study, built: Built, source: Source | None) -> tuple[Borrowing, ...]:
    if source is None or not built.borrows:
        return ()
    law, level, subjects = source.law, study.settings.level, study.trial
    events = np.bincount(law.period_of(subjects.time), subjects.counts * subjects.event, len(law.weights))
    ends: list[tuple[float | None, float | None]] = [(None, None)] * len(events)
    if source.mixture is not None:
        ends = np.quantile(source.mixture.draws[..., 0], [(1 - level) / 2, (1 + level) / 2], axis=1).T.tolist()
    splits = _splits_shown(built, source)
    rows = zip([0.0, *splits], [*splits, None], events, law.weights[:, 0].tolist(), ends, strict=True)
    return tuple(Borrowing(start, end, int(count), weight, *interval) for start, end, count, weight, interval in rows)


def level_estimates(estimator: Estimator) -> dict[int, tuple[Estimate, ...]]:
    each = estimator.model.parts.levels.items()
    return {at: estimator.of(model, estimator.counterpart.of_level(at)).quietly() for at, model in each}


def levels(study: Study, latest: Estimator, by_horizon: Sequence[dict[int, tuple[Estimate, ...]]]) -> tuple[Level, ...]:
    """Those that have a share at every horizon, with their shares at the latest."""
    if not by_horizon[0]:
        return ()
    shares, rows = level_shares(latest.built.seen, study.settings).tolist(), []
    for at in (at for at in by_horizon[0] if all(at in found for found in by_horizon)):
        counts = group_counts(study.trial.of_level(at))
        sizes = sum(group.subjects for group in counts), sum(group.events for group in counts)
        estimates = tuple(one for found in by_horizon for one in found[at])
        rows.append(Level(study.trial.levels[at], *sizes, counts, estimates, shares[at]))
    return tuple(rows)


def coefficients(estimator: Estimator) -> tuple[Coefficient, ...]:
    def owner(part: Regressed) -> tuple[int, int]:
        return part.group, part.cause

    level, rows = estimator.settings.level, []
    for (group, cause), members in itertools.groupby(sorted(estimator.model.parts.regressions, key=owner), owner):
        parts = list(members)
        samples = [(part.probability, part.sample) for part in parts if part.probability]
        summaries = mixed_summary(samples, np.array([(1 - level) / 2, 0.5, (1 + level) / 2]))
        for term, (mean, sd, *logs) in zip(parts[0].terms, summaries.T, strict=True):
            with np.errstate(over="ignore"):
                lower, median, upper = ratios = np.sort(np.exp(np.divide(logs, term.scale))).tolist()
            if not all(0 < ratio < np.inf for ratio in ratios):
                checks.warn(
                    f"One unit of {quoted(term.covariate)} is so far beyond its range that the hazard ratio is too "
                    "extreme to show. Give it in smaller units; no other result depends on them."
                )
            numbers = float(mean / term.scale), float(sd / abs(term.scale)), median, lower, upper
            name = estimator.causes[cause] if estimator.causes else None
            rows.append(Coefficient(estimator.labels[group], *term[:3], *numbers, name))
    return tuple(rows)


def coefficient_checks(estimator: Estimator) -> list[Json]:
    return [
        {
            "group": estimator.labels[part.group],
            **({"cause": estimator.causes[part.cause]} if estimator.causes else {}),
            "proposals": len(part.sample.points),
            "effective_share": part.sample.effective_share,
            "metropolis_sweeps": part.sample.sweeps,
            "converged": part.sample.settled,
        }
        for part in estimator.model.parts.regressions
    ]


def settings_used(
    study: Study,
    given: Settings,
    chosen: Sequence[Chosen],
    of_subgroups: Sequence[Settings],
    source: Source | None,
    latest: Built,
) -> Json:
    """All that repeats the run. What differs between the models of one analysis stands as "auto".

    `chosen` has each time's choices, with those of the latest horizon last. `source` is from `whole_source`.
    """
    settings, subjects = study.settings, study.trial
    count = len(subjects.labels)
    models: list[Chosen | Settings] = [*chosen, *of_subgroups]
    precision = _if_alike([model.precision for model in models])
    borrowing = _if_alike([model.borrowing for model in models])
    if settings.fits_precision:
        precision = chosen[-1].precision
    if study.evidence is not None and given.borrowing != "none" and settings.borrowing != "estimated":
        # The analysis without the external controls makes its own choice, and "none" is refused beside them.
        borrowing = AUTO if subjects.can_borrow else borrowing
    borrows = borrowing != "none" and count > 1
    is_one_model = all(choice._replace(time=chosen[-1].time) == chosen[-1] for choice in chosen)
    baseline = chosen[-1].baseline
    if given.baseline is None and not is_one_model:
        baseline = baseline | {"family": AUTO}
    is_raised = given.precision == AUTO and isinstance(precision, float) and precision > USUAL_PRECISION
    if is_raised and given.baseline is None and (baseline["family"] == AUTO or of_subgroups):
        precision = AUTO  # the baseline that was raised with it is not spelled out
    if precision == AUTO and given.baseline is None:
        baseline = baseline | {"family": AUTO}
    splits = chosen[-1].splits if source is None else _splits_shown(latest, source)
    if borrows and given.splits is not None:
        splits = given.splits.tolist()
    elif borrows and (source is None or not is_one_model or borrowing == AUTO):
        splits = AUTO
    left_out = {
        "horizons": given.horizons is None,
        "reference": given.reference is None,
        "baseline": given.baseline is None,
        "splits": given.splits is None,
        "precision": given.fits_precision or (given.precision == AUTO and precision != USUAL_PRECISION),
        "fitted_precision": given.fits_precision,
        "borrowing": settings.borrowing == AUTO or (count > 1 and _is_off_for_the_margin(given, subjects)),
        "landmark": given.landmark is None and settings.landmark is not None,
    }
    has_weights_prior = borrows or (count == 1 and subjects.can_borrow)
    by_time: list[Json] = []
    for choice in sorted(chosen, key=lambda choice: choice.time):
        if choice._asdict() not in by_time:
            by_time.append(choice._asdict())
    used = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)} | {
        "reference": settings.reference if count > 1 else None,
        "precision": precision,
        "borrowing": borrowing,
        "multiplicity": (settings.multiplicity or "dunnett") if count > 2 and settings.rule is not None else None,
        "baseline": baseline,
        "splits": splits,
        "weights_prior": choices.concentration(settings, count).tolist() if has_weights_prior else AUTO,
        "chosen": [name for name, is_chosen in left_out.items() if is_chosen],
        "weights": None if source is None else source.law.weights.tolist(),
        "by_time": None if is_one_model and AUTO not in (precision, borrowing) else by_time,
    }
    return {name: value for name, value in used.items() if value is not None or name not in _ONLY_IF_USED}


def _if_alike(values: Sequence[object]) -> object:
    """Return the one number or word that all the models have, or else "auto"."""
    is_alike = isinstance(values[0], float | str) and all(value == values[0] for value in values)
    return values[0] if is_alike else AUTO


def _is_off_for_the_margin(given: Settings, subjects: Subjects) -> bool:
    could_borrow = subjects.can_borrow and given.borrowing != "none"
    return could_borrow and choices.settled(given).borrowing == "none"


def versions() -> dict[str, str]:
    return {
        "rmst_jax": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
