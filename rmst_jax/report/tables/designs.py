"""The tables of a study's structure: its groups, its levels and its covariates."""

from rmst_jax.analysis.quantities import QUANTITIES
from rmst_jax.analysis.result import Coefficient, Comparison, Estimate, ExternalControls, GroupCount, Level
from rmst_jax.io.wording import printable
from rmst_jax.report import estimand
from rmst_jax.report.digits import RatioDigits, digits_for
from rmst_jax.report.findings import digits_of
from rmst_jax.report.tables import layout
from rmst_jax.report.tables.layout import Part, Row, Section, Table

_COUNTS = ["subjects", "events", "censored"]


def group_table(result: Comparison) -> Table:
    rows = [
        [printable(group.name) + " (reference)" * (group.name == result.settings["reference"]), *_counts(group)]
        + ([] if group.effective_subjects is None else [f"{group.effective_subjects:,.1f}"])
        for group in result.groups
    ]
    is_weighted = result.groups[0].effective_subjects is not None
    if result.external is not None:
        rows.append([f"{printable(result.external.name)} (external)", *_counts(result.external), *[""] * is_weighted])
    return Table(["Group", *_COUNTS, *["effective subjects"] * is_weighted], [Section("", rows)])


def levels(result: Comparison) -> list[Part]:
    if not result.levels:
        return []
    sizes = Table(["Level", *_COUNTS], [Section("", [[printable(one.name), *_counts(one)] for one in result.levels])])
    sections = []
    for estimates in zip(*(level.estimates for level in result.levels), strict=True):
        digits = digits_for(estimates)
        rows = [
            [printable(level.name), *layout.paired_cells(one, digits)]
            for level, one in zip(result.levels, estimates, strict=True)
        ]
        sections.append(Section(_heading(result, estimates[0]), rows))
    title = printable(f"Within each level of {estimand.joined(estimand.columns(result, 'stratify'))}")
    note = "The stratified estimates average the levels' curves by their shares of the subjects."
    return [Part(title, [sizes, layout.paired_table(result, sections, "Kaplan-Meier")], note)]


def unadjusted(result: Comparison) -> list[Part]:
    def section(plain: Estimate) -> Section:
        adjusted = result.estimate(plain.quantity, plain.group, plain.horizon)
        digits = digits_of(result, adjusted)
        alone = [*layout.posterior_cells(adjusted, digits), layout.chance_of_gain(adjusted), "", "", "", ""]
        rows = [["adjusted", *alone], ["unadjusted", *layout.paired_cells(plain, digits)]]
        return Section(_heading(result, plain), rows)

    table = layout.paired_table(result, list(map(section, result.unadjusted)), estimand.counterpart(result))
    return [Part("With and without the covariates", [table])] if result.unadjusted else []


def coefficients(result: Comparison) -> list[Part]:
    rows: dict[str, list[Row]] = {}
    for one in result.coefficients:
        rows.setdefault(printable(f"Group {one.group}"), []).append(_coefficient(one))
    header = ["", "hazard ratio", layout.interval_name(result), "log ratio", "sd"]
    table = Table(header, [Section(heading, members) for heading, members in rows.items()])
    note = (
        "Each group has its own coefficients. A hazard ratio is a posterior median with an equal-tailed interval; "
        "for a number, it is per unit."
    )
    return [Part("Covariates", [table], note)] if rows else []


def _coefficient(one: Coefficient) -> Row:
    name = one.covariate if one.category is None else f"{one.covariate}: {one.category} against {one.against}"
    ratios = RatioDigits.for_width(one.upper - one.lower)
    interval = layout.span(one.lower, one.upper, ratios)
    return [printable(name), ratios(one.hazard_ratio), interval, f"{one.mean:#.3g}", f"{one.sd:#.2g}"]


def _counts(one: GroupCount | Level | ExternalControls) -> Row:
    return [f"{count:,}" for count in (one.subjects, one.events, one.subjects - one.events)]


def _heading(result: Comparison, one: Estimate) -> str:
    return f"{layout.horizon_title(result, one.horizon)}: {QUANTITIES[one.quantity].title}, {layout.contrast_name(one)}"
