"""Who is at risk, and who has an event, at each observed time."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.numerics.arrays import Array, append, namespace, search

_SMALLEST_PADDING = 64


def _static(default: bool) -> bool:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class RiskTable:
    """Rows in time order, then padding in which nobody is at risk. Numbers at risk are real, and may rise or fall.

    A row stands for the stretch of time that ends at it, and for the fixed jumps at its end if it has events.
    """

    time: Float[Array, " rows"]
    at_risk: Float[Array, "groups rows"]  # over the stretch
    survivors: Float[Array, "groups rows"]  # of the row's jump
    events: Float[Array, "groups rows"]  # in that jump
    repeats: Float[Array, " rows"]  # copies of the jump; 0 without one
    event_risk: Float[Array, " rows"] | None = None  # the relative risk of whoever has the event, if risks differ
    time_variance: Float[Array, " rows"] | None = None  # of the events that a merged row stands for
    exact_ties: bool = _static(False)  # a jump may take several subjects
    merged: bool = _static(False)  # a jump may have several copies
    unit_steps: bool = _static(False)  # one subject enters or leaves at each row, which shortens the likelihood

    @property
    def num_groups(self) -> int:
        return self.at_risk.shape[-2]

    @property
    def num_rows(self) -> int:
        return self.time.shape[-1]

    @property
    def last_times(self) -> Array:
        """When each group was last at risk."""
        return (self.time[..., None, :] * (self.at_risk > 0)).max(axis=-1)

    @property
    def event_counts(self) -> Array:
        """Shape (groups, rows)."""
        return self.events * self.repeats[..., None, :]

    @property
    def at_risk_after(self) -> Array:
        """Over the stretch that starts at each row."""
        return append(self.at_risk[..., 1:], 0.0)

    def at_risk_at(self, times: Array, side: str = "left") -> Array:
        """Return the numbers at risk, with shape (groups, times), at each time, or with side="right" just after it."""
        row = search(self.time, times, side)
        return self.at_risk[:, namespace(row).minimum(row, self.num_rows - 1)] * (row < self.num_rows)

    def readable(self) -> "RiskTable":
        """Return the table as NumPy views, unless it is traced."""
        if isinstance(self.time, jax.core.Tracer):
            return self
        return jax.tree.map(np.asarray, self)

    def trimmed(self, horizon: float = np.inf) -> "RiskTable":
        """Return the table without the padding, nor the rows that play no part up to the horizon.

        For NumPy's arrays.
        """
        in_use = self.num_rows - np.argmax(self.at_risk.any(axis=0)[::-1])
        rows = min(in_use, self.time.searchsorted(horizon, "right") + 1)
        if rows == self.num_rows:
            return self
        return jax.tree.map(lambda column: column[..., :rows], self)

    def padded(self, rows: int) -> "RiskTable":
        """Return the table as NumPy's arrays, with exactly this many rows."""
        table = jax.tree.map(lambda column: padded_column(column, rows), self)
        table.time[self.num_rows :] = table.time[self.num_rows - 1]
        return table


def padded_column(column: Array, rows: int) -> np.ndarray:
    padded = np.zeros((*column.shape[:-1], rows), column.dtype)
    padded[..., : column.shape[-1]] = column
    return padded


def padded_size(rows: int) -> int:
    """Return one of a few sizes, so that traced tables of similar length share a compilation."""
    size = max(_SMALLEST_PADDING, 1 << (rows - 1).bit_length())
    if size > 512 and rows <= 3 * size // 4:
        return 3 * size // 4
    return size


def empty_table(num_groups: int) -> RiskTable:
    """Return a table of no subjects, so that conditioning on it leaves the prior."""
    nobody = np.zeros((num_groups, 1))
    return RiskTable(np.zeros(1), nobody, nobody, nobody, np.zeros(1))
