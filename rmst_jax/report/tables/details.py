"""What comes after the answer: how to read it, the variances, and the Monte Carlo errors."""

import math

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.analysis.result import Comparison, Estimate
from rmst_jax.report import estimand
from rmst_jax.report.digits import MISSING
from rmst_jax.report.findings import digits_of
from rmst_jax.report.tables import layout
from rmst_jax.report.tables.layout import Part, Row, Section, Table


def legend(result: Comparison, brief: bool = False) -> str:
    if brief:
        return (
            f"Posterior estimates are means{'; ratios are medians' * (len(result.groups) > 1)}. --details shows more."
        )
    text = "Estimates are posterior means with highest-density intervals"
    if len(result.groups) > 1:
        text += "; ratios are medians with equal-tailed intervals. P(>0) is P(difference > 0)"
    if any(one.kaplan_meier is None for one in result.estimates):
        text += f". Kaplan-Meier has no value ({MISSING}) past a group's follow-up"
    return f"{text}."


def variances(result: Comparison) -> Part:
    def cells(one: Estimate) -> Row:
        digits, classical = digits_of(result, one), one.kaplan_meier.estimate if one.kaplan_meier else None
        return [*layout.posterior_cells(one, digits), layout.chance_of_gain(one), digits(classical)]

    tables = []
    for horizon in result.settings["horizons"]:
        shown = [one for one in _details(result) if one.horizon == horizon]
        sections = [
            Section(f"{layout.horizon_title(result, horizon)}: {one.heading}", one.rows)
            for one in layout.sections(result, shown, cells)
        ]
        header = ["", "est.", "sd", layout.interval_name(result), layout.gain_name(result), "est."]
        tables.append(Table(header, sections, 1, estimand.counterpart(result)))
    return Part("Restricted variance of subjects' event-free times", tables)


def errors(result: Comparison) -> Part:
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
    table = Table(["RMST difference", "MC error of mean"], [Section("", rows)])
    return Part("Monte Carlo error", [table] if rows else [], note)


def _details(result: Comparison) -> list[Estimate]:
    return [one for one in result.estimates if QUANTITIES[one.quantity].base.is_detail]


def _largest_error(estimates: list[Estimate]) -> str:
    share = max((one.mc_error / one.sd for one in estimates if one.mc_error and one.sd), default=0.0)
    return f"at most {math.ceil(1000 * share - 1e-9) / 10:.1f}% of the sd" if share else "zero"
