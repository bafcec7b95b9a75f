"""Cutting time into cells, each with one risk set, one period and at most one row's jumps at its end."""

from typing import NamedTuple

from jaxtyping import Float, Int

from rmst_jax.model.law import Law
from rmst_jax.numerics.arrays import Array, namespace, prepend, search


class Cells(NamedTuple):
    """Cells (lo, hi]. Many have no length: tied events, padding, and all past the horizon."""

    lo: Float[Array, " cells"]
    hi: Float[Array, " cells"]
    row: Int[Array, " cells"]  # of the table: the one that ends the cell, or else the next
    at_risk: Float[Array, "groups cells"]
    repeats: Float[Array, " cells"]  # copies of the row's jump at the cell's end
    period: Int[Array, " cells"]


def cut(law: Law, knots: Array, horizon: Array) -> tuple[Cells, Array]:
    """Return cells that end at the table's rows, the splits, the knots and any landmark.

    With them comes the cell that each split, each knot and the landmark ends, in that order.

    A split or knot follows the rows of equal time, so their jumps count as before it. A cell's period comes from
    its position, not its time, which keeps the gradient in a split right when it lies on an observed time.
    """
    table = law.table
    xp = namespace(law.precision)
    extra = xp.concatenate([law.splits, knots, *([] if law.landmark is None else [law.landmark[None]])])
    order = xp.argsort(extra, stable=True)
    slots = search(table.time, extra[order], "right") + xp.arange(len(extra))
    position = xp.arange(table.num_rows + len(extra))
    extras_before = search(slots, position)
    next_extra = xp.minimum(extras_before, len(extra) - 1)
    is_row = slots[next_extra] != position
    is_observed = position - extras_before < table.num_rows
    row = xp.minimum(position - extras_before, table.num_rows - 1)
    hi = xp.where(is_row, table.time[row], extra[order][next_extra])
    hi = xp.where(hi < horizon, hi, horizon)
    ends = slots[xp.argsort(order)]
    cells = Cells(
        lo=prepend(0.0, hi[:-1]),
        hi=hi,
        row=row,
        at_risk=table.at_risk[:, row] * is_observed,
        repeats=law.jumps_until(horizon)[row] * is_row,
        period=search(ends[: len(law.splits)], position),
    )
    return cells, ends


def jumps_of(law: Law, rows: Array) -> tuple[Array, Array, Array | None]:
    """Return z·N, the events and their relative risks at these rows of the table."""
    table = law.table
    risk = None if table.event_risk is None else table.event_risk[rows]
    return law.scored(table.survivors[:, rows]), table.events[:, rows], risk
