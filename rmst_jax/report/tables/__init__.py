"""The result as tables of text, which the terminal and the page lay out in their own ways."""

from rmst_jax.analysis.result import Comparison
from rmst_jax.report.tables import answers, designs, details, external, priors, review
from rmst_jax.report.tables.designs import group_table
from rmst_jax.report.tables.details import legend
from rmst_jax.report.tables.layout import Part

__all__ = ["chapters", "group_table", "legend"]


def chapters(result: Comparison, brief: bool = False) -> dict[str, list[Part]]:
    """In their order. The brief form has only what was asked for, and in fewer rows."""
    results = [
        *answers.horizons(result, brief),
        *answers.milestones(result),
        *answers.medians(result),
        *external.three_answers(result),
        *external.likeness(result),
        *designs.balance(result),
        *designs.levels(result),
        *designs.unadjusted(result),
        *designs.coefficients(result),
        *priors.sensitivity(result),
    ]
    asked = {"results": results, "dropouts": review.dropouts(result), "subgroups": review.subgroups(result, brief)}
    if brief:
        return asked
    appendix = [details.variances(result), details.errors(result), *priors.borrowing(result)]
    return asked | {"checks": review.model_checks(result), "appendix": appendix}
