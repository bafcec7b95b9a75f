"""Lifespan tables, which give for each time how many died and how many were censored."""

import re

import numpy as np

from rmst_jax.errors import InputError
from rmst_jax.io.columns.names import EVENT_NAMES, columns_named, name_key
from rmst_jax.io.columns.numerals import numbers_if_any
from rmst_jax.io.options import Options
from rmst_jax.io.table import Table
from rmst_jax.io.wording import option, quoted

_HOW_MANY = "(n|no|num|number|count|total)?(of)?"
_DEAD_NAMES = re.compile(rf"{_HOW_MANY}(dead|deaths?|died|events?|failed|failures?)(counts?|n)?")
_CENSORED_NAMES = re.compile(rf"{_HOW_MANY}(cens|censor|censors|censored|lost|withdrawn|escaped)(counts?|n)?")


def one_outcome_per_row(count: np.ndarray, dead: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row as its dead and then its censored, where there are any: the row it came from, the event, the count."""
    counts = np.column_stack([dead, count - dead])
    rows, sides = np.nonzero(counts)
    return rows, sides == 0, counts[rows, sides]


def check_for_counts(table: Table, options: Options, given: dict[str, int], warnings: list[str]) -> None:
    """Refuse, or warn of, a table whose counts of the dead and the censored are about to be read as codes."""
    others = {position for role, position in given.items() if role not in ("event", "censor")}
    dead, censored = (_first_named(table, names, others) for names in (_DEAD_NAMES, _CENSORED_NAMES))
    if options.dead_count is not None:
        if options.censored_count is None and censored is not None:
            warnings.append(
                f"Column {quoted(table.names[censored])} is not used, so nobody is censored. If it counts the "
                f"censored, give {option(censored_count=table.names[censored])}."
            )
        return
    if dead is None or censored is None or given.get("event", given.get("censor", dead)) not in (dead, censored):
        return
    has_a_status = set(columns_named(table.names, EVENT_NAMES)) - {dead, censored, *others}
    if has_a_status and "event" not in given and "censor" not in given:
        return
    died, lost = (numbers_if_any(table, table.read_column(position), options.decimal) for position in (dead, censored))
    if died is None or lost is None:
        return
    died, lost = np.nan_to_num(died), np.nan_to_num(lost)
    if any(((counts < 0) | (counts != np.floor(counts))).any() for counts in (died, lost)):
        return
    # One subject either died or was censored, and has one of a few codes for it.
    is_both_or_neither = ((died > 0) == (lost > 0)).any()
    codes = set(np.unique(died).tolist())
    if max(codes) <= 2 and (not is_both_or_neither or codes == {1, 2} or max(*codes, lost.max()) <= 1):
        return
    is_sure = is_both_or_neither and len(codes) > 3 and lost.max() > 1
    names = table.names[dead], table.names[censored]
    message = (
        f"Columns {quoted(names[0])} and {quoted(names[1])} look like numbers of subjects, not like one subject's "
        f"code. If so, name them with {option(dead_count=names[0], censored_count=names[1])}, "
        "in place of an event or a censoring column."
    )
    is_spelled_out = options.event_value is not None or options.cause is not None
    if is_spelled_out or ("censor" in given and not is_sure):
        warnings.append(message)
    else:
        raise InputError(f"{message} If they are codes, give {option(event='COLUMN', event_value='VALUE')}.")


def _first_named(table: Table, names: re.Pattern[str], taken: set[int]) -> int | None:
    return next((i for i, name in enumerate(table.names) if i not in taken and names.fullmatch(name_key(name))), None)
