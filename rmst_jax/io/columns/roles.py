"""Which column has which role: as the user says, or else by its name."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns import endpoints
from rmst_jax.io.columns import names as usual
from rmst_jax.io.columns.identifiers import is_identifier
from rmst_jax.io.columns.lifespan import check_for_counts
from rmst_jax.io.columns.names import columns_named, describe_columns, find_column, first_named, name_key, name_words
from rmst_jax.io.columns.numerals import holds_numbers
from rmst_jax.io.options import LIST_ROLES, ROLES, Options
from rmst_jax.io.table import Column, Table
from rmst_jax.io.wording import counted, listed, option, quoted

_HOW_TO_RESHAPE = (
    "If each group has its own column or columns, reshape the table first: stack the groups one under another, with "
    "one row per subject and three columns called time, event (1, or 0 if censored) and group."
)


def assign_roles(table: Table, options: Options, warnings: list[str]) -> list[tuple[str, int]]:
    """The role and position of each column in use. There is always a time, or a start and an end, and an outcome."""
    given = _given_columns(table, options)
    # A key of its own keeps each of a role's several columns from being guessed for another role.
    roles = {f"{role} {position}" if role in LIST_ROLES else role: position for role, position in given}
    check_for_counts(table, options, roles, warnings)
    try:
        _find_time_and_event(table, roles, options, warnings)
    except InputError as error:
        if _has_columns_for_each_group(table):
            raise InputError(f"{error} {_HOW_TO_RESHAPE}") from None
        raise
    if "group" not in roles and not options.one_group:
        roles |= _find_group(table, roles, warnings)
    return [(role, roles[role]) for role in ROLES if role in roles] + [use for use in given if use[0] in LIST_ROLES]


def _given_columns(table: Table, options: Options) -> list[tuple[str, int]]:
    named = [(role, getattr(options, role)) for role in ROLES if getattr(options, role) is not None]
    named += [(role, name) for role in LIST_ROLES for name in getattr(options, role) or ()]
    uses = list(dict.fromkeys((role, find_column(table.names, name)) for role, name in named))
    role_of = {position: role for role, position in reversed(uses)}
    # To stratify by a covariate is to adjust for it as categories.
    if clashes := [(role, i) for role, i in uses if role_of[i] != role and role_of[i] not in LIST_ROLES]:
        role, position = clashes[0]
        raise InputError(
            f"Column {quoted(table.names[position])} is given as both {role_of[position]} and {role}. "
            "Each needs its own."
        )
    return uses


def _find_time_and_event(table: Table, roles: dict[str, int], options: Options, warnings: list[str]) -> None:
    """Whichever is known first decides the endpoint, and the other must belong to it."""
    is_adam = all(columns_named(table.names, [key]) for key in ("aval", "cnsr"))
    time, event = roles.get("time", roles.get("end")), roles.get("event", roles.get("censor", roles.get("dead_count")))
    if time is not None and event is not None:
        endpoints.warn_if_mismatched(table.names[time], table.names[event], warnings)
        return
    if time is None:
        roles |= _find_time(table, roles, event, is_adam)
        time = roles["time"] if "time" in roles else roles["end"]
        if event is None:
            _warn_of_other_endpoints(table, time, warnings)
    if event is None:
        roles |= _find_event(table, roles, time, options, is_adam)


def _only_candidate(table: Table, roles: dict[str, int], role: str, keys: Collection[str]) -> int | None:
    return _only(table, role, [i for i in columns_named(table.names, keys) if i not in roles.values()])


def _only(table: Table, role: str, found: list[int]) -> int | None:
    names = [table.names[position] for position in found]
    if len(set(names)) > 1:
        raise InputError(
            f"Several columns could be the {role}: {listed(names)}. Choose one, as in {option(**{role: names[0]})}."
        )
    return find_column(table.names, names[0]) if names else None


def _partner(table: Table, roles: dict[str, int], role: str, anchor: int | None, keys: Collection[str]) -> int | None:
    """The column named for the anchor's endpoint, or else the one with a usual name if it is no other endpoint's."""
    if anchor is not None and (own := endpoints.partners(table, anchor, role, roles.values())):
        return _only(table, role, own)
    guess = _only_candidate(table, roles, role, keys)
    if anchor is not None and guess is not None:
        endpoints.check_pair(table, anchor, guess, role, roles.values())
    return guess


def _find_time(table: Table, roles: dict[str, int], event: int | None, is_adam: bool) -> dict[str, int]:
    time = _partner(table, roles, "time", event, ["aval"] if is_adam else usual.TIME_NAMES)
    if time is None and "entry" in roles:
        time = _only_candidate(table, roles, "time", usual.EXIT_NAMES)
    if time is not None:
        return {"time": time}
    start = _only_candidate(table, roles, "start", usual.START_NAMES)
    end = _only_candidate(table, roles, "end", usual.END_NAMES)
    if start is not None and end is not None:
        return {"start": start, "end": end}
    # Unlike DFS_MONTHS, a name such as days_to_death may be a time for the dead alone.
    named = [i for i in endpoints.endpoint_times(table) if i not in roles.values() and event is None]
    if (time := _only(table, "time", [i for i in named if "to" not in name_words(table.names[i])])) is not None:
        return {"time": time}
    raise InputError(
        f"No column has a usual name for the time.{_spoken_for(table, roles, usual.TIME_NAMES)} "
        f"{describe_columns(table.names)} "
        f"Name it with {option(time='COLUMN')}, or name two dates with {option(start='COLUMN', end='COLUMN')}."
    )


def _find_event(table: Table, roles: dict[str, int], time: int, options: Options, is_adam: bool) -> dict[str, int]:
    event = _partner(table, roles, "event", time, ["cnsr"] if is_adam else usual.EVENT_NAMES | usual.TWO_WAY_NAMES)
    if event is None and options.cause is not None:
        event = _only_candidate(table, roles, "event", usual.CAUSE_NAMES)
    if event is None:
        raise InputError(
            f"No column has a usual name for the event.{_spoken_for(table, roles, usual.EVENT_NAMES)} "
            f"{describe_columns(table.names)} "
            f"Name it with {option(event='COLUMN')}, or, if non-zero means censored, with {option(censor='COLUMN')}."
        )
    follows_adam = "cnsr" in name_key(table.names[event]) and options.event_value is None and options.cause is None
    return {"censor" if follows_adam else "event": event}


def _spoken_for(table: Table, roles: dict[str, int], keys: Collection[str]) -> str:
    """A sentence on any column that has one of these usual names, but was given another role."""
    return "".join(
        f" Column {quoted(table.names[position])} is given as {role.split()[0]}, and cannot have two roles."
        for role, position in roles.items()
        if name_key(table.names[position]) in keys
    )


def _warn_of_other_endpoints(table: Table, time: int, warnings: list[str]) -> None:
    chosen = endpoints.read_name(table.names[time]).endpoint
    names = [table.names[position] for position in endpoints.endpoint_times(table)]
    if chosen and (others := [name for name in names if endpoints.read_name(name).endpoint != chosen]):
        warnings.append(
            f"Of several endpoints, {quoted(table.names[time])} is analysed and not {listed(others)}. "
            f"To choose, name the time, as in {option(time=others[0])}."
        )


def _find_group(table: Table, roles: dict[str, int], warnings: list[str]) -> dict[str, int]:
    treatment = first_named(table.names, usual.ADAM_GROUP_NAMES)
    keys = usual.GROUP_NAMES if treatment is None else [name_key(table.names[treatment])]
    group = _only_candidate(table, roles, "group", keys)
    if group is not None:
        if treatment is not None:
            _warn_if_actual_differs(table, group, warnings)
        return {"group": group}
    listed_roles = {role: position for role, position in roles.items() if role.split()[0] in LIST_ROLES}
    if spoken_for := _spoken_for(table, listed_roles, usual.GROUP_NAMES):
        raise InputError(
            f"No other column has a usual name for the group.{spoken_for} If it holds the groups, leave it out there. "
            f"If not, give {option(group='COLUMN')} or {option(one_group=True)}."
        )
    candidates = [name for i, name in enumerate(table.names) if i not in roles.values() and _could_be_group(table, i)]
    if candidates:
        raise InputError(
            f"No column has a usual name for the group. It could be {listed(candidates, limit=20)}. Choose one, as in "
            f"{option(group=candidates[0])}, or analyse all subjects together with {option(one_group=True)}."
        )
    whose = "the trial's " if "external_flag" in roles else ""
    warnings.append(f"No column looks like a group, so all {whose}subjects are analysed as one group.")
    return {}


def _could_be_group(table: Table, position: int) -> bool:
    name = table.names[position]
    if not name or is_identifier(name):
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


def _holds_groups(column: Column) -> bool:
    """A column called "drug" may also be that group's times."""
    repeats = 2 * len(column.levels) <= len(column.codes) and not column.blank_levels().any()
    return repeats or not holds_numbers(column.without_missing())


def _has_columns_for_each_group(table: Table) -> bool:
    """As in Prism, and in many lab notebooks."""
    if any(_holds_groups(table.read_column(position)) for position in columns_named(table.names, usual.GROUP_NAMES)):
        return False
    names = {position: endpoints.read_name(name) for position, name in enumerate(table.names) if name}
    times = [position for position, name in names.items() if name.role == "time"]
    # time, event, time, event under the groups' titles; or control_time, drug_time.
    if max(Counter(name_key(table.names[position]) for position in times).values(), default=0) > 1:
        return True
    if len({names[position].stem for position in times if not names[position].mentions} - {""}) > 1:
        return True
    # control, drug: each a list of times, or of codes beside one column of times.
    others = [position for position in names if position not in times]
    return (
        2 <= len(others) <= 40
        and not any(names[position].role or names[position].mentions for position in others)
        and all(holds_numbers(table.read_column(position).without_missing()) for position in others)
    )
