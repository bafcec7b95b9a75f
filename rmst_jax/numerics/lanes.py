"""Kernels that do the same work for many lanes side by side, on one device or sharded over several.

Lanes are the first axis of every array. They go in blocks of one of two widths, so their number compiles nothing.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from rmst_jax.numerics.arrays import is_tracing
from rmst_jax.numerics.kernel import Kernel

Result = TypeVar("Result")

_NARROWER = 16
_WORTH_A_WIDE_BLOCK = 0.4  # the share of it that is quicker padded than taken in narrow blocks

# A program that is compiled for the size of its data pays only in a batch of so many trials, and for so many at a time.
_LONG_BATCH = 1_000
_FEWEST_AT_A_TIME = 16


class _Batch(NamedTuple):
    devices: tuple[jax.Device, ...]
    length: int


_batch: contextvars.ContextVar[_Batch | None] = contextvars.ContextVar("batch", default=None)


@contextlib.contextmanager
def within_a_batch(devices: Sequence[jax.Device], length: int) -> Iterator[None]:
    """Within the block, lanes are part of a batch of this length, and are sharded over these devices."""
    token = _batch.set(_Batch(tuple(devices), length))
    try:
        yield
    finally:
        _batch.reset(token)


def is_worth_compiling(lanes: int) -> bool:
    """Return whether to take these lanes by a program that is compiled for the size of their data."""
    batch = _batch.get()
    return batch is not None and batch.length >= _LONG_BATCH and lanes >= _FEWEST_AT_A_TIME


def in_lanes(kernel: Kernel[Any], width: int, *arguments: object, narrowest: int = 1, **static: Hashable) -> Any:
    """Run a kernel in lanes, from NumPy's arrays to NumPy's arrays.

    `width` is the lanes that one device takes at a time, unless they are few.

    Traced arrays go to the kernel all at once.
    """
    if is_tracing():
        return kernel(*arguments, **static)
    leaves, tree = jax.tree.flatten(arguments)
    devices = () if (batch := _batch.get()) is None else batch.devices
    count = len(leaves[0])
    shards = max(len(devices), 1)
    is_wide = count >= _WORTH_A_WIDE_BLOCK * width * shards
    length = shards * (width if is_wide else max(width // _NARROWER, narrowest))
    run: Callable[..., Any]
    if shards == 1:
        run = functools.partial(kernel, **static)
    else:
        run = _sharded(kernel, devices, tuple(static.items()))
    blocks = []
    for start in range(0, count, length):
        is_whole = start + length <= count
        lanes: slice | np.ndarray
        if is_whole:
            lanes = slice(start, start + length)
        else:
            lanes = np.minimum(np.arange(start, start + length), count - 1)
        blocks.append(run(*jax.tree.unflatten(tree, [leaf[lanes] for leaf in leaves])))
    if len(blocks) == 1:
        return jax.tree.map(lambda whole: np.asarray(whole)[:count], blocks[0])
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@functools.lru_cache(maxsize=64)
def _sharded(
    kernel: Kernel[Result], devices: tuple[jax.Device, ...], static: tuple[tuple[str, Hashable], ...]
) -> Callable[..., Result]:
    mesh = Mesh(np.array(devices), ("lanes",))
    lanes = PartitionSpec("lanes")
    function = functools.partial(kernel.function, **dict(static))
    sharded = jax.shard_map(function, mesh=mesh, in_specs=lanes, out_specs=lanes, check_vma=False)
    compiled = jax.jit(sharded, compiler_options=kernel.options(devices[0].platform))

    def run(*arguments: object) -> Result:
        with jax.set_mesh(None):
            return compiled(*arguments)

    return run
