"""Event coding. A coding is accepted only if it can be read one way; otherwise the user is asked."""

import re

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.selection import levels_matching, values_seen
from rmst_jax.io.table import Column
from rmst_jax.io.wording import listed, option, printable, quoted

# A column must keep to one vocabulary: "0" next to "alive", or "event" next to "dead", does not explain itself.
_CENSORED = dict.fromkeys(("censored", "censor", "alive", "living"), False)
_OUTCOMES = (
    dict.fromkeys(("dead", "died", "death", "deceased"), True) | _CENSORED,
    {"event": True, "no event": False} | _CENSORED,
)
_MEANINGS = _OUTCOMES[0] | _OUTCOMES[1]
# These answer the question that the column's name asks, so their meaning turns with the name.
_ANSWERS = (
    {"1": True, "0": False},
    dict.fromkeys(("yes", "y", "true", "t"), True) | dict.fromkeys(("no", "n", "false", "f"), False),
)
_NAME_MAY_ASK_THE_OPPOSITE = re.compile(r"cens|cnsr|alive|living|survived|eventfree|noevent")
_MOST_CODES = 1_000
_INTEGER = re.compile(r"-?\d+")


def read_events(column: Column, whole: Column, values: list[str] | None, warnings: list[str]) -> tuple[np.ndarray, str]:
    """Which rows are events, and a phrase that says how that was decided.

    `whole` is the column before any row was left out: a subset of a 1/2 coding may hold nothing but ones.
    """
    _refuse_measurements(whole)
    is_event = _by_convention(column, whole) if values is None else _by_values(column, whole, values, warnings)
    _warn_if_uniform(column, is_event, warnings)
    event_codes = _codes(column, is_event)
    if not event_codes:
        return is_event[
            column.codes
        ], f"{printable(column.name)} = {' or '.join(_codes(column, ~is_event))} is censored"
    return is_event[column.codes], f"{printable(column.name)} = {' or '.join(event_codes)} is an event"


def read_censoring(column: Column, warnings: list[str]) -> tuple[np.ndarray, str]:
    """The same for a column in which non-zero, or yes, means censored."""
    _refuse_measurements(column)
    codes = column.labels()
    if (outcomes := _translate(_words(column), _OUTCOMES)) is not None:
        is_event = outcomes
    elif (answers := _translate(_words(column), _ANSWERS)) is not None:
        is_event = ~answers
    elif all(code.isdecimal() for code in codes) and (len(set(codes)) == 1 or any(int(code) == 0 for code in codes)):
        is_event = np.array([int(code) == 0 for code in codes])
        _check_against_value_labels(column, is_event, answers_mean_event=False)
    else:
        raise InputError(
            f"A censoring column holds 0 for an event and a positive whole number for a censored time, but "
            f"{quoted(column.name)} holds {values_seen(column)}. "
            f"Name the code of the event with {option(event=column.name, event_value='VALUE')}."
        )
    _warn_if_uniform(column, is_event, warnings)
    return is_event[
        column.codes
    ], f"{printable(column.name)} = {' or '.join(_codes(column, is_event)) or 0} is an event"


def _by_convention(column: Column, whole: Column) -> np.ndarray:
    words = _words(column)
    if (outcomes := _translate(words, _OUTCOMES)) is not None:
        return outcomes
    answers = _translate(words, _ANSWERS)
    spellings = _words(whole)
    if answers is None:
        answers, spellings = _translate(column.labels(), _ANSWERS), whole.labels()
    has_other_codes = any(_INTEGER.fullmatch(code) and code not in ("0", "1") for code in spellings)
    if answers is not None and _NAME_MAY_ASK_THE_OPPOSITE.search(name_key(column.name)):
        yes = next((code for code, answer in zip(column.labels(), answers, strict=True) if answer), "1")
        raise InputError(
            f"Column {quoted(column.name)} holds {values_seen(whole)}, and a column of that name is used both ways "
            f"round. If {quoted(yes)} means censored, give {option(censor=column.name)}. "
            f"If it means an event, give {option(event=column.name, event_value=_as_typed(yes))}."
        )
    if answers is None or has_other_codes:
        raise _unknown_codes(whole)
    _check_against_value_labels(column, answers, answers_mean_event=True)
    return answers


def _by_values(column: Column, whole: Column, values: list[str], warnings: list[str]) -> np.ndarray:
    event_codes: set[str] = set()
    for value in values:
        matches = levels_matching(whole, value) & ~whole.missing_levels()
        if not matches.any():
            raise InputError(
                f"No row has the value given by {option(event_value=_as_typed(value))}. "
                f"Column {quoted(column.name)} holds {values_seen(whole)}."
            )
        event_codes.update(code.casefold() for code, match in zip(whole.labels(), matches, strict=True) if match)
    # "Dead" and "dead" are one outcome.
    is_event = np.array([code.casefold() in event_codes for code in column.labels()])
    censored = _codes(column, ~is_event)
    if len({code.casefold() for code in censored}) > 1:
        warnings.append(
            f"All other values of {quoted(column.name)} count as censored: {listed(censored, quote=False)}. "
            "Check that none of them is a competing event or a code for unknown."
        )
    if name_key(column.name) == "cnsr" and event_codes != {"0"}:
        warnings.append(f"In ADaM, {quoted(column.name)} = 0 is the event; here {listed(values)} is taken instead.")
    return is_event


def _words(column: Column) -> list[str]:
    return [column.value_labels.get(code, code) for code in column.labels()]


def _translate(words: list[str], vocabularies: tuple[dict[str, bool], ...]) -> np.ndarray | None:
    for vocabulary in vocabularies:
        if all(word.casefold() in vocabulary for word in words):
            return np.array([vocabulary[word.casefold()] for word in words])
    return None


def _check_against_value_labels(column: Column, is_event: np.ndarray, answers_mean_event: bool) -> None:
    """Codes 0 and 1 are not taken at face value if a label says otherwise, as in 1 = "Alive at last visit"."""
    meanings = _MEANINGS | {"yes": answers_mean_event, "no": not answers_mean_event}
    for code, event in zip(column.labels(), is_event, strict=True):
        label = column.value_labels.get(code, "").casefold().replace("event-free", "censored")
        first_word = re.match(r"no event|\w*", label)
        if first_word and meanings.get(first_word[0], event) != event:
            raise _unknown_codes(column)


def _unknown_codes(column: Column) -> InputError:
    codes = sorted(
        {code for code, missing in zip(column.labels(), column.missing_levels(), strict=True) if not missing}
    )
    example = next((code for code in codes if _MEANINGS.get(code.casefold())), codes[-1])
    return InputError(
        f"Column {quoted(column.name)} holds {values_seen(column)}, and it is not certain which of these is the event. "
        f"If, for example, it is {quoted(example)}, give {option(event_value=_as_typed(example))}; "
        "all other values then count as censored."
    )


def _refuse_measurements(column: Column) -> None:
    if len(column.levels) > _MOST_CODES:
        raise InputError(
            f"Column {quoted(column.name)} has {len(column.levels):,} different values, so it does not mark events. "
            f"Name the column that does with {option(event='COLUMN')}."
        )


def _as_typed(code: str) -> int | str:
    return int(code) if _INTEGER.fullmatch(code) and str(int(code)) == code else code


def _codes(column: Column, levels: np.ndarray) -> list[str]:
    codes = sorted({code for code, chosen in zip(column.labels(), levels, strict=True) if chosen})
    return [printable(f"{c} ({column.value_labels[c]})" if c in column.value_labels else c) for c in codes]


def _warn_if_uniform(column: Column, is_event: np.ndarray, warnings: list[str]) -> None:
    if is_event.all() or not is_event.any():
        outcome = "No time is censored" if is_event.all() else "No subject has an event"
        warnings.append(f"{outcome}: {quoted(column.name)} holds only {values_seen(column)}. Check the event coding.")
