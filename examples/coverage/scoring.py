"""How a set of intervals did against the truth, and whether that meets the study's bounds.

A row must cover 92% (93% in ordinary trials) or come within a point of its counterpart, and its worse tail must be
within 1.5 points of the counterpart's. Counterparts leave out external controls and covariates, so an adjusted row has
no like one, and must reach 92%.
"""

import dataclasses
import math

import numpy as np

from examples.coverage.results import Record, Table, percent

SEED = 2026
Z = 1.959964
COVERAGE = Table("coverage", ("part", "cell", "subjects", "quantity", "method"))


@dataclasses.dataclass(frozen=True)
class Score:
    too_low: np.ndarray  # for each trial, whether its whole interval lies below the truth
    too_high: np.ndarray
    width: float  # the median
    bias: float  # of the mean estimate, or for a ratio of the median one
    sd: float  # the mean; for a ratio or a median, which may have none, that of a normal with that width

    @classmethod
    def of(
        cls,
        estimate: np.ndarray,
        sd: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        truth: float | np.ndarray,
        by_median: bool = False,
    ) -> "Score":
        """An end that is NaN is open. Each trial may have a truth of its own."""
        lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        bias = np.nanmedian(estimate - truth) if by_median else np.nanmean(estimate - truth)
        width = float(np.median(upper - lower))
        spread = width / (2 * Z) if by_median else float(np.nanmean(sd))
        return cls(upper < truth, lower > truth, width, float(bias), spread)

    @property
    def coverage(self) -> float:
        return 1 - float(np.mean(self.too_low | self.too_high))

    @property
    def worse_tail(self) -> np.ndarray:
        return max(self.too_low, self.too_high, key=np.mean)

    def percents(self) -> Record:
        shares = {"covers": self.coverage, "too_low": self.too_low.mean(), "too_high": self.too_high.mean()}
        return {f"{name}_pct": percent(share) for name, share in shares.items()}

    def bias_in_sd(self) -> str:
        return f"{self.bias / self.sd:+z.2f}"


@dataclasses.dataclass(frozen=True)
class Row:
    cell: str
    subjects: str
    quantity: str
    truth: float
    posterior: Score
    classical: Score
    least_coverage: float = 0.92
    is_like: bool = True  # if the counterpart is of another analysis, the least coverage must be met alone
    method: str = "averaged"

    def meets_bounds(self, errors: float = 2.0) -> bool:
        """It covers enough, or within a point of the counterpart; and its worse tail is within 1.5 points of the
        counterpart's. Each comparison allows this many Monte Carlo standard errors."""
        ours, theirs, least = self.posterior, self.classical, self.least_coverage

        def exceeds(first: np.ndarray, second: np.ndarray, allowed: float) -> bool:
            excess = 1.0 * first - second
            return bool(excess.mean() > allowed + errors * excess.std() / math.sqrt(len(excess)) + 1e-12)

        covers = ours.coverage >= least - errors * math.sqrt(least * (1 - least) / len(ours.too_low)) - 1e-12
        if not self.is_like:
            return covers
        as_well = not exceeds(ours.too_low | ours.too_high, theirs.too_low | theirs.too_high, 0.01)
        return (covers or as_well) and not exceeds(ours.worse_tail, theirs.worse_tail, 0.015)

    def record(self) -> Record:
        """It "nearly" meets its bounds if it misses them by less than two Monte Carlo errors."""
        width = self.posterior.width / self.classical.width
        return {
            "cell": self.cell,
            "subjects": self.subjects,
            "quantity": self.quantity,
            "method": self.method,
            "truth": f"{self.truth:.3g}",
            "trials": str(len(self.posterior.too_low)),
            **self.posterior.percents(),
            **{f"counterpart_{name}": figure for name, figure in self.classical.percents().items()},
            "counterpart_is_like": "yes" if self.is_like else "no",
            "width_ratio": f"{width:.2f}" if 0 < width < math.inf else "",
            "bias_in_sd": self.posterior.bias_in_sd(),
            "meets_bounds": "yes" if self.meets_bounds(errors=0) else "nearly" if self.meets_bounds() else "no",
        }
