"""Random variates without rejection loops, which are slow to compile and to run on whole arrays.

The bits are SplitMix64's (Steele, Lea and Flood 2014) at a counter. XLA fuses that into the code that uses them, at
a fifth or less of the time of JAX's own generators on a CPU. The noise is float32, which processors vectorize and
which is exact enough for any Monte Carlo error. It is scaled and summed in float64.
"""

import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt

from rmst_jax.numerics.arrays import Array, is_tracing, namespace

_PROPOSALS = 3
_BELOW_ONE = 1 - 2.0**-24
_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))

# Of random numbers. It is no scalar, since NumPy warns when one wraps around.
Stream: TypeAlias = UInt[Array, " 1"]


def random_bits(stream: Array, counter: Array) -> Array:
    """Return 64 bits for each counter of a stream, which can themselves serve as a stream.

    Both are arrays of integers.
    """
    bits = stream + (counter + 1).astype(np.uint64) * _GOLDEN
    bits = (bits ^ (bits >> 30)) * _FIRST
    bits = (bits ^ (bits >> 27)) * _SECOND
    return bits ^ (bits >> 31)


def stream_of_key(key: jax.Array) -> Stream:
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        data = jax.random.key_data(key)
    else:
        data = key
    stream = np.zeros(1, np.uint64)
    for part in (jnp.asarray(data) if is_tracing() else np.asarray(data)).reshape(-1, 1):
        stream = random_bits(stream, part.astype(np.int64))
    return stream


def stream_of_seed(*seeds: int) -> Stream:
    return np.random.SeedSequence(seeds).generate_state(1, np.uint64)


def normals(stream: Stream, shape: tuple[int, ...], draws: Int[Array, " draws"]) -> Float[Array, "*shape draws"]:
    """Return standard normal numbers for the draws with these numbers, by Box and Muller, in NumPy or in JAX."""
    xp = namespace(stream, draws)
    size = math.prod(shape)
    bits = random_bits(stream, draws * size + np.arange(size)[:, None])
    first, second = ((part & 0x7FFFFF).astype(np.float32) + 0.5 for part in (bits >> 32, bits))
    radius = xp.sqrt(-2 * xp.log(first * 2.0**-23))
    return (radius * xp.cos(second * (math.tau * 2.0**-23))).astype(float).reshape(*shape, len(draws))


def uniform_of(bits: jax.Array) -> jax.Array:
    """Return a float32 uniform in (0, 1) from the lowest 31 bits."""
    return jnp.minimum(((bits & 0x7FFFFFFF).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31, _BELOW_ONE)


def uniform_pair(bits: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return two independent uniforms from each 64 bits."""
    return uniform_of(bits), uniform_of(bits >> 32)


def exponential(uniform: jax.Array) -> jax.Array:
    return -jnp.log(uniform).astype(float)


def _normal(uniform: jax.Array) -> jax.Array:
    return 2**0.5 * jax.lax.erf_inv(jnp.maximum(2 * uniform - 1, -_BELOW_ONE))


def sum_of_exponentials(uniform: jax.Array, count: jax.Array) -> jax.Array:
    """Draw Gamma(count) in float32 for a count of 2 or more, by Wilson and Hilferty's cube."""
    count = count.astype(jnp.float32)
    return count * jnp.maximum(1 - 1 / (9 * count) + _normal(uniform) * jax.lax.rsqrt(9 * count), 0.0) ** 3


def small_gamma(bits: jax.Array, shape: jax.Array) -> jax.Array:
    """Draw Gamma(shape) for a shape below 1, as an exponential times a power of a uniform.

    It has the right mean and variance, and becomes exact towards both 0 and 1.
    """
    first, second = uniform_pair(bits)
    shape = shape.astype(jnp.float32)
    root = jnp.sqrt(1 - shape**2)
    power = jnp.log(second) * (1 - shape + root) / jnp.maximum(2 * shape, 1e-30)
    return (-jnp.log(first) * (1 + shape + root) / 2).astype(float) * jnp.exp(power.astype(float))


def _log_gamma(bits: jax.Array, boost: jax.Array, shape: jax.Array) -> jax.Array:
    """Draw ln of a Gamma(shape) variate, as Gamma(shape + 1) · boost^(1 / shape), by Marsaglia and Tsang's method.

    Each proposal is accepted with probability above 0.95. If none is, one is taken all the same, which alters
    the law by at most 0.05³ in total variation.
    """
    centre = (shape + 2 / 3).astype(jnp.float32)

    # A loop, since XLA fuses the unrolled form into one kernel that it cannot vectorize.
    def propose(chosen: jax.Array, attempt: jax.Array) -> tuple[jax.Array, None]:
        for_normal, for_test = uniform_pair(random_bits(bits, attempt))
        shift = jnp.maximum(_normal(for_normal) * jax.lax.rsqrt(9 * centre), -0.999)
        log_root = jnp.log1p(shift)
        accepted = jnp.log(for_test) < 3 * centre * (log_root - shift * (1 - shift * (0.5 - shift / 3)))
        return jnp.where(accepted | (chosen == jnp.inf), log_root, chosen), None

    log_root, _ = jax.lax.scan(propose, jnp.full_like(centre, jnp.inf), jnp.arange(_PROPOSALS))
    return jnp.log(shape + 2 / 3) + (3 * log_root).astype(float) + jnp.log1p(-boost).astype(float) / shape


def beta_jump(bits: jax.Array, a: jax.Array, b: jax.Array) -> jax.Array:
    """Draw -ln(1 - U) for U ~ Beta(a, b), with the shape of the bits. a and b may be tiny."""
    shapes = jnp.maximum(jnp.stack([jnp.broadcast_to(shape, bits.shape) for shape in (a, b)]), 1e-150)
    streams = random_bits(bits, np.arange(2).reshape(2, *(1,) * bits.ndim))
    taken, left = _log_gamma(streams, uniform_pair(streams)[0], shapes)
    return jnp.where(a > 0, jax.nn.softplus(taken - left), 0.0)
