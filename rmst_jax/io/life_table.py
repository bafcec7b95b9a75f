"""A life table as people have it: by single years or bands, with rates or probabilities, wide or long by sex."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.data.populations import OLDEST, LifeTable
from rmst_jax.errors import InputError
from rmst_jax.io.columns.ages import EVERYONE, SEXES, sex_named, sexes_in
from rmst_jax.io.columns.names import columns_named, describe_columns, name_key, name_words
from rmst_jax.io.columns.numerals import complete_numbers
from rmst_jax.io.table import Column, Table
from rmst_jax.wording import listed, quoted

_AGES = re.compile(
    r"(?:ages? ?)?(?:(?P<under><|under|less than) ?\d+"
    r"|(?P<at_least>≥|>=)? ?(?P<start>\d+)(?:[.,]0+)?(?: ?(?:-|–|—|to) ?(?P<stop>\d+))?"
    r"(?P<open> ?\+| (?:years )?(?:and|or) \w+)?)"
    r"(?: ?(?:years?|yrs?|y))?"
)
_PER = re.compile(r"per(10{2,6}|1k|100k)(?!\d)")
_SYMBOLS = {"mx", "nmx", "qx", "nqx"}
_YEARLY_RISE = 1.09  # of the hazard past a table's end. In old age it doubles in about eight years.
_HIGHEST_RATE = 5.0  # per year
_OLD_AGE = 82
_MIDDLE_AGE = 50
_LOWEST_OLD_RATE = 0.025  # no country's is lower at that age
_HIGHEST_OLD_RATE = 0.25
_EARLIEST_OPEN_BAND = 75
_CENTENARIANS = 100  # are so few that their crude rates may be anything


class _Kind(enum.Enum):
    """What a column of values holds, by a word in its name. Where a table has several, the first is used."""

    RATE = ("mx", "nmx", "m", "rate", "rates", "hazard", "mu")
    YEARLY_PROBABILITY = ()
    PROBABILITY = ("qx", "nqx", "q", "probability", "prob")
    SURVIVORS = ("lx", "survivors")
    UNNAMED = ("mortality", "value")


class _Values(NamedTuple):
    """One sex's rows."""

    sex: str
    table: Table
    position: int
    kind: _Kind


class _Bands(NamedTuple):
    starts: Float[np.ndarray, " rows"]
    widths: Float[np.ndarray, " rows"]  # the last is infinite if it is open


def read_life_table(table: Table, decimal: str | None, warnings: list[str]) -> LifeTable:
    age = _age_column(table)
    sexes = []
    hazards = []
    firsts = []
    ends = []
    for values in _by_sex(table, age):
        order, bands = _bands(values.table, values.table.read_column(age))
        sexes.append(values.sex)
        hazards.append(_by_year(bands, _hazards(values, order, bands, decimal, warnings)))
        firsts.append(bands.starts[0])
        ends.append(bands.starts[-1] + bands.widths[-1])
    return LifeTable(tuple(sexes), np.array(hazards), float(max(firsts)), float(min(ends)))


def _age_column(table: Table) -> int:
    for position, name in enumerate(table.names):
        if name_words(name)[-1:] in (["to"], ["end"], ["stop"], ["upper"], ["max"]):
            continue
        if name_key(name) in ("x", "ages") or name_key(name).startswith("age") or "age" in name_words(name)[-1:]:
            return position
    raise InputError(f"No column is named for the age. {describe_columns(table.names)}")


def _kind_of(name: str) -> _Kind | None:
    words = {*name_words(name), name_key(name)}
    if len(words) > 1:  # beside another word, m is a sex
        words.discard("m")
    if "deaths" in words and _denominator(name) > 1:
        return _Kind.RATE
    if name.strip() == "Lx":  # the years lived, which are not the survivors
        return None
    is_yearly = not words.isdisjoint(("annual", "yearly"))
    if not words.isdisjoint(_Kind.PROBABILITY.value):
        return _Kind.YEARLY_PROBABILITY if is_yearly else _Kind.PROBABILITY
    return next((kind for kind in _Kind if not words.isdisjoint(kind.value)), None)


def _by_sex(table: Table, age: int) -> Iterator[_Values]:
    """Yield each sex's values, from a column of sexes or else from the columns' names."""
    others = [position for position in range(len(table.names)) if position != age]
    sex_columns = columns_named(table.names, ("sex", "gender"))
    if sex_columns:
        column = table.read_column(sex_columns[0])
        by_level = sexes_in(table, column)
        sexes = np.array(by_level)[column.codes]
        is_alone = np.array([np.count_nonzero(sexes == sex) == 1 for sex in by_level])
        if is_alone.any():
            raise InputError(
                f"Column {quoted(column.name)} holds {table.cite(column, is_alone)}, and in no other row. Each sex "
                "needs a row for each age or band of ages."
            )
        position, kind = _best_of(table, others)
        for sex in dict.fromkeys(sexes.tolist()):
            yield _Values(sex, table.take(np.flatnonzero(sexes == sex)), position, kind)
        return
    by_sex: dict[str, list[int]] = {}
    for position in others:
        words = name_words(re.sub(r"\bm ?\(x", "mx(", table.names[position]))  # an actuary's m(x) is no sex
        named = set(map(sex_named, words)).intersection(SEXES)
        if len(named) == 1:
            by_sex.setdefault(named.pop(), []).append(position)
    if by_sex.keys() == {"male"} and name_key(table.names[by_sex["male"][0]]) in ("m", "mx"):
        by_sex = {}  # nor is m_x, or m alone
    for sex, positions in (by_sex or {EVERYONE: others}).items():
        if len(positions) == 1 and name_key(table.names[positions[0]]) == "m" and by_sex:
            yield _Values(sex, table, positions[0], _Kind.UNNAMED)
        else:
            yield _Values(sex, table, *_best_of(table, positions))


def _best_of(table: Table, positions: list[int]) -> tuple[int, _Kind]:
    """A column with an actuary's symbol goes before those that only have a word such as rate."""
    by_symbol = [position for position in positions if _SYMBOLS.intersection(name_words(table.names[position]))]
    for kind in _Kind:
        found = [position for position in by_symbol or positions if _kind_of(table.names[position]) is kind]
        if len(found) > 1:
            raise InputError(
                f"Several columns could give the mortality: {listed([table.names[position] for position in found])}. "
                "Keep one, or name each for its sex, as in qx_male and qx_female."
            )
        if found:
            return found[0], kind
    if len(positions) == 1 and sex_named(name_words(table.names[positions[0]] or "x")[0]) in SEXES:
        return positions[0], _Kind.UNNAMED
    raise InputError(
        f"No column is named for the mortality. {describe_columns(table.names)} Call it qx if it is the probability of "
        "dying within a row's ages, or mx if it is the deaths per person-year."
    )


def _bands(table: Table, column: Column) -> tuple[np.ndarray, _Bands]:
    """Return the order of the rows by age, and their ages in that order."""
    matches = [_AGES.fullmatch(word.casefold()) for word in column.words()]
    is_unread = np.array([match is None for match in matches])
    if is_unread.any():
        raise InputError(
            f"Ages are whole years, or bands such as 50-54 and 85+, but column {quoted(column.name)} holds "
            f"{table.cite(column, is_unread)}. Correct those cells. A spreadsheet may have made dates of them."
        )
    by_level = [match for match in matches if match is not None]
    starts = np.array([float(match["start"] or 0) for match in by_level])[column.codes]
    order = np.argsort(starts, kind="stable")
    starts = starts[order]
    widths = np.diff(starts)
    if not len(widths) or starts[-1] > 2 * OLDEST:
        raise InputError(f"Column {quoted(column.name)} must have a row for each age or band of ages, in years.")
    if not widths.all():
        raise InputError(
            f"It has several rows for the age {starts[widths.argmin()]:g} of one sex. Keep one year and one "
            "population. If the rows are of two sexes, call that column sex."
        )
    rows = [by_level[code] for code in column.codes[order]]
    stops = np.array([float(row["stop"] or "nan") for row in rows])
    # Bands never narrow with age, so a wide one before a narrow one is a missing row.
    is_gap = (stops[:-1] + 1 < starts[1:]) | (np.isnan(stops[:-1]) & (widths > np.append(widths[1:], np.inf)))
    if is_gap.any():
        after = is_gap.argmax()
        raise InputError(f"It lacks some ages between {starts[after]:g} and {starts[after + 1]:g}. Add their rows.")
    last_width = widths[-1]
    if rows[-1]["open"] or rows[-1]["at_least"]:
        last_width = np.inf
        if starts[-1] < _EARLIEST_OPEN_BAND:
            raise InputError(
                f"Its last band is of all ages from {starts[-1]:g}, over which mortality rises many times. It needs "
                f"bands up to {_EARLIEST_OPEN_BAND} at least."
            )
    elif stops[-1] > starts[-1]:
        last_width = stops[-1] - starts[-1] + (stops[-2] < starts[-1])
    return order, _Bands(starts, np.append(widths, last_width))


def _hazards(
    values: _Values, order: np.ndarray, bands: _Bands, decimal: str | None, warnings: list[str]
) -> Float[np.ndarray, " rows"]:
    """Return each row's hazard per year. The last is NaN if it only says that everybody dies in the end."""
    column = values.table.read_column(values.position)
    name = quoted(column.name)
    numbers = complete_numbers(values.table, column, decimal)[order] / _denominator(column.name)
    kind = values.kind
    if kind is _Kind.UNNAMED:
        kind = _kind_by_default(column.name, bands, warnings)
    if kind is _Kind.SURVIVORS:
        if (np.diff(numbers) > 0).any():
            raise InputError(f"The survivors in {name} rise with age. Correct them.")
        numbers = 1 - np.append(numbers[1:], 0.0) / np.maximum(numbers, 1e-300)
    highest = _HIGHEST_RATE if kind is _Kind.RATE else 1.0
    is_crude = (bands.starts >= _CENTENARIANS) & (kind is _Kind.RATE)
    if numbers.max(where=~is_crude, initial=0.0) > highest:
        raise InputError(
            f"Column {name} goes up to {numbers.max():g}, which is too high for "
            f"{'the deaths per person-year' if kind is _Kind.RATE else 'a probability'}. If it is per 1,000 or per "
            f"100,000 people, or a percentage, say so in its name, as in {name_key(column.name)}_per_1000."
        )
    hazards = numbers
    if kind is not _Kind.RATE:
        hazards = -np.log1p(-np.minimum(numbers, 1 - 1e-12))
    hazards = np.minimum(hazards, _HIGHEST_RATE)
    is_per_row = kind not in (_Kind.RATE, _Kind.YEARLY_PROBABILITY)
    if is_per_row:
        hazards /= bands.widths
        if numbers[-1] == 1 or np.isinf(bands.widths[-1]):
            hazards[-1] = np.nan
    _check_old_age(column.name, bands, hazards, is_per_row)
    return hazards


def _denominator(name: str) -> float:
    if "%" in name or "percent" in name_key(name):
        return 100.0
    per = _PER.search("".join(word for word in name_words(name) if sex_named(word) not in SEXES))
    if per is None:
        return 1.0
    return float(per[1].replace("k", "000"))


def _kind_by_default(name: str, bands: _Bands, warnings: list[str]) -> _Kind:
    """For single years, rates and probabilities differ little before the age of 90."""
    mend = "Put qx in the name for the probability of dying within a row's ages, or mx for the deaths per person-year."
    if bands.widths[:-1].max() > 1:
        raise InputError(f"Column {quoted(name)} does not say whether it is per year or per band of ages. {mend}")
    note = f"Its columns' names do not say what they hold, so they are read as probabilities. {mend}"
    if note not in warnings:
        warnings.append(note)
    return _Kind.PROBABILITY


def _check_old_age(name: str, bands: _Bands, hazards: Float[np.ndarray, " rows"], is_per_row: bool) -> None:
    """Refuse values that rise with age as people's do, but cannot be for the length of time that was assumed."""
    middle, old = (bands.starts.searchsorted([_MIDDLE_AGE, _OLD_AGE], "right") - 1).clip(0)
    if not hazards[old] > 3 * hazards[middle]:
        return
    is_a_band = 1 < bands.widths[old] < np.inf and bands.starts[old] > _OLD_AGE - 5
    if is_a_band and not is_per_row and hazards[old] > _HIGHEST_OLD_RATE:
        raise InputError(
            f"Column {quoted(name)} is too high in old age to be for one year. If it is the probability of dying "
            "within a whole band, call it nqx."
        )
    if is_a_band and is_per_row and hazards[old] < _LOWEST_OLD_RATE:
        raise InputError(
            f"Column {quoted(name)} is too low in old age to be the probability of dying within a whole band. If it "
            "is the probability for one year, call it annual_probability."
        )
    if hazards[old] < _LOWEST_OLD_RATE / 2:
        raise InputError(
            f"Column {quoted(name)} gives {hazards[old]:.2g} deaths per person-year at the age of {_OLD_AGE}, which is "
            "far below any population's. If it is per day, month or cycle, convert it to a year."
        )


def _by_year(bands: _Bands, hazards: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " ages"]:
    """Return the hazard at each whole age. Past the last row that has one it goes on rising."""
    known = len(hazards) - int(np.isnan(hazards[-1]))
    ages = np.arange(OLDEST)
    rows = bands.starts[:known].searchsorted(ages, "right") - 1
    width = bands.widths[known - 1]
    by_year = np.where(rows < 0, 0.0, hazards[rows])
    if np.isinf(width):
        return by_year
    middle = bands.starts[known - 1] + width / 2
    risen = np.minimum(by_year * _YEARLY_RISE ** (ages + 0.5 - middle), np.maximum(by_year, 1.0))
    return np.where(ages < bands.starts[known - 1] + width, by_year, risen)
