"""The default prior, which each model takes from its own data.

The rules work on arrays with a leading axis for trials, or without one, so that one trial and a stack share them.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rmst_jax.numerics.arrays import Array, namespace

_SHARED_CONCENTRATION = 0.3  # of the averaged method's Dirichlet prior; each group's own weight has 1
USUAL_PRECISION = 1.0
PROBES = (np.arange(16) + 0.5) / 16  # as shares of the time from the start to the horizon
_PROBE_WEIGHTS = (1 - PROBES) ** 2  # of an event there, in an RMST's variance
_FEWEST_EVENTS = 5
_ENOUGH_EVENTS = 15
_UNEVEN = 3.0  # the ratio of the groups' sizes past which a whole event is too much for the smallest
_RARE = 0.75  # of the events that are wanted; a prior subject with a higher risk holds enough of them
_RARE_AT_A_GIVEN_BASELINE = 0.5  # which only more subjects can add to, so it is left alone for longer
_HIGHEST_RISK = 0.8  # to which a default baseline is raised
# The prior's subjects pull a group's risk down. These limit that pull, in sds, for a default and for a given baseline.
_LARGEST_PULL = 0.25
_LARGEST_PULL_AT_A_GIVEN_BASELINE = 0.75
_SMALLEST_GROUP = 15  # a smaller one may have as large a prior as this, or one with no event would have too little


def usual_concentration(groups: int) -> list[float]:
    return [_SHARED_CONCENTRATION] + [1.0] * groups


def scarcity(events: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return how far a default allows for events not seen, from 1 where there are very few to 0 where enough."""
    return namespace(events).clip((_ENOUGH_EVENTS - events) / (_ENOUGH_EVENTS - _FEWEST_EVENTS), 0, 1)


class DefaultPrior(NamedTuple):
    """The precision, and the cumulative hazard from the start to the horizon that a default baseline is to have."""

    precision: Float[Array, "*trials"]
    hazard: Float[Array, "*trials"]
    is_raised: Bool[Array, "*trials"]


def default_prior(
    events: Float[Array, "*trials groups"],
    sizes: Float[Array, "*trials groups"],
    hazard: Float[Array, "*trials"],
    at_risk: Float[Array, "*trials groups probes"],
    groups_in_a_law: int,
    is_baseline_given: bool,
) -> DefaultPrior:
    """Return a prior of one subject, or where events are few and rare, one that expects an event in each group.

    One subject at a risk of 2% holds 0.02 events, and a group without an event then looks certain to have none. The
    precision alone would take 50 subjects to hold one, and they would pull a real difference far towards 0. So the
    precision rises only as far as is harmless, and a default baseline's rate makes up the rest.

    `hazard` is the baseline's as it stands, and `at_risk` are the numbers at the `PROBES`. The groups in one law share
    out its prior's events.
    """
    xp = namespace(events, hazard)
    risk = xp.maximum(-xp.expm1(-hazard), 1e-300)
    # A group with many early events may still have had next to no chance of one later, where few were followed.
    followed = _PROBE_WEIGHTS.sum() / (_PROBE_WEIGHTS / xp.maximum(at_risk, 1.0)).sum(axis=-1)
    fewest = xp.minimum(events.min(axis=-1), followed.min(axis=-1) * risk)
    # An event is a far higher risk in a small group than in a large one, and must not alone make it look worse.
    smallest = xp.maximum(sizes.min(axis=-1), 1.0)
    harmless = math.log(_UNEVEN) / xp.log(xp.maximum(sizes.max(axis=-1) / smallest, _UNEVEN))
    wanted = scarcity(fewest) * xp.clip(smallest * risk, harmless, 1.0)
    subjects_per_sd = (xp.maximum(sizes, _SMALLEST_GROUP) / xp.sqrt(xp.maximum(events, 1))).min(axis=-1)
    is_rare = risk < _RARE * wanted
    if is_baseline_given:
        is_rare = risk < _RARE_AT_A_GIVEN_BASELINE * wanted
        precision = xp.minimum(groups_in_a_law * wanted / risk, _LARGEST_PULL_AT_A_GIVEN_BASELINE * subjects_per_sd)
    else:
        precision = xp.minimum(wanted / risk, _LARGEST_PULL * subjects_per_sd)
    precision = xp.round(precision, 2)
    is_raised = is_rare & (precision > USUAL_PRECISION)
    precision = xp.where(is_raised, precision, USUAL_PRECISION)
    raised_risk = xp.minimum(groups_in_a_law * wanted / precision, _HIGHEST_RISK)
    return DefaultPrior(precision, xp.where(is_raised, -xp.log1p(-raised_risk), hazard), is_raised)
