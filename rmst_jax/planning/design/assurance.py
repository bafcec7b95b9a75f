"""The truth that each trial draws anew, so that their share of successes is the assurance."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from rmst_jax import checks
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.effect_priors import VAGUE, Prior
from rmst_jax.options.settings import Settings
from rmst_jax.planning.belief import Belief
from rmst_jax.planning.design.truths import Piloted, Truth

_LOG_RATIOS = np.sinh(np.linspace(2.8, -2.8, 49))  # to about ±8, and closest together near 0


def uncertain_truth(stated: Truth, settings: Settings, counts: Int[np.ndarray, " arms"]) -> Truth | None:
    """Return a pilot's posterior under any belief about the difference, or the stated arms under that belief."""
    prior = settings.stated_priors.get("prediction_prior")
    if not isinstance(stated, Piloted):
        if settings.prediction_prior == VAGUE:
            checks.warn("Without a pilot, a vague belief gives no assurance. State one, such as normal:MEAN,SD.")
        return None if prior is None else _believed(stated, prior, settings, counts)
    drawn = dataclasses.replace(stated, is_drawn=True)
    if prior is None:
        return drawn
    control, arm = drawn.effects
    if control.group == arm.group:  # the effect is assumed, so the pilot says nothing of it
        return _believed(drawn, prior, settings, counts)
    belief = Belief(drawn.predictive, dataclasses.replace(settings, standardize_to=drawn.population), control.group)
    belief.add(arm.group, lambda _: prior)
    drawn.predictive.move(belief)  # its mean curves, which give the power, stay as they are
    return drawn


def _believed(arms: Truth, prior: Prior, settings: Settings, counts: Int[np.ndarray, " arms"]) -> Truth:
    differences = np.array(
        [arms.with_hazard_times(ratio).differences(settings, counts)[0] for ratio in np.exp(_LOG_RATIOS)]
    )
    if not differences[0] < differences[-1]:
        raise InputError(
            "The assurance scales the arm's hazard to give each difference that the prediction prior allows, and no "
            "multiple of this arm's hazard changes its RMST. Give it a law with events before the horizon."
        )
    return _Believed(arms, prior, differences)


@dataclasses.dataclass(frozen=True)
class _Believed(Truth):
    """Each trial draws a difference from a prior, and the second arm's hazard is scaled to come nearest to it."""

    arms: Truth
    prior: Prior
    reached: Float[np.ndarray, " ratios"]  # the difference at each of the log ratios

    def subjects(
        self, rng: np.random.Generator, counts: Int[np.ndarray, " arms"], replicate: int, drift: float | None = None
    ) -> Subjects:
        weights = np.array([part.weight for part in self.prior])
        part = self.prior[rng.choice(len(weights), p=weights / weights.sum())]
        log_ratio = np.interp(rng.normal(part.mean, part.sd), self.reached, _LOG_RATIOS)
        return self.with_hazard_times(float(np.exp(log_ratio))).subjects(rng, counts, replicate, drift)

    def hazards(self, times: Float[np.ndarray, " times"]) -> Float[np.ndarray, "arms people times"]:
        return self.arms.hazards(times)

    def with_hazard_times(self, ratio: float) -> Truth:
        return self.arms.with_hazard_times(ratio)

    @property
    def shares(self) -> Float[np.ndarray, " people"]:
        return self.arms.shares
