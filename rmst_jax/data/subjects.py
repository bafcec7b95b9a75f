"""Checked observations, before they are counted into a risk table."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.populations import LifeTable, Registry

_IF_ABSENT = {"entry": 0.0, "count": 1.0, "is_external": False}


class Column(NamedTuple):
    """A covariate. Its values are numbers, or positions among its categories if it has any."""

    name: str
    categories: tuple[str, ...] | None


@dataclasses.dataclass(frozen=True)
class Subjects:
    """One entry per row of the input. A row is at risk on (entry, time], and from 0 itself if its entry is 0.

    `count` is how many subjects a row stands for, `cause` which of several kinds its event is (-1 if none),
    `weight` its sampling weight, `cluster` the number of its cluster, and `level` its position among the levels of a
    stratification. An external row belongs to the group that it may inform. `worth` is what a row counts for in the
    model of each cause, where weights, clusters or a cap make that differ from its count. With a life table, `age` is
    in years at time 0 and `sex` is a position among the table's. A registry is of subjects like the reference group's.
    """

    time: Float[np.ndarray, " rows"]
    event: Bool[np.ndarray, " rows"]
    group: Int[np.ndarray, " rows"]
    labels: tuple[str, ...]
    entry: Float[np.ndarray, " rows"] | None = None
    count: Float[np.ndarray, " rows"] | None = None
    cause: Int[np.ndarray, " rows"] | None = None
    weight: Float[np.ndarray, " rows"] | None = None
    level: Int[np.ndarray, " rows"] | None = None
    covariates: Float[np.ndarray, "rows columns"] | None = None
    is_external: Bool[np.ndarray, " rows"] | None = None
    worth: Float[np.ndarray, "rows causes"] | None = None
    cluster: Int[np.ndarray, " rows"] | None = None
    age: Float[np.ndarray, " rows"] | None = None
    sex: Int[np.ndarray, " rows"] | None = None
    causes: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()
    life_table: LifeTable | None = None
    registry: Registry | None = None

    @property
    def counts(self) -> Float[np.ndarray, " rows"]:
        if self.count is None:
            return np.ones(len(self.time))
        return self.count

    @property
    def size(self) -> float:
        """The number of subjects."""
        if self.count is None:
            return len(self.time)
        return self.count.sum()

    @property
    def is_in_trial(self) -> Bool[np.ndarray, " rows"]:
        """Whether each row is the trial's own, and no external control."""
        if self.is_external is None:
            return np.ones(len(self.time), dtype=bool)
        return ~self.is_external

    @property
    def relative_weights(self) -> Float[np.ndarray, " rows"]:
        """The largest is 1, so that no square overflows."""
        if self.weight is None:
            return np.ones(len(self.time))
        return self.weight / self.weight.max()

    @property
    def level_positions(self) -> Int[np.ndarray, " rows"]:
        """Each row's level. Without a stratification all are in the first."""
        if self.level is None:
            return np.zeros(len(self.time), dtype=int)
        return self.level

    @property
    def worths(self) -> Float[np.ndarray, "rows causes"]:
        """What each row counts for in the model of each cause."""
        if self.worth is None:
            return np.outer(self.counts, np.ones(self.num_hazards))
        return self.worth

    @property
    def sizes(self) -> Float[np.ndarray, " groups"]:
        """The subjects in each group."""
        return np.bincount(self.group, self.count, len(self.labels))

    @property
    def events(self) -> Float[np.ndarray, " groups"]:
        """The events in each group."""
        return np.bincount(self.group, self.event if self.count is None else self.event * self.count, len(self.labels))

    @functools.cached_property
    def last_times(self) -> Float[np.ndarray, " groups"]:
        """Each group's last observed time."""
        if self.count is None:
            present = self.time
        else:
            present = self.time * (self.count > 0)
        return np.array([(present * (self.group == group)).max() for group in range(len(self.labels))])

    @property
    def first_entries(self) -> Float[np.ndarray, " groups"]:
        """When each group came under observation."""
        if self.entry is None:
            return np.zeros(len(self.labels))
        present = np.where(self.counts > 0, self.entry, np.inf)
        return np.array([present[self.group == group].min(initial=np.inf) for group in range(len(self.labels))])

    @property
    def trial(self) -> "Subjects":
        """Without the external rows."""
        if self.is_external is None:
            return self
        return dataclasses.replace(self.selected(~self.is_external), is_external=None)

    @property
    def can_borrow(self) -> bool:
        """Whether the groups may share a model. With weights, clusters or covariates each has its own."""
        return self.weight is None and self.cluster is None and self.covariates is None

    @property
    def num_hazards(self) -> int:
        """One for each cause, or one for all events."""
        return max(len(self.causes), 1)

    def clusters_in(self, group: int) -> int | None:
        if self.cluster is None:
            return None
        return len(np.unique(self.cluster[self.group == group]))

    def has_event(self, cause: int) -> Bool[np.ndarray, " rows"]:
        if self.cause is None:
            return self.event
        return self.cause == cause

    def at_their_worth(self, cause: int) -> "Subjects":
        if self.worth is None:
            return self
        return dataclasses.replace(self, count=self.worth[:, cause], worth=None)

    def with_worth_times(self, scales: Float[np.ndarray, "rows causes"] | float) -> "Subjects":
        return dataclasses.replace(self, worth=self.worths * scales)

    def until(self, time: float) -> "Subjects":
        """Return the subjects as they would be if follow-up had ended then. Those who enter later are left out."""
        cut = self.censored_at(time)
        if self.entry is None or cut is self:
            return cut
        return cut.selected(self.has_entered(time))

    def without_events_at(self, time: float) -> "Subjects":
        """Return the same subjects, with any event at exactly this time taken as a censored time."""
        if not (is_tied := self.event & (self.time == time)).any():
            return self
        cause = None
        if self.cause is not None:
            cause = np.where(is_tied, -1, self.cause)
        return dataclasses.replace(self, event=self.event & ~is_tied, cause=cause)

    def has_entered(self, time: float) -> Bool[np.ndarray, " rows"]:
        if self.entry is None:
            return np.ones(len(self.time), dtype=bool)
        return (self.entry < time) | (self.entry == 0)

    def censored_at(self, time: Float[np.ndarray, " rows"] | float) -> "Subjects":
        if not (is_later := self.time > time).any():
            return self
        cause = None
        if self.cause is not None:
            cause = np.where(is_later, -1, self.cause)
        return dataclasses.replace(self, time=np.minimum(self.time, time), event=self.event & ~is_later, cause=cause)

    def followed_by(self, others: "Subjects") -> "Subjects":
        """Return these rows and then theirs, which have the same labels."""
        columns: dict[str, Any] = {}
        for name in (field.name for field in dataclasses.fields(self)):
            pair = [(getattr(subjects, name), len(subjects.time)) for subjects in (self, others)]
            if any(isinstance(column, np.ndarray) for column, _ in pair):
                parts = [np.full(rows, _IF_ABSENT[name]) if column is None else column for column, rows in pair]
                columns[name] = np.concatenate(parts)
        return dataclasses.replace(self, **columns)

    def selected(self, rows: Bool[np.ndarray, " rows"] | Int[np.ndarray, " kept"]) -> "Subjects":
        if rows.dtype == bool:  # a mask would be searched again for each column
            rows = np.flatnonzero(rows)
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        columns = {name: column[rows] for name, column in given.items() if isinstance(column, np.ndarray)}
        return dataclasses.replace(self, **columns)

    def of_level(self, position: int) -> "Subjects":
        assert self.level is not None
        return self.selected(self.level == position)

    def of_groups(self, positions: list[int]) -> "Subjects":
        """Return only these groups, in this order."""
        renumbered = np.full(len(self.labels), -1)
        renumbered[positions] = np.arange(len(positions))
        kept = self.selected(renumbered[self.group] >= 0)
        return dataclasses.replace(
            kept, group=renumbered[kept.group], labels=tuple(self.labels[position] for position in positions)
        )
