"""A concave stand-in for a group's likelihood, whose peak Newton's method finds.

It is Cox's partial likelihood, with the prior's mass as further subjects whose covariates are 0, and with half of each
event's own risk left in its risk set. It only proposes coefficients: the model's own likelihood then weighs them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.adjustment.arm import Arm, log_risks
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import floored_mass

_MOST_STEPS, _MOST_HALVINGS = 60, 30
_NO_GAIN = 1e-6  # in the log likelihood
_NO_PRIOR = 1e-10  # a precision that only keeps the information invertible


class Peak(NamedTuple):
    coefficients: Float[np.ndarray, " terms"]
    information: Float[np.ndarray, "terms terms"]
    next_step: Float[np.ndarray, " terms"]  # next to nothing, if there is a peak


class _Objective(NamedTuple):
    arm: Arm
    mass: Float[np.ndarray, " rows"]
    events: Float[np.ndarray, " rows"]  # with those of the prior's subjects
    prior_precision: float

    def risk_sets(self, values: np.ndarray) -> np.ndarray:
        own = self.arm.by_row(values)
        return self.arm.summed(own) - own * self.arm.table.repeats / 2

    def totals(self, risk: np.ndarray) -> np.ndarray:
        return np.where(self.events > 0, self.mass + np.maximum(self.risk_sets(risk), 1e-100), 1.0)

    def value(self, coefficients: np.ndarray) -> float:
        logs = log_risks(coefficients, self.arm.matrix)
        penalty = self.prior_precision * coefficients @ coefficients / 2
        return logs @ self.arm.event_counts - self.events @ np.log(self.totals(np.exp(logs))) - penalty

    def slope_and_information(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arm, matrix = self.arm, self.arm.matrix
        risk = np.exp(log_risks(coefficients, matrix))
        totals = self.totals(risk)
        hazard = self.events / totals * (arm.table.at_risk[0] > 0)
        expected = risk * arm.by_subject(arm.leaving * np.cumsum(hazard) - arm.table.repeats * hazard / 2)
        means = self.risk_sets(risk * matrix.T) / totals
        information = (expected * matrix.T) @ matrix - (self.events * means) @ means.T
        sizes, directions = np.linalg.eigh(information)  # rounding may leave one of them below 0
        information = directions * (np.maximum(sizes, 0.0) + self.prior_precision) @ directions.T
        return (arm.event_counts - expected) @ matrix - self.prior_precision * coefficients, information

    def peak(self) -> Peak:
        point = np.zeros(self.arm.matrix.shape[1])
        value = self.value(point)
        for _ in range(_MOST_STEPS):
            slope, information = self.slope_and_information(point)
            step = np.linalg.lstsq(information, slope)[0]
            if slope @ step < _NO_GAIN:
                break
            trials = (point + step / 2**halvings for halvings in range(_MOST_HALVINGS))
            # Within rounding, since with billions of subjects the last gains are smaller than that.
            better = next((one for one in trials if self.value(one) >= value - 1e-14 * abs(value)), None)
            if better is None:
                break
            point, value = better, self.value(better)
        return Peak(point, information, step)


def posterior_peak(arm: Arm, law: Law) -> Peak:
    """Under standard normal priors."""
    before, after = map(floored_mass, arm.log_masses(law))
    return _Objective(arm, (before + after) / 2, arm.table.repeats + before - after, 1.0).peak()


def separating_direction(arm: Arm) -> Float[np.ndarray, " terms"] | None:
    """One along which the likelihood rises for ever, in log risk across the subjects, if there is one.

    Newton's steps along it go on changing the log risks by 1 or more after they have ceased to gain anything.
    """
    step = _Objective(arm, np.zeros(arm.table.num_rows), arm.table.repeats, _NO_PRIOR).peak().next_step
    return step * np.ptp(arm.matrix, axis=0) if np.ptp(arm.matrix @ step) > 0.5 else None
