"""Mixed central moments of restricted moments, from the horizon back to time 0, one period after another."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.model.cells import Cells, cut
from rmst_jax.model.law import Law, WeightMixture, search_method
from rmst_jax.model.mesh import graded_knots
from rmst_jax.model.scores import Scores, are_binary
from rmst_jax.moments.plan import Plan
from rmst_jax.moments.recursion import State, advance
from rmst_jax.numerics.indexing import rows_of
from rmst_jax.numerics.quadrature import gauss_rule


class Resolution(NamedTuple):
    knots: int  # added to the observed times
    points: int  # Gauss points in a cell


class Central(NamedTuple):
    """In units of the horizon."""

    means: jax.Array  # (axes,)
    moments: jax.Array  # (indices,)
    mean_errors: jax.Array  # (axes, axes): the covariance of the means' Monte Carlo errors


def mix(plan: Plan, masses: jax.Array, means: jax.Array, central: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The means and central moments of a mixture, from those of its components along the last axis."""
    mean = means @ masses
    terms = plan.everything
    products = rows_of(plan.powers(means - mean[:, None]), terms.gap) * rows_of(central, terms.source)
    mixed = jax.ops.segment_sum(terms.binomial * (products @ masses), terms.target, len(plan.indices))
    return mean, mixed.at[1 : len(plan.axes) + 1].set(0.0)


def _run_length(law: Law, plan: Plan, nodes: int, num_cells: int) -> int:
    """Cells taken at once: few enough for a processor's cache, or many enough to fill an accelerator."""
    per_cell = plan.blocks.terms.gap.shape[1] + len(plan.indices)
    if not law.has_simple_jumps:
        per_cell = max(per_cell, len(plan.group_powers) * len(law.scores) * (32 if are_binary(law.scores) else 128))
    on_cpu = jax.default_backend() == "cpu"
    affordable = (2**15 if on_cpu else 2**24) // (per_cell * nodes)
    useful = num_cells // len(law.weights) // (4 if on_cpu else 1)
    return int(np.clip(1 << max(min(affordable, useful), 1).bit_length(), 16, 2**16))


def _runs(cells: Cells, split_ends: jax.Array, length: int) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """Deal the cells in which something happens into runs that do not cross a split.

    Gives each run's cells (runs, length), which of them are real, its period, and whether it is the period's first.
    """
    periods = len(split_ends) + 1
    # A split's own cell stays even with no length, as it carries the split's gradient.
    is_split = jnp.zeros(len(cells.hi), dtype=bool).at[split_ends].set(True) & (cells.hi < cells.hi[-1])
    live = (cells.hi > cells.lo) | (cells.repeats > 0) | is_split
    rank = jnp.cumsum(live)
    live_cells = jnp.zeros_like(rank).at[jnp.where(live, rank - 1, len(rank))].set(jnp.arange(len(rank)), mode="drop")
    ends = jnp.append(rank[split_ends], rank[-1])
    starts = jnp.pad(ends[:-1], (1, 0))
    run_ends = jnp.cumsum(-((starts - ends) // length))
    run = jnp.arange(len(cells.hi) // length + periods)
    period = jnp.minimum(jnp.searchsorted(run_ends, run, side="right", method=search_method(run_ends)), periods - 1)
    within = run - jnp.pad(run_ends, (1, 0))[period]
    wanted = (starts[period] + within * length)[:, None] + np.arange(length)
    real = wanted < ends[period][:, None]
    return live_cells[jnp.where(real, wanted, 0)], real, period, within == 0


@functools.partial(jax.jit, static_argnames=("scores", "plan", "resolution"))
def _central_moments(
    law: Law,
    mixture: WeightMixture | None,
    horizon: jax.Array,
    group_order: jax.Array,
    score_order: jax.Array,
    scores: Scores,
    plan: Plan,
    resolution: Resolution,
) -> Central:
    table = jax.tree.map(lambda column: column[group_order] if column.ndim == 2 else column, law.table)
    law = dataclasses.replace(law, table=table, weights=law.weights[:, score_order], scores=scores)
    law = law.guarded((horizon > 0) & (horizon < jnp.inf))
    nodes = law.weights[:, None] if mixture is None else mixture.nodes[..., score_order]
    cells, ends = cut(law, graded_knots(law, horizon, resolution.knots), horizon)
    length = _run_length(law, plan, nodes.shape[1], len(cells.hi))
    axes, rule = len(plan.axes), gauss_rule(resolution.points)

    def forget_weights(state: State, errors: jax.Array, period: jax.Array) -> tuple[State, jax.Array]:
        """At its start a period's weights are averaged out; earlier periods do not depend on them."""
        assert mixture is not None
        masses = mixture.masses[period]
        means, central = mix(plan, masses, state.means, state.central)
        survival, own = state.survival @ masses, (state.means - means[:, None]) @ mixture.errors[period].T
        mixed = State(means[:, None], central[:, None], jnp.ones((axes, 1)))
        mixed = jax.tree.map(lambda new, old: jnp.broadcast_to(new, old.shape), mixed, state)
        return mixed, errors * jnp.outer(survival, survival) + own @ own.T

    def cross(carry: tuple[State, jax.Array], run: tuple[jax.Array, ...]) -> tuple[State, jax.Array]:
        positions, real, period, is_first = run
        part = jax.tree.map(lambda column: column.at[..., positions].get(mode="promise_in_bounds"), cells)
        part = part._replace(hi=jnp.where(real, part.hi, part.lo), repeats=part.repeats * real)
        carry = advance(carry[0], part, nodes[period].T, law, plan, rule, horizon), carry[1]
        if mixture is None:
            return carry
        return jax.lax.cond(is_first, lambda: forget_weights(*carry, period), lambda: carry)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(carry: tuple[State, jax.Array], run: tuple[jax.Array, ...]) -> tuple[tuple[State, jax.Array], None]:
        return jax.lax.cond(run[1][0], cross, lambda carry, _: carry, carry, run), None

    width = nodes.shape[1]
    nothing_left = State(
        jnp.zeros((axes, width)), jnp.eye(len(plan.indices), 1) * jnp.ones(width), jnp.ones((axes, width))
    )
    runs = _runs(cells, ends[: len(law.splits)], length)
    (state, errors), _ = jax.lax.scan(step, (nothing_left, jnp.zeros((axes, axes))), runs, reverse=True)
    return Central(state.means[:, 0] + 0 * law.precision, state.central[:, 0], errors)


@functools.lru_cache(maxsize=256)
def _reordered(scores: Scores, groups: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, Scores]:
    """Put the groups in use first and sort the scores, so that every pair of groups shares one compilation."""
    group_order = [*groups, *(group for group in range(len(scores[0])) if group not in groups)]
    rows = [tuple(score[group] for group in group_order) for score in scores]
    score_order = sorted(range(len(rows)), key=lambda z: rows[z], reverse=True)
    return np.array(group_order), np.array(score_order), tuple(rows[z] for z in score_order)


def central_moments(
    law: Law,
    mixture: WeightMixture | None,
    horizon: jax.Array,
    groups: tuple[int, ...],
    plan: Plan,
    resolution: Resolution,
) -> Central:
    """`groups` gives the position in the law of each of the plan's groups."""
    return _central_moments(law, mixture, horizon, *_reordered(law.scores, groups), plan, resolution)
