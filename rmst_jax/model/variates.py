"""Random variates without rejection loops, which are slow to compile and to run on whole arrays."""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfinv

_PROPOSALS = 3
WORDS_PER_BETA = 2 * _PROPOSALS + 1


def random_words(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return jax.random.bits(key, shape, jnp.uint64)


def uniform_pair(words: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two independent uniforms in (0, 1) from each 64-bit word."""
    low, high = words.astype(jnp.uint32), (words >> 32).astype(jnp.uint32)
    return (low.astype(float) + 0.5) * 2.0**-32, (high.astype(float) + 0.5) * 2.0**-32


def _log_gamma(words: jax.Array, boost: jax.Array, shape: jax.Array) -> jax.Array:
    """ln of a Gamma(shape) variate, as Gamma(shape + 1) · boost^(1 / shape), by Marsaglia and Tsang's method.

    Each proposal is accepted with probability above 0.95. The last one is taken untested, which alters the law by
    at most 0.05³ in total variation.
    """
    centre = shape + 2 / 3
    for_normal, for_test = uniform_pair(words)
    normal = 2**0.5 * erfinv(jnp.clip(2 * for_normal - 1, -1 + 1e-7, 1 - 1e-7).astype(jnp.float32)).astype(float)
    root = jnp.maximum(1 + normal / jnp.sqrt(9 * centre), 1e-6)
    log_cube = 3 * jnp.log(root)
    accepted = jnp.log(for_test) < normal**2 / 2 + centre * (1 - root**3 + log_cube)
    chosen = log_cube[-1]
    for proposal in reversed(range(_PROPOSALS - 1)):
        chosen = jnp.where(accepted[proposal], log_cube[proposal], chosen)
    return jnp.log(centre) + chosen + jnp.log(boost) / shape


def beta_jump(words: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    """-ln(1 - U) for U ~ Beta(a, b), from WORDS_PER_BETA words along the first axis. Shapes may be tiny."""
    shapes = jnp.maximum(jnp.stack(jnp.broadcast_arrays(a, b)), 1e-150)
    proposals = words[1:].reshape(_PROPOSALS, 2, *words.shape[1:])
    log_gammas = _log_gamma(proposals, jnp.stack(uniform_pair(words[0])), shapes)
    return jnp.where(a > 0, jax.nn.softplus(log_gammas[0] - log_gammas[1]), 0.0)
