"""What comes after the answer: how to read it, the variances, and the Monte Carlo errors."""

import math

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import MISSING
from rmst_jax.report.document import APPENDIX, Chapter, Part, Row, RowGroup, Section, Table
from rmst_jax.report.layout import digits_of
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
    def cells(one: Estimate) -> Row:
        digits = digits_of(result, one)
        classical = one.kaplan_meier.estimate if one.kaplan_meier else None
        return [*layout.posterior_cells(one, digits), layout.chance_of_gain(one), digits(classical)]

    tables = []
    for horizon in result.used.horizons:
        shown = [one for one in _details(result) if one.horizon == horizon]
        sections = [
            RowGroup(f"{layout.horizon_title(result, horizon)}: {one.heading}", one.rows)
            for one in layout.sections(result, shown, cells)
        ]
        header = ["", "est.", "sd", layout.interval_name(result), layout.gain_name(result), "est."]
        tables.append(Table(header, sections, 1, estimand.counterpart(result)))
    return Part("Restricted variance of subjects' event-free times", tables)


def _errors(result: ComparisonRecord) -> Part:
    rows = [
        [f"{layout.horizon_title(result, one.horizon)}: {layout.contrast_name(one)}"]
        + [MISSING if one.mc_error is None else f"{one.mc_error:.2g}"]
        for one in result.estimates
        if one.quantity == "rmst_difference"
    ]
    rmsts = [one for one in result.estimates if one.quantity in ("rmst", "rmst_difference")]
    names = "RMSTs and their differences" if rows else "RMSTs"
    note = (
        f"The Monte Carlo (MC) error of a mean is {_largest_error(rmsts)} for {names}, and "
        f"{_largest_error(_details(result))} for variances."
    )
    table = Table(["RMST difference", "MC error of mean"], [RowGroup("", rows)])
    return Part("Monte Carlo error", [table] if rows else [], note)


def _numerics(result: ComparisonRecord) -> list[Part]:
    return [_variances(result), _errors(result)]


def _details(result: ComparisonRecord) -> list[Estimate]:
    return [one for one in result.estimates if QUANTITIES[one.quantity].base.is_detail]


def _largest_error(estimates: list[Estimate]) -> str:
    share = max((one.mc_error / one.sd for one in estimates if one.mc_error and one.sd), default=0.0)
    return f"at most {math.ceil(1000 * share - 1e-9) / 10:.1f}% of the sd" if share else "zero"


LEGEND = Section(parts=_legend, brief_parts=lambda result: [], drawn=_legend_of_the_page)
BRIEF_LEGEND = Section(chapter=Chapter("legend"), brief_parts=_brief_legend)
NUMERICS = Section(chapter=APPENDIX, parts=_numerics)
