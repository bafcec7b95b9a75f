"""Sharing chunks of work between a CPU's cores.

Threads do well with stacks. But any other analysis is many small NumPy calls, which threads take in turns, so a long
batch of those goes to worker processes. They load the kernels from the cache on disk, and leave when they have been
idle for a while or this process is gone. Work that holds a user's code stays here, since a copy might differ.
"""

import concurrent.futures
import contextlib
import contextvars
import io
import multiprocessing
import os
import pickle
import signal
import threading
import time
import types
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax

from rmst_jax import source
from rmst_jax.numerics import disk_cache

Loaded = TypeVar("Loaded")
Result = TypeVar("Result")
Chunks = Iterator[tuple[list[int], Loaded]]

_IDLE_SECONDS = 30
_MOST_WORKERS = 32  # each holds its own JAX, about 400 MB
# Each worker has one core, so its libraries must not hand work to further threads.
_ONE_THREAD = {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"}
_LIBRARIES = ("rmst_jax", "builtins", "functools", "types", "cloudpickle", "numpy", "jax", "jaxlib", "numpyro")
# Those that change numbers.
_SETTINGS_OF_JAX = ("default_prng_impl", "threefry_partitionable", "random_seed_offset", "default_matmul_precision")


def usable_cores() -> int:
    """Count the cores within this process's affinity and its container's quota."""
    import loky

    return loky.cpu_count()


def can_start_processes() -> bool:
    """A worker of a `multiprocessing.Pool` may have no children, and ours would not run source that has changed."""
    return not multiprocessing.current_process().daemon and source.is_unchanged()


def in_threads(run: Callable[[Loaded], Result], chunks: Chunks[Loaded], threads: int) -> Chunks[Result]:
    """Yield each chunk's positions and result, in any order. This thread loads the chunks."""
    context = contextvars.copy_context()
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        yield from _as_completed(lambda loaded: pool.submit(context.copy().run, run, loaded), chunks, threads)


def in_processes(run: Callable[[Loaded], Result], chunks: Chunks[Loaded], processes: int) -> Chunks[Result]:
    """Yield the same as `in_threads`. The standard library's pool would run the user's script again in each worker."""
    import loky

    count = min(processes, _MOST_WORKERS)
    settings = {f"jax_{name}": getattr(jax.config, f"jax_{name}") for name in _SETTINGS_OF_JAX}
    context = contextvars.copy_context()
    pool = loky.get_reusable_executor(
        count, timeout=_IDLE_SECONDS, env=_ONE_THREAD, initializer=_start_worker, initargs=(os.getpid(), settings)
    )

    def submit(loaded: Loaded) -> concurrent.futures.Future[Result]:
        if (parcel := _packed((run, loaded))) is None:
            return here.submit(context.copy().run, run, loaded)
        with _interrupts_held():
            return pool.submit(_in_worker, parcel, disk_cache.is_enabled())

    with concurrent.futures.ThreadPoolExecutor(2) as here:
        try:
            yield from _as_completed(submit, chunks, count)
        except BaseException:  # nobody waits for what they hold
            pool.shutdown(kill_workers=True)
            raise


def _as_completed(
    submit: Callable[[Loaded], concurrent.futures.Future[Result]], chunks: Chunks[Loaded], workers: int
) -> Chunks[Result]:
    """Keep one chunk waiting, and no more, so that memory does not grow with the batch."""
    positions_of: dict[concurrent.futures.Future[Result], list[int]] = {}
    try:
        for positions, loaded in chunks:
            positions_of[submit(loaded)] = positions
            if len(positions_of) > workers:
                done = next(concurrent.futures.as_completed(positions_of))
                yield positions_of.pop(done), done.result()
        for done in concurrent.futures.as_completed(positions_of):
            yield positions_of[done], done.result()
    finally:
        for future in positions_of:
            future.cancel()


def _packed(work: object) -> bytes | None:
    """Return None if it cannot be copied, or holds a user's code: a copy of that can lack its fields or its globals."""
    import cloudpickle

    class OfLibrariesOnly(cloudpickle.Pickler):
        def reducer_override(self, part: object) -> object:
            if isinstance(part, type | types.FunctionType) and str(part.__module__).split(".")[0] not in _LIBRARIES:
                raise pickle.PicklingError
            return super().reducer_override(part)

    try:
        OfLibrariesOnly(stream := io.BytesIO()).dump(work)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
    return stream.getvalue()


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C waits for the block's end. Workers started within it never hear one, so this process alone answers."""
    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker as standard_tracker

    from loky.backend import resource_tracker

    heard = []
    handler = signal.getsignal(signal.SIGINT) or signal.SIG_DFL
    signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        for tracker in (standard_tracker, resource_tracker):  # starting one of these would lift the block
            tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
        if heard:
            signal.raise_signal(signal.SIGINT)


def _start_worker(parent: int, settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)

    def leave_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=leave_with_the_parent, daemon=True).start()


def _in_worker(parcel: bytes, uses_cache: bool) -> object:
    with disk_cache.enabled(uses_cache):
        run, loaded = pickle.loads(parcel)
        return run(loaded)
