"""The reference arm's curve is either the external controls' too, or its own. The other arms have their own model."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.baselines import pooled_exponential
from rmst_jax.analysis.external.defaults import EXTERNAL_PRIOR
from rmst_jax.analysis.external.evidence import log_bayes_factor, prob_same
from rmst_jax.analysis.models.build import Built, build
from rmst_jax.analysis.models.curves import Curves
from rmst_jax.analysis.models.ordinary import Ordinary
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.average import checked_weights_prior
from rmst_jax.numerics.variates import random_bits
from rmst_jax.sampling.paths import Paths, Wanted


class _Remembered(Curves):
    """Keeps its last draws, since the mixture and its two pure models ask for the same ones."""

    def __init__(self, model: Curves) -> None:
        self._model = model
        self._last: tuple[Any, Paths] | None = None

    def paths(
        self, stream: np.ndarray, times: np.ndarray, wanted: Wanted, count: int, for_outline: bool = False
    ) -> Paths:
        question, last = (stream.tobytes(), times.tobytes(), wanted, count, for_outline), self._last
        if last is None or last[0] != question:
            self._last = last = question, self._model.paths(stream, times, wanted, count, for_outline)
        return last[1]

    def medians(self, stream: np.ndarray, event_times: np.ndarray, count: int) -> np.ndarray:
        return self._model.medians(stream, event_times, count)


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture(Curves):
    """Curves for the trial's arms. It has no moments to give, since they can miss a second mode."""

    same: Curves  # of the reference and the external controls as one group
    different: Curves  # of the reference, and then the external controls
    others: Curves
    reference: int  # its position among the trial's arms
    log_bayes_factor: float
    prior: float

    @property
    def prob_same(self) -> float:
        return float(prob_same(self.prior, self.log_bayes_factor))

    def under(self, prior: float) -> "Mixture":
        return dataclasses.replace(self, prior=prior)

    def paths(
        self, stream: np.ndarray, times: np.ndarray, wanted: Wanted, count: int, for_outline: bool = False
    ) -> Paths:
        return self._mixed(lambda model, own: model.paths(own, times, wanted, count, for_outline), stream, count)

    def medians(self, stream: np.ndarray, event_times: np.ndarray, count: int) -> np.ndarray:
        return self._mixed(lambda model, own: model.medians(own, event_times, count), stream, count)

    def _mixed(self, draw: Callable[[Curves, np.ndarray], Any], stream: np.ndarray, count: int) -> Any:
        """Each model has its exact share of the draws. What is drawn has the last axes (curves, draws)."""
        for_same, for_different, for_others = random_bits(stream, np.arange(3)[:, None])
        share = round(self.prob_same * count)
        same = draw(self.same, for_same) if share else None
        different = draw(self.different, for_different) if share < count else same

        def with_reference(others: np.ndarray, first: np.ndarray, rest: np.ndarray) -> np.ndarray:
            own = np.concatenate([first[..., 0, :share], rest[..., 0, share:]], axis=-1)
            return np.insert(others, self.reference, own, axis=-2)

        return jax.tree.map(with_reference, draw(self.others, for_others), same if share else different, different)


@dataclasses.dataclass(frozen=True)
class WithExternal:
    """Builds the model for a trial's subjects, as `build` does for an ordinary analysis."""

    pair: Subjects  # the reference arm, and then the external controls
    prior: float

    def __call__(self, trial: Subjects, settings: Settings, causes: int = 0, effort: int = 0) -> Built:
        if settings.borrowing == "none":  # only a sensitivity analysis asks, for the answer with nothing borrowed
            return build(trial, settings, causes, effort)
        # The trial's own event rate, so that the external controls act through the mixture alone.
        baseline = pooled_exponential(trial) if settings.baseline is None else settings.baseline
        arms, reference = len(trial.labels), trial.labels.index(settings.reference)
        concentration = checked_weights_prior(choices.concentration(settings, arms), (1, arms + 1))[0]
        others = [arm for arm in range(arms) if arm != reference]

        def model(subjects: Subjects, like: list[int]) -> Curves:
            own = concentration[[0, *(1 + arm for arm in like)]]
            return build(
                subjects, dataclasses.replace(settings, baseline=baseline, weights_prior=own), 0, effort
            ).curves

        different = model(self.pair, [reference, reference])
        assert isinstance(different, Ordinary)
        evidence = log_bayes_factor(different.sources[0].law, concentration[[0, 1 + reference, 1 + reference]])
        parts = model(as_one_group(self.pair), [reference]), different, model(trial.of_groups(others), others)
        same, different, rest = map(_Remembered, parts)
        return Built(Mixture(same, different, rest, reference, evidence, self.prior), [baseline])


def as_one_group(subjects: Subjects) -> Subjects:
    return dataclasses.replace(subjects, group=np.zeros_like(subjects.group), labels=subjects.labels[:1])


def checked_prior(prior: Any) -> float:
    value = EXTERNAL_PRIOR if prior is None else float(checks.finite_scalar("external_prior", prior))
    if not 0 <= value <= 1:
        raise InputError(f"external_prior is a probability, so it must be from 0 to 1, such as 0.5; got {value:g}.")
    return value
