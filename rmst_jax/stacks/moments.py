"""The mixed moments of two groups' times lost, from the horizon back to 0; and from them densities and intervals.

A jump takes a share U ~ Beta(1, c) of a curve, and so turns the time lost after it, X, into X + U (t - X), where t is
the time left. With N[n] = E X^n / n!, that is the recurrence (c + n) N'[n] = c N[n] + t N'[n - 1], which holds for
several curves at once and about any origin. The origin follows the mean, so that nothing cancels in a large trial.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from rmst_jax.density.distribution import Density, Description, describe
from rmst_jax.density.maxent import settled_density
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.process.rule import FIRST_ORDER
from rmst_jax.stacks.nodes import MOST_GROUPS, PART, Nodes
from rmst_jax.stacks.rows import Rows, Schedule

_ROWS_AT_ONCE = 128  # after which the origin moves
_BINS = 128
# The powers of the first group's time and of the second's, by their total.
_FIRST, _SECOND = np.array([(j, n - j) for n in range(FIRST_ORDER + 1) for j in range(n + 1)]).T
_STARTS = np.flatnonzero(_FIRST == 0)[1:]  # of each total after 0
_FACTORIALS = np.array([math.factorial(n) for n in range(FIRST_ORDER + 1)], dtype=float)


class Mixed(NamedTuple):
    """In units of the horizon."""

    origin: Float[Array, "lanes 2"]
    moments: Float[Array, "lanes terms *nodes"]  # about it, each over the factorials of its powers

    @property
    def means(self) -> Float[Array, "lanes 2"]:
        """Of the two times lost, once the nodes are averaged out."""
        return self.origin + self.moments[:, [2, 1]]


def mixed_moments(
    schedule: Schedule, nodes: Nodes, trials: Int[np.ndarray, " pairs"], groups: Int[np.ndarray, "pairs 2"]
) -> Mixed:
    """For some pairs of groups, each in one of the trials. A lane is a pair at one part of its nodes."""
    origin, moments = np.zeros((len(trials), 2)), np.tile(np.eye(1, len(_FIRST)), (len(trials), 1))
    for period in reversed(range(schedule.counts.shape[1])):
        counts = schedule.counts[trials, period]
        # A block takes as long as its longest lane.
        if not len(pairs := np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]):
            continue
        rules = nodes.rule[trials[pairs]]
        parts = np.diff(nodes.starts)[rules] // PART
        pair, first = np.repeat(pairs, parts), np.cumsum(parts) - parts
        points = np.repeat(nodes.starts[rules] - PART * first, parts) + PART * np.arange(len(pair))
        trial, points = trials[pair], points[:, None] + np.arange(PART)
        weights = np.zeros((len(pair), PART, MOST_GROUPS + 1))
        weights[..., : nodes.weights.shape[2]] = nodes.weights[trial[:, None], period, :, points]

        state = Mixed(origin[pair], np.repeat(moments[pair, :, None], PART, axis=2))
        for start in reversed(range(0, counts.max(), _ROWS_AT_ONCE)):
            some = slice(np.count_nonzero(counts[pair] > start))
            left = np.minimum(counts[pair[some]] - start, _ROWS_AT_ONCE)
            rows = schedule.buffer(schedule.first[trial[some], period] + start, left, _ROWS_AT_ONCE)
            own = Mixed(state.origin[some], state.moments[some]), rows, left, weights[some], groups[pair[some]]
            state.origin[some], state.moments[some] = in_lanes(cross, devices.block_sizes().lanes, *own)
        # Earlier periods do not depend on this one's weights.
        averaged = state.moments @ nodes.masses[trial[:, None], period, points][:, :, None]
        origin[pairs], moments[pairs] = state.origin[first], np.add.reduceat(averaged[..., 0], first)
    return Mixed(origin, moments)


class _Effect(NamedTuple):
    """Of one row. Its jumps are the shared one and its group's own."""

    chances: Float[Array, "jumps nodes lanes"]
    rates: Float[Array, "jumps lanes"]
    times: Float[Array, "2 jumps lanes"]  # left, from each curve's origin; 0 if the jump does not reach it
    scales: Float[Array, "jumps terms lanes"]
    taken: Float[Array, "2 lanes"]  # of each mean curve
    time_left: Float[Array, " lanes"]


@Kernel
def cross(
    state: Mixed,
    rows: Float[jax.Array, "lanes rows fields"],
    counts: Int[jax.Array, " lanes"],
    weights: Float[jax.Array, "lanes nodes scores"],
    groups: Int[jax.Array, "lanes 2"],
) -> Mixed:
    """Back through some rows. Inside, the lanes are the last axis, along which a processor works side by side."""
    rows, weights, origin, last = rows.transpose(1, 2, 0), weights.T, state.origin.T, counts.max() - 1
    by_total = jnp.split(state.moments.transpose(1, 2, 0), _STARTS)

    def effect(done: Array) -> _Effect:
        row = Rows(*jax.lax.dynamic_index_in_dim(rows, jnp.maximum(last - done, 0), keepdims=False))
        own_weight = sum((row.group == group) * weights[1 + group] for group in range(MOST_GROUPS))
        is_own, rates = 1.0 * (row.group == groups.T), jnp.stack([row.shared_rate, row.own_rate])
        reaches = jnp.stack([jnp.ones_like(is_own), is_own], axis=1)
        totals = rates[:, None] + reaches[0][:, None] * _FIRST[:, None] + reaches[1][:, None] * _SECOND[:, None]
        # This mean shares nothing, so all the nodes have it in common.
        taken = is_own * row.own_odds * (1 + row.is_event) / 2 / (row.own_rate + 1)
        times, chances = reaches * (row.time_left - origin)[:, None], jnp.stack(row.chances(weights[0], own_weight))
        return _Effect(chances, rates, times, 1 / totals, taken, row.time_left)

    # A row's effect is found a turn ahead. XLA would else find it again for each term, and take six times as long.
    def through(done: Array, carry: tuple[list[Array], Array, _Effect]) -> tuple[list[Array], Array, _Effect]:
        moments, mean, row = carry
        rates, (first, second) = row.rates[:, None, None], row.times[:, :, None, None]
        after, moved = jnp.ones((2, 1, *row.chances.shape[1:])), []
        for before, scales in zip(moments, jnp.split(row.scales, _STARTS, axis=1)[1:], strict=True):
            lower = jnp.pad(after, ((0, 0), (1, 1), (0, 0), (0, 0)))
            after = (rates * before + first * lower[:, :-1] + second * lower[:, 1:]) * scales[:, :, None]
            moved.append(before + row.chances[0] * (after[0] - before) + row.chances[1] * (after[1] - before))
        return moved, mean + row.taken * (row.time_left - mean), effect(done + 1)

    moved, mean, _ = jax.lax.fori_loop(0, last + 1, through, (by_total[1:], origin, effect(0)))
    moments = jnp.concatenate([by_total[0], *moved]).transpose(2, 0, 1)
    return Mixed(mean.T, _shift(origin.T - mean.T) @ moments)


def _shift(by: Float[jax.Array, "lanes 2"]) -> Float[jax.Array, "lanes terms terms"]:
    """Takes the moments of X to those of X + by."""
    first, second = _FIRST[:, None] - _FIRST, _SECOND[:, None] - _SECOND
    powers, is_lower = _powers(by) / _FACTORIALS, (first >= 0) & (second >= 0)
    return powers[:, 0, first * is_lower] * powers[:, 1, second * is_lower] * is_lower


def _powers(values: Float[jax.Array, "*shape"]) -> Float[jax.Array, "*shape powers"]:
    return jnp.stack([values**n for n in range(FIRST_ORDER + 1)], axis=-1)


class Described(NamedTuple):
    moments: Moments
    density: Density  # converged if the moments settle it
    description: Description

    @classmethod
    def of_leaves(cls, moments: list[Array], density: list[Array], description: Description) -> "Described":
        return cls(Moments(*moments), Density(*density, order=FIRST_ORDER), description)  # type: ignore[misc]


@Kernel
def described(
    mixed: Mixed,
    signs: Float[jax.Array, "lanes 2"],
    horizon: Float[jax.Array, " lanes"],
    error: Float[jax.Array, " lanes"],
    level: Float[jax.Array, " lanes"],
    thresholds: Float[jax.Array, "lanes thresholds"],
) -> tuple[list[jax.Array], list[jax.Array], Description]:
    """Of the sum of the two RMSTs times their signs. `error` is that of the nodes, in sds.

    It gives the leaves of a `Described`, since a kernel that gave equinox's modules could not be loaded from disk.
    """
    factors, orders = _powers(-signs), np.arange(FIRST_ORDER + 1)
    terms = factors[:, 0, _FIRST] * factors[:, 1, _SECOND] * mixed.moments
    raw = terms @ (1.0 * ((_FIRST + _SECOND)[:, None] == orders))
    lower = orders[:, None] - orders
    central = (((_powers(-raw[:, 1]) / _FACTORIALS)[:, lower.clip(0)] * (lower >= 0)) * raw[:, None]).sum(
        2
    ) * _FACTORIALS
    sd = jnp.sqrt(central[:, 2])
    standardized = (central / _powers(sd))[:, 3:]
    moments = Moments(
        mean=horizon * ((signs * (1 - mixed.origin)).sum(axis=1) + raw[:, 1]),
        sd=horizon * sd,
        standardized=standardized,
        mc_error=horizon * sd * error,
        support=horizon[:, None] * jnp.stack([signs.clip(max=0).sum(axis=1), signs.clip(0).sum(axis=1)], axis=1),
        converged=jnp.isfinite(standardized).all(axis=1),
    )
    density = jax.vmap(lambda one: settled_density(one, bins=_BINS))(moments)
    return jax.tree.leaves(moments), jax.tree.leaves(density), jax.vmap(describe)(density, level, thresholds)
