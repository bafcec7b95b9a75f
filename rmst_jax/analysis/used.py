"""The settings that repeat an analysis, from what was given and what its models chose."""

import dataclasses
import platform
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax import __version__
from rmst_jax.analysis import choices
from rmst_jax.analysis.account import splits_shown
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.study import Study
from rmst_jax.inference.default_prior import USUAL_PRECISION
from rmst_jax.io.account import DataSource
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.settings import Settings
from rmst_jax.results.settings import Approximation, CoefficientCheck, ComparisonSettings, ModelChoice
from rmst_jax.sampling.drawing import Source


class Choices(NamedTuple):
    """What a comparison's models took from the data."""

    by_time: Sequence[ModelChoice]  # with the latest horizon's last
    further: Sequence[Settings]  # of the models that further analyses built
    latest: Estimator
    whole: Source | None  # from `whole_source`

    @property
    def is_one_model(self) -> bool:
        last = self.by_time[-1]
        return all(dataclasses.replace(choice, time=last.time) == last for choice in self.by_time)


def comparison_settings(
    study: Study, choices_made: Choices, source: DataSource, approximation: Approximation | None
) -> ComparisonSettings:
    """Return all that repeats the run. What differs between the models of one analysis stands as "auto"."""
    settings = study.settings
    groups = len(study.trial.labels)
    borrowing = _borrowing(study, choices_made)
    borrows = borrowing != "none" and groups > 1
    precision, baseline = _prior(study, choices_made)
    has_weights_prior = borrows or (groups == 1 and study.trial.can_borrow)
    is_judged_by_arm = groups > 2 and settings.rule is not None
    repeating = dataclasses.replace(
        settings,
        reference=settings.reference if groups > 1 else None,
        precision=precision,
        borrowing=borrowing,
        multiplicity=(settings.multiplicity or "dunnett") if is_judged_by_arm else None,
        baseline=baseline,
        splits=_splits(study, choices_made, borrows, borrowing),
        weights_prior=choices.concentration(settings, groups) if has_weights_prior else None,
    )
    by_time: list[ModelChoice] = []
    for choice in sorted(choices_made.by_time, key=lambda choice: choice.time):
        if choice not in by_time:
            by_time.append(choice)
    return ComparisonSettings(
        **vars(repeating),
        chosen=_chosen(study, precision),
        versions=versions(),
        source=source,
        by_time=tuple(by_time),
        are_models_listed=not choices_made.is_one_model or AUTO in (precision, borrowing),
        has_further_models=bool(choices_made.further),
        weights=None if choices_made.whole is None else choices_made.whole.law.weights,
        approximation=approximation,
        coefficient_checks=_coefficient_checks(choices_made.latest),
    )


def simulated_settings(settings: Settings, arms: int) -> Settings:
    """Return all that repeats the analyses of simulated trials. What each chooses from its own data is "auto"."""
    settled = choices.settled(settings)
    if settings.external is not None and settled.borrowing == "none":  # that word is refused beside them
        settled = dataclasses.replace(settled, borrowing=settings.borrowing or AUTO)
    return dataclasses.replace(
        settled,
        baseline=LawTerms(AUTO) if settled.baseline is None else settled.baseline.described(),
        weights_prior=None if settled.borrowing == "none" else choices.concentration(settled, arms),
    )


def versions() -> dict[str, str]:
    return {
        "rmst_jax": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def _borrowing(study: Study, made: Choices) -> str:
    is_left_open = study.given.borrowing != "none" and study.settings.borrowing != "estimated"
    if study.evidence is not None and is_left_open and study.trial.can_borrow:
        # The analysis without the external controls makes its own choice, and "none" is refused beside them.
        return AUTO
    words = {str(model.borrowing) for model in made.by_time} | {str(model.borrowing) for model in made.further}
    return words.pop() if len(words) == 1 else AUTO


def _prior(study: Study, made: Choices) -> tuple[float | str, LawTerms]:
    """Return the precision and the baseline, which a default chooses together."""
    latest = made.by_time[-1]
    precisions = [*(model.precision for model in made.by_time), *(model.precision for model in made.further)]
    precision: float | str = AUTO
    is_alike = all(other == latest.precision for other in precisions)
    if isinstance(latest.precision, float) and (is_alike or study.settings.fits_precision):
        precision = latest.precision
    if study.given.baseline is not None:
        return precision, latest.baseline
    is_spelled_out = made.is_one_model and latest.baseline.family != AUTO
    is_raised = study.given.precision == AUTO and isinstance(precision, float) and precision > USUAL_PRECISION
    if is_raised and (made.further or not is_spelled_out):
        precision = AUTO  # the baseline that was raised with it would be chosen again
    if precision == AUTO or not is_spelled_out:
        return precision, dataclasses.replace(latest.baseline, family=AUTO)
    return precision, latest.baseline


def _splits(study: Study, made: Choices, borrows: bool, borrowing: str) -> Float[np.ndarray, " splits"] | None:
    if borrows and study.given.splits is not None:
        return study.given.splits
    if borrows and (made.whole is None or not made.is_one_model or borrowing == AUTO):
        return None
    if made.whole is not None:
        return np.array(splits_shown(made.latest.built, made.whole))
    splits = made.by_time[-1].splits
    return None if splits == AUTO else np.array(splits)


def _chosen(study: Study, precision: float | str) -> tuple[str, ...]:
    given = study.given
    could_borrow = len(study.trial.labels) > 1 and study.trial.can_borrow and given.borrowing != "none"
    is_off_for_the_margin = could_borrow and choices.settled(given).borrowing == "none"
    is_chosen = {
        "horizons": given.horizons is None,
        "reference": given.reference is None,
        "baseline": given.baseline is None,
        "splits": given.splits is None,
        "precision": given.fits_precision or (given.precision == AUTO and precision != USUAL_PRECISION),
        "fitted_precision": given.fits_precision,
        "borrowing": study.settings.borrowing == AUTO or is_off_for_the_margin,
        "landmark": given.landmark is None and study.settings.landmark is not None,
    }
    return tuple(name for name in is_chosen if is_chosen[name])


def _coefficient_checks(estimator: Estimator) -> tuple[CoefficientCheck, ...]:
    return tuple(
        CoefficientCheck(
            group=estimator.labels[part.group],
            cause=estimator.causes[part.cause] if estimator.causes else None,
            proposals=len(part.sample.points),
            effective_share=part.sample.effective_share,
            metropolis_sweeps=part.sample.sweeps,
            converged=part.sample.settled,
        )
        for part in estimator.model.parts.regressions
    )
