"""What an interim look found, and predicts."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.results.estimates import Estimate
from rmst_jax.results.plain import SCHEMA, Json, as_plain, not_stored, with_nulls
from rmst_jax.results.settings import InterimSettings
from rmst_jax.results.verdict import Decision, PlanUsed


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
class LaterAnalysis:
    """What a prediction makes of an analysis that is still to come. Shapes are (sizes,).

    Attributes:
        look_number: of the plan's look, or None for the final analysis.
        stop_success: its threshold. With spending it is the median of those that the completed trials had there.
        stop_futility: its threshold for futility.
        success: the probability that the trial ends there in success.
        futility: that it ends there without.
    """

    look_number: int | None
    stop_success: Float[np.ndarray, " sizes"]
    stop_futility: float
    success: Float[np.ndarray, " sizes"]
    futility: Float[np.ndarray, " sizes"]


class Steps(NamedTuple):
    """The corners of a Kaplan-Meier curve."""

    times: Float[np.ndarray, " corners"]
    survival: Float[np.ndarray, " corners"]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class PredictionRecord:
    """What `predict_success` found, with one entry for each number of new subjects.

    A blinded look has one group, and predicts only `event_times`. Its estimates and probabilities are empty.

    Attributes:
        groups: the arms as they stand.
        estimates: the RMST differences from the data so far, as `compare` gives them.
        sample_sizes: the final subjects in each arm, with shape (sizes, arms) in the order of `groups`.
        prob_success: the predictive probability that a later look or the final analysis succeeds, with shape (sizes,).
        mc_error: its Monte Carlo standard error; 0 if nothing is left to observe.
        failed: completed trials that could not be analysed. They count as not succeeding.
        completions: how many trials were completed for each size.
        used: the settings, as a typed record.
        warnings: what needs attention.
        event_times: when the numbers of events that were asked for will be reached, in increasing order.
        decision: whether to stop now, if this look has thresholds.
        prob_same: with external controls, the present probability that they are like the trial's own.
        plan: the plan that was followed, if any.
        prior_sds: of the prediction's prior on each RMST difference; None if it was vague, or not needed.
        borrows: whether the arms borrow from each other in `estimates`.
        later_analyses: each later look, and then the final analysis.
        curves: each group's Kaplan-Meier curve. The JSON leaves them out.
    """

    groups: tuple[InterimGroup, ...]
    estimates: tuple[Estimate, ...]
    sample_sizes: Int[np.ndarray, "sizes arms"]
    prob_success: Float[np.ndarray, " sizes"]
    mc_error: Float[np.ndarray, " sizes"]
    failed: Int[np.ndarray, " sizes"]
    completions: int
    used: InterimSettings = not_stored()
    warnings: tuple[str, ...]
    event_times: tuple[EventTime, ...]
    decision: Decision | None
    prob_same: float | None
    plan: PlanUsed | None
    prior_sds: tuple[float, ...] | None
    borrows: bool
    later_analyses: tuple[LaterAnalysis, ...]
    curves: tuple[Steps, ...] = not_stored()

    @property
    def is_blinded(self) -> bool:
        """Whether the look had one group, so that it says nothing of an effect."""
        return len(self.groups) == 1

    @property
    def prob_in_the_limit(self) -> float | None:
        """The probability of success with endless new subjects, where that is known.

        It is for one difference under the vague prior, if some of them reach the horizon, no curve was extrapolated,
        and one fixed rule is still to be met.
        """
        look = self.used.look
        if len(self.estimates) != 1 or self.prior_sds is not None or look.events is not None:
            return None
        if len(self.later_analyses) > 1 or look.spending is not None or self.used.effect_prior is not None:
            return None
        if look.further_follow_up < self.used.horizon or self.estimates[0].kaplan_meier is None:
            return None
        return self.estimates[0].prob_above_margin

    def to_dict(self) -> Json:
        """Return the result as plain data.

        Returns:
            A dict with a key for each attribute, which is valid JSON. None stands in for anything that is not finite.
        """
        return with_nulls({"schema": SCHEMA, **as_plain(self), "settings": self.used.as_json()})
