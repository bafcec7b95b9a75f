"""What external controls did to an analysis, how like the reference arm they fare, and what they risk."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.account import group_counts
from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.fitted import Fitted
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.kaplan_meier import GroupCurve, quantile
from rmst_jax.analysis.models.mixture import Evidence, subjects_borrowed, weighed
from rmst_jax.analysis.models.model import Model
from rmst_jax.analysis.quantities import QUANTITIES, Target
from rmst_jax.analysis.solver.solve import solution_at, variant
from rmst_jax.analysis.study import Study
from rmst_jax.data.subjects import Subjects
from rmst_jax.decisions.thresholds import conclusions, succeeds
from rmst_jax.decisions.verdicts import deciding_probability
from rmst_jax.options.settings import Settings
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import ExternalControls, Likeness, TippingPoint
from rmst_jax.wording import quoted

_PRIORS = np.arange(101) / 100
_VISIBLE_CONFLICT = 0.05  # a two-sided p-value


class Answers(NamedTuple):
    """At one horizon: the RMST differences, and then the reference's RMST."""

    without: tuple[Estimate, ...]
    different: tuple[Estimate, ...]
    mixed: tuple[Estimate, ...]
    pooled: tuple[Estimate, ...]


class ReferenceCurves(NamedTuple):
    """For the figure of the reference arm."""

    without: Model
    pooled: Model
    external: GroupCurve  # their own product-limit curve


def answers_at(solved: AtHorizon) -> Answers | None:
    study = solved.study
    estimator = solved.estimator
    if study.evidence is None:
        return None
    reference = estimator.labels.index(study.settings.reference)
    targets = [*estimator.main_targets, Target(QUANTITIES["rmst"], reference, None, estimator.time)]
    apart = variant(estimator, estimator.model.under(0.0))
    without = apart
    if study.settings.borrowing != "none":  # the trial's own analysis lets the arms borrow from the reference too
        with checks.collected_warnings():
            without = solution_at(_on_its_own(study, estimator.settings), estimator.time).estimator()
    pooled = variant(estimator, estimator.model.under(1.0), Counterpart(study.subjects, study.settings))
    return Answers(
        without=without.quietly(targets),
        different=apart.quietly(targets),
        mixed=tuple(solved.estimates[target] for target in targets),
        pooled=pooled.quietly(targets),
    )


def reference_curves(fitted: Fitted) -> ReferenceCurves:
    """Return the models behind the latest horizon's answers without the external controls, and with them pooled."""
    study = fitted.study
    alone = _on_its_own(study, fitted.settings)
    with fitted.at_work():
        without = fitted.model.under(0.0)
        if study.settings.borrowing != "none":
            without = alone.continued(solution_at(alone, max(study.settings.horizons or ())).estimator().built)
    external = Counterpart(_beside_each_other(study), study.settings).curves[1]
    return ReferenceCurves(without, fitted.model.under(1.0), external)


def _on_its_own(study: Study, settings: Settings) -> Study:
    """Return the trial's own analysis, under the prior that a model with the external controls has."""
    return study.varied(
        dataclasses.replace(settings, external=None, borrowing=study.settings.borrowing, splits=study.settings.splits)
    )


def _beside_each_other(study: Study) -> Subjects:
    """Return the reference arm and then the external controls, as two groups."""
    labels = study.subjects.labels
    return as_own_group(study.subjects, study.settings).of_groups([labels.index(study.settings.reference), len(labels)])


def as_own_group(subjects: Subjects, settings: Settings) -> Subjects:
    """Return the subjects with any external controls as a last group, and no levels."""
    if subjects.is_external is None or settings.external is None:
        return dataclasses.replace(subjects, level=None)
    group = np.where(subjects.is_external, len(subjects.labels), subjects.group)
    labels = subjects.labels
    return dataclasses.replace(subjects, group=group, labels=(*labels, settings.external), level=None, is_external=None)


def external_controls(latest: AtHorizon, by_horizon: Sequence[Answers | None]) -> ExternalControls | None:
    study = latest.study
    settings = study.settings
    evidence = study.evidence
    prob_same = study.prob_same
    if evidence is None or prob_same is None or settings.external_prior is None:
        return None
    answers = [found for found in by_horizon if found is not None]
    pair = _beside_each_other(study)
    controls, outside = group_counts(pair)
    _warn_of_drift(study, pair, Counterpart(pair, settings))
    last = max(answers, key=lambda found: found.mixed[0].horizon)
    tipping_points = [
        _tipping_point(evidence, prob_same, by_prior, settings.level)
        for found in answers
        for by_prior in zip(found.different[:-1], found.mixed, found.pooled, strict=False)
    ]
    return ExternalControls(
        name=outside.name,
        subjects=outside.subjects,
        events=outside.events,
        prior=settings.external_prior,
        prob_same=prob_same,
        log_bayes_factor=evidence.log_bayes_factor,
        effective_subjects=subjects_borrowed(controls.subjects, last.different[-1].sd, last.mixed[-1].sd),
        without=_differences_first([found.without for found in answers]),
        pooled=_differences_first([found.pooled for found in answers]),
        tipping_points=tuple(tipping_points),
        likeness=_likeness(study, evidence),
    )


def _differences_first(by_horizon: Sequence[tuple[Estimate, ...]]) -> tuple[Estimate, ...]:
    differences = [estimate for estimates in by_horizon for estimate in estimates[:-1]]
    return (*differences, *(estimates[-1] for estimates in by_horizon))


def _likeness(study: Study, evidence: Evidence) -> tuple[Likeness, ...]:
    subjects = study.subjects
    settings = study.settings
    bases = [(False, evidence)]
    if any(column is not None for column in (subjects.covariates, subjects.weight, subjects.level)):
        bases = [(False, weighed(dataclasses.replace(subjects, covariates=None, weight=None, level=None), settings))]
        bases.append((True, evidence))
    z = quantile(settings.level)
    rows = []
    for is_adjusted, basis in bases:
        prob_same = float(basis.prob_same(settings.external_prior or 0.0))
        for cause, (mean, sd) in zip(subjects.causes or [None], basis.drifts, strict=True):
            ratio, lower, upper = (math.exp(mean + side * z * sd) for side in (0, -1, 1))
            rows.append(Likeness(is_adjusted, cause, ratio, lower, upper, prob_same))
    return tuple(rows)


def _tipping_point(evidence: Evidence, prob_same: float, three: Sequence[Estimate], level: float) -> TippingPoint:
    """Find where the conclusion changes, from an RMST difference under the prior 0, the chosen one, and 1."""
    # The probability is linear in P(same). Passing through the reported one keeps Monte Carlo error from making the
    # two disagree.
    shares = [0.0, prob_same, 1.0]
    known = [deciding_probability(estimate) for estimate in three]
    crossings = [
        (threshold, start + (end - start) * (threshold - first) / (last - first))
        for threshold in conclusions(level)
        if succeeds(known[0], threshold) != succeeds(known[-1], threshold)
        for start, end, first, last in zip(shares, shares[1:], known, known[1:], strict=False)
        if succeeds(first, threshold) != succeeds(last, threshold)
    ]
    threshold, share = crossings[0] if crossings else (None, None)
    backwards = evidence._replace(log_bayes_factor=-evidence.log_bayes_factor)
    return TippingPoint(
        group=three[0].group,
        horizon=three[0].horizon,
        prior=None if share is None else float(backwards.prob_same(share)),
        threshold=threshold,
        priors=tuple(_PRIORS.tolist()),
        probabilities=tuple(np.interp(evidence.prob_same(_PRIORS), shares, known).tolist()),
    )


def _warn_of_drift(study: Study, pair: Subjects, observed: Counterpart) -> None:
    """`pair` and `observed` are of the reference arm and then the external controls."""
    settings = study.settings
    reference, external = map(quoted, pair.labels)
    if not settings.external_prior:
        return
    horizon = min(max(settings.horizons or ()), float(pair.last_times.min()))
    is_comparable = study.subjects.covariates is None and study.subjects.level is None
    if not is_comparable or (study.prob_same or 0.0) < 0.5 or horizon <= (settings.window_start or 0.0):
        return
    gap = observed.estimate(Target(QUANTITIES["rmst_difference"], 1, 0, horizon))
    if gap.p_value is not None and gap.p_value < _VISIBLE_CONFLICT:
        checks.warn(
            f"By Kaplan-Meier the RMST of {external} at {horizon:g} differs from that of {reference} by "
            f"{gap.estimate:.4g} ({gap.lower:.4g} to {gap.upper:.4g}), yet they are pooled with probability "
            f"{study.prob_same:.2f}. Give weight to the answer without them."
        )
