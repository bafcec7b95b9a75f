"""Running one analysis over many inputs: on every core, device and machine, with a progress bar.

The kernels and NumPy's larger operations release Python's lock, so threads share the work without any set-up.
"""

import contextvars
import pickle
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.progress import progress_bar
from rmst_jax.errors import InputError
from rmst_jax.numerics import devices as kernel_devices

Result = TypeVar("Result")
CHUNK_SIZE = 8


def run_batch(
    work: Callable[[int], Result],
    count: int,
    *,
    chunk_size: int = CHUNK_SIZE,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> list[Result | InputError]:
    """`work(position)` for each position, in float64 and without warnings, or the InputError that it raised."""
    size, chosen = checks.whole_number("chunk_size", chunk_size, 1), _checked_devices(devices)
    processes = sorted({device.process_index for device in chosen})
    chunks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    own = [chunk for at, chunk in enumerate(chunks) if processes[at % len(processes)] == jax.process_index()]
    seats = _seats([device for device in chosen if device.process_index == jax.process_index()], devices is None)
    free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
    for device in seats:
        free.put(device)

    def attempt(position: int) -> Result | InputError:
        try:
            with checks.collected_warnings():
                return work(position)
        except InputError as error:
            return error.with_traceback(None)

    def run(chunk: range) -> list[Result | InputError]:
        device = free.get()
        try:
            with jax.enable_x64(True), jax.default_device(device):  # both are settings of a thread
                return list(map(attempt, chunk))
        finally:
            free.put(device)

    results: dict[int, Result | InputError] = {}
    pool = ThreadPoolExecutor(max(len(seats), 1))
    try:
        with progress_bar(sum(map(len, own)), progress if jax.process_index() == 0 else False) as advance:
            futures = [pool.submit(contextvars.copy_context().run, run, chunk) for chunk in own]
            for chunk, future in zip(own, futures, strict=True):
                results.update(zip(chunk, future.result(), strict=True))
                advance(len(chunk))
    finally:
        pool.shutdown(cancel_futures=True)
    if processes != [jax.process_index()] or (devices is None and jax.process_count() > 1):
        results = _from_all_processes(results)
    return [results[position] for position in range(count)]


def _checked_devices(devices: Sequence[Any] | None) -> list[jax.Device]:
    chosen = jax.devices() if devices is None else list(devices) if np.iterable(devices) else []
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise InputError(
            f"devices must be a list of one or more of jax.devices(), or None for all; got {devices!r:.80}."
        )
    return list(dict.fromkeys(chosen))


def _seats(local: list[jax.Device], by_default: bool) -> list[jax.Device]:
    """A device for each thread. CPU devices are all the same processor, so one serves, and compiles once."""
    if local and local[0].platform == "cpu":
        is_whole = by_default or len(local) == len(jax.local_devices(backend="cpu"))
        return [local[0]] * (kernel_devices.cores() if is_whole else len(local))
    return local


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
