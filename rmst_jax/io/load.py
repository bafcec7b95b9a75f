"""From a file or a frame to checked records."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.events import read_censoring, read_events
from rmst_jax.io.columns.groups import ONLY_GROUP, read_groups
from rmst_jax.io.columns.identifiers import warn_of_repeated_subjects
from rmst_jax.io.columns.roles import assign_roles
from rmst_jax.io.columns.times import read_times, times_between
from rmst_jax.io.missing import complete_rows
from rmst_jax.io.options import Options, as_conditions, as_values
from rmst_jax.io.readers.frames import structured_array_roles, with_group_labels
from rmst_jax.io.readers.source import read_source
from rmst_jax.io.records import Records
from rmst_jax.io.selection import check_one_endpoint, select_rows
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
) -> Records:
    """Read right-censored survival data, with one row per subject. Columns with usual names need not be named.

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
        drop_missing: Leave out rows with a missing time, event or group, and report them.
        one_group: Analyse all subjects as one group.
        na: What a bare NA in the group column is: "missing" or "label".
        decimal: The decimal mark, "." or ",", where the numbers could be read both ways.
        date_format: The format of dates written as text, such as "%d/%m/%Y".
        encoding: The text encoding of the file, such as "cp1251".
        sheet: The sheet of a workbook, by name or by number from 1.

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
        event_value=None if event_value is None else as_values(event_value, "event_value"),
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
    roles = assign_roles(selected, options, not options.one_group, warnings)
    table = complete_rows(selected, list(roles.items()), options, warnings)
    columns = {role: table.read_column(position) for role, position in roles.items()}

    if "group" in columns:
        positions, groups = read_groups(columns["group"], warnings)
    else:
        positions, groups = np.zeros(len(table), dtype=np.int64), (ONLY_GROUP,)
    if "time" in columns:
        times, time_unit = read_times(table, columns["time"], options)
    else:
        times, time_unit = times_between(table, columns["start"], columns["end"], options, warnings)
    if "event" in columns:
        events, coding = read_events(columns["event"], whole.read_column(roles["event"]), options.event_value, warnings)
    else:
        events, coding = read_censoring(columns["censor"], warnings)
    warn_of_repeated_subjects(table, False, warnings)

    names = {role: column.name for role, column in columns.items()}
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
        "rows_dropped": len(selected) - len(table),
        "event_coding": coding,
        "time_unit": time_unit,
    }
    return Records(times, events, positions, groups, account, tuple(warnings))
