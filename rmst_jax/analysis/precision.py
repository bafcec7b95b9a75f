"""Raising the effort until the Monte Carlo error is small enough to report."""

import dataclasses
import functools
from typing import Any

from rmst_jax import checks
from rmst_jax.analysis import large_data, modelling
from rmst_jax.analysis.estimates import Estimator, Request
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.process.prior import Posterior

LARGEST_MC_ERROR = 0.02  # of the posterior sd, for RMSTs and their differences
WANTED_MC_ERROR = 0.015  # with room to spare, since the error is itself an estimate


def _posterior(
    model: modelling.Model, data: SurvivalData, horizons: list[float], reference: str, effort: int
) -> tuple[Posterior, dict[str, Any] | None]:
    if data.ties == "exact" or data.subjects.sum() <= large_data.MOST_EXACT_SUBJECTS:
        return modelling.infer(model, data, effort), None
    splits = modelling.initial_splits(model, data)
    if model.method == "averaged":
        model = dataclasses.replace(model, splits=splits)
    infer = functools.partial(modelling.infer, model, effort=effort)
    return large_data.infer_coarsely(infer, data, splits, data.groups.index(reference), horizons)


def precise_estimators(
    model: modelling.Model, data: SurvivalData, horizons: list[float], request: Request, will_draw: bool = False
) -> tuple[list[Estimator], dict[str, Any] | None]:
    """One for each horizon, and a report of the approximation for large data if it was used."""
    for effort in range(3):
        with checks.collected_warnings() as notes:  # only those of the last attempt count
            posterior, approximation = _posterior(model, data, horizons, request.reference, effort)
        estimators = [Estimator(posterior, horizon, request) for horizon in horizons]
        if will_draw:
            estimators[0].start_drawing()
        worst = max(estimator.relative_mc_error() for estimator in estimators)
        if not worst > WANTED_MC_ERROR:
            break
    if worst > LARGEST_MC_ERROR:
        notes.append(f"The Monte Carlo error is up to {worst:.1%} of the posterior sd. Compare two seeds' results.")
    for note in notes:
        checks.warn(note)
    return estimators, approximation
