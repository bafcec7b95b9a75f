"""The answer under other priors, and a warning where the prior or borrowing has moved it far."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

from rmst_jax import checks
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.models.hazards import Hazards, as_source, starting_law
from rmst_jax.analysis.quantities import Target
from rmst_jax.analysis.result import Estimate, Sensitivity
from rmst_jax.analysis.study import Study
from rmst_jax.io.wording import option

LARGEST_QUIET_SHIFT = 0.5  # in posterior sds
_PRECISION_FACTORS = (0.1, 10.0)


def precision_of(estimator: Estimator) -> float:
    fit = estimator.model.parts.fit
    return float(estimator.settings.precision if fit is None else fit.prior.precision)


def sensitivity_rows(study: Study, estimator: Estimator) -> list[list[Sensitivity]]:
    """For each other prior, its rows at the estimator's horizon."""
    precision, borrows = precision_of(estimator), study.borrows or study.evidence is not None
    with checks.collected_warnings():  # each row says for itself how it was computed
        settings = [dataclasses.replace(study.settings, precision=factor * precision) for factor in _PRECISION_FACTORS]
        variants = [(study.varied(one).estimator(estimator.time), borrows) for one in settings]
        variants += [(_without_borrowing(study, estimator), False)] if borrows else []
    return [[Sensitivity(precision_of(one), flag, row) for row in one.quietly()] for one, flag in variants]


def warn_of_shifts(study: Study, estimator: Estimator, estimates: Mapping[Target, Estimate]) -> None:
    """Point out where borrowing or the prior has moved a difference far, and give the figure without them."""
    if len(estimator.labels) == 1 or study.evidence is not None or study.subjects.covariates is not None:
        return  # covariates and external controls are meant to move it from Kaplan-Meier's
    borrows, alone = study.borrows, functools.cache(lambda: _without_borrowing(study, estimator))
    for target in estimator.main_targets:
        if (estimate := estimates[target]).mean is None or not estimate.sd:
            continue
        largest = LARGEST_QUIET_SHIFT * estimate.sd
        classical = None if estimate.kaplan_meier is None else estimate.kaplan_meier.estimate
        is_far = classical is not None and abs(estimate.mean - classical) > largest
        figure = ""
        # Where moments give it cheaply, borrowing is checked even if the prior has moved the difference back.
        if borrows and (is_far or classical is None or estimator.model.parts.source is not None):
            is_far = is_far or abs(estimate.mean - _mean_alone(estimator, alone, target)) > largest
            if is_far:
                (own,) = alone().quietly([target])
                figure = f" Without borrowing it is {own.mean:.4g} ({own.lower:.4g} to {own.upper:.4g}), as "
                figure += f"{option(borrowing='none')} gives."
        if is_far:
            without_both = (
                "" if classical is None else f" With no prior{' either' * borrows}, Kaplan-Meier's is {classical:.4g}."
            )
            checks.warn(
                f"{'Borrowing or the' if borrows else 'The'} prior moves the RMST difference of {estimate.group!r} at "
                f"horizon {estimate.horizon:g} by more than half its sd, to {estimate.mean:.4g}.{figure}{without_both}"
            )


def _mean_alone(estimator: Estimator, alone: Callable[[], Estimator], target: Target) -> float:
    if estimator.stack is not None and estimator.built.until == estimator.time:
        own, reference = estimator.stack.means_without_sharing()[list(target.groups)]
        return float(own - reference)
    moments = alone().moments(target, order=2)
    return float(alone().draws(target).mean() if moments is None else moments.mean)


def _without_borrowing(study: Study, estimator: Estimator) -> Estimator:
    """Between the groups, or from external controls."""
    settings = dataclasses.replace(study.settings, borrowing="none", precision=precision_of(estimator), external=None)
    source = estimator.model.parts.source
    if source is None or source.law.table.exact_ties or estimator.built.until > estimator.time:
        return study.varied(settings).estimator(estimator.time)
    law = starting_law(source.law.table, source.law.baseline, settings)  # its table need not be counted again
    built = estimator.built._replace(model=Hazards([as_source(law, settings)], settings))
    return Estimator(built, estimator.counterpart, settings, estimator.time)
