"""Hyperparameters that maximize the marginal likelihood."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from rmst_jax import checks
from rmst_jax.data.survival_data import SurvivalData, table_of
from rmst_jax.errors import InputError
from rmst_jax.inference.event_terms import event_rows
from rmst_jax.inference.fitting.runaway import runaway_notes
from rmst_jax.inference.fitting.smooth_fit import fit_smooth, objective, refitted_weights
from rmst_jax.inference.fitting.split_search import SplitSearch
from rmst_jax.inference.hyperpriors import Hyperpriors, checked_hyperpriors
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import log_marginal_likelihood
from rmst_jax.process.prior import CompoundBetaStacy, checked_free, lacks_density_at_an_event, refuse_impossible_data

_MOST_ALTERNATIONS = 20
NOT_CONVERGED = "The fit did not converge. Free fewer hyperparameters, or start from other values."


@dataclasses.dataclass(frozen=True)
class Fit:
    """The result of `fit`.

    Attributes:
        prior: the prior with the fitted values.
        log_marginal_likelihood: its exact value there, without any hyperprior.
        converged: whether a maximum was found. It is false when the precision ends at a bound, and when a
            parameter of the baseline runs towards 0 or infinity.
        at_bound: "lower" or "upper" if the precision ended at that bound, else None.
        warnings: what needs attention, each with what to try.
    """

    prior: CompoundBetaStacy
    log_marginal_likelihood: float
    converged: bool
    at_bound: str | None
    warnings: tuple[str, ...]
    _failed: bool = dataclasses.field(default=False, repr=False)  # no maximum was found, even at a bound

    @property
    def message(self) -> str:
        """The status in words."""
        return " ".join(self.warnings) or "The fit converged."


def checked_precision_bounds(data: SurvivalData, bounds: Sequence[float] | None) -> np.ndarray:
    if bounds is None:
        return np.array([0.001, max(1.0, data.subjects.sum() / 10)])
    values = checks.positive("precision_bounds", bounds)
    if values.shape != (2,) or values[0] >= values[1]:
        raise InputError(f"precision_bounds must be (lower, upper) with lower below upper; got {bounds}.")
    return values


def fit(
    prior: CompoundBetaStacy,
    data: SurvivalData,
    free: Sequence[str] = ("weights", "splits"),
    *,
    hyperpriors: Mapping[str, object] | None = None,
    precision_bounds: Sequence[float] | None = None,
    starts: int = 4,
    seed: int = 0,
) -> Fit:
    """Maximize the marginal likelihood over the hyperparameters in `free`, holding the others at the prior's values.

    Args:
        prior: gives the number of periods, the starting point and the values held fixed.
        data: the data.
        free: any of "weights", "splits", "precision" and "baseline". Only real ties identify the precision.
        hyperpriors: by name. For "weights", a Dirichlet concentration of 1 or more. For the others, a NumPyro
            distribution or a function that gives the log density of the precision, of each split, or of the baseline.
        precision_bounds: the lowest and highest precision to try; by default 0.001 and max(1, subjects / 10).
        starts: from how many starting points the splits are searched for.
        seed: for those starting points.

    Returns:
        A `Fit`. Check its `converged`, and condition its `prior` on the data for the plug-in posterior.

    Example:
        >>> fitted = rj.fit(rj.CompoundBetaStacy(rj.Exponential(0.1), splits=[8.0]), data)
        >>> print(fitted.converged, f"{fitted.log_marginal_likelihood:.1f}")
        True -1678.9
    """
    if not isinstance(prior, CompoundBetaStacy) or not checks.is_concrete(prior, data):
        raise InputError("fit needs a CompoundBetaStacy, outside jit and vmap. There, use log_marginal_likelihood.")
    prior._require_usable_with(data)
    free = checked_free(free)
    if "weights" in free:
        prior = prior._as_a_start()
    hyper = checked_hyperpriors(hyperpriors, free, prior.weights.shape)
    bounds = checked_precision_bounds(data, precision_bounds)
    starts = checks.whole_number("starts", starts, 1, 1000)
    seed = checks.whole_number("seed", seed, 0)
    notes = _check_feasible(prior, data, free)
    if not len(prior.splits) or not data.events.any():
        free = tuple(name for name in free if name != "splits")

    law = prior._given(table_of(data))
    converged = False
    for _ in range(_MOST_ALTERNATIONS):
        moved, converged = _one_pass(law, hyper, free, bounds, starts, seed)
        settled = np.array_equal(moved.splits, law.splits)
        law = moved
        if settled or not {"precision", "baseline"} & set(free):
            break
    else:
        converged = False

    precision = float(law.precision)
    at_bound = None
    if "precision" in free:
        for side, bound in zip(("lower", "upper"), bounds, strict=True):
            if abs(np.log(precision / bound)) < 1e-4:
                precision = float(bound)
                at_bound = side
        notes += _precision_notes(precision, at_bound, data)
    fitted = prior.replace(baseline=law.baseline, precision=precision, weights=law.weights, splits=law.splits)
    refuse_impossible_data(fitted, data)
    value = float(log_marginal_likelihood(fitted._given(table_of(data))))
    runaways = []
    if "baseline" in free:
        runaways = runaway_notes(objective(law, hyper, free, bounds), law, prior.baseline, bounds, converged)
    failed = bool(runaways) or not (converged and np.isfinite(value))
    if failed:
        notes += runaways or [NOT_CONVERGED]
    for note in notes:
        checks.warn(note)
    return Fit(fitted, value, not failed and at_bound is None, at_bound, tuple(notes), failed)


def _check_feasible(prior: CompoundBetaStacy, data: SurvivalData, free: tuple[str, ...]) -> list[str]:
    movable = "weights" in free or "splits" in free
    refuse_impossible_data(prior, data, np.ones(prior.weights.shape) if movable else None)
    notes = []
    if "baseline" in free:
        prior.baseline._require_fittable()
    if lacks_density_at_an_event(prior.baseline, data) or ("baseline" in free and _shape_decides_zero(prior, data)):
        if "baseline" in free:
            raise InputError(
                "The baseline cannot be fitted: there are events at time 0, where its density is 0 or infinite, or "
                "becomes so as its shape moves. Use rj.Exponential, or hold the baseline fixed."
            )
        notes.append("The baseline's density at time 0 is 0 or infinite, so that factor is left out of the likelihood.")
    if not data.events.any() and free:
        notes.append("There are no events, so the data say little about the hyperparameters and none about the splits.")
    return notes


def _shape_decides_zero(prior: CompoundBetaStacy, data: SurvivalData) -> bool:
    table = table_of(data)
    return hasattr(prior.baseline, "shape") and bool(table.repeats[table.time == 0].any())


def _one_pass(
    law: Law, hyper: Hyperpriors, free: tuple[str, ...], bounds: np.ndarray, starts: int, seed: int
) -> tuple[Law, bool]:
    """Fit the smooth hyperparameters given the splits, then the splits and weights given those."""

    def with_best_weights(law: Law, converged: bool) -> tuple[Law, bool, float]:
        if hyper.splits is None:
            log_prior = 0.0
        else:
            log_prior = float(hyper.of("splits", law.splits).sum())
        if "weights" not in free:
            return law, converged, float(log_marginal_likelihood(law)) + log_prior
        best = refitted_weights(law, event_rows(law.table), hyper.pseudo_counts)
        value = float(np.sum(np.asarray(best.value))) + log_prior
        return (
            dataclasses.replace(law, weights=best.weights),
            converged and bool(np.asarray(best.converged).all()),
            value,
        )

    converged = True
    if {"precision", "baseline"} & set(free):
        law, converged = fit_smooth(law, hyper, free, bounds)
    options = [with_best_weights(law, converged)]
    if "splits" in free:

        def log_prior_of(times: np.ndarray) -> np.ndarray:
            return np.asarray(hyper.of("splits", times))

        log_prior = None if hyper.splits is None else log_prior_of
        pseudo_counts = hyper.pseudo_counts if "weights" in free else None
        search = SplitSearch(law, pseudo_counts, log_prior)
        annealed = search.annealed_starts(starts, seed)
        # A single split's search covers every candidate, so its starts are only hints.
        for start in [search.nearest(np.asarray(law.splits)), *(annealed if len(law.splits) > 1 else [])]:
            splits, found = search.climb(start, annealed.ravel())
            options.append(with_best_weights(dataclasses.replace(law, splits=splits), converged and found))
    best_value = max(option[2] for option in options)
    return next((option for option in options if option[2] >= best_value - 1e-7), options[0])[:2]


def _precision_notes(precision: float, at_bound: str | None, data: SurvivalData) -> list[str]:
    notes = []
    if at_bound:
        notes.append(
            f"The precision ended at its {at_bound} bound, {precision:g}, so the bound set it and not the data. Only "
            "real ties identify the precision: hold it fixed, and see how the answer moves with it."
        )
    if precision >= data.subjects.min():
        notes.append(outweighs(precision, data.subjects, data.groups))
    return notes


def outweighs(precision: float, subjects: np.ndarray, labels: tuple[str, ...]) -> str:
    return (
        f"The prior outweighs the data: its precision, {precision:.4g}, counts for at least as much as the "
        f"{subjects.min():.0f} subjects in group {labels[subjects.argmin()]!r}. Use a lower precision."
    )
