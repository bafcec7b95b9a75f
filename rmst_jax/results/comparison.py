"""What a comparison found."""

import dataclasses

from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import LIFETIME
from rmst_jax.results.effect_prior import EffectPrior
from rmst_jax.results.estimates import Estimate, GroupCount
from rmst_jax.results.extrapolation import Extrapolation
from rmst_jax.results.further import (
    Balance,
    Coefficient,
    ExternalControls,
    HazardRatio,
    Level,
    MedianFollowUp,
    Sensitivity,
)
from rmst_jax.results.plain import SCHEMA, Json, as_plain, not_stored, stored_fields, with_nulls
from rmst_jax.results.pooling import Pooling
from rmst_jax.results.review import Informative, ModelChecks, Subgroup, SubgroupDifference, Subgroups
from rmst_jax.results.settings import ComparisonSettings
from rmst_jax.results.verdict import PlanUsed, Verdict


@dataclasses.dataclass(frozen=True)
class Borrowing:
    """How much the groups shared in one period.

    Attributes:
        start: the time after which the period starts.
        end: the time at which it ends; None for the last.
        events: how many it has, in all groups.
        shared_weight: about the fraction of those events that informs every group.
        lower: where that weight's equal-tailed interval starts; None for the plug-in method.
        upper: where it ends.
    """

    start: float
    end: float | None
    events: int
    shared_weight: float
    lower: float | None
    upper: float | None


@dataclasses.dataclass(frozen=True)
class Support:
    """What one group's data hold up to one horizon: its events of a cause or of all, and whether they reach so far."""

    group: str
    horizon: float
    cause: str | None
    events: int
    is_followed: bool


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ComparisonRecord:
    """What `compare` found. A part that was not asked for is None, or empty. It is not a pytree; store it as JSON.

    Attributes:
        groups: each group's subjects and events.
        estimates: every quantity, for each horizon.
        borrowing: how much the groups shared, over time.
        sensitivity: the answer under other priors, if that was asked for.
        used: the settings, as a typed record.
        warnings: what needs attention.
        levels: each level's size and estimates, in a stratified analysis.
        coefficients: each group's hazard ratios, in an adjusted analysis.
        unadjusted: and the RMST differences without the covariates; with one group, its RMSTs.
        external: what external controls did, if there were any. They are not among `groups`.
        balance: how alike the groups are in their covariates or levels.
        verdict: whether the trial meets its rule, if one was given.
        plan: the plan that was followed, if any.
        informative: how the answer depends on the marked dropouts, if any were marked.
        by_subgroup: the estimates in each level of the factors asked for, and between those levels.
        model_checks: how well the regressions fit, in an adjusted analysis.
        extrapolation: the join and what lies past it, if the curves were extrapolated.
        effect_prior: what a prior on the effect did, if one was stated.
        pooling: what several trials say together, if they were pooled.
        hazard_ratios: Cox's, with the log-rank tests, if they were asked for.
        median_follow_up: of all the subjects, and of each group.
        support: how much of the data lies behind each group's estimates.
    """

    groups: tuple[GroupCount, ...]
    estimates: tuple[Estimate, ...]
    borrowing: tuple[Borrowing, ...]
    sensitivity: tuple[Sensitivity, ...]
    levels: tuple[Level, ...]
    coefficients: tuple[Coefficient, ...]
    unadjusted: tuple[Estimate, ...]
    balance: tuple[Balance, ...]
    external: ExternalControls | None
    verdict: Verdict | None
    plan: PlanUsed | None
    informative: Informative | None
    extrapolation: Extrapolation | None
    model_checks: ModelChecks | None
    effect_prior: EffectPrior | None
    pooling: Pooling | None
    hazard_ratios: tuple[HazardRatio, ...]
    median_follow_up: MedianFollowUp
    by_subgroup: Subgroups = not_stored()
    support: tuple[Support, ...] = not_stored()
    used: ComparisonSettings = not_stored()
    warnings: tuple[str, ...]

    @property
    def subgroups(self) -> tuple[Subgroup, ...]:
        """The estimate in each level of each factor that was asked for."""
        return self.by_subgroup.levels

    @property
    def subgroup_differences(self) -> tuple[SubgroupDifference, ...]:
        """The differences between each two levels of a factor; past six levels, between each and the largest."""
        return self.by_subgroup.differences

    def estimate(
        self,
        quantity: str = "rmst_difference",
        group: str | None = None,
        horizon: float | str | None = None,
        cause: str | None = None,
    ) -> Estimate:
        """Look up one estimate. What has only one possible value may be left out.

        Args:
            quantity: as in `Estimate`.
            group: its group's label.
            horizon: its horizon, which may be "lifetime".
            cause: its cause's label.

        Returns:
            The one `Estimate` that matches.

        Example:
            >>> result = rj.compare(rj.example_path("aids"), horizons=[12, 18])
            >>> print(f"{result.estimate('rmst', group='ddC', horizon=18).mean:.1f}")
            14.4
        """
        if horizon == LIFETIME:
            horizon = self.used.lifetime or horizon
        matches = [
            estimate
            for estimate in self.estimates
            if estimate.quantity == quantity
            and (group is None or as_label(group) == estimate.group)
            and horizon in (None, estimate.horizon)
            and (cause is None or as_label(cause) == estimate.cause)
        ]
        if len(matches) != 1:
            choices = [_name_of(estimate) for estimate in matches or self.estimates]
            raise InputError(
                f"{len(matches)} estimates match. Give the quantity, group and horizon of one of {choices}."
            )
        return matches[0]

    def to_dict(self) -> Json:
        """Return the result as plain data.

        Returns:
            A dict that is valid JSON. None stands in for anything that is not finite.
        """
        # The keys of an analysis that was not asked for are left out.
        absent = ["effective_subjects", "clusters", "prob_reached", "additions"]
        if all(estimate.cause is None for estimate in self.estimates):
            absent.append("cause")
        stored: Json = {"schema": SCHEMA}
        for name in (*stored_fields(self), "subgroups", "subgroup_differences"):
            part = getattr(self, name)
            if part or name in _ALWAYS_STORED:
                stored[name] = as_plain(part, absent)
        stored["settings"] = self.used.as_json()
        return with_nulls(stored)


_ALWAYS_STORED = ("groups", "estimates", "borrowing", "sensitivity", "warnings")


def _name_of(estimate: Estimate) -> tuple[object, ...]:
    name = (estimate.quantity, estimate.group, estimate.horizon)
    return (*name, estimate.cause) if estimate.cause else name
