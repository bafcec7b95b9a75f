"""The precision and the baseline, by L-BFGS on the likelihood with the weights profiled out."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from rmst_jax.errors import InputError
from rmst_jax.inference.event_terms import event_rows, event_terms, exposure_by_period
from rmst_jax.inference.fitting.simplex import BestWeights, best_weights
from rmst_jax.inference.hyperpriors import Hyperpriors
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import log_marginal_likelihood

_MOST_STEPS = 200
_PRECISION_STARTS = 9
_LBFGS = optax.scale_by_lbfgs()
_direction = jax.jit(_LBFGS.update)


@jax.jit
def refitted_weights(law: Law, rows: jax.Array, pseudo_counts: jax.Array) -> BestWeights:
    terms = event_terms(law, rows, law.splits)
    edges = jnp.concatenate([np.array([-np.inf]), law.splits, np.array([np.inf])])
    return best_weights(terms, edges[:-1], edges[1:], exposure_by_period(terms), pseudo_counts)


def _map_positive(function: Any, baseline: Baseline) -> Baseline:
    def apply(path: tuple, leaf: Any) -> jax.Array:
        value = jnp.asarray(leaf, dtype=float)
        return value if getattr(path[0], "name", None) in baseline.signed else function(value)

    return jax.tree.map_with_path(apply, baseline)


def _law_at(point: jax.Array, law: Law, free: tuple[str, ...], bounds: jax.Array) -> Law:
    """The point holds an angle for the precision, then the baseline's parameters without constraints."""
    if "precision" in free:  # sin² reaches each bound at a finite angle, where a sigmoid would stall
        log_precision = jnp.log(bounds[0]) + jnp.log(bounds[1] / bounds[0]) * jnp.sin(point[0]) ** 2
        law = dataclasses.replace(law, precision=jnp.exp(log_precision))
    if "baseline" in free:
        unravel = ravel_pytree(_map_positive(jnp.log, law.baseline))[1]
        law = dataclasses.replace(law, baseline=_map_positive(jnp.exp, unravel(point[1:])))
    return law


@eqx.filter_jit
def _loss_and_gradient(
    point: jax.Array, law: Law, rows: jax.Array, hyperpriors: Hyperpriors, free: tuple[str, ...], bounds: jax.Array
) -> tuple[jax.Array, jax.Array]:
    if "weights" in free:  # at their maximum, so the gradient needs no path through them
        weights = refitted_weights(_law_at(point, law, free, bounds), rows, hyperpriors.pseudo_counts).weights
        law = dataclasses.replace(law, weights=weights)

    def loss(point: jax.Array) -> jax.Array:
        moved = _law_at(point, law, free, bounds)
        log_prior = hyperpriors.of("precision", moved.precision) + hyperpriors.of("baseline", moved.baseline).sum()
        log_prior += jax.scipy.special.xlogy(hyperpriors.pseudo_counts, law.weights).sum()
        return -log_marginal_likelihood(moved) - log_prior

    return jax.value_and_grad(loss)(point)


def fit_smooth(law: Law, hyperpriors: Hyperpriors, free: tuple[str, ...], bounds: np.ndarray) -> tuple[Law, bool]:
    rows = event_rows(law.table)

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = _loss_and_gradient(point, law, rows, hyperpriors, free, bounds)  # type: ignore[arg-type]
        return (float(loss) if np.isfinite(gradient).all() and np.isfinite(loss) else np.inf), np.asarray(gradient)

    rest = np.asarray(ravel_pytree(_map_positive(jnp.log, law.baseline))[0]) if "baseline" in free else np.zeros(0)
    if not np.isfinite(rest).all():
        raise InputError("fit keeps a baseline's parameters positive. List any others in its class attribute `signed`.")
    # The likelihood can have several peaks in the precision, so start from the best of a grid and the given value.
    given = np.log(float(law.precision) / bounds[0]) / np.log(bounds[1] / bounds[0])
    shares = np.clip([given, *np.linspace(0, 1, _PRECISION_STARTS if "precision" in free else 0)], 0.01, 0.99)
    point = min((np.append(np.arcsin(share**0.5), rest) for share in shares), key=lambda start: evaluate(start)[0])
    loss, gradient = evaluate(point)
    if loss == np.inf:
        raise InputError("The likelihood or a hyperprior is not finite at the start. Start the fit from other values.")

    tolerance, memory = 1e-7 * (1 + abs(loss)), _LBFGS.init(point)
    for _ in range(_MOST_STEPS):
        if abs(gradient).max() < 0.01 * tolerance:
            break
        step, memory = _direction(gradient, memory, point)
        if np.dot(step, gradient) <= 0:  # the curvature was negative
            step, memory = gradient, _LBFGS.init(point)
        step = np.asarray(step) / max(1.0, 2 * abs(np.asarray(step)).max())
        for size in 0.5 ** np.arange(30):
            trial_loss, trial_gradient = evaluate(point - size * step)
            if trial_loss < loss - 1e-4 * size * (step @ gradient):
                break
        else:
            break
        point, loss, gradient = point - size * step, trial_loss, trial_gradient
    return _law_at(jnp.asarray(point), law, free, jnp.asarray(bounds)), bool(abs(gradient).max() < 10 * tolerance)
