"""Finding the sample size that gives a power, and the thresholds that hold a false-positive rate.

The size comes from rounds of twice the design's trials, each corrected by the normal approximation. The thresholds
come from four times its trials under the null, or more for a small alpha.
"""

import dataclasses
import itertools
import math
import statistics
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from rmst_jax import checks
from rmst_jax.analysis.settings import RULE
from rmst_jax.batch.planning.characteristics import Design, Search
from rmst_jax.batch.planning.outcomes import Outcomes, Simulator
from rmst_jax.batch.planning.truths import Truth
from rmst_jax.batch.results import rate_and_error
from rmst_jax.errors import InputError

_NORMAL = statistics.NormalDist()
_FIRST_KEY = 100  # of the random numbers; those of the design's own trials are below it, so they are fresh
_ROUGH_TRIALS, _FEWEST_TRIALS, _MOST_ROUNDS = 200, 400, 14
_NEAR, _LONGEST_STEP = math.log(1.25), math.log(4)  # in the log of the size
_FEWEST_PER_ARM, _MOST_SUBJECTS = 5, 100_000
_FEWEST_FALSE_POSITIVES, _MOST_TRIALS = 20, 200_000
_UNCONFIRMED = 3.5  # standard errors of the fresh trials; the search has an error too
_HIGHEST_Z = 4.75  # a probability of 0.999999; beyond it neither moments nor draws resolve one


class _Searcher:
    """It changes its simulator and its sizes, and counts the trials that it takes."""

    def __init__(self, simulator: Simulator, sizes: Int[np.ndarray, "sizes arms"], trials: int) -> None:
        self.simulator, self.sizes, self.trials_used = simulator, sizes, 0
        self._trials, self._keys = trials, itertools.count(_FIRST_KEY)
        self._start, self._planned = sizes[0], simulator.calendar

    def find_size(self, power: float, truth: Truth, drift: float | None, is_near: bool = False) -> None:
        """The power's normal score is about linear in the root of the size, so each round says how far off it was.
        The answer is the mean of what the near ones say."""
        rule, wanted = self.simulator.rule, _NORMAL.inv_cdf(power)
        offset = max(_NORMAL.inv_cdf(RULE if callable(rule) else rule), 1 - wanted)
        lowest, highest = math.log(_FEWEST_PER_ARM / self._start.min()), math.log(_MOST_SUBJECTS / self._start.sum())
        at, near = math.log(self.sizes[0].sum() / self._start.sum()), list[float]()
        for _ in range(_MOST_ROUNDS):
            trials = max(2 * self._trials, _FEWEST_TRIALS) if is_near else _ROUGH_TRIALS
            self._resize(at)
            rate, error = map(
                float, rate_and_error(self._run(truth, [drift], trials, self.simulator)[0].success.ravel())
            )
            score = _NORMAL.inv_cdf((rate * trials + 0.5) / (trials + 1))
            step = min(max(2 * math.log((offset + wanted) / max(offset + score, 1e-3)), -_LONGEST_STEP), _LONGEST_STEP)
            if at <= lowest and rate > power:
                checks.warn(
                    f"The power is above {power:g} with {_FEWEST_PER_ARM} in an arm, the fewest that are tried."
                )
                return
            if at >= highest and rate < power:
                break
            near = [*near[-1:], at + step] if is_near and abs(step) < _NEAR else []
            if len(near) > 1 and abs(rate - power) < 3 * error:
                return self._resize(max(statistics.fmean(near), lowest))
            at, is_near = min(max(at + step, lowest), highest), is_near or abs(step) < 2 * _NEAR
        raise InputError(
            f"No sample size was found for a power of {power:g}: with {self.sizes.sum():,} subjects it is {rate:.2f}. "
            "Check that the effect beats the margin, and that the duration and the looks let a larger trial learn more."
        )

    def find_thresholds(self, alpha: float, null: Truth, drifts: Sequence[float | None], at_looks: bool) -> None:
        """The lowest at which no size and no drift has more false positives. Those at the looks have O'Brien and
        Fleming's shape: a normal score that falls as the root of the information."""
        if (fewest := math.ceil(_FEWEST_FALSE_POSITIVES / alpha)) > _MOST_TRIALS:
            raise InputError(f"An alpha of {alpha:g} would take over {_MOST_TRIALS:,} trials. Give a larger one.")
        calendar = self.simulator.calendar
        calendar = calendar._replace(success=np.ones(len(calendar.looks))) if at_looks else calendar
        each = self._run(
            null, drifts, max(4 * self._trials, fewest), dataclasses.replace(self.simulator, calendar=calendar)
        )
        probabilities, sds = np.moveaxis(np.concatenate([one.path[0] for one in each]), -1, 0)
        typical = np.ma.median(np.ma.masked_invalid(sds.reshape(-1, sds.shape[-1])), axis=0)
        widening = np.ma.filled(typical / typical[-1], np.inf)[:-1].clip(1.0)

        def thresholds(z: float) -> Float[np.ndarray, " looks+1"]:
            return np.array(
                [*([_rounded_up(z * one) for one in widening] if at_looks else calendar.success), _rounded_up(z)]
            )

        def false_positives(z: float) -> float:
            return (probabilities > thresholds(z)).any(axis=-1).mean(axis=-1).max()

        low, high = 1e-3, _HIGHEST_Z
        if (least := false_positives(high)) > alpha:
            mend = (
                "Raise the looks' thresholds, or leave them to be found"
                if len(widening) and not at_looks
                else "Check the null"
            )
            raise InputError(f"No rule holds the false-positive rate to {alpha:g}: it is at least {least:.3f}. {mend}.")
        while high - low > 1e-4:
            middle = (low + high) / 2
            low, high = (middle, high) if false_positives(middle) > alpha else (low, middle)
        *success, rule = thresholds(high).tolist()
        calendar = calendar._replace(success=np.array(success))
        if (calendar.success <= calendar.futility).any():
            raise InputError("The thresholds found for success are below those for futility. Lower stop_futility.")
        self.simulator = dataclasses.replace(self.simulator, calendar=calendar, rule=rule)

    def _resize(self, log_factor: float) -> None:
        """The arms, and any numbers of events, keep their proportions."""
        self.sizes = np.ceil(self._start * math.exp(log_factor) - 1e-9).astype(int)[None]
        calendar = self._planned.scaled(self.sizes.sum() / self._start.sum())
        calendar = calendar._replace(success=self.simulator.calendar.success)
        self.simulator = dataclasses.replace(self.simulator, calendar=calendar)

    def _run(self, truth: Truth, drifts: Sequence[float | None], trials: int, simulator: Simulator) -> list[Outcomes]:
        self.trials_used += trials * len(drifts) * len(self.sizes)
        with checks.collected_warnings():  # the design that is found gives its own
            return simulator({next(self._keys): truth}, self.sizes, drifts, trials)


def _rounded_up(z: float) -> float:
    """A normal score's probability, with three digits of its distance from 1. Too high a one never stops a trial."""
    if z > _HIGHEST_Z:
        return 1.0
    places = 2 - math.floor(math.log10(tail := _NORMAL.cdf(-z)))
    return round(1 - math.floor(tail * 10**places) / 10**places, places)


def searched(
    simulator: Simulator,
    sizes: Int[np.ndarray, "sizes arms"],
    stated: Truth,
    null: Truth,
    drifts: Sequence[float],
    trials: int,
    power: float | None,
    alpha: float | None,
    at_looks: bool,
) -> tuple[Simulator, Int[np.ndarray, "sizes arms"], Search]:
    """The power is that with no drift. For both aims the size is found at the nominal rule, and then again."""
    power = None if power is None else float(checks.probability_level(power, "power"))
    if alpha is not None:
        if not 0 < (alpha := float(checks.finite_scalar("alpha", alpha))) < 0.5 or callable(simulator.rule):
            raise InputError(
                f"alpha is a one-sided false-positive rate such as 0.025, for a rule that is a number; got {alpha:g}."
            )
        simulator = dataclasses.replace(simulator, rule=1 - alpha)
    searcher, no_drift = _Searcher(simulator, sizes, trials), 1.0 if drifts else None
    if power is not None:
        best, margin = stated.differences(simulator.settings, sizes[0]).max(), simulator.settings.margin or 0.0
        if best <= margin + 1e-9 * simulator.settings.times[0]:
            raise InputError(
                f"The true RMST difference, {best:z.4g}, does not beat the margin {margin:g}, so no sample size gives "
                "that power. Check the arms' order, with the control first."
            )
        searcher.find_size(power, stated, no_drift)
    if alpha is not None:
        searcher.find_thresholds(alpha, null, drifts or [None], at_looks)
        if power is not None:
            searcher.find_size(power, stated, no_drift, is_near=True)
    simulator = searcher.simulator
    rule = None if alpha is None or callable(simulator.rule) else simulator.rule
    success = tuple(simulator.calendar.success.tolist()) if alpha is not None and at_looks else ()
    return simulator, searcher.sizes, Search(power, alpha, rule, success or None, searcher.trials_used)


def warn_if_unconfirmed(search: Search, fresh: Design) -> None:
    def is_over(rate: float, aim: float) -> bool:
        return rate > aim + _UNCONFIRMED * math.sqrt(aim * (1 - aim) / fresh.trials)

    rates = fresh.false_positive_rate if fresh.drifts is None else fresh.drifts.false_positive_rate
    mend = "Run it again with more trials."
    if search.power is not None and is_over(1 - fresh.power[0], 1 - search.power):
        checks.warn(
            f"Fresh trials give a power of {fresh.power[0]:.3f}, short of the {search.power:g} asked for. {mend}"
        )
    if search.alpha is not None and is_over(rates.max(), search.alpha):
        checks.warn(f"Fresh trials give {rates.max():.3f} false positives, over the {search.alpha:g} asked for. {mend}")
