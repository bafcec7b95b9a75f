"""A normal prior on each RMST difference, for the prediction alone.

Under the analysis's vague prior a good start is taken at face value, though trials are sized to their effects.
Reweighting the draws would fail where the prior conflicts with the data, so they are moved instead. Each draw keeps
its standard score while the difference takes its new mean and sd, and the arms' hazards follow by their regression on
that difference.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.models.population import is_followed
from rmst_jax.options.settings import Settings
from rmst_jax.planning.predictive import NOTHING_YET, Curves, Predictive, representatives

FINAL_SDS = 2.5  # the prior's sd, in those of the final analysis
# Of the estimate from the margin, in the sds that the prior predicts for it. A prior that the data contradict more
# clearly is widened until they do not.
_LARGEST_CONFLICT = 3.5
_TIMES = 128  # for an area
_MOST_PEOPLE = 96
_ELEMENTS_AT_ONCE = 2**22
_NEWTON_STEPS = 3
_LEAST_SLOPE = 0.25  # of a difference in its own move, which is about 1
_LARGEST_LOG_FACTOR = 3.0


class _Step(NamedTuple):
    """How one arm's difference from the reference is moved."""

    arm: int
    mean: float
    shrinkage: float  # the share of its distance from the margin that the mean keeps
    slopes: Float[np.ndarray, " groups"]  # of each arm's log cumulative hazard at the horizon, on this difference


class Belief:
    """The prior on every difference, with the moves that it takes. The differences are updated one after another."""

    def __init__(
        self, source: Predictive, settings: Settings, final_sds: Float[np.ndarray, " contrasts"], draws: int
    ) -> None:
        horizon = settings.times[0]
        start = max(settings.landmark or 0.0, settings.window_start or 0.0)
        self._span = horizon - start
        self._margin = settings.margin or 0.0
        self._reference = source.trial.labels.index(settings.reference)
        middles = np.linspace(start, horizon, 2 * _TIMES + 1)[1::2]
        self._times = np.append(settings.landmark or NOTHING_YET, middles)
        sample = source.sample(draws)
        self._rows, self._shares = _population(source, sample, settings)

        self._steps: list[_Step] = []
        self.sds: list[float] = []  # of the prior on each difference
        arms = [arm for arm in range(len(source.trial.labels)) if arm != self._reference]
        for arm, final_sd in zip(arms, final_sds.tolist(), strict=True):
            self._add_step(sample, arm, FINAL_SDS * final_sd)

    def _add_step(self, sample: Curves, arm: int, prior_sd: float) -> None:
        areas = []
        log_hazards = []
        for hazards in self._hazards(sample):
            logs = self._log_factors(hazards)
            areas.append(self._areas(hazards, logs)[0])
            log_hazards.append(np.log(hazards[..., -1] @ self._shares + 1e-12) + logs)
        differences = np.concatenate(areas) @ self._signs(arm, sample.num_groups)
        mean = float(differences.mean())
        variance = float(differences.var()) + (1e-9 * self._span) ** 2
        prior_variance = max(prior_sd**2, ((mean - self._margin) / _LARGEST_CONFLICT) ** 2 - variance)
        slopes = (differences - mean) @ np.concatenate(log_hazards) / (len(differences) * variance)
        self._steps.append(_Step(arm, mean, prior_variance / (prior_variance + variance), slopes))
        self.sds.append(prior_variance**0.5)

    def _signs(self, arm: int, groups: int) -> Float[np.ndarray, " groups"]:
        return np.eye(groups)[arm] - np.eye(groups)[self._reference]

    def __call__(self, curves: Curves) -> Float[np.ndarray, "draws groups"]:
        """Return the factors on the draws' hazards."""
        return np.exp(np.concatenate([self._log_factors(hazards) for hazards in self._hazards(curves)]))

    def _hazards(self, curves: Curves) -> Iterator[Float[np.ndarray, "draws groups people times"]]:
        """Yield the cumulative hazards from any landmark on, for some of the draws at a time."""
        draws, causes, _, groups, _ = curves.tails.shape
        at_once = max(_ELEMENTS_AT_ONCE // (causes * groups * len(self._rows) * len(self._times)), 1)
        for start in range(0, draws, at_once):
            hazards = curves.of_draw(slice(start, start + at_once)).by_draw(self._rows, self._times)
            yield hazards[..., 1:] - hazards[..., :1]

    def _areas(
        self, hazards: Float[np.ndarray, "draws groups people times"], log_factors: Float[np.ndarray, "draws groups"]
    ) -> tuple[Float[np.ndarray, "draws groups"], Float[np.ndarray, "draws groups"]]:
        """Return the RMSTs, less any time before the start, and their derivatives in the log factors."""
        scaled = hazards * np.exp(log_factors).astype(hazards.dtype)[..., None, None]
        heights = np.exp(-scaled)
        weights = self._span * self._shares
        return heights.mean(axis=-1) @ weights, -(scaled * heights).mean(axis=-1) @ weights

    def _log_factors(
        self, hazards: Float[np.ndarray, "draws groups people times"]
    ) -> Float[np.ndarray, "draws groups"]:
        logs = np.zeros(hazards.shape[:2])
        for step in self._steps:
            signs = self._signs(step.arm, len(step.slopes))
            areas, derivatives = self._areas(hazards, logs)
            new_mean = self._margin + step.shrinkage * (step.mean - self._margin)
            targets = new_mean + step.shrinkage**0.5 * (areas @ signs - step.mean)
            for newton_step in range(_NEWTON_STEPS):
                if newton_step:
                    areas, derivatives = self._areas(hazards, logs)
                moves = (targets - areas @ signs) / np.maximum((derivatives * step.slopes) @ signs, _LEAST_SLOPE)
                logs = (logs + np.outer(moves, step.slopes)).clip(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
        return logs


def _population(
    source: Predictive, sample: Curves, settings: Settings
) -> tuple[Int[np.ndarray, " people"], Float[np.ndarray, " people"]]:
    """Return the rows that stand for those whom the analysis averages over, and their shares."""
    trial = source.trial
    mass = trial.counts * is_followed(trial, settings)
    if settings.standardize_to is not None:
        mass = mass * (trial.group == trial.labels.index(settings.standardize_to))
    risk = sample.matrix @ sample.coefficients.mean(axis=(0, 1, 2))
    rows, masses = representatives(trial, mass, _MOST_PEOPLE, np.argsort(risk))
    return rows, masses / masses.sum()
