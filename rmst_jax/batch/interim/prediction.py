"""What `predict_success` returns."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.result import Estimate, Json
from rmst_jax.batch.outputs import Outputs
from rmst_jax.plans.following import PlanUsed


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


@dataclasses.dataclass(frozen=True)
class EventTime:
    """When a trial will have some number of events, counted from the look. Shapes are (sizes,).

    A time is 0 if it has them already, and infinite, or null in JSON, where they may never come.

    Attributes:
        events: the total, in all arms and of all causes.
        median: the median time.
        lower: where its equal-tailed interval starts.
        upper: where that ends.
        prob_reached: the probability that they come at all, if the trial goes on.
    """

    events: int
    median: Float[np.ndarray, " sizes"]
    lower: Float[np.ndarray, " sizes"]
    upper: Float[np.ndarray, " sizes"]
    prob_reached: Float[np.ndarray, " sizes"]


@dataclasses.dataclass(frozen=True)
class Decision:
    """What a look's thresholds say of the data so far.

    Attributes:
        action: "stop for success", "stop for futility" or "continue".
        probability: the highest present P(RMST difference > margin).
        stop_success: the threshold above which the trial stops.
        stop_futility: and that below which it does.
        could_turn: whether the probability is within three Monte Carlo errors of either.
    """

    action: str
    probability: float
    stop_success: float
    stop_futility: float
    could_turn: bool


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
        event_times: when the numbers of events that were asked for will be reached, in increasing order.
        decision: whether to stop now, if this look has thresholds.
        prob_same: with external controls, the present probability that they are like the trial's own.
        plan: the plan that was followed, if any.
        prior_sds: of the prediction's normal prior on each RMST difference; None if it was vague, or not needed.
        borrows: whether the arms borrow from each other in `estimates`.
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
    event_times: tuple[EventTime, ...] = ()
    decision: Decision | None = None
    prob_same: float | None = None
    plan: PlanUsed | None = None
    prior_sds: tuple[float, ...] | None = None
    borrows: bool = False

    @property
    def _limit(self) -> float | None:
        """With endless new subjects. It is known for one difference under the vague prior, if some of them reach the
        horizon and no curve had to be carried on."""
        is_known = len(self.estimates) == 1 and self.settings["further_follow_up"] >= self.settings["horizon"]
        is_known = is_known and self.prior_sds is None
        is_known = is_known and self.estimates[0].kaplan_meier is not None and self.settings.get("events") is None
        return self.estimates[0].prob_above_margin if is_known else None
