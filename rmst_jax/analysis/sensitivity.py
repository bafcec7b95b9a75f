"""The answer under other priors, and a warning where the prior or borrowing has moved it far."""

import dataclasses

from rmst_jax import checks
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.models.ordinary import Ordinary
from rmst_jax.analysis.models.sources import as_source, starting_law
from rmst_jax.analysis.quantities import main_targets
from rmst_jax.analysis.result import Estimate, Sensitivity
from rmst_jax.analysis.run import Analysis
from rmst_jax.io.wording import option

LARGEST_QUIET_SHIFT = 0.5  # in posterior sds
_PRECISION_FACTORS = (0.1, 10.0)


def sensitivity_rows(analysis: Analysis) -> list[Sensitivity]:
    precision = analysis.precision
    targets = main_targets(analysis.estimator.settings, analysis.estimator.labels)
    with checks.collected_warnings():  # each row says for itself how it was computed
        variants = [(analysis.varied(precision=factor * precision), True) for factor in _PRECISION_FACTORS]
        variants += [(_without_borrowing(analysis), False)] if analysis.borrows else []
        return [
            Sensitivity(float(variant.settings.precision), borrowing, variant.estimate(target))
            for variant, borrowing in variants
            for target in targets
        ]


def warn_of_shifts(analysis: Analysis, estimates: list[Estimate]) -> None:
    """Point out where borrowing or the prior has moved a difference far, and give the figure without them."""
    estimator, settings = analysis.estimator, analysis.estimator.settings
    differences = [one for one in estimates if one.quantity == "rmst_difference"]
    borrows = analysis.borrows
    alone: Estimator | None = None
    for target, estimate in zip(main_targets(settings, estimator.labels), differences, strict=False):
        if estimate.mean is None or not estimate.sd:
            continue
        largest = LARGEST_QUIET_SHIFT * estimate.sd
        classical = None if estimate.kaplan_meier is None else estimate.kaplan_meier.estimate
        is_far = classical is not None and abs(estimate.mean - classical) > largest
        figure = ""
        # Where moments give it cheaply, borrowing is checked even if the prior has moved the difference back.
        if borrows and (is_far or classical is None or estimator.curves.exact() is not None):
            alone = alone or _without_borrowing(analysis)
            moments = alone.moments(target, order=2)
            mean = float(alone.draws(target).mean() if moments is None else moments.mean)
            if is_far := is_far or abs(estimate.mean - mean) > largest:
                with checks.collected_warnings():
                    own = alone.estimate(target)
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


def _without_borrowing(analysis: Analysis) -> Estimator:
    estimator = analysis.estimator
    curves = estimator.curves
    if not isinstance(curves, Ordinary) or curves.has_causes or curves.sources[0].law.table.exact_ties:
        return analysis.varied(borrowing="none", precision=analysis.precision)
    law = curves.sources[0].law  # its table need not be counted again
    settings = dataclasses.replace(estimator.settings, borrowing="none", precision=analysis.precision)
    alone = Ordinary([as_source(starting_law(law.table, law.baseline, settings), settings)], settings)
    return Estimator(alone, estimator.counterpart, settings, estimator.labels)
