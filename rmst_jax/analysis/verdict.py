"""Whether each arm's probability meets a threshold, and whether its own error could change that."""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.settings import Settings
from rmst_jax.analysis.summaries import Summary
from rmst_jax.density.distribution import Density

_CLOSE = 3.0  # standard errors
_DENSITY_ERROR = 0.0025  # in sds: a third of what a density from moments is accepted with
_NORMAL = statistics.NormalDist()
_CONTROL_SCORES = np.linspace(-9, 9, 3601)  # for Dunnett's integral


@dataclasses.dataclass(frozen=True)
class ArmVerdict:
    """Whether one arm meets the rule.

    Attributes:
        group: its label.
        probability: its P(RMST difference > margin).
        success: whether that exceeds the rule, in data that get a verdict.
        lower_bound: the one-sided bound that its difference exceeds with the rule's probability.
    """

    group: str
    probability: float
    success: bool
    lower_bound: float


@dataclasses.dataclass(frozen=True)
class Verdict:
    """Whether a trial meets its rule.

    Attributes:
        rule: the threshold applied, which P(RMST difference > margin) must exceed.
        margin: the difference to beat.
        success: whether it does for any arm, in data that get a verdict.
        group: the arm for which that probability is highest.
        horizon: the first horizon, which is the one judged.
        probability: that arm's probability.
        mc_error: the Monte Carlo standard error that a probability at the rule has.
        could_turn: whether any arm's probability is within three such errors of the rule.
        arms: each arm's own verdict.
        stated_rule: the threshold before it was raised for several arms.
        final: whether this is the final analysis, and not a look or data that fall short of the plan.
        look_number: the plan's look whose threshold was applied, if any.
        reason: why there is no verdict, if there is none.
    """

    rule: float
    margin: float
    success: bool
    group: str
    horizon: float
    probability: float
    mc_error: float
    could_turn: bool
    arms: tuple[ArmVerdict, ...]
    stated_rule: float
    final: bool
    look_number: int | None
    reason: str | None


class Occasion(NamedTuple):
    """The threshold that some data are to be judged by, and why, if at all."""

    rule: float
    look_number: int | None = None
    reason: str | None = None  # for giving no verdict


class Evidence(NamedTuple):
    """What is known of one arm's RMST difference."""

    group: str
    summary: Summary
    density: Density


def threshold_for(rule: float, settings: Settings, reference_size: float, arm_sizes: Sequence[float]) -> float:
    """Return the threshold at which several arms together err as often as one would at the rule, by Dunnett's method.

    The arms' scores are independent given the control's, whose part in each follows from the sizes.
    """
    if len(arm_sizes) < 2 or settings.multiplicity == "none" or not 0 < rule < 1:
        return rule
    from scipy.optimize import brentq
    from scipy.special import log_ndtr

    shared = np.array(arm_sizes)[:, None] / np.add(arm_sizes, reference_size)[:, None]
    masses = np.exp(-(_CONTROL_SCORES**2) / 2)

    def excess(score: float) -> float:
        none_exceeds = log_ndtr((score - np.sqrt(shared) * _CONTROL_SCORES) / np.sqrt(1 - shared)).sum(axis=0)
        return np.average(-np.expm1(none_exceeds), weights=masses) - (1 - rule)

    alone = _NORMAL.inv_cdf(rule)
    tail = _NORMAL.cdf(-brentq(excess, alone - 1, max(alone, 0.0) + 4))
    return round(1 - tail, 3 - math.floor(math.log10(tail)))


def judged(arms: Sequence[Evidence], threshold: float, occasion: Occasion, margin: float, horizon: float) -> Verdict:
    """A threshold of 1 is never met."""
    has_verdict = occasion.reason is None
    verdicts = []
    errors = []
    could_turn = False
    for arm in arms:
        probability = arm.summary.prob_above_margin
        errors.append(_error_at(threshold, arm))
        if has_verdict and abs(probability - threshold) < _CLOSE * errors[-1]:
            could_turn = True
            mend = "Take more draws" if arm.summary.computed_by == "draws" else "Compare other seeds' results"
            checks.warn(
                f"Monte Carlo error could turn the decision: the probability {probability:.5f} is within three errors "
                f"of {errors[-1]:.2g} of the threshold {threshold:.10g}. {mend}, and report that it was close."
            )
        lower_bound = float(arm.density.quantile(np.array(1 - threshold)))
        verdicts.append(ArmVerdict(arm.group, probability, has_verdict and probability > threshold, lower_bound))
    best = max(range(len(arms)), key=lambda index: verdicts[index].probability)
    return Verdict(
        rule=threshold,
        margin=margin,
        success=verdicts[best].success,
        group=verdicts[best].group,
        horizon=horizon,
        probability=verdicts[best].probability,
        mc_error=errors[best],
        could_turn=could_turn,
        arms=tuple(verdicts),
        stated_rule=occasion.rule,
        final=has_verdict and occasion.look_number is None,
        look_number=occasion.look_number,
        reason=occasion.reason,
    )


def _error_at(threshold: float, arm: Evidence) -> float:
    """Return the Monte Carlo error of a probability at the threshold."""
    if not 0 < threshold < 1:
        return 0.0
    shift = arm.summary.mc_error / arm.summary.sd if arm.summary.sd else 0.0
    steepness = _NORMAL.pdf(_NORMAL.inv_cdf(threshold))
    if arm.summary.computed_by != "draws":
        return steepness * math.hypot(shift, _DENSITY_ERROR)
    # The mean's error holds the draws' own, which the binomial term replaces.
    draws = len(arm.density.edges)
    return math.sqrt(threshold * (1 - threshold) / draws + steepness**2 * max(shift**2 - 1 / draws, 0.0))
