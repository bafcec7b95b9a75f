"""Pieces of messages. Text that came from the user passes through here, so that it cannot act on a terminal."""

import re
import shlex
import unicodedata
from collections.abc import Sequence

_LONGEST_VALUE = 60
_IN_A_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}


def printable(text: object) -> str:
    """Return the text with its control and invisible characters spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def inert(text: str) -> str:
    """Return the text with an apostrophe before anything that a spreadsheet would run as a formula."""
    text = printable(text)
    is_formula = unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))
    is_negative_number = re.fullmatch(r"-\d+(\.\d+)?(e[-+]?\d+)?", text)
    if is_formula and not is_negative_number:
        return f"'{text}"
    return text


def quoted(value: object) -> str:
    text = str(value)
    return f"'{printable(text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + '...')}'"


def listed(items: Sequence[object], limit: int = 8, quote: bool = True) -> str:
    shown = ", ".join(quoted(item) if quote else printable(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def is_same_unit(first: str, second: str) -> bool:
    return first.strip().lower().removesuffix("s") == second.strip().lower().removesuffix("s")


def year_in(unit: str | None) -> float | None:
    """Return the length of a year in a unit of time, or None if the unit is not known."""
    return next((length for name, length in _IN_A_YEAR.items() if is_same_unit(unit or "", name)), None)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def option(**settings: object) -> str:
    """Return options in both spellings, such as `--event-value 2 (event_value=2 in Python)`."""
    flags = " ".join(_flag(name, value) for name, value in settings.items())
    keywords = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    return printable(f"{flags} ({keywords} in Python)")


def _flag(name: str, value: object) -> str:
    flag = "--" + name.replace("_", "-")
    if value is True:
        return flag
    if isinstance(value, dict):
        return " ".join(
            _flag(name, [f"{column}={item}" for item in _several(wanted)]) for column, wanted in value.items()
        )
    return " ".join(f"{flag} {shlex.quote(str(item))}" for item in _several(value))


def _several(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]
