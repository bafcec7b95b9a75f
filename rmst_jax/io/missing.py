"""Missing values stop the read, unless the user has asked to drop their rows."""

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.options import Options
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import counted, listed, option, quoted


def complete_rows(table: Table, roles: dict[str, int], options: Options, warnings: list[str]) -> Table:
    incomplete = np.zeros(len(table), dtype=bool)
    places = []
    for role, position in roles.items():
        column = table.read_column(position)
        levels = _missing_groups(table, column, options.na) if role == "group" else column.missing_levels()
        if levels.any():
            rows = levels[column.codes]
            incomplete |= rows
            places.append(f"{quoted(column.name)} at {table.locate(rows)}")
    if not places:
        return table
    rows_and_places = f"{counted(incomplete.sum(), 'row')} of {len(table):,} ({'; '.join(places)})"
    if incomplete.all():
        raise InputError(f"Values are missing in every row: {rows_and_places}. Check that these are the right columns.")
    if not options.drop_missing:
        raise InputError(
            f"Values are missing in {rows_and_places}. "
            f"Fill them in, or leave those rows out with {option(drop_missing=True)}."
        )
    warnings.append(f"Dropped for missing values: {rows_and_places}.")
    complete = table.take(np.flatnonzero(~incomplete))
    if "group" in roles:
        _warn_of_emptied_groups(table, complete, roles["group"], options.na, warnings)
    return complete


def _warn_of_emptied_groups(table: Table, complete: Table, position: int, na: str | None, warnings: list[str]) -> None:
    before = table.read_column(position)
    labelled = before.take(~_missing_groups(table, before, na)[before.codes])
    if emptied := set(labelled.labels()) - set(complete.read_column(position).labels()):
        warnings.append(f"Every row of group {listed(sorted(emptied))} was dropped, so it is left out of the analysis.")


def _missing_groups(table: Table, column: Column, na: str | None) -> np.ndarray:
    """A word such as NA is never a time or an event code, but it can be the name of a group."""
    blank = column.blank_levels()
    if na == "label" or (na is None and not column.untyped):
        return blank
    words = column.missing_levels() & ~blank
    if column.quoted_na_code >= 0:
        words[column.quoted_na_code] = False
    if na is None and words.any():
        raise InputError(
            f"Column {quoted(column.name)} holds {table.cite(column, words)}, which may be a missing value or the name "
            f"of a group. If it is a group, give {option(na='label')}. "
            f"To leave those rows out, give {option(na='missing', drop_missing=True)}."
        )
    return blank | words
