"""Running one compiled function over many inputs: in chunks, across devices and machines, with a progress bar."""

import contextlib
import functools
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rmst_jax import checks

_SPLIT = PartitionSpec("batch")


@functools.partial(jax.jit, static_argnames=("kernel", "options", "mesh"))
def _run_chunk(inputs: Any, shared: Any, kernel: Callable[..., Any], options: Hashable, mesh: Mesh) -> Any:
    def on_device(inputs: Any, shared: Any) -> Any:
        # A CPU is fastest on one input at a time, which also lets it skip padding; an accelerator wants them all.
        at_once = None if mesh.devices.flat[0].platform == "cpu" else len(jax.tree.leaves(inputs)[0])
        return jax.lax.map(lambda one: kernel(one, shared, options), inputs, batch_size=at_once)

    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=(_SPLIT, PartitionSpec()), out_specs=_SPLIT, check_vma=False)
    # Every process gets all the results.
    return jax.lax.with_sharding_constraint(sharded(inputs, shared), NamedSharding(mesh, PartitionSpec()))


@contextlib.contextmanager
def progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    """On standard error; by default only if that is a terminal."""
    if not (sys.stderr.isatty() and jax.process_index() == 0 if wanted is None else wanted):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task("Evaluating", total=total)
        yield functools.partial(bar.advance, task)


def run_in_chunks(
    kernel: Callable[..., Any],
    inputs: Iterator[Any],
    count: int,
    shared: Any,
    options: Hashable,
    *,
    chunk_size: int,
    devices: Sequence[Any] | None,
    progress: bool | None,
) -> Any:
    """`kernel(input, shared, options)` for each of `count` inputs of one shape, stacked as NumPy arrays.

    Only two chunks are held at a time: the next is prepared while the last one runs.
    """
    mesh = Mesh(np.array(jax.devices() if devices is None else list(devices)), ("batch",))
    size = checks.whole_number("chunk_size", chunk_size, 1) * mesh.size

    def place(array: np.ndarray, spec: PartitionSpec) -> jax.Array:
        return jax.make_array_from_callback(array.shape, NamedSharding(mesh, spec), array.__getitem__)

    def stack(*leaves: Any) -> jax.Array:
        return place(np.stack([np.asarray(leaf) for leaf in leaves]), _SPLIT)

    shared = jax.tree.map(lambda leaf: place(np.asarray(leaf), PartitionSpec()), shared)
    results: list[Any] = []
    with progress_bar(count, progress) as advance:
        for start in range(0, count + size, size):
            chunk = [next(inputs) for _ in range(min(size, count - start))]
            if results:
                results[-1] = jax.tree.map(np.asarray, results[-1])
                advance(min(size, count - start + size))
            if chunk:
                padded = chunk + chunk[-1:] * (size - len(chunk))
                results.append(_run_chunk(jax.tree.map(stack, *padded), shared, kernel, options, mesh))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
