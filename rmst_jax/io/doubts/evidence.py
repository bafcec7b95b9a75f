"""What a check looks at, and what it reports."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.dates import as_dates
from rmst_jax.io.columns.ends import since
from rmst_jax.io.columns.names import find_column, is_ignored, name_key
from rmst_jax.io.columns.numerals import numbers_if_any
from rmst_jax.io.columns.times import DAY
from rmst_jax.io.records import Records
from rmst_jax.io.table import Column, Numbers, Table, Uses
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import option

# A pattern counts as shown if chance would give it less often than about once in exp(8), or 3,000, tables.
SURPRISE = 8.0
_MOST_DATES = 50_000


class Doubt(NamedTuple):
    column: str
    problem: str


def stop_at(doubts: Iterable[Doubt], options: ReadOptions) -> None:
    """Raise the first doubt whose column the user has not vouched for."""
    for column, problem in doubts:
        if not is_ignored(column, options):
            raise InputError(f"{problem} If the data are right as they were read, give {option(ignore=column)}.")


@dataclass(frozen=True)
class Evidence:
    """The records, with a row of `table` for each. `complete` still has the counts of 0, and `whole` every row."""

    records: Records
    table: Table
    uses: Uses
    options: ReadOptions
    complete: Table
    whole: Table
    warnings: list[str]
    _numbers: dict[str, Numbers] = field(default_factory=dict)

    @cached_property
    def unused(self) -> list[Column]:
        """The columns without a role that are searched by their values."""
        return list(map(self.table.read_column, self.table.searched(self._taken)))

    def columns(self, kinds: tuple[str, ...], names: re.Pattern[str] | None) -> list[Column]:
        """Return the columns of these roles or kinds. Among the unused, any with these names come first."""
        if kinds == ("selection",):
            asked = [*(self.options.where or ()), *(self.options.informative or ())]
            return [self.whole.read_column(find_column(self.whole.names, name)) for name in asked]
        positions = self.uses.positions(*kinds)
        if "factors" in kinds:
            positions += [find_column(self.table.names, name) for name in self.options.factor_columns]
        if "first end" in kinds:
            positions += self.uses.positions("end")[:1]
        elif "later end" in kinds:
            positions += self.uses.positions("end")[1:]
        if names is not None:
            named = (position for position, name in enumerate(self.table.names) if names.fullmatch(name_key(name)))
            positions += [
                position for position in named if position not in self._taken and self.table.can_read(position)
            ]
        columns = list(map(self.table.read_column, positions))
        if "unused" in kinds:
            columns += self.unused
        return list({id(column): column for column in columns}.values())

    def numbers(self, column: Column) -> Numbers:
        """Return each row's number, or its date in days from the start, with NaN for anything else."""
        if column.name not in self._numbers:
            numbers = numbers_if_any(self.table, column, self.options.decimal)
            if numbers is None:
                numbers = self._in_days(column)
            self._numbers[column.name] = numbers
        return self._numbers[column.name]

    def _in_days(self, column: Column) -> Numbers:
        if column.levels.dtype.kind == "m":
            return (column.levels / DAY)[column.codes]
        if "start" in self.uses and self.records.time_unit == "days" and len(column.levels) < _MOST_DATES:
            with contextlib.suppress(InputError):
                dates = as_dates(self.table, [column], self.options.date_format)[0]
                return since(self.table.read_column(self.uses["start"]), dates)
        return np.full(len(self.table), np.nan)

    @cached_property
    def _taken(self) -> set[int]:
        reviewed = (find_column(self.table.names, name) for name in self.options.reviewed_columns)
        return {*self.uses.positions(), *reviewed}


def is_numbering(numbers: Numbers) -> bool:
    """Return whether they only number the rows, or sets of rows that are all of one size."""
    values, sizes = np.unique(numbers, return_counts=True)
    return bool((np.diff(values) == 1).all() and np.ptp(sizes) == 0)
