"""From a posterior's density or draws to the numbers that are reported."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax.density.distribution import Density, Description, describe
from rmst_jax.density.regions import shortest_interval
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics.arrays import Array
from rmst_jax.results.batch import Figures


class Summary(NamedTuple):
    """What does not apply, or does not exist, is NaN. An interval may have an infinite end."""

    computed_by: str
    intervals: tuple[tuple[float, float], ...] = ((math.nan, math.nan),)
    mean: float = math.nan
    sd: float = math.nan
    median: float = math.nan
    mc_error: float = math.nan
    prob_positive: float = math.nan
    prob_above_margin: float = math.nan
    prob_above_one: float = math.nan
    prob_reached: float = math.nan

    def figures(self, kaplan_meier: float | None = None, kaplan_meier_se: float | None = None) -> Figures:
        """Return it as a row of a batch."""
        return Figures(
            mean=self.mean,
            sd=self.sd,
            median=self.median,
            lower=self.intervals[0][0],
            upper=self.intervals[-1][1],
            prob_positive=self.prob_positive,
            prob_above_margin=self.prob_above_margin,
            mc_error=self.mc_error,
            kaplan_meier=math.nan if kaplan_meier is None else kaplan_meier,
            kaplan_meier_se=math.nan if kaplan_meier_se is None else kaplan_meier_se,
        )


def of_density(density: Density, moments: Moments, level: float, margin: float) -> Summary:
    description = describe(density, level, np.array([0.0, margin]))
    return of_description(description, moments.mean, moments.sd, moments.mc_error)


def of_description(description: Description, mean: Array, sd: Array, mc_error: Array) -> Summary:
    """Its thresholds are 0 and the margin."""
    intervals, count, median, above = description
    return Summary(
        "moments",
        tuple(map(tuple, np.asarray(intervals)[: int(count)].tolist())),
        *map(float, (mean, sd, median, mc_error, *above)),
    )


def of_drawn_density(density: Density, other_error: float, level: float, margin: float, is_contrast: bool) -> Summary:
    known = float(density.mean), float(density.sd), other_error
    return of_draws(np.asarray(density.edges), *known, level, margin, is_contrast)


def of_draws(
    draws: np.ndarray, mean: float, sd: float, other_error: float, level: float, margin: float, is_contrast: bool
) -> Summary:
    """Summarize sorted draws. `other_error` is the Monte Carlo error besides theirs."""

    def above(threshold: float) -> float:
        # Before the first events most draws differ from 0 by less than rounding, on either side.
        below = draws.searchsorted(threshold)
        not_above = draws.searchsorted(threshold, "right")
        return 1 - float((below + not_above) / 2 if is_contrast else below) / len(draws)

    lower, upper = shortest_interval(draws, level).tolist()
    return Summary(
        "draws",
        ((lower, upper),),
        mean=mean,
        sd=sd,
        median=float(draws[len(draws) // 2] + draws[(len(draws) - 1) // 2]) / 2,
        mc_error=math.hypot(sd / math.sqrt(len(draws)), other_error),
        prob_positive=above(0.0),
        prob_above_margin=above(margin),
    )


def by_quantiles(lowest: np.ndarray, highest: np.ndarray, level: float) -> Summary:
    """Return the median and an equal-tailed interval, from sorted draws that each lie between two bounds."""

    def quantile(draws: np.ndarray, probability: float) -> float:
        return float(draws[max(math.ceil(probability * len(draws)) - 1, 0)])

    half_step = 0.5 / math.sqrt(len(lowest))
    return Summary(
        "draws",
        ((quantile(lowest, (1 - level) / 2), quantile(highest, (1 + level) / 2)),),
        median=(quantile(lowest, 0.5) + quantile(highest, 0.5)) / 2,
        mc_error=(quantile(lowest, 0.5 + half_step) - quantile(lowest, 0.5 - half_step)) / 2,
    )


def of_ratio(draws: np.ndarray, level: float, has_moments: bool) -> Summary:
    ordered = np.sort(draws)
    summary = by_quantiles(ordered, ordered, level)._replace(
        prob_positive=1.0, prob_above_one=float(np.mean(draws > 1))
    )
    with np.errstate(all="ignore"):
        if has_moments:
            return summary._replace(mean=float(draws.mean()), sd=float(draws.std(ddof=1)))
        return summary


def of_medians(draws: np.ndarray, follow_up: np.ndarray, level: float) -> Summary:
    """Summarize the draws of one group's median, or of its difference from a second's. Draws are (groups, draws).

    A median past its group's follow-up is known only to be later than that.
    """
    reached = draws <= follow_up[:, None]
    earliest = np.minimum(draws, follow_up[:, None])
    latest = np.where(reached, draws, np.inf)
    is_known = reached.all(axis=0)
    if len(draws) == 1:
        lowest = earliest[0]
        highest = latest[0]
        prob_positive = 1.0
    else:
        lowest = earliest[0] - latest[1]
        highest = latest[0] - earliest[1]
        prob_positive = float(np.mean(lowest > 0) + np.mean((lowest <= 0) & (highest >= 0)) / 2)
    summary = by_quantiles(np.sort(lowest), np.sort(highest), level)
    summary = summary._replace(prob_positive=prob_positive, prob_reached=float(is_known.mean()))
    if (reached.mean(axis=1) <= 0.5).any():
        return summary._replace(median=math.nan, mc_error=math.nan)
    if is_known.all():
        return summary._replace(mean=float(lowest.mean()), sd=float(lowest.std(ddof=1)))
    return summary


class Differences(NamedTuple):
    """One trial's part of a batch. It has no rows if it has a problem, or only one group."""

    labels: tuple[str, ...]
    rows: Sequence[Figures] = ()  # one for each group but the reference
    past_follow_up: bool = False
    problem: str | None = None
    prob_same: float = math.nan  # with external controls
    landmark: float | None = None
    reference: str | None = None
    borrowed: float = math.nan  # what external controls were worth, in subjects
    borrows: bool = False  # whether the groups did, from each other
    precision: float = math.nan

    @property
    def best_probability(self) -> float:
        """The highest P(difference > margin), by which a trial succeeds."""
        return max((row.prob_above_margin for row in self.rows), default=math.nan)
