"""Cox's hazard ratios and the log-rank tests."""

from collections.abc import Iterator

from rmst_jax.report import estimand, layout
from rmst_jax.report.digits import RatioDigits, probability
from rmst_jax.report.document import Cells, Part, RowGroup, Section, Table, cells_of
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.wording import printable


def _parts(result: ComparisonRecord) -> list[Part]:
    ratios = result.hazard_ratios
    if not ratios:
        return []
    widths = [ratio.upper - ratio.lower for ratio in ratios if ratio.upper and ratio.lower]
    digits = RatioDigits.for_width(min(widths, default=1.0))
    sections = []
    for cause in dict.fromkeys(ratio.cause for ratio in ratios):
        heading = f"Each group over {estimand.named(result.used.reference)}"
        if cause is not None:
            heading += f", for the hazard of {estimand.named(cause, 'cause')}"
        rows = [
            [
                printable(ratio.group),
                digits(ratio.estimate),
                layout.span(ratio.lower, ratio.upper, digits),
                probability(ratio.log_rank_p),
            ]
            for ratio in ratios
            if ratio.cause == cause
        ]
        sections.append(RowGroup(heading, rows))
    table = Table(["", "hazard ratio", layout.interval_name(result), "log-rank p"], sections)
    note = (
        f"{estimand.capitalized(_how(result))}. The intervals are confidence intervals, and the p-values two-sided. A "
        "ratio assumes proportional hazards, which the RMST does not."
    )
    return [Part("Cox's hazard ratio", [table], printable(note))]


def _how(result: ComparisonRecord) -> str:
    text = "from all the follow-up"
    if len(result.groups) > 2:
        text += " of each arm and the reference"
    if result.external is not None:
        text += ", without the external controls"
    text = ", ".join([text, *estimand.of_the_subjects(result)])
    if estimand.columns(result, "weight") or estimand.columns(result, "cluster"):
        return f"{text}; with a robust variance, and the robust score test as the log-rank test"
    if estimand.covariates(result):
        return f"{text}; with the score test of that model as the log-rank test"
    return text


def _methods(result: ComparisonRecord) -> Iterator[str]:
    if result.hazard_ratios:
        kind = "Cause-specific and overall hazard" if result.hazard_ratios[-1].cause else "Hazard"
        yield f"{kind} ratios by Cox's model, with Efron's rule for ties, and log-rank tests were {_how(result)}."


def _rows(result: ComparisonRecord) -> Iterator[Cells]:
    for ratio in result.hazard_ratios:
        yield cells_of(ratio, analysis="cox", quantity="hazard_ratio", mean=ratio.estimate, p_value=ratio.log_rank_p)


SECTION = Section(parts=_parts, methods=_methods, rows=_rows)
