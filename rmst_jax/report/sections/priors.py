"""The prior's part in the answer: what it implies, and how much the groups borrowed."""

from collections.abc import Mapping

import numpy as np

from rmst_jax.analysis.summaries import of_drawn_density
from rmst_jax.density.distribution import Density
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.document import APPENDIX, Figure, Part, RowGroup, Section, Table
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.estimand import (
    borrowing_note,
    joined,
    main_quantity,
    time_unit,
)
from rmst_jax.report.layout import chance, contrast_name, digits_of, horizon_title, interval_name, posterior_cells, span
from rmst_jax.report.overview import prior_from_data
from rmst_jax.results.comparison import ComparisonRecord


def _implied_prior(result: Drawable) -> list[Part | Figure]:
    from rmst_jax.analysis.outlines import implied_priors
    from rmst_jax.report.plots.comparison import prior_figure
    from rmst_jax.report.plots.contrasts import Contrasts

    priors = implied_priors(result.fitted)
    return [_beside_the_posterior(result, priors), prior_figure(Contrasts(result), priors)]


def _beside_the_posterior(result: ComparisonRecord, priors: Mapping[str, Density]) -> Part:
    settings = result.used
    sections = []
    horizon = settings.horizon
    margin = settings.margin or 0.0
    is_contrast = len(result.groups) > 1
    for group, density in priors.items():
        one = result.estimate(main_quantity(result), group, horizon)
        digits = digits_of(result, one)
        prior = of_drawn_density(density, 0.0, settings.level, margin, is_contrast)
        ends = np.quantile(density.edges, [(1 - settings.level) / 2, (1 + settings.level) / 2])
        above = one.prob_above_margin if margin else one.prob_positive
        rows = [
            [
                "prior",
                digits(prior.mean),
                digits(prior.sd),
                span(ends[0], ends[1], digits),
                probability(prior.prob_above_margin),
            ],
            ["posterior", *posterior_cells(one, digits), chance(one, above)],
        ]
        what = f"RMST difference, {contrast_name(one)}" if is_contrast else "RMST"
        sections.append(RowGroup(f"{horizon_title(result, horizon)}: {what}", [row[: 4 + is_contrast] for row in rows]))
    header = ["", "mean", "sd", interval_name(result), *[f"P(>{setting(margin)})"] * is_contrast]
    note = "No part of this prior was taken from the data."
    if taken := prior_from_data(result):
        parts, keys = (joined(column) for column in zip(*taken, strict=True))
        note = f"These parts of the prior were taken from the data: {parts}. A plan fixes them with {keys}."
    if result.levels:
        note += " The levels share its precision in proportion to their sizes."
    note += " Its figures are from draws, and its interval is equal-tailed."
    return Part("The prior beside the posterior", [Table(header, sections)], note)


def _borrowing(result: ComparisonRecord) -> list[Part]:
    averaged = any(period.lower is not None for period in result.borrowing)
    rows = [
        [f"{period.start:.6g} " + ("onwards" if period.end is None else f"to {period.end:.6g}")]
        + [f"{period.events:,}", f"{period.shared_weight:.2f}"]
        + ([f"{period.lower:.2f}, {period.upper:.2f}"] if averaged else [])
        for period in result.borrowing
    ]
    unit = time_unit(result)
    header = [
        f"Period, in {unit}" if unit else "Period",
        "events",
        "shared weight",
        *[interval_name(result)] * averaged,
    ]
    table = Table(header, [RowGroup("", rows)])
    return [Part("Borrowing between groups", [table], borrowing_note(result))] if rows else []


def _borrowing_figures(result: Drawable) -> list[Figure]:
    from rmst_jax.report.plots.comparison import borrowing_figure

    return [borrowing_figure(result)] if result.borrowing else []


IMPLIED_PRIOR = Section(chapter=APPENDIX, drawn=_implied_prior)
BORROWING = Section(chapter=APPENDIX, parts=_borrowing, drawn=_borrowing_figures)
