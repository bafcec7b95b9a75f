"""Running one analysis over many inputs: on every core, device and machine, with a progress bar."""

import contextlib
import functools
import itertools
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.run import progress_bar
from rmst_jax.errors import InputError
from rmst_jax.numerics.devices import on_accelerator
from rmst_jax.numerics.lanes import within_a_batch
from rmst_jax.planning.processes import Chunks, can_start_processes, in_processes, in_threads, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
CHUNK_SIZE = 8  # of items that are worked on one at a time
_MOST_THREADS = 4  # more would only wait for Python's lock
_WORTH_PROCESSES = 500  # items that go one at a time; they take over ten seconds, and a worker three to start


def run_batch(
    work: Callable[[list[Item]], Sequence[Result | InputError]],
    count: int,
    *,
    prepare: Callable[[int], Item],
    share: Callable[[Item], float] | None = None,
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    progress: bool | None = None,
    whole: int = 0,
) -> list[Result | InputError]:
    """Do `work` on chunks of `prepare(position)`, in float64 and without warnings: a result or an InputError for each.

    `work` may be copied to other processes with each chunk. So all that is large, and all of a user's code, whose
    state must not be copied, belongs in `prepare`. Without a `chunk_size`, an item takes up its `share` of a chunk.
    A batch that is one part of a `whole` number of items may pay for compiling, and for processes, as that would.
    """
    if chunk_size is None:
        size = CHUNK_SIZE
    else:
        size = checks.whole_number("chunk_size", chunk_size, 1)
    chosen = _checked_devices(devices)
    machines = sorted({device.process_index for device in chosen})
    if len(machines) == 1 and machines != [jax.process_index()]:
        # That machine cannot tell that this one waits for it, and would not enter the collective.
        chosen = jax.local_devices()
        machines = [jax.process_index()]
    on_this_machine = [
        position for position in range(count) if machines[position // size % len(machines)] == jax.process_index()
    ]
    local = [device for device in chosen if device.process_index == jax.process_index()]
    results: dict[int, Result | InputError] = {}

    def chunks(advance: Callable[[float], None]) -> Chunks[list[Item]]:
        positions = iter(on_this_machine)
        while True:
            items: dict[int, Item] = {}
            filled = 0.0
            with jax.enable_x64(True), jax.default_device(local[0]), checks.collected_warnings():
                while filled < 1 - 1e-9 and (position := next(positions, None)) is not None:
                    try:
                        items[position] = item = prepare(position)
                    except InputError as error:
                        results[position] = InputError(str(error))
                        advance(1)
                    else:
                        filled += share(item) / len(local) if share and chunk_size is None else 1 / size
            if not items:
                return
            yield list(items), list(items.values())

    def run() -> dict[int, Result | InputError]:
        length = max(len(on_this_machine), whole // len(machines))
        with bar_on_one_machine(len(on_this_machine), progress) as advance:
            for positions, answers in (
                _on_devices(work, chunks(advance), share, length, local) if on_this_machine else ()
            ):
                results.update(zip(positions, answers, strict=True))
                advance(len(positions))
        return results

    by_position = run() if len(machines) == 1 else _on_all_machines(run)
    return [by_position[position] for position in range(count)]


def bar_on_one_machine(total: int, progress: bool | None) -> contextlib.AbstractContextManager[Callable[[float], None]]:
    return progress_bar(total, progress if jax.process_index() == 0 else False)


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result | InputError]:
    """Do work on one item at a time."""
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
    chunks: Chunks[list[Item]],
    share: Callable[[Item], float] | None,
    count: int,
    local: list[jax.Device],
) -> Chunks[Result]:
    """A stack is sharded over all the devices. Other work takes them in turn, a thread at a time.

    CPU devices are all the same processor, so they also say how many of its cores to use: all of them, all.
    """
    is_cpu = not on_accelerator(local[0])
    if is_cpu and len(local) == len(jax.local_devices(backend="cpu")):
        cores = usable_cores()
    else:
        cores = len(local)
    run = functools.partial(_quietly, work)
    turns = itertools.count()

    def here(items: list[Item]) -> Result:
        with within_a_batch(local, count), jax.default_device(local[0 if is_cpu else next(turns) % len(local)]):
            return run(items)

    if (first := next(chunks, None)) is None:
        return iter(())
    chunks = itertools.chain([first], chunks)
    is_one_at_a_time = share is None or share(first[1][0]) >= 1 / CHUNK_SIZE
    if not is_cpu:  # a further thread builds the next tables while the accelerators work
        return in_threads(here, chunks, len(local) + 1 if is_one_at_a_time else 2)
    if is_one_at_a_time and count >= _WORTH_PROCESSES and cores > 1 and can_start_processes():
        return in_processes(run, chunks, cores)
    return in_threads(here, chunks, min(cores, _MOST_THREADS))


def _checked_devices(devices: Sequence[jax.Device] | None) -> list[jax.Device]:
    if devices is None:
        chosen = jax.devices()
    elif np.iterable(devices):
        chosen = list(devices)
    else:
        chosen = []
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise InputError(
            f"devices must be a list of one or more of jax.devices(), or None for all; got {devices!r:.80}."
        )
    return list(dict.fromkeys(chosen))


def _on_all_machines(run: Callable[[], dict[int, Any]]) -> dict[int, Any]:
    """Return every machine's results. One that fails enters the collectives too, so that all stop with its error."""
    try:
        results = run()
    except Exception as error:
        _from_all_machines(f"The batch failed in process {jax.process_index()}: {error!r}")
        raise
    whole = {}
    for part in _from_all_machines(results):
        if isinstance(part, str):
            raise RuntimeError(part)
        whole.update(part)
    return whole


def _from_all_machines(message: object) -> list[Any]:
    from jax.experimental import multihost_utils

    packed = np.frombuffer(pickle.dumps(message), np.uint8)
    with jax.set_mesh(None):
        lengths = multihost_utils.process_allgather(np.array(len(packed), np.int32))
        parts = multihost_utils.process_allgather(np.pad(packed, (0, lengths.max() - len(packed))))
    return [pickle.loads(part[:end].tobytes()) for part, end in zip(parts, lengths, strict=True)]
