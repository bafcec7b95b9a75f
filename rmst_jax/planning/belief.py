"""A prior on each RMST difference, for a prediction or an assurance alone. It moves the curves that give the trials.

Under the analysis's vague prior a good start is taken at face value, though trials are sized to their effects. So a
prediction has such a prior by default.
"""

from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.effect.moves import Cells, Move, cell_ends, widths_of
from rmst_jax.analysis.effect.update import Law, updated
from rmst_jax.analysis.models.population import is_followed
from rmst_jax.options.effect_priors import Normal, Prior
from rmst_jax.options.settings import Settings
from rmst_jax.planning.predictive import NOTHING_YET, Curves, Predictive, Scaling, representatives

FINAL_SDS = 2.5  # the default prior's sd, in those of the final analysis
# Of the estimate from the margin, in the sds that the default prior predicts for it. If the data contradict it more
# clearly, it is widened until they do not.
_LARGEST_CONFLICT = 3.5

_CELLS = 64
_MOST_PEOPLE = 96
_ELEMENTS_AT_ONCE = 2**22
# Draws that give the differences' present laws. Their error is small beside that of so many simulated trials.
_FEWEST_DRAWS = 250
_MOST_DRAWS = 1_000


def default_prior(final_sd: float, margin: float, present: Law) -> Prior:
    variance = max((FINAL_SDS * final_sd) ** 2, ((present.mean - margin) / _LARGEST_CONFLICT) ** 2 - present.sd**2)
    return (Normal(margin, variance**0.5),)


class Belief:
    """Priors on some differences from a reference, with the moves that they take.

    Attributes:
        priors: those that have been added, in that order.
    """

    def __init__(self, source: Predictive, settings: Settings, reference: int) -> None:
        self._span = settings.span
        self._ends = cell_ends(settings, _CELLS)
        self._widths = widths_of(self._ends, settings)
        self._origin = settings.landmark or NOTHING_YET
        self._sample = source.sample(min(max(source.count, _FEWEST_DRAWS), _MOST_DRAWS))
        self._rows, self._shares = _population(source, self._sample, settings)
        self._move = Move(reference, self._span)
        self.priors: list[Prior] = []

    def add(self, arm: int, prior_for: Callable[[Law], Prior]) -> None:
        """Add a prior on an arm's difference. It may depend on the law that the difference has so far."""

        def posterior(present: Law) -> Law:
            self.priors.append(prior_for(present))
            return updated(present, self.priors[-1], self._span).posterior

        self._move.add(arm, self._cells(self._sample), posterior)

    def __call__(self, curves: Curves) -> Scaling:
        logs = np.concatenate([self._move.log_factors(cells) for cells in self._cells(curves)], axis=-1)
        return Scaling(self._ends, np.exp(logs[:, 0].T))

    def _cells(self, curves: Curves) -> Iterator[Cells]:
        """Yield the hazards of all causes from any landmark on, for some of the draws at a time."""
        draws, causes, _, groups, _ = curves.tails.shape
        at_once = max(_ELEMENTS_AT_ONCE // (causes * groups * len(self._rows) * len(self._ends)), 1)
        times = np.append(self._origin, self._ends)
        for start in range(0, draws, at_once):
            cumulative = curves.of_draw(slice(start, start + at_once)).by_draw(self._rows, times)
            hazards = np.diff(cumulative).clip(0).transpose(3, 1, 2, 0).copy()[:, None]
            halfway = np.full((1, 1, 1, hazards.shape[-1]), 0.5, hazards.dtype)
            yield Cells(hazards, halfway, self._widths, self._shares)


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
