"""Which analyses a stack serves, and the stack of one model or of many trials."""

from __future__ import annotations  # or its inner functions' annotations are built at each call

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from rmst_jax.analysis.choices import usual_concentration
from rmst_jax.analysis.models.defaults import PROBES, default_prior
from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.data.stacking import Ordered, as_stack, ordered_trials
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.averaging.periods import sharing_ends, stacked_splits
from rmst_jax.inference.averaging.pulls import Pulls
from rmst_jax.model.baselines import Baseline, log_survival_at
from rmst_jax.model.law import Law
from rmst_jax.numerics import devices
from rmst_jax.numerics.arrays import Array, namespace
from rmst_jax.numerics.kernel import LargeKernel
from rmst_jax.numerics.lanes import in_lanes
from rmst_jax.stacks.nodes import MOST_GROUPS
from rmst_jax.stacks.posterior import Contrasts, ProductLimit, Stack

# The steps that one program has room for, with borrowing and without. All but very small trials need fewer.
_USUAL_STEPS = 16
_USUAL_STEPS_APART = 48
LONG_TABLE = 20_000  # rows; a longer one is fitted in blocks, and the error of its blocks is measured on every run


def suits_a_stack(settings: Settings, groups: int) -> bool:
    if isinstance(settings.baseline, dict):
        return False
    is_default = settings.method == "averaged" and not settings.fits_precision and settings.ties == "spread"
    if not is_default or settings.landmark is not None or settings.window_start or not 2 <= groups <= MOST_GROUPS:
        return False
    prior = settings.weights_prior
    return prior is None or settings.borrowing == "none" or prior.tolist() == usual_concentration(groups)


def _concentration(borrows: bool, groups: int) -> Float[np.ndarray, "1 scores"] | None:
    return np.array([usual_concentration(groups)]) if borrows else None


def stack_of_law(law: Law, settings: Settings, horizon: float, shared_until: float) -> Stack | None:
    table = law.table
    if not suits_a_stack(settings, table.num_groups) or table.exact_ties or table.merged or table.num_rows > LONG_TABLE:
        return None
    concentration = _concentration(settings.borrowing != "none", table.num_groups)
    stack = Stack(as_stack(table), law.splits[None], law.log_mass, horizon, concentration, np.array([shared_until]))
    return stack if stack.is_served[0] else None


def is_plain(subjects: Subjects) -> bool:
    """Whether they have nothing but times, events, groups and counts, and are few enough to be taken one by one."""
    is_layered = subjects.cause is not None or subjects.level is not None or subjects.is_external is not None
    return subjects.entry is None and not is_layered and subjects.can_borrow and subjects.size <= LONG_TABLE


def before_the_horizon(subjects: Subjects, horizon: float) -> Subjects:
    """Leave out the events that end the data at exactly the horizon.

    They cannot change an RMST, so they must not set its periods, weights or prior. With yearly visits they may be most
    of the events.
    """
    return subjects.without_events_at(horizon) if subjects.time.max() == horizon else subjects


class _Given(NamedTuple):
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


def stack_of_trials(
    trials: Sequence[Subjects], settings: Settings, until: float, halvings: int, reference: int
) -> Stacked:
    """For plain trials with the same groups, and one horizon. `until` ends the follow-up that is used."""
    given = _given(settings, until, halvings)
    return _stacked(_ordered(trials, until), given, settings.borrowing != "none", reference)


def survey_of_trials(
    trials: Sequence[Subjects], settings: Settings, until: float, halvings: int, reference: int
) -> Survey:
    """Return the same as `stack_of_trials`, from one compiled program. It serves only the usual trials."""
    ordered = _ordered(trials, until)
    rows = ordered.padded_size
    given = _given(settings, until, halvings)
    for_each_trial = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(trials), *np.shape(leaf))), given)
    width = devices.lanes_for(rows * (ordered.sizes.shape[1] - 1) ** 2)  # more groups take many more nodes
    borrows = settings.borrowing != "none"
    arguments = ordered.padded(rows), for_each_trial
    return in_lanes(surveyed, width, *arguments, narrowest=width, borrows=borrows, reference=reference)


@LargeKernel
def surveyed(ordered: Ordered, for_each_trial: _Given, *, borrows: bool, reference: int) -> Survey:
    stacked = _stacked(ordered, jax.tree.map(lambda leaf: leaf[0], for_each_trial), borrows, reference)
    stack = dataclasses.replace(stacked.stack, rule=0, most_steps=_USUAL_STEPS if borrows else _USUAL_STEPS_APART)
    return Survey(*(getattr(stacked._replace(stack=stack), name) for name in Survey._fields))


def _given(settings: Settings, until: float, halvings: int) -> _Given:
    assert not isinstance(settings.baseline, dict)
    precision = None if settings.precision == AUTO else float(settings.precision_of(0))
    splits = None if settings.splits is None else settings.splits[settings.splits < until]
    return _Given(settings.times[0], precision, float(halvings), settings.baseline, splits)


def _ordered(trials: Sequence[Subjects], until: float) -> Ordered:
    return ordered_trials([_one_by_one(trial) for trial in trials], until)


def _stacked(ordered: Ordered, given: _Given, borrows: bool, reference: int) -> Stacked:
    """Make the choices of `build` and `hazards_of`, for all the trials at once."""
    xp = namespace(ordered.time)
    horizon = given.horizon
    trials, groups = ordered.sizes.shape
    ends_the_data = (ordered.time == horizon) & (ordered.time[:, -1:] == horizon)  # see `before_the_horizon`
    tables = ordered._replace(event=ordered.event & ~ends_the_data).tables()
    rates = xp.maximum((tables.event_group >= 0).sum(axis=1), 0.5) / tables.time_at_risk

    def log_survival(time: Float[Array, "trials times"]) -> Float[Array, "trials times"]:
        return -rates[:, None] * time if given.baseline is None else log_survival_at(given.baseline, time)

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

    shared_until = sharing_ends(tables, horizon) if borrows else xp.full(trials, np.inf)
    splits = stacked_splits(tables, shared_until, given.splits) if borrows else xp.zeros((trials, 0))
    stack = Stack(tables, splits, log_mass, horizon, _concentration(borrows, groups), shared_until)
    return Stacked(stack, reference, precisions, is_raised)


def _one_by_one(subjects: Subjects) -> Subjects:
    if subjects.count is None:
        return subjects
    rows = np.repeat(np.arange(len(subjects.time)), subjects.count.astype(int))
    return dataclasses.replace(subjects, count=None).selected(rows)
