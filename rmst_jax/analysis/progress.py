"""A progress bar on standard error."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator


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
