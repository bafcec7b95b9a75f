"""Joining the rows of a subject who has several: forms, copies, visits or intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from rmst_jax.errors import InputError
from rmst_jax.io.doubts.evidence import Doubt, stop_at
from rmst_jax.io.records import Records
from rmst_jax.io.table import Column, Table, Uses
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import counted, option, quoted

_MAY_CHANGE = ("time", "end", "event", "censor", "entry", "followed")
_ENOUGH_TO_JUDGE = 5  # subjects with an event and several rows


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
        if self.records.entry is None:
            return np.zeros(len(self.who))
        return self.records.entry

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
        its_rows = np.isin(np.arange(len(self.table)), self.origin[self.who == self.who[first]])
        label = self.subject.take(self.origin[[first]]).labels()[0]
        others = len(np.unique(self.who[wrong])) - 1
        also = ""
        if others:
            also = f", and likewise for {counted(others, 'other subject')}"
        raise InputError(
            f"{fault} for {quoted(self.subject.name)} {quoted(label)} ({self.table.locate(its_rows)}){also}. {mend}"
        )


def has_gaps(table: Table, uses: Uses) -> bool:
    """Return whether most rows lack their time or event, as the first of each subject's forms does."""
    columns = map(table.read_column, uses.positions("time", "end", "event", "censor"))
    return all(column.empty_levels()[column.codes].mean() > 0.5 for column in columns)


def with_gaps_filled(table: Table, uses: Uses) -> Table:
    """Fill a subject's empty cells from its other rows, as REDCap needs, and drop the rows that then add nothing.

    Times and events are shared out only if the subject has one value of each, since otherwise its rows are visits.
    """
    if "subject" not in uses:
        return table
    columns = {position: table.read_column(position) for position in uses.positions()}
    is_empty = {position: column.empty_levels()[column.codes] for position, column in columns.items()}
    who = columns[uses["subject"]].identities()[0]
    who = np.where(is_empty[uses["subject"]], who.max() + 1 + np.arange(len(table)), who)
    _, first_rows, who = np.unique(who, return_index=True, return_inverse=True)
    is_partial = np.logical_or.reduce(list(is_empty.values()))
    if len(first_rows) == len(table) or not is_partial.any():
        return table
    filled = {}
    differs = {}
    for position, column in columns.items():
        known = np.flatnonzero(~is_empty[position])[::-1]
        first_known = column.codes[first_rows]
        first_known[who[known]] = column.codes[known]
        filled[position] = np.where(is_empty[position], first_known[who], column.codes)
        differs[position] = np.bincount(who, filled[position] != first_known[who])[who] > 0
    changing = uses.positions(*_MAY_CHANGE)
    has_visits = np.logical_or.reduce([differs[position] for position in changing])
    for position, column in columns.items():
        codes = np.where(has_visits & (position in changing), column.codes, filled[position])
        table = table.with_column(position, replace(column, codes=codes).take(slice(None)))
    is_alike = ~np.logical_or.reduce(list(differs.values()))
    is_copy = is_alike & (np.bincount(who, is_partial)[who] > 0) & (np.arange(len(table)) != first_rows[who])
    is_no_visit = has_visits & np.logical_and.reduce([is_empty[position] for position in changing])
    return table.take(np.flatnonzero(~is_copy & ~is_no_visit))


def one_row_each(
    records: Records, table: Table, uses: Uses, options: ReadOptions, warnings: list[str]
) -> tuple[Records, Table]:
    """Return a record for each subject, in the order in which they first appear, and each one's earliest row."""
    if "subject" not in uses:
        return records, table
    columns = uses.columns(table)
    who, labels = columns["subject"].identities()
    if len(labels) == len(table):
        return records, table
    unsorted = _Rows(records, who, np.arange(len(table)), table, columns["subject"])
    rows = unsorted.take(np.lexsort((unsorted.entry, records.time, who)))
    _check_constant(rows, columns)
    single = _without_copies(rows, options, warnings)
    _check_follow_up(single)
    first = np.flatnonzero(~single.continues)
    is_over = single.records.event | ~np.roll(single.continues, -1)
    last = np.minimum.reduceat(np.where(is_over, np.arange(len(is_over)), len(is_over)), first)
    order = np.argsort(np.minimum.reduceat(single.origin, first))
    entry = None if records.entry is None else single.entry[first[order]]
    return replace(single.records.take(last[order]), entry=entry), table.take(single.origin[first[order]])


def _check_constant(rows: _Rows, columns: Mapping[str, Column]) -> None:
    records = rows.records
    if records.count is not None:
        mend = "A row with a count stands for several subjects, so it cannot be a part of one. Give each its own row."
        rows.refuse(rows.continues, "There are several rows with counts", mend)
    constants = {factor.name: factor.values for factor in (*records.covariates, *records.factors)}
    for role, values in (("group", records.group), ("external_flag", records.group), ("cluster", records.cluster)):
        if role in columns and values is not None:
            constants[columns[role].name] = values
    for name, values in constants.items():
        mend = "Give its value at the start in each of the subject's rows, or different subjects different identifiers."
        rows.refuse(rows.changes(values), f"Column {quoted(name)} changes", mend)
    if "start" in columns:
        start = columns["start"]
        end = columns["end"]
        mend = (
            f"Each row's time would count from its own start. If they are intervals in numbers, give "
            f"{option(time=end.name, entry=start.name)} in place of the start and the end. If in dates, give "
            f"{option(start='COLUMN', entry=start.name)}, with a column of each subject's first date."
        )
        rows.refuse(rows.changes(start.identities()[0][rows.origin]), f"The start, {quoted(start.name)}, changes", mend)


def _without_copies(rows: _Rows, options: ReadOptions, warnings: list[str]) -> _Rows:
    """Copies of a row become one, and their weights are summed, as for a control that was matched several times."""
    records = rows.records
    name = quoted(rows.subject.name)
    is_copy = rows.continues & ~rows.changes(records.time) & ~rows.changes(rows.entry)
    outcomes = [outcome for outcome in (records.event, records.cause, records.followed) if outcome is not None]
    rows.refuse(
        is_copy & np.logical_or.reduce([rows.changes(outcome) for outcome in outcomes]),
        "Rows with the same time have different outcomes",
        f"Correct them or, if each is another endpoint, choose one with {option(where={'COLUMN': 'VALUE'})}.",
    )
    kept = np.flatnonzero(~is_copy)
    single = rows.take(kept)
    is_in_every_group = len(np.unique(records.group[is_copy])) == max(len(records.groups), 2)
    if records.weight is not None and is_in_every_group:
        problem = (
            f"In every group some {name} has copies of its row, and their weights would be summed, as for controls "
            f"reused in matching. If the rows are visits, keep one with {option(where={'COLUMN': 'VALUE'})}."
        )
        stop_at([Doubt(rows.subject.name, problem)], options)
    if records.weight is not None:
        return replace(single, records=replace(single.records, weight=np.add.reduceat(records.weight, kept)))
    if is_copy.any() and not is_in_every_group:
        warnings.append(
            f"Left out as a copy of another row of the same {name}: {counted(int(is_copy.sum()), 'row')}. If they "
            f"are controls reused in matching, each use must count: give {option(weight='COLUMN')}, if only of ones."
        )
    return single


def _check_follow_up(rows: _Rows) -> None:
    """Visits may go on marking an event that has happened. Intervals must adjoin."""
    records = rows.records
    later = rows.continues
    follows_an_event = later & np.roll(records.event, 1)
    rows.refuse(
        follows_an_event & (~records.event | (records.entry is not None)),
        "An event comes before the last row",
        "Only the time to a first event is analysed: remove each subject's rows after its first event. If each row is "
        f"another endpoint, choose one with {option(where={'COLUMN': 'VALUE'})}.",
    )
    if len(np.unique(rows.who[follows_an_event])) >= _ENOUGH_TO_JUDGE and not rows.changes(records.event).any():
        rows.refuse(
            follows_an_event,
            "Every visit is marked as an event",
            f"So the time seems to be the visit's, and not the event's. Name the latter with {option(time='COLUMN')}.",
        )
    if records.entry is not None:
        stop_before = np.roll(records.time, 1)
        apart = later & ~np.isclose(rows.entry, stop_before, rtol=1e-9, atol=0)
        mend = "Each interval must start where the one before it stops."
        rows.refuse(apart & (rows.entry < stop_before), "Intervals overlap", f"{mend} Correct those rows.")
        rows.refuse(
            apart,
            "There is a gap between intervals",
            f"{mend} If a start is written as the day after a stop, make it that stop. If the subject was truly out "
            "of sight, end its follow-up at the gap, as censored.",
        )
    if records.weight is not None:
        rows.refuse(
            later & ~np.isclose(records.weight, np.roll(records.weight, 1), rtol=1e-9, atol=0),
            "The weight changes between intervals",
            "Weights that vary with time, such as those for censoring, cannot be analysed. A weight at baseline "
            "goes in each of the subject's rows.",
        )
