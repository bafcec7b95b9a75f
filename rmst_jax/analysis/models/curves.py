"""What every model of an analysis gives: joint draws of the groups' curves, and where it can, their moments."""

import abc

import numpy as np

from rmst_jax.numerics.variates import random_bits
from rmst_jax.process.exact import ExactQuestions
from rmst_jax.sampling.paths import Paths, Wanted

_PILOT_TIMES, _MEDIAN_TIMES, _PILOT_DRAWS = 24, 96, 1_000


class Curves(abc.ABC):
    @abc.abstractmethod
    def paths(
        self, stream: np.ndarray, times: np.ndarray, wanted: Wanted, count: int, for_outline: bool = False
    ) -> Paths:
        """See `draw_paths`. `wanted.median` is for `medians` to ask."""

    def exact(self) -> ExactQuestions | None:
        """A process that gives the moments, if there is one."""
        return None

    def for_horizon(self, horizon: float) -> "Curves":
        """The model for the estimates at one horizon, where that differs between horizons."""
        return self

    def medians(self, stream: np.ndarray, event_times: np.ndarray, count: int) -> np.ndarray:
        """Shape (groups, draws); infinite where a curve stays above one half at all these times.

        They are read at the event times, or where those are many, between some that a pilot run shows to matter.
        """
        times, enough = event_times, -1
        if len(times) > _MEDIAN_TIMES:
            rough = np.linspace(0, len(times) - 1, _PILOT_TIMES).astype(int)
            pilot = self._heights(random_bits(stream, np.zeros(1, int)), times[rough], times[rough[-2]], _PILOT_DRAWS)
            passed = (pilot > 0.5).sum(axis=0)
            spans = rough[np.clip([passed.min(axis=1) - 1, passed.max(axis=1)], 0, _PILOT_TIMES - 1)].T
            near = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in spans]))
            kept = np.union1d(rough, near[np.linspace(0, len(near) - 1, _MEDIAN_TIMES).round().astype(int)])
            enough = rough[min(passed.max() + 2, _PILOT_TIMES - 1)]
        else:
            kept = np.arange(len(times))
        heights = self._heights(stream, times[kept], times[enough], count)
        passed = (heights > 0.5).sum(axis=0)
        after = np.minimum(passed, len(kept) - 1)
        before = np.maximum(after - 1, 0)
        high, low = (np.take_along_axis(heights, at[None], axis=0)[0] for at in (before, after))
        share = np.where(high > low, (high - 0.5) / np.where(high > low, high - low, 1.0), 1.0).clip(0, 1)
        position = np.ceil(kept[before] + share * (kept[after] - kept[before])).astype(int)
        return np.where(passed < len(kept), times[position], np.inf)

    def _heights(self, stream: np.ndarray, times: np.ndarray, enough: float, count: int) -> np.ndarray:
        """Only up to `enough`, if every curve has reached one half by then: the end of follow-up is dear to draw."""
        heights = self.paths(stream, times[times <= enough], Wanted(), count, True).survival
        if len(heights) < len(times) and (heights[-1] > 0.5).any():
            return self.paths(stream, times, Wanted(), count, True).survival
        return heights
