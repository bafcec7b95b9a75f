"""From a file or a frame to checked records."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from rmst_jax.errors import InputError
from rmst_jax.io.columns.amounts import rows_with_subjects
from rmst_jax.io.columns.roles import assign_roles
from rmst_jax.io.missing import complete_rows
from rmst_jax.io.options import LIST_ROLES, Options, as_conditions, as_names, as_values
from rmst_jax.io.readers.frames import structured_array_roles, with_group_labels
from rmst_jax.io.readers.source import read_source
from rmst_jax.io.records import Records
from rmst_jax.io.selection import check_one_endpoint, select_rows
from rmst_jax.io.table import Table
from rmst_jax.io.values import read_values
from rmst_jax.io.wording import option


def load_records(
    source: Any,
    *,
    time: str | None = None,
    event: str | None = None,
    group: Any = None,
    censor: str | None = None,
    event_value: Any = None,
    where: Mapping[str, Any] | None = None,
    start: str | None = None,
    end: str | None = None,
    drop_missing: bool = False,
    one_group: bool = False,
    na: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    entry: str | None = None,
    count: str | None = None,
    dead_count: str | None = None,
    censored_count: str | None = None,
    weight: str | None = None,
    stratify: str | Sequence[str] | None = None,
    cause: Any = None,
    adjust: str | Sequence[str] | None = None,
    followed: str | None = None,
) -> Records:
    """Read right-censored survival data. Columns with usual names need not be named.

    Args:
        source: A path, "-" for standard input, a pandas, polars or Arrow frame, a dict of columns, or a structured
            array.
        time: The column of times to the event or to censoring.
        event: The column that marks events: 0/1, booleans, or words such as dead/alive.
        group: The column of group labels, or an array with one label per row.
        censor: In place of `event`, a column in which non-zero means censored.
        event_value: The value, or values, of the event column that mean an event. All others are censored.
        where: The rows to keep, as a mapping from a column to a value or to several.
        start: In place of `time`, the column of start dates.
        end: The column of end dates. The time is end minus start, in days.
        drop_missing: Leave out rows with a missing value in any column that is used, and report them.
        one_group: Analyse all subjects as one group.
        na: What a word such as NA or Unknown is among labels: "missing" or "label".
        decimal: The decimal mark, "." or ",", where the numbers could be read both ways.
        date_format: The format of dates written as text, such as "%d/%m/%Y".
        encoding: The text encoding of the file, such as "cp1251".
        sheet: The sheet of a workbook, by name or by number from 1.
        entry: The column of times at which subjects came under observation; with `start` and `end`, of dates.
        count: The column that says how many subjects each row stands for.
        dead_count: In place of `event` and `count`, the column that counts the events at each time.
        censored_count: With `dead_count`, the column that counts the censored.
        weight: The column of sampling weights.
        stratify: The column, or columns, whose values are the levels of a stratified analysis.
        cause: The value, or values, of the event column that are competing events. All others are censored.
        adjust: The column, or columns, of covariates.
        followed: The column that marks who is still in follow-up at an interim look.

    Raises:
        InputError: If the data are wrong or ambiguous. The message names the cause and the mend.
    """
    group_labels = None if isinstance(group, str | None) else group
    if group_labels is not None and one_group:
        raise InputError(f"Give an array of group labels or {option(one_group=True)}, not both.")
    options = Options(
        time=time,
        event=event,
        group=group if group_labels is None else None,
        censor=censor,
        event_value=None if event_value is None else sorted(as_values(event_value, "event_value")),
        where=as_conditions(where),
        start=start,
        end=end,
        drop_missing=bool(drop_missing),
        one_group=bool(one_group),
        na=na,
        decimal=decimal,
        date_format=date_format,
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        entry=entry,
        count=count,
        dead_count=dead_count,
        censored_count=censored_count,
        weight=weight,
        stratify=as_names(stratify, "stratify"),
        cause=None if cause is None else as_values(cause, "cause"),
        adjust=as_names(adjust, "adjust"),
        followed=followed,
    )
    warnings: list[str] = []
    options = structured_array_roles(source, options, warnings)
    whole, file, sha256 = read_source(source, options)
    if not len(whole):
        raise InputError("The data have no rows. Check that the export finished and that no filter removed them all.")
    warnings += whole.warnings
    if group_labels is not None:
        whole = with_group_labels(whole, group_labels)
        options = replace(options, group=whole.names[-1])
    whole = replace(whole, read_column=cache(whole.read_column))

    selected = select_rows(whole, options.where or {}, warnings)
    check_one_endpoint(selected)
    uses = assign_roles(selected, options, warnings)
    complete = complete_rows(selected, uses, options, warnings)
    table, amounts = rows_with_subjects(complete, dict(uses), options.decimal, warnings)
    records = read_values(table, whole, uses, amounts, options, warnings)

    names = _column_names(whole, uses)
    repeat = replace(options, one_group="group" not in names).given() | names
    if group_labels is not None:
        del repeat["group"]
    account = {
        "file": file,
        "sha256": sha256,
        "columns": names,
        "options": repeat,
        "rows_read": len(whole),
        "rows_selected": len(selected),
        "rows_dropped": len(selected) - len(complete),
        "rows_without_subjects": len(complete) - len(table),
    }
    return replace(records, source=account | records.source, warnings=tuple(warnings))


def _column_names(table: Table, uses: list[tuple[str, int]]) -> dict[str, str | list[str]]:
    return {
        role: [table.names[i] for other, i in uses if other == role] if role in LIST_ROLES else table.names[position]
        for role, position in uses
    }
