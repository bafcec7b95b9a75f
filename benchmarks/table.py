"""The table of timings, and the summaries of it that the manual includes."""

from typing import NamedTuple

from examples.coverage.results import Record, Table

MACHINE = ("processor", "cores", "device", "Python", "JAX", "NumPy", "date")
# The manual shows these, and all the work that has a target.
SHOWN = (
    "`rmst-jax compare --example aids`",
    "Python, import and a first `compare` on AIDS",
    "18,000 subjects: `compare`",
    "1,000,000 subjects: `compare`",
    "100,000 subjects, adjusted for 10 covariates",
    "AIDS: six moments, density and HPD, under `jit`",
    "AIDS: 10,000 draws of the RMST difference",
    "200 trials of 600, from raw arrays to mean and sd under `jit` and `vmap`",
    "AIDS: `fit` over weights and split",
    "1,000,000 subjects: likelihood and gradient",
)


class Baseline(NamedTuple):
    name: str
    seconds: float


def row(
    work: str,
    warm: float,
    first: float | None = None,
    baseline: Baseline | None = None,
    target: float | None = None,
    note: str = "",
    survfit: float | None = None,
) -> Record:
    """From the times of a later call and of the first, in seconds."""
    return {
        "work": work,
        "time_s": f"{warm:.3g}",
        "target_s": "" if target is None else f"{target:.3g}",
        "meets_target": "" if target is None else "yes" if warm <= target else "no",
        "first_call_extra_s": "" if first is None else f"{max(first - warm, 0):.3g}",
        "baseline": baseline.name if baseline else "",
        "baseline_s": f"{baseline.seconds:.3g}" if baseline else "",
        "survfit_s": "" if survfit is None else f"{survfit:.3g}",
        "note": note,
    }


def _duration(seconds: str) -> str:
    if not seconds:
        return ""
    return f"{1e3 * float(seconds):.3g} ms" if float(seconds) < 1 else f"{float(seconds):,g} s"


def _times(rows: list[Record]) -> list[Record]:
    return [
        {
            "work": one["work"],
            "time": _duration(one["time_s"]),
            "target": _duration(one["target_s"]) + ", **missed**" * (one["meets_target"] == "no"),
            "first call's extra": _duration(one["first_call_extra_s"]),
            "baseline": one["baseline"] and f"{one['baseline']}: {_duration(one['baseline_s'])}",
            "R's survfit": _duration(one["survfit_s"]),
        }
        for one in rows
        if one["target_s"] or one["work"] in SHOWN
    ]


def _machines(rows: list[Record]) -> list[Record]:
    """More than one, if some cases were run again elsewhere or on another day."""
    distinct = dict.fromkeys(tuple(one[name] for name in MACHINE) for one in rows)
    return [dict(zip(MACHINE, values, strict=True)) for values in distinct]


TABLE = Table("benchmarks", ("work",), {"benchmarks": _times, "machine": _machines})
