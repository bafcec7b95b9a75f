"""Lengths of time: of follow-up, and until entry."""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import UNITS, first_named, name_key
from rmst_jax.io.columns.numerals import number_levels
from rmst_jax.io.table import Column, Levels, Numbers, Table
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, option, quoted

DAY = np.timedelta64(1, "D")
# Months and years have no fixed number of days.
_OWN_UNITS = {"M": "months", "Y": "years", "generic": None}


def lengths(table: Table, column: Column, options: ReadOptions) -> tuple[Float[np.ndarray, " levels"], str | None]:
    """Return each level as a finite number, and their unit if it is known."""
    kind = column.levels.dtype.kind
    advice = f" If the times are given as two dates, use {option(start='COLUMN', end='COLUMN')}."
    if kind in "Mb":
        held = "dates" if kind == "M" else "true and false"
        raise InputError(f"Column {quoted(column.name)} holds {held}, not lengths of time.{advice}")
    if kind == "m":
        step = np.datetime_data(column.levels.dtype)[0]
        if step in _OWN_UNITS:
            return column.levels.astype(np.float64), _OWN_UNITS[step]
        return column.levels / DAY, "days"
    levels = number_levels(table, column, options.decimal, advice)
    _refuse_times(table, column, np.isinf(levels), "infinite")
    return levels + 0.0, _stated_unit(table, column)  # adding zero turns -0.0 into 0.0


def read_times(table: Table, column: Column, options: ReadOptions) -> tuple[Numbers, str | None]:
    levels, unit = lengths(table, column, options)
    _refuse_times(table, column, levels < 0, "negative")
    return levels[column.codes], unit


def _refuse_times(table: Table, column: Column, is_wrong: Levels, fault: str) -> None:
    if is_wrong.any():
        raise InputError(
            f"Times cannot be {fault}, but column {quoted(column.name)} holds {table.cite(column, is_wrong)}. Correct "
            "those cells: a time runs to the event, or else to the last contact. A code for a time that is unknown is "
            f"declared with {option(missing_code={column.name: 'VALUE'})}."
        )


def plus_signs(time: Column) -> Levels:
    """Return which times are written as censored, as 12+ is."""
    if not time.is_text:
        return np.zeros(len(time.levels), dtype=bool)
    return np.strings.endswith(np.strings.rstrip(time.levels), "+")


def without_plus_signs(time: Column, is_censored: Bool[np.ndarray, " rows"]) -> Column:
    """Return the bare numbers if the signs mark just the censored. Otherwise they stay, and will be refused."""
    has_sign = plus_signs(time)
    if not has_sign.any() or (has_sign[time.codes] != is_censored).any():
        return time
    return replace(time, levels=np.strings.rstrip(time.levels, "+ "))


def read_entries(table: Table, entry: Column, time_unit: str | None, options: ReadOptions) -> Numbers:
    levels, unit = lengths(table, entry, options)
    if unit and time_unit and unit != time_unit:
        raise InputError(
            f"The entry, {quoted(entry.name)}, is in {unit}, and the time in {time_unit}. Convert them to one unit."
        )
    return levels[entry.codes]


def check_entries(table: Table, columns: dict[str, Column], entries: Numbers, times: Numbers) -> None:
    name = quoted(columns["entry"].name)
    early = entries < 0
    if early.any():
        if "start" in columns:
            fault = "before the start"
            outset = "the start itself"
        else:
            fault = "negative"
            outset = "0"
        raise InputError(
            f"An entry cannot be {fault}, but {name} is so at {table.locate(early)}. "
            f"For a subject observed from the outset, give {outset}."
        )
    # An entry of 0 is no delay at all, even for a time of 0.
    late = (entries >= times) & (entries > 0)
    if not late.any():
        return
    mend = "Correct those rows. Remove one only if its subject was seen for no time at all after entry."
    if (entries > times).sum() > max(1, 0.02 * len(times)):
        mend = (
            f"If the time is a duration since entry, add the entry to it, or name the column that has their sum with "
            f"{option(time='COLUMN')}. If the entry is only a calendar time of enrolment, leave it out."
        )
    row = np.argmax(late)
    raise InputError(
        f"An entry must come before its time, but {name} is at or after it at {table.locate(late)}; the first "
        f"enters at {entries[row]:g} with a time of {times[row]:g}. Both count from the same origin, in the same "
        f"unit. {mend}"
    )


def _plural_if_known(unit: str) -> str:
    plural = unit + "s"
    return plural if plural in UNITS else unit


def _stated_unit(table: Table, time: Column) -> str | None:
    """Return the unit from ADaM's AVALU or PARAM, or from a name such as os_months."""
    key = name_key(time.name)
    if key != "aval":
        return next((unit for unit in UNITS if key.endswith(unit)), None)
    position = first_named(table.names, ["avalu"])
    if position is not None:
        column = table.read_column(position)
        spellings = {label.lower() for label in column.without_missing().labels()}
        units = sorted(set(map(_plural_if_known, spellings)))
        if len(units) > 1:
            raise InputError(f"Column {quoted(column.name)} mixes units: {listed(units)}. Convert the times to one.")
        if units:
            return units[0]
    position = first_named(table.names, ["param"])
    if position is not None:
        in_brackets = re.search(rf"\(({'|'.join(UNITS)})\)", table.read_column(position).labels()[0].lower())
        return in_brackets[1] if in_brackets else None
    return None
