"""Checks on times, events and labels that arrive as plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmst_jax import limits
from rmst_jax.data.labels import as_label, sorted_labels
from rmst_jax.errors import InputError


def checked_arrays(
    time: Any, event: Any, group: Any, groups: Sequence[Any] | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[str, ...]]:
    """Float times, boolean events, each subject's group position, and the labels."""
    time, event = _column("time", time), _column("event", event)
    if group is None and groups is not None and len(groups) > 1:
        raise InputError("groups names several groups but group, each subject's label, is missing. Pass both.")
    group = np.full(len(time), groups[0] if groups else "all") if group is None else _column("group", group)
    if not len(time) == len(event) == len(group):
        raise InputError(
            "time, event and group must have the same length, one entry per subject; "
            f"their lengths are {len(time)}, {len(event)} and {len(group)}."
        )
    if not 0 < len(time) <= limits.MAX_ROWS:
        raise InputError(f"There must be from 1 to {limits.MAX_ROWS:,} subjects; got {len(time):,}.")
    return _times(time), _events(event), *_groups(group, groups)


def _column(name: str, values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        _refuse(np.ma.getmaskarray(values), f"{name} is missing (masked)", "Remove or complete those subjects.")
    # A list keeps its objects, or NumPy would turn a NaN among strings into the label "nan".
    array = np.asarray(values, dtype=object if name == "group" and isinstance(values, list | tuple) else None)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, one entry per subject; got shape {array.shape}.")
    return array


def _refuse(bad: np.ndarray, cause: str, mend: str) -> None:
    if bad.any():
        positions = np.flatnonzero(bad)
        shown = ", ".join(map(str, positions[:5])) + (f" and {len(positions) - 5} more" if len(positions) > 5 else "")
        raise InputError(f"{cause} at position {shown} (counting from 0). {mend}")


def _missing(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "O":
        # By name, as pandas is not a dependency and its NA cannot be compared.
        return np.array([type(v).__name__ in ("NoneType", "NAType", "NaTType") or v != v for v in values], dtype=bool)
    return values != values


def _numbers(name: str, values: np.ndarray, mend: str) -> np.ndarray:
    _refuse(_missing(values), f"{name} is missing", "Remove or complete those subjects.")
    try:
        if values.dtype.kind in "mMc":
            raise TypeError
        return values.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not numeric; it begins {values[:5].tolist()!r:.100}. {mend}") from None


def _times(values: np.ndarray) -> np.ndarray:
    time = _numbers("time", values, "Give durations as numbers, all in one unit.")
    _refuse(np.isnan(time), "time is missing", "Remove or complete those subjects.")
    _refuse(np.isinf(time), "time is infinite", "Give the time last seen, with event 0.")
    _refuse(time < 0, "time is negative", "Times count from the start of follow-up; correct or remove those subjects.")
    return time


def _events(values: np.ndarray) -> np.ndarray:
    mend = "Use 1 or True for an event and 0 or False for censored, as in `status == 2`."
    codes = _numbers("event", values, mend)
    unknown = (codes != 0) & (codes != 1)
    if unknown.any():
        _refuse(unknown, f"event has the unknown code {', '.join(map(as_label, np.unique(codes[unknown])[:5]))}", mend)
    return codes == 1


def _groups(values: np.ndarray, groups: Sequence[Any] | None) -> tuple[np.ndarray, tuple[str, ...]]:
    _refuse(_missing(values), "group is missing", "Remove those subjects or give them a label.")
    if values.dtype.kind == "O":
        values = np.array([as_label(value) for value in values])
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) > limits.MAX_GROUPS:
        raise InputError(
            f"group has {len(distinct):,} different labels, and at most {limits.MAX_GROUPS} groups are supported. "
            "Is it a subject identifier? Pass the treatment arm."
        )
    seen = [as_label(value) for value in distinct]
    labels = sorted_labels(seen) if groups is None else tuple(map(as_label, groups))
    if len(set(labels)) < len(labels):
        raise InputError(f"groups lists a label twice: {list(labels)}. List each once.")
    if unlisted := [label for label in seen if label not in labels]:
        raise InputError(f"The labels {unlisted} are not in groups={list(labels)}. List them or remove their subjects.")
    if empty := [label for label in labels if label not in seen]:
        raise InputError(f"The group {empty[0]!r} is empty: the data have only {seen}. Remove it from groups.")
    return np.array([labels.index(label) for label in seen])[codes], labels
