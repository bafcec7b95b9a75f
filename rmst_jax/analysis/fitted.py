"""The model behind a comparison, which figures and draws are made from."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.kaplan_meier import GroupCurve
from rmst_jax.analysis.models.hazards import tie_rule
from rmst_jax.analysis.models.model import Model, Times, substream
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.study import Study
from rmst_jax.averaged import AveragedPosterior
from rmst_jax.data.survival_data import from_table, tabulated
from rmst_jax.density.distribution import Density
from rmst_jax.numerics.variates import Stream
from rmst_jax.options.settings import Settings
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.sampling.drawing import Source
from rmst_jax.sampling.paths import Paths, Wanted, continued

_FOR_LATER = 2**30  # a counter past those of the groups, levels and causes


@dataclasses.dataclass(frozen=True, eq=False)
class Continued(Model):
    """For figures: the curves behind the estimates at a horizon, which go on from there as those of all the data do."""

    study: Study
    early: Model
    until: float  # the early model's `join`
    prob_same: float | None = None

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        """Draw the curves at increasing times."""
        if times[-1] <= self.until or self.study.subjects.time.max() <= self.until:
            return self.early.paths(stream, times, wanted, count, for_outline)
        before, after = np.split(times, [times.searchsorted(self.until)])
        early = self.early.paths(stream, np.append(before, self.until), wanted, count, for_outline)
        later_stream = substream(stream, _FOR_LATER)
        return continued(
            early, self._late.paths(later_stream, np.append(self.until, after), wanted, count, for_outline)
        )

    def prior(self) -> Model:
        return self.early.prior()

    def under(self, prob_same: float) -> Model:
        return Continued(self.study, self.early.under(prob_same), self.until, prob_same)

    @functools.cached_property
    def _late(self) -> Model:
        with checks.collected_warnings():  # no estimate rests on it
            model = self.study.built(math.inf).model
        if self.prob_same is None:
            return model
        return model.under(self.prob_same)


@dataclasses.dataclass(frozen=True, eq=False)
class Fitted:
    """A comparison's model.

    Attributes:
        model: that of the latest horizon, carried on to the end of the data.
        settings: those of that model, with the precision and the borrowing that it chose.
        whole: its one law, if it does not join several.
        densities: of the RMSTs and their differences, by quantity, group and horizon.
        uses_cache: whether its work may use the cache of compiled code.
    """

    model: Continued
    settings: Settings
    whole: Source | None
    densities: Mapping[tuple[str, str, float], Density]
    uses_cache: bool

    @property
    def study(self) -> Study:
        return self.model.study

    @property
    def observed(self) -> list[GroupCurve]:
        """Each group's frequentist curve."""
        return self.study.counterpart.curves

    @contextlib.contextmanager
    def at_work(self) -> Iterator[None]:
        """Surround further work on the model. The result has its warnings already."""
        with checks.collected_warnings(), analysing(self.uses_cache):
            yield

    def posterior(self) -> Posterior | None:
        """Return the model as the modeller's layer has it, if it is one law."""
        if self.whole is None:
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
