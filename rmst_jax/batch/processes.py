"""Sharing chunks of work between a CPU's cores.

Threads do well with stacks. But any other analysis is many small NumPy calls, which threads take in turns, so a long
batch starts worker processes. They load the kernels from the cache on disk, and leave when they have been idle for a
while. Work that a worker might do differently stays in this process: any that holds a user's code, or is under other
source or settings of JAX.
"""

import atexit
import collections
import concurrent.futures
import contextlib
import contextvars
import functools
import io
import itertools
import pickle
import signal
import threading
import time
import types
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Generic, TypeVar

import jax

from rmst_jax import source
from rmst_jax.numerics import disk_cache

if TYPE_CHECKING:
    import loky

Loaded = TypeVar("Loaded")
Result = TypeVar("Result")

_WORTH_STARTING = 10.0  # seconds of work left for the threads; a worker takes about three to start
_CHUNKS_TIMED = 4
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
    here: Callable[[Loaded], Result],
    elsewhere: Callable[[Loaded], Result],
    chunks: Iterator[tuple[list[int], Loaded]],
    count: int,
    *,
    threads: int,
    processes: int,
) -> Iterator[tuple[list[int], Result]]:
    """Each chunk's positions and result, in any order. They hold `count` positions, and are loaded by this thread.

    Threads work until other processes have started, and take over if those fail for any reason.
    """
    pool, context = concurrent.futures.ThreadPoolExecutor(threads), contextvars.copy_context()
    sent: dict[concurrent.futures.Future[Result], tuple[list[int], Loaded, bool]] = {}
    pace, may_start = _Pace(count), processes > 1 and source.digest() is not None
    workers = _Workers(elsewhere, min(processes, _MOST_WORKERS))

    def take(positions: list[int], loaded: Loaded) -> None:
        sent[pool.submit(context.copy().run, here, loaded)] = positions, loaded, False

    def finished() -> Iterator[tuple[list[int], Result]]:
        for future in concurrent.futures.wait(sent, None, concurrent.futures.FIRST_COMPLETED).done:
            positions, loaded, was_sent_away = sent.pop(future)
            if was_sent_away and not workers.has_done(future):  # if the work is at fault, a thread will raise it too
                take(positions, loaded)
                continue
            pace.record(len(positions))
            yield positions, future.result()

    try:
        for positions, loaded in chunks:
            while True:
                away = sum(was_sent_away for *_, was_sent_away in sent.values())
                is_wanted = may_start and not workers.have_failed and (workers.are_asked or pace.is_slow)
                has_room = is_wanted and away < 2 * workers.count
                if has_room and (future := workers.sent(loaded)) is not None:
                    sent[future] = positions, loaded, True
                elif len(sent) - away < threads and (has_room or not is_wanted or not workers.have_started):
                    take(positions, loaded)
                else:
                    yield from finished()
                    continue
                break
        while sent:
            yield from finished()
    except (KeyboardInterrupt, GeneratorExit):  # nobody waits for what they hold
        workers.kill()
        raise
    finally:
        for future in sent:
            future.cancel()
        pool.shutdown()


class _Pace:
    """Whether enough work is left for other processes to pay. The first chunks' times include any compiling."""

    def __init__(self, count: int) -> None:
        self._left, self._marks = count, collections.deque[tuple[float, int]](maxlen=_CHUNKS_TIMED + 1)

    def record(self, done: int) -> None:
        self._left -= done
        self._marks.append((time.perf_counter(), self._left))

    @property
    def is_slow(self) -> bool:
        if len(self._marks) <= _CHUNKS_TIMED:
            return False
        # The quicker of two spans, since a rare kind of trial may have compiled a kernel in one.
        spans = itertools.pairwise(list(self._marks)[:: _CHUNKS_TIMED // 2])
        return self._left * min((end - start) / (was - left) for (start, was), (end, left) in spans) >= _WORTH_STARTING


class _Workers(Generic[Loaded, Result]):
    def __init__(self, run: Callable[[Loaded], Result], count: int) -> None:
        self._run, self.count = run, count
        self.are_asked = self.have_started = self.have_failed = False

    def sent(self, loaded: Loaded) -> concurrent.futures.Future[Result] | None:
        if (parcel := _packed((self._run, loaded))) is None:
            return None
        self.are_asked, terms = True, (source.digest(), _settings_of_jax(), disk_cache.is_enabled())
        try:
            with _interrupts_held():
                return _pool(self.count).submit(_in_worker, parcel, *terms)
        except (OSError, RuntimeError):  # no process can be started here, or one has died
            self._fail()
            return None

    def has_done(self, future: concurrent.futures.Future[Result]) -> bool:
        if is_done := future.exception() is None:
            self.have_started = True
        else:
            self._fail()
        return is_done

    def kill(self) -> None:
        if self.are_asked and not self.have_failed:
            _pool(self.count).shutdown(kill_workers=True)
            _pool.cache_clear()

    def _fail(self) -> None:
        self.have_failed = True
        _pool.cache_clear()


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
