"""From a flag's text to a keyword's value. Ranges are checked by `compare`."""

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
        return text if text == "fit" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is neither a number nor 'fit'") from None


def splits(text: str) -> list[float] | list[str]:
    if text == AUTO:
        return [AUTO]
    return [] if text == "none" else [number(part) for part in text.split(",")]


def concentration(text: str) -> str | float | list[float] | list[list[float]]:
    if text == AUTO:
        return AUTO
    rows = [[number(part) for part in row.split(",")] for row in text.split(";")]
    if len(rows) > 1:
        return rows
    return rows[0] if len(rows[0]) > 1 else rows[0][0]


def condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not column or not equals:
        raise ArgumentTypeError(f"{text!r} is not of the form COL=VALUE, as in PARAMCD=OS")
    return column, value
