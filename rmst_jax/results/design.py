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
    """

    success: Float[np.ndarray, "sizes looks+1"]
    futility: Float[np.ndarray, "sizes looks+1"]
    expected_size: Float[np.ndarray, " sizes"]
    expected_size_error: Float[np.ndarray, " sizes"]
    expected_duration: Float[np.ndarray, " sizes"]
    expected_events: Float[np.ndarray, " sizes"]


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
        rule: the final analysis's threshold, if it was found.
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
        false_positive_rate: the share that succeed under the null.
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
        assurance: with a pilot, the share of trials that succeed when each has its own truth from that posterior.
        assurance_error: its Monte Carlo standard error.
        search: what was found, if a power or an alpha was asked for.
        plan: the plan that was followed, if any.
        power_by_arm: each arm's own power, with shape (sizes, arms but the control); None if the rule is a function.
        power_by_arm_error: its Monte Carlo standard error.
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

    def to_dict(self) -> Json:
        """Return the result as plain data.

        Returns:
            A dict with a key for each attribute, which is valid JSON. None stands in for anything that is not finite.
        """
        return with_nulls({"schema": SCHEMA, **as_plain(self), "settings": self.used.as_json()})
