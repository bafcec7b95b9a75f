"""A comparison of standardized curves."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.adjustment.arm import Arm
from rmst_jax.analysis.adjustment.cautions import check_covariates
from rmst_jax.analysis.adjustment.coefficients import CoefficientSample
from rmst_jax.analysis.adjustment.design import Design, design_of, with_strata_as_covariates
from rmst_jax.analysis.adjustment.standardized import Standardized, standardized
from rmst_jax.analysis.assemble import Display, assembled, subjects_in
from rmst_jax.analysis.baselines import pooled_exponential
from rmst_jax.analysis.large_data import checked_blocks
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.quantities import main_targets
from rmst_jax.analysis.result import Coefficient, Comparison, Estimate
from rmst_jax.analysis.run import analyse
from rmst_jax.analysis.settings import AUTO, Settings
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.io.records import Records
from rmst_jax.io.wording import listed, option, quoted

_NO_SHARING = "each group then has a model of its own, with no weights to learn"


def adjusted(records: Records, given: Settings, display: Display) -> Comparison:
    _refuse_combinations(records, given)
    if records.level is not None:
        checks.warn(
            f"With covariates, the stratifying column {listed(records.source['columns']['stratify'])} is adjusted for "
            "as a categorical covariate. Its levels share each group's curve, up to a hazard ratio."
        )
    records, given = with_strata_as_covariates(records), dataclasses.replace(given, borrowing="none")
    everyone = subjects_in(records)
    chosen = choices.chosen_for(given, everyone)
    # A landmark compares those who are still followed then, so only they are modelled and averaged over.
    compared = records if given.landmark is None else records.take(np.flatnonzero(records.time > given.landmark))
    subjects = subjects_in(compared)
    design = design_of(compared.covariates, subjects.counts)
    arms = [Arm(subjects.of_groups([at]), design.matrix[subjects.group == at]) for at in range(len(subjects.labels))]
    baseline = pooled_exponential(everyone) if given.baseline is None else given.baseline
    check_covariates(subjects, compared.covariates, design, arms)
    models: list[Standardized] = []  # the analysis's own, then those of a sensitivity analysis

    def builder(_: Subjects, settings: Settings, *__: int) -> Built:
        models.append(standardized(arms, design.matrix, subjects.counts, baseline, settings))
        return Built(models[-1], [baseline])

    result = assembled(records, given, display, builder)
    _warn_unless_settled(models, subjects.labels)
    samples = {label: one.sample for label, one in zip(subjects.labels, models[0].regressions, strict=True)}
    return dataclasses.replace(
        result,
        coefficients=tuple(row for item in samples.items() for row in _coefficients(*item, design, given.level)),
        unadjusted=_unadjusted(everyone, chosen),
        settings=result.settings | {"weights_prior": AUTO, "coefficient_checks": _checks_made(samples)},
    )


def _refuse_combinations(records: Records, given: Settings) -> None:
    refused = (
        (records.weight is not None, {"weight": "COL"}, "weighted data have no likelihood for the coefficients"),
        (records.cause is not None, {"cause": "VALUE"}, "the covariates act on one kind of event"),
        (given.method == "plug-in", {"method": "plug-in"}, _NO_SHARING),
        (given.splits is not None and len(given.splits) > 0, {"splits": "T"}, _NO_SHARING),
        (given.weights_prior is not None, {"weights_prior": "A"}, _NO_SHARING),
        (given.fits_precision, {"precision": "fit"}, "it is fitted for one model, and this analysis has several"),
        (given.ties == "exact", {"ties": "exact"}, "subjects of different risks are taken to tie only by rounding"),
    )
    for is_given, setting, reason in refused:
        if is_given:
            raise InputError(
                f"{option(adjust='COL')} cannot be combined with {option(**setting)}: {reason}. Leave one of them out."
            )


def _warn_unless_settled(models: list[Standardized], labels: tuple[str, ...]) -> None:
    for model in models:
        for label, regression in zip(labels, model.regressions, strict=True):
            if not regression.sample.settled:
                checks.warn(
                    f"At precision {float(regression.law.precision):g} the coefficients' posterior in group "
                    f"{quoted(label)} is far from normal, and its correction did not converge, so the adjusted "
                    "results are only rough. Adjust for fewer columns, or merge rare categories."
                )


def _checks_made(samples: dict[str, CoefficientSample]) -> list[dict[str, Any]]:
    return [
        {
            "group": label,
            "proposals": len(sample.points),
            "effective_share": sample.effective_share,
            "metropolis_sweeps": sample.sweeps,
            "converged": sample.settled,
        }
        for label, sample in samples.items()
    ]


def _coefficients(group: str, sample: CoefficientSample, design: Design, level: float) -> Iterator[Coefficient]:
    quantiles = np.array([sample.quantile(probability) for probability in ((1 - level) / 2, 0.5, (1 + level) / 2)])
    for term, mean, sd, logs in zip(design.terms, sample.mean, sample.sd, quantiles.T, strict=True):
        with np.errstate(over="ignore"):
            lower, median, upper = ratios = np.sort(np.exp(logs / term.scale)).tolist()
        if not all(0 < ratio < np.inf for ratio in ratios):
            checks.warn(
                f"One unit of {quoted(term.covariate)} is so far beyond its range that the hazard ratio is too "
                "extreme to show. Give it in smaller units; no other result depends on them."
            )
        yield Coefficient(group, *term[:3], float(mean / term.scale), float(sd / abs(term.scale)), median, lower, upper)


def _unadjusted(subjects: Subjects, settings: Settings) -> tuple[Estimate, ...]:
    """Without borrowing either, so that the covariates are all that sets the two apart."""
    with checks.collected_warnings():  # each row says for itself how it was computed
        estimator, _ = checked_blocks(analyse(subjects, settings).estimator)
        return tuple(map(estimator.estimate, main_targets(settings, subjects.labels)))
