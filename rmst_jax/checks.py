"""Checks on arguments, and warnings. Values being traced by JAX cannot be inspected and pass through.

JAX is imported only by those that need it, so that a file can be read, and refused, before it has started.
"""

import contextlib
import contextvars
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rmst_jax.errors import InputError, RmstWarning

_NOT_THE_USERS = ("rmst_jax", "equinox", "jax", "contextlib", "functools")
_collected: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("collected", default=None)


def require_float64() -> None:
    import jax

    if not jax.enable_x64.value:
        raise RuntimeError(
            "rmst_jax needs 64-bit floats. Add this line at the start of your program: "
            'jax.config.update("jax_enable_x64", True)'
        )


def is_concrete(*trees: object) -> bool:
    """Return whether the values can be read now, which they cannot under jit, grad or vmap."""
    import jax

    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_floats(name: str, value: object) -> Any:
    """Return a float64 array: NumPy's when the value is concrete, so that it can be checked, and JAX's when traced."""
    import jax.numpy as jnp

    try:
        if value is None:
            raise TypeError
        library = np if is_concrete(value) else jnp
        return library.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a rectangular array of numbers; got {value!r:.80}.") from None


def positive(name: str, value: object, *, allow_infinite: bool = False) -> Any:
    value = as_floats(name, value)
    if is_concrete(value) and not np.all((value > 0) & (allow_infinite | np.isfinite(value))):
        raise InputError(f"{name} must be {'' if allow_infinite else 'finite and '}greater than 0; got {value}.")
    return value


def positive_scalar(name: str, value: object, *, allow_infinite: bool = False) -> Any:
    value = positive(name, value, allow_infinite=allow_infinite)
    if value.ndim:
        raise InputError(f"{name} must be one number; got shape {value.shape}. Use jax.vmap for several.")
    return value


def finite_scalar(name: str, value: object) -> Any:
    value = as_floats(name, value)
    if value.ndim or (is_concrete(value) and not np.isfinite(value)):
        raise InputError(f"{name} must be one finite number; got {value}.")
    return value


def times_array(name: str, value: object) -> Any:
    value = as_floats(name, value)
    if is_concrete(value) and not np.all((value >= 0) & np.isfinite(value)):
        raise InputError(f"{name} must be finite and not negative; got {value}.")
    return value


def probability_level(level: object, name: str = "level") -> Any:
    level = as_floats(name, level)
    if level.ndim or (is_concrete(level) and not 0 < level < 1):
        raise InputError(f"{name} must be one number between 0 and 1, such as 0.95; got {level}.")
    return level


def whole_number(name: str, value: Any, lowest: int, highest: int | None = None) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or value < lowest or (highest is not None and value > highest):
        span = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}; got {value!r}.")
    return value


@contextlib.contextmanager
def collected_warnings(first: Iterable[str] = ()) -> Iterator[list[str]]:
    """Gather this thread's warnings in a list, each once, instead of raising them."""
    notes = list(first)
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package the cause was found."""
    if (notes := _collected.get()) is not None:
        if message not in notes:
            notes.append(message)
        return
    frame = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USERS:
        frame = frame.f_back
        depth = depth + 1
    warnings.warn(message, RmstWarning, stacklevel=depth)
