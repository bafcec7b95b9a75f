"""Group labels are strings, whatever type they arrive in."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from rmst_jax.errors import InputError

# Three zeros are left alone: 1.000 may be a thousand.
_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,](?:0{1,2}|0{4,})")


def as_label(value: object) -> str:
    """Return the label for a value. Accents are composed, and whole numbers lose their point, so 1.0 is "1"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, bytes):
        text = value.decode("utf-8", errors="backslashreplace")
    else:
        text = str(value)
    return unicodedata.normalize("NFC", text)


def tidy_label(value: object) -> str:
    """Return a value as it is compared and shown: without outer spaces, in one Unicode form, and with 1.0 as "1"."""
    text = as_label(value).strip().strip("\u200b\ufeff")
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def sorted_labels(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort the labels in numerical order if every label is a number, else in alphabetical order."""
    alphabetical = sorted(labels)
    try:
        return tuple(sorted(alphabetical, key=float))
    except ValueError:
        return tuple(alphabetical)


def position_of(group: str | int, labels: tuple[str, ...] | None, count: int) -> int:
    """A string is a label and an integer a position."""
    if isinstance(group, str):
        if labels is None:
            raise InputError(
                f"This prior has no labels, so {group!r} names no group. Use a position from 0 to {count - 1}, "
                "or give the prior groups=[...]."
            )
        if as_label(group) not in labels:
            raise InputError(f"There is no group {group!r}. The groups are {list(labels)}.")
        return labels.index(as_label(group))
    if labels and str(group) in labels:
        hint = f'; write "{group}" for the label'
    else:
        hint = ""
    if not 0 <= group < count:
        raise InputError(f"There is no group at position {group}: positions run from 0 to {count - 1}{hint}.")
    if labels and hint and labels[group] != str(group):
        raise InputError(
            f"The integer {group} could mean the group labelled {str(group)!r} or the one at that position, "
            f"{labels[group]!r}. Write the label as a string."
        )
    return group
