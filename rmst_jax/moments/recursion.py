"""The backward recursion for central moments, across one run of cells.

Raw moments cancel in float64, so the state is each axis's mean and the mixed central moments, in units of the
horizon. The system is linear and triangular: given all lower orders, one order is a first-order recurrence in time.
Inside a cell its decay is exact and its source is integrated by Gauss collocation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.model.cells import Cells
from rmst_jax.model.law import Law
from rmst_jax.moments.kernels import cell_coefficients, cell_exponents, fixed_jumps
from rmst_jax.moments.plan import Blocks, Plan
from rmst_jax.numerics.indexing import rows_of
from rmst_jax.numerics.quadrature import GaussRule
from rmst_jax.numerics.scans import backward_recurrence

# Both bind only in cells so steep that the curve has vanished, where they keep the arithmetic finite.
_LARGEST_EXPONENT = 250.0
_LARGEST_GROWTH = 20.0


class State(NamedTuple):
    """What lies between a time and the horizon, for those alive at that time. The last axis is the weight nodes."""

    means: jax.Array  # (axes, nodes)
    central: jax.Array  # (indices, nodes)
    survival: jax.Array  # (axes, nodes): the mean fraction that lives to the end of the period


class _Solution(NamedTuple):
    at_start: jax.Array  # of the whole run
    after_jump: jax.Array
    at_points: jax.Array


class _Known(NamedTuple):
    """The central moments found so far, with a row per index."""

    central: jax.Array  # at the start of the run
    at_points: jax.Array
    after_jump: jax.Array
    unshifted: jax.Array | None  # before the jump, about the means that hold after it


def _flat_rows(array: jax.Array, positions: np.ndarray | jax.Array) -> jax.Array:
    """Flattened first, since XLA does not vectorize a kernel that ends in a reshape."""
    return rows_of(array.reshape(len(array), -1), positions)


def _solve(
    rule: GaussRule, end: jax.Array, decay: jax.Array, source: jax.Array, jump_factor: jax.Array, jump_term: jax.Array
) -> _Solution:
    """One order of the recursion. `decay` runs from a cell's start to its inner points and, last, to its end."""
    inner, whole = decay[:, :-1], decay[:, -1]
    decayed = inner * source
    gathered = sum(weight * decayed[:, j] for j, weight in enumerate(rule.weights))
    factor, term = (jnp.moveaxis(part, -1, 0) for part in (whole * jump_factor, whole * jump_term + gathered))
    starts = jnp.moveaxis(backward_recurrence(factor, term, end), 0, -1)
    after_jump = jnp.concatenate([starts[..., 1:], end[..., None]], axis=-1)
    growth = 1 / inner
    at_points = growth * (whole * (jump_factor * after_jump + jump_term))[:, None]
    for j, column in enumerate(rule.to_end.T):
        at_points += (
            column[:, None, None] * jnp.minimum(growth * inner[:, j, None], _LARGEST_GROWTH) * source[:, j, None]
        )
    return _Solution(starts[..., 0], after_jump, at_points)


def advance(
    state: State, cells: Cells, weights: jax.Array, law: Law, plan: Plan, rule: GaussRule, horizon: jax.Array
) -> State:
    """Carry the state from the end of the cells to their start. They share one period; weights are (scores, nodes)."""
    length = cells.hi - cells.lo
    inner_times = cells.lo + length * rule.points[:, None]
    log_mass = law.log_mass(jnp.concatenate([cells.lo[None], inner_times, cells.hi[None]]))
    # Taken from the cumulative hazard, the hazard integrates exactly even where it is singular.
    hazard = rule.slopes @ (log_mass[0] - log_mass)
    decay = jnp.exp(-jnp.minimum(cell_exponents(law, plan, weights, log_mass, cells), _LARGEST_EXPONENT))
    inside = cell_coefficients(law, plan, weights, log_mass[1:-1], hazard, cells)
    jumps = fixed_jumps(law, plan, weights, log_mass[-1], cells)

    jump_survival, copies = jumps.survival, None
    if law.table.coarsened:  # n equal small jumps: exact for the mean, and first order in the source terms
        before_last = jumps.survival ** jnp.maximum(cells.repeats - 1, 0)
        jump_survival, copies = jumps.survival * before_last, cells.repeats * before_last

    first = plan.group_power_of[1 : len(plan.axes) + 1]
    area = jnp.stack([k * (inner_times / horizon) ** (k - 1) * length / horizon for _, k in plan.axes])[:, :, None]
    mean_decay, mean_factor = rows_of(decay, first), rows_of(jump_survival, first)
    means = _solve(rule, state.means, mean_decay, area, mean_factor, jnp.zeros(()))
    powers_inside, powers_after = plan.powers(means.at_points), plan.powers(means.after_jump)

    blocks, slots = plan.blocks, plan.blocks.group_power.shape[1]

    def with_low_orders(first_moments: jax.Array) -> jax.Array:
        """Room for every index, and for a last block's padding to spill into."""
        low = jnp.concatenate([jnp.ones_like(first_moments[:1]), first_moments])
        return jnp.pad(low, [(0, len(plan.indices) + slots - len(low))] + [(0, 0)] * (low.ndim - 1))

    known = _Known(
        central=jnp.pad(state.central, ((0, slots), (0, 0))),
        at_points=with_low_orders(jnp.zeros_like(means.at_points)),
        after_jump=with_low_orders(jnp.zeros_like(means.after_jump)),
        unshifted=None,
    )
    at_end = known.central
    if jumps.offset is not None:
        shift = means.after_jump * rows_of(jumps.offset, np.array([group for group, _ in plan.axes]))
        shift_powers, known = plan.powers(shift), known._replace(unshifted=with_low_orders(-shift))

    def next_block(known: _Known, block: tuple[Blocks, np.ndarray, np.ndarray]) -> tuple[_Known, None]:
        (first, own, terms), inside_rows, jump_rows = block
        adding = (terms.target == np.arange(slots)[:, None]) * terms.binomial

        def total(factor: jax.Array | float, powers: jax.Array, lower: jax.Array, like: jax.Array) -> jax.Array:
            products = factor * _flat_rows(powers, terms.gap) * _flat_rows(lower, terms.source)
            return (adding @ products).reshape(slots, *like.shape[1:])

        source = total(
            sum(_flat_rows(inside.table, rows) for rows in inside_rows), powers_inside, known.at_points, means.at_points
        )
        coefficients = sum(_flat_rows(jumps.coefficients.table, rows) for rows in jump_rows)
        jump_term = unshifted_term = total(coefficients, powers_after, known.after_jump, means.after_jump)
        if known.unshifted is not None:
            jump_term += total(1.0, shift_powers, known.unshifted, means.after_jump)
        if copies is not None:
            jump_term *= rows_of(copies, own)
        end = jax.lax.dynamic_slice_in_dim(at_end, first, slots)
        solved = _solve(rule, end, rows_of(decay, own), source, rows_of(jump_survival, own), jump_term)
        unshifted = (
            None if known.unshifted is None else rows_of(jumps.survival, own) * solved.after_jump + unshifted_term
        )
        found = _Known(solved.at_start, solved.at_points, solved.after_jump, unshifted)
        return jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, first, 0), known, found
        ), None

    known, _ = jax.lax.scan(next_block, known, (blocks, inside.rows, jumps.coefficients.rows))
    survival = state.survival * (mean_decay[:, -1] * mean_factor).prod(axis=-1)
    return State(means.at_start, known.central[: len(plan.indices)], survival)
