"""What an adjusted analysis adds: the answer without its covariates, and their hazard ratios."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.models.model import Regressed, Term
from rmst_jax.analysis.solver.solve import informed, solution_at, with_blocks_checked
from rmst_jax.analysis.study import Study
from rmst_jax.inference.regression.coefficients import mixed_summary
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.further import Coefficient
from rmst_jax.wording import quoted


def unadjusted(solved: AtHorizon) -> tuple[Estimate, ...]:
    """Return the main estimates under the same prior and without borrowing, so that only the covariates differ."""
    study = solved.study
    if study.subjects.covariates is None:
        return ()
    with checks.collected_warnings():  # each row says for itself how it was computed
        plain = Study(dataclasses.replace(study.subjects, covariates=None), study.settings)
        plain = plain.varied(solved.estimator.settings)
        estimator, _ = with_blocks_checked(solution_at(plain, solved.estimator.time).estimator())
        return informed(estimator, plain).quietly()


def all_unadjusted(latest: AtHorizon, by_horizon: Sequence[tuple[Estimate, ...]]) -> tuple[Estimate, ...]:
    return tuple(itertools.chain(*by_horizon))


def coefficients(latest: AtHorizon) -> tuple[Coefficient, ...]:
    """Return each group's, for each cause. With external controls, the reference's mix its two models."""

    def owner(part: Regressed) -> tuple[int, int]:
        return part.group, part.cause

    estimator = latest.estimator
    level = estimator.settings.level
    rows = []
    for (group, cause), members in itertools.groupby(sorted(estimator.model.parts.regressions, key=owner), owner):
        parts = list(members)
        samples = [(part.probability, part.sample) for part in parts if part.probability]
        summary = mixed_summary(samples, np.array([(1 - level) / 2, 0.5, (1 + level) / 2]))
        cause_name = estimator.causes[cause] if estimator.causes else None
        for term, figures in zip(parts[0].terms, summary.T, strict=True):
            rows.append(_coefficient(estimator.labels[group], cause_name, term, figures))
    return tuple(rows)


def _coefficient(group: str, cause: str | None, term: Term, figures: Float[np.ndarray, " 5"]) -> Coefficient:
    """`figures` are the mean, the sd and three quantiles of the coefficient of the standardized column."""
    mean, sd, *quantiles = figures
    with np.errstate(over="ignore"):
        ratios = np.sort(np.exp(np.divide(quantiles, term.scale))).tolist()
    if not all(0 < ratio < np.inf for ratio in ratios):
        checks.warn(
            f"One unit of {quoted(term.covariate)} is so far beyond its range that the hazard ratio is too "
            "extreme to show. Give it in smaller units; no other result depends on them."
        )
    lower, median, upper = ratios
    return Coefficient(
        group=group,
        covariate=term.covariate,
        category=term.category,
        against=term.against,
        mean=float(mean / term.scale),
        sd=float(sd / abs(term.scale)),
        hazard_ratio=median,
        lower=lower,
        upper=upper,
        cause=cause,
    )
