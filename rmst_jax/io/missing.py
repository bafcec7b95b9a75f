"""Missing values, as they are written or declared. They stop the read, unless the user has asked to drop them."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from rmst_jax.errors import InputError
from rmst_jax.io import missing_words
from rmst_jax.io.columns.categories import is_numeric
from rmst_jax.io.columns.events import usually_censored
from rmst_jax.io.columns.names import find_column, name_key
from rmst_jax.io.columns.numerals import numbers_if_any
from rmst_jax.io.doubts.evidence import Doubt, stop_at
from rmst_jax.io.selection import groups_lost, levels_dated, levels_matching, without_rows
from rmst_jax.io.table import Column, Levels, Table, Uses
from rmst_jax.options.reading import LIST_ROLES, ReadOptions
from rmst_jax.wording import counted, option, quoted

_OUTCOME_ROLES = ("event", "censor")
_MOST_OUTCOMES = 20


def as_declared(table: Table, uses: Uses, options: ReadOptions) -> Table:
    """Fill the empty outcomes that mean censored, and only then empty the codes that mean missing."""
    if options.empty_censored:
        column = table.read_column(uses["event"])
        filled = column.relabelled(column.empty_levels()[column.codes], missing_words.EMPTY)
        table = table.with_column(uses["event"], filled)
    for name, codes in (options.missing_code or {}).items():
        position = find_column(table.names, name)
        column = table.read_column(position)
        is_coded = np.logical_or.reduce([_levels_coded(table, column, code, options) for code in codes])
        if column.levels.dtype.kind in "Tb":
            table = table.with_column(position, column.relabelled(is_coded[column.codes], ""))
        else:
            is_number = column.levels.dtype.kind in "iuf"
            blank = np.nan if is_number else np.array("NaT", column.levels.dtype)
            table = table.with_column(position, replace(column, levels=np.where(is_coded, blank, column.levels)))
    return table


def _levels_coded(table: Table, column: Column, code: str, options: ReadOptions) -> Levels:
    """A number or a date matches however it is written: 999, 999.000 or 999,0."""
    coded = levels_matching(column, code) | levels_dated(table, column, code, options.date_format)
    with contextlib.suppress(ValueError):
        numbers = numbers_if_any(table, column, options.decimal)
        if numbers is not None:
            coded[column.codes[numbers == float(code)]] = True
    return coded


def complete_rows(table: Table, uses: Uses, options: ReadOptions, warnings: list[str]) -> Table:
    """Return the rows that have a value in each column that is used."""
    gaps: dict[str, Bool[np.ndarray, " rows"]] = {}
    remarks: list[str] = []
    # Where a gap may stand for something, dropping its row is never advised.
    readings: list[str] = []
    for role, position in uses.pairs:
        column = table.read_column(position)
        missing = _missing_levels(table, column, role, options, warnings)
        if not missing.any() or position in uses.positions("end")[1:]:  # later ends have filled the first
            continue
        gaps[column.name] = missing[column.codes]
        readings += _other_readings(column, missing, role, options)
        may_be_label = role in ("stratify", *_OUTCOME_ROLES) or _holds_labels(column, role, options)
        if may_be_label:
            phrases = missing & column.levels_like(missing_words.PHRASES)
            if phrases.any():
                spelled = column.spelled(phrases)
                remarks.append(f"To keep {spelled} in {quoted(column.name)}, give {option(na='label')}.")
    if not gaps:
        return table
    incomplete = np.logical_or.reduce(list(gaps.values()))
    places = "; ".join(f"{quoted(name)} at {table.locate(rows)}" for name, rows in gaps.items())
    rows_and_places = f"{counted(int(incomplete.sum()), 'row')} of {len(table):,} ({places})"
    if incomplete.all():
        raise InputError(
            f"Values are missing in every row: {rows_and_places}. Check that these are the right columns. If a "
            f"subject's values are spread over several rows, name its identifier with {option(subject='COLUMN')}."
        )
    biases: list[Doubt] = []
    for position in uses.positions(*_OUTCOME_ROLES):
        biases += _gaps_by_outcome(table.read_column(position), gaps)
    if not options.drop_missing:
        mend = [*readings, *(bias.problem for bias in biases)]
        mend = mend or [f"Fill them in, or leave those rows out with {option(drop_missing=True)}."]
        raise InputError(" ".join([f"Values are missing in {rows_and_places}.", *remarks, *mend]))
    stop_at([Doubt(bias.column, " ".join([bias.problem, *readings])) for bias in biases], options)
    warnings.append(" ".join([f"Dropped for missing values: {rows_and_places}.", *remarks, *readings]))
    complete = without_rows(table, uses, incomplete, "a missing value")
    if lost := groups_lost(table, complete, uses):
        warnings.append(f"Every row of group {lost} was dropped, so it is left out of the analysis.")
    return complete


def _missing_levels(table: Table, column: Column, role: str, options: ReadOptions, warnings: list[str]) -> Levels:
    if _holds_labels(column, role, options):
        return _missing_labels(table, column, options, warnings)
    if role in ("stratify", "external_flag", "cluster"):
        return column.missing_levels()
    if role not in _OUTCOME_ROLES:
        return column.missing_numbers()
    missing = column.missing_levels()
    phrases = column.levels_like(missing_words.PHRASES)
    if phrases.any():
        # "Unknown" may be a cause of death that the user has named.
        for value in options.event_value or options.cause or ():
            missing &= ~(phrases & levels_matching(column, value))
        if options.na == "label":
            missing &= ~phrases
    return missing


def _holds_labels(column: Column, role: str, options: ReadOptions) -> bool:
    """Among a stratum's or a covariate's numbers, a word such as NA is missing beyond doubt."""
    if role not in LIST_ROLES:
        return role == "group"
    if role == "stratify" and options.na == "label":
        return True
    # With no such word the answer changes nothing, and a large column need not be parsed twice.
    missing = column.missing_numbers()
    has_words = (missing & ~column.blank_levels()).any()
    return bool(has_words and not missing.all() and not is_numeric(column.take(~missing[column.codes])))


def _missing_labels(table: Table, column: Column, options: ReadOptions, warnings: list[str]) -> Levels:
    """A word such as NA is never a time or an event code, but it can be the name of a group."""
    missing = column.blank_levels()
    if options.na == "label":
        return missing
    missing |= column.levels_like(missing_words.MARKERS)
    abbreviations = column.bare_abbreviations()
    phrases = column.levels_like(missing_words.PHRASES)
    if options.na == "missing":
        return missing | abbreviations | phrases
    if column.untyped and abbreviations.any():
        raise InputError(
            f"Column {quoted(column.name)} holds {table.cite(column, abbreviations)}, which may be a missing value or "
            f"a label. If it is a label, give {option(na='label')}. "
            f"To leave those rows out, give {option(na='missing', drop_missing=True)}."
        )
    if options.drop_missing:
        return missing | phrases
    if phrases.any():
        warnings.append(
            f"In column {quoted(column.name)}, {column.spelled(phrases)} is analysed as a label like any other. "
            f"To leave those rows out as missing, give {option(drop_missing=True)}."
        )
    return missing


def _other_readings(column: Column, missing: Levels, role: str, options: ReadOptions) -> Iterator[str]:
    """Yield what to do if empty cells may mean something, since dropping their rows would then be wrong."""
    empty = int((missing & column.empty_levels())[column.codes].sum())
    if not empty or name_key(column.name) in map(name_key, options.missing_code or ()):
        return
    opening = f"If an empty cell in {quoted(column.name)} stands for"
    known: set[str] = set()
    if role in _OUTCOME_ROLES:
        known = set(column.without_missing().words())
    has_censoring = any(map(usually_censored, known)) or (known == {"1", "2"} and options.cause is None)
    if role in ("entry", "dead_count", "censored_count", "followed", "external_flag"):
        yield f"{opening} 0, write that in: do not drop its row."
    elif role == "end":
        yield (
            f"{opening} a follow-up that goes on, give the data's last day with {option(cutoff='DATE')}. If the date "
            f"is then in another column, repeat {option(end='COLUMN')}."
        )
    elif len(known) == 1 and (role == "censor" or has_censoring):
        yield f"{opening} the other outcome, write that in: do not drop its row."
    elif role == "event" and (not has_censoring or empty >= max(5, 0.2 * len(column.codes))):
        events = {}
        if not options.event_value and not options.cause:
            events["event_value"] = "VALUE"
        yield f"{opening} no event, do not drop its row: give {option(**events, empty_censored=True)}."


def _gaps_by_outcome(outcome: Column, gaps: dict[str, Bool[np.ndarray, " rows"]]) -> Iterator[Doubt]:
    """Registries give a time to death for the dead only. Without the living, everyone would seem to die."""
    is_known = ~outcome.missing_levels()
    if not 2 <= is_known.sum() <= _MOST_OUTCOMES:
        return
    sizes = np.bincount(outcome.codes) * is_known
    for name, rows in gaps.items():
        lost = np.bincount(outcome.codes, rows) * is_known
        emptied = (lost >= 3) & (lost >= 0.8 * sizes)
        if emptied.any() and lost[~emptied].sum() < 0.5 * sizes[~emptied].sum():
            problem = (
                f"{quoted(name)} is missing in {int(lost[emptied].sum()):,} of the {sizes[emptied].sum():,} rows where "
                f"{quoted(outcome.name)} is {outcome.spelled(emptied)}, so leaving them out biases the result. "
                "Fill them in; a time runs to the event, or else to the last contact."
            )
            yield Doubt(name, problem)
