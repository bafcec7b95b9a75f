"""The precision and the baseline, by L-BFGS on the likelihood with the weights profiled out."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int

from rmst_jax.errors import InputError
from rmst_jax.inference.event_terms import event_rows, event_terms, exposure_by_period
from rmst_jax.inference.fitting.coordinates import baseline_coordinates, law_at, precision_share
from rmst_jax.inference.fitting.descent import Objective, Point, minimize
from rmst_jax.inference.fitting.simplex import BestWeights, best_weights
from rmst_jax.inference.hyperpriors import Hyperpriors
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import log_marginal_likelihood
from rmst_jax.numerics.arrays import Array, append, prepend, to_working_arrays
from rmst_jax.numerics.kernel import Kernel

_PRECISION_STARTS = 9


def refitted_weights(
    law: Law, rows: Int[Array, " events"], pseudo_counts: Float[Array, "periods scores"]
) -> BestWeights:
    """Only `best_weights` is compiled, and so not for each length of table."""
    terms, splits = to_working_arrays((event_terms(law, rows, law.splits), law.splits))
    starts = prepend(-np.inf, splits)
    ends = append(splits, np.inf)
    return best_weights(terms, starts, ends, exposure_by_period(terms), pseudo_counts)


def _loss_and_gradient(
    point: jax.Array, law: Law, rows: jax.Array, hyperpriors: Hyperpriors, bounds: jax.Array, *, free: tuple[str, ...]
) -> tuple[jax.Array, jax.Array]:
    if "weights" in free:  # at their maximum, so the gradient needs no path through them
        weights = refitted_weights(law_at(point, law, free, bounds), rows, hyperpriors.pseudo_counts).weights
        law = dataclasses.replace(law, weights=weights)

    def loss(point: jax.Array) -> jax.Array:
        moved = law_at(point, law, free, bounds)
        log_prior = hyperpriors.of("precision", moved.precision) + hyperpriors.of("baseline", moved.baseline).sum()
        log_prior += jax.scipy.special.xlogy(hyperpriors.pseudo_counts, law.weights).sum()
        return -log_marginal_likelihood(moved) - log_prior

    return jax.value_and_grad(loss)(point)


_storable_loss: Callable[..., tuple[Array, Point]] = Kernel(_loss_and_gradient)
_loss_with_users_code: Callable[..., tuple[Array, Point]] = eqx.filter_jit(_loss_and_gradient)


def objective(law: Law, hyperpriors: Hyperpriors, free: tuple[str, ...], bounds: Float[np.ndarray, " 2"]) -> Objective:
    """Return minus the log of the likelihood and the hyperpriors, at the points of `law_at`."""
    has_users_code = hyperpriors.precision is not None or hyperpriors.baseline is not None
    compiled = _loss_with_users_code if has_users_code else _storable_loss
    arguments = (*jax.device_put((law, event_rows(law.table))), dataclasses.replace(hyperpriors, splits=None), bounds)
    free = tuple(sorted(set(free) - {"splits"}))

    def evaluate(point: Point) -> tuple[float, Point]:
        loss, gradient = map(np.asarray, compiled(point, *arguments, free=free))
        if np.isfinite(gradient).all() and np.isfinite(loss):
            return float(loss), gradient
        return np.inf, gradient

    return evaluate


def fit_smooth(
    law: Law, hyperpriors: Hyperpriors, free: tuple[str, ...], bounds: Float[np.ndarray, " 2"]
) -> tuple[Law, bool]:
    evaluate = objective(law, hyperpriors, free, bounds)
    if "baseline" in free:
        rest = baseline_coordinates(law.baseline)
    else:
        rest = np.zeros(0)
    # The likelihood can have several peaks in the precision, so start from the best of a grid and the given value.
    grid = np.linspace(0, 1, _PRECISION_STARTS if "precision" in free else 0)
    shares = np.clip([precision_share(float(law.precision), bounds), *grid], 0.01, 0.99)
    start = min((np.append(np.arcsin(share**0.5), rest) for share in shares), key=lambda point: evaluate(point)[0])
    minimum = minimize(evaluate, start)
    if minimum.loss == np.inf:
        raise InputError("The likelihood or a hyperprior is not finite at the start. Start the fit from other values.")
    return law_at(minimum.point, law, free, bounds), minimum.converged
