"""What a design found."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.results.plain import SCHEMA, Json, as_plain, not_stored, with_nulls
from rmst_jax.results.settings import DesignSettings
from rmst_jax.results.verdict import PlanUsed


@dataclasses.dataclass(frozen=True)
class Stopping:
    """How trials end under one hypothesis. The last column of a chance is the final analysis.

    Attributes:
        success: the chance of ending in success there, with shape (sizes, looks + 1).
        futility: that of stopping for futility there; in the last column, of ending without success.
        expected_size: the mean number of subjects enrolled, in all arms, with shape (sizes,).
        expected_size_error: its Monte Carlo standard error.
        expected_duration: the mean time from the opening of enrolment to the last analysis.
        expected_events: the mean number of events by then.
        full_duration: the mean duration of a trial that no look stops.
    """

    success: Float[np.ndarray, "sizes looks+1"]
    futility: Float[np.ndarray, "sizes looks+1"]
    expected_size: Float[np.ndarray, " sizes"]
    expected_size_error: Float[np.ndarray, " sizes"]
    expected_duration: Float[np.ndarray, " sizes"]
    expected_events: Float[np.ndarray, " sizes"]
    full_duration: Float[np.ndarray, " sizes"]


@dataclasses.dataclass(frozen=True)
class BoundaryTable:
    """What to expect of each analysis under the stated arms. Shapes are (sizes, looks + 1), with the final one last.

    With spending, the thresholds are those at the expected information. A trial's own follow from what it sees.

    Attributes:
        time: from the opening of enrolment.
        subjects: enrolled by then, in all arms.
        events: by then.
        information: 1 over the RMST difference's posterior variance.
        information_share: of that planned for the final analysis, or without spending of that expected there.
        threshold: which P(RMST difference > margin) must exceed for success. A threshold of 1 is never met.
        bound: the normal score of that threshold.
        difference: the estimated RMST difference that just crosses it.
        futility_difference: that below which the trial stops for futility; NaN where it never does.
        alpha_spent: the cumulative share of 1 - `rule` that spending allows, as a rate; None without spending.
        cumulative_alpha: the share of trials under the null that have succeeded by then.
        cumulative_power: the same under the stated arms.
    """

    time: Float[np.ndarray, "sizes looks+1"]
    subjects: Float[np.ndarray, "sizes looks+1"]
    events: Float[np.ndarray, "sizes looks+1"]
    information: Float[np.ndarray, "sizes looks+1"]
    information_share: Float[np.ndarray, "sizes looks+1"]
    threshold: Float[np.ndarray, "sizes looks+1"]
    bound: Float[np.ndarray, "sizes looks+1"]
    difference: Float[np.ndarray, "sizes looks+1"]
    futility_difference: Float[np.ndarray, "sizes looks+1"]
    alpha_spent: Float[np.ndarray, "sizes looks+1"] | None
    cumulative_alpha: Float[np.ndarray, "sizes looks+1"]
    cumulative_power: Float[np.ndarray, "sizes looks+1"]


@dataclasses.dataclass(frozen=True)
class ScenarioPower:
    """A design's power under another effect than the stated one.

    Attributes:
        label: the arm that has the law, or else the scenario's name.
        law: as text.
        arms: the labels of those that have it.
        truth: the true RMST differences, with shape (sizes, arms but the control).
        power: the share of trials in which any arm succeeds, with shape (sizes,).
        power_error: its Monte Carlo standard error.
    """

    label: str
    law: str
    arms: tuple[str, ...]
    truth: Float[np.ndarray, "sizes contrasts"]
    power: Float[np.ndarray, " sizes"]
    power_error: Float[np.ndarray, " sizes"]


@dataclasses.dataclass(frozen=True)
class AssumedCurves:
    """The arms' true survival up to the horizon, with the control first."""

    times: Float[np.ndarray, " times"]
    stated: Float[np.ndarray, "arms times"]
    null: Float[np.ndarray, "arms times"]


@dataclasses.dataclass(frozen=True)
class Accuracy:
    """How well each trial's last analysis estimates the RMST differences. Shapes are (sizes, arms but the control).

    Attributes:
        truth: the true differences.
        bias: the mean of the posterior means, less the truth.
        bias_error: its Monte Carlo standard error.
        coverage: the share of the intervals that hold the truth.
        coverage_error: its Monte Carlo standard error.
        width: their mean width.
        borrowing: the share of trials in which the arms borrowed from each other, with shape (sizes,).
    """

    truth: Float[np.ndarray, "sizes contrasts"]
    bias: Float[np.ndarray, "sizes contrasts"]
    bias_error: Float[np.ndarray, "sizes contrasts"]
    coverage: Float[np.ndarray, "sizes contrasts"]
    coverage_error: Float[np.ndarray, "sizes contrasts"]
    width: Float[np.ndarray, "sizes contrasts"]
    borrowing: Float[np.ndarray, " sizes"]


@dataclasses.dataclass(frozen=True)
class Search:
    """What a design was asked to find, and found. Its figures are from fresh trials, which had no part in that.

    Attributes:
        power: that asked for the weakest arm with an effect, if any. The size found is in the design's `sample_sizes`.
        alpha: the false-positive rate that was asked for, if any.
        rule: the final analysis's threshold, if it was found. With spending, it is 1 less the alpha to spend.
        stop_success: the looks' thresholds, if they were found.
        trials: how many the search simulated.
    """

    power: float | None
    alpha: float | None
    rule: float | None
    stop_success: tuple[float, ...] | None
    trials: int


@dataclasses.dataclass(frozen=True)
class Drifts:
    """A design's figures when its external controls differ from its own. Shapes are (sizes, drifts).

    Attributes:
        hazard_ratios: of the external controls to the trial's, in increasing order, with shape (drifts,).
        power: the share of trials that succeed under the stated arms.
        power_error: its Monte Carlo standard error.
        false_positive_rate: the share that succeed under the null.
        false_positive_error: its Monte Carlo standard error.
        prob_same: the mean posterior probability of one curve under the null, at each trial's last analysis.
        power_without: the power of the same trials without the external controls, with shape (sizes,).
        false_positive_rate_without: and their false-positive rate.
        mean_borrowed: how many control subjects the external ones were worth on average, under the stated arms.
        most_borrowed: and in the trial where they were worth most.
        bias: as in `Accuracy`, under the stated arms, with shape (sizes, drifts, arms but the control).
        coverage: likewise.
    """

    hazard_ratios: Float[np.ndarray, " drifts"]
    power: Float[np.ndarray, "sizes drifts"]
    power_error: Float[np.ndarray, "sizes drifts"]
    false_positive_rate: Float[np.ndarray, "sizes drifts"]
    false_positive_error: Float[np.ndarray, "sizes drifts"]
    prob_same: Float[np.ndarray, "sizes drifts"]
    power_without: Float[np.ndarray, " sizes"]
    false_positive_rate_without: Float[np.ndarray, " sizes"]
    mean_borrowed: Float[np.ndarray, "sizes drifts"]
    most_borrowed: Float[np.ndarray, "sizes drifts"]
    bias: Float[np.ndarray, "sizes drifts contrasts"]
    coverage: Float[np.ndarray, "sizes drifts contrasts"]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class DesignRecord:
    """What `design` found, with one entry for each sample size. With external controls, it is for no drift.

    Attributes:
        sample_sizes: subjects in each arm, with shape (sizes, arms).
        power: the share of trials in which any arm succeeds, under the stated arms.
        power_error: its Monte Carlo standard error.
        false_positive_rate: the share that succeed under the null, where only a binding futility stops them.
        false_positive_error: its Monte Carlo standard error.
        failed: trials, of both kinds and at any drift, that could not be analysed. They count as not succeeding.
        trials: how many were simulated for each size and hypothesis.
        stopping: when trials end under the stated arms, and their expected size.
        null_stopping: the same under the null.
        drifts: the figures at each drift, if there are external controls.
        used: the settings, as a typed record.
        warnings: what needs attention.
        accuracy: bias, coverage and width under the stated arms.
        null_accuracy: the same under the null.
        assurance: the share of trials that succeed when each draws its own truth, from a pilot or a stated belief.
        assurance_error: its Monte Carlo standard error.
        search: what was found, if a power or an alpha was asked for.
        plan: the plan that was followed, if any.
        power_by_arm: each arm's own power, with shape (sizes, arms but the control); None if the rule is a function.
        power_by_arm_error: its Monte Carlo standard error.
        boundaries: each analysis's timing, information and threshold.
        scenarios: the power under any other effects.
        curves: the survival that was assumed. The JSON leaves it out.
        is_by_two_levels: whether only a sample of the analyses had their posterior, and the rest a counterpart.
    """

    sample_sizes: Int[np.ndarray, "sizes arms"]
    power: Float[np.ndarray, " sizes"]
    power_error: Float[np.ndarray, " sizes"]
    false_positive_rate: Float[np.ndarray, " sizes"]
    false_positive_error: Float[np.ndarray, " sizes"]
    failed: Int[np.ndarray, " sizes"]
    trials: int
    stopping: Stopping
    null_stopping: Stopping
    drifts: Drifts | None
    used: DesignSettings = not_stored()
    warnings: tuple[str, ...]
    accuracy: Accuracy
    null_accuracy: Accuracy
    assurance: Float[np.ndarray, " sizes"] | None
    assurance_error: Float[np.ndarray, " sizes"] | None
    search: Search | None
    plan: PlanUsed | None
    power_by_arm: Float[np.ndarray, "sizes contrasts"] | None
    power_by_arm_error: Float[np.ndarray, "sizes contrasts"] | None
    boundaries: BoundaryTable
    scenarios: tuple[ScenarioPower, ...]
    curves: AssumedCurves = not_stored()
    is_by_two_levels: bool

    def to_dict(self) -> Json:
        """Return the result as plain data.

        Returns:
            A dict with a key for each attribute, which is valid JSON. None stands in for anything that is not finite.
        """
        return with_nulls({"schema": SCHEMA, **as_plain(self), "settings": self.used.as_json()})
