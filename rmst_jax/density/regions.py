"""Highest-density regions of a density that is constant on the bins of a mesh."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

MOST_INTERVALS = 9  # a max-ent density of the highest order allowed has no more modes


@jax.jit
def highest_density_region(edges: jax.Array, probabilities: jax.Array, level: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The region's intervals, padded by repeating the last, and their number.

    Its ends are where the line through the bins' centres crosses a threshold, so they move smoothly with the density.
    """
    span = edges[-1] - edges[0]
    unit = (edges - edges[0]) / jnp.where(span > 0, span, 1.0) + (span == 0) * np.linspace(0, 1, len(edges))
    widths = jnp.diff(unit)
    # The slight dome settles ties where the density is flat.
    heights = probabilities / widths * (1 - 1e-9 * np.linspace(-1, 1, len(widths)) ** 2)
    # Segment j runs from the centre of bin j - 1 to that of bin j; the outer two end at the mesh's edges.
    left, right = jnp.append(heights[0] * (1 - 1e-9), heights), jnp.append(heights, heights[-1] * (1 - 1e-9))
    before, after = jnp.pad(widths, (1, 0)) / 2, jnp.pad(widths, (0, 1)) / 2
    rising = right > left
    high, low, high_part = jnp.maximum(left, right), jnp.minimum(left, right), jnp.where(rising, after, before)

    def length_above(threshold: jax.Array) -> jax.Array:
        inside = (low < threshold) & (threshold < high)
        share = jnp.where(inside, (high - threshold) / jnp.where(inside, high - low, 1.0), low >= threshold)
        return share * (before + after)

    def excess(threshold: jax.Array) -> jax.Array:
        length = length_above(threshold)
        return (length * low + jnp.minimum(length, high_part) * (high - low)).sum() - level

    def bisect(function: Callable[[jax.Array], jax.Array], top: jax.Array) -> jax.Array:
        def halve(step: int, threshold: jax.Array) -> jax.Array:
            higher = threshold + top * 0.5 ** (step + 1.0)
            return jnp.where(function(higher) >= 0, higher, threshold)

        return jax.lax.fori_loop(0, 52, halve, jnp.zeros(()))

    def divide(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        slope = linear(jnp.ones(()))
        return value / jnp.where(slope == 0, 1.0, slope)

    threshold = jax.lax.custom_root(excess, jax.lax.stop_gradient(heights.max()), bisect, divide)
    length, above = length_above(threshold), heights >= threshold
    starts, stops = jnp.diff(above.astype(int), prepend=0, append=0) == np.array([[1], [-1]])
    count = jnp.clip(starts.sum(), 1, MOST_INTERVALS)
    wanted = jnp.minimum(np.arange(1, MOST_INTERVALS + 1), count)[:, None]
    opening = jnp.argmax(jnp.cumsum(starts) >= wanted, axis=1)
    closing = jnp.argmax(jnp.cumsum(stops) >= jnp.where(wanted == count, stops.sum(), wanted), axis=1)
    ends = jnp.stack([(unit + after - length)[opening], (unit - before + length)[closing]], axis=1)
    return edges[0] + span * ends, count
