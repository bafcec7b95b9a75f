"""Joining a table with one row per subject, such as ADaM's ADSL, to the data."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import columns_named, describe_columns, find_column, identifier_columns, name_key
from rmst_jax.io.columns.numerals import numbers_if_any
from rmst_jax.io.table import Column, Table
from rmst_jax.wording import counted, listed, option, quoted

_WEAKER_KEYS = ("case", "sample", "studyid", "studyno", "animal", "mouse", "donor")


@dataclass(frozen=True)
class Merged:
    """`table` has the data's columns and then the others. `second` is the other table, in the data's order of rows."""

    table: Table
    second: Table
    key: str

    def check_agreement(self, used: Collection[str], decimal: str | None) -> None:
        """Refuse a used column on which the two tables disagree. Of a column that both have, the data's is taken."""
        shared = columns_named(self.second.names, set(map(name_key, used)) - {"", name_key(self.key)})
        for theirs in map(self.second.read_column, shared):
            ours = self.table.read_column(columns_named(self.table.names, [name_key(theirs.name)])[0])
            our_numbers = numbers_if_any(self.table, ours, decimal)
            their_numbers = numbers_if_any(self.table, theirs, decimal)
            if our_numbers is not None and their_numbers is not None:
                differs = ~np.isclose(our_numbers, their_numbers, rtol=1e-6, equal_nan=True)
            else:
                differs = ours.row_words() != theirs.row_words()
            differs = differs & ~theirs.missing_levels()[theirs.codes]
            if differs.any():
                raise InputError(
                    f"Both the data and the file to merge have a column {quoted(ours.name)}, and the two differ at "
                    f"{self.table.locate(differs)} of the data. Remove or rename the one that is not meant."
                )


def merged(table: Table, second: Table, subject: str | None, warnings: list[str]) -> Merged:
    """Every row of the data must find exactly one row of the second table."""
    key = subject or _evident_key(table, second)
    data_key = _key_column(table, key, "the data")
    second_key = _key_column(second, key, "the file to merge")
    subject_of_row, labels = second_key.identities()
    repeated = np.bincount(subject_of_row)[subject_of_row] > 1
    if repeated.any():
        raise InputError(
            f"The file to merge must have one row per subject, but {quoted(second_key.name)} repeats "
            f"{second.cite(second_key, np.isin(np.arange(len(second_key.levels)), second_key.codes[repeated]))}. "
            "Give a file with each subject's values at baseline, such as ADSL."
        )
    row_of = {labels[position]: row for row, position in enumerate(subject_of_row.tolist())}
    rows = np.array([row_of.get(label, -1) for label in data_key.labels()], dtype=np.int64)
    if (rows < 0).any():
        raise InputError(
            f"The file to merge has no row for {counted(int((rows < 0).sum()), 'subject')} of the data: "
            f"{quoted(data_key.name)} {table.cite(data_key, rows < 0)}. Its own begin {listed(labels[:3])}. "
            "Add those subjects to it, or write the identifiers alike in both."
        )
    spare = ~np.isin(np.arange(len(second)), rows)
    if spare.any():
        warnings.append(
            f"The file to merge has {counted(int(spare.sum()), 'subject')} with no row in the data, who cannot be "
            f"analysed: {listed(second_key.take(spare).labels())}. Check that none of them belongs in the analysis."
        )

    @cache
    def read_aligned(position: int) -> Column:
        return second.read_column(position).take(rows[data_key.codes])

    aligned = replace(table, names=second.names, read_column=read_aligned)
    known = set(map(name_key, table.names))
    added = [position for position, name in enumerate(second.names) if name_key(name) not in known]

    def read_column(position: int) -> Column:
        past = position - len(table.names)
        if past < 0:
            return table.read_column(position)
        return aligned.read_column(added[past])

    names = (*table.names, *(second.names[position] for position in added))
    return Merged(replace(table, names=names, read_column=read_column), aligned, data_key.name)


def _evident_key(table: Table, second: Table) -> str:
    theirs = set(map(name_key, second.names))
    keys = [*identifier_columns(table.names), *columns_named(table.names, _WEAKER_KEYS)]
    shared = [table.names[position] for position in keys if name_key(table.names[position]) in theirs]
    if not shared:
        raise InputError(
            f"The two files share no column with a usual name for the subject. Name the one to merge on, which both "
            f"must have, with {option(subject='COLUMN')}. In the file to merge: {describe_columns(second.names)}"
        )
    return shared[0]


def _key_column(table: Table, name: str, whose: str) -> Column:
    try:
        key = table.read_column(find_column(table.names, name))
    except InputError as error:
        raise InputError(f"In {whose}: {error}") from None
    missing = key.missing_levels()[key.codes]
    if missing.any():
        raise InputError(f"The key {quoted(key.name)} is missing at {table.locate(missing)} of {whose}. Fill it in.")
    return key
