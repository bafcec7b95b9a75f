"""The same work by this source, by the last release and by R's survfit, in one run.

Each source runs this file in processes of its own, so the work uses only what both of them have.
"""

import concurrent.futures
import functools
import io
import itertools
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import rmst_jax as rj
from benchmarks.timing import measure, seconds
from tests.samples import GAIN, columns, simulated, two_periods

RELEASE = "181a476"
ROOT = Path(__file__).parents[1]
NAMES = ("time", "event", "group")
TRIALS = 10_000
HORIZON = 8.0
# It times the arms' RMSTs and their standard errors, for each trial in a file.
SURVFIT = """
given <- commandArgs(TRUE); rows <- read.csv(given[1]); trials <- split(rows, rows$trial); library(survival)
areas <- function(trial) summary(survfit(Surv(time, event) ~ group, trial), rmean = as.numeric(given[2]))$table
invisible(areas(trials[[1]])); repeats <- as.integer(given[3])
cat(system.time(for (turn in seq_len(repeats)) lapply(trials, areas))[["elapsed"]] / repeats)
"""


def batches() -> dict[str, float]:
    trials = [simulated(seed, (300, 300)) for seed in range(TRIALS)]
    stacked = dict(zip(NAMES, map(np.array, zip(*trials, strict=True)), strict=True))
    some = trials[: TRIALS // 5]  # too few for the release to start processes, whose time could not be seen
    rj.compare_trials(some, HORIZON)
    rj.compare_trials({name: column[:2] for name, column in stacked.items()}, HORIZON)
    host, whole = _cpu_seconds(lambda: rj.compare_trials(some, HORIZON))
    # In turns, so that a drift in the machine's speed touches both alike.
    rounds = [
        [seconds(functools.partial(rj.compare_trials, given, HORIZON))[0] for given in (trials, stacked)]
        for _ in range(3)
    ]
    as_list, as_dict = map(statistics.median, zip(*rounds, strict=True))
    return {"list": as_list, "dict": as_dict, "host": host, "whole": whole}


def _cpu_seconds(work: Callable[[], object]) -> tuple[float, float]:
    """Return those of Python's threads, and those of the whole process, which adds XLA's."""
    in_threads = []
    submit = concurrent.futures.ThreadPoolExecutor.submit

    def timed(function: Callable[..., Any], *arguments: Any) -> Any:
        start = time.thread_time()
        result = function(*arguments)
        in_threads.append(time.thread_time() - start)
        return result

    concurrent.futures.ThreadPoolExecutor.submit = lambda pool, *arguments: submit(pool, timed, *arguments)
    start = time.process_time()
    timed(work)
    concurrent.futures.ThreadPoolExecutor.submit = submit
    return sum(in_threads), time.process_time() - start


def single_trials() -> dict[str, float]:
    large = dict(zip(NAMES, simulated(0, (50_000, 50_000)), strict=True))
    return {
        "aids": measure(lambda: rj.compare(rj.example_path("aids")), 50)[1],
        "large": measure(lambda: rj.compare(large), 5)[1],
    }


def sampled_moments() -> dict[str, float]:
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    data = rj.SurvivalData.from_arrays(*simulated(0, (300, 300)))
    x = rng.normal(size=(600, 3))
    samples = {"beta": rng.normal(0.3, 0.05, (100, 3))}
    mixture = rj.numpyro.posterior(lambda _: two_periods(), samples, data, log_risk=lambda one: x @ one["beta"])
    start = time.process_time()
    for _ in range(2):
        jax.block_until_ready(mixture.moments(GAIN, HORIZON))
    return {"sampled": time.process_time() - start}


def _run(source: Path, cache: str, *arguments: str) -> str:
    environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}", "RMST_JAX_CACHE_DIR": cache}
    return subprocess.check_output([sys.executable, "-P", *arguments], env=environment, text=True)


def _times_of(sources: list[Path]) -> list[dict[str, float]]:
    """The sources take turns at each kind of work, so that a drift in the machine's speed touches them alike."""
    found: dict[Path, dict[str, float]] = {source: {} for source in sources}
    for work, source in itertools.product((batches, single_trials, sampled_moments), sources):
        with tempfile.TemporaryDirectory() as cache:
            found[source] |= json.loads(_run(source, cache, "-m", "benchmarks.release", work.__name__))
    starts: dict[Path, list[list[float]]] = {source: [] for source in sources}
    for _, source in itertools.product(range(3), sources):
        with tempfile.TemporaryDirectory() as cache:
            command = functools.partial(_run, source, cache, "-m", "rmst_jax", "compare", "--example", "aids")
            starts[source].append([seconds(command)[0] for _ in range(2)])
    for source, times in found.items():
        times["first"], times["cached"] = map(statistics.median, zip(*starts[source], strict=True))
    return list(found.values())


def _times_now_and_at_the_release() -> list[dict[str, float]]:
    """The release has none where the history is not at hand."""
    archive = subprocess.run(["git", "archive", RELEASE, "rmst_jax"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return [*_times_of([ROOT]), {}]
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        return _times_of([ROOT, Path(folder)])


def _survfit(trials: list[tuple[np.ndarray, ...]], horizon: float, repeats: int) -> float | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trials.csv")
        with path.open("w", encoding="utf-8") as file:
            print("trial", *NAMES, sep=",", file=file)
            for number, trial in enumerate(trials):
                file.writelines(f"{number},{at},{int(event)},{arm}\n" for at, event, arm in zip(*trial, strict=True))
        command = ["Rscript", "-e", SURVFIT, str(path), str(horizon), str(repeats)]
        return float(subprocess.check_output(command, text=True))


def release() -> Iterator[dict[str, str]]:
    """A warm `compare` has no one large cost: see `analyses.compare`."""
    from benchmarks.table import Baseline, row  # the release lacks what this imports

    now, then = _times_now_and_at_the_release()

    def beside(work: str, name: str, target: float | None, **more: Any) -> dict[str, str]:
        baseline = Baseline(f"commit {RELEASE}", then[name]) if then else None
        return row(work, now[name], None, baseline, target, **more)

    def half(name: str) -> float | None:
        return then[name] / 2 if then else None

    trials = [simulated(seed, (300, 300)) for seed in range(TRIALS)]
    yield beside("10,000 trials of 600, as a list", "list", half("list"), survfit=_survfit(trials, HORIZON, 1))
    yield beside("10,000 trials of 600, as a dict of arrays", "dict", now["list"])
    shares = ", against ".join(f"{times['host'] / times['whole']:.0%}" for times in (now, then) if times)
    yield beside("2,000 trials of 600: the host's CPU time", "host", now["whole"] / 5, note=f"a share of {shares}")
    yield beside("AIDS: a warm `compare`", "aids", half("aids"), survfit=_survfit([columns("aids")], 21.4, 100))
    large = [simulated(0, (50_000, 50_000))]
    yield beside("100,000 subjects: a warm `compare`", "large", half("large"), survfit=_survfit(large, 40.0, 3))
    yield beside("the first command, from an empty cache", "first", 3 * now["cached"])
    yield beside("100 samples with risks: CPU time of two `moments`", "sampled", 10.0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(json.dumps(globals()[sys.argv[1]]()))
