"""The tables of the prior's part in the answer: what it implies, borrowing and sensitivity."""

from collections.abc import Mapping

import numpy as np

from rmst_jax.analysis.result import Comparison, Estimate, Sensitivity
from rmst_jax.analysis.summaries import of_drawn_density
from rmst_jax.density.distribution import Density
from rmst_jax.report.digits import probability, setting
from rmst_jax.report.estimand import (
    has_several_models,
    joined,
    latest_follow_up,
    leaves_out_borrowing,
    main_quantity,
    moment,
    time_unit,
)
from rmst_jax.report.findings import digits_of
from rmst_jax.report.overview import prior_from_data
from rmst_jax.report.tables.layout import (
    Part,
    Row,
    Section,
    Table,
    chance,
    contrast_name,
    horizon_title,
    interval_name,
    posterior_cells,
    span,
)


def implied_prior(result: Comparison, priors: Mapping[str, Density]) -> list[Part]:
    """For the densities of `implied_priors`."""
    settings, sections = result.settings, []
    horizon, margin, is_contrast = settings["horizons"][0], settings["margin"] or 0.0, len(result.groups) > 1
    for group, density in priors.items():
        one = result.estimate(main_quantity(result), group, horizon)
        digits, prior = digits_of(result, one), of_drawn_density(density, 0.0, settings["level"], margin, is_contrast)
        ends = np.quantile(density.edges, [(1 - settings["level"]) / 2, (1 + settings["level"]) / 2])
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
        sections.append(Section(f"{horizon_title(result, horizon)}: {what}", [row[: 4 + is_contrast] for row in rows]))
    header = ["", "mean", "sd", interval_name(result), *[f"P(>{setting(margin)})"] * is_contrast]
    note = "No part of this prior was taken from the data."
    if taken := prior_from_data(result):
        parts, keys = (joined(column) for column in zip(*taken, strict=True))
        note = f"These parts of the prior were taken from the data: {parts}. A plan fixes them with {keys}."
    if result.levels:
        note += " The levels share its precision in proportion to their sizes."
    note += " Its figures are from draws, and its interval is equal-tailed."
    return [Part("The prior beside the posterior", [Table(header, sections)], note)]


def borrowing(result: Comparison) -> list[Part]:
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
    table = Table(header, [Section("", rows)])
    return [Part("Borrowing between groups", [table], borrowing_note(result))] if rows else []


def borrowing_note(result: Comparison) -> str:
    text = "The shared weight is about the fraction of a period's events that informs every group."
    has_others, until = has_several_models(result.settings), latest_follow_up(result)
    if has_others:
        text += f" These are the weights for the horizon at {moment(result, max(result.settings['horizons']))}."
    if result.borrowing[-1].start >= until:
        text += f" Those after {moment(result, until)} have no part in {'its' if has_others else 'the'} estimates."
    return text


def sensitivity(result: Comparison) -> list[Part]:
    contrasts, margin = len(result.groups) > 1, result.settings["margin"]
    thresholds = [0.0, *([margin] if margin else [])] if contrasts else []

    def row(prior: str, one: Estimate) -> Row:
        chances = [chance(one, value) for value in (one.prob_positive, one.prob_above_margin)[: len(thresholds)]]
        return [prior, *posterior_cells(one, digits_of(result, one)), *chances, one.computed_by]

    def name(variant: Sensitivity) -> str:
        return "no borrowing" if leaves_out_borrowing(result, variant) else f"precision {variant.precision:.4g}"

    sections = []
    for main in result.estimates:
        variants = [
            variant
            for variant in result.sensitivity
            if (variant.estimate.quantity, variant.estimate.group, variant.estimate.horizon)
            == (main.quantity, main.group, main.horizon)
        ]
        if variants:
            what = f"RMST difference, {contrast_name(main)}" if contrasts else "RMST"
            rows = [row("as above", main), *(row(name(variant), variant.estimate) for variant in variants)]
            sections.append(Section(f"{horizon_title(result, main.horizon)}: {what}", rows))
    header = ["", "est.", "sd", interval_name(result), *(f"P(>{setting(x)})" for x in thresholds), "from"]
    note = (
        "" if result.external is None else '"No borrowing" keeps the arms apart and leaves the external controls out.'
    )
    return [Part("Sensitivity to the prior", [Table(header, sections)], note)] if sections else []
