"""From complete columns with known roles to the arrays of `Records`."""

from dataclasses import replace

import numpy as np

from rmst_jax.io.columns.amounts import Amounts
from rmst_jax.io.columns.causes import read_causes
from rmst_jax.io.columns.covariates import read_covariate
from rmst_jax.io.columns.events import read_censoring, read_events
from rmst_jax.io.columns.follow_up import read_followed
from rmst_jax.io.columns.groups import ONLY_GROUP, read_groups
from rmst_jax.io.columns.identifiers import warn_of_repeated_subjects
from rmst_jax.io.columns.lifespan import one_outcome_per_row
from rmst_jax.io.columns.strata import read_strata
from rmst_jax.io.columns.times import read_follow_up
from rmst_jax.io.columns.unused import warn_of_unused
from rmst_jax.io.options import Options
from rmst_jax.io.records import Records
from rmst_jax.io.table import Table
from rmst_jax.io.wording import printable


def read_values(
    table: Table, whole: Table, uses: list[tuple[str, int]], amounts: Amounts, options: Options, warnings: list[str]
) -> Records:
    """The records, with only the event coding and the unit as their source. `whole` still has every row."""
    columns = {role: table.read_column(position) for role, position in uses}
    if "group" in columns:
        group, groups = read_groups(columns["group"], amounts.count, warnings)
    else:
        group, groups = np.zeros(len(table), dtype=np.int64), (ONLY_GROUP,)
    time, entry, unit = read_follow_up(table, columns, options, warnings)

    cause: np.ndarray | None = None
    causes: tuple[str, ...] = ()
    if amounts.dead is not None:
        event, coding = amounts.dead > 0, f"{printable(columns['dead_count'].name)} counts the events"
    elif "censor" in columns:
        event, coding = read_censoring(columns["censor"], warnings)
    elif options.cause is None:
        every_row = whole.read_column(dict(uses)["event"])
        event, coding = read_events(columns["event"], every_row, options.event_value, warnings)
    else:
        every_row = whole.read_column(dict(uses)["event"])
        cause, causes, coding = read_causes(columns["event"], every_row, options.cause, warnings)
        event = cause >= 0

    strata = [table.read_column(position) for role, position in uses if role == "stratify"]
    level, levels = read_strata(strata, group, groups, warnings) if strata else (None, ())
    adjusted = [table.read_column(position) for role, position in uses if role == "adjust"]
    records = Records(
        time,
        event,
        group,
        groups,
        source={"event_coding": coding, "time_unit": unit},
        warnings=(),
        entry=entry,
        count=amounts.count,
        weight=amounts.weight,
        level=level,
        levels=levels,
        cause=cause,
        causes=causes,
        covariates=tuple(read_covariate(table, column, options.decimal, warnings) for column in adjusted),
        followed=read_followed(table, columns["followed"], event) if "followed" in columns else None,
    )
    warn_of_unused(table, uses, time, options, warnings)
    warn_of_repeated_subjects(table, amounts.count is not None, warnings)
    if amounts.count is None or amounts.dead is None:
        return records
    rows, event, count = one_outcome_per_row(amounts.count, amounts.dead)
    return replace(records.take(rows), event=event, count=count)
