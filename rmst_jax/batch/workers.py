"""Running one analysis over many inputs: on every core, device and machine, with a progress bar."""

import contextvars
import functools
import pickle
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.run import progress_bar
from rmst_jax.batch.processes import on_cores, usable_cores
from rmst_jax.errors import InputError

Result = TypeVar("Result")
CHUNK_SIZE = 8


def run_batch(
    work: Callable[[Any], Result],
    count: int,
    *,
    prepare: Callable[[int], Any] = int,
    chunk_size: int = CHUNK_SIZE,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
) -> list[Result | InputError]:
    """`work(prepare(position))` for each position, in float64 and without warnings, or the InputError that it raised.

    `work` may be copied to other processes with each chunk. So all that is large, and all of a user's code, whose
    state must not be copied, belongs in `prepare`.
    """
    size, chosen = checks.whole_number("chunk_size", chunk_size, 1), _checked_devices(devices)
    machines = sorted({device.process_index for device in chosen})
    chunks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    own = [chunk for at, chunk in enumerate(chunks) if machines[at % len(machines)] == jax.process_index()]
    local = [device for device in chosen if device.process_index == jax.process_index()]
    run, load = functools.partial(_each, work), functools.partial(_each, prepare)

    results: dict[int, Result | InputError] = {}
    with progress_bar(sum(map(len, own)), progress if jax.process_index() == 0 else False) as advance:
        for chunk, answers in _on_devices(run, load, own, local) if own else ():
            results.update(zip(chunk, answers, strict=True))
            advance(len(chunk))
    if machines != [jax.process_index()]:
        results = _from_all_processes(results)
    return [results[position] for position in range(count)]


def _each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    answers = []
    with jax.enable_x64(True):
        for item in items:
            try:
                with checks.collected_warnings():
                    answers.append(item if isinstance(item, InputError) else function(item))
            except InputError as error:
                answers.append(InputError(str(error)))
    return answers


def _on_devices(
    run: Callable[[Any], list[Any]], load: Callable[[range], Any], chunks: list[range], local: list[jax.Device]
) -> Iterator[tuple[range, list[Any]]]:
    """CPU devices are all the same processor, so they only say how many of its cores to use: all of them, all."""
    if local[0].platform == "cpu":
        is_whole = len(local) == len(jax.local_devices(backend="cpu"))
        with jax.default_device(local[0]):
            yield from on_cores(run, load, chunks, usable_cores() if is_whole else len(local))
        return
    free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
    for device in local:
        free.put(device)

    def on_a_free_device(chunk: range) -> tuple[range, list[Any]]:
        device = free.get()
        try:
            with jax.default_device(device):
                return chunk, run(load(chunk))
        finally:
            free.put(device)

    context = contextvars.copy_context()
    with ThreadPoolExecutor(len(local)) as pool:
        yield from pool.map(lambda chunk: context.copy().run(on_a_free_device, chunk), chunks)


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
