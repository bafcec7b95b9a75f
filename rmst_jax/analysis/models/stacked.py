"""Which analyses a stack serves, and the stack of one model."""

import numpy as np

from rmst_jax.data.stacking import as_stack
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.default_prior import usual_concentration
from rmst_jax.model.law import Law
from rmst_jax.options.settings import Settings
from rmst_jax.stacks.nodes import MOST_GROUPS
from rmst_jax.stacks.posterior import Stack, can_be_stacked
from rmst_jax.stacks.trials import stack_concentration

LONG_TABLE = 20_000  # rows; a longer one is fitted in blocks, and the error of its blocks is measured on every run


def suits_a_stack(settings: Settings, groups: int) -> bool:
    if settings.has_baselines_by_cause:
        return False
    is_default = settings.method == "averaged" and not settings.fits_precision and settings.ties == "spread"
    if not is_default or settings.landmark is not None or settings.window_start or not 2 <= groups <= MOST_GROUPS:
        return False
    prior = settings.weights_prior
    return prior is None or settings.borrowing == "none" or prior.tolist() == usual_concentration(groups)


def stack_of_law(law: Law, settings: Settings, horizon: float, shared_until: float) -> Stack | None:
    table = law.table
    if not suits_a_stack(settings, table.num_groups) or not can_be_stacked(table) or table.num_rows > LONG_TABLE:
        return None
    concentration = stack_concentration(settings.borrowing != "none", table.num_groups)
    stack = Stack(as_stack(table), law.splits[None], law.log_mass, horizon, concentration, np.array([shared_until]))
    return stack if stack.is_served[0] else None


def is_plain(subjects: Subjects) -> bool:
    """Return whether they have only times, events, groups and counts, and are few enough to be taken one by one."""
    is_layered = subjects.cause is not None or subjects.level is not None or subjects.is_external is not None
    return subjects.entry is None and not is_layered and subjects.can_borrow and subjects.size <= LONG_TABLE


def before_the_horizon(subjects: Subjects, horizon: float) -> Subjects:
    """Leave out the events that end the data at exactly the horizon.

    They cannot change an RMST, so they must not set its periods, weights or prior. With yearly visits they may be most
    of the events.
    """
    if subjects.time.max() == horizon:
        return subjects.without_events_at(horizon)
    return subjects
