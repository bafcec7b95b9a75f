"""The likelihood as a function of the weights and splits alone, reduced to the rows that have events."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax.data.risk_table import RiskTable, padded_size
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import exposure_until, row_terms


class EventTerms(NamedTuple):
    """A period with weights π adds Σ repeats·ln(π·rates) over its events, less π·(its exposure), to ln L."""

    time: jax.Array  # (events,), infinite in the padding
    rates: jax.Array  # (scores, events)
    repeats: jax.Array  # (events,), 0 in the padding
    exposure: jax.Array  # (scores, times): from 0 to each of the times asked for
    total_exposure: jax.Array  # (scores,)
    constant: jax.Array  # the rest of ln L


def event_rows(table: RiskTable) -> np.ndarray:
    """The table's rows that have events, padded with -1."""
    rows = np.flatnonzero(np.asarray(table.repeats))
    return np.pad(rows, (0, padded_size(max(len(rows), 1)) - len(rows)), constant_values=-1)


@jax.jit
def event_terms(law: Law, rows: jax.Array, times: jax.Array) -> EventTerms:
    """`rows` may have any shape, which then replaces the axis of events."""
    terms, real = row_terms(law), rows >= 0
    return EventTerms(
        time=jnp.where(real, law.table.time[rows], jnp.inf),
        rates=jnp.where(real, terms.rates[:, rows], 1.0),
        repeats=jnp.where(real, law.table.repeats[rows], 0.0),
        exposure=exposure_until(law, terms, times),
        total_exposure=terms.exposure.sum(axis=1),
        constant=terms.constant,
    )


def exposure_by_period(terms: EventTerms) -> jax.Array:
    """Shape (periods, scores), for terms made at the splits."""
    return jnp.diff(terms.exposure, axis=1, prepend=0.0, append=terms.total_exposure[:, None]).T
