"""Draws of the fixed jumps, one at each event."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.model.atoms import jump_atoms
from rmst_jax.model.cells import Cells
from rmst_jax.model.exponent import allowed_scores, log_jump_integrals, weigh_scores
from rmst_jax.model.law import Law, floored_mass
from rmst_jax.model.scores import are_binary
from rmst_jax.numerics.variates import WORDS_PER_BETA, beta_jump, exponential, uniform_pair

_TABLE_POINTS = 512


def words_per_jump(law: Law) -> int:
    if law.table.exact_ties and are_binary(law.scores):
        return 1 + WORDS_PER_BETA
    return 2 if law.table.coarsened else 1


def _tabulated_sizes(law: Law, rate: jax.Array, events: jax.Array) -> Callable[..., jax.Array]:
    """The quantile function of a jump's size, from its density on a fine grid in ln x."""
    log_x, log_mass = jump_atoms(rate, events, law.score_matrix, _TABLE_POINTS, depth=16.0)
    cdf = jnp.pad(jnp.cumsum(jax.nn.softmax(log_mass, axis=-1), axis=-1), ((0, 0), (0, 0), (1, 0)))
    first, step = log_x[..., 0], log_x[..., 1] - log_x[..., 0]

    def quantile(score: jax.Array, level: jax.Array) -> jax.Array:
        cell = jnp.arange(len(score))[:, None]

        def halve(depth: int, point: jax.Array) -> jax.Array:
            further = point + (_TABLE_POINTS >> (depth + 1))
            return jnp.where(cdf[score, cell, further] <= level, further, point)

        point = jax.lax.fori_loop(0, _TABLE_POINTS.bit_length() - 1, halve, jnp.zeros_like(score, dtype=int))
        below, above = cdf[score, cell, point], cdf[score, cell, point + 1]
        return jnp.exp(first[score, cell] + step[score, cell] * (point - 0.5 + (level - below) / (above - below)))

    return quantile


def jump_sampler(law: Law, cells: Cells) -> Callable[[jax.Array, jax.Array], jax.Array]:
    """A function from words (words_per_jump, cells, draws) and weights (periods, scores, draws or 1) to the rise
    of ξ at each cell's end (cells, groups, draws)."""
    log_mass, reach = law.log_mass(cells.hi), law.reach(cells.survivors)
    rate, has_jump = floored_mass(log_mass) + reach, cells.repeats[:, None] > 0
    allowed = allowed_scores(law, cells.events)
    integrals, _ = weigh_scores(jnp.ones(()), log_jump_integrals(law, log_mass, reach, cells.events), allowed)
    # Only the scores that reach an event's group can have caused it: two, with the default scores.
    rank = jnp.cumsum(allowed, axis=0)
    slots = np.arange((law.score_matrix > 0).sum(axis=0).max())[:, None, None]
    is_candidate = allowed & (rank == slots + 1)
    candidates = is_candidate.argmax(axis=1)
    odds, rates = (is_candidate * integrals).sum(axis=1), jnp.take_along_axis(rate, candidates, axis=0)
    strengths = jnp.asarray(law.score_matrix)[candidates]  # (candidates, cells, groups)
    tabulated = None if are_binary(law.scores) else _tabulated_sizes(law, rate, cells.events)

    def draw(words: jax.Array, weights: jax.Array) -> jax.Array:
        for_score, for_size = uniform_pair(words[0])
        terms = weights[cells.period, candidates] * odds[:, :, None]
        if len(terms) == 2:  # much the commonest case, and far faster without a gather
            total = terms[0] + terms[1]
            second = for_score * total > terms[0]

            def chosen(options: jax.Array) -> jax.Array:
                return jnp.where(second, options[1][:, None], options[0][:, None])
        else:
            running = jnp.cumsum(terms, axis=0)
            total = running[-1]
            choice = (for_score * total > running[:-1]).sum(axis=0)

            def chosen(options: jax.Array) -> jax.Array:
                return jnp.take_along_axis(options.T, choice, axis=1)

        if tabulated is not None:
            size = tabulated(chosen(candidates), for_size)
        elif law.table.exact_ties:
            size = beta_jump(
                words[1:], jnp.broadcast_to(cells.events.sum(axis=0)[:, None], for_size.shape), chosen(rates)
            )
        else:
            size = exponential(for_size) / chosen(rates)
        size = jnp.where(has_jump, jnp.where(total > 0, size, jnp.nan), 0.0)
        rises = jnp.stack([size * chosen(strengths[..., group]) for group in range(law.table.num_groups)], axis=1)
        if not law.table.coarsened:
            return rises

        # The sum of n copies has n times one jump's mean, variance and third cumulant. So has this.
        copies = jnp.maximum(cells.repeats, 1.0)[:, None]
        share = jnp.where(has_jump, terms / total, 0.0) / rates[:, :, None]
        mean = sum(strengths[slot, :, :, None] * share[slot, :, None] for slot in range(len(terms)))
        sign = jnp.where(2 * uniform_pair(words[1])[0] - 1 < copies**-0.5, 1.0, -1.0)
        return copies[:, None] * mean + (sign * copies**0.5)[:, None] * (rises - mean)

    return draw
