"""The answer under other priors."""

from collections.abc import Iterator

from rmst_jax.report.digits import setting
from rmst_jax.report.document import Cells, Part, Row, RowGroup, Section, Table, cells_of
from rmst_jax.report.estimand import leaves_out_borrowing
from rmst_jax.report.layout import chance, contrast_name, digits_of, horizon_title, interval_name, posterior_cells
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import Sensitivity


def _parts(result: ComparisonRecord) -> list[Part]:
    sections = []
    for main in result.estimates:
        variants = [variant for variant in result.sensitivity if _is_variant_of(variant.estimate, main)]
        if variants:
            sections.append(_row_group(result, main, variants))
    if not sections:
        return []
    header = ["", "est.", "sd", interval_name(result)]
    if len(result.groups) > 1:
        header.append("P(>0)")
        if result.used.margin:
            header.append(f"P(>{setting(result.used.margin)})")
    header.append("from")
    note = ""
    if result.external is not None:
        note = '"No borrowing" keeps the arms apart and leaves the external controls out.'
    return [Part("Sensitivity to the prior", [Table(header, sections)], note)]


def _is_variant_of(estimate: Estimate, main: Estimate) -> bool:
    return estimate.quantity == main.quantity and estimate.group == main.group and estimate.horizon == main.horizon


def _row_group(result: ComparisonRecord, main: Estimate, variants: list[Sensitivity]) -> RowGroup:
    rows = [_row(result, "as above", main)]
    for variant in variants:
        prior = f"precision {variant.precision:.4g}"
        if leaves_out_borrowing(result, variant):
            prior = "no borrowing"
        rows.append(_row(result, prior, variant.estimate))
    what = "RMST"
    if len(result.groups) > 1:
        what = f"RMST difference, {contrast_name(main)}"
    return RowGroup(f"{horizon_title(result, main.horizon)}: {what}", rows)


def _row(result: ComparisonRecord, prior: str, estimate: Estimate) -> Row:
    row = [prior, *posterior_cells(estimate, digits_of(result, estimate))]
    if len(result.groups) > 1:
        row.append(chance(estimate, estimate.prob_positive))
        if result.used.margin:
            row.append(chance(estimate, estimate.prob_above_margin))
    return [*row, estimate.computed_by]


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if not result.sensitivity:
        return
    text = "The analysis was repeated at a tenth and at ten times the precision"
    if any(leaves_out_borrowing(result, variant) for variant in result.sensitivity):
        text += ", and without borrowing"
        if result.external is not None:
            text += " of any kind"
    yield f"{text}."


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for variant in result.sensitivity:
        analysis = "no_borrowing" if leaves_out_borrowing(result, variant) else "precision"
        yield cells_of(variant.estimate, analysis=analysis, precision=variant.precision)


SECTION = Section(parts=_parts, methods=_methods, rows=_rows)
