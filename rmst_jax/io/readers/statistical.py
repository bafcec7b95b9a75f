"""SAS, Stata and SPSS files."""

import codecs
import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped

from rmst_jax import limits
from rmst_jax.data.labels import tidy_label
from rmst_jax.errors import InputError
from rmst_jax.io.readers.cells import DAY, column_from_cells, from_seconds
from rmst_jax.io.readers.decoding import guessed_encoding
from rmst_jax.io.readers.failures import import_reader, reporting_damage
from rmst_jax.io.table import Column, Table, check_row_count
from rmst_jax.wording import option, quoted

_PROGRAMS = {"sas7bdat": "SAS", "xport": "SAS transport", "dta": "Stata", "sav": "SPSS"}
_XPORT_RECORD = 80

# SAS's formats, by what they store. The dots stand for a language, as in EURDFDD or DEUDFDD.
_SAS_DATETIMES = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|...DFDT|(E|B|IS)8601(D[TNXZ]|LX)"
)
_SAS_DATES = (
    r"DATE|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(E|B|IS)8601DA|NLDATE[A-Z]*"
    r"|DAY|DOWNAME|WEEKDAY|(YY)?WEEK[UVW]|MONTH|MONNAME|QTRR?|YEAR|JULIAN|JULDAY|PDJUL[GI]|NENGO|MINGUO|H(EB)?DATE"
    r"|...DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_TIMES = r"TIME|TIMEAMPM|HHMM|HOUR|MMSS|TOD|NLTIM(E|AP)|(E|B|IS)8601(T[MXZ]|LZ)"
# A format's pattern, the seconds in one stored unit, and the origin, which is None for a duration.
_FORMATS: dict[str, tuple[tuple[str, float, str | None], ...]] = {
    "SAS": ((_SAS_DATETIMES, 1, "1960-01-01"), (_SAS_DATES, DAY, "1960-01-01"), (_SAS_TIMES, 1, None)),
    "SPSS": ((r"[AEJS]?DATE|DATETIME|YMDHMS|(MO|WK|Q)YR", 1, "1582-10-14"), (r"[DM]?TIME", 1, None)),
    "Stata": (
        (r"%-?tc(H[Hh]:MM|(H[Hh]:)?MM:SS(\.s+)?)", 1e-3, None),
        (r"%-?t[cC].*", 1e-3, "1960-01-01"),
        (r"%-?t?d.*", DAY, "1960-01-01"),
    ),
}
# Stata counts these periods from 1960. Its yearly dates are the years themselves, and stay numbers.
_STATA_PERIODS_IN_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}


class _WrongEncoding(InputError):
    """The file is sound, but its text is in another encoding."""


def read_statistical(content: bytes, kind: str, name: str, encoding: str | None) -> Table:
    """The user-defined missing values of SPSS, and Stata's and SAS's .a to .z, come out as missing."""
    if kind == "xport":
        _check_transport_file(content, name)
    warnings: list[str] = []
    try:
        cells, about, expected_rows = _read(content, kind, name, encoding)
    except _WrongEncoding:
        if encoding is not None:
            raise
        # A transport file states no encoding, and older files of the other kinds may state a wrong one.
        cells, about, expected_rows = _read(content, kind, name, "cp1252")
        warnings.append(guessed_encoding(name, "cp1252"))
    names = tuple(cells)
    rows = len(cells[names[0]]) if names else 0
    check_row_count(rows)
    if kind == "xport":
        _check_last_row(content, sum(about.variable_storage_width.values()), name)
    if rows < expected_rows:
        raise InputError(f"{name} is cut off: it has {rows:,} of its {expected_rows:,} rows. Save or copy it again.")

    def read_column(position: int) -> Column:
        variable = names[position]
        column = column_from_cells(variable, list(cells[variable]))
        levels = column.levels
        if levels.dtype.kind == "f":
            # Stata's default type has seven digits; widened, its 0.1 would be labelled 0.10000000149011612.
            if about.readstat_variable_types.get(variable) == "float":
                levels = levels.astype(np.float32)
            program = _PROGRAMS[kind].removesuffix(" transport")
            levels = _as_displayed(levels, program, about.original_variable_types.get(variable) or "")
        labels = about.variable_value_labels.get(variable, {})
        return replace(
            column,
            levels=levels,
            value_labels={tidy_label(code): tidy_label(label) for code, label in labels.items()},
            description=about.column_names_to_labels.get(variable) or "",
        )

    return Table(names, read_column, np.arange(1, rows + 1), warnings=tuple(warnings))


def _read(content: bytes, kind: str, name: str, encoding: str | None) -> tuple[dict[str, list[object]], Any, int]:
    """Return the cells, pyreadstat's account of them, and the number of rows that the file says it has."""
    read = getattr(import_reader("pyreadstat", "stats", _PROGRAMS[kind]), f"read_{kind}")
    settings = {"encoding": encoding and _iconv_name(encoding), "output_format": "dict"}
    with reporting_damage(name, _PROGRAMS[kind]):
        try:
            expected_rows = read(io.BytesIO(content), metadataonly=True, **settings)[1].number_rows or 0
            check_row_count(expected_rows)
            cells, about = read(
                io.BytesIO(content), row_limit=limits.MAX_ROWS + 1, disable_datetime_conversion=True, **settings
            )
        except Exception as error:
            if isinstance(error, UnicodeError) or re.search("character set|requested encoding", str(error)):
                raise _WrongEncoding(
                    f"The text in {name[0].lower()}{name[1:]} cannot be read as {quoted(encoding)}. Give the encoding "
                    f"that it was saved in, such as {option(encoding='cp1250')}."
                ) from error
            raise
    return cells, about, expected_rows


def _iconv_name(encoding: str) -> str:
    """Return iconv's name for an encoding. The reader knows those, and users know Python's, such as latin-1."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    return {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name.replace("_", "-"))


def _check_transport_file(content: bytes, name: str) -> None:
    """A transport file states no row count, so the reader would take a cut-off one, or two data sets, for one table."""
    if len(content) % _XPORT_RECORD:
        raise InputError(
            f"{name} is cut off: a SAS transport file is whole records of 80 bytes. Save or copy it again."
        )
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{name} holds several data sets. Export the one to analyse to a file of its own.")


def _check_last_row(content: bytes, row_width: int, name: str) -> None:
    """Rows follow one another without gaps, and only spaces come after the last."""
    rows_begin = content.find(b"HEADER RECORD*******OBS") + _XPORT_RECORD
    left_over = (len(content) - rows_begin) % max(row_width, 1)
    if content[len(content) - left_over :].strip(b" \0"):
        raise InputError(f"{name} is cut off in the middle of a row. Save or copy it again.")


def _as_displayed(
    numbers: Float[np.ndarray, " rows"], program: str, display_format: str
) -> Shaped[np.ndarray, " rows"]:
    """Return dates or durations if the display format says so, and otherwise the numbers themselves.

    Left to pyreadstat, one date out of range would fail the whole file, and durations would wrap at 24 hours.
    """
    if period := re.match(r"%-?t([wmqh])", display_format):
        return _first_days(numbers, _STATA_PERIODS_IN_A_YEAR[period[1]])
    family = display_format
    if program != "Stata":
        family = display_format.upper().rstrip("0123456789.")
    for pattern, unit, origin in _FORMATS[program]:
        if re.fullmatch(pattern, family):
            whole_units = np.floor(numbers) if unit == DAY else numbers
            return from_seconds(whole_units.astype(np.float64) * unit, origin)
    return numbers


def _first_days(periods: Float[np.ndarray, " rows"], in_a_year: int) -> Shaped[np.ndarray, " rows"]:
    """Return the days on which Stata's periods begin. Its weeks start again on each 1 January."""
    years, period_of_year = np.divmod(np.floor(np.clip(periods, -1e5, 1e5)), in_a_year)
    step: np.timedelta64
    if in_a_year == 52:
        step = np.timedelta64(7, "D")
    else:
        step = np.timedelta64(12 // in_a_year, "M")
    return (np.datetime64("1960") + years.astype("timedelta64[Y]") + period_of_year * step).astype("datetime64[us]")
