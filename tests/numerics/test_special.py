import jax
import numpy as np
import pytest
from scipy import special

from rmst_jax.numerics.special import digamma_gap, log_rising


@pytest.mark.parametrize(("order", "function"), [(0, log_rising), (1, digamma_gap)])
def test_the_written_out_derivatives_are_polygammas(order, function):
    c, u = np.exp(np.random.default_rng(0).uniform([-20, -3], [8, 8], (200, 2))).T
    gradient = jax.grad(function, (0, 1))
    (by_c, by_u), (twice_c, mixed) = jax.jit(
        jax.vmap(lambda c, u: (gradient(c, u), jax.grad(lambda c, u: gradient(c, u)[0], (0, 1))(c, u)))
    )(c, u)
    for n, own, other in ((order, by_c, by_u), (order + 1, twice_c, mixed)):
        np.testing.assert_allclose(own, special.polygamma(n, c + u) - special.polygamma(n, c), rtol=1e-9)
        np.testing.assert_allclose(other, special.polygamma(n, c + u), rtol=1e-9)
