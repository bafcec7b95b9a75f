"""Where kernels run, and the sizes of the blocks that they take: the one place for both."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax

from rmst_jax.numerics.arrays import Array

Result = TypeVar("Result")


class BlockSizes(NamedTuple):
    """Small enough for a processor's cache, or large enough to fill an accelerator."""

    recursion: int  # terms times weight nodes times cells, in one run of the moment recursion
    cells: int  # in such a run, at most
    draws: int  # curves drawn side by side
    averaged_draws: int  # the same, where each is an average over a grid of risks
    rows: int  # of a risk table, in one piece of the likelihood
    lanes: int  # trials worked on side by side
    drawn_lanes: int  # the same, where each has a block of draws
    subjects: int  # in a chunk of trials, which bounds the host's memory


CPU = BlockSizes(
    recursion=2**15,
    cells=256,
    draws=5_000,
    averaged_draws=1_000,
    rows=2**13,
    lanes=64,
    drawn_lanes=1,
    subjects=288_000,
)
ACCELERATOR = BlockSizes(
    recursion=2**21,
    cells=2**14,
    draws=50_000,
    averaged_draws=2_500,
    rows=2**22,
    lanes=2_048,
    drawn_lanes=64,
    subjects=1_200_000,
)

_ROWS_IN_A_LANE = 512  # longer tables take fewer lanes
_FEWEST_LANES = 16  # below this a processor's vectors are not filled

# Part of the key of JAX's caches, so that a trace for one platform is never reused for another.
_platform = jax.make_user_context(None)


def current() -> jax.Device:
    chosen = jax.default_device.value
    if isinstance(chosen, jax.Device):
        return chosen
    return jax.local_devices(backend=chosen)[0]


def on_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu"


def block_sizes() -> BlockSizes:
    return ACCELERATOR if on_accelerator(current()) else CPU


def lanes_for(rows: int) -> int:
    """Return how many trials with tables of this length to work on side by side."""
    halvings = ((rows - 1) // _ROWS_IN_A_LANE).bit_length()
    return max(block_sizes().lanes >> halvings, _FEWEST_LANES)


def choose(for_cpu: Callable[..., Result], for_accelerator: Callable[..., Result], *arguments: object) -> Result:
    """Choose a branch by the device, in traced code.

    Its device is known only once it is lowered, so both are traced, unless a kernel has said.
    """
    if (platform := _platform.value) is not None:
        return (for_cpu if platform == "cpu" else for_accelerator)(*arguments)

    def knowing(platform: str, branch: Callable[..., Result]) -> Callable[..., Result]:
        def traced(*arguments: object) -> Result:
            with _platform(platform):
                return branch(*arguments)

        return traced

    return jax.lax.platform_dependent(
        *arguments, cpu=knowing("cpu", for_cpu), default=knowing("other", for_accelerator)
    )


def by_platform(work: Callable[[BlockSizes], Result]) -> Result:
    return choose(lambda: work(CPU), lambda: work(ACCELERATOR))


def of(arrays: list[Array]) -> contextlib.AbstractContextManager[Any]:
    """Within the block, kernels run on the device that the arrays were put on, if they were."""
    for array in arrays:
        if isinstance(array, jax.Array) and array.committed:
            return jax.default_device(array.addressable_shards[0].device)
    return contextlib.nullcontext()


def moved(arrays: list[Array], device: jax.Device) -> list[Array]:
    if _has_one_device():  # asking each array would take a tenth of a small kernel's time
        return arrays
    return [
        jax.device_put(array, device) if isinstance(array, jax.Array) and array.device != device else array
        for array in arrays
    ]


@functools.cache
def _has_one_device() -> bool:
    return jax.default_backend() == "cpu" and jax.device_count() == 1


@contextlib.contextmanager
def compiling_for(device: jax.Device) -> Iterator[None]:
    """A user's `jax.set_mesh` is meant for their arrays, and not for a kernel that runs on one device."""
    with jax.set_mesh(None), _platform(device.platform):
        yield
