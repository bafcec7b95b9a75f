"""Which completed trials succeed, without analysing those that are far from the rule's threshold.

Kaplan-Meier's z costs a fortieth of an analysis, and is usually within a few tenths of the posterior's. How near is
measured on the trials closest to the threshold. All within twice the widest gap seen are analysed, and that is
repeated until it adds no trial. So under a strong prior, or with few events, every trial is analysed.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.quantities import main_targets
from rmst_jax.analysis.settings import Settings
from rmst_jax.batch.results import FIELDS
from rmst_jax.batch.trials import analysed
from rmst_jax.batch.workers import run_batch
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError

_ALWAYS_ANALYSED = 64  # of each sample size
_FEWEST_EVENTS = 15  # before the horizon in every arm, for a z to be trusted
_SAFETY, _NARROWEST = 2.0, 0.1
_FURTHEST = 1.5  # z is compared within this of the threshold, since a posterior's far tails are rough


class Verdicts(NamedTuple):
    """Each has the shape (sizes, completions)."""

    success: np.ndarray
    is_analysed: np.ndarray
    problems: np.ndarray  # None, or why the analysis failed


def verdicts(
    completed: Callable[[int, int], Subjects],
    shape: tuple[int, int],
    settings: Settings,
    rule: float,
    workers: dict[str, Any],
) -> Verdicts:
    """`completed(size, draw)` makes a trial."""
    from scipy.special import ndtri  # slow to load, and nothing else needs it

    def of_each(wanted: np.ndarray, measure: Callable[..., float]) -> list[Any]:
        trials = np.argwhere(wanted).tolist()
        work = functools.partial(measure, settings=settings)
        return run_batch(work, len(trials), prepare=lambda at: completed(*trials[at]), **workers)

    def excess(z: np.ndarray) -> np.ndarray:
        return np.clip(z - ndtri(rule), -_FURTHEST, _FURTHEST)

    z = np.reshape(of_each(np.ones(shape, dtype=bool), _classical_z), shape)
    distance, is_trusted = abs(z - ndtri(rule)), np.isfinite(z)
    wanted = ~is_trusted | (distance.argsort(axis=1).argsort(axis=1) < _ALWAYS_ANALYSED)
    probability, problems = np.full(shape, np.nan), np.full(shape, None)
    is_analysed = np.zeros(shape, dtype=bool)
    while wanted.any():
        results = of_each(wanted, _best_probability)
        probability[wanted] = [np.nan if isinstance(one, InputError) else one for one in results]
        problems[wanted] = [str(one) if isinstance(one, InputError) else None for one in results]
        is_analysed |= wanted
        # A failure says that the rest may fail too, so it counts as an endless gap.
        gaps = np.nan_to_num(abs(excess(ndtri(probability.clip(0, 1))) - excess(z)), nan=np.inf)
        widest = np.where(is_analysed & is_trusted, gaps, 0.0).max(axis=1, keepdims=True)
        wanted = ~is_analysed & (abs(excess(z)) <= _SAFETY * widest + _NARROWEST)
    return Verdicts(np.where(is_analysed, probability > rule, z > ndtri(rule)), is_analysed, problems)


def _classical_z(subjects: Subjects, settings: Settings) -> float:
    """Of the best arm's difference from the margin. NaN where it cannot stand in for the posterior's."""
    counterpart, horizon = Counterpart(subjects, settings), settings.times[0]
    if any(curve.events_before(horizon) < _FEWEST_EVENTS or curve.last_time < horizon for curve in counterpart.curves):
        return np.nan
    differences = map(counterpart.estimate, main_targets(settings, subjects.labels, horizon))
    margin = settings.margin or 0.0
    return float(np.max([((one.estimate or 0.0) - margin) / (one.se or np.nan) for one in differences]))


def _best_probability(subjects: Subjects, settings: Settings) -> float:
    if (final := analysed(subjects, settings)).rows is None:
        raise InputError(final.problem)
    return float(final.rows[:, FIELDS.index("prob_above_margin")].max())
