"""The cells, headings and digits that several tables and figures share."""

from collections.abc import Callable, Sequence

import numpy as np

from rmst_jax.analysis.quantities import QUANTITIES, Contrast
from rmst_jax.report import estimand
from rmst_jax.report.digits import MISSING, Digits, digits_for, percent, probability, setting
from rmst_jax.report.document import Cells, Row, RowGroup, Table, cells_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate, GroupCount
from rmst_jax.results.further import Coefficient, ExternalControls, Level, Likeness
from rmst_jax.results.review import AT_ONCE
from rmst_jax.wording import printable

COUNTS = ["subjects", "events", "censored"]
MOST_PANELS = 3  # horizons side by side


def horizon_title(result: ComparisonRecord, horizon: float) -> str:
    start = result.used.window_start
    end = estimand.with_unit(result, setting(horizon))
    if start:
        return f"Window from {setting(start)} to {end}"
    if horizon == result.used.lifetime:
        return f"Lifetime, to {end}"
    return f"Horizon {end}"


def interval_name(result: ComparisonRecord) -> str:
    return f"{percent(result.used.level)} interval"


def group_name(label: str, reference: str | None) -> str:
    if label == reference:
        return f"{printable(label)} (reference)"
    return printable(label)


def contrast_name(estimate: Estimate) -> str:
    if estimate.reference is None:
        return estimand.named(estimate.group)
    return f"{estimand.named(estimate.group)} minus {estimand.named(estimate.reference)}"


def sections(
    result: ComparisonRecord, estimates: Sequence[Estimate], cells: Callable[[Estimate], Row]
) -> list[RowGroup]:
    """Group the rows by quantity, cause and way of computing it, with a row for each group."""
    rows: dict[str, list[Row]] = {}
    for estimate in estimates:
        heading = _heading(result, estimate)
        rows.setdefault(heading, []).append([printable(estimate.group), *cells(estimate)])
    return [RowGroup(heading, members) for heading, members in rows.items()]


def _heading(result: ComparisonRecord, estimate: Estimate) -> str:
    quantity = QUANTITIES[estimate.quantity]
    is_ratio = quantity.contrast is Contrast.RATIO
    unit = estimand.time_unit(result)
    text = estimand.capitalized(quantity.title)
    if quantity.base.is_discounted:
        text += f" at {percent(result.used.discount or 0.0)} a year"
    if estimate.cause is not None:
        link = quantity.base.by_cause if estimate.reference is None else "for"
        text += f" {link} {estimand.named(estimate.cause, 'cause')}"
    if estimate.reference is not None:
        link = "over" if is_ratio else "minus"
        text += f", each group {link} {estimand.named(estimate.reference)}"
    if unit and not is_ratio and quantity.base.unit_power:
        text += f", in {unit}"
        if quantity.base.unit_power == 2:
            text += " squared"
    return f"{text} (from {estimate.computed_by})"


def span(lower: float | None, upper: float | None, digits: Digits) -> str:
    if lower is None and upper is None:
        return MISSING
    return f"{digits(lower)}, {digits(upper)}"


def posterior_cells(estimate: Estimate, digits: Digits) -> Row:
    region = "\n".join(span(lower, upper, digits) for lower, upper in estimate.intervals)
    if QUANTITIES[estimate.quantity].contrast is Contrast.RATIO:
        return [digits(estimate.median), "", region]
    return [digits(estimate.mean), digits(estimate.sd), region]


def chance(estimate: Estimate, value: float | None) -> str:
    """Write a probability, unless the estimate is a point mass.

    That comes from the plugged-in weights, and says nothing of the sign.
    """
    return MISSING if estimate.sd == 0 else probability(value)


def chance_of_gain(estimate: Estimate) -> str:
    if QUANTITIES[estimate.quantity].contrast is Contrast.DIFFERENCE:
        return chance(estimate, estimate.prob_positive)
    return ""


def gain_name(result: ComparisonRecord) -> str:
    return "P(>0)" if len(result.groups) > 1 else ""


def paired_cells(estimate: Estimate, digits: Digits) -> Row:
    """Return the posterior's four cells, and then the counterpart's."""
    posterior = [*posterior_cells(estimate, digits), chance_of_gain(estimate)]
    classical = estimate.kaplan_meier
    if classical is None:
        return [*posterior, MISSING, "", "", ""]
    p_value = "" if estimate.reference is None else probability(classical.p_value)
    interval = span(classical.lower, classical.upper, digits)
    return [*posterior, digits(classical.estimate), digits(classical.se), interval, p_value]


def paired_table(result: ComparisonRecord, content: list[RowGroup], counterpart: str) -> Table:
    """Return the table for rows of `paired_cells`."""
    interval = interval_name(result)
    p_value = "p" if len(result.groups) > 1 else ""
    header = ["", "est.", "sd", interval, gain_name(result), "est.", "se", interval, p_value]
    return Table(header, content, 4, counterpart)


def digits_of(result: ComparisonRecord, estimate: Estimate) -> Digits:
    """Return the precision that a quantity shares with its difference.

    The tables and the sentences both use it, so that all show the same numbers.
    """

    def kind(other: Estimate) -> tuple[str, float, str | None]:
        return other.quantity.removesuffix("_difference"), other.horizon, other.cause

    return digits_for(other for other in result.estimates if kind(other) == kind(estimate))


def main_digits(result: ComparisonRecord, group: str) -> Digits:
    main = result.estimate(estimand.main_quantity(result), group, result.used.horizon)
    return digits_of(result, main)


def factor_name(factor: float) -> str:
    return {0.0: "never", AT_ONCE: "at once"}.get(factor, f"{factor:.3g}")


def main_title(result: ComparisonRecord) -> str:
    return QUANTITIES[estimand.main_quantity(result)].title


def counts(record: GroupCount | Level | ExternalControls) -> Row:
    return [f"{count:,}" for count in (record.subjects, record.events, record.subjects - record.events)]


def estimate_heading(result: ComparisonRecord, estimate: Estimate) -> str:
    return (
        f"{horizon_title(result, estimate.horizon)}: {QUANTITIES[estimate.quantity].title}, {contrast_name(estimate)}"
    )


def some_horizons(result: ComparisonRecord, most: int = MOST_PANELS) -> list[float]:
    """Return at most so many of the horizons, in order and evenly chosen. The last is always among them."""
    horizons = sorted(result.used.horizons)
    positions = np.unique(np.linspace(len(horizons) - 1, 0, most).round().astype(int))
    return [horizons[position] for position in positions]


def ratio_cells(record: Coefficient | Likeness) -> Cells:
    """Return a hazard ratio's cells of CSV, which has it by its median."""
    return cells_of(record, median=record.hazard_ratio, intervals=[[record.lower, record.upper]], mean=None, sd=None)
