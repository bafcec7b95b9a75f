"""The options of a read, checked and in one JSON-safe form."""

import copy
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rmst_jax.errors import InputError
from rmst_jax.io.table import tidy_label
from rmst_jax.io.wording import option, quoted

# Each of these takes one column, and each of the next takes several.
ROLES = (
    *("time", "start", "end", "event", "censor", "dead_count", "censored_count", "group"),
    *("entry", "count", "weight", "followed", "subject", "external_flag"),
)
LIST_ROLES = ("stratify", "adjust")
# The analyses that only a comparison runs. Their columns may have a role too.
REVIEWS = ("informative", "subgroups")

_CHOICES = {"decimal": (".", ","), "na": ("missing", "label")}
_EXCLUSIVE = (
    ("event", "censor"),
    ("event_value", "censor"),
    ("time", "start"),
    ("time", "end"),
    ("group", "one_group"),
    ("cause", "event_value"),
    ("cause", "censor"),
    ("empty_censored", "censor"),
    *(("dead_count", other) for other in ("event", "censor", "event_value", "cause", "count", "followed")),
)


@dataclass(frozen=True)
class Options:
    """The keywords of `load_records`, which gives their meanings. One that was given a frame or an array is None."""

    time: str | None = None
    event: str | None = None
    group: str | None = None
    censor: str | None = None
    event_value: list[str] | None = None
    where: dict[str, list[str]] | None = None
    start: str | None = None
    end: str | None = None
    drop_missing: bool = False
    one_group: bool = False
    na: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    entry: str | None = None
    count: str | None = None
    dead_count: str | None = None
    censored_count: str | None = None
    weight: str | None = None
    stratify: list[str] | None = None
    cause: list[str] | None = None
    adjust: list[str] | None = None
    followed: str | None = None
    subject: str | None = None
    missing_code: dict[str, list[str]] | None = None
    empty_censored: bool = False
    merge: str | None = None
    external_flag: str | None = None
    external_file: str | None = None
    informative: dict[str, list[str]] | None = None
    subgroups: list[str] | None = None

    def __post_init__(self) -> None:
        for name in (*ROLES, "date_format", "encoding", *_CHOICES):
            value = getattr(self, name)
            if not isinstance(value, str | None):
                expected = "the name of a column" if name in ROLES else "a string"
                raise InputError(f"{name}= takes {expected}, not a value of type {type(value).__name__}.")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                allowed = " or ".join(option(**{name: choice}) for choice in choices)
                raise InputError(f"{quoted(getattr(self, name))} is not a choice for {name}. Give {allowed}.")
        given = self.given()
        for first, second in _EXCLUSIVE:
            if first in given and second in given:
                raise InputError(
                    f"Give {option(**{first: given[first]})} or {option(**{second: given[second]})}, not both."
                )
        if (self.start is None) != (self.end is None):
            raise InputError(f"A time from dates needs both columns: {option(start='COLUMN', end='COLUMN')}.")
        if self.censored_count is not None and self.dead_count is None:
            both = option(dead_count="COLUMN", censored_count=self.censored_count)
            raise InputError(f"Counts of the censored need counts of the dead beside them: {both}.")
        if self.empty_censored and self.cause is None and self.event_value is None:
            raise InputError(
                f"With {option(empty_censored=True)}, name the events too: {option(event_value='VALUE')}, "
                f"or for competing events {option(cause='VALUE')}."
            )

    @property
    def reviewed_columns(self) -> list[str]:
        return [*(self.informative or ()), *(self.subgroups or ())]

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        given = {name: value for name, value in vars(self).items() if value is not None and value is not False}
        return copy.deepcopy(given)


def as_values(values: object, name: str) -> list[str]:
    """One value or several, as labels in the order given."""
    is_single = isinstance(values, str | bytes) or getattr(values, "ndim", None) == 0
    several = list(values) if isinstance(values, Iterable) and not is_single else [values]
    if not several:
        raise InputError(f"{name} was given an empty list. Give at least one value.")
    return list(dict.fromkeys("" if value is None else tidy_label(value) for value in several))


def as_names(names: object, role: str) -> list[str] | None:
    """One column's name or several. An empty list is the same as none."""
    if names is None:
        return None
    several = list(names) if isinstance(names, Iterable) and not isinstance(names, str | bytes) else [names]
    if not all(isinstance(name, str) for name in several):
        raise InputError(f"{role}= takes the name of a column, or a list of names, and not the values themselves.")
    return list(dict.fromkeys(map(str, several))) or None


def as_conditions(given: object, name: str, example: dict[str, object]) -> dict[str, list[str]] | None:
    """A mapping from columns to one value or several."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError(f"{name}= takes each column with its value, as in {option(**{name: example})}.")
    return {
        str(column): sorted(as_values(values, f"{name}={quoted(column)}")) for column, values in given.items()
    } or None


def as_marks(given: object) -> dict[str, list[str]] | None:
    """Such a mapping; or one COL=VALUE or several, as the flag has them."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and all(isinstance(text, str) and text.find("=") > 0 for text in texts):
        pairs = [text.split("=", 1) for text in texts]
        given = {column: [value for other, value in pairs if other == column] for column, _ in pairs}
    return as_conditions(given, "informative", {"reason": "withdrew"})


def as_path(source: object) -> str | None:
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
