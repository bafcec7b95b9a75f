"""Which analyses a stack serves, and the stack of one model or of many trials."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.baselines import pooled_rates
from rmst_jax.analysis.settings import SHARED_CONCENTRATION, Settings
from rmst_jax.data.counting import as_stack, stacked_tables
from rmst_jax.data.subjects import Subjects
from rmst_jax.model.baselines import log_survival_at
from rmst_jax.model.law import Law
from rmst_jax.stacks.nodes import MOST_GROUPS
from rmst_jax.stacks.posterior import Stack, stacked_splits

LONG_TABLE = 20_000  # rows; a longer one is fitted in blocks, and the error of its blocks is measured on every run


def suits_a_stack(settings: Settings, groups: int) -> bool:
    if isinstance(settings.baseline, dict):
        return False
    is_default = settings.method == "averaged" and not settings.fits_precision and settings.ties == "spread"
    if not is_default or settings.landmark is not None or settings.window_start or not 2 <= groups <= MOST_GROUPS:
        return False
    prior, usual = settings.weights_prior, [SHARED_CONCENTRATION] + [1.0] * groups
    return prior is None or settings.borrowing == "none" or prior.tolist() == usual


def _shared_concentration(settings: Settings) -> float | None:
    return None if settings.borrowing == "none" else SHARED_CONCENTRATION


def stack_of_law(law: Law, settings: Settings, horizon: float) -> Stack | None:
    table = law.table
    if not suits_a_stack(settings, table.num_groups) or table.exact_ties or table.merged or table.num_rows > LONG_TABLE:
        return None

    def log_mass(_: object, time: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        return law.log_mass(time.ravel()).reshape(time.shape)

    stack = Stack(as_stack(table), law.splits[None], log_mass, horizon, _shared_concentration(settings))
    return stack if stack.is_served[0] else None


def is_plain(subjects: Subjects) -> bool:
    """Whether they have nothing but times, events, groups and counts, and are few enough to be taken one by one."""
    further = subjects.entry, subjects.cause, subjects.weight, subjects.level, subjects.covariates, subjects.is_external
    size = len(subjects.time) if subjects.count is None else subjects.count.sum()
    return size <= LONG_TABLE and all(column is None for column in further)


def stack_of_trials(trials: Sequence[Subjects], settings: Settings, until: float) -> Stack:
    """For plain trials with the same groups, and one horizon. `until` ends the follow-up that is used."""
    seen = [_one_by_one(one).until(until) for one in trials]
    tables, baseline = stacked_tables(seen), settings.baseline
    assert not isinstance(baseline, dict)
    if settings.borrowing == "none" or settings.splits is not None:
        given = np.zeros(0) if settings.splits is None or settings.borrowing == "none" else settings.splits
        splits = np.tile(given[given < until], (len(seen), 1))
    else:
        splits = stacked_splits(tables)
    rates, log_precision = np.array([pooled_rates(one)[0] for one in seen]), math.log(float(settings.precision))

    def log_mass(trial: Int[np.ndarray, "*shape"], time: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        if baseline is None:
            return log_precision - rates[trial] * time
        return log_precision + log_survival_at(baseline, time.ravel()).reshape(time.shape)

    return Stack(tables, splits, log_mass, settings.times[0], _shared_concentration(settings))


def _one_by_one(subjects: Subjects) -> Subjects:
    if subjects.count is None:
        return subjects
    rows = np.repeat(np.arange(len(subjects.time)), subjects.count.astype(int))
    return dataclasses.replace(subjects, count=None).selected(rows)
