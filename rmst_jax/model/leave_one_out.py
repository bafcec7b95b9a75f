"""ln L(all) - ln L(all but one subject), for every subject, without a likelihood for each.

Leaving a subject out takes its risk off its group's risk set wherever it was at risk, and takes away its event. With
ties it may also change the order in which the other events at one time are spread.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.subjects import Subjects
from rmst_jax.model.baselines import log_density_at
from rmst_jax.model.cells import cut
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import jump_odds, stretch_exponent
from rmst_jax.numerics.range_sums import range_sums, spelled_out


class _Jumps(NamedTuple):
    """Single events, in the order that the rule for spread ties gives them."""

    slot: Int[np.ndarray, " jumps"]  # which of the distinct event times
    events: Float[np.ndarray, "groups jumps"]
    gone: Float[np.ndarray, "groups jumps"]  # the events at that time so far, with this one

    def taken(self, positions: np.ndarray) -> "_Jumps":
        return _Jumps(*(column[..., positions] for column in self))


def _spread(tied: Float[np.ndarray, "groups slots"], at_risk: Float[np.ndarray, "groups slots"]) -> _Jumps:
    cell, rank = spelled_out(np.zeros(tied.size, dtype=int), tied.ravel().astype(int))
    group, slot = np.divmod(cell, max(tied.shape[1], 1))
    order = np.lexsort((group, -at_risk[group, slot], (rank + 0.5) / tied[group, slot], slot))
    events = 1.0 * (group[order] == np.arange(len(tied))[:, None])
    earlier = tied.cumsum(axis=1) - tied
    return _Jumps(slot[order], events, events.cumsum(axis=1) - earlier[:, slot[order]])


class LeaveOneOut:
    """For rows in which each count is 1 or more. What depends on the data alone is worked out once."""

    def __init__(self, subjects: Subjects) -> None:
        assert subjects.entry is not None
        self.subjects = subjects
        self.entry = subjects.entry
        groups = len(subjects.labels)
        self.times = np.unique(subjects.time[subjects.event])
        self.first_slot = self.times.searchsorted(self.entry, "right") * (self.entry > 0)
        # The subject's own event time, or else the first that it does not live to see.
        self.last_slot = self.times.searchsorted(subjects.time, "right") - subjects.event
        self.tied = self.by_slot(subjects.counts * subjects.event, self.last_slot)
        stop = self.last_slot + subjects.event
        self.at_risk = (self.by_slot(subjects.counts, self.first_slot) - self.by_slot(subjects.counts, stop)).cumsum(1)
        self.jumps = _spread(self.tied, self.at_risk)
        units = np.eye(groups)[:, :, None]
        self.without_survivor = [_spread(self.tied, self.at_risk - unit) for unit in units]
        self.without_event = [_spread(np.maximum(self.tied - unit, 0), self.at_risk - unit) for unit in units]

    def by_slot(self, values: np.ndarray, slot: np.ndarray) -> Float[np.ndarray, "groups slots"]:
        width = len(self.times) + 1
        groups = len(self.subjects.labels)
        return np.bincount(self.subjects.group * width + slot, values, groups * width).reshape(groups, width)[:, :-1]

    def terms(self, law: Law, log_risk: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
        """`law` is in NumPy's arrays, and its table is under these risks."""
        with np.errstate(all="ignore"):
            under = _Under(self, law, np.exp(log_risk))
            totals = np.zeros(len(log_risk))
            for group in range(len(self.subjects.labels)):
                members = np.flatnonzero(self.subjects.group == group)
                if len(members):
                    totals[members] = under.others_events(group, members) - under.exposure(group, members)
                    ended = members[self.subjects.event[members]]
                    totals[ended] += under.own_event(group, ended)
        return totals


class _Under:
    """The parts of the terms, under one law and one set of risks."""

    def __init__(self, layout: LeaveOneOut, law: Law, risk: np.ndarray) -> None:
        self._layout = layout
        self._law = law
        self._risk = risk
        subjects = layout.subjects
        times = layout.times
        self._log_mass = law.log_mass(times)
        self._weights = law.weights.T[:, law.period_of(times)]
        self._at_risk = law.table.at_risk_at(times)
        self._tied_risk = layout.by_slot(subjects.counts * subjects.event * risk, layout.last_slot)
        self._mean_risk = self._tied_risk / np.maximum(layout.tied, 1)
        slot = layout.jumps.slot
        self._with_all = self._log_kernels(layout.jumps, self._mean_risk[:, slot], 0, 0.0, 0)

    def exposure(self, group: int, members: np.ndarray) -> np.ndarray:
        law = self._law
        layout = self._layout
        cells, _ = cut(law, law.table.time[-1:], np.inf)
        kept = np.flatnonzero(cells.hi > cells.lo)
        lo = cells.lo[kept]
        hi = cells.hi[kept]
        at_risk = cells.at_risk[:, kept]
        weights = law.weights.T[:, cells.period[kept]]
        log_lo = law.log_mass(lo)
        log_hi = law.log_mass(hi)
        reaching = np.flatnonzero(law.score_matrix[:, group])

        def term(cell: np.ndarray, risk: np.ndarray) -> np.ndarray:
            others = at_risk[:, cell]
            others[group] = np.where(others[group] > risk * (1 + 1e-12), others[group] - risk, 0.0)
            strengths = law.score_matrix[reaching, group, None] * risk
            exponents = stretch_exponent(log_lo[cell], log_hi[cell], law.scored(others)[reaching], strengths)
            return (weights[reaching][:, cell] * exponents).sum(axis=0)

        start = lo.searchsorted(layout.entry[members])
        stop = hi.searchsorted(layout.subjects.time[members], "right")
        return range_sums(term, at_risk[group], start, stop, self._risk[members])

    def others_events(self, group: int, members: np.ndarray) -> np.ndarray:
        """Return the change in the jumps at the times that the subject outlived."""
        layout = self._layout
        jumps = self._layout.without_survivor[group]

        def term(jump: np.ndarray, risk: np.ndarray) -> np.ndarray:
            some = jumps.taken(jump)
            return self._with_all[jump] - self._log_kernels(some, self._mean_risk[:, some.slot], group, risk, 1)

        start, stop = (jumps.slot.searchsorted(slot[members]) for slot in (layout.first_slot, layout.last_slot))
        return range_sums(term, (self._at_risk - self._tied_risk)[group, jumps.slot], start, stop, self._risk[members])

    def own_event(self, group: int, members: np.ndarray) -> np.ndarray:
        """Return the change in the subject's own jump, with the events tied to it, whose mean risk changes too.

        Subjects alike in time and risk share the work.
        """
        layout = self._layout
        law = self._law
        jumps = self._layout.without_event[group]
        pairs, position = np.unique(layout.last_slot[members] + 1j * self._risk[members], return_inverse=True)
        slot = pairs.real.astype(int)
        risk = pairs.imag
        tied = layout.tied[group, slot]
        mean = self._mean_risk[group, slot]
        mean_left = np.where(tied > 1, np.maximum(tied * mean - risk, 1e-16 * mean) / np.maximum(tied - 1, 1), 1.0)
        owner, jump = spelled_out(jumps.slot.searchsorted(slot), jumps.slot.searchsorted(slot, "right"))
        means = self._mean_risk[:, slot[owner]]
        means[group] = mean_left[owner]
        without = np.bincount(owner, self._log_kernels(jumps.taken(jump), means, group, risk[owner], 1), len(slot))
        with_all = np.bincount(layout.jumps.slot, self._with_all, len(layout.times))[slot]
        efron = np.log(risk) - tied * np.log(mean) + (tied - 1) * np.log(mean_left)
        intensity = np.log(law.precision) + log_density_at(law.baseline, layout.times[slot])
        return (with_all - without + efron + intensity)[position]

    def _log_kernels(
        self, jumps: _Jumps, mean_risk: np.ndarray, group: int, risk: np.ndarray | float, left_out: int
    ) -> np.ndarray:
        """Return ln K(0) of each jump, with `left_out` subjects of this risk taken from the group."""
        unit = np.arange(len(mean_risk))[:, None] == group
        survivors = self._at_risk[:, jumps.slot] - jumps.gone * mean_risk - unit * risk
        is_anyone_left = self._layout.at_risk[:, jumps.slot] - jumps.gone - unit * left_out > 0
        law = self._law
        weights = self._weights[:, jumps.slot]
        scored = law.scored(np.maximum(survivors, 0.0) * is_anyone_left)
        event_risk = (jumps.events * mean_risk).sum(0)
        odds, scale = jump_odds(law, self._log_mass[jumps.slot], scored, jumps.events, event_risk, weights)
        return np.log((weights * odds).sum(axis=0)) + scale
