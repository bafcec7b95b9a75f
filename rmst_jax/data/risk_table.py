"""Who is at risk, and who leaves, at each observed time."""

import dataclasses

import equinox as eqx
import jax
import numpy as np

from rmst_jax.checks import is_concrete


class RiskTable(eqx.Module):
    """Rows in time order, padded with rows in which nothing happens. Counts have shape (groups, rows).

    A row stands for the stretch of time that ends at it, and for one fixed jump if it has events.
    With spread ties there is a row per subject; with exact ties, a row per distinct time.
    """

    time: jax.Array
    at_risk: jax.Array  # over the stretch that ends at the row
    survivors: jax.Array  # once the row's own subject (spread) or events (exact) have left
    events: jax.Array
    repeats: jax.Array  # copies of the row's jump: 0 or 1, and more only in a coarsened table
    exact_ties: bool = eqx.field(static=True, default=False)
    coarsened: bool = eqx.field(static=True, default=False)

    @property
    def num_groups(self) -> int:
        return self.at_risk.shape[-2]

    @property
    def num_rows(self) -> int:
        return self.time.shape[-1]

    @property
    def last_times(self) -> jax.Array:
        """Each group's last observed time."""
        return (self.time[..., None, :] * (self.at_risk > 0)).max(axis=-1)

    def readable(self) -> "RiskTable":
        """As NumPy views unless traced: small sums are not worth a compilation each."""
        return jax.tree.map(np.asarray, self) if is_concrete(self) else self

    def padded(self, rows: int) -> "RiskTable":
        """The same table as NumPy arrays with exactly this many rows."""

        def extend(array: jax.Array, mode: str = "constant") -> np.ndarray:
            widths = [(0, 0)] * (array.ndim - 1) + [(0, rows - self.num_rows)]
            return np.pad(np.asarray(array, dtype=float), widths, mode=mode)  # type: ignore[call-overload]

        return dataclasses.replace(jax.tree.map(extend, self), time=extend(self.time, "edge"))


def padded_size(rows: int, smallest: int = 64) -> int:
    """One of a few sizes, so that tables of similar length share a compilation."""
    size = max(smallest, 1 << (rows - 1).bit_length())
    return 3 * size // 4 if size > 512 and rows <= 3 * size // 4 else size


def table_of(*columns: np.ndarray, exact_ties: bool = False, coarsened: bool = False) -> RiskTable:
    """A table from its time, at_risk, survivors, events and repeats."""
    time, at_risk, survivors, events, repeats = (np.asarray(column, dtype=float) for column in columns)
    return RiskTable(time, at_risk, survivors, events, repeats, exact_ties, coarsened)  # type: ignore[arg-type]


def empty_table(num_groups: int) -> RiskTable:
    """No subjects: conditioning on it leaves the prior."""
    nobody = np.zeros((num_groups, 1))
    return table_of(np.zeros(1), nobody, nobody, nobody, np.zeros(1))


def build_table(time: np.ndarray, event: np.ndarray, group: np.ndarray, num_groups: int, exact_ties: bool) -> RiskTable:
    distinct, slot = np.unique(time, return_inverse=True)
    cell = group * len(distinct) + slot

    def tally(cells: np.ndarray) -> np.ndarray:
        return np.bincount(cells, minlength=num_groups * len(distinct)).reshape(num_groups, -1)

    events, at_risk = tally(cell[event]), _remaining(tally(cell))
    if exact_ties:
        return table_of(distinct, at_risk, at_risk - events, events, events.sum(axis=0) > 0, exact_ties=True)

    # Tied events are interleaved evenly; those censored at the same time leave after them.
    key = np.full(len(time), 2.0)
    key[event] = (_rank_among_equals(cell[event]) + 0.5) / events.ravel()[cell[event]]
    order = np.lexsort((group, -at_risk.ravel()[cell], key, slot))
    leaves = group[order] == np.arange(num_groups)[:, None]
    at_risk = _remaining(leaves)
    return table_of(time[order], at_risk, at_risk - leaves, leaves & event[order], event[order])


def _remaining(leaving: np.ndarray) -> np.ndarray:
    return np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1]


def _rank_among_equals(values: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    ranks = np.empty(len(values))
    ranks[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return ranks
