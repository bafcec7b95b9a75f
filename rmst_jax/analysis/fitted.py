"""The model behind a comparison, which figures and draws are made from."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping

import jax

from rmst_jax import checks
from rmst_jax.analysis.effect.update import law_of
from rmst_jax.analysis.kaplan_meier import GroupCurve
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.models.extended import Extended
from rmst_jax.analysis.models.hazards import tie_rule
from rmst_jax.analysis.models.informed import Informed
from rmst_jax.analysis.models.model import Model
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.study import Study
from rmst_jax.averaged import AveragedPosterior
from rmst_jax.data.survival_data import from_table, tabulated
from rmst_jax.density.distribution import Density
from rmst_jax.options.settings import Settings
from rmst_jax.process.extrapolated import Extrapolated
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.sampling.drawing import Source


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """A comparison's model.

    Attributes:
        study: its subjects and settings.
        built: the model of the latest horizon.
        whole: its one law, if it does not join several.
        densities: of the RMSTs and their differences, by quantity, group and horizon.
        uses_cache: whether its work may use the cache of compiled code.
    """

    study: Study
    built: Built
    whole: Source | None
    densities: Mapping[tuple[str, str, float], Density]
    uses_cache: bool

    @property
    def settings(self) -> Settings:
        """Those of the latest horizon's model, with the precision and the borrowing that it chose."""
        return self.built.settings

    @functools.cached_property
    def extended(self) -> Extended:
        """The model of all the data, with its tail."""
        with self.at_work():
            return self.study.extended(self.built)

    @functools.cached_property
    def model(self) -> Model:
        """The latest horizon's model, carried on to any time, and under any prior on the effect."""
        with self.at_work():
            return self.informed(self.study.continued(self.built))

    def informed(self, model: Model) -> Model:
        """Return a model of these data under any prior on the effect."""
        settings = self.study.settings
        if settings.effect_prior is None:
            return model
        labels = self.study.trial.labels
        reference = labels.index(settings.reference)
        with self.at_work():
            posterior = law_of(
                self.densities["rmst_difference", labels[1 - reference], settings.horizon], settings.span
            )
        return Informed(model, settings, reference, max(*settings.times, self.study.trial.time.max()), posterior)

    @property
    def observed(self) -> list[GroupCurve]:
        """Each group's frequentist curve."""
        return self.study.counterpart.curves

    @contextlib.contextmanager
    def at_work(self) -> Iterator[None]:
        """Surround further work on the model. The result has its warnings already."""
        with checks.collected_warnings(), analysing(self.uses_cache):
            yield

    def posterior(self) -> Posterior | Extrapolated | None:
        """Return the model as the modeller's layer has it, if it is one law."""
        posterior = self._without_a_tail()
        if posterior is None or not self.study.extrapolates(max(self.study.settings.horizons or ())):
            return posterior
        with self.at_work():
            return Extrapolated(posterior, jax.device_put(self.extended.tail), self.settings.lifetime)

    def _without_a_tail(self) -> Posterior | None:
        if self.whole is None or self.settings.effect_prior is not None:
            return None
        law = self.whole.law
        subjects = self.study.trial
        with self.at_work():
            table, origins = tabulated(subjects, tie_rule(subjects, self.settings))
            prior = CompoundBetaStacy(law.baseline, law.precision, law.weights, law.splits, groups=subjects.labels)
            data = from_table(table, subjects, origins)
            if self.whole.mixture is None or self.settings.borrowing == "none":
                return Posterior(prior, data, _landmark=law.landmark)
            return AveragedPosterior(prior, data, jax.device_put(self.whole.mixture), _landmark=law.landmark)
