"""Whether a probability meets a threshold, and whether its own error could change that."""

import dataclasses
import math
import statistics

from rmst_jax import checks
from rmst_jax.analysis.summaries import Summary

_CLOSE = 3.0  # standard errors
_DENSITY_ERROR = 0.0025  # in sds: a third of what a density from moments is accepted with
_NORMAL = statistics.NormalDist()


@dataclasses.dataclass(frozen=True)
class Verdict:
    """Whether a trial meets its rule.

    Attributes:
        rule: what P(RMST difference > margin) must exceed, for any arm.
        margin: the difference to beat.
        success: whether it does.
        group: the arm for which that probability is highest.
        horizon: the first horizon, which is the one judged.
        probability: that arm's probability.
        mc_error: the Monte Carlo standard error that a probability at the rule has.
        could_turn: whether the probability is within three such errors of the rule.
    """

    rule: float
    margin: float
    success: bool
    group: str
    horizon: float
    probability: float
    mc_error: float
    could_turn: bool


def judged(summary: Summary, draws: int | None, rule: float, margin: float, group: str, horizon: float) -> Verdict:
    """`draws` is how many the summary is from, or None if it is from moments."""
    shift = summary.mc_error / summary.sd if summary.sd else 0.0
    steepness, probability = _NORMAL.pdf(_NORMAL.inv_cdf(rule)), summary.prob_above_margin
    if draws is None:
        error = steepness * math.hypot(shift, _DENSITY_ERROR)
    else:  # the mean's error holds the draws' own, which the binomial term replaces
        error = math.sqrt(rule * (1 - rule) / draws + steepness**2 * max(shift**2 - 1 / draws, 0.0))
    if could_turn := abs(probability - rule) < _CLOSE * error:
        mend = "Compare other seeds' results" if draws is None else "Take more draws"
        checks.warn(
            f"Monte Carlo error could turn the decision: the probability {probability:.5f} is within three errors of "
            f"{error:.2g} of the threshold {rule:.10g}. {mend}, and report that it was close."
        )
    return Verdict(rule, margin, probability > rule, group, horizon, probability, error, could_turn)
