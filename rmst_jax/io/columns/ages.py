"""The subjects' ages and sexes, by which a life table is looked up. Each is a column, or one value for all."""

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.populations import OLDEST, LifeTable
from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import columns_named, find_column, name_key
from rmst_jax.io.columns.numerals import complete_numbers, is_number
from rmst_jax.io.table import Column, Table
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, option, quoted

EVERYONE = "both"
SEXES = ("male", "female", EVERYONE)
_SPELLINGS = (
    ("m", "male", "males", "man", "men"),
    ("f", "female", "females", "w", "woman", "women"),
    ("both", "bothsexes", "all", "total", "persons"),
)
_SEX_OF = {spelling: sex for sex, spellings in zip(SEXES, _SPELLINGS, strict=True) for spelling in spellings}
_SHORTEST_TABLE = 85  # the age that a life table must reach, if it is to be carried on


def sex_named(word: str) -> str:
    """Return one spelling of a sex. Any other label stands for itself."""
    return _SEX_OF.get(name_key(word), word.strip().casefold())


def sexes_in(table: Table, column: Column) -> list[str]:
    """Return the sex of each of a column's levels. A column that is named for a sex marks it by 1, or true."""
    is_missing = column.missing_levels()
    if is_missing.any():
        raise InputError(f"Column {quoted(column.name)} lacks a sex at {table.locate(is_missing[column.codes])}.")
    words = [word.casefold() for word in column.words()]
    marked = sex_named(name_key(column.name).removeprefix("is"))
    if marked in SEXES[:2] and set(words) <= {"0", "1", "true", "false", "yes", "no"}:
        other = SEXES[1 - SEXES.index(marked)]
        return [marked if word in ("1", "true", "yes") else other for word in words]
    return list(map(sex_named, words))


def read_ages(
    table: Table, is_own: Bool[np.ndarray, " rows"], life_table: LifeTable, options: ReadOptions
) -> tuple[Float[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
    """Return each row's age, and its sex's position in the life table. Only the trial's own rows need them."""
    own = table.take(np.flatnonzero(is_own))
    ages = np.full(len(table), np.nan)
    sexes = np.zeros(len(table), dtype=int)
    ages[is_own] = _ages(own, life_table, options)
    sexes[is_own] = _sexes(own, life_table, options.sex)
    return ages, sexes


def _ages(table: Table, life_table: LifeTable, options: ReadOptions) -> Float[np.ndarray, " rows"] | float:
    if options.age is None:
        raise InputError(
            f"A life table needs the subjects' ages at time 0, in years. Name their column with {option(age='COL')}, "
            f"or give one for all, as in {option(age=60)}."
        )
    if is_number(options.age):
        try:
            age = float(options.age)
        except ValueError:
            raise InputError(f"Write the age {quoted(options.age)} with a decimal point, as in 57.5.") from None
        check_ages(np.array([age]), life_table, "The age is")
        return age
    column = table.read_column(find_column(table.names, options.age))
    ages = complete_numbers(table, column, options.decimal)
    if set(ages.tolist()) == {0, 1}:
        raise InputError(
            f"Column {quoted(column.name)} holds only 0 and 1, as a mark of an age group does. The life table needs "
            "years of age. If the subjects are infants, give those with decimals, or one age for all."
        )
    check_ages(ages, life_table, f"Column {quoted(column.name)} has the age")
    return ages


def check_ages(ages: Float[np.ndarray, " rows"], life_table: LifeTable, opening: str) -> None:
    if life_table.end < _SHORTEST_TABLE:
        raise InputError(
            f"The life table ends at the age of {life_table.end:g}, and so leaves out much of the mortality. It must "
            f"reach {_SHORTEST_TABLE}, or end with an open band such as 80+."
        )
    end = min(life_table.end, OLDEST)
    is_outside = ~((life_table.first_age <= ages) & (ages < end))
    if is_outside.any():
        raise InputError(
            f"{opening} {ages[is_outside][0]:g}, which is outside the life table: that runs from "
            f"{life_table.first_age:g} to {end:g}. Ages are in years, at each subject's time 0."
        )


def _sexes(table: Table, life_table: LifeTable, given: str | None) -> Int[np.ndarray, " rows"] | int:
    is_a_column = given is not None and columns_named(table.names, [name_key(given)])
    if given is None or not is_a_column:
        return position_of_sex(given, life_table)
    column = table.read_column(find_column(table.names, given))
    if life_table.sexes == (EVERYONE,):
        return 0
    sexes = sexes_in(table, column)
    is_unknown = np.array([sex not in life_table.sexes for sex in sexes])
    if is_unknown.any():
        raise InputError(
            f"Column {quoted(column.name)} holds {table.cite(column, is_unknown)}, but the life table's sexes are "
            f"{listed(life_table.sexes)}. Write them alike in both. Codes such as 1 and 2 are not guessed at."
        )
    return np.array(list(map(life_table.sexes.index, sexes)))[column.codes]


def position_of_sex(given: str | None, life_table: LifeTable) -> int:
    """Return the life table's row for one sex. Without one, it must have a row for everyone."""
    sex = EVERYONE if given is None else sex_named(given)
    if sex in life_table.sexes:
        return life_table.sexes.index(sex)
    if life_table.sexes == (EVERYONE,) and sex in SEXES:  # the user has chosen that table for this sex
        return 0
    opening = "The life table needs the subjects' sex"
    if given is not None:
        opening = f"The sex {quoted(given)} is neither a column nor in the life table"
    raise InputError(
        f"{opening}, which has {listed(life_table.sexes)}. Name a column with {option(sex='COL')}, or give one for "
        f"all, as in {option(sex=life_table.sexes[0])}."
    )
