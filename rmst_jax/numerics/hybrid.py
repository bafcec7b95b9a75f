"""Functions of a table that run in NumPy on concrete values, and as one compiled program when traced."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import is_tracing
from rmst_jax.numerics.kernel import jitted

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def hybrid(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Positional arguments are pytrees of arrays, and keywords are static. The function is written with `namespace`.

    Arrays that are already on an accelerator stay there, and so take the compiled way.
    """

    @functools.wraps(function)
    def call(*arguments: Any, **static: Any) -> Result:
        leaves, tree = jax.tree.flatten(arguments)
        if is_tracing() or devices.on_accelerator(leaves):
            return jitted(function, tuple(static.items()))(*arguments)
        # NumPy would warn of overflow in a branch that `where` then discards. Results are checked instead.
        with devices.of(leaves), np.errstate(all="ignore"):
            if not all(type(leaf) is np.ndarray for leaf in leaves):
                arguments = jax.tree.unflatten(tree, map(np.asarray, leaves))
            return function(*arguments, **static)

    return call
