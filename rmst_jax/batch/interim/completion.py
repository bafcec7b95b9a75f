"""A trial as it may stand at its final analysis: curves drawn from the posterior, and event times drawn from those."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis.baselines import pooled_rates
from rmst_jax.analysis.models.model import Model
from rmst_jax.data.counting import mass_at_risk
from rmst_jax.data.subjects import Subjects
from rmst_jax.numerics.arrays import prepend
from rmst_jax.numerics.variates import Stream
from rmst_jax.sampling.paths import Wanted

_EVEN_TIMES, _MOST_EVENT_TIMES = 256, 384
_FEWEST_AT_RISK = 5  # where a curve is carried on from
_DRIFT = 0.25  # the sd of the log hazard's change from there: once for all the arms, and once more for each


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
    heights = model.paths(stream, kept, Wanted(), count).survival
    rng, pooled_rate = np.random.default_rng(stream), pooled_rates(subjects.until(horizon))[0]
    shared_drift = rng.standard_normal(count)
    for group in np.flatnonzero(subjects.last_times < horizon).tolist():
        factor = np.exp(_DRIFT * (shared_drift + rng.standard_normal(count) - _DRIFT))  # its mean is 1
        heights[:, group] = _carried_on(heights[:, group], kept, subjects.of_groups([group]), pooled_rate, factor, rng)
    return DrawnCurves(times, times.searchsorted(kept), heights)


def _carried_on(
    heights: Float[np.ndarray, "times draws"],
    times: Float[np.ndarray, " times"],
    arm: Subjects,
    pooled_rate: float,
    factor: Float[np.ndarray, " draws"],
    rng: np.random.Generator,
) -> Float[np.ndarray, "times draws"]:
    """Past an arm's follow-up, each curve goes on at its own recent hazard times its factor.

    The posterior there is the prior's, under which a curve tends to fall in one step. Trials do not, so predictions
    from it lie too near one half.
    """
    times, heights = np.append(0.0, times), prepend(1.0, heights.T).T
    is_followed = mass_at_risk(arm.time, None, arm.counts, times) >= _FEWEST_AT_RISK
    last = max(int(is_followed.sum()) - 1, 0)
    first = times.searchsorted(times[last] / 2, "right") - 1
    exposure = arm.counts @ (arm.time.clip(times[first], times[last]) - times[first])
    fall = np.log(np.maximum(heights[first], 1e-300) / np.maximum(heights[last], 1e-300))
    events = exposure * fall / ((times[last] - times[first]) or 1.0)
    # One more event, at the pooled rate, keeps a quiet stretch from promising that there will be none.
    hazard = factor * (events + rng.standard_exponential(len(factor))) / (exposure + 1 / pooled_rate)
    heights[last:] = heights[last] * np.exp(-np.outer(times[last:] - times[last], hazard))
    return heights[1:]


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
