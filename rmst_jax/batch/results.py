"""Summaries with the batch along the first axis."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.summaries import Summary

FIELDS = ("mean", "sd", "median", "lower", "upper", "prob_positive", "prob_above_margin", "mc_error")


@dataclasses.dataclass(frozen=True)
class Batch:
    """Summaries with the batch along the first axis. An entry that failed is NaN, and says why.

    Attributes:
        mean: the posterior mean.
        sd: the posterior standard deviation.
        median: the posterior median.
        lower: where the highest-density region starts.
        upper: where it ends.
        prob_positive: P(functional > 0).
        prob_above_margin: P(functional > margin).
        mc_error: the Monte Carlo error of the mean.
        problems: for each entry, None or what went wrong.
    """

    mean: np.ndarray
    sd: np.ndarray
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prob_positive: np.ndarray
    prob_above_margin: np.ndarray
    mc_error: np.ndarray
    problems: tuple[str | None, ...]

    @property
    def ok(self) -> np.ndarray:
        """Which entries succeeded, as booleans with shape (entries,)."""
        return np.array([problem is None for problem in self.problems])


def as_row(summary: Summary) -> list[float]:
    """In the order of FIELDS."""
    values = summary._asdict() | {"lower": summary.intervals[0][0], "upper": summary.intervals[-1][1]}
    return [values[name] for name in FIELDS]


def warn_of_failures(problems: Sequence[str | None]) -> None:
    if failed := [position for position, problem in enumerate(problems) if problem]:
        checks.warn(
            f"{len(failed)} of {len(problems)} entries failed and hold NaN; see .ok and .problems. "
            f"The first, at position {failed[0]}: {problems[failed[0]]}"
        )


def rate_and_error(happened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis, with the Monte Carlo standard error."""
    counts, trials = happened.sum(axis=-1), happened.shape[-1]
    # Half a success and half a failure keep the error from being 0 when all trials agree.
    smoothed = (counts + 0.5) / (trials + 1)
    return counts / trials, np.sqrt(smoothed * (1 - smoothed) / trials)
