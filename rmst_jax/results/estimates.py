"""Groups and their estimates, which every kind of result has."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class GroupCount:
    """One group of a comparison.

    Attributes:
        name: its label.
        subjects: how many it has.
        events: and how many of those had the event.
        effective_subjects: with weights or clusters, how many independent, unweighted subjects it is worth at the last
            horizon.
        clusters: how many it has, if any are named.
    """

    name: str
    subjects: int
    events: int
    effective_subjects: float | None
    clusters: int | None


@dataclasses.dataclass(frozen=True)
class KaplanMeierEstimate:
    """A frequentist estimate. What does not apply, or does not exist, is None.

    Attributes:
        estimate: the point estimate.
        se: its standard error.
        lower: where the confidence interval starts.
        upper: where it ends.
        p_value: two-sided, for a contrast.
    """

    estimate: float | None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    p_value: float | None = None


@dataclasses.dataclass(frozen=True)
class Estimate:
    """One quantity at one horizon. What does not apply, or does not exist, is None.

    Attributes:
        quantity: "rmst", "variance", "discounted_rmst", "time_lost", "incidence", "survival" or "median_survival";
            one of those with "_difference"; "rmst_ratio", or for the time lost "rmtl_ratio".
        group: the group's label.
        reference: for a contrast, the group that is subtracted or divided by.
        horizon: the horizon. For a survival probability its time, and for a median the longest follow-up.
        mean: the posterior mean. A ratio has none, and no sd, if the reference has fewer than two events.
        sd: the posterior standard deviation.
        median: the posterior median. A median survival time has only this, and only if it is reached.
        lower: where the first of the intervals starts.
        upper: where the last ends.
        intervals: the highest-density region; for a ratio or a median, the equal-tailed interval. An open end is None.
        prob_positive: P(quantity > 0). Like the other probabilities, it may be exactly 0 or 1.
        prob_above_one: for a ratio, P(ratio > 1).
        prob_above_margin: for an RMST difference, P(difference > margin) if a margin was given.
        computed_by: "moments" or "draws".
        mc_error: the Monte Carlo standard error of the mean, or of a ratio's median.
        kaplan_meier: the frequentist answer, which for a variance is the estimate alone. It is None past a group's
            follow-up, unless the curve has reached 0.
        cause: for a time lost or an incidence, its cause.
        prob_reached: for a median, the probability that it lies within the follow-up; for a difference, that both do.
    """

    quantity: str
    group: str
    reference: str | None
    horizon: float
    mean: float | None
    sd: float | None
    median: float | None
    lower: float | None
    upper: float | None
    intervals: tuple[tuple[float | None, float | None], ...]
    prob_positive: float | None
    prob_above_one: float | None
    prob_above_margin: float | None
    computed_by: str
    mc_error: float | None
    kaplan_meier: KaplanMeierEstimate | None
    cause: str | None
    prob_reached: float | None
