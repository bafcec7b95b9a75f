"""How a set of intervals did against the truth, and whether that meets the study's bounds."""

import dataclasses
import math

import numpy as np

SEED = 2026
Z = 1.959964
HEADER = (
    "| cell | subjects | quantity | truth | trials | covers, % | too low, % | too high, % | width | bias | meets |\n"
    + "|---" * 11
    + "|"
)


@dataclasses.dataclass(frozen=True)
class Score:
    too_low: np.ndarray  # for each trial, whether its whole interval lies below the truth
    too_high: np.ndarray
    width: float  # the median
    bias: float  # of the mean estimate, or for a ratio of the median one

    @classmethod
    def of(
        cls, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: float, by_median: bool = False
    ) -> "Score":
        """An end that is NaN is open."""
        lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        centre = np.nanmedian(estimate) if by_median else np.nanmean(estimate)
        return cls(upper < truth, lower > truth, float(np.median(upper - lower)), float(centre - truth))

    @property
    def coverage(self) -> float:
        return 1 - float(np.mean(self.too_low | self.too_high))

    @property
    def worse_tail(self) -> np.ndarray:
        return max(self.too_low, self.too_high, key=np.mean)


@dataclasses.dataclass(frozen=True)
class Row:
    cell: str
    subjects: str
    quantity: str
    truth: float
    posterior: Score
    classical: Score
    least_coverage: float = 0.92

    @property
    def meets_bounds(self) -> bool:
        """It covers enough, or within a point of the counterpart; and its worse tail is within 1.5 points of the
        counterpart's. Each comparison allows two Monte Carlo standard errors."""
        ours, theirs, least = self.posterior, self.classical, self.least_coverage

        def exceeds(first: np.ndarray, second: np.ndarray, allowed: float) -> bool:
            excess = 1.0 * first - second
            return bool(excess.mean() > allowed + 2 * excess.std() / math.sqrt(len(excess)))

        covers = ours.coverage >= least - 2 * math.sqrt(least * (1 - least) / len(ours.too_low))
        as_well = not exceeds(ours.too_low | ours.too_high, theirs.too_low | theirs.too_high, 0.01)
        return (covers or as_well) and not exceeds(ours.worse_tail, theirs.worse_tail, 0.015)

    def markdown(self) -> str:
        scores = (self.posterior, self.classical)
        percents = [[one.coverage, one.too_low.mean(), one.too_high.mean()] for one in scores]
        width = self.posterior.width / self.classical.width
        columns = [
            self.cell,
            self.subjects,
            self.quantity,
            f"{self.truth:.3g}",
            f"{len(self.posterior.too_low):,}",
            *(f"{100 * ours:.1f} / {100 * theirs:.1f}" for ours, theirs in zip(*percents, strict=True)),
            f"{width:.2f}" if 0 < width < math.inf else "",
            f"{self.posterior.bias / abs(self.truth):+.0%}" if abs(self.truth) > self.posterior.width / 10 else "",
            "yes" if self.meets_bounds else "**no**",
        ]
        return f"| {' | '.join(columns)} |"
