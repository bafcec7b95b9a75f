import jax
import numpy as np
import pytest
from scipy import special, stats

from rmst_jax.numerics import variates
from rmst_jax.sampling.jumps import digamma_jump

BITS = variates.random_bits(variates.stream_of_seed(0), np.arange(100_000))


def test_the_bits_are_splitmix64s():
    # The generator's published first outputs for the seed 1234567.
    bits = variates.random_bits(np.array([1234567], np.uint64), np.arange(3))
    assert bits.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_uniforms_are_uniform_and_independent():
    first, second = map(np.asarray, jax.jit(variates.uniform_pair)(BITS))
    assert stats.kstest(first, "uniform").pvalue > 1e-3 and stats.kstest(second, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef([first[1:], second[1:], first[:-1]]) - np.eye(3)).max() < 4 / np.sqrt(len(first))


@pytest.mark.parametrize(("a", "b"), [(0.02, 40.0), (0.7, 0.3), (3.0, 200.0), (4e3, 6e3)])
def test_beta_jumps(a, b):
    taken = -np.expm1(-np.asarray(jax.jit(variates.beta_jump)(BITS, np.array(a), np.array(b))))
    assert stats.kstest(taken, stats.beta(a, b).cdf).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.02, 0.2, 0.6])
def test_small_gammas_have_the_right_moments_and_nearly_the_right_law(shape):
    draws = np.asarray(jax.jit(variates.small_gamma)(BITS, np.array(shape)))
    for order, expected in enumerate([shape, shape * (1 + shape)], 1):
        assert abs((draws**order).mean() - expected) < 4 * (draws**order).std() / np.sqrt(len(draws))
    assert stats.kstest(draws, stats.gamma(shape).cdf).statistic < 0.05


@pytest.mark.parametrize(("rate", "strength"), [(0.05, 0.3), (1.0, 6.0), (40.0, 2.5)])
def test_a_jump_of_any_strength_has_its_laplace_transform(rate, strength):
    uniform = np.random.default_rng(0).random(len(BITS))
    sizes = np.asarray(jax.jit(digamma_jump)(uniform, BITS, np.array(rate), np.array(strength)))
    for m in np.array([0.3, 1.0, 4.0]) * (rate + 1):
        gap, whole = (special.digamma(c + strength) - special.digamma(c) for c in (rate + m, rate))
        assert abs(np.exp(-m * sizes).mean() - gap / whole) < 4 * np.exp(-m * sizes).std() / np.sqrt(len(sizes))
