"""From flags' text to a keyword's value, and back. Ranges are left to the option's check."""

import re
from argparse import ArgumentTypeError
from collections.abc import Mapping, Sequence
from typing import TypeVar

Value = TypeVar("Value")


def number(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number; write one such as 12 or 0.5") from None


def time(text: str) -> float:
    if "," in text:  # 12,5 could be one time or two
        raise ArgumentTypeError(f"{text!r} has a comma; write decimals as 12.5, and repeat the flag for several")
    return number(text)


def horizon(text: str) -> float | str:
    return text if text.isalpha() and text not in ("inf", "nan") else time(text)


def rate(text: str) -> float:
    if text.endswith("%"):
        return float(f"{number(text[:-1]) / 100:.12g}")
    return number(text)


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
    if ":" in text or text == "never":
        return text
    return number(text)


def condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not column or not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form COL=VALUE, as in PARAMCD=OS")
    return column, value


def by_column(conditions: list[tuple[str, str]]) -> dict[str, list[str]]:
    return {column: [value for other, value in conditions if other == column] for column, _ in conditions}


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


def precision(text: str) -> float | str:
    if text in ("auto", "fit"):
        return text
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is neither a number nor 'auto' nor 'fit'") from None


def splits(text: str) -> list[float] | str:
    if text == "auto":
        return text
    if text == "none":
        return []
    return numbers(text)


def all_splits(parts: list[list[float] | str]) -> list[float] | str:
    if parts == ["auto"]:
        return "auto"
    if "auto" in parts:
        raise ArgumentTypeError("give auto or times, not both")
    return [float(split) for part in parts for split in part]


def concentration(text: str) -> str | float | list[float] | list[list[float]]:
    if text == "auto":
        return text
    rows = [numbers(row) for row in text.split(";")]
    if len(rows) > 1:
        return rows
    if len(rows[0]) > 1:
        return rows[0]
    return rows[0][0]


def baseline(text: str) -> str | tuple[str, str]:
    return _labelled(text) if "=" in text else text


def law_or_arm(text: str) -> float | str | tuple[str, float | str]:
    return arm(text) if "=" in text else law(text)


def one_or_by_label(kind: str, values: list[Value | tuple[str, Value]]) -> object:
    """Return the one value for all, or else each label's. `kind` is what the labels name."""
    labelled = [value for value in values if isinstance(value, tuple)]
    if len(labelled) == len(values):
        return by_label(labelled)
    if len(set(values)) > 1:
        raise ArgumentTypeError(f"give one for all, or one for each {kind}, and no more")
    return values[0]


def covariate(text: str) -> tuple[str, str]:
    name, _, terms = text.rpartition("=")
    if not name:
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=TERMS, as in age=normal,hr:1.5")
    return name, terms


def by_label(pairs: list[tuple[str, Value]]) -> dict[str, Value]:
    if len(dict(pairs)) < len(pairs):
        raise ArgumentTypeError("each needs a label of its own")
    return dict(pairs)


def one_or_several(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def as_text(value: object) -> str:
    """Return a value as a flag has it, with commas in a list and semicolons between lists."""
    if isinstance(value, list):
        if any(isinstance(item, list) for item in value):
            separator = ";"
        else:
            separator = ","
        return separator.join(map(as_text, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value)


def as_one_flag(value: object) -> list[str]:
    return ["none" if value == [] else as_text(value)]


def as_repeated_flags(values: str | Sequence[object]) -> list[str]:
    if isinstance(values, str):
        return [values]
    return list(map(as_text, values))


def as_labelled_flags(values: str | float | Mapping[str, object]) -> list[str]:
    if not isinstance(values, Mapping):
        return [as_text(values)]
    return [f"{label}={as_text(value)}" for label, value in values.items()]


def as_conditions(conditions: Mapping[str, Sequence[object]]) -> list[str] | None:
    if any("=" in column for column in conditions):
        return None
    return [f"{column}={value}" for column, values in conditions.items() for value in values]


def as_counts_by_arm(sizes: Sequence[Mapping[str, int]]) -> list[str] | None:
    if any("=" in label for size in sizes for label in size):
        return None
    return [",".join(as_labelled_flags(size)) for size in sizes]
