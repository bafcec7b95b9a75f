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
    """With float64, compiled code and the cache on disk, for this thread and this block only."""
    with jax.enable_x64(True), jax.disable_jit(False), disk_cache.enabled(cache) as refusal:
        if refusal:
            checks.warn(refusal)
        yield


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], is_long: bool) -> list[Result]:
    """In threads if the work is on long arrays, where NumPy lets them run at once. Warnings keep their order."""
    if not is_long or len(items) < 2:
        return [work(item) for item in items]
    context, device = contextvars.copy_context(), devices.current()

    def with_notes(item: Item) -> tuple[Result, list[str]]:
        with jax.enable_x64(True), jax.default_device(device), checks.collected_warnings() as notes:
            return work(item), notes

    with ThreadPoolExecutor(min(len(items), _MOST_THREADS)) as pool:
        answers = list(pool.map(lambda item: context.copy().run(with_notes, item), items))
    for note in (note for _, notes in answers for note in notes):
        checks.warn(note)
    return [result for result, _ in answers]


@contextlib.contextmanager
def progress_bar(total: int, wanted: bool | None, title: str = "Evaluating") -> Iterator[Callable[[float], None]]:
    """Gives a function that advances it. By default it shows only on a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False, transient=wanted is None) as bar:
        yield functools.partial(bar.advance, bar.add_task(title, total=total))
