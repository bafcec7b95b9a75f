"""Finding the sample size that gives a power, and the thresholds that hold a false-positive rate.

The size comes from rounds of twice the design's trials, each corrected by the normal approximation. The thresholds
come from as many trials under the null as give the false-positive rate a standard error of 0.1 point.
"""

import dataclasses
import itertools
import math
import statistics
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from rmst_jax import checks, limits
from rmst_jax.decisions.thresholds import Allocation, Boundaries, succeeds, threshold_for
from rmst_jax.errors import InputError
from rmst_jax.options.planning import DesignOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.outcomes import Outcomes, Simulator
from rmst_jax.planning.design.truths import Truth
from rmst_jax.planning.trials import rate_and_error
from rmst_jax.results.design import DesignRecord, Search

_NORMAL = statistics.NormalDist()
_FIRST_KEY = 100  # of the random numbers; those of the design's own trials are below it, so they are fresh
_ROUGH_TRIALS = 200
_FEWEST_TRIALS = 400
_MOST_ROUNDS = 14
# Both are distances in the log of the size.
_NEAR = math.log(1.25)
_LONGEST_STEP = math.log(4)
_FEWEST_PER_ARM = 5
_MOST_SUBJECTS = 100_000
_FEWEST_FALSE_POSITIVES = 20
_MOST_TRIALS = 250_000
RATE_ERROR = 0.001  # the standard error of the false-positive rate at the rule that is found
_MIGHT_BE_WORST = 3.5  # standard errors below the worst drift's rate, in a first small sample
_UNCONFIRMED = 0.01  # the chance of fresh trials so far on the wrong side of the aim, if it were met
_KEYS_OF_AN_ATTEMPT = 100
_HIGHEST_Z = 4.75  # a probability of 0.999999; beyond it neither moments nor draws resolve one


class _Searcher:
    """It changes its simulator and its sizes, and counts the trials that it takes."""

    def __init__(self, simulator: Simulator, sizes: Int[np.ndarray, "sizes arms"], trials: int, attempt: int) -> None:
        self.simulator = simulator
        self.sizes = sizes
        self.trials_used = 0
        self._trials = trials
        self._keys = itertools.count(_FIRST_KEY + attempt * _KEYS_OF_AN_ATTEMPT)
        self._start = sizes[0]
        self._planned = simulator.calendar

    def find_size(
        self,
        power: float,
        truth: Truth,
        arms: Int[np.ndarray, " effective"],
        drift: float | None,
        is_near: bool = False,
    ) -> None:
        """Find the size at which the weakest of these arms has the power.

        The power's normal score is about linear in the root of the size, so each round says how far off it was. The
        answer is the mean of what the near ones say.
        """
        wanted = _NORMAL.inv_cdf(power)
        offset = max(_NORMAL.inv_cdf(self.simulator.boundaries.rule), 1 - wanted)
        lowest = math.log(_FEWEST_PER_ARM / self._start.min())
        # Each arm is rounded up.
        most = min(_MOST_SUBJECTS, max(self.simulator.recruiter.most_subjects - len(self._start), 1))
        highest = math.log(most / self._start.sum())
        log_factor = min(math.log(self.sizes[0].sum() / self._start.sum()), highest)
        near = list[float]()
        for _ in range(_MOST_ROUNDS):
            if is_near:
                trials = max(2 * self._trials, _FEWEST_TRIALS)
            else:
                trials = _ROUGH_TRIALS
            self._resize(log_factor)
            (outcomes,) = self._run(truth, [drift], trials, self.simulator)
            rates, errors = rate_and_error(outcomes.arm_success[0, 0].T[arms])
            rate = float(rates.min())
            error = float(errors[rates.argmin()])
            score = _NORMAL.inv_cdf((rate * trials + 0.5) / (trials + 1))
            step = min(max(2 * math.log((offset + wanted) / max(offset + score, 1e-3)), -_LONGEST_STEP), _LONGEST_STEP)
            if log_factor <= lowest and rate > power:
                checks.warn(
                    f"The power is above {power:g} with {_FEWEST_PER_ARM} in an arm, the fewest that are tried."
                )
                return
            if log_factor >= highest and rate < power:
                break
            if is_near and abs(step) < _NEAR:
                near = [*near[-1:], log_factor + step]
            else:
                near = []
            if len(near) > 1 and abs(rate - power) < 3 * error:
                return self._resize(min(max(statistics.fmean(near), lowest), highest))
            log_factor = min(max(log_factor + step, lowest), highest)
            is_near = is_near or abs(step) < 2 * _NEAR
        raise InputError(
            f"No sample size was found for a power of {power:g}: with {self.sizes.sum():,} subjects it is {rate:.2f}. "
            "Check that the effect beats the margin, and that the accrual, the duration and the looks let a larger "
            "trial learn more."
        )

    def find_thresholds(self, alpha: float, null: Truth, drifts: Sequence[float | None], at_looks: bool) -> None:
        """Find the lowest at which no size and no drift has more false positives.

        A small sample first shows which drifts could be the worst.
        """
        enough = math.ceil(max(alpha * (1 - alpha) / RATE_ERROR**2, _FEWEST_FALSE_POSITIVES / alpha))
        if enough > _MOST_TRIALS or enough * len(self.sizes) > limits.MAX_TRIALS:
            raise InputError(
                f"An alpha of {alpha:g} takes {enough:,} trials at each size, which is too many. Give a larger alpha, "
                "or fewer sizes."
            )
        planned = self.simulator
        if len(drifts) > 1 and (rough := max(self._trials, math.ceil(_FEWEST_FALSE_POSITIVES / alpha))) < enough:
            _, rates = self._thresholds_from(planned, alpha, null, drifts, at_looks, rough)
            lowest = rates.max() - _MIGHT_BE_WORST * math.sqrt(alpha * (1 - alpha) / rough)
            drifts = list(itertools.compress(drifts, rates >= lowest))
        self.simulator, _ = self._thresholds_from(planned, alpha, null, drifts, at_looks, max(enough, self._trials))

    def _thresholds_from(
        self,
        simulator: Simulator,
        alpha: float,
        null: Truth,
        drifts: Sequence[float | None],
        at_looks: bool,
        trials: int,
    ) -> tuple[Simulator, Float[np.ndarray, " drifts"]]:
        """Return the simulator with the thresholds that so many trials give, and each drift's highest rate at those.

        Those at the looks have O'Brien and Fleming's shape: a normal score that falls as the root of the information.
        """
        given = simulator.boundaries
        unstopped = simulator
        if at_looks:
            unstopped = dataclasses.replace(simulator, boundaries=given.with_thresholds([1.0] * len(given.thresholds)))
        by_drift = [self._run(null, [drift], trials, unstopped)[0] for drift in drifts]
        probabilities, sds = np.moveaxis(np.concatenate([outcomes.path[0] for outcomes in by_drift]), -1, 0)
        typical = np.ma.median(np.ma.masked_invalid(sds.reshape(-1, sds.shape[-1])), axis=0)
        widening = np.ma.filled(typical / typical[-1], np.inf)[:-1].clip(1.0)

        def boundaries(score: float) -> Boundaries:
            if not at_looks:
                return dataclasses.replace(given, rule=_rounded_up(score))
            return given.with_thresholds([_rounded_up(score * factor) for factor in (*widening, 1.0)])

        def false_positives(score: float) -> Float[np.ndarray, " drifts"]:
            rates = succeeds(probabilities, boundaries(score).thresholds).any(axis=-1).mean(axis=-1)
            return rates.reshape(len(drifts), -1).max(axis=1)

        low = 1e-3
        high = _HIGHEST_Z
        least = false_positives(high).max()
        if least > alpha:
            mend = "Check the null"
            if given.looks and not at_looks:
                mend = "Raise the looks' thresholds, or leave them to be found"
            raise InputError(f"No rule holds the false-positive rate to {alpha:g}: it is at least {least:.3f}. {mend}.")
        while high - low > 1e-4:
            middle = (low + high) / 2
            if false_positives(middle).max() > alpha:
                low = middle
            else:
                high = middle
        found = boundaries(high)
        if any(look.success <= look.futility for look in found.looks):
            raise InputError("The thresholds found for success are below those for futility. Lower stop_futility.")
        return dataclasses.replace(simulator, boundaries=found), false_positives(high)

    def _resize(self, log_factor: float) -> None:
        """The arms, and any numbers of events, keep their proportions."""
        self.sizes = np.ceil(self._start * math.exp(log_factor) - 1e-9).astype(int)[None]
        calendar = self._planned.scaled(self.sizes.sum() / self._start.sum())
        self.simulator = dataclasses.replace(self.simulator, calendar=calendar)

    def _run(self, truth: Truth, drifts: Sequence[float | None], trials: int, simulator: Simulator) -> list[Outcomes]:
        self.trials_used += trials * len(drifts) * len(self.sizes)
        with checks.collected_warnings():  # the design that is found gives its own
            return simulator({next(self._keys): truth}, self.sizes, drifts, trials)


def _rounded_up(z: float) -> float:
    """Return a normal score's probability, with three digits of its distance from 1.

    Too high a one never stops a trial.
    """
    if z > _HIGHEST_Z:
        return 1.0
    places = 2 - math.floor(math.log10(tail := _NORMAL.cdf(-z)))
    return round(1 - math.floor(tail * 10**places) / 10**places, places)


def searched(
    simulator: Simulator,
    sizes: Int[np.ndarray, "sizes arms"],
    stated: Truth,
    null: Truth,
    design: DesignOptions,
    attempt: int,
) -> tuple[Simulator, Int[np.ndarray, "sizes arms"], Search]:
    """Find what the design aims at. For both aims the size is found at the nominal rule, and then again.

    The power is that with no drift. Each attempt has random numbers of its own.
    """
    power = design.power
    alpha = design.alpha
    trials = design.trials
    drifts = design.drifts or ()
    at_looks = design.stop_success is None
    if alpha is not None:
        if simulator.own_rule is not None:
            raise InputError(f"alpha is a one-sided false-positive rate, for a rule that is a number; got {alpha:g}.")
        nominal = threshold_for(1 - alpha, Settings(), Allocation(sizes[0, 0], sizes[0, 1:].tolist()))
        simulator = dataclasses.replace(simulator, boundaries=dataclasses.replace(simulator.boundaries, rule=nominal))
    searcher = _Searcher(simulator, sizes, trials, attempt)
    no_drift = 1.0 if drifts else None
    if power is not None:
        differences = stated.differences(simulator.settings, sizes[0])
        if not len(arms := _with_an_effect(differences, simulator.settings)):
            raise InputError(
                f"The true RMST difference, {differences.max():z.4g}, does not beat the margin "
                f"{simulator.settings.margin or 0.0:g}, so no sample size gives that power. Check the arms' order, "
                "with the control first."
            )
        searcher.find_size(power, stated, arms, no_drift)
    if alpha is not None:
        searcher.find_thresholds(alpha, null, drifts or [None], at_looks)
        if power is not None:
            searcher.find_size(power, stated, arms, no_drift, is_near=True)
    simulator = searcher.simulator
    rule = None if alpha is None else simulator.boundaries.rule
    if alpha is not None and at_looks:
        success = tuple(look.success for look in simulator.boundaries.looks)
    else:
        success = ()
    return simulator, searcher.sizes, Search(power, alpha, rule, success or None, searcher.trials_used)


def _with_an_effect(differences: Float[np.ndarray, " contrasts"], settings: Settings) -> Int[np.ndarray, " effective"]:
    """Return the positions of the arms that beat the margin, by more than a true RMST's numerical error."""
    return np.flatnonzero(differences > (settings.margin or 0.0) + 1e-6 * settings.times[0])


def contradiction(search: Search, fresh: DesignRecord, settings: Settings) -> str | None:
    """Return how fresh trials contradict what was found, if they clearly do."""
    from scipy.special import bdtrc

    def is_over(rate: float, aim: float) -> bool:
        return bdtrc(round(rate * fresh.trials) - 1, fresh.trials, aim) < _UNCONFIRMED

    if search.power is not None:
        if fresh.power_by_arm is None:
            weakest = fresh.power[0]
        else:
            arms = _with_an_effect(fresh.accuracy.truth[0], settings)
            weakest = fresh.power_by_arm[0, arms].min()
        if is_over(1 - weakest, 1 - search.power):
            return f"a power of {weakest:.3f}, short of the {search.power:g} asked for"
    if fresh.drifts is None:
        rates = fresh.false_positive_rate
    else:
        rates = fresh.drifts.false_positive_rate
    if search.alpha is not None and is_over(rates.max(), search.alpha):
        return f"{rates.max():.3f} false positives, over the {search.alpha:g} asked for"
    return None
