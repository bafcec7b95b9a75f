"""External controls from a second source. It is read by itself, and then reconciled with the trial."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from rmst_jax.errors import InputError
from rmst_jax.io.columns.categories import in_order
from rmst_jax.io.columns.endpoints import read_name
from rmst_jax.io.columns.event_advice import INTEGER, usually_censored
from rmst_jax.io.columns.external import carried_arm, external_label
from rmst_jax.io.columns.names import GROUP_NAMES, columns_named, name_key
from rmst_jax.io.columns.reviewed import NO_REASON
from rmst_jax.io.options import Options
from rmst_jax.io.records import Covariate, Records
from rmst_jax.io.selection import endpoints_listed, values_seen
from rmst_jax.io.table import Column, Table
from rmst_jax.io.values import Reading
from rmst_jax.io.wording import listed, quoted

# These may be found by their usual names, and so may be called otherwise in the second source.
FOUND_ROLES = ("time", "start", "end", "event", "censor")
# A month has 4.3 weeks, and no two usual units are closer.
_OTHER_UNIT = 3.5


def found_names(reading: Reading) -> dict[str, str]:
    return {role: reading.table.names[position] for role, position in reading.uses if role in FOUND_ROLES}


def external_options(options: Options, trial: Reading, table: Table, warnings: list[str]) -> Options:
    """The trial's options, without those for columns that the external table need not have."""

    def has(name: str) -> bool:
        return bool(columns_named(table.names, [name_key(name)]))

    found = found_names(trial)
    if not all(map(has, found.values())):
        found = {}
    if absent := [name for name in options.where or () if not has(name)]:
        warnings.append(f"There is no column {listed(absent)} to select on, so its rows are used whatever that is.")
    return replace(
        options,
        **found,  # type: ignore[arg-type]
        group=None,
        one_group=True,
        followed=None,
        where={name: values for name, values in (options.where or {}).items() if has(name)},
        missing_code={name: codes for name, codes in (options.missing_code or {}).items() if has(name)},
        informative={name: values for name, values in (options.informative or {}).items() if has(name)},
        subject=options.subject if options.subject and has(options.subject) else None,
    )


def judged_by(trial: Column, external: Column, options: Options) -> Column:
    """The event column whose codes decide the external rows' outcomes. Refuses a coding that is not the trial's."""
    ours, theirs = (
        {code.casefold(): word.casefold() for code, word in zip(known.labels(), known.words(), strict=True)}
        for known in (trial.without_missing(), external.without_missing())
    )
    extra = [code for code in theirs if code not in ours and theirs[code] not in ours.values()]
    if options.event_value is None and options.cause is None:
        # Each coding explains itself, or is refused.
        is_alike = not any(INTEGER.fullmatch(word) and word not in ("0", "1") for word in theirs.values())
    else:
        relabelled = any(code != word != ours.get(code, word) != code for code, word in theirs.items())
        moved = any(code not in ours and word in ours.values() for code, word in theirs.items())
        is_alike = not relabelled and not moved
        is_alike &= all(not INTEGER.fullmatch(code) and usually_censored(code) for code in extra) or (
            not any(INTEGER.fullmatch(code) for code in [*ours, *theirs]) and len(extra) < len(theirs)
        )
    if not is_alike:
        raise InputError(
            f"Column {quoted(external.name)} holds {values_seen(external)}, where the trial's {quoted(trial.name)} "
            f"holds {values_seen(trial)}, so the two may code events differently. Give both the same codes."
        )
    # A registry may lack one of the causes.
    return trial if options.cause is not None else external


def with_external(trial: Reading, external: Reading, warnings: list[str]) -> Records:
    """The trial's records and then the external ones, as one more group."""
    ours, theirs = trial.records, external.records
    _check_endpoints(trial, external, warnings)
    _check_units(ours, theirs, warnings)
    label = external_label(ours.groups)
    rows = len(theirs.time)
    theirs = replace(theirs, group=np.full(rows, len(ours.groups)), followed=np.zeros(rows, dtype=bool))
    reasons = (*ours.reasons, *(theirs.reasons or [NO_REASON])) if ours.reasons else ()
    reason = np.zeros(rows, dtype=np.int64) if theirs.reason is None else theirs.reason
    marked = np.zeros(rows, dtype=bool) if theirs.marked is None else theirs.marked
    theirs = replace(theirs, reason=len(ours.reasons) + reason, marked=marked)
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
        subgroups=tuple(_stacked(*pair, warnings) for pair in zip(ours.subgroups, theirs.subgroups, strict=True)),
        reasons=reasons,
        external=label,
        external_arm=_arm(trial, external),
    )


def _arm(trial: Reading, external: Reading) -> str | None:
    if (arms := trial.columns.get("group")) is None:
        return None
    names = external.table.names
    found = columns_named(names, [name_key(arms.name)]) or columns_named(names, GROUP_NAMES)
    return carried_arm(arms, external.table.read_column(found[0])) if found else None


def _check_endpoints(trial: Reading, external: Reading, warnings: list[str]) -> None:
    codes = [set(map(str.casefold, endpoints_listed(reading.table)[1])) for reading in (trial, external)]
    if all(codes) and codes[0] != codes[1]:
        raise InputError(
            f"The trial's endpoint is {listed(sorted(codes[0]))}, and the external file's {listed(sorted(codes[1]))}. "
            "Give both the same endpoint, under the same name."
        )
    names = [list(found_names(reading).values()) for reading in (trial, external)]
    first, second = ({read_name(name).mentions for name in some} - {None} for some in names)
    both = f"The trial's {listed(names[0])} and the external file's {listed(names[1])}"
    if first and second and first.isdisjoint(second):
        raise InputError(f"{both} are named for different endpoints. Give both the same one, under the same names.")
    if first - {"os"} != second - {"os"}:
        warnings.append(f"{both} are analysed as one endpoint. Check that they are.")


def _check_units(ours: Records, theirs: Records, warnings: list[str]) -> None:
    first, second = (records.source["time_unit"] for records in (ours, theirs))
    if first and second and first != second:
        raise InputError(f"The trial's times are in {first}, and the external file's in {second}. Convert one of them.")
    sizes = np.array([np.quantile(records.time, [0.5, 0.9]) for records in (ours, theirs)])
    if (sizes[0] > _OTHER_UNIT * sizes[1]).all() or (sizes[1] > _OTHER_UNIT * sizes[0]).all():
        warnings.append(
            f"The median time is {sizes[0, 0]:.3g} in the trial and {sizes[1, 0]:.3g} in the external file. Check that "
            "they are in the same unit: nothing is converted."
        )


def _stacked(ours: Covariate, theirs: Covariate, warnings: list[str]) -> Covariate:
    name = quoted(ours.name)
    if ours.categories is None and theirs.categories is None:
        _check_numbers(name, ours.values, theirs.values, warnings)
        return replace(ours, values=np.concatenate([ours.values, theirs.values]))
    if ours.categories is None or theirs.categories is None:
        raise InputError(
            f"Column {name} holds numbers in the trial and categories in the external file. Code it alike."
        )
    spelling = {label.casefold(): label for label in ours.categories}
    respelled = [one if one in ours.categories else spelling.get(one.casefold(), one) for one in theirs.categories]
    extra, lacking = sorted(set(respelled) - set(ours.categories)), sorted(set(ours.categories) - set(respelled))
    if extra:
        seen = (
            f"Column {name} holds {listed(ours.categories)} in the trial and {listed(respelled)} in the external file"
        )
        if set(respelled).isdisjoint(ours.categories) or (lacking and len(ours.categories) == 2):
            raise InputError(f"{seen}, so the two seem to code it differently. Give both the same labels.")
        warnings.append(f"{seen}. {listed(extra)} is kept apart; if it is one of the trial's labels, spell it alike.")
    categories = in_order([*ours.categories, *respelled])
    # A subgroup's -1, for a missing value, stays as it is.
    positions = [np.array([*map(categories.index, labels), -1]) for labels in (ours.categories, respelled)]
    return Covariate(
        ours.name, np.concatenate([positions[0][ours.values], positions[1][theirs.values]]), tuple(categories)
    )


def _check_numbers(
    name: str, ours: Float[np.ndarray, " trial"], theirs: Float[np.ndarray, " external"], warnings: list[str]
) -> None:
    first, second = np.unique(ours), np.unique(theirs)
    seen = (
        f"Column {name} runs from {first[0]:g} to {first[-1]:g} in the trial, and from {second[0]:g} to "
        f"{second[-1]:g} in the external file"
    )
    if len(first) == len(second) == 2 and (first != second).any():
        raise InputError(f"{seen}, with two values in each, so the two seem to code it differently. Code it alike.")
    (low, high), (other_low, other_high) = (np.quantile(values, [0.1, 0.9]) for values in (ours, theirs))
    is_shifted = len(first) == len(second) <= 10 and len(set(first - second)) == 1 and first[0] != second[0]
    if low > other_high or other_low > high or is_shifted:
        warnings.append(f"{seen}. Check that both have the same unit and codes.")
