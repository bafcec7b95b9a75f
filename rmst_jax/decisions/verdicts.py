"""Whether each arm's probability meets a threshold, and whether its own error could change that."""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.decisions.spending import Spending
from rmst_jax.decisions.thresholds import (
    NO_DECISION,
    Boundaries,
    Boundary,
    Held,
    Monitor,
    futility_after,
    information_of,
    succeeds,
)
from rmst_jax.density.distribution import Density
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.verdict import ArmVerdict, Decision, EarlierLook, Monitored, Verdict

_CLOSE = 3.0  # standard errors
_DENSITY_ERROR = 0.0025  # in sds: a third of what a density from moments is accepted with
_NORMAL = statistics.NormalDist()


class Occasion(NamedTuple):
    """What some data are to be judged by, and why, if at all.

    Attributes:
        rule: the threshold for success. With spending, 1 less this is what the whole trial may spend.
        look_number: of an interim look, if it is known.
        reason: for deciding nothing.
        futility: a look's threshold for that.
        spending: the trial's, if it spends.
        earlier: its earlier looks.
        past_follow_up: whether the horizon is past an arm's follow-up.
    """

    rule: float
    look_number: int | None = None
    reason: str | None = None
    futility: float = 0.0
    spending: Spending | None = None
    earlier: tuple[EarlierLook, ...] = ()
    past_follow_up: bool = False


def held(looks: Sequence[EarlierLook | Decision]) -> list[Held]:
    return [Held(look.information, look.stop_success, look.alpha_spent or 0.0) for look in looks]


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


def _monitored(arms: Sequence[ArmPosterior], rule: float, occasion: Occasion) -> tuple[float, Monitored]:
    """Return the threshold for success, and where the analysis stands."""
    information = float(information_of([arm.sd for arm in arms]))
    spending = occasion.spending
    standing = Monitored(
        look_number=occasion.look_number,
        reason=occasion.reason,
        stop_futility=occasion.futility,
        information=information,
        spending=None,
        planned_information=None,
        information_share=None,
        alpha_spent=None,
        earlier_looks=occasion.earlier,
    )
    if spending is None:
        return rule, standing
    looks = () if occasion.look_number is None else (Boundary(),)
    monitor = Monitor(Boundaries(looks, rule, spending), 1, held(occasion.earlier))
    (threshold,) = monitor.thresholds(0, information, occasion.past_follow_up).tolist()
    assert monitor.ledger is not None
    return threshold, dataclasses.replace(
        standing,
        spending=spending.function,
        planned_information=spending.information,
        information_share=float(spending.share(information)),
        alpha_spent=float(monitor.ledger.spent[0]),
    )


def judged(arms: Sequence[ArmPosterior], rule: float, occasion: Occasion, margin: float, horizon: float) -> Verdict:
    """Judge each arm. `rule` is the occasion's, allowing for several arms."""
    threshold, standing = _monitored(arms, rule, occasion)
    crossed = [look.look_number for look in occasion.earlier if succeeds(look.probability, look.stop_success)]
    if crossed and occasion.reason is None and not succeeds(max(arm.probability for arm in arms), threshold):
        reason = f"The trial met its threshold for success at look {crossed[0]}, and later data do not undo that."
        standing = dataclasses.replace(standing, reason=reason)
    has_verdict = standing.reason is None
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
        **vars(standing),
    )


def decided(arms: Sequence[ArmPosterior], rule: float, occasion: Occasion) -> Decision:
    """Say whether a look stops the trial. `rule` is the occasion's, allowing for several arms."""
    threshold, standing = _monitored(arms, rule, occasion)
    boundary = Boundary(threshold, occasion.futility)
    best = max(arm.probability for arm in arms)
    is_decided = occasion.reason is None
    futility = futility_after(occasion.spending, occasion.futility, standing.information, threshold)
    return Decision(
        action=Boundary(threshold, float(futility)).action(best) if is_decided else NO_DECISION,
        probability=best,
        stop_success=boundary.success,
        could_turn=is_decided and _could_turn(arms, boundary),
        **vars(standing),
    )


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
