"""The posterior with the weights integrated out."""

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.data.survival_data import SurvivalData, checked_log_risk, table_given
from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.cubature import compress, default_effort
from rmst_jax.inference.averaging.importance import REPLICATES, sample_weights
from rmst_jax.inference.averaging.periods import Periods, by_period, growing_splits
from rmst_jax.inference.hyperpriors import checked_concentration
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.scores import default_scores
from rmst_jax.moments.central import Resolution
from rmst_jax.process.prior import CompoundBetaStacy, Posterior

MOST_EFFORT = 2
_SMALLEST_CONCENTRATION = 0.1  # below it the weights' tails outrun float64
_POINTS_AT_ONCE = 2**13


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


def averaged_weights(
    law: Law,
    concentration: Float[np.ndarray, "periods scores"],
    seed: int,
    effort: int = 0,
    known: WeightMixture | None = None,
) -> WeightMixture:
    """For the default scores, two groups or more, and NumPy's arrays. The law's own weights are not used.

    The periods are independent, so the first ones may be `known`, from the same effort.
    """
    groups, sizes = law.table.num_groups, default_effort(law.table.num_groups)
    for _ in range(effort):
        sizes = sizes.increased()
    shifts = np.random.default_rng(seed).random((len(concentration), groups, REPLICATES))
    at_once, parts = max(_POINTS_AT_ONCE // sizes.points, 1), [] if known is None else [known]
    with np.errstate(all="ignore"):
        periods = by_period(law.prepared())
        for start in range(0 if known is None else len(known.masses), len(concentration), at_once):
            some = slice(start, start + at_once)
            own = Periods(*(column[some] for column in periods))
            sample = sample_weights(own, concentration[some], shifts[some], sizes.points)
            if not np.isfinite(sample.importance).all():
                raise InputError(
                    "The weights' posterior could not be sampled: the likelihood is not finite, or far too sharp. "
                    "Check that the baseline is on the data's time scale, or use a lower precision."
                )
            parts.append(compress(sample, own.risk_shares, sizes))
    return WeightMixture(*map(np.concatenate, zip(*parts, strict=True)))


def checked_weights_prior(weights_prior: object, shape: tuple[int, ...]) -> Float[np.ndarray, "periods scores"]:
    concentration = checked_concentration("weights_prior", weights_prior, shape)
    if concentration.min() < _SMALLEST_CONCENTRATION:
        raise InputError(
            f"weights_prior must be at least {_SMALLEST_CONCENTRATION}; 1 is flat. Got {concentration.min():g}."
        )
    return concentration


def average(
    prior: CompoundBetaStacy,
    data: SurvivalData,
    weights_prior: object = 1.0,
    *,
    seed: int = 0,
    effort: int = 0,
    log_risk: ArrayLike | None = None,
) -> Posterior:
    """Condition on the data with each period's weights integrated out under a Dirichlet prior.

    Args:
        prior: gives the baseline, the precision and any splits. Without them, they are `growing_splits(data)`;
            `splits=[]` is one period. Its weights are not used, and its scores must be the default ones.
        data: the data.
        weights_prior: the Dirichlet concentration: one number, one per score, or one per period and score. It is
            flat by default. `compare` gives the shared score 0.3, which suits small groups better.
        seed: the same seed gives the same answer. `moments(...).mc_error` says how much another would change it.
        effort: from 0 to 2. Each step takes four times the work, and about halves that error.
        log_risk: each row's log relative risk, as in `condition`.

    Returns:
        An `AveragedPosterior`; with one group, which has no weights, a `Posterior`.

    Example:
        >>> averaged = rj.average(prior, data, weights_prior=[0.3, 1, 1])
        >>> print(f"{averaged.moments(gain, horizon=18.0).mean:.1f}")
        0.7
    """
    if not isinstance(prior, CompoundBetaStacy) or not checks.is_concrete(prior, data, log_risk):
        raise InputError("average needs a CompoundBetaStacy, outside jit and vmap. Its result can be passed into them.")
    prior._require_usable_with(data)
    groups, log_risk = len(data.groups), checked_log_risk(data, log_risk)
    if prior.scores != default_scores(groups):
        raise InputError("average works with the default scores only. For others, sample the weights with NumPyro.")
    if "splits" in prior._left_out:
        prior = prior.replace(weights=None, splits=growing_splits(data))
    concentration = checked_weights_prior(weights_prior, prior.weights.shape)
    seed, effort = checks.whole_number("seed", seed, 0), checks.whole_number("effort", effort, 0, MOST_EFFORT)
    if groups == 1:
        return prior.condition(data, log_risk=log_risk)
    with jax.ensure_compile_time_eval():
        law = jax.tree.map(np.asarray, prior._given(table_given(data, log_risk)[0]))
        mixture = averaged_weights(law, concentration, seed, effort)
        mean_prior = prior.replace(weights=mixture.draws.mean(axis=1))
        return AveragedPosterior(mean_prior, data, jax.device_put(mixture), log_risk=log_risk)
