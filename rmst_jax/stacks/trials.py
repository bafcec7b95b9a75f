"""Many trials as a stack, each with the default prior and periods that its own data choose."""

from __future__ import annotations  # or its inner functions' annotations are built at each call

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from rmst_jax.data.stacking import Ordered
from rmst_jax.inference.averaging.periods import sharing_ends, stacked_splits
from rmst_jax.inference.averaging.pulls import Pulls
from rmst_jax.inference.default_prior import PROBES, default_prior, usual_concentration
from rmst_jax.model.baselines import Baseline, log_survival_at
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array, namespace
from rmst_jax.numerics.kernel import LargeKernel
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.stacks.posterior import Contrasts, ProductLimit, Stack

# The steps that one program has room for, with borrowing and without. All but very small trials need fewer.
_USUAL_STEPS = 16
_USUAL_STEPS_APART = 48


class Given(NamedTuple):
    """The numbers in the settings. What is None, each trial takes from its own data."""

    horizon: Array
    precision: Array | None
    halvings: Array  # of a default precision
    baseline: Baseline | None
    splits: Float[Array, " splits"] | None


class Stacked(NamedTuple):
    """A stack with its defaults. It has the fields of a `Survey`, and computes each when it is asked."""

    stack: Stack
    reference: int
    precisions: Float[Array, " trials"]
    is_raised: Bool[Array, " trials"]  # whether the default prior was, for want of events

    @property
    def is_served(self) -> Bool[Array, " trials"]:
        return self.stack.is_served

    @property
    def product_limit(self) -> ProductLimit:
        return self.stack.product_limit

    @property
    def pulls(self) -> Pulls:
        return self.stack.pulls(self.reference)

    @property
    def contrasts(self) -> Contrasts:
        return self.stack.contrasts(self.reference)


class Survey(NamedTuple):
    """All that a batch reads from a stack, but for draws."""

    precisions: Float[Array, " trials"]
    is_raised: Bool[Array, " trials"]
    is_served: Bool[Array, " trials"]
    product_limit: ProductLimit
    pulls: Pulls
    contrasts: Contrasts


def survey_of(ordered: Ordered, given: Given, borrows: bool, reference: int) -> Survey:
    """Return the same as `stack_of`, from one compiled program. It serves only the usual trials."""
    trials, groups = ordered.sizes.shape
    rows = ordered.padded_size
    for_each_trial = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (trials, *np.shape(leaf))), given)
    width = devices.lanes_for(rows * (groups - 1) ** 2)  # more groups take many more nodes
    padded = ordered.padded(rows)
    return in_lanes(surveyed, width, padded, for_each_trial, narrowest=width, borrows=borrows, reference=reference)


@LargeKernel
def surveyed(ordered: Ordered, for_each_trial: Given, *, borrows: bool, reference: int) -> Survey:
    stacked = stack_of(ordered, jax.tree.map(lambda leaf: leaf[0], for_each_trial), borrows, reference)
    stack = dataclasses.replace(stacked.stack, rule=0, most_steps=_USUAL_STEPS if borrows else _USUAL_STEPS_APART)
    return Survey(*(getattr(stacked._replace(stack=stack), name) for name in Survey._fields))


def stack_of(ordered: Ordered, given: Given, borrows: bool, reference: int) -> Stacked:
    """Make the choices that one trial's model makes, for all the trials at once."""
    xp = namespace(ordered.time)
    horizon = given.horizon
    trials, groups = ordered.sizes.shape
    ends_the_data = (ordered.time == horizon) & (ordered.time[:, -1:] == horizon)  # they cannot change an RMST
    tables = ordered._replace(event=ordered.event & ~ends_the_data).tables()
    rates = xp.maximum((tables.event_group >= 0).sum(axis=1), 0.5) / tables.time_at_risk

    def log_survival(time: Float[Array, "trials times"]) -> Float[Array, "trials times"]:
        if given.baseline is None:
            return -rates[:, None] * time
        return log_survival_at(given.baseline, time)

    if given.precision is None:
        events = (tables.events & (tables.time <= horizon)[:, None]).sum(axis=2, dtype=float)
        hazards = -log_survival(xp.full((trials, 1), horizon))[:, 0]
        at_risk = tables.at_risk_at(xp.tile(PROBES * horizon, (trials, 1)))
        prior = default_prior(events, ordered.sizes, hazards, at_risk, groups, given.baseline is not None)
        precisions = prior.precision / 2**given.halvings
        is_raised = prior.is_raised
        rates = xp.where(is_raised, prior.hazard / horizon, rates)
    else:
        precisions = xp.full(trials, given.precision)
        is_raised = xp.zeros(trials, dtype=bool)

    def log_mass(time: Float[Array, "trials times"]) -> Float[Array, "trials times"]:
        return xp.log(precisions)[:, None] + log_survival(time)

    if borrows:
        shared_until = sharing_ends(tables, horizon)
    else:
        shared_until = xp.full(trials, np.inf)
    if borrows:
        splits = stacked_splits(tables, shared_until, given.splits)
    else:
        splits = xp.zeros((trials, 0))
    stack = Stack(tables, splits, log_mass, horizon, stack_concentration(borrows, groups), shared_until)
    return Stacked(stack, reference, precisions, is_raised)


def stack_concentration(borrows: bool, groups: int) -> Float[np.ndarray, "1 scores"] | None:
    if not borrows:
        return None
    return np.array([usual_concentration(groups)])
