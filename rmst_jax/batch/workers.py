"""Running one analysis over many inputs: on every core, device and machine, with a progress bar."""

import functools
import itertools
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.run import progress_bar
from rmst_jax.batch.processes import on_cores, usable_cores
from rmst_jax.errors import InputError
from rmst_jax.numerics.lanes import shared_between

Item = TypeVar("Item")
Result = TypeVar("Result")
CHUNK_SIZE = 8  # of items that are worked on one at a time
_MOST_THREADS = 4  # more would only wait for Python's lock


def run_batch(
    work: Callable[[list[Item]], Sequence[Result | InputError]],
    count: int,
    *,
    prepare: Callable[[int], Item],
    share: Callable[[Item], float] | None = None,
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
) -> list[Result | InputError]:
    """`work` on chunks of `prepare(position)`, in float64 and without warnings: a result or an InputError for each.

    `work` may be copied to other processes with each chunk. So all that is large, and all of a user's code, whose
    state must not be copied, belongs in `prepare`. Without a `chunk_size`, an item takes up its `share` of a chunk.
    """
    size = CHUNK_SIZE if chunk_size is None else checks.whole_number("chunk_size", chunk_size, 1)
    chosen = _checked_devices(devices)
    machines = sorted({device.process_index for device in chosen})
    own = [at for at in range(count) if machines[at // size % len(machines)] == jax.process_index()]
    local = [device for device in chosen if device.process_index == jax.process_index()]
    results: dict[int, Result | InputError] = {}

    def chunks(advance: Callable[[float], None]) -> Iterator[tuple[list[int], list[Item]]]:
        items, filled = {}, 0.0
        for position in own:
            with jax.enable_x64(True), jax.default_device(local[0]):
                (item,) = each(prepare, [position])
                if isinstance(item, InputError):
                    results[position] = item
                    advance(1)
                    continue
                items[position] = item
                filled += share(item) / len(local) if share and chunk_size is None else 1 / size
            if filled > 1 - 1e-9:
                yield list(items), list(items.values())
                items, filled = {}, 0.0
        if items:
            yield list(items), list(items.values())

    with progress_bar(len(own), progress if jax.process_index() == 0 else False) as advance:
        for positions, answers in _on_devices(work, chunks(advance), len(own), local) if own else ():
            results.update(zip(positions, answers, strict=True))
            advance(len(positions))
    if machines != [jax.process_index()]:
        results = _from_all_processes(results)
    return [results[position] for position in range(count)]


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result | InputError]:
    """For work on one item at a time."""
    answers: list[Result | InputError] = []
    for item in items:
        try:
            with checks.collected_warnings():
                answers.append(function(item))
        except InputError as error:
            answers.append(InputError(str(error)))
    return answers


def _quietly(work: Callable[[list[Item]], Result], items: list[Item]) -> Result:
    with jax.enable_x64(True), checks.collected_warnings():
        return work(items)


def _on_devices(
    work: Callable[[list[Item]], Result],
    chunks: Iterator[tuple[list[int], list[Item]]],
    count: int,
    local: list[jax.Device],
) -> Iterator[tuple[list[int], Result]]:
    """A stack is sharded over all the devices. Other work takes them in turn, a thread at a time.

    CPU devices are all the same processor, so they also say how many of its cores to use: all of them, all.
    """
    is_cpu, turns, run = local[0].platform == "cpu", itertools.count(), functools.partial(_quietly, work)
    cores = usable_cores() if is_cpu and len(local) == len(jax.local_devices(backend="cpu")) else len(local)

    def here(items: list[Item]) -> Result:
        with shared_between(local), jax.default_device(local[0 if is_cpu else next(turns) % len(local)]):
            return run(items)

    # A second thread builds the next tables while an accelerator works.
    threads = min(cores, _MOST_THREADS) if is_cpu else len(local) + 1
    yield from on_cores(here, run, chunks, count, threads=threads, processes=cores if is_cpu else 0)


def _checked_devices(devices: Sequence[jax.Device] | None) -> list[jax.Device]:
    chosen = jax.devices() if devices is None else list(devices) if np.iterable(devices) else []
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise InputError(
            f"devices must be a list of one or more of jax.devices(), or None for all; got {devices!r:.80}."
        )
    return list(dict.fromkeys(chosen))


def _from_all_processes(results: dict[int, Any]) -> dict[int, Any]:
    from jax.experimental import multihost_utils

    own = np.frombuffer(pickle.dumps(results), np.uint8)
    with jax.set_mesh(None):
        lengths = multihost_utils.process_allgather(np.array(len(own), np.int32))
        parts = multihost_utils.process_allgather(np.pad(own, (0, lengths.max() - len(own))))
    return {
        at: one
        for part, end in zip(parts, lengths, strict=True)
        for at, one in pickle.loads(part[:end].tobytes()).items()
    }
