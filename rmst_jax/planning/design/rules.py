"""Finding the rule, and any fixed thresholds of the looks, that hold a false-positive rate.

They come from as many trials under the null as give that rate a standard error of 0.1 point. A first round on the
counterpart says where the thresholds lie, and so which analyses of the main round need their posteriors.
"""

import dataclasses
import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rmst_jax import limits
from rmst_jax.decisions.thresholds import Boundaries, Monitor
from rmst_jax.errors import InputError
from rmst_jax.planning.design.simulator import Case, Simulator, least_chance
from rmst_jax.planning.design.two_levels import Levels, Sampling, endings

RATE_ERROR = 0.001  # the standard error of the false-positive rate at the rule that is found
_NORMAL = statistics.NormalDist()
_FEWEST_FALSE_POSITIVES = 20
_IN_THE_FIRST_ROUND = 50  # false positives
_MOST_TRIALS = 250_000
_MIGHT_BE_WORST = 3.5  # standard errors below the worst drift's rate, in the first round
_HIGHEST_Z = 4.75  # a probability of 0.999999; beyond it neither moments nor draws resolve one


class _Nulls(NamedTuple):
    """What any thresholds need of the trials of one size and drift."""

    best: Levels[np.ndarray]
    information: Float[np.ndarray, "trials looks+1"]
    past_follow_up: Bool[np.ndarray, "trials looks+1"]

    def false_positives(self, boundaries: Boundaries) -> float:
        # No threshold is below both the rule and the looks' fixed ones, so most trials need none worked out.
        may_cross = (np.fmax(self.best.rough, self.best.full) > boundaries.thresholds.min()).any(axis=1)
        monitor = Monitor(boundaries, may_cross.sum())
        thresholds = monitor.along(self.information[may_cross], self.past_follow_up[may_cross])
        best = Levels(*(column[may_cross] for column in self.best))
        return float(endings(best, thresholds, boundaries.binding_futilities).success.sum()) / len(may_cross)


class RuleSearch:
    """It counts the trials that it takes. `at_looks` says whether the looks' fixed thresholds are to be found too."""

    def __init__(self, alpha: float, at_looks: bool, keys: Iterator[int]) -> None:
        self.trials_used = 0
        self._alpha = alpha
        self._at_looks = at_looks
        self._keys = keys

    def found(self, simulators: Sequence[Simulator], cases: Sequence[Case]) -> list[Simulator]:
        """Return a simulator for each size, with the lowest thresholds at which no size and no case errs more often."""
        alpha = self._alpha
        nominal = simulators[0].boundaries.rule
        enough = math.ceil(max(alpha * (1 - alpha) / RATE_ERROR**2, _FEWEST_FALSE_POSITIVES / alpha))
        if enough > _MOST_TRIALS or enough * len(simulators) > limits.MAX_TRIALS:
            raise InputError(
                f"An alpha of {alpha:g} takes {enough:,} trials at each size, which is too many. Give a larger alpha, "
                "or fewer sizes."
            )
        first = min(math.ceil(_IN_THE_FIRST_ROUND / alpha), enough)
        error = math.sqrt(alpha * (1 - alpha) / first)
        leeway = error / _NORMAL.pdf(_NORMAL.inv_cdf(alpha))
        if simulators[0].calibration is not None or len(cases) > 1:
            nulls = self._nulls(simulators, cases, first, Sampling(0.0, leeway))
            simulators = self._with_thresholds(simulators, nulls)
            rates = _rates(simulators, nulls)
            cases = list(itertools.compress(cases, rates >= rates.max() - _MIGHT_BE_WORST * error))
        nulls = self._nulls(simulators, cases, enough, Sampling(least_chance(enough), leeway))
        if simulators[0].boundaries.spending is not None:  # a protocol would rather spend the very alpha that it names
            unchanged = [_with_rule(simulator, nominal) for simulator in simulators]
            if abs(_rates(unchanged, nulls).max() - alpha) <= RATE_ERROR:
                return unchanged
        simulators = self._with_thresholds(simulators, nulls)
        self._check(simulators[0].boundaries, _rates(simulators, nulls).max())
        return simulators

    def _nulls(
        self, simulators: Sequence[Simulator], cases: Sequence[Case], trials: int, sampling: Sampling
    ) -> list[list[_Nulls]]:
        """Return fresh trials of each size and case."""
        self.trials_used += trials * len(cases) * len(simulators)
        fresh = [case._replace(key=next(self._keys)) for case in cases]
        return [[_simulated(simulator, case, trials, sampling) for case in fresh] for simulator in simulators]

    def _with_thresholds(self, simulators: Sequence[Simulator], nulls: list[list[_Nulls]]) -> list[Simulator]:
        """Fixed ones have O'Brien and Fleming's shape: a normal score that falls as the root of the information."""
        information = np.concatenate([of_a_case.information for of_a_size in nulls for of_a_case in of_a_size])
        typical = np.ma.median(np.ma.masked_invalid(information), axis=0)
        widening = np.ma.filled(np.ma.sqrt(typical[-1] / typical), np.inf).clip(1.0)

        def at(score: float) -> list[Simulator]:
            if not self._at_looks:
                return [_with_rule(simulator, _rounded_up(score)) for simulator in simulators]
            thresholds = [_rounded_up(score * factor) for factor in widening]
            return [each.with_boundaries(each.boundaries.with_thresholds(thresholds)) for each in simulators]

        low = 1e-3
        high = _HIGHEST_Z
        while high - low > 1e-4:
            middle = (low + high) / 2
            if _rates(at(middle), nulls).max() > self._alpha:
                low = middle
            else:
                high = middle
        return at(high)

    def _check(self, found: Boundaries, rate: float) -> None:
        if rate > self._alpha:
            mend = "Check the null"
            if found.looks and found.spending is None and not self._at_looks:
                mend = "Raise the looks' thresholds, or leave them to be found"
            raise InputError(
                f"No rule holds the false-positive rate to {self._alpha:g}: it is at least {rate:.3f}. {mend}."
            )
        if any(look.success <= look.futility for look in found.looks):
            raise InputError("The thresholds found for success are below those for futility. Lower stop_futility.")


def _simulated(simulator: Simulator, case: Case, trials: int, sampling: Sampling) -> _Nulls:
    blocks = [
        (*simulated.paths.best, simulated.paths.information, simulated.block.schedule.past_follow_up)
        for simulated in simulator.blocks([case], trials, sampling)
    ]
    rough, full, weight, information, past_follow_up = map(np.concatenate, zip(*blocks, strict=True))
    return _Nulls(Levels(rough, full, weight), information, past_follow_up)


def _rates(simulators: Sequence[Simulator], nulls: list[list[_Nulls]]) -> Float[np.ndarray, " cases"]:
    """Return each case's highest false-positive rate, over the sizes."""
    by_size = zip(simulators, nulls, strict=True)
    return np.max([[case.false_positives(size.boundaries) for case in cases] for size, cases in by_size], axis=0)


def _with_rule(simulator: Simulator, rule: float) -> Simulator:
    return simulator.with_boundaries(dataclasses.replace(simulator.boundaries, rule=rule))


def _rounded_up(z: float) -> float:
    """Return a normal score's probability, with three digits of its distance from 1.

    Too high a one never stops a trial.
    """
    if z > _HIGHEST_Z:
        return 1.0
    places = 2 - math.floor(math.log10(tail := _NORMAL.cdf(-z)))
    return round(1 - math.floor(tail * 10**places) / 10**places, places)
