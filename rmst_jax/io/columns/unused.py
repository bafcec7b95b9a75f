"""Columns that are not used, though leaving them out would change the answer. They are never used unasked."""

import re
from collections.abc import Iterator

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.identifiers import is_identifier
from rmst_jax.io.columns.names import UNITS, name_key, name_words
from rmst_jax.io.columns.numerals import numbers_if_any
from rmst_jax.io.columns.times import unchecked_follow_up
from rmst_jax.io.options import Options
from rmst_jax.io.table import Table
from rmst_jax.io.wording import option, quoted

_SUBJECTS = "(subjects?|patients?|persons?|people|individuals?|cases|obs|animals|mice|flies|worms|units)"
_COUNT_NAMES = re.compile(
    rf"counts?|cnt|freq|frequency|f(req|requency)?weights?|(n|no|num|number|count)(of)?{_SUBJECTS}|{_SUBJECTS}counts?"
)
# These are as often a row number, a number of tumours or a nodal stage.
_DOUBTFUL_COUNT_NAMES = re.compile("n|num|number|qty|quantity")
_WEIGHT = "(weights?|wts?|wgts?|w)"
_WEIGHT_NAMES = re.compile(
    rf"(s|st|stab|stabili[sz]ed)?(ip[tc]?w|smrw?)({_WEIGHT}|ate|att|stab|trunc|trimmed|stabili[sz]ed)?|sw|pw|w"
    rf"|(ps|p|propensity(score)?|ip[tc]?|inverseprobability|match(ing)?|overlap|samp(le|ling)?|survey|svy|design|case"
    rf"|at[eto]|stabili[sz]ed|final|person|maic|ebal){_WEIGHT}|{_WEIGHT}(ps|ip[tc]?w|at[eto]|overlap)|weights|wts|wgt"
)
_MAY_BE_BODY_WEIGHT = re.compile("weight|wt")
_UNIT = f"(in)?({'|'.join(UNITS)}|day|time|date|dt|age)?"
_ENTRY_NAMES = re.compile(
    rf"(time|t|age|date|{'|'.join(UNITS)})?(at|of|to)?(study|delayed|late|cohort)?"
    rf"(entry|enter|start|enroll?ment|(left)?trunc(ation)?)(time)?{_UNIT}|t0|time0"
)


def warn_of_unused(
    table: Table, uses: list[tuple[str, int]], time: np.ndarray, options: Options, warnings: list[str]
) -> None:
    """Names are looked at first, so that only a suspect's values are read."""
    roles, used = dict(uses), {position for _, position in uses}
    unused = {i: name_key(name) for i, name in enumerate(table.names) if i not in used}
    if "count" not in roles and "dead_count" not in roles:
        warnings += _counts(table, unused, options)
    if "weight" not in roles:
        warnings += _weights(table, unused, options)
    if "entry" not in roles:
        warnings += _entries(table, unused, roles, time, options)


def _known_numbers(table: Table, position: int, options: Options) -> np.ndarray | None:
    """A column's numbers, if it has some and none is negative."""
    numbers = numbers_if_any(table, table.read_column(position), options.decimal)
    known = np.array([]) if numbers is None else numbers[~np.isnan(numbers)]
    return known if len(known) and (known >= 0).all() else None


def _counts(table: Table, unused: dict[int, str], options: Options) -> Iterator[str]:
    for position, key in unused.items():
        is_doubtful = _DOUBTFUL_COUNT_NAMES.fullmatch(key) is not None
        if is_doubtful and (any(map(is_identifier, table.names)) or not {"t", "m"}.isdisjoint(unused.values())):
            continue
        if not is_doubtful and not _COUNT_NAMES.fullmatch(key):
            continue
        counts = _known_numbers(table, position, options)
        if counts is None or (counts == 1).all() or (counts != np.floor(counts)).any():
            continue
        if is_doubtful and counts[0] <= 1 and (np.diff(counts) > 0).all():
            continue
        name = table.names[position]
        yield (
            f"Column {quoted(name)} is not used, so each row is one subject. "
            f"If it says how many subjects a row stands for, give {option(count=name)}."
        )


def _weights(table: Table, unused: dict[int, str], options: Options) -> Iterator[str]:
    for position, key in unused.items():
        is_doubtful = _MAY_BE_BODY_WEIGHT.fullmatch(key) is not None
        if not is_doubtful and not _WEIGHT_NAMES.fullmatch(key):
            continue
        weights = _known_numbers(table, position, options)
        if weights is None or (weights == weights[0]).all() or (is_doubtful and _is_body_weight(table, weights)):
            continue
        name = table.names[position]
        is_whole = (weights == np.floor(weights)).all() and options.count is None and options.dead_count is None
        yield (
            f"Column {quoted(name)} is not used, so every row has the same weight. "
            f"If it holds sampling or propensity weights, give {option(weight=name)}."
            + (f" If it holds numbers of subjects, give {option(count=name)}." if is_whole else "")
        )


def _is_body_weight(table: Table, weights: np.ndarray) -> bool:
    """Adults' weights in kilograms or pounds, or any weights beside a height."""
    low, high = np.quantile(weights, [0.05, 0.95])
    beside_height = any(not {"height", "ht", "bmi"}.isdisjoint(name_words(name)) for name in table.names)
    return beside_height or (low >= 30 and high <= min(350, 3 * low))


def _entries(
    table: Table, unused: dict[int, str], roles: dict[str, int], time: np.ndarray, options: Options
) -> Iterator[str]:
    time_words = set(name_words(table.names[roles.get("time", roles.get("end", 0))]))
    for position, key in unused.items():
        name = table.names[position]
        # Age at entry is a covariate, unless the time is an age too.
        if not _ENTRY_NAMES.fullmatch(key) or ("age" in key and time_words.isdisjoint({"age", "exit"})):
            continue
        entries = _entry_times(table, position, roles, options)
        if entries is None or not (delayed := entries > 0).any():
            continue
        # A calendar time of entry bears no relation to the time, where a delayed entry comes before it.
        if (entries[delayed] <= time[delayed]).mean() >= 0.8:
            yield (
                f"Column {quoted(name)} is not used, so every subject is at risk from time 0. "
                f"If it says when each came under observation (delayed entry), give {option(entry=name)}."
            )


def _entry_times(table: Table, position: int, roles: dict[str, int], options: Options) -> np.ndarray | None:
    """What the column would give as entry times, with NaN where it is missing."""
    column = table.read_column(position)
    if "time" in roles and column.levels.dtype.kind != "m":
        return numbers_if_any(table, column, options.decimal)
    present = np.flatnonzero(~column.missing_levels()[column.codes])
    if not len(present):
        return None
    rows, entries = table.take(present), np.full(len(table), np.nan)
    columns = {role: rows.read_column(i) for role, i in (roles | {"entry": position}).items()}
    try:
        entries[present] = unchecked_follow_up(rows, columns, options, [])[1]
    except InputError:
        return None
    return entries
