"""How much of an answer lies past the join, and how the same tail would have done on the data cut earlier."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.models.extended import has_own_populations
from rmst_jax.analysis.quantities import RMST, Contrast, Quantity, Target, targets_of
from rmst_jax.analysis.solver.solve import solution_at
from rmst_jax.analysis.study import Study
from rmst_jax.density.regions import shortest_interval
from rmst_jax.errors import InputError
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.extrapolation import Extrapolation, PastTheJoin, TailCheck

_DRAWS_FOR_THE_CHECK = 2_000


def at_one_horizon(solved: AtHorizon) -> list[PastTheJoin]:
    study = solved.study
    estimator = solved.informed
    if not study.extrapolates(estimator.time):
        return []
    rows = []
    for target in _areas(study, estimator.time):
        estimate = solved.estimates[target]
        draws = estimator.engine.draws_past_the_join(target)
        mean = float(draws.mean())
        lower, upper = shortest_interval(np.sort(draws), study.settings.level).tolist()
        share = mean / (estimate.mean or math.nan)
        names = estimate.quantity, estimate.group, estimate.reference, estimate.horizon
        rows.append(PastTheJoin(*names, mean, lower, upper, share if 0 <= share <= 1 + 1e-9 else None))
    return rows


def extrapolation(latest: AtHorizon, by_horizon: Sequence[list[PastTheJoin]]) -> Extrapolation | None:
    study = latest.study
    if not study.settings.extrapolate:
        return None
    return Extrapolation(
        join=study.join,
        lifetime=study.settings.lifetime,
        past_the_join=tuple(itertools.chain(*by_horizon)),
        check=_check(latest),
        has_own_populations=has_own_populations(study.trial, study.settings),
    )


def _areas(study: Study, horizon: float) -> list[Target]:
    """Return the RMSTs and their differences."""
    labels = study.trial.labels
    reference = labels.index(study.settings.reference)
    quantities = Quantity(RMST), Quantity(RMST, Contrast.DIFFERENCE)
    return [target for quantity in quantities for target in targets_of(quantity, len(labels), reference, horizon)]


def cut_earlier(study: Study) -> Study:
    """Return the study of the RMSTs up to the join, had the follow-up ended halfway there."""
    cut = ((study.settings.landmark or 0.0) + study.join) / 2
    return Study(study.rows.until(cut), _up_to_the_join(study).settings)


def _up_to_the_join(study: Study) -> Study:
    draws = min(study.settings.draws, _DRAWS_FOR_THE_CHECK)
    return study.varied(
        dataclasses.replace(study.settings, horizons=[study.join], at=(), window_start=None, draws=draws)
    )


def _check(latest: AtHorizon) -> TailCheck | None:
    study = latest.study
    with checks.collected_warnings():  # no estimate rests on these
        try:
            earlier = cut_earlier(study)
            predicting = solution_at(earlier, study.join).estimator(is_rough=True)
        except InputError:
            return None
        observing = solution_at(_up_to_the_join(study), study.join).estimator(is_rough=True)
    latest.further_models.extend([predicting.settings, observing.settings])
    targets = _areas(study, study.join)
    predicted = predicting.quietly(targets)
    observed = observing.quietly(targets)
    holds = all(map(_is_within, observed, predicted))
    return TailCheck(float(earlier.trial.time.max()), study.join, predicted, observed, holds)


def _is_within(observed: Estimate, predicted: Estimate) -> bool:
    assert observed.mean is not None and predicted.lower is not None and predicted.upper is not None
    return predicted.lower <= observed.mean <= predicted.upper
