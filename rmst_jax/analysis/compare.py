"""A table in, an answer out."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis import account, choices
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.external_controls import Answers, answers_at, balance, external_controls
from rmst_jax.analysis.quantities import RMST, Target, all_targets
from rmst_jax.analysis.reading import READ_OPTIONS, read, subjects_in
from rmst_jax.analysis.result import Comparison, Estimate, ExternalCurves, Json, Sensitivity
from rmst_jax.analysis.run import analysing, progress_bar
from rmst_jax.analysis.sensitivity import sensitivity_rows, warn_of_shifts
from rmst_jax.analysis.settings import DEFAULTS, Settings
from rmst_jax.analysis.study import ERROR_BOUND, Continued, Study, with_blocks_checked
from rmst_jax.data.subjects import Subjects
from rmst_jax.density.distribution import Density
from rmst_jax.errors import InputError
from rmst_jax.io.wording import option

_MOST_QUIET_CONTRASTS = 5  # groups times horizons; more take long enough to need a bar


def compare(
    source: object,
    time: str | None = None,
    event: str | None = None,
    group: str | ArrayLike | None = None,
    horizons: float | Sequence[float] | None = DEFAULTS.horizons,
    reference: object = DEFAULTS.reference,
    method: str = DEFAULTS.method,
    seed: int = DEFAULTS.seed,
    *,
    ties: str = DEFAULTS.ties,
    precision: float | str = DEFAULTS.precision,
    baseline: object = DEFAULTS.baseline,
    splits: ArrayLike | None = DEFAULTS.splits,
    weights_prior: object = DEFAULTS.weights_prior,
    borrowing: str = DEFAULTS.borrowing,
    level: float = DEFAULTS.level,
    margin: float | None = DEFAULTS.margin,
    sensitivity: bool = DEFAULTS.sensitivity,
    draws: int = DEFAULTS.draws,
    landmark: float | None = DEFAULTS.landmark,
    window_start: float | None = DEFAULTS.window_start,
    at: float | Sequence[float] = DEFAULTS.at,
    median: bool = DEFAULTS.median,
    external: object = None,
    external_prior: float | None = None,
    external_worth: float | None = None,
    standardize_to: object = None,
    unit: str | None = None,
    cache: bool = True,
    progress: bool | None = None,
    **input_options: object,
) -> Comparison:
    """Compare groups by restricted mean survival time. It turns on float64 for its own work only.

    Args:
        source: a file's path, "-" for standard input, a pandas, polars or Arrow frame, a dict of columns, or a
            structured array.
        time: the column of times. Usual names are found without it, as for `event` and `group`.
        event: the column that marks events.
        group: the column of labels.
        horizons: one or several. By default the smallest of the groups' last observed times.
        reference: the label of the group that the others are compared with. By default the group called control or
            placebo, or else the first.
        method: "averaged" integrates the weights out. "plug-in" fits them and one split, as the paper does.
        seed: the same seed gives the same answer.
        ties: "spread" for rounded times, "exact" for real ties.
        precision: the prior's weight in subjects, or "fit".
        baseline: a `Baseline`, a NumPyro distribution, or text such as "weibull:1.5,10". By default, or with "auto",
            exponential at the pooled event rate up to each horizon.
        splits: the times between periods. By default, or with "auto", the method chooses them. If given, the
            period that holds a horizon learns from its later events too.
        weights_prior: the weights' Dirichlet concentration: one number, or the shared score's and then each group's.
            By default 0.3 for the shared score and 1 for the others; for plug-in, 1 for all.
        borrowing: "estimated" lets the data say how much the groups share, and "none" keeps them apart.
        level: of the intervals.
        margin: adds P(RMST difference > margin). For non-inferiority it is negative.
        sensitivity: also give the RMST differences at a tenth and ten times the precision, and with no borrowing.
        draws: how many, for the quantities that come from draws.
        landmark: compare those who are event-free at this time. The RMST includes the time up to it. By default none,
            unless some group has nobody at risk from 0: then the latest of the groups' first entries.
        window_start: count only the time from here to the horizon.
        at: one time or several, at which to give the survival probabilities too.
        median: also give the median survival times.
        external: the label of a group from outside the trial, whose subjects may inform the reference arm.
        external_prior: the prior probability that those two have one curve. By default 0.5.
        external_worth: the most subjects that the external controls may count for, if they do.
        standardize_to: the label of the group in whose subjects to give the effect. By default, all the trial's.
        unit: the name of the times' unit, such as "months", for the output. Nothing is converted.
        cache: whether to keep compiled code on disk, for later processes.
        progress: whether to show a bar; by default on a terminal, for many groups or horizons.
        **input_options: the columns of further analyses: entry, count, dead_count, censored_count, weight, stratify,
            cause, adjust, subject and external_flag. Further sources: merge and external_file. And how to read them:
            censor, event_value, where, start, end, drop_missing, missing_code, one_group, na, decimal, date_format,
            encoding and sheet. The page on input describes them.

    Returns:
        A `Comparison`.

    Example:
        >>> result = rj.compare(rj.example_path("aids"), horizons=18, reference="ddI")
        >>> gain = result.estimate("rmst_difference")
        >>> print(f"{gain.mean:.1f} ({gain.lower:.1f} to {gain.upper:.1f}), P(>0) = {gain.prob_positive:.2f}")
        0.7 (-0.3 to 1.7), P(>0) = 0.92
    """
    if unknown := sorted(input_options.keys() - READ_OPTIONS):
        hint = " The horizon is set with horizons=." if unknown[0] in ("horizon", "tau") else ""
        raise TypeError(f"compare() got an unexpected keyword argument {unknown[0]!r}.{hint}")
    with checks.collected_warnings() as notes, analysing(cache):
        given = choices.checked(
            horizons=horizons,
            reference=reference,
            method=method,
            seed=seed,
            ties=ties,
            precision=precision,
            baseline=baseline,
            splits=splits,
            weights_prior=weights_prior,
            borrowing=borrowing,
            level=level,
            margin=margin,
            sensitivity=sensitivity,
            draws=draws,
            landmark=landmark,
            window_start=window_start,
            at=at,
            median=median,
            external=external,
            external_prior=external_prior,
            external_worth=external_worth,
            standardize_to=standardize_to,
        )
        records = read(source, unit, {"time": time, "event": event, "group": group, **input_options})
        if records.followed is not None:
            raise InputError(f"{option(followed='COL')} belongs to an interim look, and has no part in a comparison.")
        subjects, given = subjects_in(records, given)
        check_combinations(subjects, given)
        result = _compared(subjects, given, records.source, cache, progress)
    for note in notes:
        checks.warn(note)
    return dataclasses.replace(result, warnings=tuple(notes))


class _AtHorizon(NamedTuple):
    """What the further tables hold for one horizon."""

    sensitivity: list[list[Sensitivity]]
    levels: dict[int, tuple[Estimate, ...]]
    unadjusted: tuple[Estimate, ...]
    external: tuple[Answers, Continued] | None
    approximation: Json | None


def _compared(subjects: Subjects, given: Settings, source: Json, cache: bool, progress: bool | None) -> Comparison:
    """Its warnings are raised as they arise, for `compare` to gather."""
    study = Study(subjects, given)
    warn_of_limits(study)
    settings, labels = study.settings, subjects.labels
    horizons, plain = list(settings.horizons or ()), None
    if subjects.covariates is not None:  # without borrowing either, so that the covariates are all that differs
        with checks.collected_warnings():
            plain = Study(dataclasses.replace(subjects, covariates=None), settings)
    targets = all_targets(settings, labels, len(subjects.causes), float(study.trial.last_times.max()))
    # Each time's model is let go before the next is built, but for that of the latest horizon, which comes last.
    times = sorted({target.depends_until for target in targets}, key=lambda time: (time in horizons, time))
    estimates: dict[Target, Estimate] = {}
    densities: dict[tuple[str, str, float], Density] = {}
    further, chosen, is_quick = {}, [], (len(labels) - 1) * len(horizons) <= _MOST_QUIET_CONTRASTS
    with progress_bar(2 * len(targets), False if progress is None and is_quick else progress, "Comparing") as advance:
        for time in times:
            own = [target for target in targets if target.depends_until == time]
            estimator, error = _estimated(study, time, own, estimates, advance)
            chosen.append(account.chosen_by(estimator, study))
            if time in horizons:
                further[time] = _at_horizon(study, plain, estimator, estimates, error)
            for target, density in estimator.densities.items():
                if target.quantity.base is RMST:
                    densities[target.quantity.name, labels[target.group], time] = density

    parts, whole = [further[horizon] for horizon in horizons], account.whole_source(study, estimator.built)
    used = account.settings_used(study, given, chosen, whole)
    used |= {"approximation": _worst_approximation(study, parts), "input": source, "versions": account.versions()}
    if regressions := account.coefficient_checks(estimator):
        used["coefficient_checks"] = regressions
    model, external, external_curves = Continued(study, estimator.model, estimator.built.until), None, None
    if latest := further[max(horizons)].external:
        external, observed = external_controls(study, subjects, [one.external[0] for one in parts if one.external])
        external_curves = ExternalCurves(observed, latest[1] if study.borrows else model.under(0.0), model.under(1.0))
    by_prior = zip(*(one.sensitivity for one in parts), strict=True)
    return Comparison(
        groups=account.group_counts(study.trial, estimator.built.seen.trial),
        estimates=tuple(estimates[target] for target in targets),
        borrowing=account.borrowing(study, whole),
        sensitivity=tuple(row for by_horizon in by_prior for rows in by_horizon for row in rows),
        settings=used,
        warnings=(),
        levels=account.levels(study, [one.levels for one in parts]),
        coefficients=account.coefficients(estimator),
        unadjusted=tuple(row for one in parts for row in one.unadjusted),
        external=external,
        balance=balance(subjects, settings),
        _posterior=None if whole is None else functools.partial(account.posterior, study, whole),
        _densities=densities,
        _observed=study.counterpart.curves,
        _model=model,
        _external=external_curves,
        _uses_cache=cache,
    )


def _estimated(
    study: Study,
    time: float,
    targets: list[Target],
    estimates: dict[Target, Estimate],
    advance: Callable[[float], None],
) -> tuple[Estimator, float | None]:
    """Adds these targets' estimates. Gives the estimator, and the error of its blocks if that was measured."""
    estimator, error = study.analysed(time, lambda share: advance(share * len(targets))), None
    if time in (study.settings.horizons or ()):
        estimator, error = with_blocks_checked(estimator)
    for target in targets:
        estimates[target] = estimator.estimate(target)
        advance(1)
    return estimator, error


def _at_horizon(
    study: Study, plain: Study | None, estimator: Estimator, estimates: dict[Target, Estimate], error: float | None
) -> _AtHorizon:
    warn_of_shifts(study, estimator, estimates)
    unadjusted: tuple[Estimate, ...] = ()
    if plain is not None:
        with checks.collected_warnings():  # each row says for itself how it was computed
            unadjusted = with_blocks_checked(plain.analysed(estimator.time))[0].quietly()
    approximation = None
    if error is not None and estimator.process is not None:
        blocks = int((estimator.process._law().table.repeats > 0).sum())
        step = estimator.model.parts.step
        approximation = {"blocks": blocks, "step": step, "error_in_sd": error, "bound_in_sd": ERROR_BOUND}
    return _AtHorizon(
        sensitivity=sensitivity_rows(study, estimator) if study.settings.sensitivity else [],
        levels=account.level_estimates(estimator),
        unadjusted=unadjusted,
        external=None if study.evidence is None else answers_at(study, estimator, estimates),
        approximation=approximation,
    )


def _worst_approximation(study: Study, parts: Sequence[_AtHorizon]) -> Json | None:
    if not (measured := [one.approximation for one in parts if one.approximation]):
        return None
    worst = max(measured, key=lambda one: one["error_in_sd"])
    error = worst["error_in_sd"]
    bound = f" (the bound is {ERROR_BOUND})" if error <= ERROR_BOUND else f", which is over the bound of {ERROR_BOUND}"
    checks.warn(
        f"With {len(study.trial.time):,} rows, neighbouring events were merged into blocks for speed. That moved the "
        f"mean and sd of the RMSTs and their differences by about {error:.1e} posterior sd{bound}."
    )
    return worst
