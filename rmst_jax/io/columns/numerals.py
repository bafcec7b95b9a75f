"""Numbers written as text, with either decimal mark and with or without thousands separators."""

import re
from dataclasses import replace

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.table import Column, Table
from rmst_jax.wording import option, quoted

_OTHER_MARK = {".": ",", ",": "."}
_ROWS_SAMPLED = 20
_MARK_NAME = {".": "point", ",": "comma"}
# Spaces and apostrophes group thousands in either convention.
_SEPARATORS = " '\u2019\u00a0\u202f\u2009"


def _number_pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_SEPARATORS}])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?", re.I)


_NUMBER = {mark: _number_pattern(mark) for mark in _OTHER_MARK}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _SEPARATORS) for mark, other in _OTHER_MARK.items()}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text.strip()) for pattern in _NUMBER.values())


def holds_numbers(column: Column) -> bool:
    """Return whether every level is a number, stored as one or written as one."""
    if not column.is_text:
        return column.levels.dtype.kind in "iuf"
    texts = np.strings.strip(column.levels)
    return any(_read_with_mark(texts, mark) is not None for mark in _NUMBER)


def mostly_numbers(column: Column) -> bool:
    """Return whether most rows of a text column are numbers. A few codes, such as stages 1, 2, 3a and 3b, are not."""
    if holds_numbers(column):
        return True
    fits = np.array([is_number(text) for text in column.levels.tolist()])
    are_codes = len(fits) <= 10 and all(len(text.strip()) == 1 for text in column.levels[fits].tolist())
    has_a_like_form = all(text.strip()[:1].isdigit() for text in column.levels[~fits].tolist())
    return fits[column.codes].mean() > 0.5 and not (are_codes and has_a_like_form)


def numbers_if_any(table: Table, column: Column, decimal: str | None) -> np.ndarray | None:
    """Return each row's number, with NaN where it is missing, or None for a column of anything else."""
    if column.levels.dtype.kind not in "Tiuf":
        return None
    # A look at a few rows spares reading a long column of text.
    if column.is_text and not all(map(is_number, column.take(slice(_ROWS_SAMPLED)).without_missing().labels())):
        return None
    is_known = ~column.missing_levels()
    known = replace(column, levels=column.levels[is_known], codes=np.arange(is_known.sum()))
    numbers = np.full(len(is_known), np.nan)
    try:
        numbers[is_known] = number_levels(table.take(known.codes), known, decimal)
    except InputError:
        return None
    return numbers[column.codes]


def complete_numbers(table: Table, column: Column, decimal: str | None) -> np.ndarray:
    """Return each row's number, for a column in which none may be missing, negative or infinite."""
    name = quoted(column.name)
    if column.levels.dtype.kind in "Mm":
        raise InputError(f"Column {name} holds dates or durations. Give plain numbers.")
    is_missing = column.missing_numbers()
    if is_missing.any():
        raise InputError(f"Column {name} lacks a number at {table.locate(is_missing[column.codes])}. Fill it in.")
    levels = number_levels(table, column, decimal)
    is_wrong = ~np.isfinite(levels) | (levels < 0)
    if is_wrong.any():
        raise InputError(f"Column {name} cannot hold {table.cite(column, is_wrong)}. Correct those cells.")
    return levels[column.codes]


def number_levels(table: Table, column: Column, decimal: str | None, advice: str = "") -> np.ndarray:
    """Return the number for each level of a column without missing values. `advice` ends a message on stray text."""
    if not column.is_text:
        return column.levels.astype(np.float64)
    texts = np.strings.strip(column.levels)
    readings = {}
    marks = [decimal] if decimal else list(_NUMBER)
    for mark in marks:
        numbers = _read_with_mark(texts, mark)
        if numbers is not None:
            readings[mark] = numbers
    if not readings:
        raise _not_numbers(table, column, texts, decimal, advice)
    if len(readings) == 1:
        return next(iter(readings.values()))
    differing = readings["."] != readings[","]
    if not differing.any() or _points_are_decimal(column, texts, differing):
        return readings["."]
    raise InputError(
        f"Column {quoted(column.name)} holds {table.cite(column, differing)}, where the mark could be a decimal "
        f"mark or group thousands. Give the file's decimal mark: {option(decimal='.')} or {option(decimal=',')}."
    )


def _points_are_decimal(column: Column, texts: np.ndarray, differing: np.ndarray) -> bool:
    """Return whether values such as 1.022 can be taken as they stand, when a decimal comma would fit as well."""
    if (np.strings.find(texts, ",") >= 0).any():
        return False
    if column.usual_decimal is not None:
        return column.usual_decimal == "."
    # Thousands would show as 455 next to 1.022; a point in every value is a fixed number of decimals.
    return bool(differing.all())


def _read_with_mark(texts: np.ndarray, mark: str) -> np.ndarray | None:
    """Return the numbers, if every text is one when `mark` is the decimal mark."""
    ungrouped = np.strings.find(texts, _OTHER_MARK[mark]) < 0
    # Python's own parser would take 1_000.
    if ungrouped.all() and (np.strings.find(texts, "_") < 0).all():
        try:
            with_points = texts
            if mark != ".":
                with_points = np.strings.replace(texts, ",", ".")
            numbers = with_points.astype(np.float64)
            return None if np.isnan(numbers).any() else numbers
        except ValueError:
            pass
    if not all(map(_NUMBER[mark].fullmatch, texts)):
        return None
    return np.array([float(text.translate(_TO_PLAIN[mark])) for text in texts.tolist()])


def _not_numbers(table: Table, column: Column, texts: np.ndarray, decimal: str | None, advice: str) -> InputError:
    misfits = {mark: np.array([not fits.fullmatch(text) for text in texts.tolist()]) for mark, fits in _NUMBER.items()}
    never = misfits["."] & misfits[","]
    if never.any():
        return InputError(
            f"Column {quoted(column.name)} must hold numbers, but holds {table.cite(column, never)}. Correct those "
            f"cells.{advice}"
        )
    if decimal:
        return InputError(
            f"Column {quoted(column.name)} holds {table.cite(column, misfits[decimal])}, which is not a number with a "
            f"decimal {_MARK_NAME[decimal]}. Correct those cells, or leave out {option(decimal=decimal)}."
        )
    return InputError(
        f"Column {quoted(column.name)} mixes decimal points ({table.cite(column, misfits[','])}) with decimal commas "
        f"({table.cite(column, misfits['.'])}). Write all its numbers one way."
    )
