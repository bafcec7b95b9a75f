"""Checks of labels and codes that do not mean what they were read as."""

import contextlib
import re
import unicodedata
from collections import Counter

import numpy as np

from rmst_jax.data.labels import as_label
from rmst_jax.io.columns.categories import PLAIN_NUMBER, level_labels
from rmst_jax.io.columns.external import OUTSIDE_NAMES, OUTSIDE_WORDS, flag_levels
from rmst_jax.io.columns.names import EVENT_NAMES, TWO_WAY_NAMES, first_named, name_key
from rmst_jax.io.doubts.evidence import Evidence
from rmst_jax.io.missing_words import EMPTY, likely_codes
from rmst_jax.io.selection import levels_matching
from rmst_jax.io.table import Column
from rmst_jax.wording import counted, listed, option, quoted

OUTCOME_NAMES = re.compile("|".join(EVENT_NAMES | TWO_WAY_NAMES))
_OTHER_CENSORING = re.compile(r"\b(left|interval)[\W_]*cens")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?(?:b|i|u|em|strong|span)>|&nbsp;", re.IGNORECASE)  # a terminal's and HTML's
_FEW_LEVELS = 6


def total(seen: Evidence, column: Column) -> str | None:
    """A time is the others' sum. Or a group is one row of sums or "total", or has the others' counts at each time."""
    records = seen.records
    if column.name in seen.uses.names("time"):
        is_sum = len(records.time) > 20 and np.isclose(2 * records.time.max(), records.time.sum(), rtol=1e-3)
        if not is_sum:
            return None
        return seen.table.locate(records.time == records.time.max())
    if len(records.groups) <= 2:
        return None
    amounts = records.time if records.count is None else records.count
    totals = np.bincount(records.group, amounts)
    for position, label in enumerate(records.groups):
        if not np.isclose(2 * totals[position], totals.sum()) and name_key(label) != "total":
            continue
        rows = records.group == position
        if rows.sum() == 1 or (records.count is not None and np.isclose(amounts * records.time @ (2 * rows - 1), 0)):
            return f"{quoted(label)} ({seen.table.locate(rows)})"
    return None


def lookalikes(seen: Evidence, column: Column) -> str | None:
    """Two labels differ only in how they were typed or encoded."""
    if any(factor.name == column.name and factor.categories is None for factor in seen.records.covariates):
        return None
    labels = sorted(set(level_labels(column.without_missing())))
    spellings = Counter(map(_as_seen, labels))
    return listed([label for label in labels if spellings[_as_seen(label)] > 1])


def near_misses(seen: Evidence, column: Column) -> str:
    """A label that selects no rows looks like one that does."""
    asked = (seen.options.where or {}) | (seen.options.informative or {})
    values = [value for name in asked if name_key(name) == name_key(column.name) for value in asked[name]]
    labels = np.array(column.labels())
    is_chosen = np.logical_or.reduce([levels_matching(column, value) for value in values])
    chosen = set(map(_as_seen, labels[is_chosen].tolist()))
    return listed([label for label in labels[~is_chosen].tolist() if _as_seen(label) in chosen])


def _as_seen(label: str) -> str | float:
    if PLAIN_NUMBER.fullmatch(label):
        return float(label) if len(label) < 16 else label
    with contextlib.suppress(UnicodeError):  # a line in UTF-8 within a file that is not
        label = label.encode("cp1252").decode()
    label = _MARKUP.sub("", label)
    if label.startswith("**") and label.endswith("**"):  # Markdown's bold
        label = label[2:-2] or label
    visible = (
        character
        for character in unicodedata.normalize("NFKC", label)
        if character.isprintable() and not character.isspace()
    )
    return "".join(visible).casefold().rstrip(".")


def other_censoring(seen: Evidence, column: Column) -> str:
    if len(column.levels) > _FEW_LEVELS:
        return ""
    words = column.words()
    return listed([word for word in words if _OTHER_CENSORING.search(f"{word} {column.name}".casefold())])


def another_period(seen: Evidence, column: Column) -> str | None:
    """In ADaM, TRT01P is the treatment of the first period only."""
    named = re.fullmatch(r"trt\d\d([pa])", name_key(column.name))
    if named is None:
        return None
    position = first_named(seen.table.names, [f"trtxx{named[1]}"])
    if position is None:
        return None
    right = seen.table.read_column(position)
    if (column.row_words() != right.row_words()).any():
        return option(group=right.name)
    return None


def codes_for_missing(seen: Evidence, column: Column) -> str | None:
    """A number such as 999 or -9 stands apart from the rest of its column."""
    quantities = {factor.name: factor.values for factor in seen.records.covariates if factor.categories is None}
    is_time = column.name in seen.uses.names("time")
    numbers = quantities.get(column.name, seen.records.weight)
    if is_time:
        numbers = seen.records.time
    is_covariate = column.name in seen.uses.names("adjust")
    if numbers is None or (is_covariate and column.name not in quantities):
        return None
    codes = likely_codes(numbers, only_far=not is_covariate)
    if not codes:
        return None
    others = numbers[~np.isin(numbers, codes)]
    spelled = list(map(as_label, codes))
    mend = ""
    if is_time:
        mend = "write in the time to the event or to the last contact; failing that, "
    declared = spelled if len(spelled) > 1 else spelled[0]
    return (
        f"{listed(spelled, quote=False)} in {counted(len(numbers) - len(others), 'row')}, where the others run from "
        f"{others.min():g} to {others.max():g}. If that is a code for missing, {mend}leave those rows out with "
        f"{option(missing_code={column.name: declared}, drop_missing=True)}"
    )


def outcome(seen: Evidence, status: Column) -> str | None:
    """A column with the name of an event goes against what was assumed of rows without an event's code."""
    if not 2 <= len(status.levels) <= 3:
        return None
    is_named = OUTCOME_NAMES.fullmatch(name_key(status.name))
    if not seen.uses.positions("event", "censor", "dead_count"):
        censored = status.codes[~seen.records.event]
        is_one_sided = len(censored) > 20 and np.ptp(censored) == 0 and censored[0] in status.codes[seen.records.event]
        if is_named or (is_one_sided and (status.codes != censored[0]).sum() > 20):
            return f"though it may mark the events. If so, give {option(event=status.name)}."
    if not is_named or not seen.options.empty_censored:
        return None
    is_empty = seen.table.read_column(seen.uses["event"]).row_words() == EMPTY
    doubtful = is_empty & (status.codes == np.bincount(status.codes[~is_empty], minlength=1).argmax())
    if not 0 < doubtful.sum() < is_empty.sum() < len(is_empty):
        return None
    return (
        f"but marks an event at {seen.table.locate(doubtful)}, where an empty cell counts as censored. If those are "
        "events of unknown cause, write in a cause for them, such as 'other'."
    )


def external_flag(seen: Evidence, column: Column) -> str | None:
    """A name or a label such as "registry" marks a part of one group, and nobody in the others."""
    if not 2 <= len(column.levels) <= _FEW_LEVELS:
        return None
    is_marked = np.array([bool(OUTSIDE_WORDS.fullmatch(name_key(word))) for word in column.words()])
    if OUTSIDE_NAMES.fullmatch(name_key(column.name)):
        flags = flag_levels(column.without_missing())
        if flags is not None:
            is_marked[~column.missing_levels()] |= flags
    marked = np.bincount(seen.records.group, is_marked[column.codes])
    is_part = np.count_nonzero(marked) == 1 and marked.max() < np.bincount(seen.records.group)[marked.argmax()]
    if not is_part:
        return None
    return quoted(seen.records.groups[marked.argmax()])
