"""The tables of the prior's part in the answer: borrowing and sensitivity."""

from rmst_jax.analysis.result import Comparison, Estimate, Sensitivity
from rmst_jax.report.digits import setting
from rmst_jax.report.estimand import latest_follow_up, leaves_out_borrowing, moment, time_unit
from rmst_jax.report.findings import digits_of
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
)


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
    has_others, until = "by_time" in result.settings, latest_follow_up(result)
    if has_others:
        text += f" These are the weights for the horizon at {moment(result, max(result.settings['horizons']))}."
    if result.borrowing[-1].start >= until:
        text += f" Those after {moment(result, until)} have no part in {'its' if has_others else 'the'} estimates."
    return text


def sensitivity(result: Comparison) -> list[Part]:
    contrasts, margin = len(result.groups) > 1, result.settings["margin"]
    thresholds = [0.0, *([] if margin is None else [margin])] if contrasts else []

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
