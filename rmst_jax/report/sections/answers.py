"""The groups and their estimates: at each horizon, at each milestone, and the medians."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

from rmst_jax.analysis.quantities import QUANTITIES, Contrast, When
from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import Digits, digits_for, probability, ratio_digits, setting
from rmst_jax.report.document import FINDING, Cells, Figure, Part, Row, RowGroup, Section, Table, cells_of
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.findings import findings
from rmst_jax.report.layout import digits_of
from rmst_jax.report.methods import of_the_model
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.wording import printable

_NOT_REACHED = "not reached"
_ROW_NAMES = {"rmst": "", "rmst_difference": "difference", "rmst_ratio": "ratio", "rmtl_ratio": "time lost ratio"}


def _parts(result: ComparisonRecord, brief: bool = False) -> list[Part]:
    return [Part("", [_groups(result)]), *_horizons(result, brief), *_milestones(result), *_medians(result)]


def _groups(result: ComparisonRecord) -> Table:
    further = [name for name in ("clusters", "effective_subjects") if getattr(result.groups[0], name) is not None]
    formats = {"clusters": ",", "effective_subjects": ",.1f"}
    rows = [
        [printable(group.name) + " (reference)" * (group.name == result.used.reference), *layout.counts(group)]
        + [format(getattr(group, name), formats[name]) for name in further]
        for group in result.groups
    ]
    if result.external is not None:
        rows.append(
            [f"{printable(result.external.name)} (external)", *layout.counts(result.external), *[""] * len(further)]
        )
    return Table(["Group", *layout.COUNTS, *(name.replace("_", " ") for name in further)], [RowGroup("", rows)])


def _horizons(result: ComparisonRecord, brief: bool) -> list[Part]:
    parts = []
    for horizon in result.used.horizons:
        estimates = _at(result, horizon, When.HORIZON)
        tables = []
        if brief and len(result.groups) == 2:
            tables = [_of_two_groups(result, [one for one in estimates if one.quantity in _ROW_NAMES])]
            estimates = [one for one in estimates if one.quantity not in _ROW_NAMES]
        parts.append(Part(layout.horizon_title(result, horizon), tables + _tables(result, estimates)))
    return parts


def _of_two_groups(result: ComparisonRecord, estimates: list[Estimate]) -> Table:
    """Each contrast is one row, and so needs no heading. The labels take the room of the counterpart's se."""
    cells = _cells_for(result, estimates)
    rows = [[_ROW_NAMES[one.quantity] or printable(one.group), *cells(one)] for one in estimates]
    table = layout.paired_table(result, [], estimand.counterpart(result))
    se = table.header.index("se")
    header, *rows = ([*row[:se], "", *row[se + 1 :]] for row in (["RMST", *table.header[1:]], *rows))
    return dataclasses.replace(table, header=header, sections=[RowGroup("", rows)])


def _milestones(result: ComparisonRecord) -> list[Part]:
    """An incidence at a horizon stands with that horizon."""
    parts = []
    for time in result.used.at:
        shown = _at(result, time, When.HORIZON) if time in result.used.horizons else []
        estimates = [one for one in _at(result, time, When.MILESTONE) if one not in shown]
        parts.append(Part(f"At {estimand.moment(result, time)}", _tables(result, estimates)))
    return parts


def _medians(result: ComparisonRecord) -> list[Part]:
    estimates = [one for one in result.estimates if QUANTITIES[one.quantity].base.when is When.FOLLOW_UP]
    if not estimates:
        return []
    digits = digits_for(estimates)
    interval = layout.interval_name(result)

    def point(value: float | None) -> str:
        return _NOT_REACHED if value is None else digits(value)

    def cells(one: Estimate) -> Row:
        own = [point(one.median), probability(one.prob_reached), _open_span(one.lower, one.upper, digits)]
        km = one.kaplan_meier
        bounds = "" if km is None or km.lower is None else _open_span(km.lower, km.upper, digits)
        return [*own, layout.chance_of_gain(one), point(km.estimate if km else None), "", bounds, ""]

    header = ["", "est.", "P(reached)", interval, layout.gain_name(result), "est.", "", interval, ""]
    table = Table(header, layout.sections(result, estimates, cells), 4, estimand.counterpart(result))
    note = (
        "Posterior medians with equal-tailed intervals. P(reached) is the probability that the curve falls to one "
        f"half within the follow-up{'; for a difference, that both do' * (len(result.groups) > 1)}."
    )
    return [Part("Median survival time", [table], note)]


def _open_span(lower: float | None, upper: float | None, digits: Digits) -> str:
    if lower is None:
        return "unbounded" if upper is None else f"{digits(upper)} or less"
    return f"{digits(lower)} or more" if upper is None else layout.span(lower, upper, digits)


def _at(result: ComparisonRecord, time: float, when: When) -> list[Estimate]:
    each = ((one, QUANTITIES[one.quantity].base) for one in result.estimates if one.horizon == time)
    return [one for one, base in each if when in base.when and not base.is_detail]


def _cells_for(result: ComparisonRecord, estimates: list[Estimate]) -> Callable[[Estimate], Row]:
    """The ratios among these estimates share their digits."""
    ratios = [one for one in estimates if QUANTITIES[one.quantity].contrast is Contrast.RATIO]
    of_ratios = ratio_digits(ratios)
    return lambda one: layout.paired_cells(one, of_ratios if one in ratios else digits_of(result, one))


def _tables(result: ComparisonRecord, estimates: list[Estimate]) -> list[Table]:
    """Those of all events, and then one for each cause."""
    tables = []
    cells = _cells_for(result, estimates)
    for cause in dict.fromkeys(one.cause for one in estimates):
        own = [one for one in estimates if one.cause == cause]
        counterpart = estimand.counterpart(result, by_cause=cause is not None)
        tables += [layout.paired_table(result, layout.sections(result, own, cells), counterpart), *_margin(result, own)]
    return tables


def _margin(result: ComparisonRecord, estimates: list[Estimate]) -> list[Table]:
    margin = result.used.margin
    differences = [one for one in estimates if one.quantity == "rmst_difference"]
    if not margin or not differences:
        return []
    rows = [[layout.contrast_name(one), layout.chance(one, one.prob_above_margin)] for one in differences]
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
