"""Finding the row of column names, which may stand below a title."""

from collections.abc import Sequence
from statistics import median_high

from rmst_jax.io.columns import names as usual
from rmst_jax.io.columns.names import name_key
from rmst_jax.io.columns.numerals import is_number
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed

ROWS_SEARCHED = 100
_ALL_ROLES = 3


def filled(row: Sequence[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def roles_named(row: Sequence[str], options: ReadOptions) -> int:
    """Return how many of time, event and group a row names. Without the time it is none: "death" is also a value."""
    keys = {name_key(cell) for cell in row}

    def names(roles: list[str], usual_names: set[str]) -> bool:
        given = {name_key(name) for role in roles for name in options.columns_for(role)}
        return not keys.isdisjoint(usual_names | given)

    if filled(row) < 2 or not names(["time", "start"], usual.TIME_NAMES | usual.START_NAMES):
        return 0
    has_event = names(["event", "censor", "dead_count"], usual.EVENT_NAMES | usual.TWO_WAY_NAMES)
    return 1 + has_event + names(["group"], usual.GROUP_NAMES)


def find_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> int:
    """Return the first row that names the most roles, or else the first that is about as full as those below it."""
    comments = _comments_above_header(rows, options)
    rows = [[] if position < comments else row for position, row in enumerate(rows)]
    scores: list[int] = []
    while len(scores) < len(rows) and _ALL_ROLES not in scores[-1:]:
        scores.append(roles_named(rows[len(scores)], options))
    if max(scores) > 1:
        return scores.index(max(scores))
    counts = [filled(row) for row in rows]
    typical = median_high([count for count in counts if count] or [0])
    # R leaves the column of row numbers unnamed, so a header may be one short.
    enough = min(typical, max(2, typical - 1))
    return next(position for position, count in enumerate(counts) if count >= enough)


def _is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith("#")


def _comments_above_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> int:
    """cBioPortal describes its columns in lines that begin with #. NumPy begins the header itself that way."""
    first = next((position for position, row in enumerate(rows) if filled(row) and not _is_comment(row)), 0)
    if not first or filled(rows[first]) < 2 or any(map(is_number, rows[first])):
        return 0
    is_described = sum(_is_comment(row) and len(row) == len(rows[first]) for row in rows[:first]) > 1
    has_digits = any(character.isdigit() for cell in rows[first] for character in cell)
    if is_described or not has_digits or roles_named(rows[first], options):
        return first
    return 0


def warn_of_data_above(rows: Sequence[Sequence[str]], header: int, warnings: list[str]) -> None:
    """Titles are passed over in silence, but not rows that could be subjects."""
    width = filled(rows[header])
    above = [
        position + 1
        for position, row in enumerate(rows[:header])
        if filled(row) >= width and any(map(is_number, row)) and not _is_comment(row)
    ]
    if above:
        warnings.append(
            f"The column names are in row {header + 1}. Rows above them were not read, "
            f"though some look like data: {listed(above, quote=False)}."
        )
