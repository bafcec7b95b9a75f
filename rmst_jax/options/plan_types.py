"""The types of TOML that a plan's keys take, each with its name for messages."""

import datetime
from collections.abc import Callable
from typing import NamedTuple


class PlanType(NamedTuple):
    words: str
    fits: Callable[[object], bool]


def of(words: str, *types: type) -> PlanType:
    return PlanType(words, lambda value: type(value) in types)


def list_of(item: PlanType) -> PlanType:
    return PlanType("a list of those", lambda value: isinstance(value, list) and all(map(item.fits, value)))


def table(words: str, item: PlanType) -> PlanType:
    return PlanType(words, lambda value: isinstance(value, dict) and all(map(item.fits, value.values())))


def either(*types: PlanType) -> PlanType:
    words = ", or ".join(choice.words for choice in types)
    return PlanType(words, lambda value: any(choice.fits(value) for choice in types))


def several(item: PlanType) -> PlanType:
    return either(item, list_of(item))


def word(text: str) -> PlanType:
    return PlanType(f'"{text}"', lambda value: value == text)


NUMBER = of("a number", int, float)
NUMBERS = several(NUMBER)
WHOLE = of("a whole number", int)
SWITCH = of("true or false", bool)
TEXT = of("text in quotes", str)
LABEL = of("text in quotes or a number", str, int, float)
CODES = several(of(LABEL.words, str, int, float, bool))
DATE = of("a date, such as 2024-06-30", str, datetime.date)
PATH = of("a path in quotes", str)
LAW = of('a law in quotes, such as "exponential:0.1"', str)
TIME_OR_LAW = either(NUMBER, LAW)
