"""What programs, registries and people write in place of a value. Words, in any case, and numbers."""

import re

import numpy as np
from jaxtyping import Float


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

# What an empty outcome becomes, once the user has said that it means censored.
EMPTY = "(empty)"
ANY = _any_of(MARKERS.pattern, ABBREVIATIONS.pattern, PHRASES.pattern)

_NINES = [10**digits - short for digits in range(2, 9) for short in (1, 2, 3)]
_HIGH_CODES = np.array([7, 8, 9, 666, 777, 888, 7777, 8888, 99.9, 999.9, 9999.9, *_NINES])
_CODES = np.concatenate([_HIGH_CODES, -_HIGH_CODES, [-1]])
_NEIGHBOURS = 10


def likely_codes(numbers: Float[np.ndarray, " rows"], only_far: bool = False) -> list[float]:
    """Return the values that are written like a code for missing, such as 999 or -9, and stand apart from the rest.

    Times and weights have long tails and piles of their own, so among them `only_far` values are suspected.
    """
    found: list[float] = []
    candidates = _CODES
    if only_far:
        candidates = _CODES[numbers.max() / 2 < _CODES]
    is_suspect = np.isin(numbers, candidates)
    for code in sorted(np.unique(numbers[is_suspect]).tolist(), key=abs):
        rest = np.sort(numbers[~is_suspect])
        is_code = numbers == code
        if len(rest) >= _NEIGHBOURS and _stands_apart(code, int(is_code.sum()), rest, only_far):
            found.append(code)
        else:
            is_suspect &= ~is_code
    return sorted(found)


def _stands_apart(code: float, rows: int, rest: Float[np.ndarray, " rest"], only_far: bool) -> bool:
    beyond = max(code - rest[-1], rest[0] - code)
    if only_far:
        ranges_away = 1 if rows > 1 else 4
        return bool(code > 90 and beyond > np.ptp(rest) * ranges_away)
    counts = np.unique(rest, return_counts=True)[1]
    if code > 90 and len(counts) > 2 * _NEIGHBOURS and rows >= max(6, 3 * counts.max()):
        return True
    if code == -1 and rest[0] == 0 and len(counts) <= 3:  # a score would run evenly through 0
        return rows < 0.15 * len(rest) and len(rest) >= 100
    # A tail thins out, where a code is a pile beyond its end.
    tail = rest[-_NEIGHBOURS:] if code > 0 else rest[:_NEIGHBOURS]
    is_past_the_tail = not -2 < code < 90 and rows >= 3 and beyond > np.ptp(tail)
    is_far = beyond > np.ptp(rest) and (abs(code) > 9 or rows >= 3)
    return bool(beyond >= 3 and (is_far or is_past_the_tail or code < 0 <= rest[0]))
