"""Group labels, checked against the limit and against being subject identifiers."""

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns.categories import read_categories
from rmst_jax.io.columns.identifiers import is_identifier
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.table import Column
from rmst_jax.io.wording import listed, option, quoted

ONLY_GROUP = "all"

_TOTALS = ("total", "totals", "sum", "grandtotal", "subtotal")


def read_groups(column: Column, count: np.ndarray | None, warnings: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's position among the sorted labels, and those labels."""
    # Tidying merges few levels, so a column this far over the limit is refused before each level is looked at.
    if len(column.levels) > 100 * limits.MAX_GROUPS:
        raise _too_many(column, len(column.levels))
    positions, groups = read_categories(column, warnings, "group")
    if len(groups) > limits.MAX_GROUPS:
        raise _too_many(column, len(groups))
    sizes = np.bincount(positions, count)
    _refuse_identifiers(column, sizes)
    if len(groups) > 1 and (alone := [label for label, size in zip(groups, sizes, strict=True) if size == 1]):
        warnings.append(f"Only one subject has the label {listed(alone)}. Check for a typing error or a cut-off file.")
    rows = np.bincount(positions)
    if totals := [label for label, n in zip(groups, rows, strict=True) if n == 1 and name_key(label) in _TOTALS]:
        warnings.append(f"The row labelled {listed(totals)} is analysed as a group. If it sums the others, remove it.")
    return positions, groups


def _too_many(column: Column, count: int) -> InputError:
    return InputError(
        f"Column {quoted(column.name)} has {count:,} different values, and the limit is {limits.MAX_GROUPS} groups. "
        f"It may be a subject identifier or a measurement. Name the column of groups with {option(group='COLUMN')}, "
        f"or select some groups with {option(where={column.name: 'VALUE'})}."
    )


def _refuse_identifiers(column: Column, sizes: np.ndarray) -> None:
    named_so = is_identifier(column.name) and len(sizes) > 1 and np.median(sizes) < 5
    nearly_all_different = len(sizes) > 2 and (sizes == 1).sum() >= 0.75 * sizes.sum()
    if named_so or nearly_all_different:
        raise InputError(
            f"Column {quoted(column.name)} has {len(sizes)} different values in {len(column.codes)} rows, so it "
            f"looks like a subject identifier. Name the column of groups with {option(group='COLUMN')}, "
            f"or analyse all subjects together with {option(one_group=True)}."
        )
