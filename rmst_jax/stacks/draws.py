"""Draws of the curves at the horizon, from a schedule's rows.

Each row takes one coordinate of a randomly shifted lattice, which chooses its jump and gives its size. With few rows,
which is where moments fail, that has less error than independent draws have.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from rmst_jax.numerics import devices
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.numerics.variates import Stream, random_bits, uniform_of
from rmst_jax.sampling.jumps import signed_share
from rmst_jax.stacks.nodes import Nodes
from rmst_jax.stacks.rows import Rows, Schedule

# Of a trial. With more rows the general sampler's blocks are quicker.
MOST_ROWS = 256
MOST_PERIODS = 4
# Of the variance. With more, the steps' few jumps would show in the probabilities. They show sooner with fewer events,
# where every event may be shared, and the smallest jumps then decide a difference's sign.
MOST_BETWEEN_EVENTS = 0.2
FEW_EVENTS = 10
MOST_FROM_A_FULL_PRIOR = 0.8  # likewise for a difference, where nothing is shared and the prior holds whole events
_DRAWS_AT_ONCE = 10_000
_WEIGHT_BITS = 10


@functools.cache
def _strides() -> UInt32[np.ndarray, " coordinates"]:
    """Return Richtmyer's lattice: the fractional parts of the primes' roots."""
    numbers = np.arange(2, 8 * MOST_ROWS)
    primes = numbers[~((numbers[:, None] % numbers[:64] == 0) & (numbers[:, None] > numbers[:64])).any(axis=1)]
    return (np.sqrt(primes[: MOST_PERIODS + MOST_ROWS]) % 1 * 2**32).astype(np.uint32)


def drawn(
    schedule: Schedule,
    nodes: Nodes,
    trials: Int[np.ndarray, " trials"],
    stream: Stream,
    count: int,
    powers: tuple[int, ...],
) -> Float[np.ndarray, "trials powers groups draws"]:
    """Draw Σ fall · (share of the horizon left) ** power, in float32. The weights come from the finest rule."""
    periods = min(schedule.counts.shape[1], MOST_PERIODS)
    choices = nodes.equally_likely(nodes.slot[trials, :periods].ravel(), 2**_WEIGHT_BITS)
    weights = np.zeros((len(trials), MOST_PERIODS, *choices.shape[1:]), np.float32)
    weights[:, :periods] = choices.reshape(len(trials), periods, *choices.shape[1:])
    edges = np.zeros((len(trials), MOST_PERIODS + 1), int)
    edges[:, 1 : periods + 1] = schedule.counts[trials, :periods]
    edges = edges.cumsum(axis=1)
    rows = schedule.buffer(trials, edges[:, 0], edges[:, -1], MOST_ROWS).astype(np.float32)
    shifts = random_bits(stream, np.arange(len(_strides()))).astype(np.uint32)
    # The events matter most, so they take the first coordinates, which are the most evenly spread.
    place = np.argsort(np.argsort(-Rows(*rows.T).is_event.T, axis=1, kind="stable"), axis=1)
    used = (edges[:, 1:] > edges[:, :-1]).sum(axis=1, keepdims=True)
    coordinates = np.concatenate([np.tile(np.arange(MOST_PERIODS), (len(trials), 1)), used + place], axis=1)
    lattice = np.stack([_strides(), shifts], axis=1)[coordinates]

    def block(first: int) -> Float[np.ndarray, "trials powers groups draws"]:
        arguments = rows, edges, weights, lattice, np.full(len(trials), first, np.uint32)
        return in_lanes(fall, devices.block_sizes().drawn_lanes, *arguments, powers=powers)

    return np.concatenate([block(first) for first in range(0, count, _DRAWS_AT_ONCE)], axis=3)[..., :count]


@Kernel
def fall(
    rows: Float[jax.Array, "lanes rows fields"],
    edges: Int[jax.Array, "lanes periods+1"],
    weights: Float[jax.Array, "lanes periods scores choices"],
    lattice: UInt32[jax.Array, "lanes periods+rows 2"],
    first_draw: UInt32[jax.Array, " lanes"],
    *,
    powers: tuple[int, ...],
) -> Float[jax.Array, "lanes powers groups draws"]:
    """Go one row back from the horizon. A coordinate is a stride and a shift, and the first ones choose the weights."""
    groups = np.arange(weights.shape[2] - 1, dtype=np.float32)[:, None]
    draw = first_draw[:, None] + jnp.arange(_DRAWS_AT_ONCE, dtype=jnp.uint32)

    def at(columns: jax.Array, position: Int[jax.Array, " lanes"]) -> Float[jax.Array, "fields lanes 1"]:
        return jnp.take_along_axis(columns, position[:, None, None], axis=1, mode="clip").transpose(2, 0, 1)

    def point(position: Int[jax.Array, " lanes"]) -> UInt32[jax.Array, "lanes draws"]:
        stride, shift = at(lattice, position)
        return draw * stride + shift

    def through_period(later: jax.Array, lost: jax.Array) -> jax.Array:
        period = last_period - later
        picks = (point(jnp.full(len(rows), period)) >> (32 - _WEIGHT_BITS)).astype(jnp.int32)
        own_weights = jnp.take_along_axis(weights[:, period], picks[:, None], axis=2, mode="promise_in_bounds")
        start = edges[:, period]
        end = edges[:, period + 1]

        def effect(position: Int[jax.Array, " lanes"]) -> tuple[jax.Array, jax.Array, jax.Array]:
            """Return the share that a row takes, negative if it is its group's own; that group; and the row's times."""
            row = Rows(*at(rows, position))
            uniform = uniform_of(point(MOST_PERIODS + position) >> 1)
            own_weight = sum((row.group == group) * own_weights[:, 1 + group] for group in range(len(groups)))
            shared, own_odds, total = row.odds(own_weights[:, 0], own_weight)
            is_shared = uniform * total < shared
            # Both jumps are smallest where they meet, so a curve is continuous in the coordinate.
            rest = total * jnp.where(is_shared, uniform, 1 - uniform) / jnp.where(is_shared, shared, own_odds)
            is_real = (position >= start)[:, None]
            halves = (is_real * 0.5 / rate.clip(1e-30) for rate in (row.shared_rate, row.own_rate))
            signed = signed_share(rest.clip(1e-30, 1), is_shared, *halves)
            times = jnp.stack([row.time_left[..., None] ** power for power in powers], axis=1)
            return signed[:, None], (row.group[..., None] == groups).astype(np.float32), times

        # A row's effect is found a turn ahead, or XLA would find it again for each group and power.
        def through(done: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            lost, signed, is_own, times = carry
            taken = jnp.maximum(signed, 0) + jnp.maximum(-signed, 0) * is_own
            return lost + taken[:, None] * (times - lost), *effect(end - 1 - done)

        nothing = (jnp.zeros(part.shape, part.dtype) for part in jax.eval_shape(effect, end))
        return jax.lax.fori_loop(0, (end - start).max() + 1, through, (lost, *nothing))[0]

    last_period = (edges[:, :-1] < edges[:, -1:]).sum(axis=1).max() - 1
    nothing = jnp.zeros((len(rows), len(powers), len(groups), _DRAWS_AT_ONCE), np.float32)
    return jax.lax.fori_loop(0, last_period + 1, through_period, nothing)
