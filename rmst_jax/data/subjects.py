"""Checked observations, before they are counted into a risk table."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float, Int


@dataclasses.dataclass(frozen=True)
class Subjects:
    """One entry per row of the input. A row is at risk on (entry, time], and from 0 itself if its entry is 0.

    `count` is how many subjects a row stands for, `cause` which of several kinds its event is (-1 if none),
    `weight` its sampling weight, and `level` its position among the levels of a stratification.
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

    @property
    def counts(self) -> np.ndarray:
        return np.ones(len(self.time)) if self.count is None else self.count

    @property
    def sizes(self) -> np.ndarray:
        """The subjects in each group."""
        return np.bincount(self.group, self.count, len(self.labels))

    @property
    def events(self) -> np.ndarray:
        """The events in each group."""
        return np.bincount(self.group, self.event if self.count is None else self.event * self.count, len(self.labels))

    @functools.cached_property
    def last_times(self) -> np.ndarray:
        """Each group's last observed time."""
        present = self.time if self.count is None else self.time * (self.count > 0)
        return np.array([(present * (self.group == group)).max() for group in range(len(self.labels))])

    def selected(self, rows: np.ndarray) -> "Subjects":
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        columns = {name: column[rows] for name, column in given.items() if isinstance(column, np.ndarray)}
        return dataclasses.replace(self, **columns)

    def of_level(self, position: int) -> "Subjects":
        assert self.level is not None
        return self.selected(self.level == position)

    def of_groups(self, positions: list[int]) -> "Subjects":
        """Only these groups, in this order."""
        renumbered = np.full(len(self.labels), -1)
        renumbered[positions] = np.arange(len(positions))
        kept = self.selected(renumbered[self.group] >= 0)
        return dataclasses.replace(
            kept, group=renumbered[kept.group], labels=tuple(self.labels[at] for at in positions)
        )
