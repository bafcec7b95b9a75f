"""Cox's partial likelihood under a normal prior, whose peak Newton's method finds.

It weighs external controls, checks the model, and gives hazard ratios. A variant proposes a group's coefficients, which
the model's own likelihood then weighs: it has the prior's mass as further subjects whose covariates are 0, and half of
each event's own risk in its risk set.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from rmst_jax.inference.regression.arm import Arm, log_risks
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import floored_mass

_MOST_STEPS = 60
_MOST_HALVINGS = 30
_NO_GAIN = 1e-6  # in the log likelihood
_NO_PRIOR = 1e-10  # a precision that only keeps the information invertible

Vector: TypeAlias = Float[np.ndarray, " terms"]
Matrix: TypeAlias = Float[np.ndarray, "terms terms"]


class Peak(NamedTuple):
    coefficients: Vector
    information: Matrix
    next_step: Vector  # next to nothing, if there is a peak
    log_evidence: float  # the likelihood's mean under the prior, by Laplace's method
    log_density: float  # the log likelihood there, less the prior's penalty


class Stratum(NamedTuple):
    arm: Arm
    mass: Float[np.ndarray, " rows"] | float
    events: Float[np.ndarray, " rows"]  # with those of the prior's subjects
    gone: Float[np.ndarray, " rows"]  # how many of a row's own events are taken out of its risk set
    weights: Float[np.ndarray, " subjects"] | float = 1.0  # of a sample, which unlike counts make no ties

    def risk_sets(self, values: Float[np.ndarray, "*values subjects"]) -> Float[np.ndarray, "*values rows"]:
        row_sums = self.arm.by_row(values)
        return self.arm.summed(row_sums) - row_sums * self.gone

    def totals(self, risk: Float[np.ndarray, " subjects"]) -> Float[np.ndarray, " rows"]:
        return np.where(self.events > 0, self.mass + np.maximum(self.risk_sets(risk), 1e-100), 1.0)

    def value(self, coefficients: Vector) -> float:
        logs = log_risks(coefficients, self.arm.matrix)
        return (self.weights * logs) @ self.arm.event_counts - self.events @ np.log(
            self.totals(self.weights * np.exp(logs))
        )

    def slope_and_information(self, coefficients: Vector) -> tuple[Vector, Matrix]:
        matrix = self.arm.matrix
        risk, hazard, means = self._at(coefficients)
        expected = risk * self._while_at_risk(hazard)
        slope = (self.weights * self.arm.event_counts - expected) @ matrix
        return slope, (expected * matrix.T) @ matrix - (self.events * means) @ means.T

    def scores(self, coefficients: Vector) -> Float[np.ndarray, "subjects terms"]:
        """Return each subject's part in the slope, as a sandwich variance needs it: centred on its risk sets."""
        arm = self.arm
        risk, hazard, means = self._at(coefficients)
        residuals = self.weights * arm.event_counts - risk * self._while_at_risk(hazard)
        centres = [
            self.weights * arm.by_subject(arm.table.repeats * mean) - risk * self._while_at_risk(hazard * mean)
            for mean in means
        ]
        return residuals[:, None] * arm.matrix - np.transpose(centres)

    def _at(self, coefficients: Vector) -> tuple[np.ndarray, np.ndarray, Float[np.ndarray, "terms rows"]]:
        """Return each subject's risk; and each row's hazard, and the mean terms of its risk set."""
        risk = self.weights * np.exp(log_risks(coefficients, self.arm.matrix))
        totals = self.totals(risk)
        hazard = self.events / totals * (self.arm.table.at_risk[0] > 0)
        return risk, hazard, self.risk_sets(risk * self.arm.matrix.T) / totals

    def _while_at_risk(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " subjects"]:
        return self.arm.by_subject(self.arm.leaving * np.cumsum(values) - self.gone * values)


def _peak(strata: Sequence[Stratum], prior_precision: Matrix, start: Vector | None = None) -> Peak:
    def value_at(point: Vector) -> float:
        return sum(stratum.value(point) for stratum in strata) - point @ prior_precision @ point / 2

    point = np.zeros(len(prior_precision)) if start is None else start
    value = value_at(point)
    for _ in range(_MOST_STEPS):
        each = [stratum.slope_and_information(point) for stratum in strata]
        slope, information = (np.sum(parts, axis=0) for parts in zip(*each, strict=True))
        sizes, directions = np.linalg.eigh(information)  # rounding may leave one of them below 0
        information = directions * np.maximum(sizes, 0.0) @ directions.T + prior_precision
        slope = slope - prior_precision @ point
        step = np.linalg.lstsq(information, slope)[0]
        if slope @ step < _NO_GAIN:
            break
        trials = (point + step / 2**halvings for halvings in range(_MOST_HALVINGS))
        # Within rounding, since with billions of subjects the last gains are smaller than that.
        better = next((trial for trial in trials if value_at(trial) >= value - 1e-14 * abs(value)), None)
        if better is None:
            break
        point = better
        value = value_at(better)
    narrowing = np.linalg.slogdet(information)[1] - np.linalg.slogdet(prior_precision)[1]
    return Peak(point, information, step, float(value - narrowing / 2), float(value))


def by_efron(arm: Arm, weights: Float[np.ndarray, " subjects"] | None = None) -> Stratum:
    """Tied events each take their mean weight."""
    stratum = Stratum(arm, 0.0, arm.table.repeats, np.maximum(arm.table.repeats - 1, 0) / 2)
    if weights is None:
        return stratum
    return stratum._replace(events=stratum.events * arm.by_row(weights), weights=weights)


def peak_without_a_prior(strata: Sequence[Stratum]) -> Peak:
    return _peak(strata, _NO_PRIOR * np.eye(strata[0].arm.matrix.shape[1]))


def cox_peak(strata: Sequence[Arm], prior_precision: Matrix, start: Vector | None = None) -> Peak:
    """Find the peak of Cox's partial likelihood, with Efron's rule for ties."""
    return _peak(list(map(by_efron, strata)), prior_precision, start)


def cumulative_hazard(
    arm: Arm, coefficients: Vector, times: Float[np.ndarray, " times"]
) -> Float[np.ndarray, " times"]:
    """Return Breslow's estimate, for a subject whose terms are all 0."""
    stratum = by_efron(arm)
    hazards = stratum.events / stratum.totals(np.exp(log_risks(coefficients, arm.matrix)))
    return np.append(0.0, np.cumsum(hazards))[arm.table.time.searchsorted(times, "right")]


def posterior_peak(arm: Arm, law: Law) -> Peak:
    """Find a peak near that of the model's own likelihood, under standard normal priors."""
    before, after = map(floored_mass, arm.log_masses(law))
    events = arm.table.repeats
    stratum = Stratum(arm, (before + after) / 2, events + before - after, events / 2)
    return _peak([stratum], np.eye(arm.matrix.shape[1]))


def separating_direction(arm: Arm) -> Vector | None:
    """Return any direction along which the likelihood rises for ever, in log risk across the subjects.

    Newton's steps along it go on changing the log risks by 1 or more after they have ceased to gain anything.
    """
    step = peak_without_a_prior([by_efron(arm)]).next_step
    if np.ptp(arm.matrix @ step) > 0.5:
        return step * np.ptp(arm.matrix, axis=0)
    return None
