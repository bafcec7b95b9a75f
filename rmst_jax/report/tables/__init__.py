"""The result as tables of text, which the terminal and the page lay out in their own ways."""

from rmst_jax.analysis.result import Comparison
from rmst_jax.report.tables import answers, designs, details, external, priors
from rmst_jax.report.tables.designs import group_table
from rmst_jax.report.tables.details import legend
from rmst_jax.report.tables.layout import Part

__all__ = ["further_parts", "group_table", "legend", "main_parts"]


def main_parts(result: Comparison) -> list[Part]:
    """What answers the question."""
    by_time = [*answers.horizons(result), *answers.milestones(result), *answers.medians(result)]
    return [
        *by_time,
        *external.three_answers(result),
        *external.likeness(result),
        *designs.balance(result),
        *designs.levels(result),
        *designs.unadjusted(result),
        *designs.coefficients(result),
    ]


def further_parts(result: Comparison) -> list[Part]:
    """What a reader may stop before."""
    return [*priors.sensitivity(result), details.variances(result), details.errors(result), *priors.borrowing(result)]
