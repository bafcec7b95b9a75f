"""Choosing rows, and checking that those chosen are one endpoint."""

import contextlib

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.dates import as_date, as_dates
from rmst_jax.io.columns.meanings import split_code
from rmst_jax.io.columns.names import find_column, first_named
from rmst_jax.io.table import Column, Table, Uses
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import counted, listed, option, quoted


def levels_matching(column: Column, wanted: str) -> np.ndarray:
    """Return the levels that the user means by a value: a code, or else a value label, or else one in another case."""
    codes = column.labels()
    words = column.words()
    for spellings in (codes, words, [split_code(code)[0] for code in codes]):
        if wanted in spellings:
            return np.array([spelling == wanted for spelling in spellings])
    return np.array([wanted.casefold() in (word, split_code(word)[1]) for word in map(str.casefold, words)], dtype=bool)


def select_rows(table: Table, options: ReadOptions, warnings: list[str], subject: int | None = None) -> Table:
    """Return the rows that meet every condition. Given subjects, an empty cell does if another of their rows does."""
    selected = np.ones(len(table), dtype=bool)
    blank_rows = {}
    for name, values in (options.where or {}).items():
        column = table.read_column(find_column(table.names, name))
        matching = np.zeros(len(column.levels), dtype=bool)
        for value in values:
            matches = levels_matching(column, value) | levels_dated(table, column, value, options.date_format)
            if not matches.any():
                raise InputError(
                    f"No row meets {option(where={name: value})}. "
                    f"Column {quoted(column.name)} holds {column.spelled()}."
                )
            matching |= matches
        meets = matching[column.codes]
        if subject is not None:
            subject_of_row = table.read_column(subject).identities()[0]
            meets |= column.empty_levels()[column.codes] & np.isin(subject_of_row, subject_of_row[meets])
        selected &= meets
        blank_rows[column.name] = (column.missing_levels() & ~matching)[column.codes]
    if not selected.any():
        raise InputError(f"No row meets the conditions on {listed(list(blank_rows))} together. Remove or change one.")
    for name, blank in blank_rows.items():
        if blank.any():
            warnings.append(f"The selection leaves out {counted(blank.sum(), 'row')} with no value for {quoted(name)}.")
    return table.take(np.flatnonzero(selected))


def without_rows(table: Table, uses: Uses, leaving: np.ndarray, cause: str) -> Table:
    """Return the other rows, unless that would cut a subject's follow-up short."""
    if leaving.all():
        raise InputError(f"Every row has {cause}, so there is nobody to analyse. Check the columns.")
    for subject in map(table.read_column, uses.positions("subject")):
        subject_of_row, labels = subject.identities()
        is_identified = ~subject.missing_levels()[subject.codes]
        partly = np.intersect1d(subject_of_row[leaving & is_identified], subject_of_row[~leaving])
        if len(partly):
            subjects = listed([labels[position] for position in partly])
            raise InputError(
                f"Subject {subjects} has {cause} in some rows only, and a part of a subject "
                f"cannot be left out. Correct {table.locate(leaving & np.isin(subject_of_row, partly))}."
            )
    return table.take(np.flatnonzero(~leaving))


def groups_lost(table: Table, kept: Table, uses: Uses) -> str:
    """Return a list, for a message, of the groups that have no row among those kept."""
    lost: set[str] = set()
    for position in uses.positions("group"):
        lost |= set(table.read_column(position).without_missing().words()) - set(kept.read_column(position).words())
    return listed(sorted(lost))


def levels_dated(table: Table, column: Column, wanted: str, date_format: str | None) -> np.ndarray:
    """Return the levels that are the date wanted, however each is written. A day takes in all its hours."""
    with contextlib.suppress(InputError):
        date = as_date(wanted, date_format)
        if not np.isnat(date):
            dates = as_dates(table, [column], date_format)[0].levels
            return (dates == date) | (dates.astype("datetime64[D]") == date)
    return np.zeros(len(column.levels), dtype=bool)


def endpoints_listed(table: Table) -> tuple[str, list[str]]:
    """Return the name of ADaM's column of endpoints, and those that it holds. Both are empty if there is none."""
    is_adam = first_named(table.names, ["aval"]) is not None
    keys = ["paramcd", "param"] if is_adam else ["paramcd"]
    position = first_named(table.names, keys)
    if position is None:
        return "", []
    column = table.read_column(position)
    return column.name, sorted(set(column.labels()), key=lambda label: (not label, label))


def check_one_endpoint(table: Table) -> None:
    """Refuse several endpoints. An ADaM file stacks them, and a mean over several of them means nothing."""
    name, endpoints = endpoints_listed(table)
    if len(endpoints) > 1:
        raise InputError(
            f"Column {quoted(name)} holds several endpoints, which cannot be pooled: {listed(endpoints, 20)}. "
            f"Choose one, as in {option(where={name: endpoints[0]})}."
        )
