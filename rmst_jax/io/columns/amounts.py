"""Counts and weights: how much each row stands for."""

from dataclasses import dataclass

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.numerals import number_levels
from rmst_jax.io.selection import groups_lost, without_rows
from rmst_jax.io.table import Column, Table, Uses
from rmst_jax.wording import counted, option, quoted

# Past this, a float no longer holds every whole number.
_LARGEST_COUNT = 2.0**53


@dataclass(frozen=True)
class Amounts:
    """For each row. `count` includes `dead`, which only a lifespan table has."""

    count: np.ndarray | None
    dead: np.ndarray | None
    weight: np.ndarray | None


def with_subjects(table: Table, uses: Uses, decimal: str | None, warnings: list[str]) -> Table:
    """Return the table without its rows of count 0 or weight 0."""
    amounts = read_amounts(table, uses, decimal)
    if amounts.weight is not None:
        is_zero = amounts.weight == 0
        if is_zero.any():
            warnings.append(
                f"Left out for a weight of 0 in {quoted(uses.names('weight')[0])}: "
                f"{counted(int(is_zero.sum()), 'row')} of {len(table):,} ({table.locate(is_zero)})."
            )
    kinds = {"count": amounts.count, "weight": amounts.weight}
    zeros = {kind: values == 0 for kind, values in kinds.items() if values is not None}
    if not zeros:
        return table
    cause = f"a {' or '.join(zeros)} of 0"
    kept = without_rows(table, uses, np.logical_or.reduce(list(zeros.values())), cause)
    if lost := groups_lost(table, kept, uses):
        others = option(where={uses.names("group")[0]: "VALUE"})
        raise InputError(f"Group {lost} has nobody in it: each row has {cause}. Select the others with {others}.")
    return kept


def read_amounts(table: Table, uses: Uses, decimal: str | None) -> Amounts:
    roles = [role for role in ("count", "dead_count", "censored_count", "weight") if role in uses]
    by_role = {role: _read_amount(table, table.read_column(uses[role]), role, decimal) for role in roles}
    count = by_role.get("count")
    if "dead_count" in by_role:
        count = by_role["dead_count"] + by_role.get("censored_count", 0.0)
    return Amounts(count, by_role.get("dead_count"), by_role.get("weight"))


def _read_amount(table: Table, column: Column, role: str, decimal: str | None) -> np.ndarray:
    noun = "weight" if role == "weight" else "count"
    if column.levels.dtype.kind in "Mm":
        raise InputError(
            f"Column {quoted(column.name)} holds dates or durations, not {noun}s. "
            f"Name the right column with {option(**{role: 'COLUMN'})}."
        )
    levels = number_levels(table, column, decimal)
    faults = [(~np.isfinite(levels), "infinite", ""), (levels < 0, "negative", "")]
    if noun == "count":
        as_weights = ""
        if role == "count":
            as_weights = f" If they are sampling weights, give {option(weight=column.name)}."
        faults += [(levels != np.floor(levels), "fractional", as_weights), (levels > _LARGEST_COUNT, "so large", "")]
    for wrong, kind, advice in faults:
        if wrong.any():
            raise InputError(
                f"A {noun} cannot be {kind}, but column {quoted(column.name)} holds {table.cite(column, wrong)}. "
                f"Correct those cells.{advice}"
            )
    return levels[column.codes]
