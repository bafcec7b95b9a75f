"""Competing events: which value of the event column is which cause."""

import numpy as np
from jaxtyping import Bool

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns.event_advice import advice_on_unknowns, follows_adam, usually_censored
from rmst_jax.io.columns.events import coding, levels_named, refuse_measurements, shown_codes, warn_of_odd_outcomes
from rmst_jax.io.columns.meanings import means_event
from rmst_jax.io.table import Column
from rmst_jax.io.wording import listed, option, printable, quoted


def read_causes(
    column: Column, whole: Column, values: list[str], warnings: list[str]
) -> tuple[np.ndarray, tuple[str, ...], str]:
    """Each row's position among the causes or -1, their labels, and a phrase that says how that was decided."""
    if len(values) > limits.MAX_CAUSES:
        raise InputError(
            f"{len(values)} causes were named, and the limit is {limits.MAX_CAUSES}. Give the rare ones a single code."
        )
    refuse_measurements(whole)
    causes = np.full(len(column.levels), -1, dtype=np.int64)
    named: dict[str, str] = {}
    for position, value in enumerate(values):
        first = int(np.argmax(levels_named(whole, whole, "cause", value)))
        code, label = whole.labels()[first], whole.words()[first]
        if code in named:
            raise InputError(f"The causes {quoted(named[code])} and {quoted(value)} are the same. Name each once.")
        named[code] = value
        levels = levels_named(column, whole, "cause", value)
        causes[levels] = position
        if not levels.any():
            warnings.append(f"None of the rows analysed has the cause {quoted(label)}.")
        if means_event(label) is False or (label == "0" and not follows_adam(column)):
            warnings.append(f"{quoted(label)} is analysed as a cause, though it usually means censored.")
    is_event = causes >= 0
    _warn_of_unnamed(column, ~is_event, warnings)
    warn_of_odd_outcomes(column, is_event, warnings)
    censored = coding(column, ~is_event, "is censored") if not is_event.all() else "no time is censored"
    labels = _labels(whole, list(named))
    return causes[column.codes], labels, f"the causes are {printable(', '.join(labels))}; {censored}"


def _labels(column: Column, codes: list[str]) -> tuple[str, ...]:
    words = [column.value_labels.get(code) or code for code in codes]
    return tuple(w if words.count(w) == 1 else f"{w} ({code})" for code, w in zip(codes, words, strict=True))


def _warn_of_unnamed(column: Column, unnamed: Bool[np.ndarray, " levels"], warnings: list[str]) -> None:
    if follows_adam(column) and "0" in np.array(column.labels())[unnamed]:
        warnings.append(
            f"In ADaM, {quoted(column.name)} = 0 is the event, but here it counts as censored, since it is not named "
            f"as a cause. Give {option(cause=0)}, and beside it only those codes that are competing events, and not "
            "reasons for censoring."
        )
        return
    words = {word.casefold(): word for word, is_unnamed in zip(column.words(), unnamed, strict=True) if is_unnamed}
    if len(words) > 1 or not all(map(usually_censored, words.values())) or follows_adam(column):
        codes = shown_codes(column, unnamed)
        warnings.append(
            f"The values of {quoted(column.name)} that are not named as a cause count as censored: "
            f"{listed(codes, 20, quote=False)}. Check that none of them is a competing event."
            + advice_on_unknowns(column, codes)
        )
