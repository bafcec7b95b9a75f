"""Moving draws of the curves, so that a difference has the law that a prior on it leads to.

Reweighting the draws would leave few of any weight where the prior conflicts with the data. So each draw's difference
goes to the same quantile of the new law. It gets there by a factor on each of its hazards, whose logarithm is in
proportion to that hazard's regression on the difference. Hazards that have no bearing on the difference stay.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.effect.update import Law, law_of_draws
from rmst_jax.options.settings import Settings

_MOST_STEPS = 16
_TOLERANCE = 0.002  # of a draw's difference, in the new law's sds
_LEAST_SLOPE = 0.05  # of a difference in its own move, which starts at about 1
_LARGEST_LOG_FACTOR = 6.0
_FEWEST_EFFECTIVE_DRAWS = 1_000  # that the regressions are weighted down to
_LARGEST_SCORE = 3.5  # so that no one draw carries them


def cell_ends(settings: Settings, count: int) -> Float[np.ndarray, " cells"]:
    """Return the ends of cells up to the first horizon. The first holds all that comes before the curves begin."""
    origin = settings.landmark or 0.0
    return np.union1d(np.linspace(origin, settings.horizon, count + 1), settings.start)


def widths_of(ends: Float[np.ndarray, " cells"], settings: Settings) -> Float[np.ndarray, " cells"]:
    """Return how much of each cell counts towards the first horizon's RMST."""
    return np.diff(ends.clip(settings.start, settings.horizon), prepend=settings.start)


class Cells(NamedTuple):
    """Draws of the hazard within each cell of time, for the people whom the curves are averaged over."""

    hazards: Float[np.ndarray, "cells causes groups people draws"]
    lateness: Float[np.ndarray, "#cells #groups #people draws"]  # how far through its cell a fall comes, on average
    widths: Float[np.ndarray, " cells"]
    shares: Float[np.ndarray, " people"]

    def scaled(self, log_factors: Float[np.ndarray, "cells causes groups draws"]) -> "Cells":
        return self._replace(hazards=self.hazards * np.exp(log_factors, dtype=self.hazards.dtype)[..., None, :])

    def of_draws(self, draws: Int[np.ndarray, " some"]) -> "Cells":
        return self._replace(hazards=self.hazards.take(draws, axis=-1), lateness=self.lateness.take(draws, axis=-1))

    def differences(self, arm: int, reference: int) -> Float[np.ndarray, " draws"]:
        areas = self._area(arm) - self._area(reference)
        return (self.shares @ areas).astype(float)

    def _area(self, group: int) -> Float[np.ndarray, "people draws"]:
        lateness = np.broadcast_to(self.lateness, (len(self.widths), *self.hazards.shape[2:]))[:, group]
        height = np.ones_like(self.hazards[0, 0, group])
        area = np.zeros_like(height)
        for hazards, late, width in zip(self.hazards[:, :, group], lateness, self.widths.tolist(), strict=True):
            after = height * np.exp(-hazards.sum(axis=0))
            area += width * (after + late * (height - after))
            height = after
        return area


class _Step(NamedTuple):
    """How one arm's difference from the reference is moved."""

    arm: int
    slopes: Float[np.ndarray, "cells causes groups 1"]  # of the log hazards, on that difference
    before: Law
    after: Law


class Move:
    """The moves that some differences take. They are made one after another, so each allows for those before it."""

    def __init__(self, reference: int, span: float) -> None:
        self._reference = reference
        self._span = span
        self._steps: list[_Step] = []

    def add(self, arm: int, pilot: Iterable[Cells], new_law: Callable[[Law], Law]) -> None:
        """Learn an arm's move from some draws, which may come in blocks. `new_law` is given its difference's law."""
        by_block = []
        for block in pilot:
            cells = block.scaled(self.log_factors(block))
            # The regression is of the chance of an event, which unlike the hazard has no outliers.
            kept = np.exp(-cells.hazards)
            chances = cells.shares @ (1 - kept)
            by_log_hazard = cells.shares @ (kept * cells.hazards)
            by_block.append((cells.differences(arm, self._reference), chances, by_log_hazard))
        differences, chances, by_log_hazard = (np.concatenate(part, axis=-1) for part in zip(*by_block, strict=True))

        before = law_of_draws(differences, self._span)
        after = new_law(before)
        weights = _halfway(before.scores_of(differences), float(before.scores_of(after.mean)))
        centred = differences - weights @ differences
        regressions = chances @ (weights * centred) / (weights @ centred**2 + (1e-6 * before.sd) ** 2)
        slopes = regressions / np.maximum(by_log_hazard @ weights, 1e-12)
        self._steps.append(_Step(arm, slopes[..., None], before, after))

    def log_factors(self, cells: Cells) -> Float[np.ndarray, "cells causes groups draws"]:
        logs = np.zeros_like(cells.hazards[:, :, :, 0], dtype=float)
        for step in self._steps:
            logs += _log_factors(step, self._distances(step, cells.scaled(logs)))
        return logs

    def _distances(self, step: _Step, cells: Cells) -> Float[np.ndarray, " draws"]:
        """Find how far along the slopes each draw must go, by the secant method."""
        reached = cells.differences(step.arm, self._reference)
        targets = step.after.at(step.before.scores_of(reached))
        distances = np.zeros(len(targets))
        secants = np.ones(len(targets))
        for _ in range(_MOST_STEPS):
            short = np.flatnonzero(abs(targets - reached) > _TOLERANCE * step.after.sd)
            if not len(short):
                break
            strides = (targets - reached)[short] / secants[short]
            distances[short] += strides
            moved = cells.of_draws(short).scaled(_log_factors(step, distances[short]))
            now = moved.differences(step.arm, self._reference)
            secants[short] = np.maximum((now - reached[short]) / strides, np.maximum(secants[short] / 2, _LEAST_SLOPE))
            reached[short] = now
        return distances


def _halfway(scores: Float[np.ndarray, " draws"], goal: float) -> Float[np.ndarray, " draws"]:
    """Return weights that centre the draws halfway to a score, or as near it as leaves enough of them.

    A skewed posterior's regressions change along the way, and are about their average there.
    """
    farthest = math.sqrt(max(math.log(len(scores) / _FEWEST_EFFECTIVE_DRAWS), 0.0))
    weights = np.exp(np.clip(goal / 2, -farthest, farthest) * scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))
    return weights / weights.sum()


def _log_factors(step: _Step, distances: Float[np.ndarray, " draws"]) -> Float[np.ndarray, "cells causes groups draws"]:
    return (step.slopes * distances).clip(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)
