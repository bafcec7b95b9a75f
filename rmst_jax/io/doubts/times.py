"""Checks of a time that is not the event's, or that does not count from when the subject was at risk."""

import re

import numpy as np
from jaxtyping import Bool

from rmst_jax.io.columns.endpoints import name_different_endpoints, read_name, share_follow_up
from rmst_jax.io.columns.ends import OPEN, cutoff_of
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.columns.times import DAY
from rmst_jax.io.doubts.evidence import SURPRISE, Evidence, is_numbering
from rmst_jax.io.table import Column, Numbers
from rmst_jax.wording import option, quoted

ENTRY_NAMES = re.compile(
    r"(time|t|age|date|left|study)?(at|of)?(entry|enter|start|trunc(ation)?)(time|age|da.+|dt)?|t0"
)
# By their values, these come before the time just as an entry does.
_DURING_FOLLOW_UP = re.compile("resp|remis|tx|trt|treat|therap|dos|cycle|expos|surg|switch|cross|disch|stay")
_FEWEST_ROWS = 10
_YEAR = 365 * DAY


def placeholder_date(seen: Evidence, column: Column) -> str | None:
    """A date such as 2099-12-31 or 1900-01-01, or two or three, lie years apart from all the others."""
    if column.levels.dtype.kind != "M":
        return None
    dates = np.unique(column.levels)
    if seen.options.cutoff is not None:
        dates = dates[dates <= cutoff_of(seen.options)]
    far = dates[(dates < np.datetime64("1800")) | (dates > np.datetime64("2200"))]
    if len(dates) > _FEWEST_ROWS and not len(far):
        gaps = np.diff(dates)
        few, others = sorted(np.split(dates, [gaps.argmax() + 1]), key=len)
        if len(few) <= 3 and gaps.max() > max(5 * _YEAR, min(np.ptp(others), 30 * _YEAR)):
            far = few
    if not len(far):
        return None
    rows = np.isin(column.levels, far)[column.codes]
    return f"{far[0].astype('datetime64[D]')} at {seen.table.locate(rows)}"


def last_contact(seen: Evidence, column: Column) -> str | None:
    """Those whom a cut-off follows to the last day have a date of their own, late in that time but often short."""
    if seen.options.cutoff is None:
        return None
    end = seen.table.read_column(seen.uses["end"])
    is_open = (end.levels == OPEN)[end.codes] & (seen.records.time > 0)
    shares = seen.numbers(column)[is_open] / seen.records.time[is_open]
    if len(shares) < _FEWEST_ROWS or (shares <= 1).mean() < 0.9 or (shares < 0.8).mean() < 0.1:
        return None
    if (shares > 0.9).mean() > 0.05:
        return option(end=[*seen.uses.names("end"), column.name])
    return None


def another_endpoint(seen: Evidence, event: Column) -> str | None:
    """The time and the event are named for different endpoints, or another time and flag show that they are."""
    time = seen.uses.names("time", "end")[0]
    if "time" in seen.uses and name_different_endpoints(time, event.name):
        return f"{quoted(time)}, by their names"
    flags = [column for column in seen.unused if len(column.levels) == 2]
    if not flags:
        return None
    for column in seen.unused:
        others = seen.numbers(column)
        if not share_follow_up(seen.records.time, others):
            continue
        for flag in flags:
            if any(_fits_better(seen, others, flag.codes == code) for code in (0, 1)):
                return f"{quoted(time)}, to judge by {quoted(column.name)} and {quoted(flag.name)}"
    return None


def _fits_better(seen: Evidence, others: Numbers, flag: Bool[np.ndarray, " rows"]) -> bool:
    """Return whether the flag fits the time better than the event does. A time ends before another's by its event."""
    event = seen.records.event
    ends_first = seen.records.time < others
    ends_last = seen.records.time > others
    if ends_first.sum() >= _FEWEST_ROWS and flag[ends_first].all() and flag[~ends_first].mean() < 0.6:
        return bool(0.05 < event[ends_first].mean() < 0.95)
    # The event goes with the other time if it marks all who end first there, while the flag marks the short times.
    is_anothers = event[ends_last].all() and ends_last.sum() * -np.log(max(event.mean(), 0.01)) > SURPRISE
    if not is_anothers or not _FEWEST_ROWS / 2 <= flag[ends_last].sum() <= ends_last.sum() - _FEWEST_ROWS / 2:
        return False
    return bool(np.median(seen.records.time[flag]) < np.quantile(seen.records.time[~flag], 0.25))


def another_end(seen: Evidence, column: Column) -> str | None:
    """A column that only the events have is their real time, or the far end of an interval that holds it."""
    event = seen.records.event
    ends = seen.numbers(column)
    time = seen.records.time
    is_filled = np.isfinite(ends) & ((ends != ends[event.argmin()]) | (ends == time))  # the censored may have a code
    censored = len(event) - np.count_nonzero(event)
    if event.all() or not event.any() or np.count_nonzero(is_filled & event) < 0.88 * np.count_nonzero(event):
        return None
    may_be_earlier = np.count_nonzero(is_filled & ~event) < 0.02 * censored
    if all(len(other.levels) != 2 for other in seen.unused):  # with no event of its own, it may repeat censored times
        is_filled &= event | (ends != time)
    if np.count_nonzero(is_filled & ~event) > 0.35 * censored:
        return None
    used = time[event & is_filled]
    ends = ends[event & is_filled]
    is_ordered = _precedes(used, ends + 1e-9, ends) or (may_be_earlier and _precedes(ends, used + 1e-9, used))
    if not is_ordered or np.abs(ends - used).mean() < 0.05 * np.std(time):
        return None
    if "time" in seen.uses:
        return "make it the time of those rows"
    end_names = list(dict.fromkeys([column.name, *seen.uses.names("end")]))
    return f"give {option(end=end_names)}"


def immortal_time(seen: Evidence, column: Column) -> str | None:
    """All of one group, and none of another, have a time that they had to live to see."""
    time = seen.records.time
    group = seen.records.group
    waits = seen.numbers(column)
    has_waited = (waits > 0) & (waits < time)
    if len(column.levels) < 4:
        return None
    if all((has_waited & (group == position)).any() for position in range(len(seen.records.groups))):
        return None
    for position in np.flatnonzero(np.bincount(group, waits <= time) >= 0.85 * np.bincount(group)):
        rows = (group == position) & (waits > 0)
        if _is_a_wait(waits[rows], time[rows], time) and not ENTRY_NAMES.fullmatch(name_key(column.name)):
            return quoted(seen.records.groups[position])
    return None


def entry(seen: Evidence, column: Column) -> bool:
    """A column comes before every time, and either has the name of an entry or could not do so by chance."""
    time = seen.records.time
    entries = seen.numbers(column)
    key = name_key(column.name)
    if not (entries > 0).any() or (entries < 0).any():
        return False
    # Age at entry is a covariate, unless the time is an age too.
    if ENTRY_NAMES.fullmatch(key) and ("age" not in key or "age" in name_key(seen.uses.names("time", "end")[0])):
        return bool((entries > time).sum() <= 0.03 * (entries > 0).sum())
    is_of_follow_up = "entry" not in key and (read_name(column.name).mentions or _DURING_FOLLOW_UP.search(key))
    if len(column.levels) < 4 or is_of_follow_up:
        return False
    return _is_a_wait(entries, time, time) and not is_numbering(entries)


def exit_time(seen: Evidence, column: Column) -> bool:
    """A column holds the entry plus the time, as nearly as rounding allows."""
    entries = seen.records.entry
    time = seen.records.time
    if entries is None or not entries.any():
        return False
    tolerance = 0.05 * min(entries.mean(), time.mean())
    is_the_sum = np.abs(seen.numbers(column) - entries - time) <= tolerance
    return bool(is_the_sum.mean() > 0.95)


def _is_a_wait(waits: Numbers, time: Numbers, others: Numbers) -> bool:
    """Return whether they precede the time, and are neither a share of it, as a treatment is, nor just short of it."""
    if not _precedes(waits, time, others):
        return False
    rest = time - waits
    is_just_short = np.std(rest) < 0.2 * np.std(time) and waits.min() < 0.2 * waits.max()
    ranks = [values.argsort().argsort() for values in (waits[waits > 0], rest[waits > 0])]
    return bool(not is_just_short and np.ptp(rest) > 1e-6 and np.corrcoef(ranks)[0, 1] < 0.3 + 1 / len(ranks[0]) ** 0.5)


def _precedes(earlier: Numbers, later: Numbers, others: Numbers) -> bool:
    """Return whether nearly every row has this order, where `others` in the place of `later` would often break it.

    Some must also come close, which the same time in a larger unit does not.
    """
    is_known = earlier != 0
    broken = (~(earlier <= later) & is_known).sum()
    if broken > 0.02 * len(earlier) or not (earlier > 0.6 * later).any():
        return False
    # Rounded times tie by chance.
    broken += max(((earlier == later) & is_known).sum() - 3 * (earlier == np.roll(later, len(later) // 3)).sum(), 0)
    by_chance = np.sort(others).searchsorted(earlier[earlier > 0], "right").sum() / len(others)
    return bool(by_chance >= max(6, 0.02 * len(earlier), 10 * broken))
