"""The RMST difference, adjusted for covariates, under models that are right and wrong.

Censoring is exponential with a mean of 20. The counterpart is Kaplan-Meier's, unadjusted.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import expit

from examples.coverage.analyses import Analysis
from examples.coverage.answers import DIFFERENCE
from examples.coverage.scoring import SEED

HORIZON = 8.0
SUBJECTS_FOR_TRUTH = 4_000_000  # its error is then under a hundredth of any cell's posterior sd

# From a generator, the first covariate, and 1 for the treated or 0 for controls.
Times = Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]


def with_log_hazard_ratio(formula: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Times:
    return lambda rng, x, treated: rng.exponential(5 * np.exp(-formula(x, treated)))


def log_normal(rng: np.random.Generator, x: np.ndarray, treated: np.ndarray) -> np.ndarray:
    return rng.lognormal(1.3 + 0.4 * treated - 0.8 * x, 0.6)


def with_cure(rng: np.random.Generator, x: np.ndarray, treated: np.ndarray) -> np.ndarray:
    is_cured = rng.random(len(x)) < expit(-1 + 0.6 * treated - 1.5 * x)
    return np.where(is_cured, np.inf, rng.exponential(3.0, len(x)))


PROPORTIONAL = with_log_hazard_ratio(lambda x, treated: 0.8 * x - 0.4 * treated)


@dataclasses.dataclass(frozen=True)
class Truth:
    """The covariates are independent standard normals, of which only the first has any effect."""

    name: str
    times: Times
    covariates: int = 1
    confounding: float = 0.0  # the log odds of treatment, per sd of the covariate
    dropout: float = 0.0  # the log hazard ratio of censoring among the treated, per sd of the covariate

    def difference(self) -> float:
        """From the same random numbers under both treatments."""
        x = np.random.default_rng(SEED).standard_normal(SUBJECTS_FOR_TRUTH)
        control, treated = (self.times(np.random.default_rng([SEED, 1]), x, np.full(len(x), arm)) for arm in (0, 1))
        return float(np.mean(np.minimum(treated, HORIZON) - np.minimum(control, HORIZON)))

    def simulate(self, rng: np.random.Generator, per_arm: int) -> dict[str, np.ndarray]:
        x = rng.standard_normal((self.covariates, 2 * per_arm))
        treated = np.arange(2 * per_arm) % 2
        if self.confounding:
            treated = 1 * (rng.random(2 * per_arm) < expit(self.confounding * x[0]))
        time = self.times(rng, x[0], treated)
        censoring = rng.exponential(20 * np.exp(-self.dropout * x[0] * treated))
        columns = {"time": np.minimum(time, censoring), "event": time <= censoring, "group": treated}
        return columns | {f"x{position}": column for position, column in enumerate(x)}


TRUTHS = (
    Truth("proportional hazards", PROPORTIONAL),
    Truth("log-normal times", log_normal),
    Truth("the covariate matters in one arm only", with_log_hazard_ratio(lambda x, treated: treated * (1.2 * x - 0.4))),
    Truth("a missed square", with_log_hazard_ratio(lambda x, treated: 0.8 * x + 0.4 * (x**2 - 1) - 0.4 * treated)),
    Truth("the covariate decides cure", with_cure),
    Truth("eight covariates of pure noise", with_log_hazard_ratio(lambda x, treated: -0.4 * treated), covariates=8),
    Truth("confounded assignment", PROPORTIONAL, confounding=0.8),
    Truth("censoring depends on the covariate", PROPORTIONAL, dropout=1.5),
)


def analyses() -> Iterator[Analysis]:
    for truth in TRUTHS:
        options = {"horizons": HORIZON, "adjust": [f"x{position}" for position in range(truth.covariates)]}
        truths = {DIFFERENCE: truth.difference()}
        for size in (80, 400):
            simulate = functools.partial(truth.simulate, per_arm=size)
            yield Analysis(truth.name, f"{size} + {size}", simulate, options, truths)
