"""The likelihood as a function of the weights and splits alone, reduced to the rows that have events."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.data.risk_table import RiskTable, padded_size
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import exposure_until, row_terms
from rmst_jax.numerics.arrays import Array, namespace
from rmst_jax.numerics.kernel import hybrid


class EventTerms(NamedTuple):
    """A period with weights π adds Σ repeats·ln(π·rates) over its events, less π·(its exposure), to ln L."""

    time: Float[Array, " events"]  # infinite in the padding
    rates: Float[Array, "scores events"]
    repeats: Float[Array, " events"]  # 0 in the padding
    exposure: Float[Array, "scores times"]  # from 0 to each of the times asked for
    total_exposure: Float[Array, " scores"]
    constant: Array  # the rest of ln L


def event_rows(table: RiskTable) -> np.ndarray:
    """Return the table's rows that have events, padded with -1."""
    rows = np.flatnonzero(np.asarray(table.repeats))
    return np.pad(rows, (0, padded_size(max(len(rows), 1)) - len(rows)), constant_values=-1)


@hybrid
def event_terms(law: Law, rows: Array, times: Array) -> EventTerms:
    xp = namespace(rows)
    terms = row_terms(law)
    real = rows >= 0
    exposure, total_exposure = exposure_until(law, times)
    return EventTerms(
        time=xp.where(real, law.table.time[rows], xp.inf),
        rates=xp.where(real, terms.rates[:, rows], 1.0),
        repeats=xp.where(real, law.table.repeats[rows], 0.0),
        exposure=exposure,
        total_exposure=total_exposure,
        constant=terms.constant,
    )


def exposure_by_period(terms: EventTerms) -> Array:
    """Return the exposures, with shape (periods, scores), for terms made at the splits."""
    return namespace(terms.exposure).diff(terms.exposure, axis=1, prepend=0.0, append=terms.total_exposure[:, None]).T
