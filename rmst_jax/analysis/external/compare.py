"""A comparison of a trial's arms, in which external controls may inform the reference."""

import dataclasses
from typing import Any

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import account, choices
from rmst_jax.analysis.assemble import Display, assembled, subjects_in
from rmst_jax.analysis.counterparts.counterpart import Counterpart
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.external.cautions import warn_of_drift
from rmst_jax.analysis.external.mixture import Mixture, WithExternal, checked_prior
from rmst_jax.analysis.external.tipping import tipping_point
from rmst_jax.analysis.quantities import QUANTITIES, Target, main_targets
from rmst_jax.analysis.result import Comparison, ExternalControls, ExternalCurves
from rmst_jax.analysis.run import analyse
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.labels import as_label
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.io.records import Records
from rmst_jax.io.wording import listed, option, quoted


def with_external(records: Records, given: Settings, display: Display, label: Any, prior: Any) -> Comparison:
    """The result's groups are the trial's arms. The external controls are described in its `external`."""
    prior, outside = checked_prior(prior), _position(label, records.groups, given.reference)
    own_records, everyone = _without_group(records, outside), subjects_in(records)
    trial = subjects_in(own_records)
    settings = choices.chosen_for(given, trial)
    if given.reference is None and settings.reference.lower() not in choices.CONTROL_LABELS:
        checks.warn(
            f"The external controls inform {quoted(settings.reference)}, only because it is the first group. If that "
            f"is not the control arm, name the one that is with {option(reference='LABEL')}."
        )
    pair = everyone.of_groups([everyone.labels.index(settings.reference), outside])
    result = assembled(own_records, given, display, WithExternal(pair, prior))
    mixture, observed = result._model, Counterpart(pair, settings)
    assert isinstance(mixture, Mixture)
    warn_of_drift(pair, observed, mixture, settings)

    differences = main_targets(settings, trial.labels)
    controls = [Target(QUANTITIES["rmst"], mixture.reference, None, horizon) for horizon in settings.horizons or ()]
    with checks.collected_warnings():  # each row says for itself how it was computed
        alone = analyse(trial, settings).estimator
        estimators = (
            alone,
            Estimator(mixture.under(0.0), alone.counterpart, settings, trial.labels),
            Estimator(mixture.under(1.0), Counterpart(_pooled(everyone, pair), settings), settings, trial.labels),
        )
        without, different, pooled = (tuple(map(one.estimate, differences + controls)) for one in estimators)

    mixed = [one for one in result.estimates if one.quantity == "rmst_difference"]
    last = max(different[len(differences) :], key=lambda one: one.horizon)
    own, outsiders = account.group_counts(pair)
    external = ExternalControls(
        name=outsiders.name,
        subjects=outsiders.subjects,
        events=outsiders.events,
        prior=prior,
        prob_same=mixture.prob_same,
        log_bayes_factor=mixture.log_bayes_factor,
        effective_subjects=_worth(own.subjects, last.sd, result.estimate("rmst", last.group, last.horizon).sd),
        without=without,
        pooled=pooled,
        tipping_points=tuple(
            tipping_point(mixture, *three, settings.level) for three in zip(different, mixed, pooled, strict=False)
        ),
    )
    return dataclasses.replace(
        result,
        external=external,
        settings=result.settings | {"external": external.name, "external_prior": prior},
        _external=ExternalCurves(observed.curves[1], alone.curves, mixture.under(1.0)),
    )


def _position(label: Any, groups: tuple[str, ...], reference: Any) -> int:
    if isinstance(label, list | tuple | set | np.ndarray):
        raise InputError("external is one group's label. To use several sources, give their rows one label.")
    if (name := as_label(label)) not in groups:
        raise InputError(f"The external group {quoted(name)} is not a group. Choose one of {listed(groups)}.")
    if reference is not None and as_label(reference) == name:
        raise InputError(
            f"Group {quoted(name)} is given as both the reference and the external controls. The reference is the "
            "trial's own control arm, and the external controls are another group that may inform it."
        )
    if len(groups) < 3:
        raise InputError(
            f"Besides the external controls {quoted(name)} there must be a control arm and another arm; the groups are "
            f"{listed(groups)}. Without a control arm nothing can show drift. To compare the groups as they are, give "
            f"{option(reference=name)} instead."
        )
    return groups.index(name)


def _without_group(records: Records, position: int) -> Records:
    kept = records.take(np.flatnonzero(records.group != position))
    labels = records.groups[:position] + records.groups[position + 1 :]
    return dataclasses.replace(kept, group=kept.group - (kept.group > position), groups=labels)


def _pooled(everyone: Subjects, pair: Subjects) -> Subjects:
    """The trial's arms, with the external controls counted in the reference."""
    reference, outside = map(everyone.labels.index, pair.labels)
    relabelled = dataclasses.replace(everyone, group=np.where(everyone.group == outside, reference, everyone.group))
    return relabelled.of_groups([group for group in range(len(everyone.labels)) if group != outside])


def _worth(subjects: int, sd_apart: float | None, sd_mixed: float | None) -> float:
    """How many more controls would have narrowed their RMST as much. Doubt about pooling can also widen it."""
    return max(subjects * ((sd_apart / sd_mixed) ** 2 - 1), 0.0) if sd_apart and sd_mixed else 0.0
