"""Keeping a time with its own endpoint's event, in files that hold several endpoints side by side."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns import names as usual
from rmst_jax.io.columns.names import name_key, name_words
from rmst_jax.io.columns.numerals import is_number, numbers_if_any
from rmst_jax.io.table import Column, Numbers, Table
from rmst_jax.wording import listed, option, quoted

_TIME_WORDS = {
    *("time", "times", "duration", "aval", "tte", "fu", "followup", "follow", "date", "dt", "mos", "mo", "yrs"),
    *usual.UNITS,
    *(unit.removesuffix("s") for unit in usual.UNITS),
}
_EVENT_WORDS = {
    *("event", "evt", "status", "stat", "indicator", "ind", "flag", "outcome", "delta", "observed"),
    *usual.TWO_WAY_NAMES,
}
_FILLERS = {"to", "in", "up", "until", "survival", "surv", "is", "has", "had"}
_JOINED = re.compile(
    r"(.+?)(time|months|days|years|weeks|status|stat|event|cnsr|censor|cens)|(timeto|daysto|time|tt)(.{3,})"
)

_SPELLINGS = {
    "os": ("os", "overall", "death", "dead", "died", "deceased", "vital", "mortality"),
    "dss": ("dss", "css", "bcss", "diseasespecific", "cancerspecific", "causespecific"),
    "pfs": ("pfs", "progressionfree", "progressfree"),
    "pfi": ("pfi", "progressionfreeinterval"),
    "dfs": ("dfs", "diseasefree"),
    "dfi": ("dfi", "diseasefreeinterval"),
    "rfs": ("rfs", "relapsefree", "recurrencefree"),
    "efs": ("efs",),
    "mfs": ("mfs", "dmfs", "metastasisfree"),
    "ttf": ("ttf",),
    "dor": ("dor",),
    "progression": ("progression", "progressed", "prog", "ttp"),
    "relapse": ("relapse", "relapsed", "recurrence", "recur", "recurred", "ttr"),
    "metastasis": ("metastasis", "mets"),
}
_ENDPOINTS = {spelling: endpoint for endpoint, spellings in _SPELLINGS.items() for spelling in spellings}
# These are a part of several composite endpoints, so "progression" may well be the event of pfs_months.
_PARTS = {"progression", "relapse", "metastasis"}
_DEATHS = {"os", "dss"}
_OTHER = {"time": "event", "event": "time"}
_MOST_EVENT_CODES = 6
_FIRST_YEAR = 1900


class Name(NamedTuple):
    """What a column's name says: PFI.time is the time of the stem "pfi"."""

    role: str | None
    stem: str
    # The endpoint that the whole stem spells, and the one that any part of the name mentions.
    endpoint: str | None
    mentions: str | None


@lru_cache(maxsize=4096)
def read_name(name: str) -> Name:
    words = [part for word in name_words(name) for part in _unjoined(word)]
    key = name_key(name)
    role = None
    if key in usual.EVENT_NAMES:
        role = "event"
    elif key in usual.TIME_NAMES or not _TIME_WORDS.isdisjoint(words):
        role = "time"
    elif not _EVENT_WORDS.isdisjoint(words):
        role = "event"
    rest = [word for word in words if word not in _TIME_WORDS | _EVENT_WORDS | _FILLERS]
    # "Months of remission" is a length of time, where year_of_death is not.
    if words[1:2] == ["of"] and words[0] in usual.UNITS:
        stem = "".join(rest[1:])
    else:
        stem = "".join(rest)
    if stem not in _ENDPOINTS and key in usual.TIME_NAMES | usual.EVENT_NAMES:
        stem = "vital" if "vital" in rest else ""
    endpoint = _ENDPOINTS.get(stem)
    mentions = endpoint or next((_ENDPOINTS[word] for word in rest if word in _ENDPOINTS), None)
    return Name(role, stem, endpoint, mentions)


def _unjoined(word: str) -> list[str]:
    """Return the parts of a word such as ostime."""
    if word in _TIME_WORDS | _EVENT_WORDS:
        return [word]
    parts = _JOINED.fullmatch(word)
    if parts is None:
        return [word]
    if parts[1]:
        return [*_unjoined(parts[1]), parts[2]]
    return ["time", parts[4]]


def endpoint_times(table: Table) -> list[int]:
    """Return the columns that are the time of a known endpoint, and that have an event to go with them."""
    names = list(map(read_name, table.names))
    times = [position for position, name in enumerate(names) if name.role == "time" and name.endpoint]
    # Unlike DFS_MONTHS, a name such as days_to_death may be a time for the dead alone.
    times = [position for position in times if {"date", "dt", "to"}.isdisjoint(name_words(table.names[position]))]
    return [position for position in times if partners(table, position, "event", ())]


def partners(table: Table, anchor: int, role: str, taken: Collection[int]) -> list[int]:
    """Return the columns that could have this role for the anchor's endpoint. Those that spell it the same way win."""
    anchor_name = read_name(table.names[anchor])
    if not anchor_name.stem:
        return []
    names = {
        position: read_name(name)
        for position, name in enumerate(table.names)
        if position != anchor and position not in taken
    }
    alike = [position for position, name in names.items() if name.stem == anchor_name.stem]
    synonyms = [
        position for position, name in names.items() if anchor_name.endpoint and name.endpoint == anchor_name.endpoint
    ]
    for named in (alike, synonyms):
        found = [position for position in named if _can_be(table, position, role)]
        if role == "time":  # days_to_death is left empty for the living
            most_rows = 0.9 * len(table.read_column(anchor).without_missing().codes)
            found = [
                position for position in found if len(table.read_column(position).without_missing().codes) >= most_rows
            ]
        if found:
            usual_names = usual.TIME_NAMES if role == "time" else usual.EVENT_NAMES
            return [position for position in found if name_key(table.names[position]) in usual_names] or found
    return []


def check_pair(table: Table, anchor: int, guess: int, role: str, taken: Collection[int], decimal: str | None) -> None:
    """Refuse a column that was found by its usual name, if the file has other candidates for it or for the anchor."""
    known = read_name(table.names[anchor])
    guessed = read_name(table.names[guess])
    if known.stem == guessed.stem or (known.endpoint and known.endpoint == guessed.endpoint):
        return
    taken = {*taken, anchor, guess}
    if role == "time":
        time = guess
        event = anchor
    else:
        time = anchor
        event = guess
    others = table.searched(taken)
    times = None
    if others:
        times = numbers_if_any(table, table.read_column(time), decimal)
    rivals = partners(table, guess, _OTHER[role], taken)
    for position in others:
        if _is_other_time(table, position, times, decimal) and not partners(table, position, "event", taken):
            rivals.append(position)
    for position in others:
        if _is_other_event(table, position, time, event, role) and not partners(table, position, "time", taken):
            rivals.append(position)
    if not rivals and not name_different_endpoints(table.names[time], table.names[event]):
        return
    besides = ""
    if rivals:
        rival_names = [table.names[position] for position in dict.fromkeys(rivals)]
        besides = f" The file also has {listed(rival_names)}."
    or_censor = ""
    if role == "event":
        or_censor = f", or, if non-zero means censored, with {option(censor='COLUMN')}"
    raise InputError(
        f"It is not certain that {quoted(table.names[guess])} is the {role} of the same endpoint as "
        f"{quoted(table.names[anchor])}.{besides} Name the {role} with {option(**{role: 'COLUMN'})}"
        f"{or_censor}. {usual.describe_columns(table.names)}"
    )


def name_different_endpoints(time: str, event: str) -> bool:
    both = {read_name(time).mentions, read_name(event).mentions}
    if None in both or len(both) == 1:
        return False
    return len(both & _PARTS) != 1 or bool(both & _DEATHS)


def share_follow_up(times: Numbers, others: Numbers) -> bool:
    """Return whether these are two endpoints' times, which are equal far more often than chance, but not always."""
    share = (times == others).mean()
    return bool(0.05 < share < 1 and share > 0.05 + 2 * (times == np.roll(others, len(times) // 3)).mean())


def _is_other_time(table: Table, position: int, times: Numbers | None, decimal: str | None) -> bool:
    """Return whether a column holds another time that every subject has, and not the same one in another unit."""
    if times is None:
        return False
    others = numbers_if_any(table, table.read_column(position), decimal)
    if others is None or np.isnan(others).mean() > np.isnan(times).mean() + 0.1:
        return False
    name = table.names[position]
    # A time to an event is never before that of a visit. A calendar year or an age is only larger.
    is_later = read_name(name).role == "time" and "age" not in name_words(name) and not (others < times).any()
    is_named = name_key(name) in usual.TIME_NAMES or (is_later and np.nanmin(others) < _FIRST_YEAR)
    if not is_named and not share_follow_up(times, others):
        return False
    return bool(np.nanmax(times) == 0 or (np.diff(others[np.lexsort((others, times))]) < 0).any())


def _is_other_event(table: Table, position: int, time: int, event: int, guessed: str) -> bool:
    """Return whether a column of codes is named as an event that the time could as well belong to."""
    key = name_key(table.names[position])
    if guessed == "time":
        is_flag = _holds_codes(table.read_column(event)) and len(table.read_column(event).without_missing().levels) < 3
        is_named = is_flag and key in usual.EVENT_NAMES
    else:
        stem = read_name(table.names[time]).stem
        is_namesake = len(stem) > 2 and key.startswith(stem) and key not in usual.GROUP_NAMES
        is_named = is_namesake or bool(read_name(key).endpoint and read_name(table.names[event]).endpoint)
    if not is_named:
        return False
    column = table.read_column(position)
    if not _holds_codes(column):
        return False
    return not _determines(column, table.read_column(event)) and not _determines(table.read_column(event), column)


def _can_be(table: Table, position: int, role: str) -> bool:
    name = read_name(table.names[position])
    if name.role is None:  # a column called PFS is the event in some files and the time in others
        is_endpoint = name.stem.rstrip("0123456789") in _ENDPOINTS
        return is_endpoint and _holds_codes(table.read_column(position)) == (role == "event")
    return name.role == role and {"date", "dt"}.isdisjoint(name_words(table.names[position]))


def _holds_codes(column: Column) -> bool:
    if column.levels.dtype.kind in "Mm" or len(column.levels) > 3 * _MOST_EVENT_CODES:
        return False
    codes = set(column.without_missing().labels())
    return len(codes) <= _MOST_EVENT_CODES and all(code in ("0", "1", "2") or not is_number(code) for code in codes)


def _determines(status: Column, flag: Column) -> bool:
    """Return whether the flag was derived from the status, as "dead" may be from a status of 0, 1 or 2."""
    flag_of = np.zeros(len(status.levels), dtype=np.int64)
    flag_of[status.codes] = flag.codes
    return bool((flag_of[status.codes] == flag.codes).all())
