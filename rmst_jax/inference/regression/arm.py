"""One group's risk sets and likelihood, for many values of its coefficients at once."""

import copy
import dataclasses

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.data.counting import of_one_cause, spread_table
from rmst_jax.data.relative_risks import summed_risks
from rmst_jax.data.subjects import Subjects
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import event_exponent, floored_mass, log_event_integral, stretch_exposure
from rmst_jax.numerics.arrays import prepend, segment_sum, sums_from_the_end
from rmst_jax.numerics.blocks import in_cache, in_pieces
from rmst_jax.sampling.drawing import Source
from rmst_jax.sampling.rows import Variants

_LARGEST_LOG_RISK = 60.0  # beyond it a subject has the event at once or never, whatever the value


def log_risks(
    coefficients: Float[np.ndarray, "*values terms"], matrix: Float[np.ndarray, "subjects terms"]
) -> Float[np.ndarray, "*values subjects"]:
    return (coefficients @ matrix.T).clip(-_LARGEST_LOG_RISK, _LARGEST_LOG_RISK)


class Arm:
    """The subjects of one group, with their rows of the standardized covariates. Other causes are censoring."""

    def __init__(self, subjects: Subjects, matrix: Float[np.ndarray, "subjects terms"], cause: int = 0) -> None:
        table, origins = spread_table(subjects)
        self.of_all_causes = table
        (self._row, self._pool) = origins
        self._is_pooled = table.repeats > 0
        if subjects.cause is None:
            self.table = table
        else:
            self.table = of_one_cause(table, origins, subjects.cause, cause)
        self.matrix = matrix
        self.event_counts = subjects.counts * subjects.has_event(cause)
        self._share_of_pool = subjects.counts / np.bincount(self._pool, subjects.counts)[self._pool]
        # The subjects whose events are tied, pool by pool, and each table row's place among the values and their means.
        tied = np.flatnonzero(self._share_of_pool < 1)
        self._tied = tied[np.argsort(self._pool[tied], kind="stable")]
        pools, self._slot = np.unique(self._pool[self._tied], return_inverse=True)
        self._place = np.where(
            self._is_pooled & np.isin(self._row, pools), len(matrix) + pools.searchsorted(self._row), self._row
        )
        self._pools = len(pools)
        self._tied_shares = self._share_of_pool[self._tied]
        self.leaving = (table.at_risk - table.at_risk_after)[0]

    def with_columns(self, blocks: list[Float[np.ndarray, "subjects _"]]) -> "Arm":
        wider = copy.copy(self)
        wider.matrix = np.column_stack([self.matrix, *blocks])
        return wider

    def by_row(self, values: Float[np.ndarray, "*values subjects"]) -> Float[np.ndarray, "*values rows"]:
        """Return the value of each row's subject. Tied events take their mean, which is Efron's rule."""
        if self._pools:
            parts = values.take(self._tied, axis=-1) * self._tied_shares
            values = np.concatenate([values, segment_sum(parts, self._slot, self._pools)], axis=-1)
        return values.take(self._place, axis=-1)

    def by_subject(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " subjects"]:
        """Return the transpose of `by_row`."""
        pooled, unpooled = segment_sum(
            np.array([self._is_pooled, ~self._is_pooled]) * values, self._row, len(self._pool)
        )
        return unpooled + pooled[self._pool] * self._share_of_pool

    def summed(self, by_row: Float[np.ndarray, "*values rows"]) -> Float[np.ndarray, "*values rows"]:
        """Sum the values over each row's risk set."""
        return sums_from_the_end(self.leaving * by_row) * (self.table.at_risk[0] > 0)

    def log_masses(self, law: Law) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """Return ln b at the start and at the end of each row's stretch."""
        log_mass = law.log_mass(prepend(0.0, self.table.time))
        return log_mass[:-1], log_mass[1:]

    def log_likelihood(self, law: Law, coefficients: Float[np.ndarray, "values terms"]) -> Float[np.ndarray, " values"]:
        """Return `log_marginal_likelihood` under the log risks that the coefficients give, up to a constant."""
        log_from, log_to = self.log_masses(law)
        events = np.flatnonzero(self.table.repeats)
        mass = floored_mass(log_to[events])
        stretches = np.flatnonzero(log_from > log_to)
        parts = []
        for some in in_pieces(coefficients, self.table.num_rows):
            at_risk, survivors, risk = self._risk_sets(logs := log_risks(some, self.matrix), stretches, events)
            exposure = in_cache(stretch_exposure, log_from[stretches], log_to[stretches], at_risk).sum(axis=1)
            jumps = (in_cache(log_event_integral, mass + survivors, risk) - np.log(risk)) @ self.table.repeats[events]
            parts.append(logs @ self.event_counts + jumps - exposure)
        return np.concatenate(parts)

    def source(self, law: Law, points: Float[np.ndarray, "points terms"]) -> Source:
        """Return the source for draws under any of these points. The law's table is this one's, merged into blocks.

        A block's events are exponential jumps that keep its hazard, and one that stands alone keeps its exact law.
        """
        table = self.table
        short = law.table
        blocks = np.flatnonzero(short.repeats)
        events = np.flatnonzero(table.repeats)
        sizes = short.repeats[blocks]
        events = events[table.time[events] <= short.time[-1]]
        counts = table.repeats[events]
        mass = floored_mass(law.log_mass(table.time[events]))
        starts = (np.cumsum(counts) - counts / 2).searchsorted(np.cumsum(sizes) - sizes)
        is_single = (sizes == 1) & (counts[starts] == 1)
        stretches = table.time.searchsorted((prepend(0.0, short.time[:-1]) + short.time) / 2)

        at_risk, rates, risks = (np.ones((len(points), short.num_rows)) for _ in range(3))
        for some in in_pieces(np.arange(len(points)), table.num_rows):
            at_risk[some], survivors, risk = self._risk_sets(log_risks(points[some], self.matrix), stretches, events)
            hazards = np.add.reduceat(counts * in_cache(event_exponent, mass + survivors, risk), starts, axis=1)
            rate = 1 / np.expm1(hazards / sizes)
            rates[some[:, None], blocks] = np.where(is_single, (mass + survivors)[:, starts], rate)
            risks[some[:, None], blocks] = np.where(is_single, risk[:, starts], 1.0)
        typical = dataclasses.replace(short, at_risk=at_risk.mean(axis=0)[None], event_risk=np.ones(short.num_rows))
        return Source(dataclasses.replace(law, table=typical), variants=Variants(at_risk, rates, risks))

    def _risk_sets(
        self,
        logs: Float[np.ndarray, "values subjects"],
        stretches: Int[np.ndarray, " stretches"],
        events: Int[np.ndarray, " events"],
    ) -> tuple[Float[np.ndarray, "values stretches"], Float[np.ndarray, "values events"], np.ndarray]:
        """Return those at risk over some rows' stretches; and at other rows the survivors, and the event's own risk."""
        row_risks = self.by_row(np.exp(logs))
        at_risk, survivors = summed_risks(self.table, row_risks)
        return at_risk.take(stretches, axis=1), survivors.take(events, axis=1), row_risks.take(events, axis=1)
