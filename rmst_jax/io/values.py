"""From complete columns with known roles to the arrays of `Records`."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int

from rmst_jax.io.columns.amounts import Amounts
from rmst_jax.io.columns.causes import read_causes
from rmst_jax.io.columns.covariates import read_covariate, read_stratum
from rmst_jax.io.columns.declared import warn_of_codes
from rmst_jax.io.columns.events import read_censoring, read_events
from rmst_jax.io.columns.external import external_label, read_flag
from rmst_jax.io.columns.follow_up import read_followed
from rmst_jax.io.columns.groups import ONLY_GROUP, read_groups
from rmst_jax.io.columns.lifespan import one_outcome_per_row
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.columns.reviewed import read_reasons, read_subgroups
from rmst_jax.io.columns.times import read_follow_up
from rmst_jax.io.columns.unused import warn_of_unused
from rmst_jax.io.options import Options
from rmst_jax.io.records import Covariate, Records
from rmst_jax.io.subjects import one_row_each, warn_of_repeated_subjects
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import printable


@dataclass(frozen=True)
class Reading:
    """One source's records, the rows that they came from, and its event column before any row was left out."""

    records: Records
    table: Table
    uses: list[tuple[str, int]]
    every_event: Column | None

    @property
    def columns(self) -> dict[str, Column]:
        return {role: self.table.read_column(position) for role, position in self.uses}


def read_values(
    table: Table,
    every_event: Column | None,
    uses: list[tuple[str, int]],
    amounts: Amounts,
    options: Options,
    trial: Records | None,
    warnings: list[str],
) -> Records:
    """The records, with the strata still among the covariates. External controls' categories are their `trial`'s."""
    categorical = [name_key(one.name) for one in trial.covariates if one.categories] if trial else []
    columns = {role: table.read_column(position) for role, position in uses}
    group, groups = _read_groups(len(table), columns, amounts, warnings)
    time, entry, unit = read_follow_up(table, columns, options, warnings)

    cause: Int[np.ndarray, " rows"] | None = None
    causes: tuple[str, ...] = ()
    if amounts.dead is not None:
        event, coding = amounts.dead > 0, f"{printable(columns['dead_count'].name)} counts the events"
    elif every_event is None:
        event, coding = read_censoring(columns["censor"], warnings)
    elif options.cause is None:
        event, coding = read_events(columns["event"], every_event, options.event_value, warnings)
    else:
        cause, causes, coding = read_causes(columns["event"], every_event, options.cause, warnings)
        event = cause >= 0

    records = Records(
        time,
        event,
        group,
        groups,
        source={"rows_joined": 0, "event_coding": coding, "time_unit": unit},
        warnings=(),
        entry=entry,
        count=amounts.count,
        weight=amounts.weight,
        cause=cause,
        causes=causes,
        covariates=_read_covariates(table, uses, options, categorical, warnings),
        followed=read_followed(table, columns["followed"], event) if "followed" in columns else None,
        external=groups[-1] if "external_flag" in columns else None,
        subgroups=read_subgroups(table, uses, options, warnings),
    )
    if options.informative:
        records = replace(records, **read_reasons(table, options.informative, event, not trial, warnings)._asdict())
    for role, numbers in (("time", time), ("weight", amounts.weight)):
        if role in columns and numbers is not None:
            warn_of_codes(columns[role].name, numbers, role, warnings)
    unused_entries = warn_of_unused(table, uses, records, options, warnings)
    if "subject" in columns:
        records = one_row_each(records, table, columns, warnings)
        records = replace(records, source=records.source | {"rows_joined": len(table) - len(records.time)})
    else:
        warn_of_repeated_subjects(records, table, columns, unused_entries, warnings)
    if amounts.count is None or amounts.dead is None:
        return records
    rows, event, count = one_outcome_per_row(amounts.count, amounts.dead)
    return replace(records.take(rows), event=event, count=count)


def _read_groups(
    rows: int, columns: dict[str, Column], amounts: Amounts, warnings: list[str]
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    """The trial's groups are read as if the external rows were not there, and those come last."""
    is_external = read_flag(columns["external_flag"]) if "external_flag" in columns else None
    own = slice(None) if is_external is None else ~is_external
    group = np.zeros(rows, dtype=np.int64)
    groups: tuple[str, ...] = (ONLY_GROUP,)
    if "group" in columns:
        count = None if amounts.count is None else amounts.count[own]
        group[own], groups = read_groups(columns["group"].take(own), count, warnings)
    if is_external is None:
        return group, groups
    group[is_external] = len(groups)
    return group, (*groups, external_label(groups))


def _read_covariates(
    table: Table, uses: list[tuple[str, int]], options: Options, categorical: Collection[str], warnings: list[str]
) -> tuple[Covariate, ...]:
    adjusted, strata = ([i for other, i in uses if other == role] for role in ("adjust", "stratify"))
    covariates = []
    for position in dict.fromkeys(adjusted + strata):
        column = table.read_column(position)
        if position in strata:
            covariates.append(read_stratum(column, warnings))
        else:
            column = replace(column, is_categorical=column.is_categorical or name_key(column.name) in categorical)
            covariates.append(read_covariate(table, column, options.decimal, warnings))
    return tuple(covariates)
