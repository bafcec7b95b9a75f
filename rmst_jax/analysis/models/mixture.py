"""The layer for external controls. The reference arm's curve is either theirs too, or its own and untouched by them."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax.analysis.models.covariates import standard_of
from rmst_jax.analysis.models.model import DrawnHazards, Model, Parts, Times
from rmst_jax.analysis.models.weights import with_weights_scaled
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.averaging.pulls import Pulls, Question
from rmst_jax.inference.regression.arm import Arm
from rmst_jax.inference.regression.partial_likelihood import cox_peak
from rmst_jax.numerics.variates import Stream
from rmst_jax.options.settings import Settings
from rmst_jax.sampling.paths import Paths, Wanted

Drawn = TypeVar("Drawn")

# Of the external controls' log hazard ratios in two periods, if they differ. A prior on the drift itself keeps the
# evidence from depending on how lopsided the two groups are.
_DRIFT_COVARIANCE = np.array([[0.625, 0.5], [0.5, 0.625]])
_NO_DRIFT = 1e10  # a prior precision under which Laplace's method gives the model without them


class Evidence(NamedTuple):
    log_bayes_factor: float  # for one curve
    drifts: Float[np.ndarray, "causes 2"]  # if they differ, the mean and sd of the two log hazard ratios' average

    def prob_same(self, prior: ArrayLike) -> Float[np.ndarray, "*priors"]:
        """A prior of 0 or 1 stays as it is, whatever the data say."""
        with np.errstate(divide="ignore"):
            return np.exp(-np.logaddexp(0.0, np.log1p(np.negative(prior)) - np.log(prior) - self.log_bayes_factor))


def weighed(subjects: Subjects, settings: Settings) -> Evidence:
    """Weigh the evidence that the reference arm and the external controls have one curve.

    It comes from Cox's partial likelihood, over all their follow-up.

    It is stratified by any levels, and covariates have common coefficients. The causes' factors multiply.
    """
    in_pair = subjects.group == subjects.labels.index(settings.reference)
    pair = subjects.selected(in_pair)
    matrix = standard_of(subjects, settings).matrix[in_pair]
    assert pair.is_external is not None
    both_followed = min(pair.time[pair.is_external].max(), pair.time[~pair.is_external].max())
    pair = with_weights_scaled(pair, Settings(unseen_events=settings.unseen_events), both_followed)
    pair = dataclasses.replace(pair, group=np.zeros_like(pair.group), labels=("pair",), covariates=matrix)
    each = [_of_cause(pair.at_their_worth(cause), cause, settings.external_split) for cause in range(pair.num_hazards)]
    factors, *drifts = np.array(each).T
    return Evidence(float(factors.sum()), np.transpose(drifts))


def _of_cause(pair: Subjects, cause: int, split: float | None) -> tuple[float, float, float]:
    """Return the log Bayes factor, and the drift's mean and sd."""
    assert pair.is_external is not None and pair.covariates is not None
    if not (is_event := pair.has_event(cause)).any():
        return 0.0, 0.0, float(np.sqrt(_DRIFT_COVARIANCE.mean()))
    if (is_trial_event := is_event & ~pair.is_external).any():
        rows = is_trial_event
    else:
        rows = is_event
    split = split or _median(pair.time[rows], pair.counts[rows])
    strata = []
    for period, followed in zip(np.eye(2), (pair.until(split), pair.selected(pair.time > split)), strict=True):
        levels = [followed]
        if followed.level is not None:
            levels = [followed.of_level(level) for level in np.unique(followed.level)]
        for part in levels:
            assert part.is_external is not None and part.covariates is not None
            if part.has_event(cause).any():
                strata.append(Arm(part, np.column_stack([np.outer(part.is_external, period), part.covariates]), cause))
    prior = np.eye(2 + pair.covariates.shape[1])
    prior[:2, :2] = _NO_DRIFT * np.eye(2)
    same = cox_peak(strata, prior)
    prior[:2, :2] = np.linalg.inv(_DRIFT_COVARIANCE)
    different = cox_peak(strata, prior)
    variance = np.linalg.inv(different.information)[:2, :2].mean()
    return same.log_evidence - different.log_evidence, different.coefficients[:2].mean(), np.sqrt(variance)


def _median(times: Times, counts: Float[np.ndarray, " times"]) -> float:
    order = np.argsort(times)
    so_far = np.cumsum(counts[order])
    return float(times[order][so_far.searchsorted(so_far[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))].mean())


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture(Model):
    """It has no moments to give, since they can miss a second mode."""

    same: Model  # of the reference arm alone, with the external controls in it
    different: Model  # of all the arms, without them
    reference: int
    prob_same: float
    # The last draws of each, since the mixture under another probability asks for the same ones.
    _last: dict[Model, tuple[Hashable, object]] = dataclasses.field(default_factory=dict)

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        question = stream.tobytes(), times.tobytes(), wanted, count, for_outline
        return self._mixed(question, lambda model: model.paths(stream, times, wanted, count, for_outline), count)

    def medians(self, stream: Stream, event_times: Times, count: int) -> Float[np.ndarray, "groups draws"]:
        return self._mixed((stream.tobytes(), count), lambda model: model.medians(stream, event_times, count), count)

    def hazards(self, stream: Stream, times: Times, count: int) -> DrawnHazards:
        question = "hazards", stream.tobytes(), times.tobytes(), count
        return self._mixed(question, lambda model: model.hazards(stream, times, count), count)

    def prior(self) -> Model:
        """The reference arm has the same one, whether or not the external controls share its curve."""
        return self.different.prior()

    def pulls(self, question: Question) -> Pulls | None:
        """The external controls are meant to move the estimates, so these are the pulls without them."""
        return self.different.pulls(question)

    def under(self, prob_same: float) -> Model:
        return dataclasses.replace(self, prob_same=prob_same)

    @property
    def parts(self) -> Parts:
        same = self.same.parts
        different = self.different.parts
        chance = self.prob_same
        apart = [
            regression._replace(probability=1 - chance) if regression.group == self.reference else regression
            for regression in different.regressions
        ]
        return Parts(
            levels={
                position: Mixture(same.levels[position], level, self.reference, chance)
                for position, level in different.levels.items()
            },
            regressions=[*apart, *(regression._replace(probability=chance) for regression in same.regressions)],
        )

    def _mixed(self, question: Hashable, draw: Callable[[Model], Drawn], count: int) -> Drawn:
        """Each model has its exact share of the draws. One stream gives both the same population."""
        share = round(self.prob_same * count)
        for model in (self.different, self.same) if share else (self.different,):
            if model not in self._last or self._last[model][0] != question:
                self._last[model] = question, draw(model)

        def with_reference(
            different: Float[np.ndarray, "... groups draws"], same: Float[np.ndarray, "... _ draws"]
        ) -> Float[np.ndarray, "... groups draws"]:
            mixed = different.copy()
            mixed[..., self.reference, :share] = same[..., 0, :share]
            return mixed

        first = self._last[self.same if share else self.different][1]
        return jax.tree.map(with_reference, self._last[self.different][1], first)


def subjects_borrowed(controls: float, apart: float | None, mixed: float | None) -> float:
    """Return how many more controls would have narrowed their RMST as much as the external ones did.

    `apart` and `mixed` are its sd without them and with them.

    Doubt about pooling can also widen it.
    """
    if apart and mixed:
        return max(controls * ((apart / mixed) ** 2 - 1), 0.0)
    return 0.0
