"""Group labels are strings, whatever type they arrive in."""

from collections.abc import Iterable

import numpy as np


def as_label(value: object) -> str:
    """The label for a value. Whole numbers lose their decimal point, so 1.0 is "1"."""
    if isinstance(value, bytes):
        return value.decode("utf-8", errors="backslashreplace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def sorted_labels(labels: Iterable[str]) -> tuple[str, ...]:
    """In numerical order if every label is a number, else in alphabetical order."""
    alphabetical = sorted(labels)
    try:
        return tuple(sorted(alphabetical, key=float))
    except ValueError:
        return tuple(alphabetical)
