"""Recognising a sheet that gives each group columns of its own, as Prism and many lab notebooks do."""

from collections import Counter

from rmst_jax.io.columns import names as usual
from rmst_jax.io.columns.endpoints import read_name
from rmst_jax.io.columns.names import columns_named, name_key
from rmst_jax.io.columns.numerals import holds_numbers
from rmst_jax.io.table import Column, Table

HOW_TO_RESHAPE = (
    "If each group has its own column or columns, reshape the table first: stack the groups one under another, with "
    "one row per subject and three columns called time, event (1, or 0 if censored) and group."
)


def _holds_groups(column: Column) -> bool:
    """A column called "drug" may also be that group's times."""
    repeats = 2 * len(column.levels) <= len(column.codes) and not column.blank_levels().any()
    return repeats or not holds_numbers(column.without_missing())


def has_columns_for_each_group(table: Table) -> bool:
    if any(_holds_groups(table.read_column(position)) for position in columns_named(table.names, usual.GROUP_NAMES)):
        return False
    names = {position: read_name(name) for position, name in enumerate(table.names) if name}
    times = [position for position, name in names.items() if name.role == "time"]
    # time, event, time, event under the groups' titles; or control_time, drug_time.
    if max(Counter(name_key(table.names[position]) for position in times).values(), default=0) > 1:
        return True
    if len({names[position].stem for position in times if not names[position].mentions} - {""}) > 1:
        return True
    # control, drug: each a list of times, or of codes beside one column of times.
    others = [position for position in names if position not in times]
    return (
        2 <= len(others) <= 40
        and not any(names[position].role or names[position].mentions for position in others)
        and all(holds_numbers(table.read_column(position).without_missing()) for position in others)
    )
