"""Kernels that do the same work for many lanes side by side, on one device or sharded over several.

Lanes are the first axis of every array. They go in blocks of one of two widths, so their number compiles nothing.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from rmst_jax.numerics.kernel import Kernel, compiler_options

Result = TypeVar("Result")

_NARROWER = 16
_WORTH_A_WIDE_BLOCK = 0.4  # the share of it that is quicker padded than taken in narrow blocks

_sharing: contextvars.ContextVar[tuple[jax.Device, ...]] = contextvars.ContextVar("sharing", default=())


@contextlib.contextmanager
def shared_between(devices: Sequence[jax.Device]) -> Iterator[None]:
    """Within the block, lanes are sharded over these devices, if there are several."""
    token = _sharing.set(tuple(devices))
    try:
        yield
    finally:
        _sharing.reset(token)


def in_lanes(kernel: Kernel[Any], width: int, *arguments: Any, **static: Hashable) -> Any:
    """From NumPy's arrays to NumPy's arrays. `width` is the lanes that one device takes at a time."""
    (leaves, tree), devices = jax.tree.flatten(arguments), _sharing.get()
    count, shards = len(leaves[0]), max(len(devices), 1)
    length = shards * (width if count >= _WORTH_A_WIDE_BLOCK * width * shards else max(width // _NARROWER, 1))
    run = functools.partial(kernel, **static) if shards == 1 else _sharded(kernel, devices, tuple(static.items()))
    blocks = []
    for start in range(0, count, length):
        is_whole = start + length <= count
        lanes = slice(start, start + length) if is_whole else np.minimum(np.arange(start, start + length), count - 1)
        blocks.append(run(*jax.tree.unflatten(tree, [leaf[lanes] for leaf in leaves])))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@functools.lru_cache(maxsize=64)
def _sharded(
    kernel: Kernel[Result], devices: tuple[jax.Device, ...], static: tuple[tuple[str, Hashable], ...]
) -> Callable[..., Result]:
    mesh, lanes = Mesh(np.array(devices), ("lanes",)), PartitionSpec("lanes")
    function = functools.partial(kernel.function, **dict(static))
    sharded = jax.shard_map(function, mesh=mesh, in_specs=lanes, out_specs=lanes, check_vma=False)
    compiled = jax.jit(sharded, compiler_options=compiler_options(devices[0].platform))

    def run(*arguments: Any) -> Result:
        with jax.set_mesh(None):
            return compiled(*arguments)

    return run
