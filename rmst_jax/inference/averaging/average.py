"""The posterior with the weights integrated out."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks
from rmst_jax.data.risk_table import RiskTable
from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.cubature import Effort, compress, default_effort
from rmst_jax.inference.averaging.importance import REPLICATES, Period, sample_weights
from rmst_jax.inference.event_terms import event_terms, exposure_by_period
from rmst_jax.inference.hyperpriors import checked_concentration
from rmst_jax.model.law import Law, WeightMixture, floored_mass
from rmst_jax.model.scores import default_scores
from rmst_jax.moments.central import Resolution
from rmst_jax.process.prior import CompoundBetaStacy, Posterior

_SMALLEST_CONCENTRATION = 0.1  # below it the weights' tails outrun float64


class AveragedPosterior(Posterior):
    """A posterior mixed over the weights' own posterior, from `average`. It answers the usual questions.

    Its `prior` holds the posterior mean of the weights.
    """

    _weights: WeightMixture

    @property
    def weight_draws(self) -> jax.Array:
        """Equally likely posterior draws of the weights, with shape (periods, draws, scores)."""
        return self._weights.draws

    def _mixture(self) -> WeightMixture:
        return self._weights

    def _resolution(self) -> Resolution:
        """Its error is far below the Monte Carlo error."""
        return Resolution(knots=48, points=2)


class Layout(NamedTuple):
    """What the averaging needs besides the law."""

    rows: Any  # (periods, most events): each period's rows with events, padded with -1
    concentration: Any  # (periods, scores)
    shifts: Any  # (periods, groups, REPLICATES)


def growing_splits(data: SurvivalData) -> np.ndarray:
    """Splits into max(2, round(sqrt(events) / 6)) periods with equally many events, or fewer if ties leave no room."""
    return splits_for(data._table.readable())


def splits_for(table: RiskTable) -> np.ndarray:
    counts = np.asarray(table.events).sum(axis=0) * np.asarray(table.repeats)
    times, so_far = np.asarray(table.time)[counts > 0], np.cumsum(counts[counts > 0])
    if not len(times) or table.num_groups == 1:
        return np.zeros(0)
    periods = max(2, round(np.sqrt(so_far[-1]) / 6))
    splits = np.unique(times[np.searchsorted(so_far, so_far[-1] * np.arange(1, periods) / periods)])
    return splits[splits < times[-1]]


def period_rows(table: RiskTable, splits: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(np.asarray(table.repeats))
    return np.split(rows, np.searchsorted(np.asarray(table.time)[rows], splits, side="right"))


def layout_width(most_events: int) -> int:
    return max(64, 1 << (most_events - 1).bit_length())


def make_layout(rows: list[np.ndarray], concentration: np.ndarray, seed: int, width: int | None = None) -> Layout:
    width = width or layout_width(max(map(len, rows)))
    padded = np.full((len(rows), width), -1)
    for target, part in zip(padded, rows, strict=True):
        target[: len(part)] = part
    shifts = np.random.default_rng(seed).random((len(rows), concentration.shape[1] - 1, REPLICATES))
    return Layout(padded, concentration, shifts)


@functools.partial(jax.jit, static_argnames="effort")
def weight_mixture(law: Law, layout: Layout, effort: Effort) -> WeightMixture:
    """For the default scores and two groups or more."""
    terms, table = event_terms(law, layout.rows, law.splits), law.table
    mass, at_risk = floored_mass(law.log_mass(table.time[layout.rows])), table.at_risk[:, layout.rows]
    shares = ((mass + at_risk) / (mass + sum(at_risk)) * terms.repeats).sum(axis=-1)
    shares = shares / jnp.maximum(terms.repeats.sum(axis=-1), 1.0) + 1e-3
    periods = Period(
        rates=terms.rates.swapaxes(0, 1),
        repeats=terms.repeats,
        exposure=exposure_by_period(terms),
        concentration=layout.concentration,
        events=(table.events[:, layout.rows] * terms.repeats).sum(axis=-1).T,
        risk_shares=(shares / sum(shares)).T,
    )

    def one(arguments: tuple[Period, jax.Array]) -> WeightMixture:
        period, shifts = arguments
        single_events = not (table.coarsened or table.exact_ties)
        return compress(sample_weights(period, shifts, effort.points, single_events), period.risk_shares, effort)

    return jax.lax.map(one, (periods, layout.shifts))


def checked_weights_prior(weights_prior: Any, shape: tuple[int, ...]) -> np.ndarray:
    concentration = checked_concentration("weights_prior", weights_prior, shape)
    if concentration.min() < _SMALLEST_CONCENTRATION:
        raise InputError(
            f"weights_prior must be at least {_SMALLEST_CONCENTRATION}; 1 is flat. Got {concentration.min():g}."
        )
    return concentration


def average(
    prior: CompoundBetaStacy, data: SurvivalData, weights_prior: Any = 1.0, *, seed: int = 0, effort: int = 0
) -> Posterior:
    """Condition on the data with each period's weights integrated out under a Dirichlet prior.

    Args:
        prior: gives the baseline, precision and splits (see `growing_splits`). Its weights are not used, and its
            scores must be the default ones.
        data: the data.
        weights_prior: the Dirichlet concentration: one number, one per score, or one per period and score.
        seed: the same seed gives the same answer. `moments(...).mc_error` says how much another would change it.
        effort: from 0 to 2. Each step takes four times the work, and about halves that error.
    """
    if not isinstance(prior, CompoundBetaStacy) or not checks.is_concrete(prior, data):
        raise InputError("average needs a CompoundBetaStacy, outside jit and vmap. Its result can be passed into them.")
    prior._check_data(data)
    groups = len(data.groups)
    if prior.scores != default_scores(groups):
        raise InputError("average works with the default scores only. For others, sample the weights with NumPyro.")
    concentration = checked_weights_prior(weights_prior, prior.weights.shape)
    seed, sizes = checks.whole_number("seed", seed, 0), default_effort(groups)
    for _ in range(checks.whole_number("effort", effort, 0, 2)):
        sizes = sizes.increased()
    if groups == 1:
        return prior.condition(data)
    layout = make_layout(period_rows(data._table, np.asarray(prior.splits)), concentration, seed)
    mixture = weight_mixture(prior._given(data._table), layout, sizes)
    if not np.isfinite(mixture.masses).all():
        raise InputError(
            "The weights' posterior could not be sampled: the likelihood is not finite, or far too sharp. Check that "
            "the baseline is on the data's time scale, or use a lower precision."
        )
    return AveragedPosterior(prior.replace(weights=np.asarray(mixture.draws).mean(axis=1)), data, mixture)
