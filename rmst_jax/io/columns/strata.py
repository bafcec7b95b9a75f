"""The levels of a stratified analysis: the combinations of some columns' values that occur."""

from collections.abc import Sequence

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns.categories import read_categories
from rmst_jax.io.table import Column
from rmst_jax.io.wording import listed, option, quoted


def read_strata(
    columns: Sequence[Column], group: np.ndarray, groups: tuple[str, ...], warnings: list[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's position among the levels, and their labels, sorted by the first column and then by the next."""
    level = np.zeros(len(group), dtype=np.int64)
    parts: list[tuple[str, ...]] = [()]
    for column in columns:
        if len(column.levels) > 100 * limits.MAX_LEVELS:
            raise _too_many([column], len(column.levels))
        positions, labels = read_categories(column, warnings)
        crossed = level * len(labels) + positions
        occurs = np.bincount(crossed) > 0
        if occurs.sum() > limits.MAX_LEVELS:
            raise _too_many(columns[: len(parts[0]) + 1], int(occurs.sum()))
        level = (np.cumsum(occurs) - 1)[crossed]
        parts = [(*parts[code // len(labels)], labels[code % len(labels)]) for code in np.flatnonzero(occurs)]
    levels = tuple(
        part[0] if len(columns) == 1 else ", ".join(f"{c.name}={v}" for c, v in zip(columns, part, strict=True))
        for part in parts
    )
    sizes = np.bincount(level * len(groups) + group, minlength=len(levels) * len(groups)).reshape(len(levels), -1)
    if lacking := [f"{quoted(levels[i])} lacks group {quoted(groups[j])}" for i, j in np.argwhere(sizes == 0)]:
        raise InputError(
            f"Every level of {listed([column.name for column in columns])} needs every group, but level "
            f"{listed(lacking, quote=False)}. Merge small levels, stratify by fewer columns, or select the other "
            f"levels with {option(where={columns[0].name: 'VALUE'})}."
        )
    return level, levels


def _too_many(columns: Sequence[Column], count: int) -> InputError:
    return InputError(
        f"Stratifying by {listed([column.name for column in columns])} gives {count:,} levels, and the limit is "
        f"{limits.MAX_LEVELS}. Merge levels or use fewer columns; for a measurement, use {option(adjust='COLUMN')}."
    )
