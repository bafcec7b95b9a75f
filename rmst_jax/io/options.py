"""The options of a read, checked and in one JSON-safe form."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from rmst_jax.errors import InputError
from rmst_jax.io.table import tidy_label
from rmst_jax.io.wording import option, quoted

ROLES = ("time", "start", "end", "event", "censor", "group")

_CHOICES = {"decimal": (".", ","), "na": ("missing", "label")}
_EXCLUSIVE = (
    ("event", "censor"),
    ("event_value", "censor"),
    ("time", "start"),
    ("time", "end"),
    ("group", "one_group"),
)


@dataclass(frozen=True)
class Options:
    """See `load_records` for the meaning of each."""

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

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {name: value for name, value in asdict(self).items() if value is not None and value is not False}


def as_values(values: object, name: str) -> list[str]:
    """One value or several, as labels."""
    is_single = isinstance(values, str | bytes) or getattr(values, "ndim", None) == 0
    several = list(values) if isinstance(values, Iterable) and not is_single else [values]
    if not several:
        raise InputError(f"{name} was given an empty list. Give at least one value.")
    return sorted({"" if value is None else tidy_label(value) for value in several})


def as_conditions(where: object) -> dict[str, list[str]] | None:
    if where is None:
        return None
    if not isinstance(where, Mapping):
        raise InputError(f"Rows are selected by column and value, as in {option(where={'PARAMCD': 'OS'})}.")
    return {str(column): as_values(values, f"where={quoted(column)}") for column, values in where.items()} or None
