"""Event coding. A coding is accepted only if it can be read one way; otherwise the user is asked."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io import missing_words
from rmst_jax.io.columns.meanings import is_certain_event, means_event, split_code
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.selection import levels_matching
from rmst_jax.io.table import Column, Levels
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, option, printable, quoted

INTEGER = re.compile(r"-?\d+")
# A column must keep to one vocabulary: "0" next to "alive", or "event" next to "dead", does not explain itself.
_CENSORED = dict.fromkeys(("censored", "censor", "alive", "living"), False)
_OUTCOMES = (
    dict.fromkeys(("dead", "died", "death", "deceased"), True) | _CENSORED,
    {"event": True, "no event": False} | _CENSORED,
)
# These answer the question that the column's name asks, so their meaning turns with the name.
ANSWERS = (
    {"1": True, "0": False},
    dict.fromkeys(("yes", "y", "true", "t"), True) | dict.fromkeys(("no", "n", "false", "f"), False),
)
_NAME_MAY_ASK_THE_OPPOSITE = re.compile(r"cens|cnsr|alive|living|survived|eventfree|noevent")
_USUAL_CENSORING_CODES = {"0", "no", "n", "none", "false", "cens", "c", missing_words.EMPTY}
_CODE_FOR_UNKNOWN = re.compile(r"-\d+|9+[789]?|77+|88+")
_MOST_CODES = 1_000
_MOST_SUGGESTED = 4


class Outcomes(NamedTuple):
    event: Bool[np.ndarray, " rows"]
    coding: str  # says how that was decided
    cause: Int[np.ndarray, " rows"] | None = None
    causes: tuple[str, ...] = ()


def read_outcomes(
    column: Column, whole: Column, is_censoring: bool, options: ReadOptions, warnings: list[str]
) -> Outcomes:
    """Return the outcomes in an event column, or in one where non-zero or yes means censored.

    `whole` is the column before any row was left out: a subset of a 1/2 coding may hold nothing but ones.
    """
    if len(whole.levels) > _MOST_CODES:
        raise InputError(
            f"Column {quoted(whole.name)} has {len(whole.levels):,} different values, so it does not mark events. "
            f"Name the column that does with {option(event='COLUMN')}."
        )
    named = [_levels_named(column, whole, "cause", value) for value in options.cause or ()]
    named += [_levels_named(column, whole, "event_value", value) for value in options.event_value or ()]
    if named:
        is_event = np.logical_or.reduce(named)
    else:
        is_event = _by_convention(column, whole, is_censoring)
    warnings += _cautions(column, is_event, options)
    if options.cause is None:
        if is_event.any():
            coding = _coding(column, is_event, "an event")
        else:
            coding = _coding(column, ~is_event, "censored")
        return Outcomes(is_event[column.codes], coding)
    causes = _cause_labels(whole, options.cause)
    if absent := [label for label, levels in zip(causes, named, strict=True) if not levels.any()]:
        warnings.append(f"None of the rows analysed has the cause {listed(absent)}.")
    censored = "no time is censored"
    if not is_event.all():
        censored = _coding(column, ~is_event, "censored")
    coding = f"the causes are {printable(', '.join(causes))}; {censored}"
    cause_of_level = np.where(is_event, np.argmax(named, 0), -1)
    return Outcomes(is_event[column.codes], coding, cause_of_level[column.codes], causes)


def _by_convention(column: Column, whole: Column, is_censoring: bool) -> Levels:
    """Return the levels that are events, where the user has named none.

    Words decide. Failing those, yes/no or 1/0 do, unless a label or the column's name may say the reverse.
    """
    words = bare_words(column)
    outcomes = _by_words(words, whole)
    if outcomes is not None:
        return outcomes
    codes = [split_code(label)[0] for label in column.labels()]
    every_code = {split_code(label)[0] for label in whole.without_missing().labels()}
    answers = translate(words, ANSWERS)
    by_codes = answers is None
    if by_codes and is_censoring and all(map(str.isdecimal, codes)) and ("0" in every_code or len(every_code) == 1):
        answers = np.array(codes).astype(float) != 0
    elif by_codes:
        answers = translate(codes, ANSWERS)
    spellings = every_code
    if not by_codes:
        spellings = set(bare_words(whole.without_missing()))
    if answers is None or (not is_censoring and set(filter(INTEGER.fullmatch, spellings)) - {"0", "1"}):
        raise _not_certain(whole, is_censoring)
    is_event = answers != is_censoring
    verdicts = [_verdict(word, is_censoring) for word in words]
    is_contradicted = any(verdict not in (None, event) for verdict, event in zip(verdicts, is_event, strict=True))
    is_unread = words != codes and by_codes and set(verdicts) == {None}  # such as labels in another language
    # A description such as "1 = dead, 0 = alive" says both, and so asks nothing.
    asks_the_opposite = means_event(column.description) is False and not re.search(r"\d", column.description)
    asks_the_opposite |= _NAME_MAY_ASK_THE_OPPOSITE.search(name_key(column.name)) is not None
    is_told = any(means_event(word) is not None for word in words)
    if is_contradicted or (not is_censoring and (is_unread or (asks_the_opposite and not is_told))):
        raise _not_certain(whole, is_censoring)
    return is_event


def _verdict(label: str, is_censoring: bool) -> bool | None:
    """Return whether a label means an event: by its words, or else by the yes or no that it begins with."""
    meaning = means_event(label)
    if meaning is not None:
        return meaning
    first_word = re.split(r"\W", label.casefold())[0]
    return {"yes": not is_censoring, "no": is_censoring}.get(first_word)


def _by_words(words: list[str], whole: Column) -> Levels | None:
    """Return the events, if the words alone settle it: one value is surely an event, and the others surely are not."""
    outcomes = translate(words, _OUTCOMES)
    if outcomes is not None:
        return outcomes
    verdicts = {word.casefold(): means_event(word) for word in [*bare_words(whole.without_missing()), *words]}
    events = [word for word, verdict in verdicts.items() if verdict]
    if None in verdicts.values() or len(events) != 1 or len(verdicts) < 2 or not is_certain_event(events[0]):
        return None
    return np.array([verdicts[word.casefold()] for word in words])


def _levels_named(column: Column, whole: Column, keyword: str, value: str) -> Levels:
    """Return the levels that the user means by a value, which some row of the whole column must have."""
    matches = levels_matching(whole, value) & (~whole.missing_levels() | whole.levels_like(missing_words.PHRASES))
    if not matches.any():
        raise InputError(
            f"No row has the value given by {option(**{keyword: value})}. "
            f"Column {quoted(column.name)} holds {whole.spelled()}."
        )
    # "Dead" and "dead" are one outcome.
    codes = {code.casefold() for code, match in zip(whole.labels(), matches, strict=True) if match}
    return np.array([code.casefold() in codes for code in column.labels()])


def _cause_labels(column: Column, values: list[str]) -> tuple[str, ...]:
    if len(values) > limits.MAX_CAUSES:
        raise InputError(
            f"{len(values)} causes were named, and the limit is {limits.MAX_CAUSES}. Give the rare ones a single code."
        )
    codes = [column.labels()[np.argmax(_levels_named(column, column, "cause", value))] for value in values]
    if len(set(codes)) < len(codes):
        raise InputError(f"Two of the causes {listed(values)} are the same. Name each once.")
    words = [column.value_labels.get(code) or code for code in codes]
    labels = []
    for code, word in zip(codes, words, strict=True):
        if words.count(word) == 1:
            labels.append(word)
        else:
            labels.append(f"{word} ({code})")
    return tuple(labels)


def _cautions(column: Column, is_event: Levels, options: ReadOptions) -> Iterator[str]:
    """Yield what is odd about a coding, above all one that the user has spelled out."""
    name = quoted(column.name)
    if is_event.all() or not is_event.any():
        outcome = "No time is censored" if is_event.all() else "No subject has an event"
        yield f"{outcome}: {name} holds only {column.spelled()}. Check the event coding."
    censored = {word.casefold() for word in np.array(bare_words(column))[~is_event].tolist()}
    events = set(np.array(bare_words(column))[is_event].tolist())
    if options.cause is None and options.event_value is None:
        if advice := _advice_on_unknowns(column):
            yield f"Every value of {name} but 0 counts as censored. {advice}"
    elif "cnsr" in name_key(column.name) and "0" in censored:
        yield f"In ADaM, {name} = 0 is the event, but here it counts as censored. Its other codes are for censoring."
    elif len(censored) > 1 or (options.cause and not all(map(usually_censored, censored))):
        yield (
            f"All other values of {name} count as censored: {', '.join(_shown(column, ~is_event)[:20])}. Check that "
            f"none is a competing event, to be named with {option(cause='VALUE')}. {_advice_on_unknowns(column)}"
        ).strip()
    odd = []
    if options.cause and "cnsr" not in name_key(column.name):
        odd = sorted(filter(usually_censored, events))
    if odd:
        yield f"{listed(odd)} is analysed as a cause, though it usually means censored."
    elif False in map(means_event, events) and True in map(means_event, censored):
        yield f"{_coding(column, is_event, 'taken as the event')}, though the words say the reverse."


def _not_certain(column: Column, is_censoring: bool) -> InputError:
    """No advice may go against a label or a standard."""
    known = column.without_missing()
    meanings = dict(sorted(zip(known.labels(), map(means_event, known.words()), strict=True), key=lambda pair: pair[0]))
    is_told = set(meanings.values()) != {None}
    problem = f"Column {quoted(column.name)} holds {column.spelled()}, and it is not certain which is the event."
    if "cnsr" in name_key(column.name) and not is_told and not is_censoring and meanings.keys() & {"0", "1"}:
        return InputError(f"{problem} In ADaM, it is 0 alone: give {option(censor=column.name)}.")
    events = [code for code, meaning in meanings.items() if meaning]
    candidates = events or [code for code, meaning in meanings.items() if meaning is None]
    advice = [problem, _advice_on_unknowns(known)]
    has_zero = "0" in meanings or translate(bare_words(known), ANSWERS) is not None
    if has_zero and not is_told and not is_censoring:
        candidates = [code for code in candidates if code != "0"]
        advice.append(f"If it is '0' or 'no', and the rest are censored, give {option(censor=column.name)}.")
    values = ["VALUE"]
    if 0 < len(candidates) <= _MOST_SUGGESTED:
        values = candidates
    advice += [f"If it is {quoted(value)}, give {option(event=column.name, event_value=value)}." for value in values]
    advice.append("That can be repeated, and all other values count as censored.")
    if 1 < len(candidates) < len(meanings):
        advice.append(f"If they are competing events, give {option(cause=values)} instead.")
    if len(meanings) >= _MOST_SUGGESTED and all(map(str.isdecimal, meanings)) and not is_told:
        advice.append(f"If the column counts the dead at each time, name it with {option(dead_count=column.name)}.")
    return InputError(" ".join(filter(None, advice)))


def _advice_on_unknowns(column: Column) -> str:
    unknown = sorted(filter(_CODE_FOR_UNKNOWN.fullmatch, column.labels()))
    if not unknown or len(column.levels) - len(unknown) not in range(2, 7):
        return ""
    return f"If {listed(unknown)} means unknown, say so with {option(missing_code={column.name: unknown})}."


def usually_censored(word: str) -> bool:
    return word.casefold() in _USUAL_CENSORING_CODES or means_event(word) is False


def translate(words: list[str], vocabularies: tuple[dict[str, bool], ...]) -> np.ndarray | None:
    """Return each word's meaning in the first vocabulary that has them all."""
    for vocabulary in vocabularies:
        if all(word.casefold() in vocabulary for word in words):
            return np.array([vocabulary[word.casefold()] for word in words])
    return None


def bare_words(column: Column) -> list[str]:
    return [split_code(word)[1] for word in column.words()]


def _coding(column: Column, levels: Levels, meaning: str) -> str:
    """Return a phrase such as "status = 1 or 2 is an event"."""
    return f"{printable(column.name)} = {' or '.join(_shown(column, levels))} is {meaning}"


def _shown(column: Column, levels: Levels) -> list[str]:
    codes = sorted({code for code, chosen in zip(column.labels(), levels, strict=True) if chosen})
    shown = []
    for code in codes:
        if code in column.value_labels:
            shown.append(printable(f"{code} ({column.value_labels[code]})"))
        else:
            shown.append(printable(code))
    return shown
