"""What `predict_success` returns."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.result import Estimate, Json
from rmst_jax.batch.outputs import Outputs


@dataclasses.dataclass(frozen=True)
class InterimGroup:
    """One arm at an interim look.

    Attributes:
        name: its label.
        subjects: how many it has so far.
        events: how many of those have had the event.
        followed: how many are still followed.
        lost: the rest, who stay censored where they left.
    """

    name: str
    subjects: int
    events: int
    followed: int
    lost: int


@dataclasses.dataclass(frozen=True, repr=False)
class Prediction(Outputs):
    """The result of `predict_success`, with one entry for each number of new subjects.

    Attributes:
        groups: the arms as they stand.
        estimates: the RMST differences from the data so far, as `compare` gives them.
        sample_sizes: the final subjects in each arm, with shape (sizes, arms) in the order of `groups`.
        prob_success: the predictive probability that the final analysis succeeds, with shape (sizes,).
        mc_error: its Monte Carlo standard error; 0 if nothing is left to observe.
        failed: completed trials that could not be analysed. They count as not succeeding.
        completions: how many trials were completed for each size.
        settings: all that is needed to repeat the run.
        warnings: what needs attention.
    """

    groups: tuple[InterimGroup, ...]
    estimates: tuple[Estimate, ...]
    sample_sizes: Int[np.ndarray, "sizes arms"]
    prob_success: Float[np.ndarray, " sizes"]
    mc_error: Float[np.ndarray, " sizes"]
    failed: Int[np.ndarray, " sizes"]
    completions: int
    settings: Json
    warnings: tuple[str, ...]

    @property
    def _limit(self) -> float | None:
        """With endless new subjects. It is known for one difference, if some of them reach the horizon and no curve
        had to be carried on."""
        is_known = len(self.estimates) == 1 and self.settings["further_follow_up"] >= self.settings["horizon"]
        is_known = is_known and self.estimates[0].kaplan_meier is not None
        return self.estimates[0].prob_above_margin if is_known else None
