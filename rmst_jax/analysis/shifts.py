"""A warning where the prior or borrowing has moved an answer far."""

import dataclasses

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.models.build import pulls_in
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.solver.solve import solution_at
from rmst_jax.analysis.study import Study
from rmst_jax.inference.default_prior import USUAL_PRECISION
from rmst_jax.options.declaration import AUTO
from rmst_jax.wording import option

LARGEST_QUIET_SHIFT = 0.5  # in posterior sds


def warn_of_shifts(study: Study, estimator: Estimator) -> None:
    """Point out where borrowing or the prior has moved a difference far, and give the figure without them."""
    if len(estimator.labels) == 1 or study.evidence is not None or study.subjects.covariates is not None:
        return  # covariates and external controls are meant to move it from Kaplan-Meier's
    if study.extrapolates(estimator.time):
        return  # and so is the tail
    borrows = estimator.built.borrows
    # Default borrowing is bounded. Other borrowing is checked even if the prior has moved the difference back.
    pulls = None
    if borrows and study.settings.borrowing != AUTO:
        pulls = pulls_in(estimator.built, estimator.time)
    # The finding says so where the default prior was raised for want of events.
    is_raised = study.settings.precision == AUTO and np.max(estimator.settings.precision) > USUAL_PRECISION
    for target in estimator.main_targets:
        if (estimate := estimator.estimate(target)).mean is None or not estimate.sd:
            continue
        largest = LARGEST_QUIET_SHIFT * estimate.sd
        classical = None
        if estimate.kaplan_meier is not None:
            classical = estimate.kaplan_meier.estimate
        # A curve that ends before the horizon has a warning of its own.
        ends_early = any(estimator.counterpart.curves[group].last_time < target.horizon for group in target.groups)
        is_far = classical is not None and abs(estimate.mean - classical) > largest and not (is_raised or ends_early)
        if pulls is not None:
            own_lost, reference_lost = pulls.alone[0, list(target.groups)]
            is_far = is_far or abs(estimate.mean - (reference_lost - own_lost)) > largest
        if not is_far:
            continue
        text = (
            f"{'Borrowing or the' if borrows else 'The'} prior moves the RMST difference of {estimate.group!r} at "
            f"horizon {estimate.horizon:g} by more than half its sd, to {estimate.mean:.4g}."
        )
        if borrows:
            apart = solution_at(without_borrowing(study, estimator), estimator.time).estimator(is_rough=True)
            (alone,) = apart.quietly([target])
            text += (
                f" Without borrowing it is {alone.mean:.4g} ({alone.lower:.4g} to {alone.upper:.4g}), as "
                f"{option(borrowing='none')} gives."
            )
        if classical is not None:
            text += f" With no prior{' either' if borrows else ''}, Kaplan-Meier's is {classical:.4g}."
        checks.warn(text)


def without_borrowing(study: Study, estimator: Estimator) -> Study:
    """Return the same analysis with no borrowing between the groups, and none from external controls."""
    return study.varied(dataclasses.replace(estimator.fitted_settings, borrowing="none", external=None))
