import jax
import numpy as np
import pytest

from rmst_jax.numerics import primitives


@pytest.mark.parametrize("rows", [1, 2, 37, 64])
def test_the_parallel_recurrence_equals_the_loop(rows):
    factor, term = np.random.default_rng(rows).random((2, rows, 3))
    parallel, sequential = (
        jax.jit(way)(factor, term, np.ones(3)) for way in (primitives._parallel, primitives._sequential)
    )
    for got, expected in zip(parallel, sequential, strict=True):
        np.testing.assert_allclose(got, expected)
