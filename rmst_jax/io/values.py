"""From complete columns with known roles to the arrays of `Records`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from rmst_jax.data.ties import tied
from rmst_jax.errors import InputError
from rmst_jax.io.account import Account
from rmst_jax.io.columns.amounts import Amounts
from rmst_jax.io.columns.categories import ONLY_GROUP, read_groups
from rmst_jax.io.columns.covariates import read_covariates, read_factors
from rmst_jax.io.columns.ends import OPEN, cutoff_of, since, times_between
from rmst_jax.io.columns.events import Outcomes, read_outcomes
from rmst_jax.io.columns.external import external_label, read_flag
from rmst_jax.io.columns.follow_up import read_followed, read_reasons
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.columns.times import DAY, check_entries, plus_signs, read_entries, read_times, without_plus_signs
from rmst_jax.io.records import Records
from rmst_jax.io.table import Column, Table, Uses
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import option, printable, quoted


class Reading(NamedTuple):
    """One source's records, the rows that they came from, and its event column before any row was left out."""

    records: Records
    table: Table
    uses: Uses
    every_event: Column | None
    account: Account


def read_values(
    table: Table,
    every_event: Column | None,
    uses: Uses,
    amounts: Amounts,
    options: ReadOptions,
    trial: Records | None,
    warnings: list[str],
) -> Records:
    """Return the records, with the strata still among the covariates.

    External controls' categories are their `trial`'s.
    """
    categorical = []
    if trial is not None:
        categorical = [name_key(covariate.name) for covariate in trial.covariates if covariate.categories]
    columns = uses.columns(table)
    group, groups = _read_groups(table, uses, amounts, warnings)
    outcomes = _read_outcomes(table, uses, every_event, amounts, options, warnings)
    if "time" in columns:
        time, unit = read_times(table, without_plus_signs(columns["time"], ~outcomes.event), options)
    else:
        time = times_between(table, columns["start"], columns["end"], options)
        unit = "days" if columns["start"].levels.dtype.kind == "M" else None
    entry = None
    if {"start", "entry"} <= columns.keys() and columns["entry"].levels.dtype == columns["start"].levels.dtype:
        entry = since(columns["start"], columns["entry"])
    elif "entry" in columns:
        entry = read_entries(table, columns["entry"], unit, options)
    time, entry = tied(time, entry)
    if entry is not None:
        check_entries(table, columns, entry, time)
    covariates = read_covariates(table, uses, options, categorical, warnings)
    followed = None
    if "followed" in columns:
        followed = read_followed(table, columns["followed"], outcomes.event)
    factors = read_factors(table, uses, options, warnings)
    external = groups[-1] if "external_flag" in columns else None
    cluster = None
    if "cluster" in columns:
        cluster = columns["cluster"].identities()[0]
    records = Records(
        time,
        outcomes.event,
        group,
        groups,
        event_coding=outcomes.coding,
        time_unit=unit,
        entry=entry,
        count=amounts.count,
        weight=amounts.weight,
        cause=outcomes.cause,
        causes=outcomes.causes,
        covariates=covariates,
        followed=followed,
        external=external,
        factors=factors,
        cluster=cluster,
    )
    if options.informative:
        leavers = read_reasons(table, options.informative, records.event, must_mark=trial is None)
        records = replace(records, marked=leavers.marked, reason=leavers.reason, reasons=leavers.reasons)
    if options.cutoff is None:
        return records
    return _at_the_cutoff(records, table, columns["end"], options)


def with_one_outcome_per_row(records: Records, amounts: Amounts) -> Records:
    """Return each row of a lifespan table as its dead and then its censored, where there are any."""
    if amounts.count is None or amounts.dead is None:
        return records
    counts = np.column_stack([amounts.dead, amounts.count - amounts.dead])
    rows, sides = np.nonzero(counts)
    return replace(records.take(rows), event=sides == 0, count=counts[rows, sides])


def _read_outcomes(
    table: Table, uses: Uses, every_event: Column | None, amounts: Amounts, options: ReadOptions, warnings: list[str]
) -> Outcomes:
    columns = uses.columns(table)
    if amounts.dead is not None:
        return Outcomes(amounts.dead > 0, f"{printable(columns['dead_count'].name)} counts the events")
    if every_event is not None:
        return read_outcomes(columns["event"], every_event, False, options, warnings)
    if "censor" in columns:
        return read_outcomes(columns["censor"], columns["censor"], True, options, warnings)
    if "time" in columns and not options.all_events:
        return Outcomes(~plus_signs(columns["time"])[columns["time"].codes], "a time with a plus sign is censored")
    if options.cutoff is None:
        return Outcomes(np.ones(len(table), dtype=bool), "every time is an event")
    end = columns["end"]
    has_ended = (end.levels < OPEN)[end.codes]
    if has_ended.all() and not options.all_events:
        raise InputError(
            f"Every row has a date in {quoted(end.name)}, and no column has a usual name for the event. Name it with "
            f"{option(event='COLUMN')}, or if every such date is an event's, give {option(all_events=True)}."
        )
    return Outcomes(has_ended, f"a date in {printable(end.name)} is an event")


def _at_the_cutoff(records: Records, table: Table, end: Column, options: ReadOptions) -> Records:
    """Return the records as they stood then: whoever ends later is censored, and still followed."""
    cutoff = cutoff_of(options)
    is_undated = records.event & (end.levels == OPEN)[end.codes]
    if is_undated.any():
        raise InputError(
            f"An event needs its date, but {quoted(end.name)} has no real one at {table.locate(is_undated)}. "
            "Fill it in."
        )
    is_open = (end.levels >= cutoff + DAY)[end.codes]
    coding = f"{records.event_coding}; follow-up ends on {cutoff.astype('datetime64[D]')}"
    if records.cause is not None:
        records = replace(records, cause=np.where(is_open, -1, records.cause))
    if records.followed is not None:
        records = replace(records, followed=records.followed | is_open)
    if records.marked is not None:
        records = replace(records, marked=records.marked & ~is_open)
    return replace(records, event=records.event & ~is_open, event_coding=coding)


def _read_groups(
    table: Table, uses: Uses, amounts: Amounts, warnings: list[str]
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """The trial's groups are read as if the external rows were not there, and those come last."""
    is_external = None
    if "external_flag" in uses:
        is_external = read_flag(table.read_column(uses["external_flag"]))
    trial_rows = slice(None) if is_external is None else ~is_external
    group = np.zeros(len(table), dtype=np.int64)
    groups: tuple[str, ...] = (ONLY_GROUP,)
    if "group" in uses:
        columns = [table.read_column(position).take(trial_rows) for position in uses.positions("group")]
        count = None if amounts.count is None else amounts.count[trial_rows]
        group[trial_rows], groups = read_groups(columns, count, warnings)
    if is_external is None:
        return group, groups
    group[is_external] = len(groups)
    return group, (*groups, external_label(groups))
