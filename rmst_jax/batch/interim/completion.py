"""A trial as it may stand at its final analysis: curves drawn from the posterior, and event times drawn from those."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis.models.model import Model
from rmst_jax.data.subjects import Subjects
from rmst_jax.numerics.variates import Stream
from rmst_jax.sampling.paths import Wanted

_EVEN_TIMES, _MOST_EVENT_TIMES = 256, 384


class DrawnCurves(NamedTuple):
    """Step functions that fall at the observed event times, and on an even grid for all that lies between those."""

    times: Float[np.ndarray, " times"]  # increasing, up to the horizon
    # Positions among them. Where events are very many, a fall is shared out evenly between these.
    drawn_at: Int[np.ndarray, " drawn"]
    heights: Float[np.ndarray, "drawn groups draws"]

    def event_times(
        self,
        draw: int,
        group: Int[np.ndarray, " subjects"],
        survived: Float[np.ndarray, " subjects"],
        uniform: Float[np.ndarray, " subjects"],
    ) -> Float[np.ndarray, " subjects"]:
        """From S(t) / S(survived) for each subject; infinite for those who outlive the horizon."""
        positions, found = np.arange(-1, len(self.times)), np.empty(len(group), dtype=int)
        passed = self.times.searchsorted(survived, "right")
        for own, heights in enumerate(self.heights[:, :, draw].T):
            curve, members = np.interp(positions, np.append(-1, self.drawn_at), np.append(1.0, heights)), group == own
            found[members] = np.searchsorted(-curve[1:], -uniform[members] * curve[passed[members]], "right")
        return np.append(self.times, np.inf)[np.maximum(found, passed)]


def drawn_curves(model: Model, subjects: Subjects, horizon: float, stream: Stream, count: int) -> DrawnCurves:
    events = np.unique(subjects.time[subjects.event & (subjects.time <= horizon)])
    even = np.linspace(0, horizon, _EVEN_TIMES + 1)[1:]
    thinned = events[np.linspace(0, len(events) - 1, min(len(events), _MOST_EVENT_TIMES)).round().astype(int)]
    times, kept = np.union1d(even, events), np.union1d(even, thinned)
    return DrawnCurves(times, times.searchsorted(kept), model.paths(stream, kept, Wanted(), count).survival)


_NOTHING_YET = -1.0  # a new subject may have its event at 0 itself


@dataclasses.dataclass(frozen=True)
class Remainder:
    """What is left of a trial. Nobody is followed on past the horizon, where the RMST no longer changes."""

    settled: Subjects  # with an event, lost, or already past the horizon: they stay as they are
    open_time: Float[np.ndarray, " open"]  # the others' time so far
    open_group: Int[np.ndarray, " open"]
    horizon: float
    further_follow_up: float
    accrual: float
    dropout: float

    def is_empty(self, new_subjects: Int[np.ndarray, " groups"]) -> bool:
        return not self.further_follow_up or not (len(self.open_time) or new_subjects.any())

    def completed(
        self, curves: DrawnCurves, draw: int, new_subjects: Int[np.ndarray, " groups"], seed: int
    ) -> Subjects:
        """Every sample size has the same draws for the subjects that it has in common with another."""
        sizes = [len(self.open_time), *new_subjects]
        noise = [np.random.default_rng([seed, draw, part]).random((size, 3)) for part, size in enumerate(sizes)]
        for_event, for_dropout, for_entry = np.concatenate(noise).T
        group = np.append(self.open_group, np.repeat(np.arange(len(new_subjects)), new_subjects))
        so_far, is_new = np.append(self.open_time, np.zeros(new_subjects.sum())), np.arange(len(group)) >= sizes[0]

        time = curves.event_times(draw, group, np.where(is_new, _NOTHING_YET, so_far), for_event)
        stays = -np.log1p(-for_dropout) / self.dropout if self.dropout else np.inf
        watched = np.minimum(self.further_follow_up - is_new * self.accrual * for_entry, stays)
        censored_at, old = np.minimum(so_far + watched, self.horizon), self.settled
        return Subjects(
            np.append(old.time, np.minimum(time, censored_at)),
            np.append(old.event, time <= censored_at),
            np.append(old.group, group),
            old.labels,
            count=None if old.count is None else np.append(old.count, np.ones(len(group))),
        )


def remainder(
    subjects: Subjects,
    followed: Bool[np.ndarray, " rows"],
    horizon: float,
    further_follow_up: float,
    accrual: float,
    dropout: float,
) -> Remainder:
    is_open = followed & (subjects.time < horizon)
    rows = np.repeat(np.flatnonzero(is_open), subjects.counts[is_open].astype(int))
    settled = subjects.selected(~is_open)
    return Remainder(settled, subjects.time[rows], subjects.group[rows], horizon, further_follow_up, accrual, dropout)


def dropout_so_far(subjects: Subjects, followed: Bool[np.ndarray, " rows"], horizon: float) -> float:
    """Subjects lost before the horizon, over the time at risk before it."""
    lost = subjects.counts @ (~followed & ~subjects.event & (subjects.time < horizon))
    return float(lost / (subjects.counts @ np.minimum(subjects.time, horizon))) if lost else 0.0
