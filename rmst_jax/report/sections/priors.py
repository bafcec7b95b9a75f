"""The prior's part in the answer: what it implies, and how much the groups borrowed."""

from collections.abc import Mapping

import numpy as np

from rmst_jax.analysis.summaries import of_drawn_density
from rmst_jax.density.distribution import Density
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.document import APPENDIX, Figure, Part, RowGroup, Section, Table
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.estimand import borrowing_note, is_extrapolated, joined, main_quantity, time_unit
from rmst_jax.report.layout import chance, contrast_name, digits_of, horizon_title, interval_name, posterior_cells, span
from rmst_jax.report.overview import prior_from_data
from rmst_jax.results.comparison import ComparisonRecord


def _implied_prior(result: Drawable) -> list[Part | Figure]:
    from rmst_jax.analysis.outlines import implied_priors
    from rmst_jax.report.plots.comparison import prior_figure
    from rmst_jax.report.plots.contrasts import Contrasts

    if is_extrapolated(result, result.used.horizon):  # a tail is made of the data, and has no prior alone
        return []
    if result.effect_prior is not None:  # that has a figure of its own
        return []
    priors = implied_priors(result.fitted)
    return [_beside_the_posterior(result, priors), prior_figure(Contrasts(result), priors)]


def _beside_the_posterior(result: ComparisonRecord, priors: Mapping[str, Density]) -> Part:
    header = ["", "mean", "sd", interval_name(result)]
    if len(result.groups) > 1:
        header.append(f"P(>{setting(result.used.margin or 0.0)})")
    sections = [_prior_and_posterior(result, group, density) for group, density in priors.items()]
    note = "No part of this prior was taken from the data."
    if taken := prior_from_data(result):
        parts = joined([part.name for part in taken])
        keys = joined([part.setting for part in taken])
        note = f"These parts of the prior were taken from the data: {parts}. A plan fixes them with {keys}."
    if result.levels:
        note += " The levels share its precision in proportion to their sizes."
    note += " Its figures are from draws, and its interval is equal-tailed."
    return Part("The prior beside the posterior", [Table(header, sections)], note)


def _prior_and_posterior(result: ComparisonRecord, group: str, density: Density) -> RowGroup:
    settings = result.used
    margin = settings.margin or 0.0
    is_contrast = len(result.groups) > 1
    estimate = result.estimate(main_quantity(result), group, settings.horizon)
    digits = digits_of(result, estimate)
    prior = of_drawn_density(density, 0.0, settings.level, margin, is_contrast)
    lower, upper = np.quantile(density.edges, [(1 - settings.level) / 2, (1 + settings.level) / 2])
    prior_row = ["prior", digits(prior.mean), digits(prior.sd), span(lower, upper, digits)]
    posterior_row = ["posterior", *posterior_cells(estimate, digits)]
    what = "RMST"
    if is_contrast:
        what = f"RMST difference, {contrast_name(estimate)}"
        above = estimate.prob_above_margin if margin else estimate.prob_positive
        prior_row.append(probability(prior.prob_above_margin))
        posterior_row.append(chance(estimate, above))
    return RowGroup(f"{horizon_title(result, settings.horizon)}: {what}", [prior_row, posterior_row])


def _borrowing(result: ComparisonRecord) -> list[Part]:
    if not result.borrowing:
        return []
    is_averaged = any(period.lower is not None for period in result.borrowing)
    rows = []
    for period in result.borrowing:
        end = "onwards" if period.end is None else f"to {period.end:.6g}"
        row = [f"{period.start:.6g} {end}", f"{period.events:,}", f"{period.shared_weight:.2f}"]
        if is_averaged:
            row.append(f"{period.lower:.2f}, {period.upper:.2f}")
        rows.append(row)
    unit = time_unit(result)
    period_name = f"Period, in {unit}" if unit else "Period"
    header = [period_name, "events", "shared weight"]
    if is_averaged:
        header.append(interval_name(result))
    table = Table(header, [RowGroup("", rows)])
    return [Part("Borrowing between groups", [table], borrowing_note(result))]


def _borrowing_figures(result: Drawable) -> list[Figure]:
    from rmst_jax.report.plots.comparison import borrowing_figure

    return [borrowing_figure(result)] if result.borrowing else []


IMPLIED_PRIOR = Section(chapter=APPENDIX, drawn=_implied_prior)
BORROWING = Section(chapter=APPENDIX, parts=_borrowing, drawn=_borrowing_figures)
