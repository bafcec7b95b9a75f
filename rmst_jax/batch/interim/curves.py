"""Whole curves drawn from a posterior, and event times drawn from those."""

from typing import NamedTuple

import numpy as np

from rmst_jax.analysis.models.model import Model
from rmst_jax.data.subjects import Subjects
from rmst_jax.sampling.paths import Wanted

_EVEN_TIMES, _MOST_EVENT_TIMES = 256, 384


class DrawnCurves(NamedTuple):
    """Step functions that fall at the observed event times, and on an even grid for all that lies between those."""

    times: np.ndarray  # increasing, up to the horizon
    drawn_at: np.ndarray  # positions among them; where events are very many, a fall is shared out evenly between these
    heights: np.ndarray  # (drawn_at, groups, draws)

    def event_times(self, draw: int, group: np.ndarray, survived: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """From S(t) / S(survived) for each subject; infinite for those who outlive the horizon."""
        positions, found = np.arange(-1, len(self.times)), np.empty(len(group), dtype=int)
        passed = self.times.searchsorted(survived, "right")
        for own, heights in enumerate(self.heights[:, :, draw].T):
            curve, members = np.interp(positions, np.append(-1, self.drawn_at), np.append(1.0, heights)), group == own
            found[members] = np.searchsorted(-curve[1:], -uniform[members] * curve[passed[members]], "right")
        return np.append(self.times, np.inf)[np.maximum(found, passed)]


def drawn_curves(model: Model, subjects: Subjects, horizon: float, stream: np.ndarray, count: int) -> DrawnCurves:
    events = np.unique(subjects.time[subjects.event & (subjects.time <= horizon)])
    even = np.linspace(0, horizon, _EVEN_TIMES + 1)[1:]
    thinned = events[np.linspace(0, len(events) - 1, min(len(events), _MOST_EVENT_TIMES)).round().astype(int)]
    times, kept = np.union1d(even, events), np.union1d(even, thinned)
    return DrawnCurves(times, times.searchsorted(kept), model.paths(stream, kept, Wanted(), count).survival)
