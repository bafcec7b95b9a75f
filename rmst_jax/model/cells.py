"""Cutting time into cells, each with one risk set, one period and at most one fixed jump at its end."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from rmst_jax.model.law import Law, search_method


class Cells(NamedTuple):
    """Cells (lo, hi] along the last axis. Many have no length: tied events, padding, and all past the horizon."""

    lo: jax.Array
    hi: jax.Array
    at_risk: jax.Array
    survivors: jax.Array
    events: jax.Array
    repeats: jax.Array
    period: jax.Array


def cut(law: Law, knots: jax.Array, horizon: jax.Array | None = None) -> tuple[Cells, jax.Array]:
    """Cells that end at the table's rows, the splits and the knots; and the cell that each split and knot ends.

    A split or knot follows the rows of equal time, so their jumps count as before it. A cell's period comes from
    its position, not its time, which keeps the gradient in a split right when it lies on an observed time.
    """
    table = law.table
    extra = jnp.concatenate([law.splits, knots])
    order = jnp.argsort(extra, stable=True)
    rows_before = jnp.searchsorted(table.time, extra[order], side="right", method=search_method(table.time))
    slots = rows_before + jnp.arange(len(extra))
    position = jnp.arange(table.num_rows + len(extra))
    extras_before = jnp.searchsorted(slots, position, method=search_method(slots))
    next_extra = jnp.minimum(extras_before, len(extra) - 1)
    is_row = slots[next_extra] != position
    next_row = position - extras_before

    def column(values: jax.Array) -> jax.Array:
        return jnp.take(values, next_row, axis=-1, mode="fill", fill_value=0)

    hi = jnp.where(is_row, column(table.time), extra[order][next_extra])
    has_jump = is_row if horizon is None else is_row & (hi <= horizon)
    if horizon is not None:
        hi = jnp.where(hi < horizon, hi, horizon)
    ends = jnp.zeros_like(slots).at[order].set(slots)
    split_ends = ends[: len(law.splits)]
    cells = Cells(
        lo=jnp.concatenate([jnp.zeros(1), hi[:-1]]),
        hi=hi,
        at_risk=column(table.at_risk),
        survivors=column(table.survivors),
        events=column(table.events) * has_jump,
        repeats=column(table.repeats) * has_jump,
        period=jnp.searchsorted(split_ends, position, method=search_method(split_ends)),
    )
    return cells, ends
