"""One group's product-limit estimate: Kaplan-Meier's, or Aalen-Johansen's with several causes.

Each quantity is the mean of a payoff that depends on when a subject has its event, and of which cause. Its variance
is Greenwood's, as in survRM2 and survival, or with sampling weights the sandwich estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from rmst_jax.data.subjects import Subjects
from rmst_jax.numerics.arrays import sums_from_the_end


class Value(NamedTuple):
    estimate: float
    se: float


class KaplanMeier:
    """From the subjects of one group. Events up to a landmark are left out."""

    def __init__(self, subjects: Subjects, causes: int = 1, landmark: float | None = None) -> None:
        self._subjects = subjects
        mass = subjects.counts if subjects.weight is None else subjects.counts * subjects.weight
        self._counted = subjects.event if landmark is None else subjects.event & (subjects.time > landmark)
        self.times, self._slot = np.unique(subjects.time[self._counted], return_inverse=True)
        self._cause = 0 if subjects.cause is None else subjects.cause[self._counted]
        cells = self._cause * len(self.times) + self._slot
        self.events = np.bincount(cells, mass[self._counted], causes * len(self.times)).reshape(causes, -1)
        self.at_risk = np.maximum(self._at_risk(self.times, mass), self.events.sum(axis=0))
        self.hazards = self.events / self.at_risk
        # Sums of weights must not leave a trace of a curve that has reached 0.
        left = 1 - self.hazards.sum(axis=0)
        self.survival = np.cumprod(left * (left > 1e-13))
        self._before = np.concatenate([[1.0], self.survival[:-1]])[: len(self.times)]
        self.last_time = float(subjects.time.max())

    def subjects_at_risk(self, times: np.ndarray) -> np.ndarray:
        return self._at_risk(times, self._subjects.counts).round().astype(int)

    def events_before(self, time: float) -> int:
        return int(self._subjects.counts[self._counted & (self._subjects.time < time)].sum())

    def reaches(self, horizon: float) -> bool:
        """Whether the curve is known up to the horizon. Past that it is carried forward."""
        return bool(horizon <= self.last_time or (len(self.times) and self.survival[-1] == 0))

    def payoffs(self, values: np.ndarray, cause: int | None = None) -> np.ndarray:
        """Shape (causes, times), from one value for each event time."""
        return (
            values * (np.arange(len(self.events)) == cause if cause is not None else np.ones(len(self.events)))[:, None]
        )

    def time_lost(self, horizon: float, start: float = 0.0, cause: int | None = None) -> np.ndarray:
        return self.payoffs(np.maximum(horizon - np.maximum(self.times, start), 0.0), cause)

    def mean(self, payoffs: np.ndarray) -> float:
        return float((self._before * self.hazards * payoffs).sum())

    def value(self, payoffs: np.ndarray) -> Value:
        if self._subjects.weight is not None:
            variance = (self._subjects.counts * self.influences(payoffs) ** 2).sum()
        else:
            slopes = self._slopes(payoffs)
            variance = (((slopes**2 * self.hazards).sum(0) - (slopes * self.hazards).sum(0) ** 2) / self.at_risk).sum()
        return Value(self.mean(payoffs), math.sqrt(max(variance, 0.0)))

    def influences(self, payoffs: np.ndarray, cause: int | None = None) -> np.ndarray:
        """Each row's weight times the derivative of the mean in the weight of one of its subjects: through
        all the hazards, or through one cause's."""
        subjects, slopes = self._subjects, self._slopes(payoffs) * self.payoffs(1 / self.at_risk, cause)
        expected = np.concatenate([[0.0], np.cumsum((slopes * self.hazards).sum(axis=0))])
        derivative = -expected[self.times.searchsorted(subjects.time, "right")]
        if subjects.entry is not None:
            derivative += expected[self.times.searchsorted(subjects.entry, "right")] * (subjects.entry > 0)
        derivative[self._counted] += slopes[self._cause, self._slot]
        return derivative if subjects.weight is None else derivative * subjects.weight

    def _slopes(self, payoffs: np.ndarray) -> np.ndarray:
        """Of the mean, in each hazard: an event's payoff less what its subject could have expected later."""
        gained = (self._before * self.hazards * payoffs).sum(axis=0)
        later = np.append(sums_from_the_end(gained)[1:], 0.0)[: len(gained)]
        return self._before * (payoffs - later / np.where(self.survival > 0, self.survival, 1.0))

    def _at_risk(self, times: np.ndarray, mass: np.ndarray) -> np.ndarray:
        def from_then_on(moments: np.ndarray, mass: np.ndarray) -> np.ndarray:
            order = np.argsort(moments)
            return np.append(sums_from_the_end(mass[order]), 0.0)[moments[order].searchsorted(times)]

        entry = self._subjects.entry
        return from_then_on(self._subjects.time, mass) - (
            0 if entry is None else from_then_on(entry, mass * (entry > 0))
        )
