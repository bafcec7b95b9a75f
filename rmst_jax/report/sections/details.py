"""What comes after the answer: how to read it, the variances, and the Monte Carlo errors."""

import math

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import MISSING
from rmst_jax.report.document import APPENDIX, Chapter, Part, Row, RowGroup, Section, Table
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate


def _legend(result: ComparisonRecord) -> list[Part]:
    text = "Estimates are posterior means with highest-density intervals"
    if len(result.groups) > 1:
        text += "; ratios are medians with equal-tailed intervals. P(>0) is P(difference > 0)"
    if any(estimate.kaplan_meier is None for estimate in result.estimates):
        text += f". Kaplan-Meier has no value ({MISSING}) past a group's follow-up"
    return [Part("", [], f"{text}.")]


def _legend_of_the_page(result: ComparisonRecord) -> list[Part]:
    return [Part("", [], "The shaded columns' intervals are confidence intervals, and their p-values are two-sided.")]


def _brief_legend(result: ComparisonRecord) -> list[Part]:
    ratios = "; ratios are medians" if len(result.groups) > 1 else ""
    return [Part("", [], f"Posterior estimates are means{ratios}. --details shows more.")]


def _variances(result: ComparisonRecord) -> Part:
    def cells(estimate: Estimate) -> Row:
        digits = layout.digits_of(result, estimate)
        classical = estimate.kaplan_meier.estimate if estimate.kaplan_meier else None
        return [*layout.posterior_cells(estimate, digits), layout.chance_of_gain(estimate), digits(classical)]

    header = ["", "est.", "sd", layout.interval_name(result), layout.gain_name(result), "est."]
    tables = []
    for horizon in result.used.horizons:
        shown = [estimate for estimate in _details(result) if estimate.horizon == horizon]
        title = layout.horizon_title(result, horizon)
        sections = []
        for section in layout.sections(result, shown, cells):
            sections.append(RowGroup(f"{title}: {section.heading}", section.rows))
        tables.append(Table(header, sections, 1, estimand.counterpart(result)))
    return Part("Restricted variance of subjects' event-free times", tables)


def _errors(result: ComparisonRecord) -> Part:
    rows = []
    for estimate in result.estimates:
        if estimate.quantity == "rmst_difference":
            name = f"{layout.horizon_title(result, estimate.horizon)}: {layout.contrast_name(estimate)}"
            error = MISSING if estimate.mc_error is None else f"{estimate.mc_error:.2g}"
            rows.append([name, error])
    names = "RMSTs"
    tables = []
    if rows:
        names = "RMSTs and their differences"
        tables.append(Table(["RMST difference", "MC error of mean"], [RowGroup("", rows)]))
    rmsts = [estimate for estimate in result.estimates if estimate.quantity in ("rmst", "rmst_difference")]
    note = (
        f"The Monte Carlo (MC) error of a mean is {_largest_error(rmsts)} for {names}, and "
        f"{_largest_error(_details(result))} for variances."
    )
    return Part("Monte Carlo error", tables, note)


def _numerics(result: ComparisonRecord) -> list[Part]:
    return [_variances(result), _errors(result)]


def _details(result: ComparisonRecord) -> list[Estimate]:
    return [estimate for estimate in result.estimates if QUANTITIES[estimate.quantity].base.is_detail]


def _largest_error(estimates: list[Estimate]) -> str:
    shares = [estimate.mc_error / estimate.sd for estimate in estimates if estimate.mc_error and estimate.sd]
    largest = max(shares, default=0.0)
    if not largest:
        return "zero"
    percentage = math.ceil(1000 * largest - 1e-9) / 10
    return f"at most {percentage:.1f}% of the sd"


LEGEND = Section(parts=_legend, brief_parts=lambda result: [], drawn=_legend_of_the_page)
BRIEF_LEGEND = Section(chapter=Chapter("legend"), brief_parts=_brief_legend)
NUMERICS = Section(chapter=APPENDIX, parts=_numerics)
