"""The path that every analysis takes, alone or in a batch: from subjects and settings to an estimator for each time."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.baselines import require_an_event_rate
from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.models.build import Built, build
from rmst_jax.analysis.models.mixture import weighed
from rmst_jax.analysis.models.model import Model, Times, substream
from rmst_jax.analysis.models.population import comparable, effective_size
from rmst_jax.analysis.quantities import Target, When
from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.analysis.verdict import threshold_for
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.averaging.mixture import MOST_EFFORT
from rmst_jax.numerics.variates import Stream
from rmst_jax.sampling.paths import Paths, Wanted, continued

LARGEST_MC_ERROR = 0.02  # of the posterior sd, for RMSTs and their differences
WANTED_MC_ERROR = 0.015  # with room to spare, since the error is itself an estimate
ERROR_BOUND = 0.01  # of merging events, on the mean and the sd of every RMST and difference, in posterior sds
_FOR_LATER = 2**30  # a counter past those of the groups, levels and causes


class Study:
    """What all the times have in common. Its settings have their defaults filled in."""

    def __init__(self, subjects: Subjects, given: Settings) -> None:
        self.subjects, self.trial = comparable(subjects), subjects.trial
        self.settings = settings = choices.chosen_for(given, subjects)
        if settings.baseline is None:
            require_an_event_rate(self.trial)
        self.counterpart = Counterpart(self.trial, settings)
        self.evidence = None if subjects.is_external is None else weighed(self.subjects, settings)
        self._fitted: dict[int, Built] = {}

    @property
    def prob_same(self) -> float | None:
        return None if self.evidence is None else float(self.evidence.prob_same(self.settings.external_prior or 0.0))

    def threshold(self, rule: float, new_subjects: ArrayLike = 0.0) -> float:
        """Return the rule as it is applied, once any new subjects have joined each arm."""
        sizes = [effective_size(self.trial.of_groups([group])) for group in range(len(self.trial.labels))] + np.asarray(
            new_subjects
        )
        reference = self.trial.labels.index(self.settings.reference)
        external = self.subjects.counts.sum() - self.trial.counts.sum()
        borrowed = (self.prob_same or 0.0) * min(external, self.settings.external_worth or math.inf)
        return threshold_for(rule, self.settings, sizes[reference] + borrowed, np.delete(sizes, reference).tolist())

    def varied(self, settings: Settings) -> "Study":
        """Under another prior. Without `external` it leaves the external controls out."""
        study = copy.copy(self)
        study.settings, study._fitted = settings, {}
        if settings.external is None:
            study.subjects, study.evidence = self.trial, None
        return study

    def built(self, time: float, effort: int = 0, is_milestone: bool = False) -> Built:
        """A fitted model has all the data and no default that depends on the time, so every time shares it."""
        if effort in self._fitted:
            return self._fitted[effort]
        built = build(self.subjects, self.settings, time, is_milestone, self.prob_same, effort)
        if self.settings.is_fitted and self.settings.borrowing != AUTO and math.isinf(built.until):
            self._fitted[effort] = built
        return built

    def is_milestone(self, target: Target) -> bool:
        """Whether it is a curve's height, with a model of its own. Unlike an area, it counts the events at its time.

        With causes, the horizon's model gives the heights too, unless it leaves out such events.
        """
        if When.MILESTONE not in target.quantity.base.when:
            return False
        if not self.trial.causes or target.horizon not in (self.settings.horizons or ()):
            return True
        return bool((self.subjects.event & (self.subjects.time == target.horizon)).any())

    def estimator(self, time: float, effort: int = 0, is_milestone: bool = False) -> Estimator:
        built, counterpart = self.built(time, effort, is_milestone), self.counterpart
        if self.trial.level is not None and self.trial.entry is not None and self.trial.entry.max() >= built.until:
            # Those who enter later have no part in the levels' shares.
            counterpart = Counterpart(self.trial.selected(self.trial.entry < built.until), self.settings)
        return Estimator(built, counterpart, time, not is_milestone and time in (self.settings.horizons or ()))

    def analysed(
        self, time: float, is_milestone: bool = False, advance: Callable[[float], None] | None = None
    ) -> Estimator:
        """The effort rises until the Monte Carlo error is small enough.

        `advance` is told each share of the first attempt's recursions as it is done.
        """
        for effort in range(MOST_EFFORT + 1):
            estimator = self.estimator(time, effort, is_milestone)
            if not (error := estimator.relative_mc_error(None if effort else advance)) > WANTED_MC_ERROR:
                break
        if error > LARGEST_MC_ERROR:
            checks.warn(f"The Monte Carlo error is up to {error:.1%} of the posterior sd. Compare two seeds' results.")
        return estimator


def with_blocks_checked(estimator: Estimator) -> tuple[Estimator, float | None]:
    """In large data, the error that merging events leaves. Finer blocks measure it, and are used if it is too large."""
    error = None
    for attempts_left in (2, 1, 0):
        if (finer := estimator.model.finer()) is None:
            break
        reference = estimator.of(finer)
        pairs = zip(estimator.main_moments(), reference.main_moments(order=2), strict=True)
        # The error falls as the square of the step, so a ninth of it remains in the finer blocks.
        error = 9 / 8 * max(float(max(abs(a.mean - b.mean), abs(a.sd - b.sd)) / (b.sd or 1.0)) for a, b in pairs)
        if error <= ERROR_BOUND or not attempts_left:
            break
        estimator = reference
    return estimator, error


@dataclasses.dataclass(frozen=True, eq=False)
class Continued(Model):
    """For figures: the curves behind the estimates at a horizon, which go on from there as those of all the data do."""

    study: Study
    early: Model
    until: float  # the early model's `join`
    prob_same: float | None = None

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        """For increasing times."""
        if times[-1] <= self.until or self.study.subjects.time.max() <= self.until:
            return self.early.paths(stream, times, wanted, count, for_outline)
        before, after = np.split(times, [times.searchsorted(self.until)])
        early = self.early.paths(stream, np.append(before, self.until), wanted, count, for_outline)
        own = substream(stream, _FOR_LATER)
        return continued(early, self._late.paths(own, np.append(self.until, after), wanted, count, for_outline))

    def prior(self) -> Model:
        return self.early.prior()

    def under(self, prob_same: float) -> Model:
        return Continued(self.study, self.early.under(prob_same), self.until, prob_same)

    @functools.cached_property
    def _late(self) -> Model:
        with checks.collected_warnings():  # no estimate rests on it
            model = self.study.built(math.inf).model
        return model if self.prob_same is None else model.under(self.prob_same)
