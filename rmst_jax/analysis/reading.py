"""From a source to the subjects of an analysis, with any external controls set beside the arm that they may inform."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from rmst_jax import checks, limits
from rmst_jax.analysis import choices
from rmst_jax.data.populations import lifetime_of
from rmst_jax.data.subjects import Column, Subjects
from rmst_jax.data.validation import validated
from rmst_jax.errors import InputError
from rmst_jax.io.load import load_records
from rmst_jax.io.records import Loaded, Records
from rmst_jax.options.declaration import US_LIFE_TABLE, Topic, options_in
from rmst_jax.options.settings import Settings
from rmst_jax.wording import is_same_unit, listed, option, quoted, year_in


def read(source: object, unit: str | None, options: Mapping[str, object]) -> Loaded:
    """Read a source, raise its warnings, and note the unit that the user has named."""
    records = load_records(source, unit=unit, **options)
    for note in records.warnings:
        checks.warn(note)
    if records.covariates and (names := records.source.names("stratify")):
        checks.warn(
            f"With covariates, the stratifying column {listed(names)} is adjusted for as a categorical covariate. Its "
            "levels share each group's curve, up to a hazard ratio."
        )
    if unit is None:
        return records
    known = records.time_unit
    if known and not is_same_unit(known, unit):
        raise InputError(
            f"The data's times are in {known}, and {option(unit=unit)} only names a unit: it converts nothing. "
            "Convert the times first, or if no plan has that unit, leave it out."
        )
    named = dataclasses.replace(records.source, time_unit=unit, unit=unit)
    return dataclasses.replace(records, time_unit=unit, source=named)


def subjects_in(records: Records, settings: Settings) -> tuple[Subjects, Settings]:
    """Return the subjects, and the settings with the labels of any external controls and of the arm they inform."""
    covariates = records.covariates
    coefficients = sum(1 if column.categories is None else len(column.categories) - 1 for column in covariates)
    if coefficients > limits.MAX_COEFFICIENTS:
        raise InputError(
            f"The covariates need {coefficients:,} coefficients, one for each number and for each category after the "
            f"first, and up to {limits.MAX_COEFFICIENTS} can be fitted. Adjust for fewer columns, or for one score."
        )
    subjects = Subjects(
        records.time,
        records.event,
        records.group,
        records.groups,
        entry=records.entry,
        count=records.count,
        cause=records.cause,
        weight=records.weight,
        level=records.level,
        cluster=records.cluster,
        covariates=np.stack([column.values for column in covariates], axis=1, dtype=float) if covariates else None,
        age=records.age,
        sex=records.sex,
        causes=records.causes,
        levels=records.levels,
        columns=tuple(Column(column.name, column.categories) for column in covariates),
        life_table=records.life_table,
        registry=records.registry,
    )
    subjects, settings = with_external_placed(validated(subjects), _with_rows_marked(records, settings))
    return subjects, with_years_and_tail(subjects, settings, records.time_unit)


def with_years_and_tail(subjects: Subjects, settings: Settings, unit: str | None) -> Settings:
    """Return the settings with a year's length if they need it, a lifetime's, and any extrapolation that is implied."""
    horizons = list(settings.horizons or ())
    if math.inf in horizons and subjects.life_table is None:
        raise InputError(
            "A lifetime horizon needs a life table, since nothing else ends the tail. Give one, with the subjects' "
            f"ages and sexes, as in {option(life_table=US_LIFE_TABLE, age='COL', sex='COL')}."
        )
    if subjects.life_table is not None:
        settings = dataclasses.replace(settings, year=required_year(unit, "A life table"))
    elif settings.discount is not None:
        settings = dataclasses.replace(settings, year=required_year(unit, "A discount"))
    if math.inf in horizons:
        ages = subjects.trial.age
        assert ages is not None and settings.year is not None
        lifetime = lifetime_of(ages[np.isfinite(ages)], settings.year)
        horizons = list(dict.fromkeys(lifetime if horizon == math.inf else horizon for horizon in horizons))
        settings = dataclasses.replace(settings, horizons=horizons, lifetime=lifetime)
    if settings.discount is not None:
        assert settings.year is not None
        years = max(horizons, default=0.0) / settings.year
        if years > limits.MAX_DISCOUNTED_YEARS:
            raise InputError(
                f"The horizon is {years:,.0f} years, and a discount is for up to {limits.MAX_DISCOUNTED_YEARS}. Check "
                f"the unit, or give a life table and {option(horizons='lifetime')}."
            )
    if any(
        known is not None for known in (subjects.life_table, subjects.registry, settings.waning, settings.cure_from)
    ):
        return dataclasses.replace(settings, extrapolate=True)
    return settings


def required_year(unit: str | None, what: str) -> float:
    """Return the length of a year in the times' unit. A message starts with `what` needs it."""
    year = year_in(unit)
    if year is not None:
        return year
    fault = "the times' unit is not known" if unit is None else f"the length of the unit {quoted(unit)} is not known"
    raise InputError(
        f"{what} goes by years, and {fault}. Name it as days, weeks, months or years, as in {option(unit='months')}."
    )


def with_external_placed(subjects: Subjects, settings: Settings) -> tuple[Subjects, Settings]:
    if settings.external is None:
        return subjects, settings
    return _beside_the_reference(subjects, settings)


def _with_rows_marked(records: Records, settings: Settings) -> Settings:
    """Return the settings for the external controls that a flag or a second file gave."""
    if (name := records.external) is None:
        return settings
    if settings.external not in (None, name):
        raise InputError(f"The external controls are already marked, so leave out {option(external='LABEL')}.")
    if len(records.groups) == 2 and settings.external is None:
        for declaration in options_in(Settings):
            value = getattr(settings, declaration.field)
            if declaration.topic is Topic.EXTERNAL and value is not None:
                raise InputError(
                    f"The trial has one arm, so the rows in {quoted(name)} are its comparator, and there is no control "
                    f"arm for them to inform. Leave out {option(**{declaration.name: value})}."
                )
        is_allowed_for = bool(records.covariates) or records.weight is not None or records.level is not None
        if is_allowed_for:
            exception = ", but for those in the columns used."
        else:
            exception = ", unless you adjust or weight for it."
        checks.warn(
            f"The trial has one arm, so it is compared with the rows in {quoted(name)}, and no control arm can show "
            f"whether they are alike. Any difference between their subjects counts as an effect{exception}"
        )
        return dataclasses.replace(settings, reference=settings.reference or name)
    arm = records.external_arm
    if arm is not None and settings.reference not in (None, arm):
        raise InputError(
            f"The external rows belong to the arm {quoted(arm)}, but the reference is {quoted(settings.reference)}. "
            f"They inform the reference only, so give {option(reference=arm)}."
        )
    return dataclasses.replace(settings, external=name, reference=settings.reference or arm)


def _beside_the_reference(everyone: Subjects, settings: Settings) -> tuple[Subjects, Settings]:
    name = settings.external
    groups = everyone.labels
    if name is None or name not in groups:
        raise InputError(f"The external group {quoted(name)} is not a group. Choose one of {listed(groups)}.")
    if settings.reference == name:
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
    arms = tuple(label for label in groups if label != name)
    reference = choices.choose_reference(settings, arms)
    positions = np.array([arms.index(reference if label == name else label) for label in groups])
    is_external = everyone.group == groups.index(name)
    subjects = dataclasses.replace(everyone, group=positions[everyone.group], labels=arms, is_external=is_external)
    return subjects, settings
