"""What programs, registries and people write in place of a value. All patterns ignore case."""

import re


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
