"""The names that columns usually have, and finding a column by name."""

import functools
import re
import unicodedata
from collections.abc import Collection, Sequence

from rmst_jax.errors import InputError
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, quoted

# All names are written as `name_key` gives them.
UNITS = ("days", "weeks", "months", "years")
_TIME_STEMS = ("time", "survtime", "survivaltime", "futime", "followup", "followuptime", "duration", "ostime")
TIME_NAMES = {
    *("aval", "t", "stime", "lenfol", "tte", "timetoevent", "eventtime", "pfstime", "week", *UNITS, *_TIME_STEMS),
    *(stem + link + unit for stem in (*_TIME_STEMS, "os", "pfs", "survival") for link in ("", "in") for unit in UNITS),
}
EVENT_NAMES = {
    *("event", "status", "dead", "died", "death", "delta", "e", "fustat", "fstat", "observed", "eventobserved"),
    *("eventstatus", "vitalstatus", "osstatus", "osevent", "pfsstatus", "pfsevent", "outcome"),
    *("vitalstatusrecode", "vitalstatusrecodestudycutoffused"),
}
# A 1 in a column of such a name is an event in some data sets and a censored time in others.
TWO_WAY_NAMES = {"cnsr", "cens", "censor", "censored", "censoring", "iscensored"}
# Planned treatment comes first, as in an intention-to-treat analysis.
ADAM_GROUP_NAMES = ("trtp", "trtxxp", "trt01p", "trta", "trtxxa", "trt01a")
GROUP_NAMES = {
    *("group", "grp", "arm", "treatment", "treat", "trt", "rx", "drug", "therapy"),
    *("treatmentgroup", "treatmentarm", "studyarm", *ADAM_GROUP_NAMES),
}
# These are tried only beside an entry time, or when causes are named.
EXIT_NAMES = {"exit", "exittime", "stop", "stoptime", "tstop", "exitage", "ageexit", "ageatexit", "ageout"}
CAUSE_NAMES = {"cause", "eventtype", "causeofdeath"}
START_NAMES = {"start", "startdate", "startdt", "entrydate", "randdate", "randdt", "randomizationdate"}
END_NAMES = {"end", "enddate", "enddt", "adt", "exitdate", "stopdate"}

_PERSON = "(subject|subj|patient|participant|person|individual|donor|case|animal|mouse|pat|pt)"
_NUMBER = "(id|identifier|uuid|barcode|number|num|no|nr|code)"
_LONG_PERSON = "(subject|patient|participant|case|submitter)"
# The surest first: SUBJID is unique only within a study, and a patient may give several samples.
_PERSON_NAMES = (
    re.compile("usubjid"),
    re.compile(rf"{_PERSON}{_NUMBER}|{_NUMBER}{_PERSON}|.*{_LONG_PERSON}(id|identifier|uuid|barcode)|pid|mrn|seqn|eid"),
    re.compile("subject|subj|patient|participant|person|individual"),
)
_ROW_NAMES = re.compile(rf"id|idno|idnum|identifier|uid|uuid|barcode|(record|sample){_NUMBER}")
IDENTIFIER_NAMES = re.compile("|".join(pattern.pattern for pattern in (*_PERSON_NAMES, _ROW_NAMES)))


@functools.lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Return a name without case, spaces and punctuation."""
    return "".join(character for character in unicodedata.normalize("NFKC", name).casefold() if character.isalnum())


def name_words(name: str) -> list[str]:
    """Return the words and numbers of a name, however they are joined: "timeToPFS_2" has time, to, pfs and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def columns_named(names: Sequence[str], keys: Collection[str]) -> list[int]:
    return [position for position, name in enumerate(names) if name_key(name) in keys]


def first_named(names: Sequence[str], keys: Sequence[str]) -> int | None:
    """Return the column that has the earliest of these names."""
    return next((position for key in keys for position in columns_named(names, [key])), None)


def is_identifier(name: str) -> bool:
    return IDENTIFIER_NAMES.fullmatch(name_key(name)) is not None


def identifier_columns(names: Sequence[str], of_persons: bool = False) -> list[int]:
    """Return the columns that are named as identifiers, the surest first."""
    patterns = _PERSON_NAMES if of_persons else (*_PERSON_NAMES, _ROW_NAMES)
    keys = [name_key(name) for name in names]
    return [position for pattern in patterns for position, key in enumerate(keys) if pattern.fullmatch(key)]


def find_column(names: Sequence[str], wanted: str) -> int:
    """Return the column that the user means. The exact spelling wins over one that differs in case or punctuation."""
    key = name_key(wanted)
    found = [position for position, name in enumerate(names) if name.strip() == wanted.strip()]
    if not found and key:
        found = columns_named(names, [key])
    if len(found) == 1:
        return found[0]
    if found:
        numbers = listed([position + 1 for position in found], quote=False)
        spellings = listed([names[position] for position in found])
        raise InputError(
            f"{len(found)} columns are called {quoted(wanted)}: columns {numbers} ({spellings}). "
            "Rename or remove all but one."
        )
    import difflib

    by_key = {name_key(name): name for name in names}
    close = difflib.get_close_matches(key, by_key, n=1)
    guess = ""
    if close:
        guess = f" Did you mean {quoted(by_key[close[0]])}?"
    raise InputError(f"There is no column {quoted(wanted)}.{guess} {describe_columns(names)}")


def describe_columns(names: Sequence[str]) -> str:
    return f"The columns are {listed([name for name in names if name], limit=30)}."


def is_ignored(column: str, options: ReadOptions) -> bool:
    """Return whether the user has vouched for a column, so that no check stops at it."""
    return name_key(column) in map(name_key, options.ignore or ())
