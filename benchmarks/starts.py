"""New processes, with and without the cache on disk. Each case yields rows of the table."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Baseline, row
from benchmarks.timing import seconds
from examples.coverage.results import Record
from tests.samples import simulated

AIDS = ("-m", "rmst_jax", "compare", "--example", "aids")
FIRST_CALL = ("-c", "import rmst_jax as rj; rj.compare(rj.example_path('aids'))")


def run(*arguments: str, cache: str = "") -> float:
    environment = os.environ | {"RMST_JAX_CACHE_DIR": cache, "RMST_JAX_CACHE": "on"}
    return seconds(
        lambda: subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    )[0]


def starts() -> Iterator[Record]:
    """The command spends over half of its time starting JAX, and most of the rest on other imports."""
    cold = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(run(*FIRST_CALL, cache=cache))
    with tempfile.TemporaryDirectory() as cache:
        large = Path(cache, "large.csv")
        np.savetxt(
            large, np.column_stack(simulated(0, (9_000, 9_000))), "%s", ",", header="time,event,group", comments=""
        )
        run(*FIRST_CALL, cache=cache)
        works = {
            "JAX": ("-c", "import jax; jax.devices()"),
            "Python, import and a first `compare` on AIDS": FIRST_CALL,
            "`rmst-jax compare --example aids`": AIDS,
            "`rmst-jax compare --example aids --report`": (*AIDS, "--report", str(Path(cache, "report.html"))),
            "the command on 18,000 subjects": (*AIDS[:3], str(large)),
            "`rmst-jax --help`": (*AIDS[:2], "--help"),
        }
        # In turns, so that a drift in the machine's speed touches all alike.
        rounds = [[run(*arguments, cache=cache) for arguments in works.values()] for _ in range(5)]
    bare, *times = map(statistics.median, zip(*rounds, strict=True))
    for position, (name, taken) in enumerate(zip(list(works)[1:], times, strict=True)):
        yield row(name, taken, None if position else statistics.median(cold), Baseline("starting JAX", bare))


def adjusted_file() -> Iterator[Record]:
    """About 45% goes on the exact likelihood of 100 proposed coefficients, each over all rows, and 20% on the risk
    sets for the draws. The rest is starting and reading."""
    rng, size = np.random.default_rng(0), 500_000
    covariates = rng.normal(size=(3, size))
    time, censoring = rng.exponential(5 * np.exp(covariates.sum(axis=0) / 3)), rng.exponential(20.0, size)
    columns = np.column_stack([np.minimum(time, censoring), time <= censoring, np.arange(size) % 2, *covariates])
    with tempfile.TemporaryDirectory() as cache:
        np.savetxt(path := Path(cache, "large.csv"), columns, "%.6g", ",", header="time,event,group,x,y,z", comments="")
        plain = (*AIDS[:3], str(path), "--horizon", "8")
        adjusted = (*plain, "--adjust", "x", "--adjust", "y", "--adjust", "z")
        first, *rounds = ([run(*one, cache=cache) for one in (adjusted, plain)] for _ in range(4))
    taken, bare = map(statistics.median, zip(*rounds, strict=True))
    yield row("the command on 500,000 subjects, adjusted", taken, first[0], Baseline("unadjusted", bare), target=6)
