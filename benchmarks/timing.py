import statistics
import time

import jax


def seconds(work):
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def measure(work, repeats):
    """The first call's time, which includes compiling; the median of the later calls' times; and the result."""
    first, result = seconds(work)
    return first, statistics.median(seconds(work)[0] for _ in range(repeats)), result


def duration(value):
    return f"{1e3 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def report(work, warm, first=None, target="", baseline=""):
    compiling = "" if first is None else duration(max(first - warm, 0))
    print(f"| {work} | {duration(warm)} | {compiling} | {target} | {baseline} |", flush=True)


def against(name, baseline, warm):
    return f"{name}: {duration(baseline)}, ratio {baseline / warm:.3g}"
