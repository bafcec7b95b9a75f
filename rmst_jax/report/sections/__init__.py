"""The sections of each command's document, in their order. That of CSV's rows is the same."""

from rmst_jax.report import methods, overview
from rmst_jax.report.document import Contents, Detail, Document, Result, Section, written
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.sections import (
    answers,
    balance,
    covariates,
    details,
    dropouts,
    effect_prior,
    external,
    extrapolation,
    hazard_ratios,
    levels,
    model_checks,
    pooling,
    priors,
    sensitivity,
    subgroups,
    verdict,
)
from rmst_jax.results.design import DesignRecord

COMPARISON: Contents[Drawable] = Contents(
    title=overview.title,
    facts=overview.facts,
    sections=(
        answers.SURVIVAL,
        verdict.VERDICT,
        pooling.FINDINGS,
        answers.SECTION,
        verdict.PATH,
        effect_prior.SECTION,
        extrapolation.SECTION,
        sensitivity.SECTION,
        levels.SECTION,
        covariates.UNADJUSTED,
        external.SECTION,
        covariates.COEFFICIENTS,
        balance.SECTION,
        details.LEGEND,
        hazard_ratios.SECTION,
        dropouts.SECTION,
        pooling.SECTION,
        subgroups.SECTION,
        model_checks.SECTION,
        details.BRIEF_LEGEND,
        priors.IMPLIED_PRIOR,
        details.NUMERICS,
        priors.BORROWING,
        verdict.METHODS,
        Section(methods=methods.of_the_summaries),
    ),
)


def document_of(result: Result, detail: Detail) -> Document:
    if isinstance(result, Drawable):
        return written(COMPARISON, result, detail)
    from rmst_jax.report.sections import design, interim  # a comparison need not load the simulations

    if isinstance(result, DesignRecord):
        return written(design.CONTENTS, result, detail)
    return written(interim.CONTENTS, result, detail)
