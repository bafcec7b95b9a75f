"""What to say when a reader's library is absent or gives up."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from rmst_jax.errors import InputError
from rmst_jax.io.wording import printable


def import_reader(package: str, extra: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(package.replace("-", "_"))
    except ImportError:
        raise InputError(
            f"Reading {kind} files needs {package}. Install it with `pip install {package}`, "
            f"or with `pip install '.[{extra}]'` in a checkout of rmst-jax."
        ) from None


@contextmanager
def reporting_damage(name: str, kind: str, advice: str = "") -> Iterator[None]:
    """Turn any error of a reader into an InputError: on a damaged file they raise errors of many types."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} cannot be read as {kind} data ({printable(str(error)[:200])}). "
            f"It may be cut off, damaged or protected by a password; save or copy it again.{advice}"
        ) from error
