"""What a standard says of a file's columns: Stata's stset, R's Surv, and ADaM's periods."""

import re
from dataclasses import replace

import numpy as np

from rmst_jax.io.columns.names import first_named, name_key
from rmst_jax.io.table import TEXT, Column, Table
from rmst_jax.options.reading import ReadOptions


def with_stated_roles(table: Table, options: ReadOptions) -> ReadOptions:
    """Return the options with the columns of stset or of a counting Surv, unless another time or event is named."""
    stems = [name.removesuffix("stop") for name in table.names if name.endswith(".stop")]
    stated = [(f"{stem}stop", f"{stem}status", f"{stem}start") for stem in stems] + [("_t", "_d", "_t0")]
    fitting = [
        (time, event, entry)
        for time, event, entry in stated
        if {time, event} <= set(table.names) and options.time in (None, time) and options.event in (None, event)
    ]
    if len(fitting) != 1 or options.start or options.censor or options.dead_count or options.all_events:
        return options
    time, event, entry = fitting[0]
    unignored = set(table.names) - set(options.ignore or ())
    options = replace(options, time=time, event=event)
    if entry in unignored and options.entry is None:
        entries = table.read_column(table.names.index(entry)).without_missing()
        if entries.labels() != ["0"]:
            options = replace(options, entry=entry)
    if time == "_t" and "_st" in unignored and len(table.read_column(table.names.index("_st")).levels) > 1:
        options = replace(options, where={"_st": ["1"]} | (options.where or {}))
    return options


def with_period_treatments(table: Table) -> Table:
    """Add each row's planned and actual treatment in its APERIOD, as TRTxxP and TRTxxA, if any is past the first."""
    position = first_named(table.names, ["aperiod", "aperiodc"])
    if position is None:
        return table
    aperiod = table.read_column(position)
    periods = np.array([int(re.sub(r"\D", "", label)[:2] or 1) for label in aperiod.labels()])[aperiod.codes]
    for kind in "PA":
        if (periods < 2).all() or not any(re.fullmatch(rf"TRT\d\d{kind}", name.upper()) for name in table.names):
            continue
        labels: np.ndarray = np.full(len(table), "", dtype=TEXT)
        for period in np.unique(periods):
            position = first_named(table.names, [name_key(f"TRT{period:02}{kind}")])
            if position is not None:
                labels = np.where(periods == period, table.read_column(position).row_words(), labels)
        table = table.with_column(len(table.names), Column(f"TRTxx{kind}", *np.unique(labels, return_inverse=True)))
    return table
