"""Clocks, and the rows of the table."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax

HEADER = "| work | time | target | first call's extra | baseline in the same run, or note |\n|---|---|---|---|---|"


def seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def measure(work: Callable[[], Any], repeats: int) -> tuple[float, float, Any]:
    """The first call's time, which includes compiling; the median of the later calls' times; and the result."""
    first, result = seconds(work)
    return first, statistics.median(seconds(work)[0] for _ in range(repeats)), result


def duration(value: float) -> str:
    return f"{1e3 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def report(work: str, warm: float, first: float | None = None, note: str = "", target: float | None = None) -> None:
    extra = "" if first is None else duration(max(first - warm, 0))
    aim = "" if target is None else duration(target) + ", **missed**" * (warm > target)
    print(f"| {work} | {duration(warm)} | {aim} | {extra} | {note} |", flush=True)


def against(name: str, baseline: float, ours: float) -> str:
    ratio = f"{baseline / ours:.3g} times ours" if baseline > ours else f"ours is {ours / baseline:.2g} times that"
    return f"{name}: {duration(baseline)}; {ratio}"
