"""Random variates without rejection loops, which are slow to compile and to run on whole arrays.

The noise is float32, which processors vectorize and which is exact enough for any Monte Carlo error. It is scaled
and summed in float64.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfinv

_PROPOSALS = 3
WORDS_PER_BETA = 2 * _PROPOSALS + 1
_BELOW_ONE = 1 - 2.0**-24


def random_words(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return jax.random.bits(key, shape, jnp.uint64)


def uniform_pair(words: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two independent float32 uniforms in (0, 1) from each 64-bit word."""

    def uniform(bits: jax.Array) -> jax.Array:
        return jnp.minimum(((bits & 0x7FFFFFFF).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31, _BELOW_ONE)

    return uniform(words), uniform(words >> 32)


def exponential(uniform: jax.Array) -> jax.Array:
    return -jnp.log(uniform).astype(float)


def _log_gamma(words: jax.Array, boost: jax.Array, shape: jax.Array) -> jax.Array:
    """ln of a Gamma(shape) variate, as Gamma(shape + 1) · boost^(1 / shape), by Marsaglia and Tsang's method.

    Each proposal is accepted with probability above 0.95. If none is, one is taken all the same, which alters
    the law by at most 0.05³ in total variation.
    """
    centre = (shape + 2 / 3).astype(jnp.float32)

    # A loop, since XLA fuses the unrolled form into one kernel that it cannot vectorize.
    def propose(chosen: jax.Array, word: jax.Array) -> tuple[jax.Array, None]:
        for_normal, for_test = uniform_pair(word)
        normal = 2**0.5 * erfinv(jnp.maximum(2 * for_normal - 1, -_BELOW_ONE))
        shift = jnp.maximum(normal * jax.lax.rsqrt(9 * centre), -0.999)
        log_root = jnp.log1p(shift)
        accepted = jnp.log(for_test) < 3 * centre * (log_root - shift * (1 - shift * (0.5 - shift / 3)))
        return jnp.where(accepted | (chosen == jnp.inf), log_root, chosen), None

    log_root, _ = jax.lax.scan(propose, jnp.full_like(centre, jnp.inf), words)
    return (jnp.log(centre) + 3 * log_root).astype(float) + jnp.log1p(-boost).astype(float) / shape


def beta_jump(words: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    """-ln(1 - U) for U ~ Beta(a, b), from WORDS_PER_BETA words along the first axis. Shapes may be tiny."""
    shapes = jnp.maximum(jnp.stack([jnp.broadcast_to(shape, words.shape[1:]) for shape in (a, b)]), 1e-150)
    proposals = words[1:].reshape(_PROPOSALS, *shapes.shape)
    taken, left = _log_gamma(proposals, jnp.stack(uniform_pair(words[0])), shapes)
    return jnp.where(a > 0, jax.nn.softplus(taken - left), 0.0)
