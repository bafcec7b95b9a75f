"""`compare` and batches, within one process. Each case yields one or more rows of the table."""

import functools
import itertools
import resource
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

import rmst_jax as rj
from benchmarks.table import Baseline, row
from benchmarks.timing import measure
from examples.coverage.results import Record
from rmst_jax.io.example_sets import EXAMPLES
from tests.samples import columns, simulated

CLASSICAL, LOOP = "lifelines' RMSTs, with no intervals", "one `compare` for each"


def frame(arrays: tuple[np.ndarray, ...]) -> dict[str, Any]:
    return dict(zip(("time", "event", "group"), arrays, strict=True))


def classical(time: np.ndarray, event: np.ndarray, group: np.ndarray) -> float:
    def areas() -> list[float]:
        curves = (KaplanMeierFitter().fit(time[group == one], event[group == one]) for one in np.unique(group))
        return [restricted_mean_survival_time(curve, 20.0) for curve in curves]

    return measure(areas, 3)[1]


def compare() -> Iterator[Record]:
    """There is no one large cost. The stack's moments, the draws for the ratios and variances, and reading the file
    take about a fifth each, and the sample of weights behind the borrowing table a seventh."""
    _, warm, _ = measure(lambda: rj.compare(rj.example_path("aids")), 30)
    yield row("AIDS: `compare`", warm, None, Baseline(CLASSICAL, classical(*columns("aids"))))
    new = frame(simulated(0, (1_111, 1_234)))
    first, warm, _ = measure(lambda: rj.compare(new, horizons=8.0), 5)
    yield row("2,345 subjects, a size not seen before", warm, first)


def further() -> Iterator[Record]:
    for name, example in EXAMPLES.items():
        if example.keywords.keys() - {"reference"}:
            first, warm, _ = measure(lambda n=name, k=example.keywords: rj.compare(rj.example_path(n), **k), 3)
            yield row(f"the example `{name}`", warm, first)
    large = frame(simulated(0, (1_500, 1_500))) | {"site": np.arange(3_000) % 8}
    for extra in ({}, {"at": 4.0, "median": True}):
        _, warm, _ = measure(lambda extra=extra: rj.compare(large, horizons=8.0, stratify="site", **extra), 3)
        yield row("3,000 subjects in eight levels" + ", with a milestone and medians" * bool(extra), warm)


def pairs() -> Iterator[Record]:
    rng, group = np.random.default_rng(0), np.repeat(["control", "new", "registry"], 1_000)
    x, z, site = rng.normal(size=3_000), rng.normal(size=3_000), rng.integers(3, size=3_000)
    times = rng.exponential([10 * np.exp(0.4 * (group == "new") - 0.8 * x - 0.4 * site), 20 * np.exp(-0.7 * z)])
    censoring = rng.uniform(4, 14, 3_000)
    why = np.where(times.min(axis=0) < censoring, 1 + times.argmin(axis=0), 0)
    data = {"time": np.minimum(times.min(axis=0), censoring), "x": x, "z": z, "site": site, "w": np.exp(-x / 4)}
    options = {"stratify": "site", "cause": [1, 2], "weight": "w", "adjust": ["x", "z"], "external": "registry"}
    for names in itertools.combinations(options, 2):
        if names != ("weight", "adjust"):
            arms = group if "external" in names else np.resize(["control", "new"], 3_000)
            columns = data | {"group": arms, "event": why if "cause" in names else why > 0}
            chosen = {name: options[name] for name in names}
            analysis = functools.partial(rj.compare, columns, horizons=6.0, ignore="w", **chosen)
            yield row(f"3,000 subjects, `{names[0]}` and `{names[1]}`", measure(analysis, 3)[1])


def reviews() -> Iterator[Record]:
    """A quarter of the subjects drop out. With covariates, most of the time goes on curves over the grid of risks."""
    rng, group = np.random.default_rng(0), np.arange(1_000) % 2
    x, z = rng.normal(size=(2, 1_000))
    time, leaving = rng.exponential(5 * np.exp(0.4 * group - 0.7 * x)), rng.exponential(13.0, 1_000)
    data = frame((np.minimum(time, leaving), time <= leaving, group)) | {"x": x, "z": z, "left": time > leaving}
    factors = {name: rng.integers(levels, size=1_000) for name, levels in (("sex", 2), ("region", 3), ("stage", 3))}
    extras = {"`informative`": {"informative": {"left": True}}, "three `subgroups`": {"subgroups": list(factors)}}
    for adjust in (None, ["x", "z"]):
        analysis = functools.partial(rj.compare, data | factors, horizons=8.0, adjust=adjust)
        plain = measure(analysis, 5)[1]
        for name, extra in extras.items():
            added = measure(functools.partial(analysis, **extra), 5)[1] - plain
            yield row(f"1,000 subjects{', adjusted' * bool(adjust)}: extra for {name}", added, target=1)


def companions() -> Iterator[Record]:
    """A prior's time goes on drawing and moving the curves, and pooling's on each trial's own analysis."""
    data = frame(simulated(0, (500, 500), (5.0, 7.0))) | {"trial": np.arange(1_000) % 5}
    analysis = functools.partial(rj.compare, data, horizons=8.0, reference="a")
    extras: dict[str, dict[str, Any]] = {
        "a robust `effect_prior`": {"effect_prior": ["normal:1,0.3,weight:0.8", "normal:0,3"]},
        "`pool` of five trials": {"pool": "trial"},
        "`hazard_ratio`": {"hazard_ratio": True},
    }
    plain = measure(analysis, 15)[1]
    for name, extra in extras.items():
        added = measure(functools.partial(analysis, **extra), 15)[1] - plain
        yield row(f"1,000 subjects: extra for {name}", added, target=0.3)


def large() -> Iterator[Record]:
    rj.compare(rj.example_path("aids"))
    for size in (18_000, 100_000, 1_000_000):
        arrays = simulated(0, (size // 2, size // 2))
        _, warm, result = measure(lambda arrays=arrays: rj.compare(frame(arrays)), 1)
        peak = _peak_bytes() / 2**30
        merging = result.settings["approximation"]
        note = f"peak memory {peak:.2f} GB" + (f", merging error {merging['error_in_sd']:.0e} sd" if merging else "")
        yield row(f"{size:,} subjects: `compare`", warm, None, Baseline(CLASSICAL, classical(*arrays)), note=note)


def groups() -> Iterator[Record]:
    rng, group = np.random.default_rng(0), np.repeat(np.arange(20), 200)
    time, censoring = rng.exponential(5 + group / 10), rng.exponential(20.0, len(group))
    arrays = np.minimum(time, censoring), time <= censoring, group
    first, warm, _ = measure(lambda: rj.compare(frame(arrays), horizons=8.0, progress=False), 3)
    yield row("20 groups of 200: `compare`", warm, first, Baseline(CLASSICAL, classical(*arrays)), target=3)


def _batch(trials: list[Any], **options: Any) -> tuple[float, float, float]:
    """The first call's time, a later one's, and that of as many calls of `compare`."""
    first, warm, batch = measure(lambda: rj.compare_trials(trials, 8.0, progress=False, **options), 1)
    assert batch.ok.all()
    one = trials[0] if isinstance(trials[0], dict) else frame(trials[0])
    return first, warm, len(trials) * measure(lambda: rj.compare(one, horizons=8.0, **options), 3)[1]


def trials() -> Iterator[Record]:
    """A long batch spends about two fifths of its kernel's time on the recursion, and most of the rest on nodes and
    steps."""
    first, usual, loop = _batch([simulated(seed, (300, 300)) for seed in range(10_000)])
    yield row("10,000 trials of 600 subjects", usual, first, Baseline(LOOP, loop), target=10)
    rare = [trial for seed in range(2_100) if (trial := simulated(seed, (300, 300), (700.0, 700.0)))[1].any()]
    small = [simulated(seed, (20, 20)) for seed in range(2_000)]
    for name, some in (("with about 7 events", rare[:2_000]), ("of 20 per arm", small)):
        first, warm, _ = _batch(some)
        yield row(f"2,000 trials {name}", warm, first, Baseline("as many of the usual", usual / 5), target=usual)


def further_trials() -> Iterator[Record]:
    """An adjusted trial spends about 30% on curves over the grid of risks, 25% on coefficients and the population,
    20% on reweighting, and 15% on preparing its rows."""

    def trial(seed: int, sizes: tuple[int, ...]) -> dict[str, Any]:
        columns, rng = frame(simulated(seed, sizes, (5.0, 7.0, 5.0)[: len(sizes)])), np.random.default_rng([seed, 1])
        return columns | {"site": rng.integers(3, size=300), "x": rng.normal(size=300), "z": rng.normal(size=300)}

    cases: dict[str, dict[str, Any]] = {
        "three strata": {"stratify": "site"},
        "two covariates": {"adjust": ["x", "z"]},
        "external controls": {"reference": "a", "external": "c"},
    }
    for name, options in cases.items():
        sizes = (100, 100, 100) if "external" in options else (150, 150)
        first, warm, loop = _batch([trial(seed, sizes) for seed in range(1_000)], **options)
        yield row(f"1,000 trials of 300 with {name}", warm, first, Baseline(LOOP, loop), target=30)


def adjusted() -> Iterator[Record]:
    rng = np.random.default_rng(0)
    covariates = {f"x{number}": rng.normal(size=100_000) for number in range(10)}
    time, censoring = rng.exponential(5 * np.exp(sum(covariates.values()) / 5)), rng.exponential(20.0, 100_000)
    data = frame((np.minimum(time, censoring), time <= censoring, np.arange(100_000) % 2)) | covariates
    first, warm, _ = measure(lambda: rj.compare(data, horizons=8.0, adjust=list(covariates), progress=False), 1)
    yield row("100,000 subjects, adjusted for 10 covariates", warm, first)


def bayesian() -> Iterator[Record]:
    three = frame(simulated(0, (50, 100, 200), (5.0, 7.0, 5.0)))
    first, warm, _ = measure(lambda: rj.compare(three, horizons=8.0, reference="a", external="c"), 5)
    yield row("150 subjects and 200 external controls", warm, first)
    time, event, group = simulated(0, (300, 300), (5.0, 7.0))
    on_study = np.random.default_rng(1).uniform(0, 10, len(time))
    look = frame((np.minimum(time, on_study), event & (time <= on_study), group)) | {"ongoing": time > on_study}
    given: dict[str, Any] = {"followed": "ongoing", "horizon": 8.0, "reference": "a", "progress": False}
    first, warm, _ = measure(lambda: rj.predict_success(look, **given), 3)
    loop = 1_000 * measure(lambda: rj.compare(frame((time, event, group)), horizons=8.0), 3)[1]
    yield row("1,000 completions of a trial of 600", warm, first, Baseline(LOOP, loop), target=2)


def lifetime() -> Iterator[Record]:
    """The memory is the rise in the process's peak, with all that is compiled for the tail."""
    rng = np.random.default_rng(0)
    data = frame(simulated(0, (500, 500))) | {"age": rng.normal(62, 9, 1_000).clip(20, 95), "sex": ["M", "F"] * 500}
    plain = measure(lambda: rj.compare(data, horizons=8.0), 5)[1]
    before = _peak_bytes()
    options: dict[str, Any] = {"life_table": "us-1999", "age": "age", "sex": "sex", "unit": "years", "discount": 0.035}
    first, warm, _ = measure(lambda: rj.compare(data, horizons="lifetime", **options), 5)
    note = f"peak memory rises by {(_peak_bytes() - before) / 1e6:.0f} MB; the target is 200"
    yield row("1,000 subjects: extra for a discounted lifetime", warm - plain, first - plain, target=1, note=note)


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1_024)
