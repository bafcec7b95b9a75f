"""An account of where some records came from, and how they were read."""

import dataclasses
from collections.abc import Mapping

from rmst_jax.options.reading import ReadOptions


@dataclasses.dataclass(frozen=True, kw_only=True)
class Account:
    """How one table was read.

    Attributes:
        columns: the name of each role's column. It is a list for several, and always for covariates and strata.
        rows_read: how many rows the table has.
        rows_selected: how many of those `where` keeps.
        rows_dropped: those selected, but with a missing value.
        rows_without_subjects: those with a count or a weight of 0.
        rows_joined: those that were joined to another row of their subject.
        rows_after_cutoff: those that begin after the cut-off, if there is one.
        event_coding: what marks an event, in words.
        time_unit: the times' unit, if it is known.
    """

    columns: Mapping[str, str | list[str]]
    rows_read: int
    rows_selected: int
    rows_dropped: int
    rows_without_subjects: int
    rows_joined: int
    rows_after_cutoff: int | None
    event_coding: str
    time_unit: str | None

    def names(self, role: str) -> list[str]:
        """Return the names of a role's columns, if it has any."""
        names = self.columns.get(role, [])
        if isinstance(names, str):
            return [names]
        return names


@dataclasses.dataclass(frozen=True, kw_only=True)
class FileRead:
    """One source. Its role is "data", or the keyword that gave it. A table in memory has no file and no digest."""

    role: str
    file: str | None
    sha256: str | None
    rows_read: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class MergedFile(FileRead):
    key: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExternalFile(FileRead, Account):
    pass


@dataclasses.dataclass(frozen=True, kw_only=True)
class DataSource(Account):
    """The account of the main table, and of all that was read beside it.

    Attributes:
        file: the main table's path.
        sha256: the digest of its bytes.
        files: every source, with the main table first.
        options: those that read the same columns again.
        unit: the unit that the user named, if any.
        example: the name of the example that the data are, if the command was given one.
        credit: and whom they come from.
    """

    file: str | None
    sha256: str | None
    files: tuple[FileRead, ...]
    options: ReadOptions
    unit: str | None = None
    example: str | None = None
    credit: str | None = None

    @property
    def merged_file(self) -> MergedFile | None:
        return next((file for file in self.files if isinstance(file, MergedFile)), None)

    @property
    def external_file(self) -> ExternalFile | None:
        return next((file for file in self.files if isinstance(file, ExternalFile)), None)

    @property
    def has_marked_rows(self) -> bool:
        """Whether a flag or a second file gave external rows, under a label of our own making."""
        return self.options.external_flag is not None or self.external_file is not None
