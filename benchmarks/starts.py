"""New processes, with and without the cache on disk. Each function prints rows of the table."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import against, report, seconds
from tests.samples import simulated

AIDS = ("-m", "rmst_jax", "compare", "--example", "aids")
FIRST_CALL = ("-c", "import rmst_jax as rj; rj.compare(rj.example_path('aids'))")


def run(*arguments: str, cache: str = "") -> float:
    environment = os.environ | {"RMST_JAX_CACHE_DIR": cache, "RMST_JAX_CACHE": "on"}
    return seconds(
        lambda: subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    )[0]


def starts() -> None:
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
            "the same with `--report`": (*AIDS, "--report", str(Path(cache, "report.html"))),
            "the command on 18,000 subjects": (*AIDS[:3], str(large)),
            "`rmst-jax --help`": (*AIDS[:2], "--help"),
        }
        # In turns, so that a drift in the machine's speed touches all alike.
        rounds = [[run(*arguments, cache=cache) for arguments in works.values()] for _ in range(5)]
    bare, *times = map(statistics.median, zip(*rounds, strict=True))
    for position, (name, taken) in enumerate(zip(list(works)[1:], times, strict=True)):
        report(name, taken, None if position else statistics.median(cold), against("starting JAX", bare, taken))


def adjusted_file() -> None:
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
    report("the command on 500,000 subjects, adjusted", taken, first[0], against("unadjusted", bare, taken), target=6)
