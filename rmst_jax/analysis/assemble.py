"""From checked subjects and settings to a result, one time after another."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rmst_jax import checks
from rmst_jax.analysis import account
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.external_controls import Answers, answers_at, balance, external_controls
from rmst_jax.analysis.quantities import RMST, Target, all_targets
from rmst_jax.analysis.result import Comparison, Estimate, ExternalCurves, Json, Sensitivity
from rmst_jax.analysis.review.dropouts import informative
from rmst_jax.analysis.review.model_checks import model_checks
from rmst_jax.analysis.review.subgroups import subgroups
from rmst_jax.analysis.run import meanwhile, progress_bar
from rmst_jax.analysis.sensitivity import sensitivity_rows, warn_of_shifts
from rmst_jax.analysis.settings import Settings
from rmst_jax.analysis.study import ERROR_BOUND, Continued, Study, with_blocks_checked
from rmst_jax.analysis.verdict import Occasion
from rmst_jax.data.subjects import Subjects
from rmst_jax.density.distribution import Density
from rmst_jax.io.records import Records

_MOST_QUIET_CONTRASTS = 5  # groups times horizons; more take long enough to need a bar


class _Moment(NamedTuple):
    """The estimates that share a model."""

    time: float
    is_milestone: bool


class _AtHorizon(NamedTuple):
    """What the further tables hold for one horizon."""

    sensitivity: list[list[Sensitivity]]
    levels: dict[int, tuple[Estimate, ...]]
    unadjusted: tuple[Estimate, ...]
    external: tuple[Answers, Continued] | None
    approximation: Json | None


def assembled(
    subjects: Subjects, given: Settings, records: Records, occasion: Occasion | None, cache: bool, progress: bool | None
) -> Comparison:
    """There is a record for each row. Warnings are raised as they arise, for `compare` to gather."""
    study = Study(subjects, given)
    warn_of_limits(study)
    settings, labels = study.settings, subjects.labels
    horizons, plain = list(settings.horizons or ()), None
    if subjects.covariates is not None:  # without borrowing either, so that the covariates are all that differs
        with checks.collected_warnings():
            plain = Study(dataclasses.replace(study.subjects, covariates=None), settings)
    targets = all_targets(settings, labels, len(subjects.causes), float(study.trial.last_times.max()))
    by_model: dict[_Moment, list[Target]] = collections.defaultdict(list)
    for target in targets:
        by_model[_Moment(target.depends_until, study.is_milestone(target))].append(target)
    # Each model is let go before the next is built, but for that of the latest horizon, which comes last.
    moments = sorted(by_model, key=lambda moment: (moment.time in horizons and not moment.is_milestone, moment.time))
    estimates: dict[Target, Estimate] = {}
    verdict = dropouts = None
    densities: dict[tuple[str, str, float], Density] = {}
    further, chosen, is_quick = {}, [], (len(labels) - 1) * len(horizons) <= _MOST_QUIET_CONTRASTS
    with progress_bar(2 * len(targets), False if progress is None and is_quick else progress, "Comparing") as advance:
        for moment in moments:
            time = moment.time
            estimator, error = _estimated(study, moment, by_model[moment], estimates, advance)
            chosen.append(account.chosen_by(estimator, study))
            if not estimator.is_horizon:
                continue
            further[time] = _at_horizon(study, plain, estimator, estimates, error)
            if occasion is not None and time == horizons[0]:
                verdict = estimator.verdict(study.threshold(occasion.rule), occasion)
            if records.marked is not None and time == horizons[0]:
                dropouts = informative(estimator, estimates, subjects, records, verdict)
            for target, density in estimator.densities.items():
                if target.quantity.base is RMST:
                    densities[target.quantity.name, labels[target.group], time] = density

    parts, whole = [further[horizon] for horizon in horizons], account.whole_source(study, estimator.built)
    by_subgroup = subgroups(study, subjects, records.subgroups)
    used = account.settings_used(study, given, chosen, by_subgroup.settings, whole, estimator.built)
    used |= {
        "approximation": _worst_approximation(study, parts),
        "input": records.source,
        "versions": account.versions(),
    }
    if regressions := account.coefficient_checks(estimator):
        used["coefficient_checks"] = regressions
    model, external, external_curves = Continued(study, estimator.model, estimator.built.join), None, None
    if latest := further[max(horizons)].external:
        external, observed = external_controls(study, [one.external[0] for one in parts if one.external])
        external_curves = ExternalCurves(observed, latest[1], model.under(1.0))
    by_prior = zip(*(one.sensitivity for one in parts), strict=True)
    return Comparison(
        groups=account.groups(study, estimator),
        estimates=tuple(estimates[target] for target in targets),
        borrowing=account.borrowing(study, estimator.built, whole),
        sensitivity=tuple(row for by_horizon in by_prior for rows in by_horizon for row in rows),
        settings=used,
        warnings=(),
        levels=account.levels(study, estimator, [one.levels for one in parts]),
        coefficients=account.coefficients(estimator),
        unadjusted=tuple(row for one in parts for row in one.unadjusted),
        external=external,
        balance=balance(study.subjects, settings),
        verdict=verdict,
        informative=dropouts,
        subgroups=by_subgroup.levels,
        subgroup_differences=by_subgroup.differences,
        model_checks=model_checks(estimator),
        _posterior=None if whole is None else functools.partial(account.posterior, study, estimator.settings, whole),
        _densities=densities,
        _observed=study.counterpart.curves,
        _model=model,
        _external=external_curves,
        _uses_cache=cache,
    )


def _estimated(
    study: Study,
    moment: _Moment,
    targets: list[Target],
    estimates: dict[Target, Estimate],
    advance: Callable[[float], None],
) -> tuple[Estimator, float | None]:
    """Adds these targets' estimates. Gives the estimator, and the error of its blocks if that was measured."""
    estimator = study.analysed(moment.time, moment.is_milestone, lambda share: advance(share * len(targets)))
    error = None
    if estimator.is_horizon:
        # In large data the check and the draws each take long, and mostly wait for kernels.
        with meanwhile(lambda: estimator.draws(targets[0]), is_long=estimator.model.finer() is not None):
            checked, error = with_blocks_checked(estimator)
        estimator = checked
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
            unadjusted = with_blocks_checked(plain.varied(estimator.settings).analysed(estimator.time))[0].quietly()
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
