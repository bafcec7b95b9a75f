"""Whether each arm's probability meets a threshold, and whether its own error could change that."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.decisions.thresholds import Boundary, succeeds
from rmst_jax.density.distribution import Density
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.verdict import ArmVerdict, Decision, Verdict

_CLOSE = 3.0  # standard errors
_DENSITY_ERROR = 0.0025  # in sds: a third of what a density from moments is accepted with
_NORMAL = statistics.NormalDist()


class Occasion(NamedTuple):
    """The threshold that some data are to be judged by, and why, if at all."""

    rule: float
    look_number: int | None = None
    reason: str | None = None  # for giving no verdict


class ArmPosterior(NamedTuple):
    """What is known of one arm's RMST difference."""

    group: str
    probability: float  # that it is above the margin
    sd: float
    mc_error: float  # of its mean
    is_drawn: bool
    density: Density


def deciding_probability(difference: Estimate) -> float:
    """Return the probability that an RMST difference is above the margin, or above 0 if there is none."""
    if difference.prob_above_margin is None:
        return difference.prob_positive or 0.0
    return difference.prob_above_margin


def judged(
    arms: Sequence[ArmPosterior], threshold: float, occasion: Occasion, margin: float, horizon: float
) -> Verdict:
    """Judge each arm. `threshold` is the occasion's rule, allowing for several arms."""
    has_verdict = occasion.reason is None
    verdicts = []
    for arm in arms:
        is_success = has_verdict and bool(succeeds(arm.probability, threshold))
        lower_bound = float(arm.density.quantile(np.array(1 - threshold)))
        verdicts.append(ArmVerdict(arm.group, arm.probability, is_success, lower_bound))
    best = max(arms, key=lambda arm: arm.probability)
    return Verdict(
        rule=threshold,
        margin=margin,
        success=any(verdict.success for verdict in verdicts),
        group=best.group,
        horizon=horizon,
        probability=best.probability,
        mc_error=_error_at(threshold, best),
        could_turn=has_verdict and _could_turn(arms, [threshold]),
        arms=tuple(verdicts),
        stated_rule=occasion.rule,
        final=has_verdict and occasion.look_number is None,
        look_number=occasion.look_number,
        reason=occasion.reason,
    )


def decided(arms: Sequence[ArmPosterior], boundary: Boundary) -> Decision:
    """Say whether a look stops the trial."""
    best = max(arm.probability for arm in arms)
    return Decision(boundary.action(best), best, boundary.success, boundary.futility, _could_turn(arms, boundary))


def _could_turn(arms: Sequence[ArmPosterior], thresholds: Sequence[float]) -> bool:
    """Return whether Monte Carlo error could take any arm across a threshold, and warn of each that it could."""
    could_turn = False
    for threshold in thresholds:
        for arm in arms:
            error = _error_at(threshold, arm)
            if abs(arm.probability - threshold) < _CLOSE * error:
                could_turn = True
                if arm.is_drawn:
                    mend = "Take more draws"
                else:
                    mend = "Compare other seeds' results"
                checks.warn(
                    f"Monte Carlo error could turn the decision: the probability {arm.probability:.5f} is within three "
                    f"errors of {error:.2g} of the threshold {threshold:.10g}. {mend}, and report that it was close."
                )
    return could_turn


def _error_at(threshold: float, arm: ArmPosterior) -> float:
    """Return the Monte Carlo error of a probability at the threshold."""
    if not 0 < threshold < 1:
        return 0.0
    shift = arm.mc_error / arm.sd if arm.sd else 0.0
    steepness = _NORMAL.pdf(_NORMAL.inv_cdf(threshold))
    if not arm.is_drawn:
        return steepness * math.hypot(shift, _DENSITY_ERROR)
    # The mean's error holds the draws' own, which the binomial term replaces.
    draws = len(arm.density.edges)
    return math.sqrt(threshold * (1 - threshold) / draws + steepness**2 * max(shift**2 - 1 / draws, 0.0))
