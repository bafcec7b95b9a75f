"""What a comparison adds for its prior, strata, covariates and external controls, and its usual companions."""

import dataclasses

from rmst_jax.results.estimates import Estimate, GroupCount


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """The answer under another prior.

    Attributes:
        precision: that prior's weight, in subjects.
        borrowing: whether the groups could borrow from each other.
        estimate: an RMST difference; with one group, the RMST.
    """

    precision: float
    borrowing: bool
    estimate: Estimate


@dataclasses.dataclass(frozen=True)
class Level:
    """One level of a stratified analysis.

    Attributes:
        name: its label.
        subjects: how many it has, in all groups.
        events: and how many of those had the event.
        groups: the same for each group.
        estimates: its own RMST differences; with one group, its RMSTs.
        share: its share of the population that the levels are averaged over.
    """

    name: str
    subjects: int
    events: int
    groups: tuple[GroupCount, ...]
    estimates: tuple[Estimate, ...]
    share: float | None


@dataclasses.dataclass(frozen=True)
class Coefficient:
    """A covariate's effect within one group, per unit or against its first category, up to the latest horizon.

    Attributes:
        group: the group's label.
        covariate: the column's name.
        category: for a categorical column, the category; else None.
        against: and the category that it is compared with.
        mean: the posterior mean of the log hazard ratio.
        sd: its posterior standard deviation.
        hazard_ratio: the posterior median of the hazard ratio.
        lower: where its equal-tailed interval starts.
        upper: where that ends.
        cause: with competing risks, the cause whose hazard it is.
    """

    group: str
    covariate: str
    category: str | None
    against: str | None
    mean: float
    sd: float
    hazard_ratio: float
    lower: float
    upper: float
    cause: str | None


@dataclasses.dataclass(frozen=True)
class Balance:
    """How far one group, or the external controls, lie from the reference in one column.

    Attributes:
        group: the group's label.
        covariate: the column's name, or "level" for the levels of a stratification.
        category: for a categorical column, the category whose share the means are; else None.
        mean: in the group, without weights.
        reference_mean: and in the reference.
        difference: of those two, over the root of the groups' mean variance; None if neither varies.
        weighted_difference: the same for the weighted means, if there are weights.
    """

    group: str
    covariate: str
    category: str | None
    mean: float
    reference_mean: float
    difference: float | None
    weighted_difference: float | None


@dataclasses.dataclass(frozen=True)
class Likeness:
    """How alike the outcomes of the external controls and the reference arm are.

    Attributes:
        adjusted: whether this allows for the analysis's covariates, weights and levels.
        cause: with competing risks, the cause that the hazard ratio is for.
        hazard_ratio: of the external controls to the reference, if they differ: the geometric mean of two periods'.
        lower: where its equal-tailed interval starts.
        upper: where that ends.
        prob_same: the posterior probability of one curve, from all the causes.
    """

    adjusted: bool
    cause: str | None
    hazard_ratio: float
    lower: float
    upper: float
    prob_same: float


@dataclasses.dataclass(frozen=True)
class TippingPoint:
    """How the conclusion on one RMST difference depends on the prior probability of one curve.

    Attributes:
        group: the arm that is compared with the reference.
        horizon: the horizon.
        prior: the prior probability at which the conclusion changes; None if it is the same from 0 to 1.
        threshold: what the probability crosses there: (1 + level) / 2, or for harm (1 - level) / 2.
        priors: prior probabilities from 0 to 1.
        probabilities: P(difference > margin) under each of them. The margin is 0 unless one was given.
    """

    group: str
    horizon: float
    prior: float | None
    threshold: float | None
    priors: tuple[float, ...]
    probabilities: tuple[float, ...]


@dataclasses.dataclass(frozen=True)
class ExternalControls:
    """What external controls did to an analysis, whose own estimates are those with them.

    Attributes:
        name: their label.
        subjects: how many they are, less any of a level or a category that the trial lacks.
        events: and how many of those had the event.
        prior: the prior probability that they and the reference arm have one curve.
        prob_same: its posterior probability.
        log_bayes_factor: the evidence for one curve, as a natural logarithm.
        effective_subjects: how many more subjects in the reference arm would have narrowed its RMST at the last horizon
            as much; 0 if it was not narrowed.
        without: the RMST differences, and then the reference's RMSTs, from the trial's own rows alone.
        pooled: the same if the curves are known to be one, as a prior probability of 1 gives.
        tipping_points: one for each RMST difference.
        likeness: before any covariates, weights or levels are allowed for, and then after.
    """

    name: str
    subjects: int
    events: int
    prior: float
    prob_same: float
    log_bayes_factor: float
    effective_subjects: float
    without: tuple[Estimate, ...]
    pooled: tuple[Estimate, ...]
    tipping_points: tuple[TippingPoint, ...]
    likeness: tuple[Likeness, ...]


@dataclasses.dataclass(frozen=True)
class HazardRatio:
    """Cox's model and the log-rank test of one arm and the reference, over all their follow-up.

    Attributes:
        group: the arm.
        reference: the group whose hazard it is divided by.
        cause: the cause whose hazard it is, or None for all events.
        estimate: the hazard ratio. It and its interval are None if the likelihood has no peak.
        lower: where its confidence interval starts.
        upper: where that ends.
        log_rank_p: two-sided. With covariates it is the score test's, and with weights or clusters the robust one's.
    """

    group: str
    reference: str
    cause: str | None
    estimate: float | None
    lower: float | None
    upper: float | None
    log_rank_p: float | None


@dataclasses.dataclass(frozen=True)
class MedianFollowUp:
    """By reverse Kaplan-Meier, from each subject's entry. It is None where too few are censored for it to be reached.

    Attributes:
        overall: of all the trial's subjects.
        groups: of each group, by its label.
    """

    overall: float | None
    groups: dict[str, float | None]
