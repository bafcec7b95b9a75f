"""The backward recursion for central moments, across one run of cells.

Raw moments cancel in float64, so the state is each axis's mean and the mixed central moments, in units of the
horizon. The system is linear and triangular: given all lower orders, one order is a first-order recurrence in time.
Inside a cell its decay is exact and its source is integrated by Gauss collocation.

Arrays end in the axes (stages, cells, weight nodes). The stages are a cell's inner points, its fixed jump and, where
the jump's coefficients are not about its mean, the shift to the new means.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.model.scores import Scores
from rmst_jax.moments.coefficients import Run, from_atoms, in_closed_form, lookups
from rmst_jax.moments.plan import Plan
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.primitives import backward_recurrence, rows_of
from rmst_jax.numerics.quadrature import gauss_rule

# Both bind only in cells so steep that the curve has vanished, where they keep the arithmetic finite.
_LARGEST_EXPONENT = 250.0
_LARGEST_GROWTH = 20.0


class State(NamedTuple):
    """What lies between a time and the horizon, for those alive at that time. The last axis is the weight nodes."""

    means: Float[Array, "axes nodes"]
    central: Float[Array, "indices nodes"]
    survival: Float[Array, "axes nodes"]  # the mean fraction that lives to the end of the period


class _Decay(NamedTuple):
    inner: jax.Array  # from a cell's start to its inner points
    whole: jax.Array  # to its end
    one_jump: jax.Array  # across one copy of its jump
    other_copies: jax.Array | float


class _Solution(NamedTuple):
    at_start: jax.Array  # of the whole run
    at_points: jax.Array
    after_jump: jax.Array


def _decay(exponents: jax.Array, repeats: jax.Array | None) -> _Decay:
    lost = exponents[:, -1]
    if repeats is not None:
        # Jumps have copies only where they are small, and there this series for -ln(1 - lost) is exact enough.
        ratio = lost / (2 - lost)
        each = 2 * ratio * (1 + ratio**2 * (1 / 3 + ratio**2 * (1 / 5 + ratio**2 / 7)))
        is_jump = (np.arange(exponents.shape[1]) == exponents.shape[1] - 1)[:, None, None]
        exponents = jnp.where(is_jump, (jnp.maximum(repeats - 1, 0)[:, None] * each)[:, None], exponents)
    decay = jnp.exp(-jnp.minimum(exponents, _LARGEST_EXPONENT))
    return _Decay(decay[:, :-2], decay[:, -2], 1 - lost, 1.0 if repeats is None else decay[:, -1])


def _solve(end: jax.Array, decay: _Decay, source: jax.Array, jump_term: jax.Array) -> _Solution:
    """Return one order of the recursion, from the end of the run."""
    rule = gauss_rule(source.shape[1])
    jump_factor = decay.one_jump * decay.other_copies
    gathered = sum(weight * decay.inner[:, j] * source[:, j] for j, weight in enumerate(rule.weights))
    at_start, after_jump = backward_recurrence(decay.whole * jump_factor, decay.whole * jump_term + gathered, end)
    growth = 1 / decay.inner
    at_points = growth * (decay.whole * (jump_factor * after_jump + jump_term))[:, None]
    for j, column in enumerate(rule.to_end.T):
        relative = jnp.minimum(growth * decay.inner[:, j, None], _LARGEST_GROWTH)
        at_points += column[:, None, None] * relative * source[:, j, None]
    return _Solution(at_start, at_points, after_jump)


def _staged(at_points: jax.Array, *at_end: jax.Array | None) -> jax.Array:
    return jnp.concatenate([at_points, *(part[:, None] for part in at_end if part is not None)], axis=1)


@Kernel
def advance(state: State, run: Run, blocks_needed: Array | None, *, plan: Plan, scores: Scores) -> State:
    """Carry the state from the end of the run to its start, for the plan's first blocks or for all."""
    matrix = np.array(scores)
    axes = plan.num_axes
    points = len(run.intensity)
    by_atoms = run.strengths is not None
    coefficients = (from_atoms if by_atoms else in_closed_form)(run, plan, matrix)
    for_index, for_terms = lookups(plan, matrix, by_atoms)

    mean_decay = _decay(coefficients.exponents(for_index[1 : axes + 1]), run.repeats)
    means = _solve(state.means, mean_decay, run.gathered[:, :-1, :, None], run.gathered[:, -1, :, None])
    shift = None
    if coefficients.mean_fall is not None:
        shift = means.after_jump * rows_of(coefficients.mean_fall, np.array(plan.axis_groups))
    bases = _staged(means.at_points, means.after_jump, shift)
    first_moments = _staged(0 * means.at_points, 0 * means.after_jump, None if shift is None else -shift)

    blocks = plan.blocks
    slots = plan.blocks.members.shape[1]

    def with_room(first_order: jax.Array) -> jax.Array:
        """Return the array with room for every index, and for a last block's padding to spill into."""
        low = jnp.concatenate([jnp.ones_like(first_order[:1]), first_order])
        return jnp.pad(low, [(0, len(plan.indices) + slots - len(low))] + [(0, 0)] * 3)

    at_end = jnp.pad(state.central, ((0, slots), (0, 0)))
    adding = (blocks.terms.target[:, None] == np.arange(slots)[:, None]) * blocks.terms.binomial[:, None]
    factor_axis, factor_rest = (column[blocks.members] for column in plan.factorization)
    by_block = (
        blocks.first,
        blocks.terms.gap,
        blocks.terms.source,
        factor_axis,
        factor_rest,
        for_index[blocks.members],
    )

    def next_block(block: jax.Array, known: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        central, powers, lower = known
        first, gap, source, axis, rest, own_terms, rows, summing = (
            jax.lax.dynamic_index_in_dim(column, block, keepdims=False) for column in (*by_block, for_terms, adding)
        )
        powers = jax.lax.dynamic_update_slice_in_dim(powers, rows_of(powers, rest) * rows_of(bases, axis), first, 0)
        products = coefficients.of_terms(rows) * rows_of(powers, gap) * rows_of(lower, source)
        sources = (summing @ products.reshape(len(gap), -1)).reshape(slots, *bases.shape[1:])

        decay = _decay(coefficients.exponents(own_terms), run.repeats)
        one_jump = sources[:, points:].sum(axis=1)
        if run.repeats is None:
            jump_term = one_jump
        else:
            jump_term = one_jump * run.repeats[:, None] * decay.other_copies
        solved = _solve(jax.lax.dynamic_slice_in_dim(at_end, first, slots), decay, sources[:, :points], jump_term)
        after_jump = solved.after_jump
        if run.repeats is not None:  # the mean copy of a jump comes after half of the others
            after_jump += one_jump * jnp.maximum(run.repeats - 1, 0)[:, None] / (2 * jnp.maximum(decay.one_jump, 0.5))
        unshifted = None
        if shift is not None:
            unshifted = decay.one_jump * after_jump + sources[:, points]
        return (
            jax.lax.dynamic_update_slice_in_dim(central, solved.at_start, first, 0),
            powers,
            jax.lax.dynamic_update_slice_in_dim(lower, _staged(solved.at_points, after_jump, unshifted), first, 0),
        )

    count = len(blocks.first) if blocks_needed is None else blocks_needed
    central, _, _ = jax.lax.fori_loop(0, count, next_block, (at_end, with_room(bases), with_room(first_moments)))
    passing = mean_decay.whole * mean_decay.one_jump * mean_decay.other_copies
    return State(means.at_start, central[: len(plan.indices)], state.survival * passing.prod(axis=1))
