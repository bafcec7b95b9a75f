"""One code for NumPy and JAX.

Cutting and summing a table takes hundreds of small array operations. On concrete values NumPy does them at once,
where JAX would compile them for each new size. So that code asks `namespace` which library to use, and only the heavy
loops are compiled.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np

# NumPy's or JAX's. A union would have mypy check every expression against both libraries' overloads.
Array: TypeAlias = Any
Tree = TypeVar("Tree")

with jax.core.eval_context():
    _NO_TRACE = jax.extend.core.get_opaque_trace_state()


def is_tracing() -> bool:
    """Return whether the caller is inside jit, grad, vmap or a JAX loop."""
    return jax.extend.core.get_opaque_trace_state() != _NO_TRACE


def namespace(*arrays: Array) -> ModuleType:
    """Return `jax.numpy` if any of the arrays is JAX's, else NumPy."""
    for array in arrays:
        if not isinstance(array, np.ndarray) and isinstance(array, jax.Array):
            return jnp
    return np


def to_working_arrays(tree: Tree) -> Tree:
    """Return the tree with NumPy's arrays as its leaves, or JAX's while tracing."""
    return jax.tree.map(jnp.asarray if is_tracing() else np.asarray, tree)


def to_jax(tree: Tree) -> Tree:
    """Results are handed to users as JAX's arrays."""
    if is_tracing():
        return jax.tree.map(jnp.asarray, tree)
    return jax.device_put(tree)


def constant(tree: Tree) -> Tree:
    """Return the tree without a gradient."""
    if is_tracing():
        return jax.lax.stop_gradient(tree)
    return tree


def segment_sum(values: Array, segments: Array, count: int) -> Array:
    """Sum the last axis into `count` segments."""
    if namespace(values, segments) is jnp:
        return jnp.zeros((*values.shape[:-1], count)).at[..., segments].add(values)
    flat = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])  # there may be nothing to sum
    rows = [np.bincount(segments, row, count) for row in flat]
    return np.reshape(rows, (*values.shape[:-1], count))


def search(haystack: Array, needles: Array, side: str = "left") -> Array:
    """Do `searchsorted`, without a loop to compile where the haystack is short."""
    if namespace(haystack, needles) is np:
        return haystack.searchsorted(needles, side)
    return jnp.searchsorted(haystack, needles, side=side, method="compare_all" if len(haystack) <= 256 else "scan")


def prepend(first: Array, array: Array) -> Array:
    """Put a value first along the last axis. `np.pad` takes twenty times as long."""
    xp = namespace(array, first)
    return xp.concatenate([xp.full((*array.shape[:-1], 1), first, array.dtype), array], axis=-1)


def append(array: Array, last: Array) -> Array:
    xp = namespace(array, last)
    return xp.concatenate([array, xp.full((*array.shape[:-1], 1), last, array.dtype)], axis=-1)


def log_sum_exp(terms: Array, axis: int, masses: Array = 1.0) -> Array:
    xp = namespace(terms, masses)
    peak = constant(terms.max(axis=axis, keepdims=True))
    peak = xp.where(xp.isfinite(peak), peak, 0.0)
    return xp.log((masses * xp.exp(terms - peak)).sum(axis=axis)) + peak.squeeze(axis)


def softmax(logits: Array) -> Array:
    """Return the softmax along the last axis."""
    odds = namespace(logits).exp(logits - constant(logits.max(axis=-1, keepdims=True)))
    return odds / odds.sum(axis=-1, keepdims=True)


def each(function: Callable[[Array], Array], rows: Array) -> Array:
    """Return the function of one row after another, stacked."""
    if is_tracing():
        return jax.lax.map(function, rows)
    return np.stack([function(row) for row in rows])


def sums_from_the_end(terms: Array) -> Array:
    """Return the sums from the end, along the last axis."""
    return namespace(terms).cumsum(terms[..., ::-1], axis=-1)[..., ::-1]


def running_maximum(values: Array, axis: int = -1) -> Array:
    if namespace(values) is np:
        return np.maximum.accumulate(values, axis=axis)
    return jax.lax.cummax(values, axis=axis % values.ndim)
