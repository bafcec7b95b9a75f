"""Which column has which role: as the user says, or else by its name."""

from collections.abc import Collection
from dataclasses import dataclass

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.io.columns import endpoints
from rmst_jax.io.columns import names as usual
from rmst_jax.io.columns.names import columns_named, describe_columns, first_named, is_ignored, name_key
from rmst_jax.io.columns.times import plus_signs
from rmst_jax.io.table import Table, Uses
from rmst_jax.options.reading import LIST_ROLES, ROLES, ReadOptions
from rmst_jax.wording import counted, listed, option, quoted

_EVERY_ROLE = (*ROLES, *LIST_ROLES)
_RESHAPE = "If each group has columns of its own, stack the groups one under another first."


def assign_roles(table: Table, options: ReadOptions, warnings: list[str]) -> Uses:
    """Return the columns in use. There is always a time, or a start and an end."""
    named = [(role, name) for role in _EVERY_ROLE for name in options.columns_for(role)]
    pairs = list(dict.fromkeys((role, usual.find_column(table.names, name)) for role, name in named))
    role_of = {position: role for role, position in reversed(pairs)}
    for role, position in pairs:
        if role_of[position] not in (role, *LIST_ROLES):  # to stratify by a covariate is to adjust for it as categories
            name = quoted(table.names[position])
            raise InputError(f"Column {name} is given as both {role_of[position]} and {role}. Each needs its own.")
    search = _Search(table, options, pairs, warnings)
    # Whichever of the time and the event is known first decides the endpoint, and the other must belong to it.
    if search.first("time", "end") is None:
        search.find_time()
    if search.first("event", "censor", "dead_count") is None and not options.all_events:
        search.find_event()
    if search.first("group") is None and not options.one_group:
        search.find_group()
    return Uses(tuple(sorted(pairs, key=lambda pair: _EVERY_ROLE.index(pair[0]))), table.names)


@dataclass
class _Search:
    """Looks for the columns that were not named, and adds each to `pairs` with its role."""

    table: Table
    options: ReadOptions
    pairs: list[tuple[str, int]]
    warnings: list[str]

    def first(self, *roles: str) -> int | None:
        return next((position for role, position in self.pairs if role in roles), None)

    def find_time(self) -> None:
        event = self.first("event", "censor", "dead_count")
        time = None
        if self.options.cutoff is None:
            time = self._partner("time", event, usual.TIME_NAMES, in_adam="aval")
            if time is None and self.options.entry is not None:
                time = self._named("time", usual.EXIT_NAMES)
        if time is None:
            start = self._named("start", usual.START_NAMES)
            end = self._named("end", usual.END_NAMES)
            if start is not None and end is not None:
                self.pairs += [("start", start), ("end", end)]
                return
        dates = option(start="COLUMN", end="COLUMN")
        if self.options.cutoff is not None:
            raise InputError(f"A cut-off needs dates. Name them with {dates}.")
        others = []
        if event is None:
            others = [position for position in endpoints.endpoint_times(self.table) if position in self._free]
        if time is None:
            time = self._only("time", others)
        if time is None:
            raise self._lacking("time", f"Name it with {option(time='COLUMN')}, or name two dates with {dates}.")
        self.pairs.append(("time", time))
        chosen = endpoints.read_name(self.table.names[time]).endpoint
        other_names = [self.table.names[position] for position in others]
        names = [name for name in other_names if endpoints.read_name(name).endpoint != chosen]
        if chosen and names:
            self.warnings.append(
                f"Of several endpoints, {quoted(self.table.names[time])} is analysed and not {listed(names)}. "
                f"To choose, name the time, as in {option(time=names[0])}."
            )

    def find_event(self) -> None:
        """There need be no such column if the times are marked, as in 12+, or the ends are open at a cut-off."""
        options = self.options
        time = self.first("time", "end")
        assert time is not None
        event = self._partner("event", time, usual.EVENT_NAMES | usual.TWO_WAY_NAMES, in_adam="cnsr")
        if event is None and options.cause is not None:
            event = self._named("event", usual.CAUSE_NAMES)
        names_events = options.event_value is not None or options.cause is not None
        has_open_ends = options.cutoff is not None and len(options.end or ()) < 2
        if event is not None:
            is_censoring = "cnsr" in name_key(self.table.names[event]) and not names_events
            role = "censor" if is_censoring else "event"
            self.pairs.append((role, event))
        elif names_events or not (has_open_ends or plus_signs(self.table.read_column(time)).any()):
            mend = f"Name it with {option(event='COLUMN')}, or, if non-zero means censored, {option(censor='COLUMN')}."
            if len(options.end or ()) > 1:
                raise self._lacking("event", f"{mend} If the first end is the event's, mark its rows in a new column.")
            other_layout = f"If only events have an end, give the data's last day with {option(cutoff='DATE')}."
            if self.first("end") is None:
                other_layout = (
                    f"If columns count the dead and the censored, give {option(dead_count='A', censored_count='B')}. "
                    "From counts of survivors, the dead are each number less the next, and the last is censored."
                )
            raise self._lacking("event", f"{mend} If none is censored, give {option(all_events=True)}. {other_layout}")

    def find_group(self) -> None:
        table = self.table
        planned = first_named(table.names, usual.ADAM_GROUP_NAMES)
        if planned is None:
            group = self._named("group", usual.GROUP_NAMES)
        else:
            group = self._named("group", [name_key(table.names[planned])])
        if group is not None:
            self.pairs.append(("group", group))
            actual = first_named(table.names, ("trta", "trtxxa", "trt01a"))
            if actual is None:
                return
            differing = (table.read_column(group).row_words() != table.read_column(actual).row_words()).sum()
            if differing:
                self.warnings.append(
                    f"Groups are the planned treatment, {quoted(table.names[group])}. The actual treatment differs in "
                    f"{counted(differing, 'row')}; to use it, give {option(group=table.names[actual])}."
                )
            return
        free = [
            table.read_column(position) for position in self._free if table.names[position] and table.can_read(position)
        ]
        names = [column.name for column in free if 2 <= (~column.blank_levels()).sum() <= limits.MAX_GROUPS]
        names = [name for name in names if not usual.is_identifier(name)]
        if names or columns_named(table.names, usual.GROUP_NAMES):
            could_be = "One of that name has another role."
            if names:
                could_be = f"It could be {listed(names, limit=20)}."
            raise InputError(
                f"No free column has a usual name for the group. {could_be} Choose one, as in "
                f"{option(group=[*names, 'COLUMN'][0])}, or analyse all together with {option(one_group=True)}."
            )
        whose = "" if self.options.external_flag is None else "the trial's "
        self.warnings.append(f"No column looks like a group, so all {whose}subjects are analysed as one group.")

    @property
    def _free(self) -> list[int]:
        taken = {position for _, position in self.pairs}
        unignored = [position for position, name in enumerate(self.table.names) if not is_ignored(name, self.options)]
        return [position for position in unignored if position not in taken]

    def _named(self, role: str, keys: Collection[str]) -> int | None:
        """Return the free column with one of these names. One that is to be ignored gives way to any other."""
        taken = {position for _, position in self.pairs}
        names = self.table.names
        # Stata's _t is the time of _d alone.
        named = [
            position for position in columns_named(names, keys) if position not in taken and names[position] != "_t"
        ]
        unignored = [position for position in named if not is_ignored(names[position], self.options)]
        return self._only(role, unignored or named)

    def _only(self, role: str, found: list[int]) -> int | None:
        names = [self.table.names[position] for position in found]
        if len(set(names)) > 1:
            mend = f"Choose one, as in {option(**{role: names[0]})}."
            if role == "event" and len(self.table.read_column(found[0]).levels) > 3:
                mend += f" If they count subjects, give {option(dead_count=names[0], censored_count=names[1])}."
            raise InputError(f"Several columns could be the {role}: {listed(names)}. {mend}")
        if len(names) > 1:
            raise InputError(f"{len(names)} columns are called {quoted(names[0])}. Keep one. {_RESHAPE}")
        return found[0] if found else None

    def _partner(self, role: str, anchor: int | None, keys: Collection[str], in_adam: str) -> int | None:
        """Return the column named for the anchor's endpoint, or else the one with a usual name if it has no rival."""
        taken = set(range(len(self.table.names))) - set(self._free)
        if anchor is not None:
            found = endpoints.partners(self.table, anchor, role, taken)
            if found:
                return self._only(role, found)
        is_adam = all(columns_named(self.table.names, [key]) for key in ("aval", "cnsr"))
        if is_adam:
            keys = [in_adam]
        guess = self._named(role, keys)
        if anchor is not None and guess is not None:
            endpoints.check_pair(self.table, anchor, guess, role, taken, self.options.decimal)
        return guess

    def _lacking(self, role: str, mend: str) -> InputError:
        columns = describe_columns(self.table.names)
        return InputError(f"No free column has a usual name for the {role}. {columns} {mend} {_RESHAPE}")
