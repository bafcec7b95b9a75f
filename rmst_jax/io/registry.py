"""A registry's counts of survivors: by intervals, or at a series of times."""

import numpy as np

from rmst_jax import limits
from rmst_jax.data.populations import Registry
from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import UNITS, describe_columns, name_key
from rmst_jax.io.columns.numerals import complete_numbers
from rmst_jax.io.table import Numbers, Table
from rmst_jax.wording import is_same_unit, quoted

# As `name_key` gives them, less any unit at the end. The short ones are survextrap's.
_NAMES = {
    "start": ("start", "from", "tstart", "starttime"),
    "stop": ("stop", "end", "to", "tstop", "stoptime", "endtime"),
    "at_risk": ("atrisk", "n", "nrisk", "numberatrisk", "alivestart", "aliveatstart"),
    "survived": ("survived", "survivors", "r", "alive", "alivestop", "aliveatstop", "aliveend", "aliveatend"),
    "deaths": ("deaths", "died", "dead", "events", "d", "nevent"),
    "lost": ("lost", "censored", "withdrawn", "ncensor", "ncensored", "losttofollowup"),
    "time": ("time", "t", ""),
}
_LONG_INTERVAL = 50  # units of time, of which one more or less does not matter
_LAYOUTS = (
    "Give the columns start, stop, at_risk and survived (or deaths); or, if nobody was lost, time and survivors. The "
    "times count from the trial's time 0, in its unit."
)


def read_registry(table: Table, unit: str | None, decimal: str | None) -> Registry:
    """`unit` is that of the trial's times, if it is known."""
    if len(table) > limits.MAX_REGISTRY_ROWS:
        raise InputError(
            f"It has {len(table):,} rows, and the limit is {limits.MAX_REGISTRY_ROWS}. A registry is counts by "
            f"intervals, and not a row for each subject. {_LAYOUTS}"
        )
    columns = _columns(table, unit, decimal)
    if columns.pop("lost", np.zeros(1)).any():
        raise InputError(
            "Some subjects were lost or censored, and they must count neither as deaths nor as survivors. Give "
            "start, stop, deaths and at_risk, less half of those lost in that interval; and leave out their column."
        )
    if {"start", "stop", "at_risk"} <= columns.keys() and columns.keys() & {"survived", "deaths"}:
        survived = columns["survived"] if "survived" in columns else columns["at_risk"] - columns["deaths"]
        order = np.argsort(columns["start"], kind="stable")
        registry = Registry(columns["start"][order], columns["stop"][order], columns["at_risk"][order], survived[order])
    elif {"time", "survived"} == columns.keys() and len(table) > 1:
        order = np.argsort(columns["time"], kind="stable")
        times = columns["time"][order]
        alive = columns["survived"][order]
        registry = Registry(times[:-1], times[1:], alive[:-1], alive[1:])
    else:
        raise InputError(f"{describe_columns(table.names)} {_LAYOUTS}")
    _check(registry)
    return Registry(*(column[registry.at_risk > 0] for column in registry))


def _columns(table: Table, unit: str | None, decimal: str | None) -> dict[str, Numbers]:
    columns = {}
    for position, name in enumerate(table.names):
        key = name_key(name)
        stated = next((word for known in UNITS for word in (known, known[:-1]) if key.endswith(word)), "")
        role = next((role for role, keys in _NAMES.items() if key and key.removesuffix(stated) in keys), None)
        if role is None:
            continue
        if role in columns:
            raise InputError(
                f"Several columns could be the {role.replace('_', ' ')}, such as {quoted(name)}. Keep one."
            )
        if stated and unit and not is_same_unit(stated, unit):
            raise InputError(f"Column {quoted(name)} is not in {unit}, as the trial's times are. Convert it.")
        columns[role] = complete_numbers(table, table.read_column(position), decimal)
    return columns


def _check(registry: Registry) -> None:
    """The numbers may rise from one interval to the next, since a registry's intervals may be of different cohorts."""
    start, stop, at_risk, survived = registry
    faults = {
        "does not stop after it starts": stop <= start,
        "overlaps the next. Keep the rows of one population": stop > np.append(start[1:], np.inf) * (1 + 1e-9),
        "has more deaths than subjects at risk": survived < 0,
        "has more survivors at its stop than at its start, and survivors cannot rise": survived > at_risk,
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            first = is_wrong.argmax()
            raise InputError(f"The interval from {start[first]:g} to {stop[first]:g} {fault}. Correct it.")
    if len(start) > 1 and (start[1:] - stop[:-1] == 1).all() and (stop - start).max() < _LONG_INTERVAL:
        raise InputError(
            f"One interval stops at {stop[0]:g} and the next starts at {start[1]:g}, as if each included its last "
            "unit of time. If so, let each stop where the next starts."
        )
    if at_risk.max() <= 1 or (at_risk.max() == 100 and (survived % 1).any()):
        raise InputError("It seems to hold shares. Give numbers of subjects, since those say how precise it is.")
