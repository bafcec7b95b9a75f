"""Clocks."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax


def seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def measure(work: Callable[[], Any], repeats: int) -> tuple[float, float, Any]:
    """The first call's time, which includes compiling; the median of the later calls' times; and the result."""
    first, result = seconds(work)
    return first, statistics.median(seconds(work)[0] for _ in range(repeats)), result
