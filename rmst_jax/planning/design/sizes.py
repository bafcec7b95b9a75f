"""Finding the sample size that gives a power.

The power's normal score is about linear in the root of the size, so each round of trials says how far off it was. The
rounds that are far off take the counterpart alone. The answer is the mean of what the near ones say.
"""

import dataclasses
import math
import statistics
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.planning.design.cohorts import events_in_the_end
from rmst_jax.planning.design.outcomes import tallied
from rmst_jax.planning.design.simulator import Case, Simulator, least_chance
from rmst_jax.planning.design.two_levels import Sampling

FEWEST_PER_ARM = 5  # sizes below it are only a ratio
_NORMAL = statistics.NormalDist()
_FIRST_SIZE = 100  # of the smallest arm, where a search starts that has only a ratio
_LARGEST_UNIT = 25  # subjects; a ratio that takes more to state is kept only to the nearest subject
_ROUGH_TRIALS = 200
_FEWEST_TRIALS = 400
_MOST_ROUNDS = 14
# Both are distances in the log of the size.
_NEAR = math.log(1.25)
_LONGEST_STEP = math.log(4)
_MOST_SUBJECTS = 100_000


class SizeSearch:
    """It counts the trials that it takes. The first simulator has the sizes to start from, or their ratio."""

    def __init__(self, planned: Simulator, stated: Case, keys: Iterator[int], trials: int) -> None:
        self.trials_used = 0
        self._planned = planned
        self._stated = stated
        self._keys = keys
        self._trials = trials
        self._is_a_ratio = planned.counts.min() < FEWEST_PER_ARM
        self._unit = planned.counts // np.gcd.reduce(planned.counts)

    def start(self) -> Simulator:
        planned = self._planned
        if not self._is_a_ratio:
            return planned
        factor = _FIRST_SIZE / planned.counts.min()
        if planned.calendar.counts_events and planned.calendar.events is None:  # those of the looks then stay
            factor = max(factor, 2 * planned.calendar.looks[-1] / planned.counts.sum())
        return dataclasses.replace(planned, counts=self._counts(math.log(factor)))

    def found(
        self, simulator: Simulator, power: float, arms: Int[np.ndarray, " effective"], is_final: bool = True
    ) -> Simulator:
        """Return the simulator at the size where the weakest of these arms has the power, or if not final, near it."""
        wanted = _NORMAL.inv_cdf(power)
        offset = max(_NORMAL.inv_cdf(simulator.boundaries.rule), 1 - wanted)
        start = self._planned.counts
        lowest = math.log(FEWEST_PER_ARM / start.min())
        highest = math.log(self._most_subjects() / start.sum())
        log_factor = min(math.log(simulator.counts.sum() / start.sum()), highest)
        is_near = simulator.is_calibrated
        near = list[float]()
        for _ in range(_MOST_ROUNDS):
            simulator = self._resized(simulator, log_factor)
            if is_near and is_final and not simulator.is_calibrated:
                simulator = simulator.calibrated([self._stated]).planned_for(self._stated)
            trials = max(2 * self._trials, _FEWEST_TRIALS) if is_near else _ROUGH_TRIALS
            rate, error = self._weakest(simulator, arms, trials)
            score = _NORMAL.inv_cdf((rate * trials + 0.5) / (trials + 1))
            step = min(max(2 * math.log((offset + wanted) / max(offset + score, 1e-3)), -_LONGEST_STEP), _LONGEST_STEP)
            if log_factor <= lowest and rate > power:
                checks.warn(f"The power is above {power:g} with {FEWEST_PER_ARM} in an arm, the fewest that are tried.")
                return simulator
            if log_factor >= highest and rate < power:
                break
            tried = math.log(simulator.counts.sum() / start.sum())
            log_factor = min(max(tried + step, lowest), highest)
            if abs(step) < _NEAR and not is_final:
                return self._resized(simulator, log_factor)
            if is_near and abs(step) < _NEAR:
                near = [*near[-1:], log_factor]
            else:
                near = []
            if len(near) > 1 and abs(rate - power) < 3 * error:
                return self._resized(simulator, statistics.fmean(near))
            is_near = is_near or abs(step) < 2 * _NEAR
        raise InputError(
            f"No sample size was found for a power of {power:g}: with {simulator.counts.sum():,} subjects it is "
            f"{rate:.2f}. Check that the effect beats the margin, and that the accrual, the duration and the looks let "
            "a larger trial learn more."
        )

    def _weakest(self, simulator: Simulator, arms: Int[np.ndarray, " effective"], trials: int) -> tuple[float, float]:
        """Return the weakest arm's power in fresh trials, and its error."""
        self.trials_used += trials
        sampling = Sampling(least_chance(trials) if simulator.is_calibrated else 0.0)
        (tally,) = tallied(simulator, [self._stated._replace(key=next(self._keys))], trials, sampling)
        rates, errors = tally.rate(lambda outcomes: outcomes.arm_success[arms])
        return float(rates.min()), float(errors[rates.argmin()])

    @property
    def _step(self) -> int:
        """The most subjects that rounding up may add."""
        return int(self._unit.sum()) if self._unit.sum() <= _LARGEST_UNIT else len(self._unit)

    def _most_subjects(self) -> float:
        return min(_MOST_SUBJECTS, max(self._planned.recruiter.most_subjects - self._step + 1, 1))

    def _counts(self, log_factor: float) -> Int[np.ndarray, " arms"]:
        unrounded = self._planned.counts * math.exp(log_factor) - 1e-9
        if self._unit.sum() > _LARGEST_UNIT:
            return np.ceil(unrounded).astype(int)
        return self._unit * math.ceil(unrounded[0] / self._unit[0])

    def _resized(self, simulator: Simulator, log_factor: float) -> Simulator:
        """The arms keep their ratio, and any numbers of events their proportions."""
        counts = self._counts(log_factor)
        calendar = self._planned.calendar
        if not self._is_a_ratio:
            calendar = calendar.scaled(counts.sum() / self._planned.counts.sum())
        elif calendar.events is not None:
            events = events_in_the_end(simulator.recruiter, self._stated.truth, calendar, counts)
            calendar = calendar.scaled(max(math.floor(events), 1) / calendar.events)
        return dataclasses.replace(simulator, counts=counts, calendar=calendar).planned_for(self._stated)
