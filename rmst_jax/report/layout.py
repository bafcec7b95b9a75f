"""The cells, headings and digits that several tables and figures share."""

from collections.abc import Callable, Sequence

import numpy as np

from rmst_jax.analysis.quantities import QUANTITIES, Contrast
from rmst_jax.report import estimand
from rmst_jax.report.digits import MISSING, Digits, digits_for, percent, probability, setting
from rmst_jax.report.document import Cells, Row, RowGroup, Table, cells_of
from rmst_jax.report.estimand import capitalized, named, time_unit, with_unit
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate, GroupCount
from rmst_jax.results.further import Coefficient, ExternalControls, Level, Likeness
from rmst_jax.results.review import AT_ONCE
from rmst_jax.wording import printable

COUNTS = ["subjects", "events", "censored"]
MOST_PANELS = 3  # horizons side by side


def horizon_title(result: ComparisonRecord, horizon: float) -> str:
    start = result.used.window_start
    return f"{f'Window from {setting(start)} to' if start else 'Horizon'} {with_unit(result, setting(horizon))}"


def interval_name(result: ComparisonRecord) -> str:
    return f"{percent(result.used.level)} interval"


def contrast_name(one: Estimate) -> str:
    return named(one.group) + ("" if one.reference is None else f" minus {named(one.reference)}")


def sections(
    result: ComparisonRecord, estimates: Sequence[Estimate], cells: Callable[[Estimate], Row]
) -> list[RowGroup]:
    """One for each quantity, cause and way of computing it, with a row for each group."""
    rows: dict[str, list[Row]] = {}
    for one in estimates:
        rows.setdefault(_heading(result, one), []).append([printable(one.group), *cells(one)])
    return [RowGroup(heading, members) for heading, members in rows.items()]


def _heading(result: ComparisonRecord, one: Estimate) -> str:
    quantity = QUANTITIES[one.quantity]
    unit = time_unit(result)
    text = capitalized(quantity.title)
    if one.cause is not None:
        link = "for" if one.reference is not None else quantity.base.by_cause
        text += f" {link} {named(one.cause, 'cause')}"
    if one.reference is not None:
        text += f", each group {'over' if quantity.contrast is Contrast.RATIO else 'minus'} {named(one.reference)}"
    if unit and quantity.contrast is not Contrast.RATIO and quantity.base.unit_power:
        text += f", in {unit}{' squared' * (quantity.base.unit_power == 2)}"
    return f"{text} (from {one.computed_by})"


def span(lower: float | None, upper: float | None, digits: Digits) -> str:
    return MISSING if lower is None and upper is None else f"{digits(lower)}, {digits(upper)}"


def posterior_cells(one: Estimate, digits: Digits) -> Row:
    region = "\n".join(span(lower, upper, digits) for lower, upper in one.intervals)
    if QUANTITIES[one.quantity].contrast is Contrast.RATIO:
        return [digits(one.median), "", region]
    return [digits(one.mean), digits(one.sd), region]


def chance(one: Estimate, value: float | None) -> str:
    """A point mass comes from the plugged-in weights, and says nothing of the sign."""
    return MISSING if one.sd == 0 else probability(value)


def chance_of_gain(one: Estimate) -> str:
    return chance(one, one.prob_positive) if QUANTITIES[one.quantity].contrast is Contrast.DIFFERENCE else ""


def gain_name(result: ComparisonRecord) -> str:
    return "P(>0)" if len(result.groups) > 1 else ""


def paired_cells(one: Estimate, digits: Digits) -> Row:
    """The posterior's four cells, and then the counterpart's."""
    own = [*posterior_cells(one, digits), chance_of_gain(one)]
    km = one.kaplan_meier
    if km is None:
        return [*own, MISSING, "", "", ""]
    p_value = "" if one.reference is None else probability(km.p_value)
    return [*own, digits(km.estimate), digits(km.se), span(km.lower, km.upper, digits), p_value]


def paired_table(result: ComparisonRecord, content: list[RowGroup], counterpart: str) -> Table:
    """For rows of `paired_cells`."""
    interval = interval_name(result)
    p_value = "p" if len(result.groups) > 1 else ""
    header = ["", "est.", "sd", interval, gain_name(result), "est.", "se", interval, p_value]
    return Table(header, content, 4, counterpart)


def digits_of(result: ComparisonRecord, estimate: Estimate) -> Digits:
    """Shared by a quantity and its difference, in the tables and the sentences, so that all show the same numbers."""

    def kind(one: Estimate) -> tuple[str, float, str | None]:
        return one.quantity.removesuffix("_difference"), one.horizon, one.cause

    return digits_for(one for one in result.estimates if kind(one) == kind(estimate))


def main_digits(result: ComparisonRecord, group: str) -> Digits:
    return digits_of(result, result.estimate(estimand.main_quantity(result), group, result.used.horizon))


def factor_name(factor: float) -> str:
    return {0.0: "never", AT_ONCE: "at once"}.get(factor, f"{factor:.3g}")


def main_title(result: ComparisonRecord) -> str:
    return QUANTITIES[estimand.main_quantity(result)].title


def counts(one: GroupCount | Level | ExternalControls) -> Row:
    return [f"{count:,}" for count in (one.subjects, one.events, one.subjects - one.events)]


def estimate_heading(result: ComparisonRecord, one: Estimate) -> str:
    return f"{horizon_title(result, one.horizon)}: {QUANTITIES[one.quantity].title}, {contrast_name(one)}"


def some_horizons(result: ComparisonRecord, most: int = MOST_PANELS) -> list[float]:
    """Return at most so many of the horizons, in order and evenly chosen. The last is always among them."""
    horizons = sorted(result.used.horizons)
    positions = np.unique(np.linspace(len(horizons) - 1, 0, most).round().astype(int))
    return [horizons[position] for position in positions]


def ratio_cells(record: Coefficient | Likeness) -> Cells:
    """Return a hazard ratio's cells of CSV, which has it by its median."""
    return cells_of(record, median=record.hazard_ratio, intervals=[[record.lower, record.upper]], mean=None, sd=None)
