"""Subjects who have several rows: joining those rows, or saying what to do about them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from rmst_jax.errors import InputError
from rmst_jax.io.columns.identifiers import evident_identifier
from rmst_jax.io.columns.times import searched_columns
from rmst_jax.io.records import Records
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import counted, listed, option, quoted

_MOST_KINDS_OF_ROW = 10


@dataclass(frozen=True)
class _Rows:
    """Records in the order of subject and then of time, each beside the row of the table that it came from."""

    records: Records
    who: Int[np.ndarray, " rows"]
    origin: Int[np.ndarray, " rows"]
    table: Table
    subject: Column

    @property
    def entry(self) -> Float[np.ndarray, " rows"]:
        return np.zeros(len(self.who)) if self.records.entry is None else self.records.entry

    @property
    def continues(self) -> Bool[np.ndarray, " rows"]:
        """Whether a row is not its subject's first."""
        return np.append(False, self.who[1:] == self.who[:-1])

    def changes(self, values: Shaped[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
        return self.continues & (values != np.roll(values, 1))

    def take(self, rows: Int[np.ndarray, " chosen"]) -> "_Rows":
        return replace(self, records=self.records.take(rows), who=self.who[rows], origin=self.origin[rows])

    def refuse(self, wrong: Bool[np.ndarray, " rows"], fault: str, mend: str) -> None:
        if not wrong.any():
            return
        first = np.argmax(wrong)
        own = np.isin(np.arange(len(self.table)), self.origin[self.who == self.who[first]])
        label = self.subject.take(self.origin[[first]]).labels()[0]
        others = len(np.unique(self.who[wrong])) - 1
        also = f", and likewise for {counted(others, 'other subject')}" if others else ""
        raise InputError(
            f"{fault} for {quoted(self.subject.name)} {quoted(label)} ({self.table.locate(own)}){also}. {mend}"
        )


def one_row_each(records: Records, table: Table, columns: Mapping[str, Column], warnings: list[str]) -> Records:
    """Copies of a row become one, with their weights summed, and so do adjoining intervals."""
    subject = columns["subject"]
    who, labels = subject.identities()
    if len(labels) == len(table):
        return records
    joined, copies = _joined(_sorted(records, table, subject, who, np.arange(len(table))), columns)
    if copies and records.weight is None:
        warnings.append(
            f"Left out as a copy of another row of the same {quoted(subject.name)}: {counted(copies, 'row')}. If they "
            f"are controls reused in matching, each use must count: give {option(weight='COLUMN')}, if only of ones."
        )
    return joined


def warn_of_repeated_subjects(
    records: Records,
    table: Table,
    columns: Mapping[str, Column],
    unused_entries: Mapping[str, Float[np.ndarray, " rows"]],
    warnings: list[str],
) -> None:
    subject = evident_identifier(table, has_counts=records.count is not None)
    if subject is None or not (repeated := np.bincount(subject.codes, minlength=len(subject.levels)) > 1).any():
        return
    if (repeated := repeated & ~subject.missing_levels()).any():
        rows = _sorted(records, table, subject, subject.codes, np.flatnonzero(repeated[subject.codes]))
        warnings.append(
            f"Column {quoted(subject.name)} repeats {counted(int(repeated.sum()), 'subject identifier')}: "
            f"{table.cite(subject, repeated)}. Each row is counted as a subject of its own. "
            + _advice(rows, columns, unused_entries)
        )


def _sorted(
    records: Records, table: Table, subject: Column, who: Int[np.ndarray, " rows"], rows: Int[np.ndarray, " chosen"]
) -> _Rows:
    every = _Rows(records, who, np.arange(len(who)), table, subject)
    return every.take(rows[np.lexsort((every.entry[rows], records.time[rows], who[rows]))])


def _joined(rows: _Rows, columns: Mapping[str, Column]) -> tuple[Records, int]:
    """A record for each subject, in the order in which they first appear, and how many rows were copies."""
    _check_constant(rows, columns)
    single = _without_copies(rows)
    _check_intervals(single)
    first = np.flatnonzero(~single.continues)
    last = np.append(first[1:], len(single.who)) - 1
    order = np.argsort(np.minimum.reduceat(single.origin, first))
    entry = None if single.records.entry is None else single.entry[first[order]]
    return replace(single.records.take(last[order]), entry=entry), len(rows.who) - len(single.who)


def _check_constant(rows: _Rows, columns: Mapping[str, Column]) -> None:
    records = rows.records
    if records.count is not None:
        mend = "A row with a count stands for several subjects, so it cannot be a part of one. Give each its own row."
        rows.refuse(rows.continues, "There are several rows with counts", mend)
    if "external_flag" in columns:
        fault = f"Column {quoted(columns['external_flag'].name)} changes"
        mend = "Give the external subjects identifiers of their own."
        rows.refuse(rows.changes(records.group == len(records.groups) - 1), fault, mend)
    if "group" in columns:
        mend = (
            "A subject has one group: give the one that it had at the start. If these are different subjects, give "
            "them different identifiers."
        )
        rows.refuse(rows.changes(records.group), f"The group, {quoted(columns['group'].name)}, changes", mend)
    for covariate in (*records.covariates, *records.subgroups):
        mend = "Covariates, strata and subgroups are those at the start: give that value in each of the subject's rows."
        rows.refuse(rows.changes(covariate.values), f"Column {quoted(covariate.name)} changes", mend)
    if "start" in columns:
        start, end = columns["start"], columns["end"]
        mend = (
            f"Each row's time would count from its own start. If they are intervals in numbers, give "
            f"{option(time=end.name, entry=start.name)} in place of the start and the end. If in dates, give "
            f"{option(start='COLUMN', entry=start.name)}, with a column of each subject's first date."
        )
        rows.refuse(rows.changes(start.identities()[0][rows.origin]), f"The start, {quoted(start.name)}, changes", mend)


def _without_copies(rows: _Rows) -> _Rows:
    records = rows.records
    is_copy = rows.continues & ~rows.changes(records.time) & ~rows.changes(rows.entry)
    outcomes = [one for one in (records.event, records.cause, records.followed) if one is not None]
    rows.refuse(
        is_copy & np.logical_or.reduce([rows.changes(one) for one in outcomes]),
        "Rows with the same time have different outcomes",
        f"Correct them or, if each is another endpoint, choose one with {option(where={'COLUMN': 'VALUE'})}.",
    )
    kept = np.flatnonzero(~is_copy)
    single = rows.take(kept)
    if records.weight is None:
        return single
    return replace(single, records=replace(single.records, weight=np.add.reduceat(records.weight, kept)))


def _check_intervals(rows: _Rows) -> None:
    records, later = rows.records, rows.continues
    if records.entry is None:
        rows.refuse(
            later,
            "There are rows with different times",
            f"If they are intervals, name their starts with {option(entry='COLUMN')}. If they are visits, keep each "
            "subject's first row with an event, or else its last row. If each is another endpoint, choose one with "
            f"{option(where={'COLUMN': 'VALUE'})}.",
        )
    rows.refuse(
        later & np.roll(records.event, 1),
        "An event comes before the last row",
        "Only the time to a first event is analysed: remove each subject's rows after its first event.",
    )
    stop_before = np.roll(records.time, 1)
    apart = later & ~np.isclose(rows.entry, stop_before, rtol=1e-9, atol=0)
    mend = "Each interval must start where the one before it stops."
    rows.refuse(apart & (rows.entry < stop_before), "Intervals overlap", f"{mend} Correct those rows.")
    rows.refuse(
        apart,
        "There is a gap between intervals",
        f"{mend} If a start is written as the day after a stop, make it that stop. If the subject was truly out of "
        "sight, end its follow-up at the gap, as censored.",
    )
    if records.weight is not None:
        rows.refuse(
            later & ~np.isclose(records.weight, np.roll(records.weight, 1), rtol=1e-9, atol=0),
            "The weight changes between intervals",
            "Weights that vary with time, such as those for censoring, cannot be analysed. A weight at baseline "
            "goes in each of the subject's rows.",
        )


def _advice(
    rows: _Rows, columns: Mapping[str, Column], unused_entries: Mapping[str, Float[np.ndarray, " rows"]]
) -> str:
    """An option is advised only once it has been seen to fit."""
    name, records = rows.subject.name, rows.records
    for entry_name, entries in unused_entries.items():
        with_entry = replace(rows, records=replace(records, entry=entries[rows.origin]))
        if rows.changes(with_entry.entry).any():
            both = option(entry=entry_name, subject=name)
            fault = _fault(with_entry, columns)
            return f"They look like intervals of follow-up, which need {both}." + (f" {fault}" if fault else "")
    if (fault := _fault(rows, columns)) is None:
        if rows.changes(records.time).any():
            return f"They are adjoining intervals: give {option(subject=name)} to count each subject once."
        if records.weight is not None:
            return f"If they are controls reused in matching, give {option(subject=name)} to sum each one's weights."
        return (
            f"They are copies: give {option(subject=name)} to count each subject once. If they are controls reused in "
            f"matching, give {option(weight='COLUMN')} too, so that each one's weights are summed."
        )
    if records.entry is not None and np.isclose(rows.entry, np.roll(records.time, 1))[rows.continues].mean() > 0.5:
        return fault
    if _tells_apart(records.group, rows.who):
        return (
            "None repeats within a group. If each group numbers its own subjects, nothing is wrong. If they are the "
            "same subjects, as in a paired design, the intervals take no account of the pairing."
        )
    if records.entry is None and (kinds := list(_kinds_of_row(rows, columns))):
        return (
            f"Each has a row for every value of {listed(kinds)}. If that is the endpoint or the kind of record, "
            f"choose one, as in {option(where={kinds[0]: 'VALUE'})}."
        )
    return fault


def _fault(rows: _Rows, columns: Mapping[str, Column]) -> str | None:
    try:
        _joined(rows, columns)
    except InputError as error:
        return str(error)
    return None


def _tells_apart(codes: Int[np.ndarray, " rows"], who: Int[np.ndarray, " rows"]) -> bool:
    return len(np.unique(who * (codes.max() + 1) + codes)) == len(who)


def _kinds_of_row(rows: _Rows, columns: Mapping[str, Column]) -> Iterator[str]:
    """Columns, such as the endpoint, with a row for each subject and value. Visits thin out, and are not among them."""
    for position in searched_columns(rows.table, [column.name for column in columns.values()]):
        column = rows.table.read_column(position)
        is_full = len(column.codes) >= 0.95 * len(column.levels) * len(rows.subject.levels)
        if (
            2 <= len(column.levels) <= _MOST_KINDS_OF_ROW
            and is_full
            and _tells_apart(column.codes[rows.origin], rows.who)
        ):
            yield column.name
