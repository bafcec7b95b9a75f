"""What the user has said of particular cells: codes that mean missing, and empty outcomes that mean censored."""

import contextlib
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from rmst_jax.data.labels import as_label
from rmst_jax.io import missing_words
from rmst_jax.io.columns.names import find_column
from rmst_jax.io.columns.numerals import is_number, numbers_if_any
from rmst_jax.io.options import Options
from rmst_jax.io.selection import levels_matching
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import counted, listed, option, quoted

EMPTY = "(empty)"


def as_declared(table: Table, roles: dict[str, int], options: Options) -> Table:
    """Empty outcomes are filled first, so that a code for missing does not become censored."""
    if options.empty_censored:
        column = table.read_column(roles["event"])
        table = table.with_column(roles["event"], column.relabelled(empty_levels(column)[column.codes], EMPTY))
    for name, codes in (options.missing_code or {}).items():
        position = find_column(table.names, name)
        column = table.read_column(position)
        coded = np.logical_or.reduce([_levels_coded(table, column, code, options.decimal) for code in codes])
        if coded.any():
            table = table.with_column(position, _emptied(column, coded))
    return table


def empty_levels(column: Column) -> Bool[np.ndarray, " levels"]:
    """Those that hold nothing, or what a program writes for nothing, such as NA. "Unknown" says something."""
    return column.blank_levels() | column.levels_like(missing_words.ABBREVIATIONS)


def warn_of_codes(name: str, numbers: Float[np.ndarray, " rows"], used_as: str, warnings: list[str]) -> None:
    codes = missing_words.likely_codes(numbers, only_far=used_as in ("time", "weight"))
    if not codes:
        return
    is_coded, spelled = np.isin(numbers, codes), [as_label(round(code, 4)) for code in codes]
    declared = option(missing_code={name: spelled if len(spelled) > 1 else spelled[0]}, drop_missing=True)
    mend = f"leave those rows out with {declared}"
    if used_as == "time":
        mend = "write in the time to the event, or else to the last contact"
    warnings.append(
        f"Column {quoted(name)} holds {listed(spelled, quote=False)} in {counted(int(is_coded.sum()), 'row')}, where "
        f"the others run from {numbers[~is_coded].min():g} to {numbers[~is_coded].max():g}. That looks like a code "
        f"for missing, but is analysed as a {used_as}. If it is a code, {mend}."
    )


def _levels_coded(table: Table, column: Column, code: str, decimal: str | None) -> Bool[np.ndarray, " levels"]:
    """A number matches however it is written: 999, 999.000 or 999,0."""
    coded = levels_matching(column, code)
    with contextlib.suppress(ValueError):
        if column.levels.dtype.kind == "M":
            coded |= column.levels == np.datetime64(code)
        elif is_number(code) and (numbers := numbers_if_any(table, column, decimal)) is not None:
            coded[column.codes[numbers == float(code)]] = True
    return coded


def _emptied(column: Column, levels: Bool[np.ndarray, " levels"]) -> Column:
    kind = column.levels.dtype.kind
    if kind in "Tb":
        return column.relabelled(levels[column.codes], "")
    values = column.levels.astype(np.float64 if kind in "iu" else column.levels.dtype)
    values[levels] = "NaT" if kind in "Mm" else np.nan
    return replace(column, levels=values)
