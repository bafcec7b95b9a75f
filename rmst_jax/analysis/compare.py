"""A table in, an answer out."""

import dataclasses
import platform
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from rmst_jax import __version__, checks
from rmst_jax.analysis import choices, large_data, modelling
from rmst_jax.analysis.estimates import Estimator, Request
from rmst_jax.analysis.kaplan_meier import kaplan_meier
from rmst_jax.analysis.precision import precise_estimators
from rmst_jax.analysis.result import Comparison, GroupCount, Sensitivity
from rmst_jax.data.survival_data import TIE_RULES, SurvivalData, from_checked
from rmst_jax.io.load import load_records
from rmst_jax.io.records import Records
from rmst_jax.process.prior import Posterior

_PRECISION_FACTORS = (0.1, 10.0)


def compare(
    source: Any,
    time: str | None = None,
    event: str | None = None,
    group: Any = None,
    horizons: float | Sequence[float] | None = None,
    reference: Any = None,
    method: str = "averaged",
    seed: int = 0,
    *,
    ties: str = "spread",
    precision: float | str = 1.0,
    baseline: Any = None,
    splits: Sequence[float] | None = None,
    weights_prior: Any = 1.0,
    level: float = 0.95,
    margin: float | None = None,
    sensitivity: bool = False,
    draws: int = choices.DRAWS,
    **input_options: Any,
) -> Comparison:
    """Compare groups by restricted mean survival time. It turns on float64 for its own work only.

    Args:
        source: a file's path, "-" for standard input, a pandas, polars or Arrow frame, a dict of columns, or a
            structured array.
        time: the column of times. Usual names are found without it, as for `event` and `group`.
        event: the column that marks events.
        group: the column of labels.
        horizons: one or several. By default the smallest of the groups' last observed times.
        reference: the label of the group that the others are compared with. By default the group called control or
            placebo, or else the first.
        method: "averaged" integrates the weights out. "plug-in" fits them and one split, as the paper does.
        seed: the same seed gives the same answer.
        ties: "spread" for rounded times, "exact" for real ties.
        precision: the prior's weight in subjects, or "fit".
        baseline: a `Baseline`, a NumPyro distribution, or text such as "weibull:1.5,10". By default exponential at
            the pooled event rate.
        splits: the times between periods. By default the method chooses them.
        weights_prior: the weights' Dirichlet concentration: one number, or the shared score's and then each group's.
        level: of the intervals.
        margin: adds P(RMST difference > margin). For non-inferiority it is negative.
        sensitivity: also give the RMST differences at a tenth and ten times the precision, and with no borrowing.
        draws: how many, for the quantities that come from draws.
        **input_options: censor, event_value, where, start, end, drop_missing, one_group, na, decimal, date_format,
            encoding and sheet. The page on input formats describes them.
    """
    level, ties = float(checks.probability_level(level)), checks.one_of("ties", ties, TIE_RULES)
    draws = checks.whole_number("draws", draws, 1_000, 10**7)
    margin = None if margin is None else float(checks.finite_scalar("margin", margin))
    with jax.enable_x64(True):
        model = modelling.checked_model(method, baseline, precision, splits, weights_prior, seed)
    records = load_records(source, time=time, event=event, group=group, **_checked_options(input_options))
    with jax.enable_x64(True), checks.collected_warnings(records.warnings) as notes:
        data = _survival_data(records, ties)
        table = data._table.readable()
        chosen_horizons = choices.choose_horizons(horizons, table)
        position = choices.choose_reference(reference, data.groups)
        model = modelling.with_baseline(model, data)
        modelling.warn_of_limits(model, data, chosen_horizons)
        curves = kaplan_meier(table)
        request = Request(
            data.groups[position], level, margin, draws, seed, dict(zip(data.groups, curves, strict=True))
        )

        estimators, approximation = precise_estimators(model, data, chosen_horizons, request, will_draw=True)
        posterior = estimators[0].posterior
        estimates = tuple(estimate for estimator in estimators for estimate in estimator.estimates())
        variants = _variants(model, posterior, records) if sensitivity else iter(())
        others = tuple(row for variant in variants for row in _sensitivity(*variant, chosen_horizons, request))

    prior = posterior.prior
    settings = {
        "method": method,
        "horizons": chosen_horizons,
        "reference": request.reference if len(data.groups) > 1 else None,
        "ties": ties,
        "precision": float(prior.precision),
        "baseline": choices.describe_baseline(prior.baseline),
        "splits": np.asarray(prior.splits).tolist(),
        "weights_prior": np.asarray(getattr(weights_prior, "concentration", weights_prior), dtype=float).tolist(),
        "level": level,
        "margin": margin,
        "sensitivity": bool(sensitivity),
        "draws": draws,
        "seed": model.seed,
        "chosen": [
            name
            for name, value in {
                "horizons": horizons,
                "reference": reference,
                "baseline": baseline,
                "splits": splits,
                "precision": model.precision,
            }.items()
            if value is None
        ],
        "weights": np.asarray(prior.weights).tolist(),
        "approximation": approximation,
        "input": records.source,
        "versions": _versions(),
    }
    for note in notes:
        checks.warn(note)
    return Comparison(
        groups=tuple(map(GroupCount, data.groups, data.subjects.tolist(), data.events.tolist())),
        estimates=estimates,
        borrowing=modelling.borrowing(posterior, level),
        sensitivity=others,
        settings=settings,
        warnings=tuple(notes),
        posterior=posterior,
        _densities={key: density for estimator in estimators for key, density in estimator.densities.items()},
        _curves=curves,
        _times=[np.sort(records.time[records.group == position]) for position in range(len(data.groups))],
    )


def _checked_options(options: dict[str, Any]) -> dict[str, Any]:
    for name in options.keys() - load_records.__kwdefaults__.keys():  # type: ignore[union-attr]
        hint = " The horizon is set with horizons=." if name in ("horizon", "tau") else ""
        raise TypeError(f"compare() got an unexpected keyword argument {name!r}.{hint}")
    return options


def _survival_data(records: Records, ties: str) -> SurvivalData:
    if ties == "exact" and len(records.time) > large_data.MOST_EXACT_SUBJECTS:
        event_times = records.time[records.event]
        if len(np.unique(event_times)) == len(event_times):
            ties = "spread"  # the same model, and one that can be coarsened
    return from_checked(records.time, records.event, records.group, records.groups, ties)


def _variants(model: modelling.Model, posterior: Posterior, records: Records) -> Iterator[tuple[Posterior, bool]]:
    prior = posterior.prior
    splits = np.asarray(prior.splits) if model.method == "averaged" else model.splits
    for factor in _PRECISION_FACTORS:
        changed = dataclasses.replace(model, precision=factor * float(prior.precision), splits=splits)
        yield modelling.infer(changed, posterior.data), True
    if len(posterior.groups) > 1:
        # Without shared jumps, ties across groups can only be rounding.
        spread = posterior.data if posterior.data.ties == "spread" else _survival_data(records, "spread")
        yield modelling.without_borrowing(posterior, spread), False


def _sensitivity(posterior: Posterior, borrowing: bool, horizons: list[float], request: Request) -> list[Sensitivity]:
    quantity = "rmst_difference" if len(posterior.groups) > 1 else "rmst"
    estimators = [Estimator(posterior, horizon, request) for horizon in horizons]
    with checks.collected_warnings():  # each row says for itself how it was computed
        estimates = [one.estimate(*key) for one in estimators for key in one.functionals if key[0] == quantity]
    return [Sensitivity(float(posterior.prior.precision), borrowing, estimate) for estimate in estimates]


def _versions() -> dict[str, str]:
    return {
        "rmst_jax": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
