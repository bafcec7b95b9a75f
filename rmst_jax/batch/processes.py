"""Sharing chunks of work between a CPU's cores.

An analysis is many small NumPy calls, which threads would take in turns. So a long batch starts worker processes.
They load the kernels from the cache on disk, and leave when they have been idle for a while. Work that a worker might
do differently stays in this process: any that holds a user's code, or is under other source or settings of JAX.
"""

import atexit
import collections
import concurrent.futures
import contextlib
import functools
import io
import pickle
import signal
import threading
import time
import types
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax

from rmst_jax import source
from rmst_jax.numerics import disk_cache

if TYPE_CHECKING:
    import loky

Chunk = TypeVar("Chunk")
Loaded = TypeVar("Loaded")
Result = TypeVar("Result")

_WORTH_STARTING = 4.0  # seconds of work left; a worker takes about two to start
_IDLE_SECONDS = 30
_MOST_WORKERS = 32  # each holds its own JAX, about 400 MB
# Each worker has one core, so its libraries must not hand work to further threads.
_ONE_THREAD = {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "JAX_PLATFORMS": "cpu"}
_LIBRARIES = ("rmst_jax", "builtins", "functools", "types", "cloudpickle", "numpy", "jax", "jaxlib", "numpyro")
_SETTINGS_OF_JAX = ("default_prng_impl", "threefry_partitionable", "random_seed_offset", "default_matmul_precision")


def usable_cores() -> int:
    """Within this process's affinity and its container's quota."""
    import loky

    return loky.cpu_count()


def on_cores(
    run: Callable[[Loaded], Result], load: Callable[[Chunk], Loaded], chunks: Sequence[Chunk], cores: int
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
    if waiting and source.digest() is not None:
        yield from _with_workers(run, load, waiting, min(cores, _MOST_WORKERS))
    for chunk in waiting:
        yield chunk, run(load(chunk))


def _with_workers(
    run: Callable[[Loaded], Result], load: Callable[[Chunk], Loaded], waiting: collections.deque[Chunk], count: int
) -> Iterator[tuple[Chunk, Result]]:
    """What they leave undone goes back to `waiting`."""
    sent: dict[concurrent.futures.Future[Result], Chunk] = {}
    have_started, terms = False, (source.digest(), _settings_of_jax(), disk_cache.is_enabled())
    try:
        while waiting or sent:
            while waiting and len(sent) < 2 * count:
                loaded = load(waiting[0])
                if (parcel := _packed((run, loaded))) is None:
                    yield waiting.popleft(), run(loaded)
                    continue
                try:
                    with _interrupts_held():
                        sent[_pool(count).submit(_in_worker, parcel, *terms)] = waiting[0]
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
    except (KeyboardInterrupt, GeneratorExit):  # nobody waits for what they hold
        _pool(count).shutdown(kill_workers=True)
        _pool.cache_clear()
        raise
    finally:
        for future, chunk in sent.items():
            future.cancel()
            waiting.append(chunk)


def _packed(work: object) -> bytes | None:
    """None if it cannot be copied, or holds a user's code: a copy of that can lack its fields or its globals."""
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


def _settings_of_jax() -> list[object]:
    """Those that change numbers."""
    return [getattr(jax.config, f"jax_{name}", None) for name in _SETTINGS_OF_JAX]


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C waits for the block's end. Workers started within it never hear one, so this process alone answers."""
    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker as standard_tracker

    from loky.backend import resource_tracker

    heard, handler = [], signal.getsignal(signal.SIGINT) or signal.SIG_DFL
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


@functools.lru_cache(maxsize=1)
def _pool(count: int) -> "loky.ProcessPoolExecutor":
    """loky's, because the standard library's would run the user's main script again in each worker."""
    import loky

    pool = loky.ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
    atexit.register(pool.shutdown)  # left to the collector at exit, it prints a traceback
    return pool


def _in_worker(parcel: bytes, digest: str | None, settings: list[object], uses_cache: bool) -> object:
    if (digest, settings) != (source.digest(), _settings_of_jax()):
        raise RuntimeError("This worker's source or settings are not those of the process that sent the work.")
    with disk_cache.enabled(uses_cache):
        run, loaded = pickle.loads(parcel)
        return run(loaded)
