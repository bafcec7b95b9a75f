"""What programs, registries and people write in place of a value. Words, in any case, and numbers."""

import re

import numpy as np
from jaxtyping import Float, Int


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


# The cells of a spreadsheet whose formula failed, in English and as some translated versions show them.
ERROR_CELL = _any_of(
    r"#(?:ref|div/0|value|num|null|spill|calc|field|blocked|connect|busy|unknown|error|bezug|wert|zahl|valeur)!",
    r"#(?:name|nom)\?|#n/a|#nv|#getting_data|#¡[\w/]+!|err:\d{3}",
)
# Nobody names a group like this: error cells, TCGA's notes in brackets, GDC's dashes and SEER's blanks.
MARKERS = _any_of(
    ERROR_CELL.pattern,
    r"\[(?:not [a-z ]+|unknown|discrepancy|pending|completed|missing)\]|'?-{2,}|blank\(s\)",
)
# What R, SAS, Stata, pandas and databases write. Among labels, NA may be North America.
ABBREVIATIONS = _any_of(r"na|n/a|n\.a\.|nan|nat|null|\.|#na|<na>|\\n")
# These do mean that the value is not known, but such subjects are sometimes analysed as a group of their own.
PHRASES = _any_of(
    r"unknown|unk|missing|unavailable|unspecified|undetermined|no data|don'?t know|\?+",
    r"not[ _](?:available|applicable|reported|recorded|known|evaluated|assessed|collected|stated|specified|done)",
)
# A label or an event code may be "None" or a minus sign; a number may not.
NOT_A_NUMBER = _any_of(r"[-\u2013\u2014]|none|nd|n\.d\.|n/d|nr|\.[a-z_]")

ANY = _any_of(MARKERS.pattern, ABBREVIATIONS.pattern, PHRASES.pattern)

_HIGH_CODE = re.compile(r"[789]|9+[5-9]|9{2,}0|6{3,}|7{2,}|8{2,}|9+\.9+")
_LOW_CODE = re.compile(rf"-([1-9]|{_HIGH_CODE.pattern})")
_MOST_CODES = 4
_NEIGHBOURS = 10


def likely_codes(numbers: Float[np.ndarray, " rows"], only_far: bool = False) -> list[float]:
    """The values that are written like a code for missing, such as 999 or -9, and that the others do not explain.

    Times and weights have long tails and piles of their own, so among them `only_far` values are suspected.
    """
    values, counts = np.unique(numbers, return_counts=True)
    high = _run_of_codes(values[::-1], _HIGH_CODE)
    low = _run_of_codes(values, _LOW_CODE)
    found: list[float] = []
    for size in range(high, 0, -1):
        if len(values) - low - size >= 2 and _lies_above(values[low:], counts[low:], size, only_far):
            found += values[-size:].tolist()
            values, counts = values[:-size], counts[:-size]
            break
    for size in range(low, 0, -1):
        if len(values) - size >= 2 and _lies_below(values, counts, size):
            found += values[:size].tolist()
            break
    return sorted({*found, *([] if only_far else _piles(values, counts))})


def _run_of_codes(values: Float[np.ndarray, " values"], code: re.Pattern[str]) -> int:
    """How many of the first values are written like codes."""
    fits = [
        code.fullmatch(np.format_float_positional(value, 4, trim="-")) is not None for value in values[:_MOST_CODES]
    ]
    return [*fits, False].index(False)


def _lies_above(
    values: Float[np.ndarray, " values"], counts: Int[np.ndarray, " values"], size: int, only_far: bool
) -> bool:
    rest, code, rows = values[:-size], values[-size], counts[-size:].sum()
    gap = code - rest[-1]
    is_far = gap > rest[-1] - rest[0]
    if only_far:
        return bool(is_far and code >= 99 and rows > 1 and len(rest) >= _NEIGHBOURS)
    if code < 9.5:
        # A single digit is a code only beside a few small ones, as 9 is beside 0, 1 and 2.
        is_scale = (rest == np.round(rest)).all() and len(rest) <= 7
        is_usual = values[-1] == 9 or (is_far and rows >= 3)
        return bool(is_scale and is_usual and gap >= 3 and (is_far or rows >= 3 and counts[-size - 1] >= 3))
    return bool(is_far) or _is_past_the_tail(values, counts, size)


def _lies_below(values: Float[np.ndarray, " values"], counts: Int[np.ndarray, " values"], size: int) -> bool:
    rest, code = values[size:], values[size - 1]
    if rest[0] - code > rest[-1] - rest[0]:
        return True
    if rest[0] < 0:
        return code <= -7 and _is_past_the_tail(-values[::-1], counts[::-1], size)
    if rest[0] - values[0] > size + 1:
        return True
    # A score or a change runs evenly through 0, where a count or an answer is common at 0 and stops there.
    stops_at_zero = counts[1] >= 0.5 * counts.max() or len(rest) <= 3
    return bool(size == 1 and stops_at_zero and counts[0] < 0.15 * counts.sum())


def _is_past_the_tail(values: Float[np.ndarray, " values"], counts: Int[np.ndarray, " values"], size: int) -> bool:
    """A tail thins out, where a code is a pile beyond its end. The last `size` values are the suspects."""
    rest = values[:-size]
    tail = np.repeat(rest[-_NEIGHBOURS:], np.minimum(counts[:-size][-_NEIGHBOURS:], _NEIGHBOURS))[-_NEIGHBOURS:]
    reach = max(rest[-1] - tail[0], 2 * np.median(np.diff(rest)))
    return bool(counts[-size:].sum() >= 3 and values[-size] - rest[-1] > reach)


def _piles(values: Float[np.ndarray, " values"], counts: Int[np.ndarray, " values"]) -> list[float]:
    """A measurement's range may take in its code, which is then far more common than the values round it."""
    if len(values) < 2 * _NEIGHBOURS:
        return []
    found = []
    for at in np.flatnonzero(np.isin(np.abs(values), (99, 99.9, 999, 999.9, 9999, 99999)) | (values == -9)):
        others = np.delete(counts, at)[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        if counts[at] >= max(6, 3 * others.max()):
            found.append(float(values[at]))
    return found
