"""The groups and their estimates: at each horizon, at each milestone, and the medians."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

from rmst_jax.analysis.quantities import QUANTITIES, Contrast, When
from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import Digits, digits_for, probability, ratio_digits, rough, setting
from rmst_jax.report.document import FINDING, Cells, Figure, Part, Row, RowGroup, Section, Table, cells_of
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.findings import findings
from rmst_jax.report.methods import of_the_model
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.wording import printable

_NOT_REACHED = "not reached"
_ROW_NAMES = {"rmst": "", "rmst_difference": "difference", "rmst_ratio": "ratio", "rmtl_ratio": "time lost ratio"}


def _parts(result: ComparisonRecord, brief: bool = False) -> list[Part]:
    groups = Part("", [_groups(result)], _follow_up(result, brief))
    return [groups, *_horizons(result, brief), *_milestones(result), *_medians(result)]


def _groups(result: ComparisonRecord) -> Table:
    has_clusters = result.groups[0].clusters is not None
    has_effective_subjects = result.groups[0].effective_subjects is not None
    header = ["Group", *layout.COUNTS]
    if has_clusters:
        header.append("clusters")
    if has_effective_subjects:
        header.append("effective subjects")
    rows = []
    for group in result.groups:
        row = [layout.group_name(group.name, result.used.reference), *layout.counts(group)]
        if has_clusters:
            row.append(f"{group.clusters:,}")
        if has_effective_subjects:
            row.append(f"{group.effective_subjects:,.1f}")
        rows.append(row)
    if result.external is not None:
        row = [f"{printable(result.external.name)} (external)", *layout.counts(result.external)]
        blanks = [""] * (len(header) - len(row))
        rows.append(row + blanks)
    return Table(header, [RowGroup("", rows)])


def _follow_up(result: ComparisonRecord, brief: bool) -> str:
    medians = result.median_follow_up
    overall = _NOT_REACHED if medians.overall is None else estimand.with_unit(result, rough(medians.overall))
    text = f"The median follow-up is {overall}, by reverse Kaplan-Meier"
    if estimand.columns(result, "entry"):
        text += " from each subject's entry"
    if brief or len(medians.groups) == 1:
        return f"{text}."
    each = [
        f"{_NOT_REACHED if median is None else rough(median)} in {estimand.named(group)}"
        for group, median in medians.groups.items()
    ]
    return f"{text}: {estimand.joined(each)}."


def _horizons(result: ComparisonRecord, brief: bool) -> list[Part]:
    parts = []
    for horizon in result.used.horizons:
        estimates = _estimates_at(result, horizon, When.HORIZON)
        tables = []
        if brief and len(result.groups) == 2:
            main = [estimate for estimate in estimates if estimate.quantity in _ROW_NAMES]
            tables = [_of_two_groups(result, main)]
            estimates = [estimate for estimate in estimates if estimate.quantity not in _ROW_NAMES]
        parts.append(Part(layout.horizon_title(result, horizon), tables + _tables(result, estimates)))
    return parts


def _of_two_groups(result: ComparisonRecord, estimates: list[Estimate]) -> Table:
    """Return the brief table, in which each contrast is one row and so needs no heading.

    The labels take the room of the counterpart's se.
    """
    cells = _cells_for(result, estimates)
    table = layout.paired_table(result, [], estimand.counterpart(result))
    header = ["RMST", *table.header[1:]]
    se_column = header.index("se")
    header[se_column] = ""
    rows = []
    for estimate in estimates:
        name = _ROW_NAMES[estimate.quantity] or printable(estimate.group)
        row = [name, *cells(estimate)]
        row[se_column] = ""
        rows.append(row)
    return dataclasses.replace(table, header=header, sections=[RowGroup("", rows)])


def _milestones(result: ComparisonRecord) -> list[Part]:
    """Return a part for each milestone. An incidence at a horizon stands with that horizon."""
    parts = []
    for time in result.used.at:
        estimates = _estimates_at(result, time, When.MILESTONE)
        if time in result.used.horizons:
            shown = _estimates_at(result, time, When.HORIZON)
            estimates = [estimate for estimate in estimates if estimate not in shown]
        parts.append(Part(f"At {estimand.moment(result, time)}", _tables(result, estimates)))
    return parts


def _medians(result: ComparisonRecord) -> list[Part]:
    estimates = [estimate for estimate in result.estimates if QUANTITIES[estimate.quantity].base.when is When.FOLLOW_UP]
    if not estimates:
        return []
    cells = functools.partial(_median_cells, digits=digits_for(estimates))
    interval = layout.interval_name(result)
    header = ["", "est.", "P(reached)", interval, layout.gain_name(result), "est.", "", interval, ""]
    table = Table(header, layout.sections(result, estimates, cells), 4, estimand.counterpart(result))
    note = (
        "Posterior medians with equal-tailed intervals. P(reached) is the probability that the curve falls to one "
        "half within the follow-up"
    )
    if len(result.groups) > 1:
        note += "; for a difference, that both do"
    return [Part("Median survival time", [table], f"{note}.")]


def _median_cells(estimate: Estimate, digits: Digits) -> Row:
    posterior = [
        _median(estimate.median, digits),
        probability(estimate.prob_reached),
        _open_span(estimate.lower, estimate.upper, digits),
        layout.chance_of_gain(estimate),
    ]
    classical = estimate.kaplan_meier
    if classical is None:
        return [*posterior, _NOT_REACHED, "", "", ""]
    interval = ""
    if classical.lower is not None:
        interval = _open_span(classical.lower, classical.upper, digits)
    return [*posterior, _median(classical.estimate, digits), "", interval, ""]


def _median(value: float | None, digits: Digits) -> str:
    return _NOT_REACHED if value is None else digits(value)


def _open_span(lower: float | None, upper: float | None, digits: Digits) -> str:
    if lower is None and upper is None:
        return "unbounded"
    if lower is None:
        return f"{digits(upper)} or less"
    if upper is None:
        return f"{digits(lower)} or more"
    return layout.span(lower, upper, digits)


def _estimates_at(result: ComparisonRecord, time: float, when: When) -> list[Estimate]:
    estimates = []
    for estimate in result.estimates:
        base = QUANTITIES[estimate.quantity].base
        if estimate.horizon == time and when in base.when and not base.is_detail:
            estimates.append(estimate)
    return estimates


def _cells_for(result: ComparisonRecord, estimates: list[Estimate]) -> Callable[[Estimate], Row]:
    """Return the function that gives an estimate's cells. The ratios among these estimates share their digits."""
    ratios = [estimate for estimate in estimates if QUANTITIES[estimate.quantity].contrast is Contrast.RATIO]
    of_ratios = ratio_digits(ratios)

    def cells(estimate: Estimate) -> Row:
        if estimate in ratios:
            return layout.paired_cells(estimate, of_ratios)
        return layout.paired_cells(estimate, layout.digits_of(result, estimate))

    return cells


def _tables(result: ComparisonRecord, estimates: list[Estimate]) -> list[Table]:
    """Return the tables of all events, and then one for each cause."""
    tables = []
    cells = _cells_for(result, estimates)
    for cause in dict.fromkeys(estimate.cause for estimate in estimates):
        of_the_cause = [estimate for estimate in estimates if estimate.cause == cause]
        sections = layout.sections(result, of_the_cause, cells)
        counterpart = estimand.counterpart(result, by_cause=cause is not None)
        tables.append(layout.paired_table(result, sections, counterpart))
        tables += _margin(result, of_the_cause)
    return tables


def _margin(result: ComparisonRecord, estimates: list[Estimate]) -> list[Table]:
    margin = result.used.margin
    differences = [estimate for estimate in estimates if estimate.quantity == "rmst_difference"]
    if not margin or not differences:
        return []
    rows = [
        [layout.contrast_name(estimate), layout.chance(estimate, estimate.prob_above_margin)]
        for estimate in differences
    ]
    return [Table(["RMST", f"P(difference > {setting(margin)})"], [RowGroup("", rows)])]


def _survival(result: Drawable) -> list[Figure]:
    from rmst_jax.report.plots.comparison import survival_figure
    from rmst_jax.report.plots.contrasts import Contrasts

    return [survival_figure(Contrasts(result))]


def _figures(result: Drawable) -> Iterator[Figure]:
    from rmst_jax.report.plots.comparison import densities_figure, horizons_figure, incidence_figure
    from rmst_jax.report.plots.contrasts import Contrasts

    if estimand.causes(result):
        yield incidence_figure(result)
    contrasts = Contrasts(result)
    yield densities_figure(contrasts)
    yield horizons_figure(contrasts)


def _rows(result: ComparisonRecord) -> list[Cells]:
    return [cells_of(estimate, analysis="main") for estimate in result.estimates]


SURVIVAL = Section(chapter=FINDING, drawn=_survival)
SECTION = Section(
    findings=findings,
    parts=_parts,
    brief_parts=functools.partial(_parts, brief=True),
    drawn=_figures,
    methods=of_the_model,
    rows=_rows,
)
