"""From the text of a spending function, a prognostic factor or a scenario to its terms."""

import math
import re
from typing import NamedTuple

from rmst_jax.errors import InputError
from rmst_jax.options.flag_text import as_text
from rmst_jax.options.laws import LawTerms
from rmst_jax.wording import quoted

OBRIEN_FLEMING = "obrien-fleming"
POCOCK = "pocock"
_HWANG_SHIH_DECANI = "hsd:"
_WIDEST_GAMMA = 40.0

NORMAL = "normal"
BINARY = "binary"
_WIDEST_RATIO = 20.0


def spending_function(given: object) -> str:
    """Return its name in one spelling."""
    text = re.sub(r"['\N{RIGHT SINGLE QUOTATION MARK}\s]", "", str(given).lower()).replace("\N{MINUS SIGN}", "-")
    if text in (OBRIEN_FLEMING, POCOCK):
        return text
    gamma = number_in(text.removeprefix(_HWANG_SHIH_DECANI))
    if not text.startswith(_HWANG_SHIH_DECANI) or not abs(gamma) <= _WIDEST_GAMMA:
        raise InputError(
            f"The spending function {quoted(given)} is not understood. Write {OBRIEN_FLEMING}, {POCOCK}, or hsd:G for "
            f"Hwang, Shih and DeCani's with a G from -{_WIDEST_GAMMA:g} to {_WIDEST_GAMMA:g}, such as hsd:-4."
        )
    return _HWANG_SHIH_DECANI + as_text(gamma)


def gamma_of(function: str) -> float:
    """Return the parameter of Hwang, Shih and DeCani's function."""
    return float(function.removeprefix(_HWANG_SHIH_DECANI))


def covariate_terms(name: str, given: object) -> LawTerms:
    """Read "normal,hr:X", where the ratio is for one sd, or "binary:SHARE,hr:X"."""
    parts = re.fullmatch(rf"(?:{NORMAL}|{BINARY}:([^,]+)),hr:([^,]+)", re.sub(r"\s", "", str(given).lower()))
    if parts is None:
        raise InputError(
            f"The covariate {quoted(name)} is stated as {quoted(given)}. Write normal,hr:1.5 for a hazard ratio of 1.5 "
            "per sd, or binary:0.3,hr:2 for a ratio of 2 in 30% of the subjects."
        )
    ratio = number_in(parts[2])
    if not 1 / _WIDEST_RATIO <= ratio <= _WIDEST_RATIO:
        raise InputError(
            f"The hazard ratio of {quoted(name)} must be from {1 / _WIDEST_RATIO:g} to {_WIDEST_RATIO:g}; got "
            f"{quoted(parts[2])}."
        )
    if parts[1] is None:
        return LawTerms(NORMAL, hazard_ratio=ratio, text=f"{NORMAL},hr:{as_text(ratio)}")
    share = number_in(parts[1])
    if not 0 < share < 1:
        raise InputError(f"The share with {quoted(name)} must be between 0 and 1, such as 0.3; got {quoted(parts[1])}.")
    text = f"{BINARY}:{as_text(share)},hr:{as_text(ratio)}"
    return LawTerms(BINARY, {"share": share}, hazard_ratio=ratio, text=text)


class Labelled(NamedTuple):
    label: str
    text: str


def labelled(given: object, example: str) -> Labelled:
    """Split text such as the example at its equals sign."""
    label, _, text = str(given).rpartition("=")
    if not isinstance(given, str) or not label.strip():
        raise InputError(f"{given!r:.80} has no name before an equals sign. Write it as in {example}.")
    return Labelled(label.strip(), text.strip())


def number_in(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
