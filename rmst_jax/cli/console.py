"""Standard output, standard error and Ctrl-C."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any, TextIO

from rmst_jax.wording import printable


def show(text: str) -> None:
    """Print results. A character that the stream's encoding lacks is spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), end="", flush=True)


def tell(message: str) -> None:
    """Print anything but results."""
    _to_standard_error("".join(f"{printable(line)}\n" for line in message.split("\n")))


class _Noted:
    """Standard error with a note on its last line, which gives way to whatever is written next."""

    def __init__(self, stream: TextIO, note: str) -> None:
        self._stream = stream
        self._eraser = f"\r{' ' * len(note)}\r"

    def write(self, text: str) -> int:
        eraser = self._eraser
        self._eraser = ""
        self._stream.write(eraser)
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def progress(note: str) -> Iterator[None]:
    """Show a note, on a terminal only. It is erased afterwards, or as soon as a progress bar starts."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    _to_standard_error(note)
    with contextlib.redirect_stderr(_Noted(sys.stderr, note)):  # type: ignore[type-var]
        try:
            yield
        finally:
            _to_standard_error("")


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
