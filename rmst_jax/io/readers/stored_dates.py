"""SAS, Stata and SPSS store dates and durations as numbers, and only a column's display format tells them apart.

They are converted here, one column at a time: pyreadstat fails on a whole file for one date out of range, and wraps
durations at 24 hours.
"""

import re

import numpy as np

_SECONDS_IN_A_DAY = 86_400
# About 30,000 years. NumPy can hold this, and a date so far off is refused if its column is used.
_MOST_SECONDS = 1e12

# A format's pattern, the seconds in one stored unit, and the origin, which is None for a duration.
_FORMATS: dict[str, tuple[tuple[str, float, str | None], ...]] = {
    "SAS": (
        (r"(DATETIME|DATEAMPM|MDYAMPM|NLDATM|DTDATE|(E|B|IS)8601D[TNZ])[\d.]*", 1, "1960-01-01"),
        (
            r"(DATE|NLDATE|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA)[\d.]*",
            _SECONDS_IN_A_DAY,
            "1960-01-01",
        ),
        (r"(TIME|TIMEAMPM|HHMM|TOD|(E|B|IS)8601TM)[\d.]*", 1, None),
    ),
    "SPSS": ((r"([AEJS]?DATE|DATETIME|YMDHMS)[\d.]*", 1, "1582-10-14"), (r"D?TIME[\d.]*", 1, None)),
    "Stata": (
        (r"%-?tcH[Hh]:MM(:SS(\.s+)?)?", 1e-3, None),
        (r"%-?t[cC].*", 1e-3, "1960-01-01"),
        (r"%-?t?d.*", _SECONDS_IN_A_DAY, "1960-01-01"),
    ),
}


def as_displayed(numbers: np.ndarray, program: str, display_format: str) -> np.ndarray:
    """Dates or durations if the format says so, and otherwise the numbers themselves."""
    for pattern, unit, origin in _FORMATS[program]:
        if re.fullmatch(pattern, display_format.upper() if program == "SAS" else display_format):
            whole_units = np.floor(numbers) if unit == _SECONDS_IN_A_DAY else numbers
            seconds = np.clip(whole_units, -_MOST_SECONDS / unit, _MOST_SECONDS / unit).astype(np.float64) * unit
            spans = np.round(seconds * 1e6).astype("timedelta64[us]")
            return spans if origin is None else np.datetime64(origin, "us") + spans
    return numbers
