"""The earlier data that a design may take its truth from, and what they settle of its analysis."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.choices import choose_reference
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.reading import read, subjects_in
from rmst_jax.analysis.study import Study
from rmst_jax.data.labels import as_label
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.io.account import DataSource
from rmst_jax.io.records import Loaded, Records
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.law_text import law_terms
from rmst_jax.options.laws import PILOT, LawTerms
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.request import Request
from rmst_jax.options.settings import RULE, Settings
from rmst_jax.planning.design.factors import Factors
from rmst_jax.planning.predictive import Predictive
from rmst_jax.planning.trials import with_batch_draws
from rmst_jax.wording import option, quoted

_NEED_A_PILOT = ("cause", "weight", "entry")
_NEED_FACTORS = ("adjust", "stratify")
_OF_THE_TRIAL_ALONE = ("merge", "external_file")


class Pilot(NamedTuple):
    """What a pilot gives a design. Without one there are the settings, and any factors that the design states."""

    settings: Settings  # of the trials' analyses
    population: Predictive | Factors | None = None  # its posterior, or else the factors that stand in for it
    arms: Mapping[str, LawTerms] | None = None
    source: DataSource | None = None


def read_pilot(request: Request, settings: Settings, external: object) -> Pilot:
    """Without a pilot, check that the analysis needs none. `external` labels its rows that are no arm."""
    source = request.design.pilot
    columns = request.reading
    has_arms = request.design.arms is not None
    if "cluster" in columns:
        raise InputError(f"A design simulates independent subjects, so it cannot have {option(cluster='COL')}.")
    if source is None:
        return _without_one(request, settings)
    if request.design.covariate is not None:
        raise InputError(
            f"A pilot's rows give the covariates, so it cannot go with {option(covariate='NAME=TERMS')}. Give one or "
            "the other."
        )
    try:
        with checks.collected_warnings() as notes:
            records = _records(source, request.run.unit, columns)
            subjects, pilot_settings = _own_subjects(records, settings, external)
            check_combinations(subjects, settings)
            if not has_arms:  # its groups are the arms, and the design's verdicts need their control
                choose_reference(dataclasses.replace(pilot_settings, rule=RULE), subjects.labels)
            landmark = Study(subjects, pilot_settings).settings.landmark
            predictive = Predictive(subjects, pilot_settings, request.design.trials, goes_on=True)
    except InputError as error:
        raise InputError(f"In the pilot: {error}") from None
    for note in notes:
        checks.warn(f"In the pilot: {note}")
    if settings.landmark is None and landmark is not None:
        raise InputError(
            f"Some group of the pilot is under observation only from {landmark:g}, so each trial would choose a "
            f"landmark of its own. Fix it with {option(landmark='T')}."
        )
    for label, last in zip(subjects.labels, subjects.last_times, strict=True):
        if last < predictive.horizon:
            checks.warn(
                f"The pilot followed nobody in group {quoted(label)} past {last:g}. From there to the horizon its "
                "hazard is extrapolated."
            )
    arms = dict.fromkeys([str(predictive.study.settings.reference), *subjects.labels], law_terms(PILOT))
    if len(arms) < 2 and not has_arms:
        raise InputError(
            "The pilot has one group. Name its column of arms, or state the effect: --arm control=pilot --arm "
            'new=hr:0.7 (arms={"control": "pilot", "new": "hr:0.7"} in Python).'
        )
    return Pilot(_for_trials_like(subjects, settings, request), predictive, arms, records.source)


def _without_one(request: Request, settings: Settings) -> Pilot:
    columns = {name: value for name, value in request.reading.items() if value not in ([], ())}
    stated = request.design.covariate
    for name in _NEED_A_PILOT if stated else (*_NEED_FACTORS, *_NEED_A_PILOT):
        if name in columns:
            mend = f"Give earlier data that have it, with {option(pilot='FILE')}"
            if name in _NEED_FACTORS:
                mend += f", or state it, as in {option(covariate={'NAME': 'binary:0.3,hr:2'})}"
            raise InputError(
                f"The analysis has {option(**{name: columns[name]})}, and the arms' laws say nothing of that column. "
                f"{mend}."
            )
    if stated is None:
        check_combinations(None, settings)
        return Pilot(settings)
    factors = Factors(stated, ReadOptions.of({name: columns.get(name) for name in _NEED_FACTORS}))
    nobody = Subjects(np.zeros(0), np.zeros(0, dtype=bool), np.zeros(0, dtype=int), ())
    subjects = factors.columns_for(nobody, np.zeros((0, len(stated))))
    check_combinations(subjects, settings)
    return Pilot(_for_trials_like(subjects, settings, request), factors)


def _for_trials_like(subjects: Subjects, settings: Settings, request: Request) -> Settings:
    if not subjects.can_borrow:
        settings = dataclasses.replace(settings, borrowing="none")
    if "draws" in request.stated:
        return settings
    return with_batch_draws(settings, subjects)


def _records(source: object, unit: str | None, columns: Mapping[str, object]) -> Loaded:
    """A pilot need not have the trial's flag for external controls."""
    columns = {name: value for name, value in columns.items() if name not in _OF_THE_TRIAL_ALONE}
    try:
        return read(source, unit, columns)
    except InputError:
        if columns.pop("external_flag", None) is None:
            raise
        return read(source, unit, columns)


def _own_subjects(records: Records, settings: Settings, external: object) -> tuple[Subjects, Settings]:
    """Return the pilot's subjects without any external controls, and with the settings of its own posterior."""
    outside = records.external or (None if external is None else as_label(external))
    labels = [label for label in records.groups if label != outside]
    pilot_settings = dataclasses.replace(
        settings,
        reference=settings.reference if settings.reference in labels else None,
        standardize_to=settings.standardize_to if settings.standardize_to in labels else None,
        margin=None,  # its posterior is no test
        effect_prior=None,
        prediction_prior=AUTO,
        weights_prior=None,  # the trial's may be for another number of arms
        external=None,
        external_prior=None,
    )
    subjects, _ = subjects_in(dataclasses.replace(records, external=None), pilot_settings)
    return subjects.of_groups([records.groups.index(label) for label in labels]), pilot_settings
