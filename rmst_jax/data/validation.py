"""Checks on times, events and labels that arrive as plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import limits
from rmst_jax.data.labels import as_label, sorted_labels
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError


def checked_subjects(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike | None = None,
    groups: Sequence[Any] | None = None,
    entry: ArrayLike | None = None,
    count: ArrayLike | None = None,
) -> Subjects:
    """The one check that all observations pass, from a file or from arrays."""
    if group is None and groups is not None and len(groups) > 1:
        raise InputError("groups names several groups but group, each subject's label, is missing. Pass both.")
    given = {"time": time, "event": event, "group": group, "entry": entry, "count": count}
    columns = {
        name: _column(name, values) for name, values in given.items() if values is not None or name in ("time", "event")
    }
    rows = len(columns["time"])
    if any(len(column) != rows for column in columns.values()):
        raise InputError(
            f"{', '.join(columns)} must have the same length, one entry per subject; "
            f"their lengths are {', '.join(str(len(column)) for column in columns.values())}."
        )
    if not 0 < rows <= limits.MAX_ROWS:
        raise InputError(f"There must be from 1 to {limits.MAX_ROWS:,} subjects; got {rows:,}.")
    times, events = _times("time", columns["time"]), _events(columns["event"])
    codes, labels = _groups(columns.get("group", np.full(rows, groups[0] if groups else "all")), groups)
    subjects = Subjects(
        times,
        events,
        codes,
        labels,
        entry=None if entry is None else _entries(columns["entry"], times),
        count=None if count is None else _counts(columns["count"]),
    )
    if not subjects.sizes.all():
        raise InputError(f"Every count in the group {labels[subjects.sizes.argmin()]!r} is 0. Remove its rows.")
    return subjects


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


def _times(name: str, values: np.ndarray) -> np.ndarray:
    time = _numbers(name, values, "Give durations as numbers, all in one unit.")
    _refuse(np.isnan(time), f"{name} is missing", "Remove or complete those subjects.")
    _refuse(np.isinf(time), f"{name} is infinite", "Give the time last seen, with event 0.")
    _refuse(
        time < 0, f"{name} is negative", "Times count from the start of follow-up; correct or remove those subjects."
    )
    return time


def _entries(values: np.ndarray, time: np.ndarray) -> np.ndarray | None:
    entry = _times("entry", values)
    mend = "A subject is at risk after its entry and up to its time, on one clock. Correct or remove those subjects."
    _refuse((entry >= time) & (entry > 0), "entry is at or after time", mend)
    return entry if entry.any() else None


def _counts(values: np.ndarray) -> np.ndarray | None:
    count = _numbers("count", values, "Give the number of subjects that each row stands for.")
    _refuse(np.isnan(count), "count is missing", "Remove or complete those rows.")
    _refuse(count < 0, "count is negative", "Correct or remove those rows.")
    mend = "A count is a number of subjects. For sampling weights use rj.compare(..., weight=)."
    _refuse(~np.isfinite(count) | (count != np.round(count)), "count is not a whole number", mend)
    if count.sum() > limits.MAX_SUBJECTS:
        raise InputError(
            f"The counts add up to {count.sum():.3g}, and at most {limits.MAX_SUBJECTS:.0e} are supported."
        )
    return None if np.all(count == 1) else count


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
