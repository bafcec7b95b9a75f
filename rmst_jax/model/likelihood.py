"""The marginal likelihood, whole and as a function of the weights alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from rmst_jax.model.baselines import log_density_at
from rmst_jax.model.cells import cut
from rmst_jax.model.exponent import (
    allowed_scores,
    log_jump_integrals,
    log_jump_kernel,
    stretch_exponent,
    underflow,
    weigh_scores,
)
from rmst_jax.model.law import Law, floored_mass
from rmst_jax.numerics.special import log_rising

_ROWS_PER_BLOCK = 8192


class RowTerms(NamedTuple):
    """With π the weights in force at each row, ln L = constant + Σ repeats·ln(π·rates) - π·exposure."""

    exposure: jax.Array  # (scores, rows): over the stretch that ends at the row
    rates: jax.Array  # (scores, rows): the largest is 1, and all are 1 in a row without events
    constant: jax.Array


def _log_intensity(law: Law, time: jax.Array, repeats: jax.Array) -> jax.Array:
    """The sum of ln(γα) over the jumps."""
    return (repeats * (jnp.log(law.precision) + log_density_at(law.baseline, time))).sum()


def exposure_between(law: Law, start: jax.Array, end: jax.Array, at_risk: jax.Array) -> jax.Array:
    """Each score's share of -ln L over stretches in which the risk set does not change."""
    return stretch_exponent(law.log_mass(start), law.log_mass(end), jnp.zeros(()), law.reach(at_risk))


def row_terms(law: Law) -> RowTerms:
    table = law.table
    exposure = exposure_between(law, jnp.pad(table.time[:-1], (1, 0)), table.time, table.at_risk)
    integrals = log_jump_integrals(law, law.log_mass(table.time), law.reach(table.survivors), table.events)
    rates, peak = weigh_scores(jnp.ones(()), integrals, allowed_scores(law, table.events))
    constant = (table.repeats * peak).sum() + _log_intensity(law, table.time, table.repeats)
    return RowTerms(exposure, jnp.where(table.repeats > 0, rates, 1.0), constant)


def exposure_until(law: Law, terms: RowTerms, times: jax.Array) -> jax.Array:
    """Each score's exposure from 0 to each time: shape (scores, times)."""
    table = law.table
    whole = jnp.searchsorted(table.time, times, side="right")
    at_risk = jnp.take(table.at_risk, whole, axis=1, mode="fill", fill_value=0)
    part = exposure_between(law, jnp.pad(table.time, (1, 0))[whole], times, at_risk)
    return jnp.pad(jnp.cumsum(terms.exposure, axis=1), ((0, 0), (1, 0)))[:, whole] + part


def _by_cells(law: Law) -> jax.Array:
    cells, _ = cut(law, law.table.time[-1:])
    weights = law.weights.T[:, cells.period]
    exposure = (weights * exposure_between(law, cells.lo, cells.hi, cells.at_risk)).sum()
    kernel = log_jump_kernel(law, weights, law.log_mass(cells.hi), law.reach(cells.survivors), cells.events)
    return (cells.repeats * kernel).sum() + _log_intensity(law, cells.hi, cells.repeats) - exposure


def _weights_at(law: Law, time: jax.Array) -> jax.Array:
    """Shape (scores, times). With few periods a product is much faster to differentiate than a look-up."""
    if len(law.weights) > 16:
        return law.weights.T[:, law.period_of(time)]
    starts, ends = (
        jnp.pad(law.splits, side, constant_values=end)[:, None] for side, end in (((1, 0), -1), ((0, 1), jnp.inf))
    )
    return law.weights.T @ ((starts < time) & (time <= ends)).astype(float)


def _score_sum(terms: jax.Array) -> jax.Array:
    return jnp.ones(len(terms)) @ terms  # faster in XLA than a sum over a short first axis


def _by_subjects(law: Law) -> jax.Array:
    """With one subject to a row, the exposure telescopes to a logarithm per subject and a term per period."""
    table = law.table

    def subjects(rows: tuple[jax.Array, ...]) -> jax.Array:
        time, at_risk, survivors, repeats = rows
        log_mass, reach = law.log_mass(time), law.reach(survivors)
        weights = jnp.where(law.reach(at_risk) > reach, _weights_at(law, time), 0.0)  # of the scores that reach them
        rate, below_floor = floored_mass(log_mass) + reach, underflow(log_mass)
        # Where b has underflowed, the scores with nobody left at risk outweigh all others.
        last_weight = _score_sum(weights * (reach == 0))
        kernel = jnp.log(jnp.where(repeats > 0, _score_sum(weights / rate), 1.0)) - (last_weight > 0) * below_floor
        leaving = _score_sum(weights * jnp.log(rate)) + last_weight * below_floor
        return (leaving + repeats * kernel).sum() + _log_intensity(law, time, repeats)

    rows = (table.time, table.at_risk, table.survivors, table.repeats)
    blocks, left_over = divmod(table.num_rows, _ROWS_PER_BLOCK)
    if blocks < 2 or left_over or jax.default_backend() != "cpu":
        total = subjects(rows)
    else:  # blocks that fit in the processor's cache, gradient included

        def block(start: jax.Array) -> jax.Array:
            return subjects(tuple(jax.lax.dynamic_slice_in_dim(row, start, _ROWS_PER_BLOCK, -1) for row in rows))

        total = jax.lax.map(jax.checkpoint(block), _ROWS_PER_BLOCK * jnp.arange(blocks)).sum()

    log_mass = law.log_mass(jnp.pad(law.splits, (1, 0)))
    next_row = jnp.pad(jnp.searchsorted(table.time, law.splits, side="right"), (1, 0))
    reach = law.reach(jnp.take(table.at_risk, next_row, axis=1, mode="fill", fill_value=0))
    entering = jnp.where(reach > 0, log_rising(floored_mass(log_mass), reach) + underflow(log_mass), 0.0)
    return total - (jnp.diff(law.weights, axis=0, prepend=0.0) * entering.T).sum()


@jax.jit
def log_marginal_likelihood(law: Law) -> jax.Array:
    law = law.guarded()
    return _by_subjects(law) if law.has_simple_jumps and not law.table.coarsened else _by_cells(law)
