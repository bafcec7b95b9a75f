"""The mixed moments of two groups' times lost, from the horizon back to 0; and from them densities and intervals.

A jump takes a share U ~ Beta(1, c) of a curve, and so turns the time lost after it, X, into X + U (t - X), where t is
the time left. With N[n] = E X^n / n!, that is the recurrence (c + n) N'[n] = c N[n] + t N'[n - 1], which holds for
several curves at once and about any origin. The origin follows the mean, so that nothing cancels in a large trial.
"""

from __future__ import annotations  # or its inner functions' annotations are built at each call

import functools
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
from rmst_jax.numerics.arrays import Array, namespace
from rmst_jax.numerics.by_trial import picked, searched
from rmst_jax.numerics.kernel import LargeKernel
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.process.rule import FIRST_ORDER
from rmst_jax.stacks.nodes import MOST_GROUPS, PART, Nodes
from rmst_jax.stacks.rows import Rows, Schedule

# Rows in a block, after which the origin moves. Many nodes are dear on the padding too, which a gradient must take.
_LONG_BLOCK = 128
_SHORT_BLOCK = 32
_BINS = 128
# The signs of the RMSTs of a group and of the reference.
OWN = (1.0, 0.0)
REFERENCE = (0.0, 1.0)
DIFFERENCE = (1.0, -1.0)
_FACTORIALS = np.array([math.factorial(n) for n in range(FIRST_ORDER + 1)], dtype=float)


@functools.cache
def _terms(order: int) -> Int[np.ndarray, "2 terms"]:
    """Return the powers of the first group's time and of the second's, by their total."""
    return np.array([(first, total - first) for total in range(order + 1) for first in range(total + 1)]).T


class Mixed(NamedTuple):
    """In units of the horizon."""

    origin: Float[Array, "lanes 2"]
    moments: Float[Array, "lanes terms *nodes"]  # about it, each over the factorials of its powers

    @property
    def order(self) -> int:
        return math.isqrt(2 * self.moments.shape[1]) - 1

    @property
    def means(self) -> Float[Array, "lanes 2"]:
        """Of the two times lost, once the nodes are averaged out."""
        return self.origin + self.moments[:, 2:0:-1]

    def central(self, powers: Int[np.ndarray, "wanted 2"]) -> Float[Array, "lanes wanted"]:
        """Return the central moments of the two RMSTs with these powers, once the nodes are averaged out."""
        total = powers.sum(axis=1)
        about_the_mean = (_shift(self.origin - self.means, self.order) @ self.moments[..., None])[..., 0]
        factors = (-1.0) ** total * _FACTORIALS[powers].prod(axis=1) * (total != 1)
        return factors * about_the_mean[:, total * (total + 1) // 2 + powers[:, 0]]


def nothing_lost(lanes: int, order: int) -> Mixed:
    """Return the moments at the horizon."""
    return Mixed(np.zeros((lanes, 2)), np.tile(np.eye(1, _terms(order).shape[1]), (lanes, 1)))


class _Block(NamedTuple):
    """A run of rows within one period, for each pair."""

    first: Int[Array, "*blocks pairs"]
    count: Int[Array, "*blocks pairs"]  # 0 in the padding
    slot: Int[Array, "*blocks pairs"]  # of the period's nodes
    opens_a_period: Int[Array, "*blocks pairs"]


def _blocks(counts: Int[Array, "pairs periods"], slot: Int[Array, "pairs periods"], length: int, rows: int) -> _Block:
    """Deal each pair's rows, of which there are at most so many, into blocks."""
    xp = namespace(counts)
    pairs, periods = counts.shape
    needed = -(-counts // length)
    so_far = xp.cumsum(needed, axis=1)
    room = int(so_far.max()) if xp is np else rows // length + periods
    number = xp.broadcast_to(np.arange(room), (pairs, room))
    period = xp.minimum(searched(so_far, number, "right"), periods - 1)
    passed = length * (number - picked(so_far - needed, period))
    first = picked(xp.cumsum(counts, axis=1) - counts, period) + passed
    count = xp.clip(picked(counts, period) - passed, 0, length)
    return _Block(first.T, count.T, picked(slot, period).T, (passed == 0).T)


def mixed_moments(
    schedule: Schedule, nodes: Nodes, rule: int, trials: Int[np.ndarray, " pairs"], groups: Array, order: int
) -> Mixed:
    """Return the moments of some pairs of groups, each in one of the trials.

    A lane is a pair at one part of the rule's nodes.
    """
    xp = namespace(schedule.rows)
    weights, masses = nodes.of_rule(rule)
    weights = xp.pad(weights, ((0, 0), (0, MOST_GROUPS + 1 - weights.shape[1]), (0, 0)))
    pairs = len(trials)
    parts = masses.shape[1] // PART if xp is np else 1  # so that in NumPy every rule shares one compilation
    if masses.shape[1] <= parts * PART:
        length = _LONG_BLOCK
    else:
        length = _SHORT_BLOCK

    def for_each_part(values: Array) -> Array:
        if parts == 1:
            return values
        return xp.repeat(values, parts, axis=0)

    def in_parts(values: Float[Array, "pairs fields nodes"]) -> Float[Array, "lanes fields part"]:
        return values.reshape(*values.shape[:2], parts, -1).swapaxes(1, 2).reshape(pairs * parts, values.shape[1], -1)

    def through(state: Mixed, block: _Block) -> tuple[Mixed, None]:
        rows = for_each_part(schedule.buffer(trials, block.first, block.count, length))
        lanes = Mixed(for_each_part(state.origin), in_parts(state.moments))
        arguments = rows, for_each_part(block.count), in_parts(weights[block.slot]), for_each_part(groups)
        origin, moments = in_lanes(cross, devices.block_sizes().lanes, lanes, *arguments)
        moments = moments.reshape(pairs, parts, *moments.shape[1:]).swapaxes(1, 2).reshape(state.moments.shape)
        # Earlier periods do not depend on this one's weights.
        averaged = moments @ masses[block.slot][..., None]
        return Mixed(origin[::parts], xp.where(block.opens_a_period[:, None, None], averaged, moments)), None

    state = nothing_lost(pairs, order)
    state = state._replace(moments=np.repeat(state.moments[..., None], masses.shape[1], axis=2))
    blocks = _blocks(schedule.counts[trials], nodes.slot[trials], length, schedule.rows.shape[1])
    if xp is np:
        for block in reversed(list(zip(*blocks, strict=True))):
            state, _ = through(state, _Block(*block))
    else:
        state, _ = jax.lax.scan(jax.checkpoint(through, prevent_cse=False), state, blocks, reverse=True)
    return Mixed(state.origin, state.moments[..., 0])


class _Effect(NamedTuple):
    """Of one row. Its jumps are the shared one and its group's own."""

    chances: Float[Array, "jumps nodes lanes"]
    rates: Float[Array, "jumps lanes"]
    times: Float[Array, "2 jumps lanes"]  # left, from each curve's origin; 0 if the jump does not reach it
    scales: Float[Array, "jumps terms lanes"]
    taken: Float[Array, "2 lanes"]  # of each mean curve
    time_left: Float[Array, " lanes"]


@LargeKernel
@jax.custom_jvp
def cross(
    state: Mixed,
    rows: Float[jax.Array, "lanes rows fields"],
    counts: Int[jax.Array, " lanes"],
    weights: Float[jax.Array, "lanes scores nodes"],
    groups: Int[jax.Array, "lanes 2"],
) -> Mixed:
    """Go back through a block, of which each lane uses so many rows."""
    return _through_rows(state, rows, weights, groups, counts.max())


@cross.function.defjvp  # type: ignore[attr-defined]
def _cross_with_tangents(values: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Mixed, Mixed]:
    """A loop can be differentiated only if its length is fixed, so this one takes the padding too."""
    state, rows, _, weights, groups = values
    whole_block = functools.partial(_through_rows, groups=groups, count=rows.shape[1])
    return jax.jvp(whole_block, (state, rows, weights), (tangents[0], tangents[1], tangents[3]))


def _through_rows(state: Mixed, rows: jax.Array, weights: jax.Array, groups: jax.Array, count: Array) -> Mixed:
    """In here the lanes are the last axis, along which a processor works side by side."""
    rows = rows.transpose(1, 2, 0)
    weights = weights.transpose(1, 2, 0)
    origin = state.origin.T
    first_powers, second_powers = _terms(state.order)
    starts = np.flatnonzero(first_powers == 0)[1:]  # of each total after 0
    by_total = jnp.split(state.moments.transpose(1, 2, 0), starts)

    def effect(done: Array) -> _Effect:
        row = Rows(*jax.lax.dynamic_index_in_dim(rows, jnp.maximum(count - 1 - done, 0), keepdims=False))
        own_weight = sum((row.group == group) * weights[1 + group] for group in range(MOST_GROUPS))
        is_own = 1.0 * (row.group == groups.T)
        rates = jnp.stack([row.shared_rate, row.own_rate])
        reaches = jnp.stack([jnp.ones_like(is_own), is_own], axis=1)
        reached = reaches[0][:, None] * first_powers[:, None] + reaches[1][:, None] * second_powers[:, None]
        # This mean shares nothing, so all the nodes have it in common.
        taken = is_own * row.own_odds * (1 + row.is_event) / 2 / (row.own_rate + 1)
        times = reaches * (row.time_left - origin)[:, None]
        chances = jnp.stack(row.chances(weights[0], own_weight))
        return _Effect(chances, rates, times, 1 / (rates[:, None] + reached), taken, row.time_left)

    # A row's effect is found a turn ahead. XLA would else find it again for each term, and take six times as long.
    def through(done: Array, carry: tuple[list[Array], Array, _Effect]) -> tuple[list[Array], Array, _Effect]:
        moments, mean, row = carry
        rates = row.rates[:, None, None]
        first, second = row.times[:, :, None, None]
        after = jnp.ones((2, 1, *row.chances.shape[1:]))
        moved = []
        for before, scales in zip(moments, jnp.split(row.scales, starts, axis=1)[1:], strict=True):
            lower = jnp.pad(after, ((0, 0), (1, 1), (0, 0), (0, 0)))
            after = (rates * before + first * lower[:, :-1] + second * lower[:, 1:]) * scales[:, :, None]
            moved.append(before + row.chances[0] * (after[0] - before) + row.chances[1] * (after[1] - before))
        return moved, mean + row.taken * (row.time_left - mean), effect(done + 1)

    moved, mean, _ = jax.lax.fori_loop(0, count, through, (by_total[1:], origin, effect(0)))
    moments = jnp.concatenate([by_total[0], *moved]).transpose(2, 0, 1)
    return Mixed(mean.T, _shift(origin.T - mean.T, state.order) @ moments)


def _shift(by: Float[Array, "lanes 2"], order: int) -> Float[Array, "lanes terms terms"]:
    """Take the moments of X to those of X + by."""
    first, second = (powers[:, None] - powers for powers in _terms(order))
    powers = _powers(by) / _FACTORIALS
    is_lower = (first >= 0) & (second >= 0)
    return powers[:, 0, first * is_lower] * powers[:, 1, second * is_lower] * is_lower


def _powers(values: Float[Array, "*shape"]) -> Float[Array, "*shape powers"]:
    return namespace(values).stack([values**n for n in range(FIRST_ORDER + 1)], axis=-1)


def signed_sums(
    mixed: Mixed, signs: Float[Array, "lanes 2"], horizon: Float[Array, " lanes"], error: Float[Array, " lanes"]
) -> list[Array]:
    """Return the leaves of the `Moments` of the two RMSTs' sum, each times its sign.

    `error` is that of the nodes, in sds.
    """
    xp = namespace(mixed.moments)
    orders = np.arange(FIRST_ORDER + 1)
    first, second = _terms(FIRST_ORDER)
    factors = _powers(-signs)
    terms = factors[:, 0, first] * factors[:, 1, second] * mixed.moments
    raw = terms @ (1.0 * ((first + second)[:, None] == orders))
    lower = orders[:, None] - orders
    to_the_mean = (_powers(-raw[:, 1]) / _FACTORIALS)[:, lower.clip(0)] * (lower >= 0)
    central = (to_the_mean * raw[:, None]).sum(axis=2) * _FACTORIALS
    sd = xp.sqrt(central[:, 2])
    mean = (signs * (1 - mixed.origin)).sum(axis=1) + raw[:, 1]
    standardized = (central / _powers(sd))[:, 3:]
    support = horizon[:, None] * xp.stack([signs.clip(max=0).sum(axis=1), signs.clip(0).sum(axis=1)], axis=1)
    converged = xp.isfinite(standardized).all(axis=1)
    return [horizon * mean, horizon * sd, standardized, horizon * sd * error, support, converged]


class Described(NamedTuple):
    moments: Moments
    density: Density  # converged if the moments settle it
    description: Description

    @classmethod
    def of_leaves(cls, moments: list[Array], density: list[Array], description: Description) -> Described:
        return cls(Moments(*moments), Density(*density, order=FIRST_ORDER), description)  # type: ignore[misc]


# The leaves of a `Described`, since a kernel that gave equinox's modules could not be loaded from disk.
_Leaves = tuple[list[Array], list[Array], Description]


@LargeKernel
def described(of_moments: list[Array], level: Float[Array, ""], thresholds: Float[Array, " thresholds"]) -> _Leaves:
    """Describe one functional. This compiles in half the time that it takes in lanes."""
    density = settled_density(Moments(*of_moments), bins=_BINS)
    return of_moments, jax.tree.leaves(density), describe(density, level, thresholds)


@LargeKernel
def differences_described(
    mixed: Mixed,
    horizon: Float[jax.Array, " lanes"],
    error: Float[jax.Array, " lanes"],
    level: Float[jax.Array, " lanes"],
    thresholds: Float[jax.Array, "lanes thresholds"],
) -> _Leaves:
    """Describe the first RMST less the second."""
    signs = jnp.broadcast_to(np.array(DIFFERENCE), mixed.origin.shape)
    return jax.vmap(described.function)(signed_sums(mixed, signs, horizon, error), level, thresholds)
