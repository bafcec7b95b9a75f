"""Columns that are not used, though leaving them out would change the answer. They are never used unasked."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
from jaxtyping import Float

from rmst_jax.errors import InputError
from rmst_jax.io.columns.declared import EMPTY
from rmst_jax.io.columns.endpoints import read_name
from rmst_jax.io.columns.external import OUTSIDE_NAMES, OUTSIDE_WORDS, flag_levels
from rmst_jax.io.columns.identifiers import is_identifier
from rmst_jax.io.columns.names import EVENT_NAMES, TIME_NAMES, UNITS, find_column, name_key, name_words
from rmst_jax.io.columns.numerals import numbers_if_any
from rmst_jax.io.columns.times import searched_columns, unchecked_follow_up
from rmst_jax.io.options import Options
from rmst_jax.io.records import Records
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import counted, listed, option, quoted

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
# These may as well be another endpoint's time, or a covariate.
_DOUBTFUL_ENTRY_NAMES = re.compile(
    rf"(time|t|age|{'|'.join(UNITS)})(at)?(in|1|0|begin|from|left|first|base|baseline|bl|recruit(ment)?|inclusion)"
    r"|(in|begin|first|base|baseline|recruit(ment)?|inclusion)(time|age)|begin|from|left|ltime"
)
_LATER_EVENT_WORDS = re.compile(
    "resp|remis|transpl|tx|trt|treat|therap|dos|cycle|expos|surg|switch|cross|disch|stay|recov|gvh|onset|visit|wait"
)
_ONE_ARM_WORDS = re.compile(
    "cross|xo|switch|dos|trt|treat|therap|drug|regimen|chemo|receiv|compl|adher|discont|resp|rescue|toxic|adverse|^ae"
    "|arm|group|cnsr|cens|event|status|surg|transpl"
)
_MOST_SOURCES = 5
_OLDEST = 120


def warn_of_unused(
    table: Table, uses: list[tuple[str, int]], records: Records, options: Options, warnings: list[str]
) -> dict[str, Float[np.ndarray, " rows"]]:
    """Returns the columns that may be entry times, with their values."""
    roles, used = dict(uses), {position for _, position in uses}
    used |= {find_column(table.names, name) for name in options.reviewed_columns}
    unused = {i: name_key(name) for i, name in enumerate(table.names) if i not in used}
    searched = [i for i in searched_columns(table, [table.names[i] for i in used]) if not is_identifier(table.names[i])]
    if "count" not in roles and "dead_count" not in roles:
        warnings += _counts(table, unused, options)
    if "weight" not in roles:
        warnings += _weights(table, unused, options)
    entries = {}
    if "entry" not in roles:
        entries = dict(_entries_by_name(table, unused, roles, records.time, options))
        if not entries and "time" in roles:
            entries = dict(_entries_by_value(table, searched, records.time, options))
    warnings += [
        f"Column {quoted(name)} is not used, so every subject is at risk from time 0. "
        f"If it says when each came under observation (delayed entry), give {option(entry=name)}."
        for name in entries
    ]
    if "external_flag" not in roles:
        named = [i for i, key in unused.items() if OUTSIDE_NAMES.fullmatch(key)]
        # A column named after the group's, as stage_3 is after stage_2, is tied to it by design.
        group_words = set(name_words(table.names[roles["group"]])) if "group" in roles else set()
        unrelated = [i for i in searched if group_words.isdisjoint(name_words(table.names[i]))]
        warnings += islice(_external_flags(table, list(dict.fromkeys(named + unrelated)), records), 1)
    if options.empty_censored:
        warnings += _events_without_a_cause(table, unused, table.read_column(roles["event"]))
    return entries


def _known_numbers(table: Table, position: int, options: Options) -> Float[np.ndarray, " known"] | None:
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


def _is_body_weight(table: Table, weights: Float[np.ndarray, " known"]) -> bool:
    """Adults' weights in kilograms or pounds, or any weights beside a height."""
    low, high = np.quantile(weights, [0.05, 0.95])
    beside_height = any(not {"height", "ht", "bmi"}.isdisjoint(name_words(name)) for name in table.names)
    return beside_height or (low >= 30 and high <= min(350, 3 * low))


def _entries_by_name(
    table: Table, unused: dict[int, str], roles: dict[str, int], time: Float[np.ndarray, " rows"], options: Options
) -> Iterator[tuple[str, Float[np.ndarray, " rows"]]]:
    time_name = table.names[roles.get("time", roles.get("end", 0))]
    is_age = name_key(time_name).startswith("age") or not {"age", "exit"}.isdisjoint(name_words(time_name))
    for position, key in unused.items():
        is_doubtful = _DOUBTFUL_ENTRY_NAMES.fullmatch(key) is not None or (is_age and key == "age")
        if not is_doubtful and not _ENTRY_NAMES.fullmatch(key):
            continue
        entries = _entry_times(table, position, roles, options)
        if entries is None or not (delayed := entries > 0).any():
            continue
        # Age at entry is a covariate, unless the time is an age too.
        if (
            "age" in key
            and not is_age
            and not (time.max() < _OLDEST and (entries[delayed] < time[delayed]).mean() > 0.95)
        ):
            continue
        # A calendar time of entry bears no relation to the time, where a delayed entry comes before it.
        before = entries[delayed] < time[delayed] if is_doubtful else entries[delayed] <= time[delayed]
        if before.mean() >= (0.95 if is_doubtful else 0.8):
            yield table.names[position], entries


def _entries_by_value(
    table: Table, positions: list[int], time: Float[np.ndarray, " rows"], options: Options
) -> Iterator[tuple[str, Float[np.ndarray, " rows"]]]:
    """Columns that come before the time in every row, where that is not just a matter of their being small."""
    if len(time) < 20:
        return
    ordered = np.sort(time)
    for position in positions:
        name, column = table.names[position], table.read_column(position)
        key = name_key(name)
        if len(column.levels) < 4 or read_name(name).mentions or key in TIME_NAMES or _LATER_EVENT_WORDS.search(key):
            continue
        entries = numbers_if_any(table, column, options.decimal)
        if entries is None or not (entries >= 0).all() or ((entries >= time) & (entries > 0)).mean() > 0.01:
            continue
        if (np.diff(entries) == 1).all():
            continue
        # How many rows would break that order if the column had nothing to do with the time.
        by_chance = np.searchsorted(ordered, entries[entries > 0], side="right").sum() / len(time)
        # On the scale of age all times are far from 0, and the entries are just before the first of them.
        is_like_age = ordered[0] > 0.25 * ordered[-1] and entries.max() > 0.75 * ordered[0] and len(column.levels) > 5
        if by_chance >= max(6, 0.05 * len(time)) or is_like_age:
            yield name, entries


def _external_flags(table: Table, positions: list[int], records: Records) -> Iterator[str]:
    """Columns with a value that only some rows of one group have, which randomization would not bring about."""
    size = len(records.groups)
    for position in positions:
        name, column = table.names[position], table.read_column(position)
        if not 2 <= len(column.levels) <= _MOST_SOURCES:
            continue
        known, key = ~column.missing_levels(), name_key(name)
        rows = np.bincount(column.codes * size + records.group, minlength=len(known) * size).reshape(-1, size)
        flags = flag_levels(column.take(known[column.codes])) if known.any() else None
        is_flagged = np.zeros(len(known), dtype=bool)
        is_flagged[known] = False if flags is None else flags
        marked = np.array([bool(OUTSIDE_WORDS.fullmatch(name_key(word))) for word in column.words()])
        if OUTSIDE_NAMES.fullmatch(key):
            marked |= is_flagged
        is_named = marked.any()
        if not is_named and size > 1 and not _ONE_ARM_WORDS.search(key) and not read_name(name).mentions:
            marked = known & ((rows > 0).sum(axis=1) == 1)
        inside = rows[marked].sum(axis=0)
        group, total = int(inside.argmax()), rows.sum(axis=0)
        if (inside > 0).sum() != 1 or inside[group] == total[group]:
            continue
        is_chance = inside[group] < 0.15 * total[group] or (total[group] / total.sum()) ** inside[group] > 1e-4
        if not is_named and (is_chance or not (rows[~marked] > 0).all()):
            continue
        mend = f"give {option(external_flag=name)}"
        if (is_flagged != marked).any():
            mend = f"mark them with 1 in a new column, and give {option(external_flag='COLUMN')}"
        values = sorted({word for word, is_marked in zip(column.words(), marked, strict=True) if is_marked})
        yield (
            f"Column {quoted(name)} is not used, so the {counted(int(inside[group]), 'row')} where it is "
            f"{listed(values)}, all in group {quoted(records.groups[group])}, are pooled with the rest of that group. "
            f"If they are external controls, {mend}."
        )


def _events_without_a_cause(table: Table, unused: dict[int, str], cause: Column) -> Iterator[str]:
    """An empty cause may also be that of a death whose cause is not known, which a column of status would show."""
    is_empty = np.array([label == EMPTY for label in cause.labels()])[cause.codes]
    for position, key in unused.items():
        if key not in EVENT_NAMES or is_empty.all() or len((status := table.read_column(position)).levels) > 3:
            continue
        of_events = np.bincount(status.codes[~is_empty]).argmax()
        doubtful = is_empty & (status.codes == of_events)
        if 0 < doubtful.sum() < is_empty.sum():
            yield (
                f"An empty {quoted(cause.name)} counts as censored, but at {table.locate(doubtful)} "
                f"{quoted(status.name)} is {quoted(status.words()[of_events])}, as it is for the events. "
                "If those are events of unknown cause, write in a cause for them, such as 'other'."
            )


def _entry_times(
    table: Table, position: int, roles: dict[str, int], options: Options
) -> Float[np.ndarray, " rows"] | None:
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
