"""`compare` and batches, within one process. Each function prints one or more rows of the table."""

import functools
import itertools
import resource
import sys
from typing import Any

import numpy as np
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

import rmst_jax as rj
from benchmarks.timing import against, measure, report, seconds
from rmst_jax.io.example_sets import EXAMPLES
from tests.samples import columns, simulated

CLASSICAL = "lifelines' two RMSTs, with no intervals"


def frame(arrays: tuple[np.ndarray, ...]) -> dict[str, Any]:
    return dict(zip(("time", "event", "group"), arrays, strict=True))


def classical(time: np.ndarray, event: np.ndarray, group: np.ndarray) -> float:
    def areas() -> list[float]:
        curves = (KaplanMeierFitter().fit(time[group == one], event[group == one]) for one in np.unique(group))
        return [restricted_mean_survival_time(curve, 20.0) for curve in curves]

    return measure(areas, 3)[1]


def compare() -> None:
    _, warm, _ = measure(lambda: rj.compare(rj.example_path("aids")), 30)
    report("AIDS: `compare`", warm, None, against(CLASSICAL, classical(*columns("aids")), warm))
    new = frame(simulated(0, (1_111, 1_234)))
    first, warm, _ = measure(lambda: rj.compare(new, horizons=8.0), 5)
    report("2,345 subjects, a size not seen before", warm, first)


def further() -> None:
    for name, example in EXAMPLES.items():
        if example.keywords.keys() - {"reference"}:
            first, warm, _ = measure(lambda n=name, k=example.keywords: rj.compare(rj.example_path(n), **k), 3)
            report(f"the example `{name}`", warm, first)
    large = frame(simulated(0, (1_500, 1_500))) | {"site": np.arange(3_000) % 8}
    for extra in ({}, {"at": 4.0, "median": True}):
        _, warm, _ = measure(lambda extra=extra: rj.compare(large, horizons=8.0, stratify="site", **extra), 3)
        report("3,000 subjects in eight levels" + ", with a milestone and medians" * bool(extra), warm)


def pairs() -> None:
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
            analysis = functools.partial(rj.compare, columns, horizons=6.0, **{name: options[name] for name in names})
            report(f"3,000 subjects, `{names[0]}` and `{names[1]}`", measure(analysis, 3)[1])


def large() -> None:
    rj.compare(rj.example_path("aids"))
    for size in (18_000, 100_000, 1_000_000):
        arrays = simulated(0, (size // 2, size // 2))
        _, warm, result = measure(lambda arrays=arrays: rj.compare(frame(arrays)), 1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
        merging = result.settings["approximation"]
        note = f"peak memory {peak:.2f} GB" + (f", merging error {merging['error_in_sd']:.0e} sd" if merging else "")
        report(f"{size:,} subjects: `compare`", warm, None, f"{note}. {against(CLASSICAL, classical(*arrays), warm)}")


def groups() -> None:
    rng, group = np.random.default_rng(0), np.repeat(np.arange(20), 200)
    time, censoring = rng.exponential(5 + group / 10), rng.exponential(20.0, len(group))
    data = frame((np.minimum(time, censoring), time <= censoring, group))
    first, warm, _ = measure(lambda: rj.compare(data, horizons=8.0, progress=False), 1)
    report("20 groups of 200: `compare`", warm, first)


def trials() -> None:
    usual = [simulated(seed, (300, 300)) for seed in range(1_000)]
    first, warm, batch = measure(lambda: rj.compare_trials(usual, 8.0, progress=False), 1)
    assert batch.ok.all()
    loop = 1_000 * measure(lambda: rj.compare(frame(usual[0]), horizons=8.0), 5)[1]
    report("1,000 trials of 600 subjects", warm, first, against("1,000 times one `compare`", loop, warm))
    rare = [trial for seed in range(520) if (trial := simulated(seed, (300, 300), (700.0, 700.0)))[1].any()][:500]
    taken = 2 * seconds(lambda: rj.compare_trials(rare, 8.0, progress=False))[0]
    report("as many with about 7 events each", taken, None, against("the usual trials", warm, taken))


def adjusted() -> None:
    rng = np.random.default_rng(0)
    covariates = {f"x{number}": rng.normal(size=100_000) for number in range(10)}
    time, censoring = rng.exponential(5 * np.exp(sum(covariates.values()) / 5)), rng.exponential(20.0, 100_000)
    data = frame((np.minimum(time, censoring), time <= censoring, np.arange(100_000) % 2)) | covariates
    first, warm, _ = measure(lambda: rj.compare(data, horizons=8.0, adjust=list(covariates), progress=False), 1)
    report("100,000 subjects, adjusted for 10 covariates", warm, first)


def bayesian() -> None:
    three = frame(simulated(0, (50, 100, 200), (5.0, 7.0, 5.0)))
    first, warm, _ = measure(lambda: rj.compare(three, horizons=8.0, reference="a", external="c"), 5)
    report("150 subjects and 200 external controls", warm, first)
    time, event, group = simulated(0, (300, 300), (5.0, 7.0))
    on_study = np.random.default_rng(1).uniform(0, 10, len(time))
    look = frame((np.minimum(time, on_study), event & (time <= on_study), group)) | {"ongoing": time > on_study}
    _, warm, prediction = measure(lambda: rj.predict_success(look, followed="ongoing", horizon=8.0, progress=False), 1)
    report("1,000 completions of a trial of 600", warm, None, f"it succeeds in {prediction.prob_success[0]:.0%}")
