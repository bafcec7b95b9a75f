"""Who is still in follow-up at an interim look."""

import re

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.events import ANSWERS, translate
from rmst_jax.io.columns.meanings import split_code
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.selection import values_seen
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import quoted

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
    words = [split_code(word)[1] for word in column.words()] if len(column.levels) < 100 else [""]
    levels = translate([name_key(word) for word in words], (_STATES,))
    if levels is None:
        levels = translate(words, ANSWERS)
        if levels is None:
            raise InputError(
                f"Column {name} holds {values_seen(column)}, which does not say who is still followed. "
                "Write 1, yes or ongoing for those who are, and 0, no or lost for all others."
            )
        if _NAME_ASKS_THE_OPPOSITE.search(name_key(column.name)):
            raise InputError(
                f"The name of column {name} suggests that 1 or yes marks those who have left. Give a column called, "
                "say, 'ongoing', with 1 for those who are still followed and 0 for all others."
            )
    followed = levels[column.codes]
    if (wrong := followed & event).any():
        raise InputError(
            f"Follow-up ends with the event, but column {name} marks an event as still followed at "
            f"{table.locate(wrong)}. Mark those rows as no longer followed, or correct their event."
        )
    return followed
