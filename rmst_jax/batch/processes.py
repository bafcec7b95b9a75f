"""Sharing chunks of work between a CPU's cores.

An analysis is many small NumPy calls, which threads would take in turns. So a long batch starts worker processes.
They load the kernels from the cache on disk, and leave when they have been idle for a while.
"""

import atexit
import collections
import concurrent.futures
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from rmst_jax.numerics import disk_cache

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_WORTH_STARTING = 4.0  # seconds of work left; a worker takes about two to start
_IDLE_SECONDS = 30
_MOST_WORKERS = 32  # each holds its own JAX, about 400 MB
# Each worker has one core, so its libraries must not hand work to further threads.
_ONE_THREAD = {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"}


def on_cores(
    run: Callable[[Any], Result], load: Callable[[Chunk], Any], chunks: Sequence[Chunk], cores: int
) -> Iterator[tuple[Chunk, Result]]:
    """`run(load(chunk))` for each chunk, in any order. `load` stays in this process.

    This process works too until the others have started, and takes over if they fail for any reason.
    """
    waiting = collections.deque(chunks)
    seconds: list[float] = []
    # The first chunk's time includes any compiling.
    while waiting and (cores < 2 or len(seconds) < 2 or min(seconds[1:]) * len(waiting) < _WORTH_STARTING):
        started, chunk = time.perf_counter(), waiting.popleft()
        yield chunk, run(load(chunk))
        seconds.append(time.perf_counter() - started)
    if waiting:
        yield from _with_workers(run, load, waiting, min(cores, _MOST_WORKERS))
    for chunk in waiting:
        yield chunk, run(load(chunk))


def _with_workers(
    run: Callable[[Any], Result], load: Callable[[Chunk], Any], waiting: collections.deque[Chunk], count: int
) -> Iterator[tuple[Chunk, Result]]:
    """What they leave undone goes back to `waiting`."""
    sent: dict[concurrent.futures.Future[Result], Chunk] = {}
    have_started = False
    try:
        while waiting or sent:
            while waiting and len(sent) < 2 * count:
                loaded = load(waiting[0])
                try:
                    sent[_pool(count).submit(_in_worker, run, loaded, disk_cache.is_enabled())] = waiting[0]
                except (OSError, RuntimeError):  # no process can be started here, or one has died
                    _pool.cache_clear()
                    return
                waiting.popleft()
            if waiting and not have_started:
                chunk = waiting.popleft()
                yield chunk, run(load(chunk))
            timeout = 0 if waiting and not have_started else None
            for future in concurrent.futures.wait(sent, timeout, concurrent.futures.FIRST_COMPLETED).done:
                if future.exception() is not None:  # if the work itself is at fault, this process will raise it too
                    _pool.cache_clear()
                    return
                have_started = True
                yield sent.pop(future), future.result()
    finally:
        for future, chunk in sent.items():
            future.cancel()
            waiting.append(chunk)


@functools.lru_cache(maxsize=1)
def _pool(count: int) -> concurrent.futures.Executor:
    """loky's, because the standard library's would run the user's main script again in each worker."""
    import loky

    pool = loky.ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
    atexit.register(pool.shutdown)  # left to the collector at exit, it prints a traceback
    return pool


def _in_worker(run: Callable[[Any], Result], loaded: Any, uses_cache: bool) -> Result:
    with disk_cache.enabled(uses_cache):
        return run(loaded)
