"""The dates of a follow-up: its start, the first of its ends that a row has, and the data's cut-off."""

import re
from dataclasses import replace

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.dates import as_date, as_dates
from rmst_jax.io.columns.numerals import holds_numbers
from rmst_jax.io.columns.times import DAY, lengths
from rmst_jax.io.table import Column, Numbers, Table, Uses
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import counted, option, quoted

OPEN = np.datetime64("9999-12-31", "us")
_NO_REAL_END = 30 * 365 * DAY  # an end this long after the cut-off only says that there is none
_DATE_AS_DIGITS = re.compile(r"\s*\d{6,8}([.,]0+)?\s*")


def with_one_end(table: Table, uses: Uses, options: ReadOptions, warnings: list[str]) -> Table:
    """Return the table with its dates read, and with each row's first end in the first column of ends.

    Under a cut-off, a row with no end has one that is later than any.
    """
    if "end" not in uses:
        return table
    positions = uses.positions("start", "end")
    written = [table.read_column(position) for position in positions]
    if options.date_format is None and all(map(_holds_plain_numbers, written)):
        if options.cutoff is not None:
            raise InputError(f"A cut-off needs dates, but {quoted(written[0].name)} holds plain numbers.")
        if "entry" not in uses:
            first, last, *_ = uses.names("start", "end")
            warnings.append(
                f"{quoted(first)} and {quoted(last)} hold numbers, not dates. Each time is their difference. If "
                f"{quoted(first)} is a delayed entry, give {option(time=last, entry=first)} in their place."
            )
        positions += uses.positions("entry")
        read = [_as_numbers(table, table.read_column(position), options) for position in positions]
    else:
        entries = [
            position for position in uses.positions("entry") if not _holds_plain_numbers(table.read_column(position))
        ]
        positions += entries
        read = as_dates(table, [*written, *map(table.read_column, entries)], options.date_format)
    for position, column in zip(positions, read, strict=True):
        table = table.with_column(position, column)
    ends = [table.read_column(position) for position in uses.positions("end")]
    levels = np.concatenate([end.levels for end in ends])
    if options.cutoff is not None:
        is_empty = np.concatenate([end.empty_levels() for end in written[1:]])
        levels[is_empty | (levels > cutoff_of(options) + _NO_REAL_END)] = OPEN
    if options.cutoff is None:
        is_real = ~np.isnan(levels)
    else:
        is_real = levels < OPEN
    codes = ends[0].codes
    for order, end in enumerate(ends[1:], start=1):
        levels_before = sum(len(earlier.levels) for earlier in ends[:order])
        codes = np.where(is_real[codes], codes, end.codes + levels_before)
    name = " or ".join(end.name for end in ends)
    return table.with_column(uses["end"], Column(name, levels, codes).take(slice(None)))


def cutoff_of(options: ReadOptions) -> np.datetime64:
    cutoff = as_date(str(options.cutoff), options.date_format)
    if np.isnat(cutoff):
        example = option(cutoff="2024-06-30")
        raise InputError(f"The cut-off {quoted(options.cutoff)} cannot be read one way. Write it as in {example}.")
    return cutoff


def before_the_cutoff(table: Table, uses: Uses, options: ReadOptions, warnings: list[str]) -> Table:
    """Return the rows whose follow-up had begun by the cut-off."""
    if options.cutoff is None:
        return table
    start = table.read_column(uses["start"])
    is_late = (start.levels >= cutoff_of(options) + DAY)[start.codes]
    if "entry" in uses:
        entry = table.read_column(uses["entry"])
        if entry.levels.dtype.kind == "M":
            is_late |= (entry.levels >= cutoff_of(options))[entry.codes]
    if is_late.all():
        raise InputError(f"No follow-up begins before the cut-off, {options.cutoff}. Check that date.")
    if is_late.any():
        rows = counted(int(is_late.sum()), "row")
        warnings.append(f"Left out as beginning after the cut-off: {rows} ({table.locate(is_late)}).")
    return table.take(np.flatnonzero(~is_late))


def times_between(table: Table, start: Column, end: Column, options: ReadOptions) -> Numbers:
    """Return the times from the start to the end, or to a cut-off that comes before it."""
    is_reversed = since(start, end) < 0
    if is_reversed.any():
        raise InputError(
            f"The end, {quoted(end.name)}, is before the start, {quoted(start.name)}, at {table.locate(is_reversed)}. "
            "Correct those rows, and check that the two columns are not swapped."
        )
    if options.cutoff is not None:
        end = replace(end, levels=np.where(end.levels >= cutoff_of(options) + DAY, cutoff_of(options), end.levels))
    return np.maximum(since(start, end), 0.0)


def since(start: Column, later: Column) -> Numbers:
    """Return each row's time from the start: in days for dates, and in the columns' own unit for numbers."""
    spans = later.levels[later.codes] - start.levels[start.codes]
    # Rounding keeps 0.3 - 0.1 tied with 0.2 - 0, and adding zero turns -0.0 into 0.0.
    if start.levels.dtype.kind == "M":
        return spans / DAY + 0.0
    return np.round(spans, 10) + 0.0


def _as_numbers(table: Table, column: Column, options: ReadOptions) -> Column:
    is_known = ~column.missing_numbers()
    rows = np.flatnonzero(is_known[column.codes])
    levels = np.full(len(column.levels), np.nan)
    levels[is_known] = lengths(table.take(rows), column.take(rows), options)[0]
    return replace(column, levels=levels)


def _holds_plain_numbers(column: Column) -> bool:
    """Return whether a column holds durations, or numbers that cannot be dates written as 20240131 or 310124."""
    known = column.take(~column.missing_numbers()[column.codes])
    if not holds_numbers(known):
        return known.levels.dtype.kind == "m"
    if not known.is_text:
        return not ((known.levels >= 1e5) & (known.levels < 1e8) & (np.floor(known.levels) == known.levels)).any()
    return not any(map(_DATE_AS_DIGITS.fullmatch, known.levels.tolist()))
