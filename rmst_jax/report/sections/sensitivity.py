"""The answer under other priors."""

from collections.abc import Iterator

from rmst_jax.report import estimand
from rmst_jax.report.digits import setting
from rmst_jax.report.document import Cells, Part, Row, RowGroup, Section, Table, cells_of
from rmst_jax.report.estimand import leaves_out_borrowing
from rmst_jax.report.layout import chance, contrast_name, digits_of, horizon_title, interval_name, posterior_cells
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import Sensitivity


def _parts(result: ComparisonRecord) -> list[Part]:
    contrasts = len(result.groups) > 1
    margin = result.used.margin
    thresholds = [0.0, *([margin] if margin else [])] if contrasts else []

    def row(prior: str, one: Estimate) -> Row:
        chances = [chance(one, value) for value in (one.prob_positive, one.prob_above_margin)[: len(thresholds)]]
        return [prior, *posterior_cells(one, digits_of(result, one)), *chances, one.computed_by]

    def name(variant: Sensitivity) -> str:
        return "no borrowing" if leaves_out_borrowing(result, variant) else f"precision {variant.precision:.4g}"

    sections = []
    for main in result.estimates:
        variants = [
            variant
            for variant in result.sensitivity
            if (variant.estimate.quantity, variant.estimate.group, variant.estimate.horizon)
            == (main.quantity, main.group, main.horizon)
        ]
        if variants:
            what = f"RMST difference, {contrast_name(main)}" if contrasts else "RMST"
            rows = [row("as above", main), *(row(name(variant), variant.estimate) for variant in variants)]
            sections.append(RowGroup(f"{horizon_title(result, main.horizon)}: {what}", rows))
    header = ["", "est.", "sd", interval_name(result), *(f"P(>{setting(x)})" for x in thresholds), "from"]
    note = (
        "" if result.external is None else '"No borrowing" keeps the arms apart and leaves the external controls out.'
    )
    return [Part("Sensitivity to the prior", [Table(header, sections)], note)] if sections else []


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if result.sensitivity:
        apart = ""
        if any(estimand.leaves_out_borrowing(result, one) for one in result.sensitivity):
            apart = ", and without borrowing" if result.external is None else ", and without borrowing of any kind"
        yield (f"The analysis was repeated at a tenth and at ten times the precision{apart}.")


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for variant in result.sensitivity:
        analysis = "no_borrowing" if leaves_out_borrowing(result, variant) else "precision"
        yield cells_of(variant.estimate, analysis=analysis, precision=variant.precision)


SECTION = Section(parts=_parts, methods=_methods, rows=_rows)
