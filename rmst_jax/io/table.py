"""What every reader returns: a table whose columns are converted only when they are asked for."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from rmst_jax import limits
from rmst_jax.data.labels import as_label, tidy_label
from rmst_jax.errors import InputError
from rmst_jax.io import missing_words
from rmst_jax.wording import listed

TEXT = np.dtypes.StringDType()
Levels = Bool[np.ndarray, " levels"]
Numbers = Float[np.ndarray, " rows"]
# Columns are searched by their values only up to this many, and this many cells, so that large files stay quick.
_MOST_COLUMNS_SEARCHED = 200
_MOST_CELLS_SEARCHED = 4_000_000


@dataclass(frozen=True)
class Column:
    """Row i holds `levels[codes[i]]`, so that work on a value is done once, however many rows hold it.

    Levels are numbers, booleans, dates, durations or text. NaN, NaT and blank text are missing.
    """

    name: str
    levels: np.ndarray
    codes: np.ndarray
    # SPSS and Stata attach words to codes.
    value_labels: Mapping[str, str] = field(default_factory=dict)
    # Text files and spreadsheets have no missing value of their own, so NA may stand for one, unless it was quoted.
    untyped: bool = False
    quoted_na_code: int = -1
    # The decimal mark that the kind of file suggests, if any.
    usual_decimal: str | None = None
    # SAS, Stata and SPSS may say what a column holds, as in "Alive at last visit?".
    description: str = ""
    # A frame may declare numbers to be categories.
    is_categorical: bool = False

    @property
    def is_text(self) -> bool:
        return self.levels.dtype.kind == "T"

    def take(self, rows: Shaped[np.ndarray, " chosen"] | slice) -> "Column":
        """Return the column at these rows, without the levels that no longer occur."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        if used.all():
            return replace(self, codes=codes)
        new_code = np.cumsum(used) - 1
        quoted_na_code = -1
        if self.quoted_na_code >= 0 and used[self.quoted_na_code]:
            quoted_na_code = int(new_code[self.quoted_na_code])
        return replace(self, levels=self.levels[used], codes=new_code[codes], quoted_na_code=quoted_na_code)

    def blank_levels(self) -> np.ndarray:
        if self.is_text:
            return np.strings.strip(self.levels) == ""
        return np.isnan(self.levels)

    def empty_levels(self) -> np.ndarray:
        """Return the levels that hold nothing, or what a program writes for nothing, such as NA.

        "Unknown" says something.
        """
        return self.blank_levels() | self.levels_like(missing_words.ABBREVIATIONS)

    def missing_levels(self) -> np.ndarray:
        """Return the levels that are blank or a word for a missing value."""
        return self.blank_levels() | self.levels_like(missing_words.ANY)

    def missing_numbers(self) -> np.ndarray:
        """Return the levels that are missing among numbers or dates, where "None" and a dash are so too."""
        return self.missing_levels() | self.levels_like(missing_words.NOT_A_NUMBER)

    def bare_abbreviations(self) -> np.ndarray:
        """Return the levels such as NA, unless quotes made that a label."""
        found = self.levels_like(missing_words.ABBREVIATIONS)
        if self.quoted_na_code >= 0:
            found[self.quoted_na_code] = False
        return found

    def levels_like(self, words: re.Pattern[str]) -> np.ndarray:
        """Return the levels whose text, or whose value label, is one of these words."""
        found = np.zeros(len(self.levels), dtype=bool)
        if self.is_text:
            texts = np.strings.strip(self.levels)
            # Most large columns are numbers, which are ruled out without a look at each.
            is_numeral = ((texts >= "0") & (texts < ":")) | ((texts >= "-0") & (texts < "-:"))
            found[~is_numeral] = [words.fullmatch(text) is not None for text in texts[~is_numeral].tolist()]
            # Beside "++" and "+-", dashes are a result.
            if found.any() and np.strings.startswith(texts, "+").any():
                found &= np.strings.strip(texts, "-") != ""
        if codes := {code for code, label in self.value_labels.items() if words.fullmatch(label)}:
            found |= np.array([label in codes for label in self.labels()], dtype=bool)
        return found

    def relabelled(self, rows: Bool[np.ndarray, " rows"], text: str) -> "Column":
        """Return the column as text, with this text in these rows."""
        texts = self.levels
        if not self.is_text:
            texts = np.array(self.labels(), dtype=TEXT)
        levels = np.append(texts, np.array(text, TEXT))
        codes = np.where(rows, len(self.levels), self.codes)
        return replace(self, levels=levels, codes=codes).take(slice(None))

    def identities(self) -> tuple[Int[np.ndarray, " rows"], list[str]]:
        """Return each row's position among the distinct labels, and those labels. Two levels may have one label."""
        position_of: dict[str, int] = {}
        positions = [position_of.setdefault(label, len(position_of)) for label in self.labels()]
        return np.array(positions, dtype=np.int64)[self.codes], list(position_of)

    def without_missing(self) -> "Column":
        is_missing = self.missing_levels()
        if not is_missing.any():
            return self
        return self.take(~is_missing[self.codes])

    def words(self) -> list[str]:
        """Return each level's value label, or else its own."""
        return [self.value_labels.get(code) or code for code in self.labels()]

    def spelled(self, levels: np.ndarray | bool = True) -> str:
        """Return these levels, or all, as a message lists them, with any value labels."""
        codes = sorted(set(np.array(self.labels())[levels & ~self.blank_levels()].tolist()))
        shown = []
        for code in codes:
            if code in self.value_labels:
                shown.append(f"{code} = {self.value_labels[code]}")
            else:
                shown.append(code)
        return listed(shown, limit=12) or "nothing"

    def row_words(self) -> np.ndarray:
        return np.array(self.words(), dtype=TEXT)[self.codes]

    def labels(self) -> list[str]:
        """Return each level as a tidy label; a blank one is the empty string."""
        levels_and_blanks = zip(self.levels, self.blank_levels(), strict=True)
        return ["" if blank else tidy_label(level) for level, blank in levels_and_blanks]


@dataclass(frozen=True)
class Table:
    names: tuple[str, ...]
    read_column: Callable[[int], Column]
    # Where the user finds each row: a line of a text file, a row of a sheet, a position in a frame.
    row_numbers: np.ndarray
    row_word: str = "row"
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def take(self, rows: np.ndarray) -> "Table":
        if len(rows) == len(self):
            return self

        @cache
        def read_column(position: int) -> Column:
            return self.read_column(position).take(rows)

        return replace(self, read_column=read_column, row_numbers=self.row_numbers[rows])

    def with_column(self, position: int, column: Column) -> "Table":
        """Return the table with this column in place of another, or after the last."""
        names = (*self.names[:position], column.name, *self.names[position + 1 :])

        def read_column(wanted: int) -> Column:
            if wanted == position:
                return column
            return self.read_column(wanted)

        return replace(self, names=names, read_column=read_column)

    def searched(self, taken: Collection[int]) -> list[int]:
        """Return the other columns that can be read, as far as they are looked through by their values."""
        others = [position for position, name in enumerate(self.names) if name and position not in taken]
        most = min(_MOST_COLUMNS_SEARCHED, max(2, _MOST_CELLS_SEARCHED // len(self)))
        return list(filter(self.can_read, others[:most]))

    def can_read(self, position: int) -> bool:
        try:
            self.read_column(position)
        except InputError:
            return False
        return True

    def locate(self, rows: np.ndarray) -> str:
        """Return a phrase such as "lines 4, 9" for a mask of rows."""
        numbers = self.row_numbers[rows].tolist()
        noun = self.row_word if len(numbers) == 1 else f"{self.row_word}s"
        return f"{noun} {listed(numbers, quote=False)}"

    def cite(self, column: Column, levels: np.ndarray) -> str:
        """Return a phrase such as "'x', 'y' at lines 4, 9" for a mask of a column's levels."""
        values = [as_label(value).strip() for value in column.levels[levels][:5]]
        more = " and others" if levels.sum() > len(values) else ""
        return f"{listed(values)}{more} at {self.locate(levels[column.codes])}"


@dataclass(frozen=True)
class Uses:
    """The role and position of each column in use, in a table with these names. A role may have several columns."""

    pairs: tuple[tuple[str, int], ...]
    titles: tuple[str, ...]

    def __contains__(self, role: str) -> bool:
        return bool(self.positions(role))

    def __getitem__(self, role: str) -> int:
        return self.positions(role)[0]

    def positions(self, *roles: str) -> list[int]:
        return [position for role, position in self.pairs if role in roles or not roles]

    def names(self, *roles: str) -> list[str]:
        return [self.titles[position] for position in self.positions(*roles)]

    def columns(self, table: Table) -> dict[str, Column]:
        """Return each role's first column."""
        return {role: table.read_column(self[role]) for role, _ in self.pairs}


def check_row_count(count: int) -> None:
    if count > limits.MAX_ROWS:
        raise InputError(
            f"The data have about {count:,} rows, and the limit is {limits.MAX_ROWS:,}. Save only the rows to analyse."
        )
