"""Follow-up times, from one column or from a start and an end."""

import re

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.dates import INSTANT, YEARS, parse_dates
from rmst_jax.io.columns.names import UNITS, first_named, name_key
from rmst_jax.io.columns.numerals import is_number, parse_numbers
from rmst_jax.io.options import Options
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import listed, option, quoted

_DAY = np.timedelta64(1, "D")


def read_times(table: Table, column: Column, options: Options) -> tuple[np.ndarray, str | None]:
    """The time in each row, and its unit if that is known."""
    if column.levels.dtype.kind == "m":
        levels, unit = _duration_levels(column)
    else:
        levels, unit = _number_levels(table, column, options), _stated_unit(table, column)
    for wrong, kind in ((~np.isfinite(levels), "infinite"), (levels < 0, "negative")):
        if wrong.any():
            raise InputError(
                f"Times cannot be {kind}, but column {quoted(column.name)} holds {table.cite(column, wrong)}. "
                "Correct those cells, or empty them if the time is unknown."
            )
    # Adding zero turns -0.0 into 0.0.
    return levels[column.codes] + 0.0, unit


def times_between(
    table: Table, start: Column, end: Column, options: Options, warnings: list[str]
) -> tuple[np.ndarray, str | None]:
    """End minus start in each row: in days for dates, and in the columns' own unit for numbers."""
    if options.date_format is None and _holds_plain_numbers(start) and _holds_plain_numbers(end):
        first, last = (_number_levels(table, column, options) for column in (start, end))
        for column, levels in ((start, first), (end, last)):
            if np.isinf(levels).any():
                raise InputError(f"Column {quoted(column.name)} is infinite: {table.cite(column, np.isinf(levels))}.")
        # Rounding keeps 0.3 - 0.1 tied with 0.2 - 0.
        times, unit = np.round(last[end.codes] - first[start.codes], 10), None
        warnings.append(
            f"{quoted(start.name)} and {quoted(end.name)} hold numbers, not dates. Each time is their difference, "
            "with every subject at risk from time 0: delayed entry is not modelled."
        )
    else:
        written = [column for column in (start, end) if column.levels.dtype.kind != "M"]
        parsed = iter(parse_dates(table, written, options.date_format))
        first, last = (_typed_dates(table, c) if c.levels.dtype.kind == "M" else next(parsed) for c in (start, end))
        times, unit = (last[end.codes] - first[start.codes]) / _DAY, "days"
    if (times < 0).any():
        row = np.argmax(times < 0)
        raise InputError(
            f"The end, {quoted(end.name)}, is before the start, {quoted(start.name)}, at {table.locate(times < 0)}; "
            f"the first runs from {quoted(start.levels[start.codes[row]])} to {quoted(end.levels[end.codes[row]])}. "
            "Correct those rows, and check that the two columns are not swapped."
        )
    return times + 0.0, unit


def _typed_dates(table: Table, column: Column) -> np.ndarray:
    years = column.levels.astype("datetime64[Y]").astype(np.int64) + 1970
    if (unreal := (years < YEARS.start) | (years >= YEARS.stop)).any():
        raise InputError(
            f"Column {quoted(column.name)} holds {table.cite(column, unreal)}, which is not a real date of follow-up. "
            "Correct those cells, or empty them if the date is unknown."
        )
    return column.levels.astype(INSTANT)


def _holds_plain_numbers(column: Column) -> bool:
    """Whether a column holds numbers that cannot be dates written as 20240131 or 310124."""
    if column.levels.dtype.kind in "Mmb":
        return False
    labels = column.labels()
    return all(map(is_number, labels)) and not any(label.isdigit() and 6 <= len(label) <= 8 for label in labels)


def _number_levels(table: Table, column: Column, options: Options) -> np.ndarray:
    kind = column.levels.dtype.kind
    if kind == "M":
        raise InputError(
            f"Column {quoted(column.name)} holds dates, not lengths of time. "
            f"Name the two dates with {option(start='COLUMN', end=column.name)}."
        )
    if kind == "b":
        raise InputError(
            f"Column {quoted(column.name)} holds true and false, not times. Name those with {option(time='COLUMN')}."
        )
    return parse_numbers(table, column, options.decimal) if column.is_text else column.levels.astype(np.float64)


def _duration_levels(column: Column) -> tuple[np.ndarray, str | None]:
    # Months and years have no fixed number of days.
    own_units = {"M": "months", "Y": "years", "generic": None}
    unit = np.datetime_data(column.levels.dtype)[0]
    return (column.levels.astype(np.float64), own_units[unit]) if unit in own_units else (column.levels / _DAY, "days")


def _stated_unit(table: Table, time: Column) -> str | None:
    """The unit from ADaM's AVALU or PARAM, or from a name such as os_months."""
    key = name_key(time.name)
    if key != "aval":
        return next((unit for unit in UNITS if key.endswith(unit)), None)
    if (position := first_named(table.names, ["avalu"])) is not None:
        column = table.read_column(position)
        spellings = {label.lower() for label in column.take(~column.missing_levels()[column.codes]).labels()}
        units = sorted({unit + "s" if unit + "s" in UNITS else unit for unit in spellings})
        if len(units) > 1:
            raise InputError(f"Column {quoted(column.name)} mixes units: {listed(units)}. Convert the times to one.")
        if units:
            return units[0]
    if (position := first_named(table.names, ["param"])) is not None:
        in_brackets = re.search(rf"\(({'|'.join(UNITS)})\)", table.read_column(position).labels()[0].lower())
        return in_brackets[1] if in_brackets else None
    return None
