"""Columns that describe the subjects at the start: covariates, strata and subgroups."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io import missing_words
from rmst_jax.io.columns.categories import is_numeric, read_categories
from rmst_jax.io.columns.names import find_column, is_identifier, name_key
from rmst_jax.io.columns.numerals import number_levels
from rmst_jax.io.records import Covariate, Factor
from rmst_jax.io.table import Column, Levels, Table, Uses
from rmst_jax.options.reading import FACTOR_ROLES, ReadOptions
from rmst_jax.wording import option, quoted

# Numbers with more values than the first, or with more than the second and few rows for each, are a measurement.
_MOST_CODES = 12
_FEW_CODES = 5
_PARTS = {"subgroups": "subgroup", "pool": "trial"}  # what each role's columns divide the subjects into
_NOT_AT_BASELINE = ("time", "end", "event", "censor", "dead_count", "censored_count")


def read_covariates(
    table: Table, uses: Uses, options: ReadOptions, categorical: Collection[str], warnings: list[str]
) -> tuple[Covariate, ...]:
    """Return the columns to adjust for, and then those to stratify by, which are categories whatever they hold."""
    covariates = []
    for position in dict.fromkeys(uses.positions("adjust") + uses.positions("stratify")):
        column = table.read_column(position)
        column = replace(column, is_categorical=column.is_categorical or name_key(column.name) in categorical)
        if position in uses.positions("stratify"):
            covariates.append(read_categories(column, warnings))
            continue
        if column.levels.dtype.kind == "M":
            raise InputError(f"Column {quoted(column.name)} holds dates. Make it a number, such as a year or an age.")
        _refuse_identifiers(column)
        if is_numeric(column):
            covariates.append(_quantity(table, column, options))
        else:
            covariates.append(read_categories(column, warnings))
    return tuple(covariates)


def _quantity(table: Table, column: Column, options: ReadOptions) -> Covariate:
    if column.levels.dtype.kind == "m":
        levels = column.levels.astype("timedelta64[us]") / np.timedelta64(1, "D")
    else:
        advice = " If the values are categories, write each with a letter, as in T1."
        levels = number_levels(table, column, options.decimal, advice)
    infinite = np.isinf(levels)
    if infinite.any():
        raise InputError(
            f"A covariate cannot be infinite, but column {quoted(column.name)} holds {table.cite(column, infinite)}. "
            "Correct those cells, or empty them if the value is unknown."
        )
    return Covariate(column.name, levels[column.codes], None)


def read_factors(table: Table, uses: Uses, options: ReadOptions, warnings: list[str]) -> tuple[Factor, ...]:
    """Return each column as categories, with -1 where it is missing, since a gap in one never costs a row."""
    factors = []
    for role in FACTOR_ROLES:
        for position in dict.fromkeys(find_column(table.names, name) for name in options.columns_for(role)):
            column = table.read_column(position)
            _check_role(quoted(column.name), position, uses, _PARTS[role])
            is_known = ~_missing_levels(column, options.na, _PARTS[role], warnings)[column.codes]
            known = column.take(is_known)
            if role == "subgroups":  # trials may well be numbered
                _refuse_measurements(known)
            _refuse_identifiers(known)
            factor = read_categories(known, warnings)
            values = np.full(len(table), -1)
            values[is_known] = factor.values
            factors.append(Factor(factor.name, values, factor.categories, role))
    return tuple(factors)


def _check_role(name: str, position: int, uses: Uses, part: str) -> None:
    if position in uses.positions("group"):
        raise InputError(f"Column {name} holds the groups, so each {part} would have one arm. Name another.")
    if position in uses.positions(*_NOT_AT_BASELINE):
        raise InputError(
            f"Column {name} is part of the outcome, and arms are comparable only in {part}s that were set at the "
            "start. Name a column that was known then."
        )


def _refuse_measurements(column: Column) -> None:
    count = len(column.levels)
    is_fine = count > _MOST_CODES or (count > _FEW_CODES and count * _FEW_CODES > len(column.codes))
    if is_fine and not is_identifier(column.name) and (column.levels.dtype.kind == "M" or is_numeric(column)):
        raise InputError(
            f"Column {quoted(column.name)} has {count:,} different values, so it is a measurement, and subgroups need "
            "categories. Group it in a new column, at cut points chosen before seeing the outcomes, such as 'under 65' "
            "and '65 or over'. If the numbers are codes, write each with a letter, as in C1."
        )


def _missing_levels(column: Column, na: str | None, part: str, warnings: list[str]) -> Levels:
    """A word such as Unknown is a level in any case, so it keeps its name."""
    if na == "label":
        return column.blank_levels()
    if na is not None:
        return column.missing_levels()
    words = column.bare_abbreviations()
    missing = column.blank_levels() | column.levels_like(missing_words.MARKERS) | words
    if words.any() and not missing.all() and not is_numeric(column.take(~missing[column.codes])):
        warnings.append(
            f"Among the {part}s of {quoted(column.name)}, {column.spelled(words)} counts as missing. If it is a "
            f"label, give {option(na='label')}."
        )
    return missing


def _refuse_identifiers(column: Column) -> None:
    count = len(column.levels)
    has_too_many = count > limits.MAX_LEVELS or (count > _FEW_CODES and count > 0.75 * len(column.codes))
    if is_identifier(column.name) or (has_too_many and not is_numeric(column)):
        raise InputError(
            f"Column {quoted(column.name)} has {count:,} different labels in {len(column.codes):,} rows, and looks "
            "like a subject identifier, a date or free text. Leave it out, or merge its labels into a few categories; "
            f"the limit is {limits.MAX_LEVELS}."
        )
