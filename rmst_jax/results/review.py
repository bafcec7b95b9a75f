"""What a reviewer asks of a comparison: dropouts, subgroups, and whether its model fits.

What does not apply, or does not exist, is None.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.results.estimates import GroupCount, KaplanMeierEstimate
from rmst_jax.results.plain import not_stored

AT_ONCE = 1e6  # the factor that stands for having the event on leaving
# Each has its reciprocal, so that the two arms can be varied in opposite directions.
FACTORS = (0.0, 0.01, 0.04, 0.1, 0.25, 0.5, 2 / 3, 1.0, 1.5, 2.0, 4.0, 10.0, 25.0, 100.0, AT_ONCE)
MISSING_LEVEL = "(missing)"
THIRDS = ("low", "middle", "high")
FALSE_ALARMS = 0.01  # over all the tests of a model together
MOST_EVENTS_CHECKED = 2_000  # in an arm. With more, the tests would find departures too small to matter


@dataclasses.dataclass(frozen=True)
class Scenario:
    """The RMST difference if the marked subjects' later hazard is so many times that of those who stayed.

    Attributes:
        group: the arm that is compared with the reference. With one group, the figures are for its RMST.
        reference_factor: the factor in the reference. At 0 they never have the event, and at 1,000,000 at once.
        group_factor: the factor in the arm.
        mean: the posterior mean.
        sd: the posterior standard deviation.
        lower: where the equal-tailed interval starts; at factors of 1, the main answer's interval.
        upper: where it ends.
        prob_positive: P(difference > 0).
        prob_above_margin: P(difference > margin), if a margin was given.
    """

    group: str
    reference_factor: float | None
    group_factor: float
    mean: float | None
    sd: float | None
    lower: float | None
    upper: float | None
    prob_positive: float | None
    prob_above_margin: float | None


@dataclasses.dataclass(frozen=True)
class DropoutTipping:
    """The factors nearest to 1 that change the conclusion, along one way of varying them.

    Attributes:
        group: the arm that is compared with the reference.
        conclusion: at factors of 1, the difference is "above" the margin, "below" it, or "undecided".
        towards: whether this way makes the difference "lower" or "higher".
        varied: "group", "reference", or "both", with one factor the reciprocal of the other.
        threshold: what P(difference > margin) must cross: the rule or else (1 + level) / 2; for "below",
            (1 - level) / 2.
        reference_factor: the factor in the reference at which it does; None if it never does. It is 0 if that takes
            one under 0.01, and 1,000,000 if one over 100.
        group_factor: the same in the arm.
    """

    group: str
    conclusion: str
    towards: str
    varied: str
    threshold: float
    reference_factor: float | None
    group_factor: float | None


@dataclasses.dataclass(frozen=True)
class Censoring:
    """The subjects of one arm who were censored for one reason.

    Attributes:
        group: the arm.
        reason: what the marking columns say of them.
        marked: whether their later hazard is varied.
        subjects: how many they are.
        before_horizon: how many of them left before the horizon, and after any landmark. Only those matter.
    """

    group: str
    reason: str
    marked: bool
    subjects: int
    before_horizon: int


@dataclasses.dataclass(frozen=True)
class Informative:
    """How the answer depends on what became of the marked dropouts.

    Attributes:
        horizon: the first horizon.
        tipping: for each arm, the ways of varying the factors that could change its conclusion.
        grid: for each arm, every pair of factors.
        censoring: by arm and reason.
        leeway: for each arm, how far the difference is from being concluded to be above the margin, and below it. Only
            the figure reads it.
    """

    horizon: float
    tipping: tuple[DropoutTipping, ...]
    grid: tuple[Scenario, ...]
    censoring: tuple[Censoring, ...]
    leeway: dict[str, Float[np.ndarray, "2 group_factors reference_factors"]] = not_stored()


@dataclasses.dataclass(frozen=True)
class Shrunk:
    """An estimate under the prior that one factor's levels, or several trials, are alike.

    Attributes:
        mean: the posterior mean.
        sd: the posterior standard deviation.
        lower: where the equal-tailed interval starts.
        upper: where it ends.
    """

    mean: float | None = None
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None


@dataclasses.dataclass(frozen=True)
class Subgroup:
    """The RMST difference among the subjects of one level; with one group, their RMST.

    Attributes:
        factor: the column's name.
        level: its value, or "(missing)".
        group: the arm that is compared with the reference.
        horizon: the first horizon.
        subjects: how many of the trial's subjects the level has, in all groups.
        events: and how many of those had the event.
        groups: the same for each group.
        mean: the posterior mean, from the level's own rows.
        sd: the posterior standard deviation.
        lower: where the highest-density interval starts.
        upper: where it ends.
        prob_positive: P(difference > 0).
        kaplan_meier: the frequentist answer.
        shrunk: the estimate that learns from the factor's other levels.
        note: why there is no estimate, or why it rests partly on the prior.
        warnings: those of the level's own analysis.
    """

    factor: str
    level: str
    group: str
    horizon: float
    subjects: int
    events: int
    groups: tuple[GroupCount, ...]
    mean: float | None = None
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None
    prob_positive: float | None = None
    kaplan_meier: KaplanMeierEstimate | None = None
    shrunk: Shrunk = Shrunk()
    note: str | None = None
    warnings: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class SubgroupDifference:
    """One level's estimate minus another's.

    Attributes:
        factor: the column's name.
        level: the first level.
        against: the one that is subtracted.
        group: the arm that is compared with the reference.
        horizon: the first horizon.
        mean: the posterior mean, from the two levels' own estimates.
        sd: the posterior standard deviation.
        lower: where the equal-tailed interval starts.
        upper: where it ends.
        prob_positive: the probability that the first level's is the larger.
        shrunk: the difference between their shrunken estimates.
    """

    factor: str
    level: str
    against: str
    group: str
    horizon: float
    mean: float
    sd: float
    lower: float
    upper: float
    prob_positive: float
    shrunk: Shrunk


class Subgroups(NamedTuple):
    levels: tuple[Subgroup, ...]
    differences: tuple[SubgroupDifference, ...]


@dataclasses.dataclass(frozen=True)
class RiskThird:
    """Survival to the horizon among a third of one arm's subjects, ranked by the risk that its regression predicts.

    Attributes:
        group: the arm.
        third: "low", "middle" or "high". Subjects of equal risk stay together, so one may be absent.
        subjects: how many it has.
        events: and how many of those had the event by the horizon.
        predicted: the mean of their predicted survival probabilities.
        kaplan_meier: their observed one; None past their follow-up.
        observed_steps: the times and heights of that curve's corners. Only the figure reads them.
        predicted_curve: and those of the predicted curve.
    """

    group: str
    third: str
    subjects: int
    events: int
    predicted: float
    kaplan_meier: KaplanMeierEstimate | None
    observed_steps: Float[np.ndarray, "2 corners"] = not_stored()
    predicted_curve: Float[np.ndarray, "2 times"] = not_stored()


@dataclasses.dataclass(frozen=True)
class EffectTest:
    """A likelihood-ratio test of one assumption on one covariate, over all the arms.

    Attributes:
        covariate: the column's name.
        assumption: "constant", that its effect is the same before and after an arm's median event time; or "linear".
        cause: with competing risks, the cause whose hazard it is.
        p_value: not corrected for the number of tests.
        fails: whether it is below 0.01 divided by that number, which draws a warning.
    """

    covariate: str
    assumption: str
    cause: str | None
    p_value: float
    fails: bool


@dataclasses.dataclass(frozen=True)
class ModelChecks:
    """How well the regressions of an adjusted analysis fit the trial's own subjects.

    Attributes:
        horizon: the latest horizon.
        thirds: observed against predicted survival.
        tests: of each covariate.
        sampled: whether some arm was so large that a random sample of it was checked.
    """

    horizon: float
    thirds: tuple[RiskThird, ...]
    tests: tuple[EffectTest, ...]
    sampled: bool
