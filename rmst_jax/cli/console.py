"""Standard output, standard error and Ctrl-C."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator

from rmst_jax.io.wording import printable


def show(text: str) -> None:
    """Results. A character that the stream's encoding lacks is spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)


def tell(message: str) -> None:
    """Anything but results."""
    _to_standard_error("".join(f"{printable(line)}\n" for line in message.split("\n")))


@contextlib.contextmanager
def progress(note: str) -> Iterator[None]:
    """A note that is shown on a terminal only, and erased afterwards."""
    shown = sys.stderr is not None and sys.stderr.isatty()
    if shown:
        _to_standard_error(note)
    try:
        yield
    finally:
        if shown:
            _to_standard_error(f"\r{' ' * len(note)}\r")


@contextlib.contextmanager
def immediate_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process at once. Python's own handler would wait for the compiler to finish."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _to_standard_error(text: str) -> None:
    if sys.stderr is not None:  # else print would fall back on standard output
        with contextlib.suppress(OSError):  # the results matter more
            print(text, end="", file=sys.stderr, flush=True)
