"""Which columns hold the time, the event and the group."""

from collections.abc import Collection

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns import names as usual
from rmst_jax.io.columns.names import columns_named, describe_columns, find_column, first_named, name_key
from rmst_jax.io.options import ROLES, Options
from rmst_jax.io.table import Table
from rmst_jax.io.wording import counted, listed, option, quoted


def assign_roles(table: Table, options: Options, find_group: bool, warnings: list[str]) -> dict[str, int]:
    """The position of the column for each role: time or start and end, event or censor, and perhaps group."""
    roles: dict[str, int] = {}
    for role in ROLES:
        if (name := getattr(options, role)) is not None:
            position = find_column(table.names, name)
            for other in roles:
                if roles[other] == position:
                    raise InputError(f"Column {quoted(name)} is given as both {other} and {role}. Each needs its own.")
            roles[role] = position
    is_adam = all(columns_named(table.names, [key]) for key in ("aval", "cnsr"))
    if "time" not in roles and "start" not in roles:
        roles |= _find_time(table, roles, is_adam)
    if "event" not in roles and "censor" not in roles:
        roles |= _find_event(table, roles, options, is_adam)
    if "group" not in roles and find_group:
        roles |= _find_group(table, roles, warnings)
    return {role: roles[role] for role in ROLES if role in roles}


def _only_candidate(table: Table, roles: dict[str, int], role: str, keys: Collection[str]) -> int | None:
    found = [position for position in columns_named(table.names, keys) if position not in roles.values()]
    names = [table.names[position] for position in found]
    if len(set(names)) > 1:
        raise InputError(
            f"Several columns could be the {role}: {listed(names)}. Choose one, as in {option(**{role: names[0]})}."
        )
    return find_column(table.names, names[0]) if names else None


def _find_time(table: Table, roles: dict[str, int], is_adam: bool) -> dict[str, int]:
    time = _only_candidate(table, roles, "time", ["aval"] if is_adam else usual.TIME_NAMES)
    if time is not None:
        return {"time": time}
    start = _only_candidate(table, roles, "start", usual.START_NAMES)
    end = _only_candidate(table, roles, "end", usual.END_NAMES)
    if start is not None and end is not None:
        return {"start": start, "end": end}
    raise InputError(
        f"No column has a usual name for the time. {describe_columns(table.names)} "
        f"Name it with {option(time='COLUMN')}, or name two dates with {option(start='COLUMN', end='COLUMN')}."
    )


def _find_event(table: Table, roles: dict[str, int], options: Options, is_adam: bool) -> dict[str, int]:
    event = _only_candidate(table, roles, "event", ["cnsr"] if is_adam else usual.EVENT_NAMES | usual.TWO_WAY_NAMES)
    if event is None:
        raise InputError(
            f"No column has a usual name for the event. {describe_columns(table.names)} "
            f"Name it with {option(event='COLUMN')}, or, if non-zero means censored, with {option(censor='COLUMN')}."
        )
    follows_adam = name_key(table.names[event]) == "cnsr" and options.event_value is None
    return {"censor" if follows_adam else "event": event}


def _find_group(table: Table, roles: dict[str, int], warnings: list[str]) -> dict[str, int]:
    treatment = first_named(table.names, usual.ADAM_GROUP_NAMES)
    keys = usual.GROUP_NAMES if treatment is None else [name_key(table.names[treatment])]
    group = _only_candidate(table, roles, "group", keys)
    if group is not None:
        if treatment is not None:
            _warn_if_actual_differs(table, group, warnings)
        return {"group": group}
    candidates = [name for i, name in enumerate(table.names) if i not in roles.values() and _could_be_group(table, i)]
    if candidates:
        raise InputError(
            f"No column has a usual name for the group. It could be {listed(candidates, limit=20)}. Choose one, as in "
            f"{option(group=candidates[0])}, or analyse all subjects together with {option(one_group=True)}."
        )
    warnings.append("No column looks like a group, so all subjects are analysed as one group.")
    return {}


def _could_be_group(table: Table, position: int) -> bool:
    name = table.names[position]
    if not name or name_key(name) in usual.IDENTIFIER_NAMES:
        return False
    column = table.read_column(position)
    return 2 <= (~column.blank_levels()).sum() <= limits.MAX_GROUPS


def _warn_if_actual_differs(table: Table, group: int, warnings: list[str]) -> None:
    actual = first_named(table.names, ("trta", "trt01a"))
    if actual is None or actual == group:
        return
    planned, received = table.read_column(group), table.read_column(actual)
    differing = np.array(planned.labels())[planned.codes] != np.array(received.labels())[received.codes]
    if differing.any():
        warnings.append(
            f"Groups are the planned treatment, {quoted(planned.name)}. The actual treatment differs in "
            f"{counted(differing.sum(), 'row')}; to use it, give {option(group=received.name)}."
        )
