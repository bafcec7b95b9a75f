"""Designs and their searches."""

import functools
import resource
from collections.abc import Callable, Iterator
from typing import Any

import rmst_jax as rj
from benchmarks.analyses import LOOP, frame
from benchmarks.table import Baseline, row
from benchmarks.timing import measure, seconds
from examples.coverage.results import Record
from tests.samples import simulated

PLAIN = "a plain design of as many"
TRIAL = {
    "arms": {"control": "median:12", "new": "hr:0.72"},
    "horizon": 24,
    "accrual": 24,
    "censoring": "exponential:0.005",
    "progress": False,
}
FACTORS = {"age": "normal,hr:2", "stage": "binary:0.3,hr:1.6", "sex": "binary:0.5,hr:1.2"}


def design() -> Iterator[Record]:
    """The example of the R package SSRMST, after Uno et al. (2015). It gives a power of 80% at 1,050 per arm."""
    arms = dict.fromkeys(("control", "new"), "weibull:1.05,8573")
    given: dict[str, Any] = {"horizon": 900, "accrual": 70, "duration": 908, "margin": -18, "progress": False}
    first, warm, found = measure(lambda: rj.design(arms, [1_050], trials=2_000, **given), 1)
    one = frame(simulated(0, (1_050, 1_050), (80.0, 80.0)))
    loop = Baseline(LOOP, 4_000 * measure(lambda: rj.compare(one, horizons=8.0), 3)[1])
    yield row("`design`: 4,000 trials of 2,100", warm, first, loop, target=6, note=f"power {found.power[0]:.3f}")
    taken, found = seconds(lambda: rj.design(arms, power=0.8, **given))
    yield row(
        "`design`: finding that size from its power", taken, target=30, note=f"{found.sample_sizes[0, 0]:,} per arm"
    )


def cpu_seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the time of all threads. None of these designs is long enough to start further processes."""
    before = resource.getrusage(resource.RUSAGE_SELF)
    result = work()
    after = resource.getrusage(resource.RUSAGE_SELF)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, result


def protocols() -> Iterator[Record]:
    """The early look is at half the horizon. Nearly all of its time goes on the few posteriors that it needs."""

    def timed(**options: Any) -> tuple[float, float]:
        run = functools.partial(rj.design, sample_sizes=[300], duration=48, trials=2_000, **TRIAL, **options)
        return cpu_seconds(run)[0], cpu_seconds(run)[0]

    plain = Baseline(PLAIN, timed()[1])
    kinds: list[tuple[str, float, dict[str, Any]]] = [
        ("a look before the horizon", 5, {"looks": [12], "stop_success": 0.998, "stop_futility": 0.2}),
        ("two covariates", 10, {"covariate": FACTORS, "adjust": ["age", "stage"]}),
        ("four strata", 10, {"covariate": FACTORS, "stratify": ["stage", "sex"]}),
    ]
    for name, times, options in kinds:
        first, warm = timed(**options)
        yield row(f"`design`: CPU time of 4,000 trials of 600 with {name}", warm, first, plain, times * plain.seconds)


def searches() -> Iterator[Record]:
    looks: dict[str, Any] = {"events": 100, "look_events": [65, 85], "spending": "obrien-fleming"}
    run = functools.partial(rj.design, power=0.9, alpha=0.025, **TRIAL, **looks)
    first, _ = cpu_seconds(run)
    warm, found = cpu_seconds(run)
    note = f"{found.sample_sizes.sum():,} subjects, from {found.search.trials:,} trials"
    yield row("`design`: CPU time to find the size and the alpha for two looks", warm, first, target=30, note=note)
