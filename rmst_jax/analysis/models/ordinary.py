"""The model of the paper: one law for all the groups, or with competing risks one for each cause."""

import dataclasses
import functools
from collections.abc import Sequence

import equinox as eqx
import numpy as np

from rmst_jax.analysis.models import blocks
from rmst_jax.analysis.models.curves import Curves
from rmst_jax.analysis.settings import Settings
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.moments.central import Resolution
from rmst_jax.process.exact import ExactQuestions
from rmst_jax.sampling.drawing import Source, draw_paths
from rmst_jax.sampling.paths import Paths, Wanted
from rmst_jax.sampling.steps import steps_needed

_FEWEST_KNOTS, _MOST_KNOTS = 4, 48
_FIXED_WEIGHTS_ROWS = 2_000  # with fixed weights the recursion is quick enough to take so many as they are


class _Recursion(ExactQuestions):
    source: Source
    knots: int = eqx.field(static=True)

    @property
    def _labels(self) -> None:
        return None

    def _law(self) -> Law:
        return self.source.law

    def _mixture(self) -> WeightMixture | None:
        return self.source.mixture

    def _resolution(self) -> Resolution:
        return super()._resolution() if self.source.mixture is None else Resolution(self.knots, points=2)


@dataclasses.dataclass(frozen=True, eq=False)
class Ordinary(Curves):
    """Each source holds the full table. `fineness` scales the blocks that the work is done on."""

    sources: Sequence[Source]
    settings: Settings
    has_causes: bool = False
    fineness: float = 1.0

    def paths(
        self, stream: np.ndarray, times: np.ndarray, wanted: Wanted, count: int, for_outline: bool = False
    ) -> Paths:
        if wanted.median:
            sources = self._merged(times, times, blocks.FOR_MEDIANS)
        elif np.isin(times, self.settings.times).all():
            sources = self._for_estimates
        else:
            sources = self._merged(times[-1:], times, 1.0)
        return draw_paths(stream, sources, times, wanted=wanted, count=count, for_outline=for_outline)

    def exact(self) -> ExactQuestions | None:
        """The causes' times lost must add up in every draw, so with causes all comes from draws."""
        return None if self.has_causes else self._recursion

    def medians(self, stream: np.ndarray, event_times: np.ndarray, count: int) -> np.ndarray:
        end = max(source.law.table.time[-1] for source in self.sources)
        return self.paths(stream, np.array([end]), Wanted(median=True), count).median[0]  # type: ignore[index]

    @property
    def step(self) -> float:
        step = min(blocks.block_step(source.law) for source in self.sources) * self.fineness
        return step * (blocks.FOR_CAUSES if len(self.sources) > 1 else 1.0)

    @functools.cached_property
    def _for_estimates(self) -> tuple[Source, ...]:
        settings = self.settings
        return self._merged(np.array([*(settings.horizons or ()), *settings.at]), np.array(settings.times), 1.0)

    @functools.cached_property
    def _recursion(self) -> _Recursion:
        (source,) = self.sources
        if source.mixture is not None or source.law.table.num_rows > _FIXED_WEIGHTS_ROWS:
            (source,) = self._for_estimates
        knots = steps_needed(source.law, max(self.settings.times))
        return _Recursion(
            source, int(np.clip(knots, _FEWEST_KNOTS, _MOST_KNOTS if source.law.precision <= 10 else knots))
        )

    def _merged(self, horizons: np.ndarray, breaks: np.ndarray, fineness: float) -> tuple[Source, ...]:
        step = self.step * fineness
        return tuple(
            source._replace(law=blocks.in_blocks(source.law, horizons, breaks, step)) for source in self.sources
        )
