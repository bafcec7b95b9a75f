"""From a file or a frame to checked records."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

from rmst_jax.errors import InputError
from rmst_jax.io.columns.amounts import rows_with_subjects
from rmst_jax.io.columns.covariates import crossed
from rmst_jax.io.columns.declared import as_declared
from rmst_jax.io.columns.external import with_flagged_rows_aside
from rmst_jax.io.columns.roles import assign_roles
from rmst_jax.io.external_file import FOUND_ROLES, external_options, found_names, judged_by, with_external
from rmst_jax.io.merging import merged
from rmst_jax.io.missing import complete_rows
from rmst_jax.io.options import LIST_ROLES, Options, as_conditions, as_marks, as_names, as_path, as_values
from rmst_jax.io.readers.failures import SeveralTables
from rmst_jax.io.readers.frames import structured_array_roles, with_group_labels
from rmst_jax.io.readers.source import read_source
from rmst_jax.io.records import Records
from rmst_jax.io.selection import check_one_endpoint, select_rows
from rmst_jax.io.table import Table
from rmst_jax.io.values import Reading, read_values
from rmst_jax.io.wording import option


def load_records(
    source: object,
    *,
    time: str | None = None,
    event: str | None = None,
    group: object = None,
    censor: str | None = None,
    event_value: object = None,
    where: Mapping[str, object] | None = None,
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
    cause: object = None,
    adjust: str | Sequence[str] | None = None,
    followed: str | None = None,
    subject: str | None = None,
    missing_code: Mapping[str, object] | None = None,
    empty_censored: bool = False,
    merge: object = None,
    external_flag: str | None = None,
    external_file: object = None,
    informative: Mapping[str, object] | str | Sequence[str] | None = None,
    subgroups: str | Sequence[str] | None = None,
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
        sheet: A workbook's sheet, an archive's file or an R file's data frame, by name or by number from 1.
        entry: The column of times at which subjects came under observation; with `start` and `end`, of dates.
        count: The column that says how many subjects each row stands for.
        dead_count: In place of `event` and `count`, the column that counts the events at each time.
        censored_count: With `dead_count`, the column that counts the censored.
        weight: The column of sampling weights.
        stratify: The column, or columns, whose values are the levels of a stratified analysis.
        cause: The value, or values, of the event column that are competing events. All others are censored.
        adjust: The column, or columns, of covariates.
        followed: The column that marks who is still in follow-up at an interim look.
        subject: The column of identifiers. A subject's adjoining intervals become one row, and so do copies of a row,
            with their weights summed.
        missing_code: Values that mean missing, as a mapping from a column to a value or to several.
        empty_censored: An empty cell of the event column means censored. It needs `cause` or `event_value`.
        merge: A second source, with one row per subject, whose columns are joined on `subject` or else on the evident
            identifier.
        external_flag: The column that marks external controls, who become one more group.
        external_file: In place of `external_flag`, a second source that holds them.
        informative: The censored rows whose leaving may be related to their outcome, as a mapping from a column to a
            value or to several.
        subgroups: The column, or columns, whose values are subgroups.

    Raises:
        InputError: If the data are wrong or ambiguous. The message names the cause and the mend.
    """
    group_labels = None if isinstance(group, str | None) else group
    if group_labels is not None and one_group:
        raise InputError(f"Give an array of group labels or {option(one_group=True)}, not both.")
    if external_flag is not None and external_file is not None:
        raise InputError(f"Give {option(external_flag=external_flag)} or {option(external_file='FILE')}, not both.")
    options = Options(
        time=time,
        event=event,
        group=group if isinstance(group, str) else None,
        censor=censor,
        event_value=None if event_value is None else sorted(as_values(event_value, "event_value")),
        where=as_conditions(where, "where", {"PARAMCD": "OS"}),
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
        subject=subject,
        missing_code=as_conditions(missing_code, "missing_code", {"age": 999}),
        empty_censored=bool(empty_censored),
        merge=as_path(merge),
        external_flag=external_flag,
        external_file=as_path(external_file),
        informative=as_marks(informative),
        subgroups=as_names(subgroups, "subgroups"),
    )
    return _loaded(source, options, group_labels, merge, external_file)


def _loaded(source: object, options: Options, group_labels: object, merge: object, external_file: object) -> Records:
    warnings: list[str] = []
    options = structured_array_roles(source, options, warnings)
    whole, file = _opened("data", source, options, warnings)
    files, joined = [file], None
    if merge is not None:
        with _second_source("the file to merge", warnings) as its_warnings:
            second, file = _opened("merge", merge, replace(options, sheet=None), its_warnings)
        joined = merged(whole, second, options.subject, warnings)
        whole = joined.table
        files.append(file | {"key": joined.key})
    if group_labels is not None:
        whole = with_group_labels(whole, source, group_labels)
        options = replace(options, group=whole.names[-1])
    trial = _read(whole, options, warnings)
    if joined is not None:
        used = [*(whole.names[i] for _, i in trial.uses), *(options.where or ()), *options.reviewed_columns]
        joined.check_agreement(used, options.decimal)

    records, names = trial.records, trial.records.source["columns"]
    repeat = replace(options, one_group="group" not in names).given() | names
    if group_labels is not None:
        del repeat["group"]
    if external_file is not None:
        with _second_source("the external file", warnings) as its_warnings:
            table, file = _opened("external_file", external_file, replace(options, sheet=None), its_warnings)
            external = _read(table, external_options(options, trial, table, its_warnings), its_warnings, trial)
        records = with_external(trial, external, warnings)
        files.append(file | external.records.source)
        if found_names(trial) != found_names(external):
            # Named in the repeat, they would be looked for in the external file too.
            repeat = {
                name: value for name, value in repeat.items() if name not in FOUND_ROLES or getattr(options, name)
            }
    if options.stratify and not options.adjust:
        level, levels = crossed(records.covariates)
        records = replace(records, level=level, levels=levels, covariates=())
    account = {"file": files[0]["file"], "sha256": files[0]["sha256"], "files": files, "options": repeat}
    return replace(records, source=account | records.source, warnings=tuple(warnings))


def _opened(role: str, source: object, options: Options, warnings: list[str]) -> tuple[Table, dict[str, object]]:
    """A source's table, and its entry among the files."""
    table, file, sha256 = read_source(source, options)
    if not len(table):
        raise InputError("The data have no rows. Check that the export finished and that no filter removed them all.")
    warnings += table.warnings
    entry: dict[str, object] = {"role": role, "file": file, "sha256": sha256, "rows_read": len(table)}
    return replace(table, read_column=cache(table.read_column)), entry


@contextlib.contextmanager
def _second_source(name: str, warnings: list[str]) -> Iterator[list[str]]:
    """Its errors and warnings say which source they are about."""
    its_warnings: list[str] = []
    try:
        yield its_warnings
    except SeveralTables as error:
        raise InputError(f"{error.problem} Save the one that is {name} by itself.") from None
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None
    warnings += [f"In {name}: {warning}" for warning in its_warnings]


def _read(whole: Table, options: Options, warnings: list[str], trial: Reading | None = None) -> Reading:
    """One table's records. External controls are read in the light of their `trial`."""
    selected = select_rows(whole, options.where or {}, warnings)
    check_one_endpoint(selected)
    uses = assign_roles(selected, options, warnings)
    roles, arm = dict(uses), None
    declared = as_declared(selected, roles, options)
    every_event = None
    if "event" in roles:
        every_event = (declared if selected is whole else as_declared(whole, roles, options)).read_column(
            roles["event"]
        )
        if trial is not None and trial.every_event is not None:
            every_event = judged_by(trial.every_event, every_event, options)
    if "external_flag" in roles:
        declared, arm = with_flagged_rows_aside(declared, roles)
    complete = complete_rows(declared, uses, options, warnings)
    table, amounts = rows_with_subjects(complete, roles, options.decimal, warnings)
    records = read_values(table, every_event, uses, amounts, options, trial.records if trial else None, warnings)
    account = {
        "columns": _column_names(whole, uses),
        "rows_read": len(whole),
        "rows_selected": len(selected),
        "rows_dropped": len(selected) - len(complete),
        "rows_without_subjects": len(complete) - len(table),
    }
    arm = arm if arm in records.groups[:-1] else None
    return Reading(replace(records, source=account | records.source, external_arm=arm), table, uses, every_event)


def _column_names(table: Table, uses: list[tuple[str, int]]) -> dict[str, str | list[str]]:
    return {
        role: [table.names[i] for other, i in uses if other == role] if role in LIST_ROLES else table.names[position]
        for role, position in uses
    }
