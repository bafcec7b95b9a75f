"""The answer under other priors."""

import dataclasses
from collections.abc import Sequence

from rmst_jax import checks
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.shifts import without_borrowing
from rmst_jax.analysis.solver.solve import informed, solution_at
from rmst_jax.analysis.study import Study
from rmst_jax.results.further import Sensitivity

_PRECISION_FACTORS = (0.1, 10.0)


def by_prior(solved: AtHorizon) -> list[list[Sensitivity]]:
    """Return each other prior's rows at one horizon."""
    study = solved.study
    estimator = solved.estimator
    if not study.settings.sensitivity:
        return []
    borrows = estimator.built.borrows or study.evidence is not None
    settings = dataclasses.replace(estimator.fitted_settings, splits=study.settings.splits)
    rows = []
    with checks.collected_warnings():  # each row says for itself how it was computed
        for factor in _PRECISION_FACTORS:
            rows.append(_rows(study.varied(settings.with_precision_times(factor)), estimator.time, borrows))
        if borrows:
            rows.append(_rows(without_borrowing(study, estimator), estimator.time, borrows=False))
    return rows


def sensitivity(latest: AtHorizon, by_horizon: Sequence[list[list[Sensitivity]]]) -> tuple[Sensitivity, ...]:
    """Return the rows by prior, and then by horizon."""
    priors = zip(*by_horizon, strict=True)
    return tuple(row for horizons in priors for rows in horizons for row in rows)


def _rows(study: Study, time: float, borrows: bool) -> list[Sensitivity]:
    estimator = informed(solution_at(study, time).estimator(is_rough=True), study)
    return [Sensitivity(estimator.lowest_precision, borrows, estimate) for estimate in estimator.quietly()]
