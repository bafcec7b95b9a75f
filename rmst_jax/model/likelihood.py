"""The marginal likelihood, whole and as a function of the weights alone.

The exposure telescopes to one logarithm for each subject. Under relative risks those terms can be of any size and
cancel, so there it is summed stretch by stretch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from rmst_jax.model.baselines import log_density_at
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import exposure_change, jump_odds, stretch_exposure
from rmst_jax.model.scores import are_binary
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array, append, is_tracing, namespace, prepend, search
from rmst_jax.numerics.kernel import hybrid


class RowTerms(NamedTuple):
    """With π the weights in force at each row, ln L = constant + Σ repeats·ln(π·rates) - π·exposure."""

    rates: Float[Array, "scores rows"]  # the largest is 1, and all are 1 in a row without events
    constant: Float[Array, ""]


def _log_intensity(law: Law, time: Float[Array, " rows"], repeats: Float[Array, " rows"]) -> Float[Array, ""]:
    """Return the sum of ln(γα) over the jumps."""
    return (repeats * (namespace(time).log(law.precision) + log_density_at(law.baseline, time))).sum()


def _departures(
    law: Law,
    log_mass: Float[Array, " rows"],
    at_risk: Float[Array, "groups rows"],
    at_risk_after: Float[Array, "groups rows"],
) -> Float[Array, "scores rows"]:
    """Each score's exposure up to a time is what its risk set has lost since 0, less these terms for the rows."""
    unit_steps = law.table.unit_steps and are_binary(law.scores)
    return exposure_change(log_mass, law.scored(at_risk), law.scored(at_risk_after), unit_steps)


def _remaining(law: Law, times: Float[Array, " times"]) -> Float[Array, "scores times+1"]:
    """Return lnΓ(b + z·R) - lnΓ(b) at 0, and just after each time."""
    table = law.table
    xp = namespace(law.precision)
    at_risk = law.scored(xp.concatenate([table.at_risk[:, :1], table.at_risk_at(times, "right")], axis=1))
    return exposure_change(law.log_mass(prepend(0.0, times)), at_risk, xp.zeros(()))


def _since_the_last_row(law: Law, times: Float[Array, " times"]) -> Float[Array, "scores times"]:
    """Return each score's exposure up to each time, from the last row at or before it."""
    table = law.table
    since = prepend(0.0, table.time)[search(table.time, times, "right")]
    return stretch_exposure(law.log_mass(since), law.log_mass(times), law.scored(table.at_risk_at(times, "right")))


def row_terms(law: Law) -> RowTerms:
    table = law.table
    rates, scale = jump_odds(law, law.log_mass(table.time), law.scored(table.survivors), table.events, table.event_risk)
    constant = (table.repeats * scale).sum() + _log_intensity(law, table.time, table.repeats)
    return RowTerms(namespace(rates).where(table.repeats > 0, rates, 1.0), constant)


def exposure_until(
    law: Law, times: Float[Array, " times"]
) -> tuple[Float[Array, "scores times"], Float[Array, " scores"]]:
    """Return each score's exposure from 0 to each time, and to the end of the data."""
    table = law.table
    xp = namespace(law.precision)
    if table.event_risk is not None:
        log_mass = law.log_mass(prepend(0.0, table.time))
        totals = prepend(0.0, xp.cumsum(stretch_exposure(log_mass[:-1], log_mass[1:], law.scored(table.at_risk)), 1))
        return totals[:, search(table.time, times, "right")] + _since_the_last_row(law, times), totals[:, -1]
    departed = xp.cumsum(_departures(law, law.log_mass(table.time), table.at_risk, table.at_risk_after), axis=1)
    remaining = _remaining(law, times)
    by_then = prepend(0.0, departed)[:, search(table.time, times, "right")]
    return remaining[:, :1] - remaining[:, 1:] - by_then, remaining[:, 0] - departed[:, -1]


def _weights_at(law: Law, time: Float[Array, " times"]) -> Float[Array, "scores times"]:
    """With few periods a product is much faster to differentiate than a look-up."""
    if len(law.weights) > 16 or not is_tracing():
        return law.weights.T[:, law.period_of(time)]
    starts = prepend(-1.0, law.splits)[:, None]
    ends = append(law.splits, jnp.inf)[:, None]
    return law.weights.T @ ((starts < time) & (time <= ends)).astype(float)


def _of_rows(law: Law, rows: tuple[Float[Array, "... rows"], ...]) -> Float[Array, ""]:
    time, since, at_risk, at_risk_after, survivors, events, repeats, event_risk = rows
    xp = namespace(time)
    log_mass = law.log_mass(time)
    weights = _weights_at(law, time)
    odds, scale = jump_odds(law, log_mass, law.scored(survivors), events, event_risk, weights)
    adding = xp.ones(len(weights))  # faster in XLA than a sum over a short first axis
    kernel = xp.log(xp.where(repeats > 0, adding @ (weights * odds), 1.0)) + scale
    if event_risk is None:
        unexposed = _departures(law, log_mass, at_risk, at_risk_after)
    else:
        unexposed = -stretch_exposure(law.log_mass(since), log_mass, law.scored(at_risk))
    return (adding @ (weights * unexposed) + repeats * kernel).sum() + _log_intensity(law, time, repeats)


def _in_blocks(law: Law, rows: tuple[Float[Array, "... rows"], ...], length: int) -> Float[Array, ""]:
    """Blocks fit in a processor's cache, gradient included."""
    blocks, left_over = divmod(law.table.num_rows, length)
    if blocks < 2 or left_over:
        return _of_rows(law, rows)

    def block(start: Int[jax.Array, ""]) -> Float[jax.Array, ""]:
        return _of_rows(law, jax.tree.map(lambda row: jax.lax.dynamic_slice_in_dim(row, start, length, -1), rows))

    return jax.lax.map(jax.checkpoint(block), length * jnp.arange(blocks)).sum()


@hybrid
def log_marginal_likelihood(law: Law) -> Float[Array, ""]:
    law = law.prepared()
    table = law.table
    xp = namespace(law.precision)
    rows = (
        table.time,
        None if table.event_risk is None else prepend(0.0, table.time[:-1]),
        table.at_risk,
        table.at_risk_after,
        table.survivors,
        table.events,
        table.repeats,
        table.event_risk,
    )
    if is_tracing() and table.num_rows > devices.CPU.rows:
        total = devices.by_platform(lambda sizes: _in_blocks(law, rows, sizes.rows))
    else:
        total = _of_rows(law, rows)
    if table.event_risk is not None:  # a stretch that holds a split has had the later weights throughout
        return total + (xp.diff(law.weights, axis=0) * _since_the_last_row(law, law.splits).T).sum()
    return total - (xp.diff(law.weights, axis=0, prepend=0.0) * _remaining(law, law.splits).T).sum()
