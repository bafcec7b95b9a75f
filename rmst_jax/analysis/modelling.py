"""From the analyst's settings to a posterior, by either method."""

import dataclasses
from typing import Any

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.result import Borrowing
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.inference.averaging.average import AveragedPosterior, average, growing_splits
from rmst_jax.inference.fitting.fit import fit, outweighs
from rmst_jax.model.baselines import Baseline
from rmst_jax.process.prior import CompoundBetaStacy, Posterior, checked_splits


@dataclasses.dataclass(frozen=True)
class Model:
    method: str
    baseline: Baseline | None  # None for the default, until the data are known
    precision: float | None  # None to fit it
    splits: np.ndarray | None  # None to choose them
    weights_prior: Any
    seed: int


def checked_model(method: str, baseline: Any, precision: Any, splits: Any, weights_prior: Any, seed: int) -> Model:
    is_fitted = isinstance(precision, str) and precision == "fit"
    return Model(
        method=checks.one_of("method", method, choices.METHODS),
        baseline=None if baseline is None else choices.parse_baseline(baseline),
        precision=None if is_fitted else float(checks.positive_scalar('precision, if not "fit",', precision)),
        splits=None if splits is None else checked_splits(splits),
        weights_prior=weights_prior,
        seed=checks.whole_number("seed", seed, 0),
    )


def with_baseline(model: Model, data: SurvivalData) -> Model:
    if model.baseline is not None:
        return model
    return dataclasses.replace(model, baseline=choices.pooled_exponential(data._table.readable()))


def initial_splits(model: Model, data: SurvivalData) -> np.ndarray:
    if model.splits is not None:
        return model.splits
    splits = growing_splits(data)
    return splits if model.method == "averaged" else splits[len(splits) // 2 :][:1]


def fitted_prior(model: Model, data: SurvivalData) -> CompoundBetaStacy:
    """With all that the method fits fitted."""
    precision = 1.0 if model.precision is None else model.precision
    prior = CompoundBetaStacy(model.baseline, precision, splits=initial_splits(model, data), groups=data.groups)
    free = ["precision"] if model.precision is None else []
    if model.method == "plug-in":
        free += ["weights", "splits"] if model.splits is None else ["weights"]
        return fit(prior, data, free, hyperpriors={"weights": model.weights_prior}, seed=model.seed).prior
    return fit(prior, data, [*free, "weights"]).prior if free else prior


def infer(model: Model, data: SurvivalData, effort: int = 0) -> Posterior:
    prior = fitted_prior(model, data)
    if model.method == "plug-in":
        return prior.condition(data)
    return average(prior, data, model.weights_prior, seed=model.seed, effort=effort)


def without_borrowing(posterior: Posterior, spread_data: SurvivalData) -> Posterior:
    """No jump is shared, so each group's curve rests on its own data."""
    count = len(posterior.groups)
    return posterior.prior.replace(weights=[0.0] + [1 / count] * count, splits=()).condition(spread_data)


def borrowing(posterior: Posterior, level: float) -> tuple[Borrowing, ...]:
    if len(posterior.groups) == 1:
        return ()
    table, splits = posterior.data._table.readable(), np.asarray(posterior.prior.splits).tolist()
    events = np.bincount(np.searchsorted(splits, table.time), table.events.sum(axis=0) * table.repeats, len(splits) + 1)
    ends: Any = [(None, None)] * len(events)
    if isinstance(posterior, AveragedPosterior):
        shared = np.asarray(posterior.weight_draws)[..., 0]
        ends = np.quantile(shared, [(1 - level) / 2, (1 + level) / 2], axis=1).T.tolist()
    weights = np.asarray(posterior.prior.weights)[:, 0].tolist()
    rows = zip([0.0, *splits], [*splits, None], events, weights, ends, strict=True)
    return tuple(Borrowing(start, end, int(count), weight, *interval) for start, end, count, weight, interval in rows)


def warn_of_limits(model: Model, data: SurvivalData, horizons: list[float]) -> None:
    for label, last, events in zip(data.groups, data.last_times, data.events, strict=True):
        if beyond := [f"{horizon:g}" for horizon in horizons if horizon > last]:
            checks.warn(
                f"The horizon {', '.join(beyond)} is past the follow-up of group {label!r}, which ends at {last:g}. "
                "Beyond that its curve rests on the prior and on the other groups, not on its own data."
            )
        if not events:
            checks.warn(f"Group {label!r} has no events, so its results lean on the prior and on the other groups.")
    if model.precision is not None and model.precision >= data.subjects.min():
        checks.warn(outweighs(model.precision, data))
    if model.method == "plug-in" and len(data.groups) > 1:
        checks.warn(
            "The plug-in method treats the fitted weights and split as known. It ignores their uncertainty, so its "
            "intervals tend to be too narrow. For a report, use the default method, averaged."
        )
