"""One group's risk sets and likelihood, for many values of its coefficients at once."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.adjustment.pieces import in_cache, in_pieces
from rmst_jax.data.counting import spread_table
from rmst_jax.data.subjects import Subjects
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import floored_mass, stretch_exponent
from rmst_jax.numerics.arrays import append, prepend, segment_sum, sums_from_the_end
from rmst_jax.numerics.special import digamma_gap

_LARGEST_LOG_RISK = 60.0  # beyond it a subject has the event at once or never, whatever the value


class RiskSets(NamedTuple):
    """As in `with_relative_risks`, with a first axis of coefficient values."""

    at_risk: Float[np.ndarray, "values rows"]
    survivors: Float[np.ndarray, "values events"]
    event_risk: Float[np.ndarray, "values events"]


def log_risks(coefficients: Float[np.ndarray, "*values terms"], matrix: np.ndarray) -> np.ndarray:
    return (coefficients @ matrix.T).clip(-_LARGEST_LOG_RISK, _LARGEST_LOG_RISK)


class Arm:
    """The subjects of one group, with their rows of the standardized covariates."""

    def __init__(self, subjects: Subjects, matrix: Float[np.ndarray, "subjects terms"]) -> None:
        self.table, (self._row, self._pool) = spread_table(subjects)
        self.matrix, self.counts, self.event_counts = matrix, subjects.counts, subjects.counts * subjects.event
        self.event_rows = np.flatnonzero(self.table.repeats)
        self._share_of_pool = self.counts / np.bincount(self._pool, self.counts)[self._pool]
        self._has_ties = self._share_of_pool.min() < 1
        self.leaving = (self.table.at_risk - self.table.at_risk_after)[0]

    def by_row(self, values: Float[np.ndarray, "*values subjects"]) -> Float[np.ndarray, "*values rows"]:
        """The value of each row's subject. Tied events take their mean, which is Efron's rule."""
        own = values.take(self._row, axis=-1)
        if not self._has_ties:
            return own
        means = segment_sum(values * self._share_of_pool, self._pool, len(self._pool))
        return np.where(self.table.repeats > 0, means.take(self._row, axis=-1), own)

    def by_subject(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " subjects"]:
        """The transpose of `by_row`."""
        is_event = self.table.repeats > 0
        pooled, own = segment_sum(np.array([is_event, ~is_event]) * values, self._row, len(self._pool))
        return own + pooled[self._pool] * self._share_of_pool

    def summed(self, by_row: Float[np.ndarray, "*values rows"]) -> Float[np.ndarray, "*values rows"]:
        """Over each row's risk set."""
        return sums_from_the_end(self.leaving * by_row) * (self.table.at_risk[0] > 0)

    def risk_sets(self, coefficients: Float[np.ndarray, "values terms"]) -> RiskSets:
        table, rows = self.table, self.event_rows
        own = self.by_row(np.exp(log_risks(coefficients, self.matrix)))
        at_risk = np.maximum(self.summed(own), 0.0)
        survivors = append(at_risk[:, 1:], 0.0).take(rows, axis=1)
        if table.merged:
            share = table.survivors[0, rows] / (table.at_risk + table.at_risk_after)[0, rows]
            survivors = share * (at_risk[:, rows] + survivors)
        return RiskSets(at_risk, survivors, own.take(rows, axis=1))

    def law_at(self, law: Law, coefficients: Float[np.ndarray, " terms"]) -> Law:
        """Good for placing knots: only its numbers at risk count the relative risks."""
        at_risk = self.risk_sets(coefficients[None]).at_risk
        return dataclasses.replace(law, table=dataclasses.replace(self.table, at_risk=at_risk))

    def log_masses(self, law: Law) -> tuple[np.ndarray, np.ndarray]:
        """ln b at the start and at the end of each row's stretch."""
        log_mass = law.log_mass(prepend(0.0, self.table.time))
        return log_mass[:-1], log_mass[1:]

    def log_likelihood(self, law: Law, coefficients: Float[np.ndarray, "values terms"]) -> Float[np.ndarray, " values"]:
        """`log_marginal_likelihood` under the log risks that the coefficients give, up to a constant."""
        (log_from, log_to), rows = self.log_masses(law), self.event_rows
        mass, repeats, parts = floored_mass(log_to[rows]), self.table.repeats[rows], []
        for some in in_pieces(coefficients, self.table.num_rows):
            at_risk, survivors, risk = self.risk_sets(some)
            exposure = in_cache(_exposure, at_risk, log_from, log_to).sum(axis=1)
            jumps = np.log(in_cache(digamma_gap, mass + survivors, risk) / risk) @ repeats
            parts.append(log_risks(some, self.matrix) @ self.event_counts + jumps - exposure)
        return np.concatenate(parts)


def _exposure(at_risk: np.ndarray, log_from: np.ndarray, log_to: np.ndarray) -> np.ndarray:
    return stretch_exponent(log_from, log_to, np.zeros(()), at_risk)
