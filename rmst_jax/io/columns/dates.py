"""Dates written as text. A format is accepted only if no other reading fits all the dates as well."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.table import TEXT, Column, Table
from rmst_jax.wording import option, quoted

INSTANT = "datetime64[us]"
_FIRST_YEAR = 1800  # an earlier one is a slip, or a sign of the wrong format

_DAY_FORMATS = (
    *(
        mark.join(order)
        for mark in "/.-"
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *("%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d", "%y/%m/%d", "%y.%m.%d", "%y-%m-%d"),
    *("%d%b%Y", "%d%b%y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_CLOCK_FORMATS = ("", " %H:%M", " %H:%M:%S", ":%H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}$")


def as_dates(table: Table, columns: Sequence[Column], date_format: str | None) -> list[Column]:
    """Return the columns with instants as their levels, and NaT where they are missing."""
    parsed = iter(_parsed(table, [column for column in columns if column.levels.dtype.kind != "M"], date_format))
    dates = []
    for column in columns:
        instants = column.levels
        if instants.dtype.kind != "M":
            instants = next(parsed)
        dates.append(Column(column.name, instants.astype(INSTANT), column.codes))
    return dates


def as_date(text: str, date_format: str | None) -> np.datetime64:
    """Return a date that the user has typed, or NaT if it is none or could be either of two."""
    column = Column("", np.array([text], dtype=TEXT), np.zeros(1, dtype=np.int64))
    try:
        return _parsed(Table(("",), lambda _: column, np.ones(1)), [column], date_format)[0][0]
    except InputError:
        return np.datetime64("NaT")


def _parsed(table: Table, columns: Sequence[Column], date_format: str | None) -> list[np.ndarray]:
    """Return the instant for each level of each column. The columns are read together, since they share one format."""
    texts = [np.where(column.missing_numbers(), "", column.labels()).tolist() for column in columns]
    distinct = list(dict.fromkeys(text for labels in texts for text in labels if text))
    instants = {}
    for text in distinct:
        instant = _read_one(text, date_format)
        if instant is not None:
            instants[text] = instant
    others = [text for text in distinct if text not in instants]
    if others:
        formats = [] if date_format else _DAY_FORMATS
        readings = {}
        fitting = 0
        for day_format in formats:
            reading = _read_while_fitting(others, day_format)
            fitting = max(fitting, len(reading))
            if len(reading) == len(others):
                readings[day_format] = reading
        if not readings:
            expected = "a known format that the others share"
            if date_format:
                expected = f"the format {quoted(date_format)}"
            raise InputError(
                f"{_cite(table, columns, texts, others[fitting])}, which is not a full date in {expected}. "
                f"Correct it, or give the format, as in {option(date_format='%d/%m/%Y')}."
            )
        first, *rest = readings
        if "%m" in first and not first.startswith("%Y"):
            _refuse_half_converted(table, columns, texts, set(others), first)
        for rival in rest:
            for text, date, rival_date in zip(others, readings[first], readings[rival], strict=True):
                if date != rival_date:
                    raise InputError(
                        f"{_cite(table, columns, texts, text)}, which could be {date:%d %B %Y} or "
                        f"{rival_date:%d %B %Y}. "
                        f"Say which with {option(date_format=first)} or {option(date_format=rival)}."
                    )
        instants.update(zip(others, readings[first], strict=True))
    return [np.array([instants.get(text) for text in labels], dtype=INSTANT) for labels in texts]


def _refuse_half_converted(
    table: Table, columns: Sequence[Column], texts: list[list[str]], written: set[str], day_format: str
) -> None:
    """Refuse a column in which only some of the dates were converted.

    A spreadsheet set to another country converts 03/04/2020 the wrong way round, and leaves 13/04/2020 as text.
    """
    for column, labels in zip(columns, texts, strict=True):
        is_written = np.array([label in written for label in labels])
        is_converted = np.array([label not in written and label != "" for label in labels])
        if is_written.any() and is_converted.any():
            raise InputError(
                f"Column {quoted(column.name)} mixes two kinds of date: {table.cite(column, is_written)} and "
                f"{table.cite(column, is_converted)}. A spreadsheet may have swapped day and month in the latter. "
                f"If they are right, give the format of the former, as in {option(date_format=day_format)}."
            )


def without_zone(instant: datetime) -> datetime:
    if instant.tzinfo is None:
        return instant
    return instant.astimezone(UTC).replace(tzinfo=None)


def _read_one(text: str, date_format: str | None) -> datetime | None:
    """Return a date in the user's format or in ISO 8601, or else None."""
    if date_format:
        # A date stored as a number, such as 01022020, has lost its leading zero.
        padded = text
        if text.isdigit():
            padded = text.zfill(len(text) + len(text) % 2)
        if reading := _read_while_fitting([padded], date_format):
            return reading[0]
        if text.isdigit():
            return None
    if not _ISO_DATE.match(text):
        return None
    try:
        instant = without_zone(datetime.fromisoformat(text))
    except ValueError:
        return None
    return instant if instant.year >= _FIRST_YEAR else None


def _read_while_fitting(texts: Sequence[str], day_format: str) -> list[datetime]:
    """Return the dates up to the first text that does not fit the format."""
    instants = []
    for text in texts:
        clocks = _CLOCK_FORMATS if ":" in text else [""]
        for clock in clocks:
            try:
                instant = without_zone(datetime.strptime(text, day_format + clock))
            except (ValueError, re.error):
                continue
            if instant.year >= _FIRST_YEAR:
                instants.append(instant)
                break
        else:
            break
    return instants


def _cite(table: Table, columns: Sequence[Column], texts: list[list[str]], text: str) -> str:
    column, labels = next(pair for pair in zip(columns, texts, strict=True) if text in pair[1])
    return f"Column {quoted(column.name)} holds {table.cite(column, np.array([label == text for label in labels]))}"
