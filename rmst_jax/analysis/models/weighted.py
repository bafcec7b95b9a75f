"""Sampling weights. Scaled by the design effect they serve as counts, in a model of each group's own."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rmst_jax.analysis.counterparts.kaplan_meier import KaplanMeier
from rmst_jax.analysis.models.curves import Curves
from rmst_jax.analysis.models.ordinary import Ordinary
from rmst_jax.analysis.models.sources import as_source, starting_law
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.counting import exact_table
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.subjects import Subjects
from rmst_jax.model.baselines import Baseline
from rmst_jax.numerics.variates import random_bits
from rmst_jax.sampling.paths import Paths, Wanted, joined


@dataclasses.dataclass(frozen=True, eq=False)
class Weighted(Curves):
    """The scale is the one that gives the RMST at `horizon` its sandwich variance."""

    groups: Sequence[Subjects]
    baselines: Sequence[Baseline]  # one for each cause
    settings: Settings
    horizon: float

    def for_horizon(self, horizon: float) -> "Weighted":
        return self if horizon == self.horizon else dataclasses.replace(self, horizon=horizon)

    def paths(
        self, stream: np.ndarray, times: np.ndarray, wanted: Wanted, count: int, for_outline: bool = False
    ) -> Paths:
        streams = random_bits(stream, np.arange(len(self.groups))[:, None])
        models = map(self._model, self.groups)
        parts = [one.paths(own, times, wanted, count, for_outline) for one, own in zip(models, streams, strict=True)]
        return joined(parts, axis=-2)

    @property
    def effective_subjects(self) -> list[float]:
        return [float(self._as_counts(subjects).sum()) for subjects in self.groups]

    def _as_counts(self, subjects: Subjects, cause: int | None = None) -> np.ndarray:
        """A cause has a scale of its own, since its events may fall on heavier subjects than the others'."""
        assert subjects.weight is not None
        weight, counts = subjects.weight / subjects.weight.max(), subjects.counts
        curve = KaplanMeier(dataclasses.replace(subjects, weight=weight), len(self.baselines), self.settings.landmark)
        start = self.settings.window_start or 0.0
        squares = counts * curve.influences(curve.time_lost(self.horizon, start * (start < self.horizon)), cause) ** 2
        # Where nobody has any influence, beyond rounding, Kish's effective size stands in.
        if squares.sum() <= (1e-12 * self.horizon) ** 2:
            squares = counts * weight**2
        return counts * weight * (squares / weight).sum() / squares.sum()

    def _model(self, subjects: Subjects) -> Ordinary:
        sources = []
        for cause, baseline in enumerate(self.baselines):
            table = _table_of(dataclasses.replace(subjects, count=self._as_counts(subjects, cause)), cause)
            sources.append(as_source(starting_law(table, baseline, self.settings), self.settings))
        return Ordinary(sources, self.settings)


def _table_of(subjects: Subjects, cause: int) -> RiskTable:
    """At a tie each cause's events leave before the next one's, which shares the fall out as a Dirichlet law does."""
    if subjects.cause is None:
        return exact_table(subjects)
    own = exact_table(dataclasses.replace(subjects, event=subjects.cause == cause))
    so_far = exact_table(dataclasses.replace(subjects, event=subjects.event & (subjects.cause <= cause)))
    return dataclasses.replace(own, survivors=so_far.survivors)
