"""Where kernels run, and the sizes of the blocks that they take: the one place for both."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax

from rmst_jax.numerics.arrays import Array

Result = TypeVar("Result")


class BlockSizes(NamedTuple):
    """Small enough for a processor's cache, or large enough to fill an accelerator."""

    recursion: int  # terms times weight nodes times cells, in one run of the moment recursion
    draws: int  # curves drawn side by side
    rows: int  # of a risk table, in one piece of the likelihood


CPU = BlockSizes(recursion=2**15, draws=2_500, rows=2**13)
ACCELERATOR = BlockSizes(recursion=2**21, draws=50_000, rows=2**22)


def current() -> jax.Device:
    chosen = jax.config.jax_default_device
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def block_sizes() -> BlockSizes:
    return CPU if current().platform == "cpu" else ACCELERATOR


def by_platform(work: Callable[[BlockSizes], Result]) -> Result:
    """For traced code, whose device is known only once it is lowered."""
    return jax.lax.platform_dependent(cpu=lambda: work(CPU), default=lambda: work(ACCELERATOR))


def of(tree: Any) -> contextlib.AbstractContextManager[Any]:
    """Within the block, kernels run on the device that the tree's arrays were put on, if they were."""
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, jax.Array) and not isinstance(leaf, jax.core.Tracer) and leaf.committed:
            return jax.default_device(leaf.addressable_shards[0].device)
    return contextlib.nullcontext()


def moved(array: Array, device: jax.Device) -> Array:
    is_elsewhere = isinstance(array, jax.Array) and array.device != device
    return jax.device_put(array, device) if is_elsewhere else array


@contextlib.contextmanager
def without_mesh() -> Iterator[None]:
    """A user's `jax.set_mesh` is meant for their arrays, and not for a kernel that runs on one device."""
    with jax.set_mesh(None):
        yield


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
