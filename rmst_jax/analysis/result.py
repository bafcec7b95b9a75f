"""What `compare` returns."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis.counterpart import KaplanMeierEstimate
from rmst_jax.analysis.kaplan_meier import GroupCurve
from rmst_jax.analysis.models.model import Model
from rmst_jax.analysis.review.results import Informative, ModelChecks, Subgroup, SubgroupDifference
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.verdict import Verdict
from rmst_jax.data.labels import as_label
from rmst_jax.density.distribution import Density
from rmst_jax.destination import check_destination, write_whole
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import is_tracing
from rmst_jax.numerics.variates import stream_of_key
from rmst_jax.plans.following import PlanUsed, inputs_of
from rmst_jax.plans.keys import Sections
from rmst_jax.process.drawn import checked_count, checked_key
from rmst_jax.process.prior import Posterior
from rmst_jax.sampling.paths import Wanted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEMA = 1
Json = dict[str, Any]
_IF_ASKED_FOR = (
    *("levels", "coefficients", "unadjusted", "balance", "external", "verdict", "plan"),
    *("informative", "subgroups", "subgroup_differences", "model_checks"),
)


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
    effective_subjects: float | None = None
    clusters: int | None = None


@dataclasses.dataclass(frozen=True)
class Estimate:
    """One quantity at one horizon. What does not apply, or does not exist, is None.

    Attributes:
        quantity: "rmst", "variance", "time_lost", "incidence", "survival" or "median_survival"; one of those with
            "_difference"; "rmst_ratio" or "rmtl_ratio".
        group: the group's label.
        reference: for a contrast, the group that is subtracted or divided by.
        horizon: the horizon. For a survival probability its time, and for a median the longest follow-up.
        mean: the posterior mean.
        sd: the posterior standard deviation.
        median: the posterior median.
        lower: where the first of the intervals starts.
        upper: where the last ends.
        intervals: the highest-density region; for a ratio or a median, the equal-tailed interval.
        prob_positive: P(quantity > 0).
        prob_above_one: for a ratio, P(ratio > 1).
        prob_above_margin: for an RMST difference, P(difference > margin) if a margin was given.
        computed_by: "moments" or "draws".
        mc_error: the Monte Carlo standard error of the mean, or of a ratio's median.
        kaplan_meier: the frequentist answer; None past a group's follow-up.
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
    cause: str | None = None
    prob_reached: float | None = None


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
    share: float | None = None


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
    cause: str | None = None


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
    likeness: tuple[Likeness, ...] = ()


class ExternalCurves(NamedTuple):
    """For the figures."""

    observed: GroupCurve
    without: Model
    pooled: Model


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. It is not a pytree. Store it with `to_json`.

    Attributes:
        groups: each group's subjects and events.
        estimates: every quantity, for each horizon.
        borrowing: how much the groups shared, over time.
        sensitivity: the answer under other priors, if that was asked for.
        settings: all that is needed to repeat the run.
        warnings: what needs attention.
        levels: each level's size and estimates, in a stratified analysis.
        coefficients: each group's hazard ratios, in an adjusted analysis.
        unadjusted: and the RMST differences without the covariates; with one group, its RMSTs.
        external: what external controls did, if there were any. They are not among `groups`.
        balance: how alike the groups are in their covariates or levels.
        verdict: whether the trial meets its rule, if one was given.
        plan: the plan that was followed, if any.
        informative: how the answer depends on the marked dropouts, if any were marked.
        subgroups: the estimate in each level of each factor that was asked for.
        subgroup_differences: between each two levels of a factor; past six levels, between each and the largest.
        model_checks: how well the regressions fit, in an adjusted analysis.
    """

    groups: tuple[GroupCount, ...]
    estimates: tuple[Estimate, ...]
    borrowing: tuple[Borrowing, ...]
    sensitivity: tuple[Sensitivity, ...]
    settings: Json
    warnings: tuple[str, ...]
    _posterior: Callable[[], Posterior] | None
    _densities: dict[tuple[str, str, float], Density]  # of the RMSTs and their differences, by group and horizon
    _observed: list[GroupCurve]
    _model: Model
    _uses_cache: bool
    levels: tuple[Level, ...] = ()
    coefficients: tuple[Coefficient, ...] = ()
    unadjusted: tuple[Estimate, ...] = ()
    external: ExternalControls | None = None
    balance: tuple[Balance, ...] = ()
    _external: ExternalCurves | None = None
    verdict: Verdict | None = None
    plan: PlanUsed | None = None
    informative: Informative | None = None
    subgroups: tuple[Subgroup, ...] = ()
    subgroup_differences: tuple[SubgroupDifference, ...] = ()
    model_checks: ModelChecks | None = None

    @functools.cached_property
    def posterior(self) -> Posterior | None:
        """The posterior behind the latest horizon's estimates, given all the data. Its questions need float64 turned
        on. None where the analysis joins several models, as with weights, strata, causes, covariates or external
        controls."""
        with self._analysing():
            return None if self._posterior is None else self._posterior()

    def estimate(
        self,
        quantity: str = "rmst_difference",
        group: str | None = None,
        horizon: float | None = None,
        cause: str | None = None,
    ) -> Estimate:
        """Look up one estimate. What has only one possible value may be left out.

        Args:
            quantity: as in `Estimate`.
            group: its group's label.
            horizon: its horizon.
            cause: its cause's label.

        Returns:
            The one `Estimate` that matches.

        Example:
            >>> result = rj.compare(rj.example_path("aids"), horizons=[12, 18])
            >>> print(f"{result.estimate('rmst', group='ddC', horizon=18).mean:.1f}")
            14.4
        """
        matches = [
            one
            for one in self.estimates
            if one.quantity == quantity
            and (group is None or as_label(group) == one.group)
            and horizon in (None, one.horizon)
            and (cause is None or as_label(cause) == one.cause)
        ]
        if len(matches) != 1:
            choices = [
                (one.quantity, one.group, one.horizon, *([one.cause] if one.cause else []))
                for one in matches or self.estimates
            ]
            raise InputError(
                f"{len(matches)} estimates match. Give the quantity, group and horizon of one of {choices}."
            )
        return matches[0]

    def sample_survival(self, key: jax.Array, times: ArrayLike, num_samples: int = 1_000) -> np.ndarray:
        """Draws of the survival curves behind the latest horizon's estimates, for any analysis.

        With strata, covariates or weights they are the population's curves, and with a landmark those of the subjects
        who pass it. With causes they are free of all. Past a group's follow-up they rest on the prior.

        Args:
            key: a JAX random key.
            times: where to read the curves.
            num_samples: how many draws.

        Returns:
            Probabilities with shape `(num_samples, *times.shape, groups)`, in the order of `groups`.

        Example:
            >>> result = rj.compare(rj.example_path("aids"), horizons=18)
            >>> result.sample_survival(jax.random.key(0), [6.0, 12.0], 500).shape
            (500, 2, 2)
        """
        if is_tracing():
            raise InputError("A comparison's draws cannot be traced. Draw them first, and pass the array in.")
        at = checks.times_array("times", times)
        if not at.size:
            raise InputError("There are no times to draw at. Give at least one.")
        increasing, positions = np.unique(at.ravel(), return_inverse=True)
        with self._analysing():
            stream = stream_of_key(checked_key(key))
            curves = self._model.paths(stream, increasing, Wanted(), checked_count(num_samples)).survival
        return curves[positions].transpose(2, 0, 1).reshape(num_samples, *at.shape, -1)

    def to_dict(self) -> Json:
        """The result as plain data.

        Returns:
            A dict that is valid JSON. None stands in for anything that is not finite.
        """
        names = [
            "groups",
            "estimates",
            "borrowing",
            "sensitivity",
            *(name for name in _IF_ASKED_FOR if getattr(self, name)),
            "settings",
            "warnings",
        ]
        # A key that belongs to an analysis not asked for is left out, so that other runs' JSON stays as it was.
        absent = {"effective_subjects", "clusters", "prob_reached", "additions"}
        if all(one.cause is None for one in self.estimates):
            absent.add("cause")
        return {"schema": SCHEMA} | {name: as_plain(getattr(self, name), absent) for name in names}

    # The report modules are imported on use: they depend on this one, and some are slow to load.

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """`to_dict` as JSON, which is the format to store.

        Args:
            path: a file to write, if any.

        Returns:
            The text, or None if it was written to the path.
        """
        from rmst_jax.report.exports import as_json

        if path is None:
            return as_json(self)
        self._write(path, as_json)
        return None

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """One row per estimate, as CSV.

        Args:
            path: a file to write, if any.

        Returns:
            The text, or None if it was written to the path.
        """
        from rmst_jax.report.exports import as_csv

        if path is None:
            return as_csv(self)
        self._write(path, as_csv)
        return None

    def to_frame(self, library: str | None = None) -> Any:
        """The rows of `to_csv`, as a data frame.

        Args:
            library: "pandas" or "polars"; by default the first of them that is installed.

        Returns:
            The frame.
        """
        from rmst_jax.report.exports import as_frame

        return as_frame(self, library)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one self-contained page with the finding, tables, figures and settings.

        Args:
            path: the file to write.
        """
        from rmst_jax.report.page import as_page

        self._write(path, as_page)

    def plot(self) -> "Figure":
        """An overview of the curves and the posterior.

        Returns:
            One matplotlib figure.
        """
        from rmst_jax.report.plots.comparison import comparison_figure

        return comparison_figure(self)

    def to_text(self, details: bool = False) -> str:
        """What `print` shows.

        Args:
            details: whether to add the method, the prior, and the tables that a report has in its appendix.

        Returns:
            The text, in 80 columns.
        """
        from rmst_jax.report.terminal import as_text

        return as_text(self, details=details)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        from rmst_jax.report.page import as_fragment

        return as_fragment(self)

    @contextlib.contextmanager
    def _analysing(self) -> Iterator[None]:
        """For the work behind the figures and the draws."""
        with checks.collected_warnings(), analysing(self._uses_cache):  # the result has its warnings already
            yield

    def _write(self, path: str | os.PathLike[str], render: Callable[["Comparison"], str]) -> None:
        write_whole(check_destination(path, inputs_of(self)), render(self))

    def _as_plan(self) -> Sections:
        from rmst_jax.report.repeat import plan_of

        return plan_of(self)


def as_plain(value: object, absent: set[str]) -> Any:
    """As JSON's types. A field that is named in `absent` is left out where it is None."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {name: item for name, item in vars(value).items() if name[0] != "_"}
        value = {name: item for name, item in fields.items() if item is not None or name not in absent}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_plain(item, absent) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item, absent) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
