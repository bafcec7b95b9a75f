"""External controls from a second source. It is read by itself, and then reconciled with the trial."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from rmst_jax.errors import InputError
from rmst_jax.io.columns.categories import in_order
from rmst_jax.io.columns.endpoints import read_name
from rmst_jax.io.columns.events import INTEGER, usually_censored
from rmst_jax.io.columns.external import carried_arm, external_label
from rmst_jax.io.columns.follow_up import NO_REASON
from rmst_jax.io.columns.names import GROUP_NAMES, columns_named, name_key
from rmst_jax.io.doubts.evidence import Doubt
from rmst_jax.io.records import Covariate, Records
from rmst_jax.io.selection import endpoints_listed
from rmst_jax.io.table import Column, Table
from rmst_jax.io.values import Reading
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, quoted

Stacked = TypeVar("Stacked", bound=Covariate)

# These may be found by their usual names, and so may be called otherwise in the second source.
FOUND_ROLES = ("time", "start", "end", "event", "censor")
# The ratios of the medians, the upper deciles and the longest times. No two usual units are closer than 4.3 to one.
_OTHER_UNIT = np.array([3.5, 3.5, 2.0])


def external_options(options: ReadOptions, trial: Reading, table: Table) -> ReadOptions:
    """Return the trial's options, without those for columns that the external table need not have."""

    def has(name: str) -> bool:
        return bool(columns_named(table.names, [name_key(name)]))

    found: dict[str, Any] = {}
    cutoff = None
    if all(map(has, trial.uses.names(*FOUND_ROLES))):
        found = {role: name for role, name in trial.account.columns.items() if role in FOUND_ROLES}
        found["end"] = trial.uses.names("end") or None
        cutoff = options.cutoff
    subject = None
    if options.subject and has(options.subject):
        subject = options.subject
    return replace(
        options,
        **found,
        group=None,
        one_group=True,
        followed=None,
        cutoff=cutoff,
        where={name: values for name, values in (options.where or {}).items() if has(name)},
        missing_code={name: codes for name, codes in (options.missing_code or {}).items() if has(name)},
        informative={name: values for name, values in (options.informative or {}).items() if has(name)},
        subject=subject,
    )


def judged_by(trial: Column, external: Column, options: ReadOptions) -> Column:
    """Return the event column whose codes decide the external rows' outcomes.

    A coding that is not the trial's is refused.
    """
    ours = _words_by_code(trial)
    theirs = _words_by_code(external)
    extra = [code for code in theirs if code not in ours and theirs[code] not in ours.values()]
    if options.event_value is None and options.cause is None:
        # Each coding explains itself, or is refused.
        is_alike = not any(INTEGER.fullmatch(word) and word not in ("0", "1") for word in theirs.values())
    else:
        relabelled = any(code != word != ours.get(code, word) != code for code, word in theirs.items())
        moved = any(code not in ours and word in ours.values() for code, word in theirs.items())
        extras_are_censored = all(not INTEGER.fullmatch(code) and usually_censored(code) for code in extra)
        has_integers = any(INTEGER.fullmatch(code) for code in [*ours, *theirs])
        shares_words = not has_integers and len(extra) < len(theirs)
        is_alike = not relabelled and not moved and (extras_are_censored or shares_words)
    if not is_alike:
        raise InputError(
            f"Column {quoted(external.name)} holds {external.spelled()}, where the trial's {quoted(trial.name)} "
            f"holds {trial.spelled()}, so the two may code events differently. Give both the same codes."
        )
    # A registry may lack one of the causes.
    return trial if options.cause is not None else external


def _words_by_code(events: Column) -> dict[str, str]:
    known = events.without_missing()
    return {code.casefold(): word.casefold() for code, word in zip(known.labels(), known.words(), strict=True)}


def with_external(trial: Reading, external: Reading, warnings: list[str]) -> Records:
    """Return the trial's records and then the external ones, as one more group."""
    ours = trial.records
    theirs = external.records
    _check_stated(trial, external)
    label = external_label(ours.groups)
    rows = len(theirs.time)
    theirs = replace(theirs, group=np.full(rows, len(ours.groups)), followed=np.zeros(rows, dtype=bool))
    reasons: tuple[str, ...] = ()
    if ours.reasons:
        their_reasons = theirs.reasons or (NO_REASON,)
        reasons = (*ours.reasons, *their_reasons)
    reason = theirs.reason
    if reason is None:
        reason = np.zeros(rows, dtype=np.int64)
    marked = theirs.marked
    if marked is None:
        marked = np.zeros(rows, dtype=bool)
    theirs = replace(theirs, reason=len(ours.reasons) + reason, marked=marked)
    theirs = replace(theirs, age=np.full(rows, np.nan), sex=np.zeros(rows, dtype=int))
    arrays = {
        name: np.concatenate([values, getattr(theirs, name)])
        for name, values in vars(ours).items()
        if isinstance(values, np.ndarray)
    }
    return replace(
        ours,
        **arrays,  # type: ignore[arg-type]
        groups=(*ours.groups, label),
        covariates=tuple(_stacked(*pair, warnings) for pair in zip(ours.covariates, theirs.covariates, strict=True)),
        factors=tuple(_stacked(*pair, warnings) for pair in zip(ours.factors, theirs.factors, strict=True)),
        reasons=reasons,
        external=label,
        external_arm=_arm(trial, external),
    )


def _arm(trial: Reading, external: Reading) -> str | None:
    if len(trial.uses.positions("group")) != 1:
        return None
    arms = trial.table.read_column(trial.uses["group"])
    names = external.table.names
    found = columns_named(names, [name_key(arms.name)]) or columns_named(names, GROUP_NAMES)
    if not found:
        return None
    return carried_arm(arms, external.table.read_column(found[0]))


def _check_stated(trial: Reading, external: Reading) -> None:
    """Refuse two sources that state different endpoints or units."""
    codes = [set(map(str.casefold, endpoints_listed(reading.table)[1])) for reading in (trial, external)]
    if all(codes) and codes[0] != codes[1]:
        raise InputError(
            f"The trial's endpoint is {listed(sorted(codes[0]))}, and the external file's {listed(sorted(codes[1]))}. "
            "Give both the same endpoint, under the same name."
        )
    trial_unit = trial.records.time_unit
    external_unit = external.records.time_unit
    if trial_unit and external_unit and trial_unit != external_unit:
        raise InputError(
            f"The trial's times are in {trial_unit}, and the external file's in {external_unit}. Convert one of them."
        )


def differences(trial: Reading, external: Reading, options: ReadOptions) -> Iterator[Doubt]:
    """Yield the signs that the two sources have other subjects, endpoints, units or codes."""
    for name in options.where or ():
        if not columns_named([*external.table.names, *trial.uses.names("group")], [name_key(name)]):
            yield Doubt(name, f"The external file has no column {quoted(name)}, so all its rows would be used. Add it.")
    trial_names = trial.uses.names(*FOUND_ROLES)
    external_names = external.uses.names(*FOUND_ROLES)
    time_name = external_names[0]
    if _endpoints_mentioned(trial_names) != _endpoints_mentioned(external_names):
        problem = (
            f"The trial's {listed(trial_names)} and the external file's {listed(external_names)} seem to be named for "
            "different endpoints. Give both the same one, under the same names."
        )
        yield Doubt(time_name, problem)
    sizes = np.array([np.quantile(reading.records.time, [0.5, 0.9, 1]) for reading in (trial, external)])
    if (sizes[0] > _OTHER_UNIT * sizes[1]).all() or (sizes[1] > _OTHER_UNIT * sizes[0]).all():
        problem = (
            f"The median of {quoted(time_name)} is {sizes[1, 0]:.3g} in the external file, where the trial's times "
            f"have {sizes[0, 0]:.3g}. Convert them to the same unit."
        )
        yield Doubt(time_name, problem)
    for ours, theirs in zip(trial.records.covariates, external.records.covariates, strict=True):
        if ours.categories is None and _are_coded_differently(ours.values, theirs.values):
            problem = (
                f"Column {quoted(ours.name)} runs from {ours.values.min():g} to {ours.values.max():g} in the trial, "
                f"and from {theirs.values.min():g} to {theirs.values.max():g} in the external file, so the two seem to "
                "code it differently. Give both the same unit and codes."
            )
            yield Doubt(ours.name, problem)


def _endpoints_mentioned(names: list[str]) -> set[str | None]:
    return {read_name(name).mentions for name in names} - {None, "os"}


def _are_coded_differently(ours: Float[np.ndarray, " trial"], theirs: Float[np.ndarray, " external"]) -> bool:
    our_values = np.unique(ours)
    their_values = np.unique(theirs)
    if len(our_values) == len(their_values) <= 10 and (our_values != their_values).any():
        return len(our_values) == 2 or len(set(our_values - their_values)) == 1
    return bool(np.quantile(ours, 0.1) > np.quantile(theirs, 0.9) or np.quantile(theirs, 0.1) > np.quantile(ours, 0.9))


def _stacked(ours: Stacked, theirs: Stacked, warnings: list[str]) -> Stacked:
    name = quoted(ours.name)
    if ours.categories is None and theirs.categories is None:
        return replace(ours, values=np.concatenate([ours.values, theirs.values]))
    if ours.categories is None or theirs.categories is None:
        raise InputError(
            f"Column {name} holds numbers in the trial and categories in the external file. Code it alike."
        )
    spelling = {label.casefold(): label for label in ours.categories}
    respelled = []
    for label in theirs.categories:
        if label in ours.categories:
            respelled.append(label)
        else:
            respelled.append(spelling.get(label.casefold(), label))
    extra = sorted(set(respelled) - set(ours.categories))
    lacking = sorted(set(ours.categories) - set(respelled))
    if extra:
        seen = (
            f"Column {name} holds {listed(ours.categories)} in the trial and {listed(respelled)} in the external file"
        )
        if set(respelled).isdisjoint(ours.categories) or (lacking and len(ours.categories) == 2):
            raise InputError(f"{seen}, so the two seem to code it differently. Give both the same labels.")
        warnings.append(f"{seen}. {listed(extra)} is kept apart; if it is one of the trial's labels, spell it alike.")
    categories = in_order([*ours.categories, *respelled])
    # A subgroup's -1, for a missing value, stays as it is.
    our_positions = np.array([*map(categories.index, ours.categories), -1])
    their_positions = np.array([*map(categories.index, respelled), -1])
    values = np.concatenate([our_positions[ours.values], their_positions[theirs.values]])
    return replace(ours, values=values, categories=tuple(categories))
