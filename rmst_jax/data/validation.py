"""The one validator of observations, and the way to it from plain arrays."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from rmst_jax import limits
from rmst_jax.data.labels import as_label, sorted_labels
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.ties import tied
from rmst_jax.errors import InputError

_FEW_LABELS = 4
# Gaps often fall on the censored alone, so that removing their rows would bias the result.
_HOW_TO_COMPLETE = {
    "time": "Complete those subjects: a time runs to the event, or else to the last contact.",
    "event": "Complete those subjects, with 0 for those in whom no event was seen.",
    "group": "Give those subjects a label.",
    "entry": "Complete those subjects, with 0 for those observed from the outset.",
    "count": "Complete those rows.",
}


def validated(subjects: Subjects) -> Subjects:
    """Return the check that all observations pass, from a file or from arrays. An idle entry or count becomes None."""
    time = subjects.time
    entry = subjects.entry
    count = subjects.count
    if not 0 < len(time) <= limits.MAX_ROWS:
        raise InputError(f"There must be from 1 to {limits.MAX_ROWS:,} subjects; got {len(time):,}.")
    _check_times("time", time)
    if entry is not None:
        _check_times("entry", entry)
        mend = "A subject is at risk after its entry and up to its time, on one clock. To a duration, add the entry."
        _refuse((entry >= time) & (entry > 0), "entry is at or after time", mend)
    if count is not None:
        _check_counts(count)
    if subjects.weight is not None:
        is_sound = np.isfinite(subjects.weight) & (subjects.weight > 0)
        _refuse(~is_sound, "weight is not a positive, finite number", "Correct those weights.")
    _check_groups(subjects)
    if entry is not None and not entry.any():
        subjects = dataclasses.replace(subjects, entry=None)
    if count is not None and (count == 1).all():
        subjects = dataclasses.replace(subjects, count=None)
    return subjects


def checked_subjects(
    time: ArrayLike,
    event: ArrayLike,
    group: ArrayLike | None = None,
    groups: Sequence[object] | None = None,
    entry: ArrayLike | None = None,
    count: ArrayLike | None = None,
) -> Subjects:
    """Return validated subjects from arrays of any kind."""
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
    check_same_index(list(given.items()))
    as_durations = "Give durations as numbers, all in one unit."
    as_counts = "Give the number of subjects that each row stands for."
    times = _numbers("time", columns["time"], as_durations)
    events = _events(columns["event"])
    if group is None:
        labelled = np.full(rows, groups[0] if groups else "all")
    else:
        labelled = columns["group"]
    positions, labels = _groups(labelled, groups)
    entries = None
    if entry is not None:
        entries = _numbers("entry", columns["entry"], as_durations)
    counts = None
    if count is not None:
        counts = _numbers("count", columns["count"], as_counts)
    times, entries = tied(times, entries)
    return validated(Subjects(times, events, positions, labels, entry=entries, count=counts))


def check_same_index(named: Sequence[tuple[str, object]]) -> None:
    """Rows are paired by position, where pandas pairs them by index. If the two differ, either could be meant."""
    indexes: list[tuple[str, Any]] = [(name, getattr(values, "index", None)) for name, values in named]
    indexed = [(name, index) for name, index in indexes if hasattr(index, "equals")]  # a list's index is a method
    differing = [name for name, index in indexed[1:] if not index.equals(indexed[0][1])]
    if differing:
        raise InputError(
            f"The pandas index of {differing[0]!r} differs from that of {indexed[0][0]!r}, so it is not certain which "
            "rows belong together. If the index identifies the subjects, put them in one order with "
            ".reindex(other.index). If they are in one order already, pass .to_numpy()."
        )


def _check_times(name: str, times: Float[np.ndarray, " rows"]) -> None:
    if 0 <= times.min() <= times.max() < np.inf:
        return
    _refuse(np.isnan(times), f"{name} is missing", _HOW_TO_COMPLETE[name])
    _refuse(np.isinf(times), f"{name} is infinite", "Give the time last seen, with event 0.")
    _refuse(times < 0, f"{name} is negative", "Times count from the start of follow-up; correct those subjects.")


def _check_counts(count: Float[np.ndarray, " rows"]) -> None:
    _refuse(np.isnan(count), "count is missing", _HOW_TO_COMPLETE["count"])
    _refuse(count < 0, "count is negative", "Correct those rows.")
    mend = "A count is a number of subjects. For sampling weights use rj.compare(..., weight=)."
    _refuse(~np.isfinite(count) | (count != np.round(count)), "count is not a whole number", mend)
    if count.sum() > limits.MAX_SUBJECTS:
        raise InputError(
            f"The counts add up to {count.sum():.3g}, and at most {limits.MAX_SUBJECTS:.0e} are supported."
        )


def _check_groups(subjects: Subjects) -> None:
    labels = subjects.labels
    if len(labels) > limits.MAX_GROUPS:
        raise InputError(
            f"group has {len(labels):,} different labels, and at most {limits.MAX_GROUPS} groups are supported. "
            "Is it a subject identifier? Pass the treatment arm."
        )
    if (sizes := subjects.sizes).all():
        return
    empty = int(sizes.argmin())
    if (subjects.group == empty).any():
        raise InputError(f"Every count in the group {labels[empty]!r} is 0. Remove its rows.")
    seen = [labels[position] for position in np.unique(subjects.group)]
    raise InputError(f"The group {labels[empty]!r} is empty: the data have only {seen}. Remove it from groups.")


def _column(name: str, values: ArrayLike | None) -> Shaped[np.ndarray, " rows"]:
    if isinstance(values, np.ma.MaskedArray):
        _refuse(np.ma.getmaskarray(values), f"{name} is missing (masked)", _HOW_TO_COMPLETE[name])
    # A list keeps its objects, or NumPy would turn a NaN among strings into the label "nan".
    array = np.asarray(values, dtype=object if name == "group" and isinstance(values, list | tuple) else None)
    if array.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, one entry per subject; got shape {array.shape}.")
    if getattr(getattr(values, "type", None), "extension_name", None) == "pandas.period" and name != "group":
        raise InputError(f"{name} holds calendar periods, and is not numeric. Give numbers.")
    return array


def _refuse(bad: Bool[np.ndarray, " rows"], cause: str, mend: str) -> None:
    if np.count_nonzero(bad):
        positions = np.flatnonzero(bad)
        shown = ", ".join(map(str, positions[:5])) + (f" and {len(positions) - 5} more" if len(positions) > 5 else "")
        raise InputError(f"{cause} at position {shown} (counting from 0). {mend}")


def _missing(values: Shaped[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    if values.dtype.kind == "O":
        # By name, as pandas is not a dependency and its NA cannot be compared.
        return np.array([type(v).__name__ in ("NoneType", "NAType", "NaTType") or v != v for v in values], dtype=bool)
    if values.dtype.kind in "biuSU":
        return np.zeros(0, dtype=bool)
    return values != values


def _numbers(name: str, values: Shaped[np.ndarray, " rows"], mend: str) -> Float[np.ndarray, " rows"]:
    _refuse(_missing(values), f"{name} is missing", _HOW_TO_COMPLETE[name])
    try:
        if values.dtype.kind in "mMc":
            raise TypeError
        return values.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not numeric; it begins {values[:5].tolist()!r:.100}. {mend}") from None


def _events(values: Shaped[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    if values.dtype == bool:
        return values.copy()
    mend = "Use 1 or True for an event and 0 or False for censored, as in `status == 2`."
    codes = _numbers("event", values, mend)
    unknown = (codes != 0) & (codes != 1)
    if unknown.any():
        _refuse(unknown, f"event has the unknown code {', '.join(map(as_label, np.unique(codes[unknown])[:5]))}", mend)
    return codes == 1


def _distinct(values: Shaped[np.ndarray, " rows"]) -> tuple[Iterable[object], Int[np.ndarray, " rows"]]:
    """Return the distinct values, and each row's position among them. To find a few is much quicker than to sort."""
    found: list[object] = []
    codes = np.zeros(len(values), dtype=np.int8)
    is_left = np.ones(len(values), dtype=bool)
    while np.count_nonzero(is_left):
        if len(found) == _FEW_LABELS:
            return np.unique(values, return_inverse=True)
        found.append(values[is_left.argmax()])
        is_left &= values != found[-1]
        codes += is_left
    return found, codes


def _groups(
    values: Shaped[np.ndarray, " rows"], groups: Sequence[object] | None
) -> tuple[Int[np.ndarray, " rows"], tuple[str, ...]]:
    _refuse(_missing(values), "group is missing", _HOW_TO_COMPLETE["group"])
    if values.dtype.kind == "O":
        values = np.array([as_label(value) for value in values])
    distinct, codes = _distinct(values)
    seen = [as_label(value) for value in distinct]
    if groups is None:
        labels = sorted_labels(set(seen))
    else:
        labels = tuple(map(as_label, groups))
    position_of = {label: position for position, label in enumerate(labels)}
    if len(position_of) < len(labels):
        raise InputError(f"groups lists a label twice: {list(labels)}. List each once.")
    if unlisted := sorted(label for label in seen if label not in position_of)[: limits.MAX_GROUPS]:
        raise InputError(f"The labels {unlisted} are not in groups={list(labels)}. List them or remove their subjects.")
    return np.array([position_of[label] for label in seen], dtype=np.int64).take(codes), labels
