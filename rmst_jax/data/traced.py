"""A risk table from observations that are traced, and so can neither be refused nor set any shape."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.relative_risks import SubjectMap
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.stacking import Ordered, first_tied, with_ties_spread
from rmst_jax.data.ties import are_nearly_tied
from rmst_jax.numerics.arrays import prepend, running_maximum


def traced_table(
    time: Float[jax.Array, " given"],
    event: Float[jax.Array, " given"],
    group: Float[jax.Array, " given"],
    groups: int,
    rows: int,
) -> tuple[RiskTable, Float[jax.Array, " groups"], SubjectMap]:
    """Return what `spread_table` gives, padded to so many rows; the groups' sizes; and the rows' origins.

    If the observations are invalid the numbers at risk are NaN, and so is every answer.
    """
    is_own = group == np.arange(groups)[:, None]
    is_timed = (time >= 0) & (time < np.inf)
    is_valid = jnp.all(is_timed & is_own.any(axis=0) & ((event == 0) | (event == 1))) & is_own.any(axis=1).all()
    sizes = is_own.sum(axis=1, dtype=float)
    position = is_own.argmax(axis=0)
    is_event = event == 1

    time = jnp.where(is_timed, time, 0.0)
    by_time = jnp.argsort(jax.lax.stop_gradient(time))
    fixed = _with_near_ties_joined(jax.lax.stop_gradient(time)[by_time])
    order = by_time[with_ties_spread(fixed[None], is_event[by_time][None], position[by_time][None], groups)[0]]
    # Each row keeps its own subject's derivative.
    ordered_time = fixed + (time - jax.lax.stop_gradient(time))[order]

    def padded(column: jax.Array, value: int = 0) -> jax.Array:
        return jnp.pad(column, (0, rows - len(time)), constant_values=value)

    padded_time = jnp.pad(ordered_time, (0, rows - len(time)), "edge")
    ordered = Ordered(padded_time[None], padded(position[order], -1)[None], padded(is_event[order])[None], sizes[None])
    tables = ordered.tables()
    at_risk = tables.at_risk[0] + jnp.where(is_valid, 0.0, np.nan)
    events = tables.events[0].astype(float)
    table = RiskTable(padded_time, at_risk, at_risk - events, events, events.sum(axis=0), unit_steps=True)

    row = _first_in_its_tie(fixed, is_event[order], position[order], order, groups).astype(np.int32)
    pool = jnp.zeros_like(row).at[order].set(row)
    count = padded(jnp.ones(len(time)))
    return table, sizes, SubjectMap(padded(row), padded(pool), count, padded(is_event), jnp.asarray(len(time), int))


def _with_near_ties_joined(ordered: Float[jax.Array, " rows"]) -> Float[jax.Array, " rows"]:
    """Replace each run of times that differ only by rounding by its first."""
    is_new = prepend(True, (ordered[:-1] < ordered[1:]) & ~are_nearly_tied(ordered[:-1], ordered[1:]))
    return ordered[running_maximum(is_new * np.arange(len(ordered)))]


def _first_in_its_tie(
    time: Float[jax.Array, " rows"],
    is_event: Bool[jax.Array, " rows"],
    group: Int[jax.Array, " rows"],
    given_row: Int[jax.Array, " rows"],
    groups: int,
) -> Int[jax.Array, " rows"]:
    """Return `Origins.row`, for rows in order."""
    rows = len(time)
    tie = first_tied(time[None])[0] * groups + group
    first = jnp.full(rows * groups, rows).at[tie].min(jnp.where(is_event, given_row, rows))
    return jnp.where(is_event, first[tie], given_row)
