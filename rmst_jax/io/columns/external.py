"""External controls among the data's rows: the column that marks them, and the group that they become."""

import re
from collections.abc import Collection

import numpy as np
from jaxtyping import Bool

from rmst_jax.errors import InputError
from rmst_jax.io.columns.categories import level_labels
from rmst_jax.io.columns.events import ANSWERS, bare_words, translate
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.table import Column, Table, Uses
from rmst_jax.wording import listed, quoted

# All are written as `name_key` gives them.
_OUTSIDE = "external|historic(al)?|registry|realworld|rwd|rwe|nonconcurrent|non(rct|trial)"
_INSIDE = "internal|trial|rct|concurrent|current|randomi[sz]ed"
OUTSIDE_WORDS = re.compile(rf"({_OUTSIDE})(controls?|data|cohort)?")
OUTSIDE_NAMES = re.compile(rf"(is|from)?({_OUTSIDE}|ext|ec)(controls?|ctrl|data|cohort|arm)?(fl|flag|ind)?")
_INSIDE_WORDS = re.compile(rf"(is|in|from|clinical)?({_INSIDE}|study)(controls?|data|cohort|subject)?(fl|flag|ind)?")
_MOST_SPELLINGS = 100


def flag_levels(column: Column) -> Bool[np.ndarray, " levels"] | None:
    """Return which levels mark external controls, or None unless the column can be read only one way."""
    if len(column.levels) > _MOST_SPELLINGS:
        return None
    words = bare_words(column)
    keys = [name_key(word) for word in words]
    outside = [bool(OUTSIDE_WORDS.fullmatch(key)) for key in keys]
    inside = [bool(_INSIDE_WORDS.fullmatch(key)) for key in keys]
    if np.logical_or(outside, inside).all():
        return np.array(outside)
    if _INSIDE_WORDS.fullmatch(name_key(column.name)):
        return None
    return translate(words, ANSWERS)


def read_flag(column: Column) -> Bool[np.ndarray, " rows"]:
    """Return which rows are external controls, for a column without missing values."""
    levels = flag_levels(column)
    if levels is None:
        raise InputError(
            f"Column {quoted(column.name)} holds {column.spelled()}, and it is not certain which rows are external. "
            "Give a column called, say, 'external', with 1 or yes for those rows and 0 or no for the trial's."
        )
    if levels.all() or not levels.any():
        how_many = "every" if levels.all() else "no"
        raise InputError(
            f"Column {quoted(column.name)} marks {how_many} row that is analysed as "
            f"external. Both kinds are needed: check the column, and that no selection or gap leaves one kind out."
        )
    return levels[column.codes]


def with_flagged_rows_aside(table: Table, uses: Uses) -> tuple[Table, str | None]:
    """Return the table with a stand-in for the external rows' group, and the arm that they carried.

    Their group may be missing.
    """
    if "external_flag" not in uses:
        return table, None
    flag = table.read_column(uses["external_flag"])
    known = flag.without_missing()
    # ADaM's flags are Y or empty.
    levels = flag_levels(known) if len(known.codes) else None
    if levels is not None and levels.all():
        words = known.words()
        if words[0] == "1":
            opposite = "0"
        elif translate(words, ANSWERS) is None:
            opposite = "trial"
        else:
            opposite = "no"
        flag = flag.relabelled(flag.empty_levels()[flag.codes], opposite)
        table = table.with_column(uses["external_flag"], flag)
    is_known = ~flag.missing_levels()[flag.codes]
    if not is_known.any():
        return table, None
    is_external = np.zeros(len(table), dtype=bool)
    is_external[is_known] = read_flag(flag.take(is_known))
    arm = None
    for position in uses.positions("group"):
        group = table.read_column(position)
        arms = group.take(is_known & ~is_external)
        if len(uses.positions("group")) == 1:
            arm = carried_arm(arms, group.take(is_external))
        table = table.with_column(position, group.relabelled(is_external, external_label(arms.labels())))
    return table, arm


def external_label(arms: Collection[str]) -> str:
    taken = {arm.casefold() for arm in arms}
    labels = ["external", *(f"external {number}" for number in range(2, len(taken) + 2))]
    return next(label for label in labels if label not in taken)


def carried_arm(arms: Column, external: Column) -> str | None:
    """Return the label of the trial's arm that the external rows have in their own column of groups, if any."""
    if not len(arms.codes) or len(arms.levels) > 20 * _MOST_SPELLINGS:
        return None
    known = external.take(~external.blank_levels()[external.codes])
    theirs = {word.casefold() for word in known.words()}
    carried = sorted(
        {
            label
            for label, code, word in zip(level_labels(arms), arms.labels(), arms.words(), strict=True)
            if not theirs.isdisjoint({label.casefold(), code.casefold(), word.casefold()})
        }
    )
    if len(carried) > 1:
        raise InputError(
            f"External controls had one treatment, but in {quoted(external.name)} they have the labels of several of "
            f"the trial's arms: {listed(carried)}. Remove the external rows that are not controls."
        )
    return carried[0] if carried else None
