"""What `design` returns."""

import dataclasses
from typing import cast

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.result import Json
from rmst_jax.batch.outputs import Outputs


@dataclasses.dataclass(frozen=True)
class Stopping:
    """How trials end under one hypothesis. The last column of a chance is the final analysis.

    Attributes:
        success: the chance of ending in success there, with shape (sizes, looks + 1).
        futility: that of stopping for futility there; in the last column, of ending without success.
        expected_size: the mean number of subjects enrolled, in all arms, with shape (sizes,).
        expected_size_error: its Monte Carlo standard error.
        expected_duration: the mean time from the opening of enrolment to the last analysis.
    """

    success: Float[np.ndarray, "sizes looks+1"]
    futility: Float[np.ndarray, "sizes looks+1"]
    expected_size: Float[np.ndarray, " sizes"]
    expected_size_error: Float[np.ndarray, " sizes"]
    expected_duration: Float[np.ndarray, " sizes"]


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
    """

    hazard_ratios: Float[np.ndarray, " drifts"]
    power: Float[np.ndarray, "sizes drifts"]
    power_error: Float[np.ndarray, "sizes drifts"]
    false_positive_rate: Float[np.ndarray, "sizes drifts"]
    false_positive_error: Float[np.ndarray, "sizes drifts"]
    prob_same: Float[np.ndarray, "sizes drifts"]
    power_without: Float[np.ndarray, " sizes"]
    false_positive_rate_without: Float[np.ndarray, " sizes"]


@dataclasses.dataclass(frozen=True, repr=False)
class Design(Outputs):
    """The result of `design`, with one entry for each sample size. With external controls, it is for no drift.

    Attributes:
        sample_sizes: subjects in each arm, with shape (sizes, arms).
        power: the share of trials that succeed under the stated arms.
        power_error: its Monte Carlo standard error.
        false_positive_rate: the share that succeed under the null.
        false_positive_error: its Monte Carlo standard error.
        failed: trials, of both kinds and at any drift, that could not be analysed. They count as not succeeding.
        trials: how many were simulated for each size and hypothesis.
        stopping: when trials end under the stated arms, and their expected size.
        null_stopping: the same under the null.
        drifts: the figures at each drift, if there are external controls.
        settings: all that is needed to repeat the run.
        warnings: what needs attention.
    """

    sample_sizes: Int[np.ndarray, "sizes arms"]
    power: Float[np.ndarray, " sizes"]
    power_error: Float[np.ndarray, " sizes"]
    false_positive_rate: Float[np.ndarray, " sizes"]
    false_positive_error: Float[np.ndarray, " sizes"]
    failed: Int[np.ndarray, " sizes"]
    trials: int
    # `design` always gives the rest. One that a program puts together for `plots.power` need not have them.
    stopping: Stopping = cast(Stopping, None)
    null_stopping: Stopping = cast(Stopping, None)
    drifts: Drifts | None = None
    settings: Json = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return super().__repr__() if self.settings else f"Design({self.to_dict()})"
