"""Checks that a life table or a registry can be of the trial's clock and its endpoint. They are for concrete data."""

import numpy as np
from jaxtyping import Float

from rmst_jax.data.populations import OLDEST, Registry
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.errors import InputError
from rmst_jax.tails.hazard import Knowledge

_LOWEST_MORTALITY = 0.4  # against the life table's. The tail allows for about two thirds.
_OTHER_UNIT = 4.0  # no two usual units are closer
_FAR_LATER = 6.0  # times the follow-up
_BEYOND_CHANCE = 3.0  # standard errors
_ENOUGH_EVENTS = 20


def check_knowledge(table: RiskTable, knowledge: Knowledge, year: float | None) -> None:
    if knowledge.expected is not None:
        assert year is not None
        _check_life_table(table, knowledge.expected.at(np.append(0.0, table.time)), year)
    if knowledge.registry is not None:
        _check_registry(table, knowledge.registry, knowledge.reference)


def _check_life_table(table: RiskTable, cumulative: Float[np.ndarray, "rows+1 groups"], year: float) -> None:
    if table.time[-1] > OLDEST * year:
        raise InputError(f"In that unit the times go up to {table.time[-1] / year:,.0f} years. Check the unit.")
    expected = (np.diff(cumulative, axis=0).T * table.at_risk).sum()
    observed = table.event_counts.sum()
    if observed + _BEYOND_CHANCE * np.sqrt(observed) < _LOWEST_MORTALITY * expected:
        raise InputError(
            f"By the life table about {expected:,.0f} of these subjects would have died while they were followed, and "
            f"they had {observed:,.0f} events. So it does not describe them. Check the unit of the times and the ages, "
            "and that the endpoint counts deaths of all causes."
        )


def _check_registry(table: RiskTable, registry: Registry, reference: int) -> None:
    """Compare the registry's first hazard with the reference group's at that time, or else with its last."""
    deaths = np.cumsum(registry.at_risk - registry.survived)
    first = slice(deaths.searchsorted(_ENOUGH_EVENTS) + 1)
    lengths = (registry.stop - registry.start)[first]
    theirs = np.average(registry.hazards[first], weights=registry.at_risk[first] * lengths)
    events = np.cumsum(table.event_counts[reference])
    exposure = np.cumsum(table.at_risk[reference] * np.diff(table.time, prepend=0.0))
    last = np.maximum(table.time.searchsorted(registry.stop[first][-1]), events.searchsorted(_ENOUGH_EVENTS))
    last = np.minimum(last, len(events) - 1)
    is_earlier = events <= events[last] - _ENOUGH_EVENTS
    seen = events[last] - events[is_earlier].max(initial=0.0)
    ours = (seen + 0.5) / (exposure[last] - exposure[is_earlier].max(initial=0.0))
    margin = _OTHER_UNIT * np.exp(np.sqrt(1 / (seen + 0.5) + 1 / (deaths[first][-1] + 0.5)))
    is_far_later = registry.start[0] > _FAR_LATER * table.last_times[reference]
    is_within = registry.stop[first][-1] <= table.last_times[reference]
    if theirs > margin * ours or ((is_far_later or is_within) and theirs < ours / margin):
        raise InputError(
            f"The registry's hazard from {registry.start[0]:g} is {theirs:.2g}, and the reference group's nearest is "
            f"{ours:.2g}. So it seems to be in another unit of time, or of other patients. Its times must count from "
            "the trial's time 0, in the trial's unit."
        )
