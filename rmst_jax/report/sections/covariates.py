"""An adjusted analysis beside the unadjusted one, and its covariates' hazard ratios."""

import math
from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import RatioDigits
from rmst_jax.report.document import Cells, Part, Row, RowGroup, Section, Table, cells_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import Coefficient
from rmst_jax.wording import printable


def _unadjusted(result: ComparisonRecord) -> list[Part]:
    if not result.unadjusted:
        return []

    def section(plain: Estimate) -> RowGroup:
        adjusted = result.estimate(plain.quantity, plain.group, plain.horizon)
        digits = layout.digits_of(result, adjusted)
        alone = [*layout.posterior_cells(adjusted, digits), layout.chance_of_gain(adjusted), "", "", "", ""]
        rows = [["adjusted", *alone], ["unadjusted", *layout.paired_cells(plain, digits)]]
        return RowGroup(layout.estimate_heading(result, plain), rows)

    table = layout.paired_table(result, list(map(section, result.unadjusted)), estimand.counterpart(result))
    notes = []
    if result.used.standardize_to is not None:
        notes.append("The unadjusted rows compare each group's own subjects, and not one population.")
    if result.external is not None:
        notes.append(
            "Both rows have the external controls, each with its own probability of one curve; Kaplan-Meier's does not."
        )
    return [Part("With and without the covariates", [table], " ".join(notes))]


def _coefficients(result: ComparisonRecord) -> list[Part]:
    if not result.coefficients:
        return []
    rows: dict[str, list[Row]] = {}
    for coefficient in result.coefficients:
        heading = f"Group {coefficient.group}"
        if coefficient.cause is not None:
            heading += f", hazard of {estimand.named(coefficient.cause, 'cause')}"
        rows.setdefault(printable(heading), []).append(_coefficient(coefficient))
    header = ["", "hazard ratio", layout.interval_name(result), "log ratio", "sd"]
    table = Table(header, [RowGroup(heading, members) for heading, members in rows.items()])
    note = "Each group has its own coefficients"
    if len(estimand.causes(result)) > 1:
        note += " for each cause"
    note += ". A hazard ratio is a posterior median with an equal-tailed interval; for a number, it is per unit."
    until = estimand.latest_follow_up(result)
    if until < math.inf:
        note += f" They are from the follow-up to {estimand.moment(result, until)}."
    if result.external is not None:
        note += (
            f" Those of group {result.used.reference} mix its models with and without the external controls, "
            "by the probability of one curve."
        )
    return [Part("Covariates", [table], printable(note))]


def _coefficient(coefficient: Coefficient) -> Row:
    name = coefficient.covariate
    if coefficient.category is not None:
        name += f": {coefficient.category} against {coefficient.against}"
    ratios = RatioDigits.for_width(coefficient.upper - coefficient.lower)
    interval = layout.span(coefficient.lower, coefficient.upper, ratios)
    return [
        printable(name),
        ratios(coefficient.hazard_ratio),
        interval,
        f"{coefficient.mean:#.3g}",
        f"{coefficient.sd:#.2g}",
    ]


def _unadjusted_rows(result: ComparisonRecord) -> Iterator[Cells]:
    crude: Cells = {"analysis": "unadjusted", "standardize_to": None, "external_effective_subjects": None}
    if result.external is not None:
        crude["prob_same"] = result.external.likeness[0].prob_same
    for estimate in result.unadjusted:
        yield cells_of(estimate, **crude)


def _coefficient_rows(result: ComparisonRecord) -> Iterator[Cells]:
    shared: Cells = {"analysis": "coefficient", "horizon": estimand.latest_follow_up(result)}
    for coefficient in result.coefficients:
        yield layout.ratio_cells(coefficient) | shared | {"quantity": "hazard_ratio"}
        yield cells_of(coefficient, quantity="log_hazard_ratio", lower=None, upper=None, **shared)


UNADJUSTED = Section(parts=_unadjusted, rows=_unadjusted_rows)
COEFFICIENTS = Section(parts=_coefficients, rows=_coefficient_rows)
