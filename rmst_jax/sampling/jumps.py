"""Draws of a fixed jump: which of the scores that could have caused it did, and how large it is.

Arrays have a last axis of draws, and a first of those candidate scores. Rates and strengths that all the draws share
have a last axis of length 1.
"""

import enum
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.model.atoms import jump_atoms
from rmst_jax.model.law import Law
from rmst_jax.model.scores import are_binary
from rmst_jax.numerics.special import digamma_gap
from rmst_jax.numerics.variates import beta_jump, exponential, random_bits, sum_of_exponentials, uniform_pair

_TABLE_POINTS = 512
_EXACT_TERMS = 3


class SizeLaw(enum.Enum):
    USUAL = "one event, which either of two 0/1 scores caused"
    EXPONENTIAL = "one event under 0/1 scores"
    BETA = "tied events under 0/1 scores"
    DIGAMMA = "one event of any strength"
    TABULATED = "tied events of any strengths"


def most_candidates(law: Law) -> int:
    """Only the scores that reach an event's group can have caused it: two, with the default scores."""
    return int((law.score_matrix > 0).sum(axis=0).max())


def size_law(law: Law, with_risks: bool) -> SizeLaw:
    """`with_risks` says that the curves are raised to relative risks."""
    if law.has_exponential_jumps and most_candidates(law) <= 2 and not with_risks:
        return SizeLaw.USUAL
    if law.table.exact_ties:
        if are_binary(law.scores):
            return SizeLaw.BETA
        return SizeLaw.TABULATED
    if law.has_exponential_jumps:
        return SizeLaw.EXPONENTIAL
    return SizeLaw.DIGAMMA


def _chosen(uniform: jax.Array, odds: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return 1 for the candidate drawn and 0 for the others, and their probabilities."""
    running = jnp.cumsum(odds, axis=0)
    choice = (uniform * running[-1] > running[:-1]).sum(axis=0)
    return 1.0 * (choice == np.arange(len(odds))[:, None]), odds / running[-1]


def one_of_two(bits: jax.Array, odds: jax.Array, rates: jax.Array) -> jax.Array:
    """Return the share 1 - exp(-x) that an exponential jump takes: negative if the first of two scores caused it.

    This is much the commonest case, and one float32 expression takes a third of the time of the general one.
    """
    for_score, for_size = uniform_pair(bits)
    is_second = for_score * (odds[0] + odds[-1]) < odds[-1]
    halves = (0.5 / jnp.maximum(rates, 1e-30)).astype(jnp.float32)
    return signed_share(for_size, is_second, halves[-1], halves[0]).astype(float)


def signed_share(uniform: jax.Array, is_positive: jax.Array, half_mean: jax.Array, otherwise: jax.Array) -> jax.Array:
    """Return 1 - exp(-x) for an exponential x with twice `half_mean` as its mean; or minus that, for the other mean."""
    half = jnp.tanh(-jnp.log(uniform) * jnp.where(is_positive, half_mean, -otherwise))
    return 2 * half / (1 + abs(half))


def copies(bits: jax.Array, odds: jax.Array, rates: jax.Array, count: jax.Array) -> Sequence[jax.Array]:
    """Return the sum of several exponential jumps.

    Its total is a gamma variate, and each score's share of that has the right mean and covariance.
    """
    for_score, for_size = uniform_pair(bits)
    total = sum_of_exponentials(for_size, count)
    pull = jnp.sqrt(2 / (count + 1))
    if len(odds) > 2:
        drawn, chances = _chosen(for_score, odds)
        return list((chances + pull * (drawn - chances)) * total / rates)
    scales = (1 / rates).astype(jnp.float32)
    if len(odds) == 1:
        return [total * scales[0]]
    chance = (odds[1] / (odds[0] + odds[1])).astype(jnp.float32)
    second = chance + pull.astype(jnp.float32) * ((for_score < chance) - chance)
    return [(1 - second) * total * scales[0], second * total * scales[1]]


def general(
    bits: jax.Array, odds: jax.Array, rates: jax.Array, strengths: jax.Array, counts: jax.Array, law: SizeLaw
) -> jax.Array:
    """`strengths` (factors, candidates, draws) and `counts` (factors,) are those of the jump's density."""
    for_score, for_size = uniform_pair(bits)
    drawn = _chosen(for_score, odds)[0]
    more = random_bits(bits, np.zeros(1, int))
    rate = (rates * drawn).sum(axis=0)
    if law is SizeLaw.EXPONENTIAL:
        return drawn * (exponential(for_size) / rate)
    if law is SizeLaw.BETA:
        return drawn * beta_jump(more, counts[0], rate)
    if law is SizeLaw.DIGAMMA:
        return drawn * digamma_jump(for_size, more, rate, (strengths[0] * drawn).sum(axis=0))
    log_x, log_mass = jump_atoms(rates[:, 0], strengths[..., 0], counts[:, None], points=_TABLE_POINTS, depth=16.0)
    step = log_x[:, 1:2] - log_x[:, :1]
    cdf = jnp.cumsum(jax.nn.softmax(log_mass, axis=-1), axis=-1)
    return drawn * jnp.exp(jax.vmap(jnp.interp, (None, 0, 0))(for_size.astype(float), cdf, log_x + step / 2))


def digamma_jump(uniform: jax.Array, bits: jax.Array, rate: jax.Array, strength: jax.Array) -> jax.Array:
    """Draw from the density exp(-rate x) (1 - exp(-strength x)) / (1 - exp(-x)), up to a factor.

    It is a mixture over k = 0, 1, ... of the sums of two exponentials with the rates rate + k and rate + k + strength.
    The masses from k on add up to digamma_gap(rate + k, strength). Past the first terms that is inverted through
    digamma(x) ≈ ln(x - 1/2), which moves under 1% of a term's mass to its neighbours.
    """
    tails = [digamma_gap(rate + _EXACT_TERMS, strength)]
    for term in reversed(range(_EXACT_TERMS)):
        tails.insert(0, tails[0] + strength / (rate + term + strength) / (rate + term))
    left = uniform * tails.pop(0)
    edge = rate + _EXACT_TERMS - 0.5
    far = strength / jnp.expm1(jnp.log1p(strength / edge) * jnp.minimum(left / tails[-1], 1.0)) - edge
    k = sum(left < tail for tail in tails) + jnp.floor(jnp.maximum(far, 0.0))
    first, second = uniform_pair(bits)
    return exponential(first) / (rate + k) + exponential(second) / (rate + k + strength)
