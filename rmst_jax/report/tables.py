"""The result as tables of text, which the terminal and the page lay out in their own ways."""

import dataclasses
import itertools
import math
from collections.abc import Callable

from rmst_jax.analysis.result import Comparison, Estimate, Sensitivity
from rmst_jax.io.wording import printable
from rmst_jax.report.digits import MISSING, Digits, digits_for, percent, probability, ratio_digits, setting
from rmst_jax.report.findings import rmst_digits
from rmst_jax.report.overview import named, time_unit, with_unit

Row = list[str]  # a label and then the cells; a cell of several intervals has a line for each


@dataclasses.dataclass(frozen=True)
class Section:
    heading: str
    rows: list[Row]


@dataclasses.dataclass(frozen=True)
class Table:
    """The last `kaplan_meier` columns are Kaplan-Meier's."""

    header: Row
    sections: list[Section]
    kaplan_meier: int = 0


@dataclasses.dataclass(frozen=True)
class Part:
    title: str
    tables: list[Table]
    note: str = ""


_HEADINGS = {
    "rmst": "RMST{unit}",
    "rmst_difference": "RMST difference, each group minus {reference}{unit}",
    "rmst_ratio": "RMST ratio, each group over {reference}",
    "rmtl_ratio": "Ratio of mean time lost, each group over {reference}",
    "variance": "Restricted variance{squared}",
    "variance_difference": "Variance difference, each group minus {reference}{squared}",
}


def group_table(result: Comparison) -> Table:
    rows = [
        [printable(group.name) + " (reference)" * (group.name == result.settings["reference"])]
        + [f"{count:,}" for count in (group.subjects, group.events, group.subjects - group.events)]
        for group in result.groups
    ]
    return Table(["Group", "subjects", "events", "censored"], [Section("", rows)])


def horizon_parts(result: Comparison) -> list[Part]:
    parts = []
    for horizon in result.settings["horizons"]:
        estimates = [one for one in result.estimates if one.horizon == horizon]
        tables = [_means(result, estimates), _probabilities(result, estimates), _variances(result, estimates)]
        parts.append(Part(_horizon(result, horizon), [table for table in tables if table.sections]))
    return parts


def further_parts(result: Comparison) -> list[Part]:
    """Borrowing and sensitivity, where there is any."""
    return [
        *([_borrowing(result)] if result.borrowing else []),
        *([_sensitivity(result)] if result.sensitivity else []),
    ]


def legend(result: Comparison) -> str:
    text = "Estimates are posterior means with highest-density intervals"
    text += "; ratios are medians with equal-tailed intervals." if len(result.groups) > 1 else "."
    if any(one.kaplan_meier is None for one in result.estimates):
        text += f" Kaplan-Meier has no value ({MISSING}) past a group's follow-up."
    means = [one for one in result.estimates if one.quantity in ("rmst", "rmst_difference")]
    others = [one for one in result.estimates if one.quantity.startswith("variance")]
    names = "RMSTs and their differences" if len(result.groups) > 1 else "RMSTs"
    errors = f"{_largest_error(means)} for {names}, and {_largest_error(others)} for variances"
    return f"{text} The Monte Carlo (MC) error of a mean is {errors}."


def _largest_error(estimates: list[Estimate]) -> str:
    share = max((one.mc_error / one.sd for one in estimates if one.mc_error and one.sd), default=0.0)
    return f"at most {math.ceil(1000 * share - 1e-9) / 10:.1f}% of the sd" if share else "zero"


def _horizon(result: Comparison, horizon: float) -> str:
    return f"Horizon {with_unit(result, setting(horizon))}"


def _interval_name(result: Comparison) -> str:
    return f"{percent(result.settings['level'])} interval"


def _sections(result: Comparison, estimates: list[Estimate], cells: Callable[[Estimate], Row]) -> list[Section]:
    """One for each quantity and way of computing it."""

    def kind(one: Estimate) -> tuple[int, bool]:
        return list(_HEADINGS).index(one.quantity), one.computed_by != "moments"

    unit, sections = time_unit(result), []
    units = {"unit": f", in {unit}" if unit else "", "squared": f", in {unit} squared" if unit else ""}
    for _, run in itertools.groupby(sorted(estimates, key=kind), kind):
        members = list(run)
        heading = _HEADINGS[members[0].quantity].format(reference=named(members[0].reference), **units)
        rows = [[printable(one.group), *cells(one)] for one in members]
        sections.append(Section(f"{heading} (from {members[0].computed_by})", rows))
    return sections


def _span(lower: float | None, upper: float | None, digits: Digits) -> str:
    return MISSING if lower is None and upper is None else f"{digits(lower)}, {digits(upper)}"


def _posterior(one: Estimate, digits: Digits) -> Row:
    region = "\n".join(_span(lower, upper, digits) for lower, upper in one.intervals)
    if one.quantity.endswith("ratio"):
        return [digits(one.median), "", region]
    return [digits(one.mean), digits(one.sd), region]


def _chance(one: Estimate, value: float | None) -> str:
    """A point mass comes from the plugged-in weights, and says nothing of the sign."""
    return MISSING if one.sd == 0 else probability(value)


def _means(result: Comparison, estimates: list[Estimate]) -> Table:
    times = rmst_digits(result, estimates[0].horizon)
    ratios = ratio_digits(one for one in estimates if one.quantity.endswith("ratio"))

    def cells(one: Estimate) -> Row:
        digits, km = ratios if one.quantity.endswith("ratio") else times, one.kaplan_meier
        if km is None:
            return [*_posterior(one, digits), MISSING, "", "", ""]
        p_value = "" if one.reference is None else probability(km.p_value)
        return [
            *_posterior(one, digits),
            digits(km.estimate),
            digits(km.se),
            _span(km.lower, km.upper, digits),
            p_value,
        ]

    interval = _interval_name(result)
    shown = [one for one in estimates if not one.quantity.startswith("variance")]
    header = ["", "est.", "sd", interval, "est.", "se", interval, "p" if len(result.groups) > 1 else ""]
    return Table(header, _sections(result, shown, cells), kaplan_meier=4)


def _probabilities(result: Comparison, estimates: list[Estimate]) -> Table:
    margin = result.settings["margin"]
    header = ["RMST", "P(difference > 0)", *([] if margin is None else [f"P(difference > {setting(margin)})"])]
    rows = [
        [f"{named(one.group)} minus {named(one.reference)}", _chance(one, one.prob_positive)]
        + ([] if margin is None else [_chance(one, one.prob_above_margin)])
        + [MISSING if one.mc_error is None else f"{one.mc_error:.2g}"]
        for one in estimates
        if one.quantity == "rmst_difference"
    ]
    return Table([*header, "MC error of mean"], [Section("", rows)] if rows else [])


def _variances(result: Comparison, estimates: list[Estimate]) -> Table:
    shown = [one for one in estimates if one.quantity.startswith("variance")]
    digits = digits_for(shown)

    def cells(one: Estimate) -> Row:
        chance = "" if one.reference is None else _chance(one, one.prob_positive)
        return [*_posterior(one, digits), chance, digits(one.kaplan_meier.estimate if one.kaplan_meier else None)]

    header = ["", "est.", "sd", _interval_name(result), "P(> 0)" if len(result.groups) > 1 else "", "est."]
    return Table(header, _sections(result, shown, cells), kaplan_meier=1)


def _borrowing(result: Comparison) -> Part:
    averaged = any(period.lower is not None for period in result.borrowing)
    rows = [
        [f"{period.start:.6g} " + ("onwards" if period.end is None else f"to {period.end:.6g}")]
        + [f"{period.events:,}", f"{period.shared_weight:.2f}"]
        + [f"{period.lower:.2f}, {period.upper:.2f}" for _ in range(averaged)]
        for period in result.borrowing
    ]
    unit = time_unit(result)
    header = [f"Time, in {unit}" if unit else "Time", "events", "shared weight", *[_interval_name(result)] * averaged]
    note = "The shared weight is about the fraction of a period's events that informs every group."
    return Part("Borrowing between groups", [Table(header, [Section("", rows)])], note)


def _sensitivity(result: Comparison) -> Part:
    contrasts, margin = len(result.groups) > 1, result.settings["margin"]
    thresholds = [0.0, *([] if margin is None else [margin])] if contrasts else []

    def row(prior: str, one: Estimate) -> Row:
        chances = [_chance(one, value) for value in (one.prob_positive, one.prob_above_margin)[: len(thresholds)]]
        return [prior, *_posterior(one, rmst_digits(result, one.horizon)), *chances, one.computed_by]

    def name(variant: Sensitivity) -> str:
        return f"precision {variant.precision:.4g}" if variant.borrowing else "no borrowing"

    sections = []
    for main in result.estimates:
        variants = [
            variant
            for variant in result.sensitivity
            if (variant.estimate.quantity, variant.estimate.group, variant.estimate.horizon)
            == (main.quantity, main.group, main.horizon)
        ]
        if variants:
            what = f"RMST difference, {named(main.group)} minus {named(main.reference)}" if contrasts else "RMST"
            rows = [row("as above", main), *(row(name(variant), variant.estimate) for variant in variants)]
            sections.append(Section(f"{_horizon(result, main.horizon)}: {what}", rows))
    header = ["", "est.", "sd", _interval_name(result), *(f"P(> {setting(x)})" for x in thresholds), "from"]
    return Part("Sensitivity to the prior", [Table(header, sections)])
