"""The path that every analysis takes, alone or in a batch: from subjects and settings to a model for each time."""

import copy
import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.baselines import require_an_event_rate
from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.effect.scale import check_priors
from rmst_jax.analysis.models.build import Built, build
from rmst_jax.analysis.models.extended import Extended, checked_join
from rmst_jax.analysis.models.mixture import weighed
from rmst_jax.analysis.models.model import Model, Spliced
from rmst_jax.analysis.models.population import comparable, effective_size
from rmst_jax.analysis.quantities import Target, When
from rmst_jax.data.subjects import Subjects
from rmst_jax.decisions.thresholds import Allocation, threshold_for
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.settings import Settings


class Trial:
    """Subjects and settings as they were given, with nothing worked out yet."""

    def __init__(self, rows: Subjects, given: Settings) -> None:
        self.rows = rows
        self.given = given

    def studied(self) -> "Study":
        return Study(self.rows, self.given)


class Study(Trial):
    """What all the times have in common. Its settings have their defaults filled in."""

    def __init__(self, rows: Subjects, given: Settings) -> None:
        super().__init__(rows, given)
        self.subjects = comparable(rows)
        self.trial = rows.trial
        self.settings = choices.chosen_for(given, rows)
        if self.settings.baseline is None:
            require_an_event_rate(self.trial)
        self.counterpart = Counterpart(self.trial, self.settings)
        self.evidence = None
        if rows.is_external is not None:
            self.evidence = weighed(self.subjects, self.settings)
        self.join = math.inf  # past which the estimates are extrapolated
        if self.settings.extrapolate:
            self.join = checked_join(self.trial, self.settings)
        self._fitted: dict[int, Built] = {}
        self._whole: Built | None = None

    def studied(self) -> "Study":
        return self

    @property
    def prob_same(self) -> float | None:
        if self.evidence is None:
            return None
        return float(self.evidence.prob_same(self.settings.external_prior or 0.0))

    @property
    def restricted_sd(self) -> float:
        """That of the subjects' times up to the first horizon, within the groups, by Kaplan-Meier."""
        start = self.settings.window_start or 0.0
        variances = [curve.variance(self.settings.horizon, start).estimate for curve in self.counterpart.curves]
        return math.sqrt(np.average(variances, weights=self.trial.sizes))

    def check_priors(self) -> None:
        """Refuse a stated prior on the difference that cannot be about these data."""
        if self.settings.stated_priors:
            check_priors(self.settings, len(self.trial.labels), self.trial.size, self.restricted_sd)

    def threshold(self, rule: float, new_subjects: ArrayLike = 0.0) -> float:
        """Return the rule as it is applied, once any new subjects have joined each arm."""
        groups = range(len(self.trial.labels))
        sizes = np.add([effective_size(self.trial.of_groups([group])) for group in groups], new_subjects)
        reference = self.trial.labels.index(self.settings.reference)
        allocation = Allocation(
            reference=sizes[reference],
            arms=np.delete(sizes, reference).tolist(),
            external=self.subjects.counts.sum() - self.trial.counts.sum(),
            prob_same=self.prob_same or 0.0,
        )
        return threshold_for(rule, self.settings, allocation)

    def varied(self, settings: Settings) -> "Study":
        """Return the study under another prior. Without `external` it leaves the external controls out."""
        study = copy.copy(self)
        study.settings = settings
        study._fitted = {}
        study._whole = None
        if settings.external is None:
            study.subjects = self.trial
            study.evidence = None
        return study

    def built(self, time: float, effort: int = 0, is_milestone: bool = False) -> Built:
        """A fitted model has all the data and no default that depends on the time, so every time shares it."""
        if self.extrapolates(time):
            return self._with_a_tail
        if effort in self._fitted:
            return self._fitted[effort]
        built = build(self.subjects, self.settings, time, is_milestone, self.prob_same, effort)
        if self.settings.is_fitted and self.settings.borrowing != AUTO and math.isinf(built.until):
            self._fitted[effort] = built
        return built

    def extrapolates(self, time: float) -> bool:
        """Return whether the estimates at a time rest on the tail. Medians, whose time is infinite, never do."""
        return self.join < time < math.inf

    def continued(self, built: Built) -> Model:
        """Return the curves behind the latest horizon's estimates, and as they go on from there."""
        extended = self.extended(built)
        if extended.whole is built.model or built.tail_from is not None:
            return extended
        return Spliced(built.model, built.join, extended)

    def extended(self, built: Built) -> Extended:
        """Return the model of all the data that goes on from the latest horizon's, with its tail."""
        horizon = max(self.settings.horizons or ())
        latest = max((time for time in self.settings.times if not self.extrapolates(time)), default=0.0)
        if not self.extrapolates(horizon) and self.trial.time.max() <= built.join:  # it has all the data
            return Extended(built.model, self.trial, self.settings, not_before=latest)
        with checks.collected_warnings():  # no estimate rests on it, unless one has given its warnings already
            whole = self._with_a_tail.model
        assert isinstance(whole, Extended)
        if self.extrapolates(horizon):
            return whole
        return dataclasses.replace(whole, not_before=latest)

    @property
    def _with_a_tail(self) -> Built:
        """The model of all the data. Every time past the join shares it, so its tail is learned once."""
        if self._whole is None:
            whole = self.built(math.inf)
            self._whole = whole._replace(model=Extended(whole.model, self.trial, self.settings), tail_from=self.join)
        return self._whole

    def is_milestone(self, target: Target) -> bool:
        """Return whether it is a curve's height, with a model of its own.

        Unlike an area, it counts the events at its time.

        With causes, the horizon's model gives the heights too, unless it leaves out such events.
        """
        if When.MILESTONE not in target.quantity.base.when:
            return False
        if not self.trial.causes or target.horizon not in (self.settings.horizons or ()):
            return True
        return bool((self.subjects.event & (self.subjects.time == target.horizon)).any())

    def counterpart_of(self, built: Built) -> Counterpart:
        """Return the frequentist answers beside a model's. Those who enter later have no part in the levels' shares."""
        trial = self.trial
        if trial.level is None or trial.entry is None or trial.entry.max() < built.until:
            return self.counterpart
        return Counterpart(trial.selected(trial.entry < built.until), self.settings)
