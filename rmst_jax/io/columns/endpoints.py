"""Keeping a time with its own endpoint's event, in files that hold several endpoints side by side."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns import names as usual
from rmst_jax.io.columns.names import name_key, name_words
from rmst_jax.io.columns.numerals import is_number
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import listed, option, quoted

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
    r"(.+?)(time|months|days|years|weeks|status|stat|event|cnsr|censor|cens)|(timeto|daysto|tt)(.{4,})"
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


@dataclass(frozen=True)
class Name:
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
    is_time = key in usual.TIME_NAMES or not _TIME_WORDS.isdisjoint(words)
    is_event = key in usual.EVENT_NAMES or not _EVENT_WORDS.isdisjoint(words)
    role = "event" if key in usual.EVENT_NAMES else "time" if is_time else "event" if is_event else None
    rest = [word for word in words if word not in _TIME_WORDS | _EVENT_WORDS | _FILLERS]
    # "Months of remission" is a length of time, where year_of_death is not.
    stem = "".join(rest[1:] if words[1:2] == ["of"] and words[0] in usual.UNITS else rest)
    if stem not in _ENDPOINTS and key in usual.TIME_NAMES | usual.EVENT_NAMES:
        stem = "vital" if "vital" in rest else ""
    endpoint = _ENDPOINTS.get(stem)
    return Name(role, stem, endpoint, endpoint or next((_ENDPOINTS[w] for w in rest if w in _ENDPOINTS), None))


def _unjoined(word: str) -> list[str]:
    """The parts of a word such as ostime."""
    parts = None if word in _TIME_WORDS | _EVENT_WORDS else _JOINED.fullmatch(word)
    if parts is None:
        return [word]
    return [*_unjoined(parts[1]), parts[2]] if parts[1] else ["time", parts[4]]


def endpoint_times(table: Table) -> list[int]:
    """The columns that are the time of a known endpoint, and that have an event to go with them."""
    names = list(map(read_name, table.names))
    times = [i for i, name in enumerate(names) if name.role == "time" and name.endpoint]
    return [i for i in times if partners(table, i, "event", ()) and not _is_date(table.names[i])]


def partners(table: Table, anchor: int, role: str, taken: Collection[int]) -> list[int]:
    """The columns that could have this role for the anchor's endpoint. Those that spell it the same way win."""
    own = read_name(table.names[anchor])
    if not own.stem:
        return []
    names = {i: read_name(name) for i, name in enumerate(table.names) if i != anchor and i not in taken}
    alike = [i for i, name in names.items() if name.stem == own.stem]
    synonyms = [i for i, name in names.items() if own.endpoint and name.endpoint == own.endpoint]
    for named in (alike, synonyms):
        found = [i for i in named if _can_be(table, i, role)]
        if role == "time":
            found = [i for i in found if not _lacks_an_outcome(table.read_column(i), table.read_column(anchor))]
        if found:
            usual_names = usual.TIME_NAMES if role == "time" else usual.EVENT_NAMES
            return [i for i in found if name_key(table.names[i]) in usual_names] or found
    return []


def check_pair(table: Table, anchor: int, guess: int, role: str, taken: Collection[int]) -> None:
    """Refuse a column that was found by its usual name, if it may belong to another endpoint than the anchor."""
    own, other = read_name(table.names[anchor]), read_name(table.names[guess])
    if own.stem == other.stem or (own.endpoint and own.endpoint == other.endpoint):
        return
    taken = {*taken, anchor, guess}
    namesakes = [i for i in _namesakes(table, own, taken) if role == "event" and _holds_codes(table.read_column(i))]
    rivals = partners(table, guess, _OTHER[role], taken) or _unpaired(table, anchor, guess, _OTHER[role], taken)
    if not (_conflict(own, other) or rivals or namesakes):
        return
    belongs = f" It may belong to {listed([table.names[i] for i in rivals])}." if rivals else ""
    could_be = f" It could also be {listed([table.names[i] for i in namesakes])}." if namesakes else ""
    or_censor = f", or, if non-zero means censored, with {option(censor='COLUMN')}" if role == "event" else ""
    raise InputError(
        f"It is not certain that {quoted(table.names[guess])} is the {role} of the same endpoint as "
        f"{quoted(table.names[anchor])}.{belongs}{could_be} Name the {role} with {option(**{role: 'COLUMN'})}"
        f"{or_censor}. {usual.describe_columns(table.names)}"
    )


def warn_if_mismatched(time: str, event: str, warnings: list[str]) -> None:
    if _conflict(read_name(time), read_name(event)):
        warnings.append(
            f"The time {quoted(time)} and the event {quoted(event)} are named for different endpoints. "
            "Check that they belong together."
        )


def _conflict(first: Name, second: Name) -> bool:
    both = {first.mentions, second.mentions}
    if None in both or len(both) == 1:
        return False
    return len(both & _PARTS) != 1 or bool(both & _DEATHS)


def _namesakes(table: Table, own: Name, taken: Collection[int]) -> list[int]:
    """Columns called by the stem alone, as "dialysis" is beside dialysis_months."""
    return [
        i
        for i, name in enumerate(table.names)
        if i not in taken and own.stem and name_key(name) == own.stem and own.stem not in usual.GROUP_NAMES
    ]


def _unpaired(table: Table, anchor: int, guess: int, role: str, taken: Collection[int]) -> list[int]:
    """Other endpoints' columns of the anchor's role that have no partner, so that the guess may be theirs."""
    own = read_name(table.names[anchor])
    if not own.stem:
        return []
    names = {i: read_name(name) for i, name in enumerate(table.names) if i not in taken}
    usual_names = usual.TIME_NAMES if role == "time" else usual.EVENT_NAMES
    if own.mentions is None:
        # A name such as rtime or stroke tells nothing, unless other columns show that there are several endpoints.
        if role == "time":
            has_several = any(name.endpoint and _can_be(table, i, "event") for i, name in names.items())
            others = [i for i, name in names.items() if has_several and name.role == "time"]
        else:
            has_several = any(name.stem and _can_be(table, i, "time") for i, name in names.items())
            others = [i for i in names if has_several and name_key(table.names[i]) in usual_names]
    else:
        # A plain "time" beside "death" and "relapse" is the time to death.
        counts_known = own.mentions != "os" or role == "time"
        others = [
            i
            for i, name in names.items()
            if (name_key(table.names[i]) in usual_names and not name.stem)
            or (counts_known and name.endpoint not in (None, own.mentions))
        ]
    return [
        i
        for i in others
        if _can_be(table, i, role)
        and not (role == "time" and _lacks_an_outcome(table.read_column(i), table.read_column(guess)))
        and not partners(table, i, _OTHER[role], taken)
        and not (role == "event" and _determines(table.read_column(i), table.read_column(anchor)))
    ]


def _can_be(table: Table, position: int, role: str) -> bool:
    name = read_name(table.names[position])
    if name.role is not None:
        return name.role == role and not (role == "time" and _is_date(table.names[position]))
    # A column called PFS is the event in some files and the time in others.
    return name.stem.rstrip("0123456789") in _ENDPOINTS and _holds_codes(table.read_column(position)) == (
        role == "event"
    )


def _is_date(name: str) -> bool:
    return not {"date", "dt"}.isdisjoint(name_words(name))


def _holds_codes(column: Column) -> bool:
    if column.levels.dtype.kind in "Mm" or len(column.levels) > 3 * _MOST_EVENT_CODES:
        return False
    codes = set(column.without_missing().labels())
    return len(codes) <= _MOST_EVENT_CODES and all(code in ("0", "1", "2") or not is_number(code) for code in codes)


def _lacks_an_outcome(time: Column, event: Column) -> bool:
    """Whether a time is left empty for one outcome, as days_to_death is for the living."""
    if len(event.levels) > 3 * _MOST_EVENT_CODES:
        return False
    sizes = np.bincount(event.codes, minlength=len(event.levels))
    gaps = np.bincount(event.codes, time.missing_levels()[time.codes], minlength=len(event.levels))
    return bool(((gaps >= 0.8 * sizes) & ~event.missing_levels()).any())


def _determines(status: Column, flag: Column) -> bool:
    """Whether the flag was derived from the status, as "dead" may be from a status of 0, 1 or 2."""
    flag_of = np.zeros(len(status.levels), dtype=np.int64)
    flag_of[status.codes] = flag.codes
    return bool((flag_of[status.codes] == flag.codes).all())
