"""What became of the censored: who is still followed at an interim look, and why the others left."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from rmst_jax.errors import InputError
from rmst_jax.io.columns.categories import level_labels
from rmst_jax.io.columns.events import ANSWERS, bare_words, translate
from rmst_jax.io.columns.names import find_column, name_key
from rmst_jax.io.selection import levels_matching
from rmst_jax.io.table import Column, Levels, Table
from rmst_jax.wording import counted, option, quoted

NO_REASON = "(no reason given)"
# Written as `name_key` gives them.
_STILL_FOLLOWED = (
    *("ongoing", "followed", "stillfollowed", "active", "continuing"),
    *("onstudy", "instudy", "infollowup", "stillinfollowup", "atrisk"),
)
_NO_LONGER_FOLLOWED = (
    *("lost", "losttofollowup", "ltfu", "withdrawn", "withdrew", "withdrewconsent", "dropout", "droppedout", "dropped"),
    *("discontinued", "completed", "finished", "ended", "offstudy", "inactive", "notfollowed"),
    *("dead", "died", "death", "deceased", "event"),
)
_STATES = dict.fromkeys(_STILL_FOLLOWED, True) | dict.fromkeys(_NO_LONGER_FOLLOWED, False)
_NAME_ASKS_THE_OPPOSITE = re.compile("lost|ltfu|drop|withdr|discontinu|offstudy|complet|inactive|notfollowed")


def read_followed(table: Table, column: Column, event: np.ndarray) -> np.ndarray:
    name = quoted(column.name)
    words = bare_words(column) if len(column.levels) < 100 else [""]
    levels = translate([name_key(word) for word in words], (_STATES,))
    if levels is None:
        levels = translate(words, ANSWERS)
        if levels is None:
            raise InputError(
                f"Column {name} holds {column.spelled()}, which does not say who is still followed. "
                "Write 1, yes or ongoing for those who are, and 0, no or lost for all others."
            )
        if _NAME_ASKS_THE_OPPOSITE.search(name_key(column.name)):
            raise InputError(
                f"The name of column {name} suggests that 1 or yes marks those who have left. Give a column called, "
                "say, 'ongoing', with 1 for those who are still followed and 0 for all others."
            )
    followed = levels[column.codes]
    wrong = followed & event
    if wrong.any():
        raise InputError(
            f"Follow-up ends with the event, but column {name} marks an event as still followed at "
            f"{table.locate(wrong)}. Mark those rows as no longer followed, or correct their event."
        )
    return followed


class Reasons(NamedTuple):
    marked: Bool[np.ndarray, " rows"]
    reason: Int[np.ndarray, " rows"]
    reasons: tuple[str, ...]


def read_reasons(
    table: Table, wanted: Mapping[str, list[str]], event: Bool[np.ndarray, " rows"], must_mark: bool
) -> Reasons:
    """A row is marked if it has any of the values. Its reason is what all those columns say of it."""
    marked = np.zeros(len(table), dtype=bool)
    reason = np.zeros(len(table), dtype=np.int64)
    reasons = [""]
    for name, values in wanted.items():
        column = table.read_column(find_column(table.names, name))
        levels_by_value = [_marked_levels(table, column, value, event, must_mark) for value in values]
        matching = np.logical_or.reduce(levels_by_value)
        marked |= matching[column.codes]
        labels = level_labels(column)
        is_empty = column.empty_levels()
        prefix = f"{column.name}=" if len(wanted) > 1 else ""
        words = ["" if empty else prefix + label for label, empty in zip(labels, is_empty & ~matching, strict=True)]
        pairs, reason = np.unique(reason * len(words) + column.codes, return_inverse=True)
        parts = [(reasons[pair // len(words)], words[pair % len(words)]) for pair in pairs]
        reasons = [", ".join(filter(None, both)) for both in parts]
    return Reasons(marked, reason, tuple(text or NO_REASON for text in reasons))


def _marked_levels(
    table: Table, column: Column, value: str, event: Bool[np.ndarray, " rows"], must_mark: bool
) -> Levels:
    levels = levels_matching(column, value)
    asked = option(informative={column.name: value})
    if must_mark and not levels.any():
        raise InputError(
            f"{asked} marks nobody. Among the censored rows analysed, column {quoted(column.name)} holds "
            f"{column.take(~event).spelled()}."
        )
    wrong = levels[column.codes] & event
    if wrong.any():
        raise InputError(
            f"{asked} marks {counted(int(wrong.sum()), 'row')} with an event ({table.locate(wrong)}). Only a censored "
            "subject can have left early. Mark a value that only they have, or empty those cells."
        )
    return levels
