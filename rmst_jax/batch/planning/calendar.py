"""When a planned trial enrols, looks at its data and ends. Times count from the opening of enrolment."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.batch.planning.laws import Sampler, sampler
from rmst_jax.errors import InputError
from rmst_jax.io.wording import option

_MOST_LOOKS = 100


class Calendar(NamedTuple):
    duration: float
    looks: np.ndarray
    success: np.ndarray  # for each look; 1 never stops
    futility: np.ndarray  # likewise 0


def checked_calendar(duration: Any, looks: Any, stop_success: Any, stop_futility: Any) -> Calendar:
    end = float(checks.positive_scalar("duration", duration, allow_infinite=True))
    times = checks.positive("The times of the looks", () if looks is None else looks).ravel()
    shown = ", ".join(f"{time:g}" for time in times[:_MOST_LOOKS])
    if len(times) > _MOST_LOOKS:
        raise InputError(f"There can be up to {_MOST_LOOKS} looks; got {len(times)}.")
    if (np.diff(times) <= 0).any():
        raise InputError(f"The looks are out of order: {shown}. Give each time once, from the earliest to the latest.")
    if (times >= end).any():
        raise InputError(f"The looks ({shown}) must come before the final analysis, at the duration {end:g}.")
    rules = f"{option(stop_success=0.999)} or {option(stop_futility=0.1)}"
    if len(times) and stop_success is None and stop_futility is None:
        raise InputError(f"The looks have no rule to stop by. Give, say, {rules}.")
    if not len(times) and (stop_success is not None or stop_futility is not None):
        raise InputError("There is a rule for stopping, but no looks to apply it at. Give their times.")
    success = _thresholds("stop_success", 1.0 if stop_success is None else stop_success, len(times))
    futility = _thresholds("stop_futility", 0.0 if stop_futility is None else stop_futility, len(times))
    if (futility >= success).any():
        raise InputError(f"At each look stop_futility must be below stop_success; got {futility} and {success}.")
    return Calendar(end, times, success, futility)


def _thresholds(name: str, given: Any, looks: int) -> np.ndarray:
    values = checks.as_floats(name, given).ravel()
    if len(values) not in (1, looks) or not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"{name} must be one probability from 0 to 1, or one for each of {looks} looks; got {values}.")
    return np.broadcast_to(values, looks)


def entry_sampler(accrual: Any, duration: float) -> Sampler:
    if not isinstance(accrual, numbers.Real):
        return sampler(accrual)
    span = float(checks.times_array("accrual", accrual))
    if span > duration:
        raise InputError(f"The accrual lasts {span:g}, past the final analysis at the duration {duration:g}.")
    return lambda rng, count: span * rng.random(count)
