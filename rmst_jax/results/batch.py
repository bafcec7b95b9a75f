"""Summaries with the batch along the first axis."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float


class Figures(NamedTuple):
    """One entry's summary of one quantity. What is not known is NaN."""

    mean: float = math.nan
    sd: float = math.nan
    median: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    prob_positive: float = math.nan
    prob_above_margin: float = math.nan
    mc_error: float = math.nan
    kaplan_meier: float = math.nan
    kaplan_meier_se: float = math.nan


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


@dataclasses.dataclass(frozen=True)
class TrialBatch(Batch):
    """A `Batch` of RMST differences, with shape (trials, groups other than the reference).

    Attributes:
        groups: the label of each column.
        reference: the group subtracted.
        kaplan_meier: its estimate of each difference, with a curve carried forward if it ends early. Where the
            posterior is extrapolated past that, it is NaN.
        kaplan_meier_se: the standard error of that.
        past_follow_up: for each trial, whether the horizon lies past some group's last observed time.
        prob_same: with external controls, each trial's posterior probability that they are like its own.
        borrows: for each trial, whether its groups borrowed from each other.
        precision: each trial's precision. Where its causes have different ones, it is the lowest.
    """

    groups: tuple[str, ...]
    reference: str
    kaplan_meier: Float[np.ndarray, "trials contrasts"]
    kaplan_meier_se: Float[np.ndarray, "trials contrasts"]
    past_follow_up: Bool[np.ndarray, " trials"]
    borrows: Bool[np.ndarray, " trials"]
    precision: Float[np.ndarray, " trials"]
    prob_same: Float[np.ndarray, " trials"] | None
