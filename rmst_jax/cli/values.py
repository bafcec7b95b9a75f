"""From a flag's text to a keyword's value. Ranges are checked by the function that it goes to."""

import re
from argparse import ArgumentTypeError

from rmst_jax.analysis.settings import AUTO


def number(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number; write one such as 12 or 0.5") from None


def time(text: str) -> float:
    if "," in text:  # 12,5 could be one time or two
        raise ArgumentTypeError(f"{text!r} has a comma; write decimals as 12.5, and repeat the flag for several")
    return number(text)


def precision(text: str) -> float | str:
    try:
        return text if text in (AUTO, "fit") else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is neither a number nor 'auto' nor 'fit'") from None


def splits(text: str) -> list[float] | list[str]:
    if text == AUTO:
        return [AUTO]
    return [] if text == "none" else numbers(text)


def concentration(text: str) -> str | float | list[float] | list[list[float]]:
    if text == AUTO:
        return AUTO
    rows = [numbers(row) for row in text.split(";")]
    if len(rows) > 1:
        return rows
    return rows[0] if len(rows[0]) > 1 else rows[0][0]


def condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not column or not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form COL=VALUE, as in PARAMCD=OS")
    return column, value


def by_column(conditions: list[tuple[str, str]]) -> dict[str, list[str]]:
    return {column: [value for other, value in conditions if other == column] for column, _ in conditions}


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def counts(text: str) -> list[int]:
    if not re.fullmatch(r"[1-9]\d*(,[1-9]\d*)*", text):
        raise ArgumentTypeError(
            f"{text!r} is not a number of subjects per arm, as in 1000, nor one for each, as in 50,100"
        )
    return [int(part) for part in text.split(",")]


def by_arm(text: str) -> int | dict[str, int]:
    if re.fullmatch(r"\d+", text):
        return int(text)
    if not re.fullmatch(r"[^=]+=\d+(,[^=]+=\d+)*", text):
        raise ArgumentTypeError(
            f"{text!r} is not a number per arm, as in 100, nor one for each, as in placebo=50,new=100"
        )
    pairs = re.findall(r"([^=]+)=(\d+),?", text)
    if len(dict(pairs)) < len(pairs):
        raise ArgumentTypeError(f"{text!r} names an arm twice")
    return {label: int(count) for label, count in pairs}


def law(text: str) -> float | str:
    return text if ":" in text or text == "never" else number(text)


def baseline(text: str) -> str | tuple[str, str]:
    return _labelled(text) if "=" in text else text


def scale(text: str) -> tuple[str, list[float]]:
    column, _, pair = text.rpartition("=")
    if not column:
        raise ArgumentTypeError(f"{text!r} is not of the form COL=CENTRE,SPREAD, as in age=50,10")
    return column, numbers(pair)


def arm(text: str) -> tuple[str, float | str]:
    label, _, value = text.rpartition("=")
    if label and re.fullmatch(r"[\d.]+(e[-+]?\d+)?|inf", value):
        return label, number(value)
    return _labelled(text)


def _labelled(text: str) -> tuple[str, str]:
    label, _, family = text.rpartition("=")
    if not label or (":" not in family and family not in ("pilot", "never")):
        raise ArgumentTypeError(f"{text!r} is not of the form LABEL=LAW, as in control=exponential:0.2")
    return label, family
