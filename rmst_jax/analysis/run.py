"""What surrounds a run: JAX's settings, the cache on disk, and a progress bar on standard error."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator

import jax

from rmst_jax import checks
from rmst_jax.numerics import disk_cache


@contextlib.contextmanager
def analysing(cache: bool) -> Iterator[None]:
    """With float64, compiled code and the cache on disk, for this thread and this block only."""
    with jax.enable_x64(True), jax.disable_jit(False), disk_cache.enabled(cache) as refusal:
        if refusal:
            checks.warn(refusal)
        yield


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
