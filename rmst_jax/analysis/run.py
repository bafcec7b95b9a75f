"""What surrounds a run: JAX's settings, the cache on disk, threads, and a progress bar on standard error."""

import contextlib
import contextvars
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from rmst_jax import checks
from rmst_jax.numerics import devices, disk_cache

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 4  # each holds its own long arrays


@contextlib.contextmanager
def analysing(cache: bool) -> Iterator[None]:
    """Run with float64, compiled code and the cache on disk, for this thread and this block only."""
    with jax.enable_x64(True), jax.disable_jit(False), disk_cache.enabled(cache) as refusal:
        if refusal:
            checks.warn(refusal)
        yield


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], is_long: bool) -> list[Result]:
    """Do the work on each item, in threads if the work is on long arrays, where NumPy lets them run at once.

    Warnings keep their order.
    """
    if not is_long or len(items) < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(min(len(items), _MOST_THREADS)) as pool:
        answers = [_started(pool, functools.partial(work, item)) for item in items]
    return [answer() for answer in answers]


@contextlib.contextmanager
def meanwhile(work: Callable[[], object], is_long: bool) -> Iterator[None]:
    """During the block, another thread does long work that would otherwise be done when it is first needed."""
    if not is_long:
        yield
        return
    with ThreadPoolExecutor(1) as pool:
        answer = _started(pool, work)
        yield
    answer()


def _started(pool: ThreadPoolExecutor, work: Callable[[], Result]) -> Callable[[], Result]:
    """Start work under this thread's settings, and return a function that gives its result and its warnings."""
    device = devices.current()

    def with_notes() -> tuple[Result, list[str]]:
        with jax.enable_x64(True), jax.default_device(device), checks.collected_warnings() as notes:
            return work(), notes

    future = pool.submit(contextvars.copy_context().run, with_notes)

    def answer() -> Result:
        result, notes = future.result()
        for note in notes:
            checks.warn(note)
        return result

    return answer


@contextlib.contextmanager
def progress_bar(total: int, wanted: bool | None, title: str = "Evaluating") -> Iterator[Callable[[float], None]]:
    """Show a bar, and give a function that advances it. By default it shows only on a terminal."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, transient=wanted is None) as bar:
        yield functools.partial(bar.advance, bar.add_task(title, total=total))
