"""The small steps around the dual take less time in NumPy than JAX would take to compile them."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from rmst_jax.numerics.arrays import is_tracing, silent_arithmetic, to_working_arrays

Result = TypeVar("Result")


def numpy_unless_traced(function: Callable[..., Result]) -> Callable[..., Result]:
    """Positional arguments are pytrees, and reach the function with NumPy's leaves or as one `jax.jit`'s tracers."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def run(*arguments: Any) -> Result:
        if is_tracing():
            return jitted(*arguments)
        with silent_arithmetic():
            return function(*to_working_arrays(arguments))

    return run
