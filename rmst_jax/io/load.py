"""From a file or a frame to checked records."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from rmst_jax.data.populations import LifeTable, Registry
from rmst_jax.errors import InputError
from rmst_jax.io.account import Account, DataSource, ExternalFile, FileRead, MergedFile
from rmst_jax.io.columns.ages import read_ages
from rmst_jax.io.columns.amounts import read_amounts, with_subjects
from rmst_jax.io.columns.categories import crossed
from rmst_jax.io.columns.conventions import with_period_treatments, with_stated_roles
from rmst_jax.io.columns.ends import before_the_cutoff, with_one_end
from rmst_jax.io.columns.external import with_flagged_rows_aside
from rmst_jax.io.columns.names import columns_named, name_key
from rmst_jax.io.columns.roles import assign_roles
from rmst_jax.io.columns.trials import check_trials, confounding_trials
from rmst_jax.io.doubts.checks import doubts_about
from rmst_jax.io.doubts.evidence import Evidence, stop_at
from rmst_jax.io.example_sets import US_LIFE_TABLE_PATH
from rmst_jax.io.external_file import FOUND_ROLES, differences, external_options, judged_by, with_external
from rmst_jax.io.life_table import read_life_table
from rmst_jax.io.merging import merged
from rmst_jax.io.missing import as_declared, complete_rows
from rmst_jax.io.readers.failures import SeveralTables
from rmst_jax.io.readers.frames import structured_array_roles, with_group_labels
from rmst_jax.io.readers.source import read_source
from rmst_jax.io.records import Loaded, Records
from rmst_jax.io.registry import read_registry
from rmst_jax.io.selection import check_one_endpoint, select_rows
from rmst_jax.io.subjects import has_gaps, one_row_each, with_gaps_filled
from rmst_jax.io.table import Table, Uses
from rmst_jax.io.values import Reading, read_values, with_one_outcome_per_row
from rmst_jax.options.declaration import US_LIFE_TABLE
from rmst_jax.options.forms import as_path, could_be_names
from rmst_jax.options.reading import LIST_ROLES, ReadOptions
from rmst_jax.wording import option


def load_records(source: object, *, group: object = None, unit: str | None = None, **given: object) -> Loaded:
    """Read right-censored survival data. Columns with usual names need not be named.

    Args:
        source: A path, "-" for standard input, a pandas, polars or Arrow frame, a dict of columns, or a structured
            array.
        group: The column of group labels, several whose combinations are the groups, or one label for each row.
        unit: That of the times, if the user has named it.
        **given: The other fields of `ReadOptions`. Those that are files may be any source.

    Raises:
        InputError: If the data are wrong or ambiguous. The message names the cause and the mend.
    """
    merge = given.get("merge")
    external_file = given.get("external_file")
    group_names = group if could_be_names(group) else None
    options = ReadOptions.of({"group": group_names, **given})
    if group is not None and options.one_group:
        raise InputError(f"Give an array of group labels or {option(one_group=True)}, not both.")
    if options.external_flag is not None and external_file is not None:
        flag = option(external_flag=options.external_flag)
        raise InputError(f"Give {flag} or {option(external_file='FILE')}, not both.")
    warnings: list[str] = []
    options = structured_array_roles(source, options, warnings)
    whole, data = _opened("data", source, options, warnings)
    files = [data]
    life_table = None
    if given.get("life_table") is not None:
        life_table, file = load_life_table(given["life_table"], options, warnings)
        files.append(file)
    elif options.age is not None or options.sex is not None:
        raise InputError(f"An age and a sex are for looking up a life table. Give it with {option(life_table='FILE')}.")
    joined = None
    if merge is not None:
        with _second_source("the file to merge", warnings) as its_warnings:
            second, file = _opened("merge", merge, replace(options, sheet=None), its_warnings)
        joined = merged(whole, second, options.subject, warnings)
        whole = joined.table
        files.append(MergedFile(**vars(file), key=joined.key))
    names_a_column = columns_named(whole.names, list(map(name_key, options.group or ())))
    has_labels = not isinstance(group, str | None) and not names_a_column
    if has_labels:
        whole = with_group_labels(whole, source, group)
        options = replace(options, group=[whole.names[-1]])
    stated = with_stated_roles(whole, options)
    trial = _read(whole, stated, warnings, life_table=life_table)
    if joined is not None:
        used = [*trial.uses.names(), *(options.where or ()), *options.reviewed_columns]
        used += [name for name in (options.age, options.sex) if name and columns_named(whole.names, [name_key(name)])]
        joined.check_agreement(used, options.decimal)

    records = trial.records
    names = trial.account.columns
    repeat = {**stated.given(), **names, "one_group": "group" not in names}
    if has_labels:
        del repeat["group"]
    if external_file is not None:
        with _second_source("the external file", warnings) as its_warnings:
            table, file = _opened("external_file", external_file, replace(options, sheet=None), its_warnings)
            external = _read(table, external_options(stated, trial, table), its_warnings, trial)
        records = with_external(trial, external, warnings)
        stop_at(differences(trial, external, options), options)
        files.append(ExternalFile(**vars(file) | vars(external.account)))
        if trial.uses.names(*FOUND_ROLES) != external.uses.names(*FOUND_ROLES):
            # Named in the repeat, they would be looked for in the external file too.
            repeat = {key: value for key, value in repeat.items() if key not in FOUND_ROLES or getattr(options, key)}
    if given.get("registry") is not None:
        registry, file = load_registry(given["registry"], unit or records.time_unit, options, warnings)
        records = replace(records, registry=registry)
        files.append(file)
    account = trial.account
    if options.pool is not None and records.external is None:
        records, account = _within_trials(records, account)
    if account.names("stratify") and not options.adjust:
        level, levels = crossed(records.covariates)
        records = replace(records, level=level, levels=levels, covariates=())
    origin = DataSource(
        **vars(account), file=data.file, sha256=data.sha256, files=tuple(files), options=ReadOptions.of(repeat)
    )
    return Loaded(**vars(records), source=origin, warnings=tuple(warnings))


def _within_trials(records: Records, account: Account) -> tuple[Records, Account]:
    """Check the trials to be pooled, and stratify by them too if they would confound the groups."""
    check_trials(records)
    trials = confounding_trials(records)
    if trials is None:
        return records, account
    columns = {**account.columns, "stratify": [*account.names("stratify"), trials.name]}
    return replace(records, covariates=(*records.covariates, trials)), replace(account, columns=columns)


def load_life_table(source: object, options: ReadOptions, warnings: list[str]) -> tuple[LifeTable, FileRead]:
    """Read a life table, with the decimal mark that was given for the data."""
    is_shipped = as_path(source) == US_LIFE_TABLE
    if is_shipped:
        source = US_LIFE_TABLE_PATH
        options = ReadOptions()
    with _second_source("the life table", warnings) as its_warnings:
        table, file = _opened("life_table", source, replace(options, sheet=None), its_warnings)
        life_table = read_life_table(table, options.decimal, its_warnings)
    return life_table, replace(file, file=US_LIFE_TABLE) if is_shipped else file


def load_registry(
    source: object, unit: str | None, options: ReadOptions, warnings: list[str]
) -> tuple[Registry, FileRead]:
    with _second_source("the registry", warnings) as its_warnings:
        table, file = _opened("registry", source, replace(options, sheet=None), its_warnings)
        return read_registry(table, unit, options.decimal), file


def _opened(role: str, source: object, options: ReadOptions, warnings: list[str]) -> tuple[Table, FileRead]:
    """Return a source's table, and its entry among the files."""
    table, file, sha256 = read_source(source, options)
    if not len(table):
        raise InputError("The data have no rows. Check that the export finished and that no filter removed them all.")
    warnings += table.warnings
    entry = FileRead(role=role, file=file, sha256=sha256, rows_read=len(table))
    return replace(table, read_column=cache(table.read_column)), entry


@contextlib.contextmanager
def _second_source(name: str, warnings: list[str]) -> Iterator[list[str]]:
    """Make the errors and warnings from a second source say which source they are about."""
    its_warnings: list[str] = []
    try:
        yield its_warnings
    except SeveralTables as error:
        raise InputError(f"{error.problem} Save the one that is {name} by itself.") from None
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None
    warnings += [f"In {name}: {warning}" for warning in its_warnings]


def _read(
    whole: Table,
    options: ReadOptions,
    warnings: list[str],
    trial: Reading | None = None,
    life_table: LifeTable | None = None,
) -> Reading:
    """Return one table's records, once they have passed the checks. External controls are read beside their `trial`."""
    selected = select_rows(whole, options, warnings)
    check_one_endpoint(selected)
    selected = with_period_treatments(selected)
    uses = assign_roles(selected, options, warnings)
    if "subject" in uses and len(selected) < len(whole) and has_gaps(selected, uses):
        selected = with_period_treatments(select_rows(whole, options, [], subject=uses["subject"]))
    declared = as_declared(with_gaps_filled(selected, uses), uses, options)
    every_event = None
    if "event" in uses:
        every_event = as_declared(whole, uses, options).read_column(uses["event"])
        if trial is not None and trial.every_event is not None:
            every_event = judged_by(trial.every_event, every_event, options)
    ended = with_one_end(declared, uses, options, warnings)
    dated = before_the_cutoff(ended, uses, options, warnings)
    marked, arm = with_flagged_rows_aside(dated, uses)
    complete = complete_rows(marked, uses, options, warnings)
    table = with_subjects(complete, uses, options.decimal, warnings)
    amounts = read_amounts(table, uses, options.decimal)
    trial_records = None if trial is None else trial.records
    by_row = read_values(table, every_event, uses, amounts, options, trial_records, warnings)
    records, first_rows = one_row_each(by_row, table, uses, options, warnings)
    stop_at(doubts_about(Evidence(records, first_rows, uses, options, complete, whole, warnings)), options)
    if life_table is not None:
        is_own = np.array([label != records.external for label in records.groups])[records.group]
        age, sex = read_ages(first_rows, is_own, life_table, options)
        records = replace(records, age=age, sex=sex, life_table=life_table)
    rows_after_cutoff = None
    if options.cutoff is not None:
        rows_after_cutoff = len(declared) - len(dated)
    account = Account(
        columns=_column_names(uses),
        rows_read=len(whole),
        rows_selected=len(selected),
        rows_dropped=len(dated) - len(complete),
        rows_without_subjects=len(complete) - len(table),
        rows_joined=len(selected) - len(declared) + len(table) - len(first_rows),
        rows_after_cutoff=rows_after_cutoff,
        event_coding=records.event_coding,
        time_unit=records.time_unit,
    )
    records = with_one_outcome_per_row(records, amounts)
    if arm not in records.groups[:-1]:
        arm = None
    return Reading(replace(records, external_arm=arm), table, uses, every_event, account)


def _column_names(uses: Uses) -> dict[str, str | list[str]]:
    columns: dict[str, str | list[str]] = {}
    for role, _ in uses.pairs:
        names = uses.names(role)
        if role in LIST_ROLES or len(names) > 1:
            columns[role] = names
        else:
            columns[role] = names[0]
    return columns
