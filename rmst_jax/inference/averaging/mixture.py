"""The posterior of the periods' weights, as a mixture for the general engine."""

import math

import numpy as np
from jaxtyping import Float

from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.cubature import compress, default_effort
from rmst_jax.inference.averaging.importance import REPLICATES, sample_weights
from rmst_jax.inference.averaging.periods import Periods, by_period
from rmst_jax.inference.hyperpriors import checked_concentration
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.scores import unshared_weights

MOST_EFFORT = 2
_SMALLEST_CONCENTRATION = 0.1  # below it the weights' tails outrun float64
_POINTS_AT_ONCE = 2**13


def averaged_weights(
    law: Law,
    concentration: Float[np.ndarray, "periods scores"],
    seed: int,
    effort: int = 0,
    known: WeightMixture | None = None,
    shared_until: float = math.inf,
) -> WeightMixture:
    """Return the weights' posterior, for the default scores, two groups or more, and NumPy's arrays.

    The law's own weights are not used.

    The periods are independent, so the first ones may be `known`, from the same effort. Those from the split
    `shared_until` on share nothing.
    """
    groups = law.table.num_groups
    sizes = default_effort(law.table.num_groups)
    for _ in range(effort):
        sizes = sizes.increased()
    shifts = np.random.default_rng(seed).random((len(concentration), groups, REPLICATES))
    at_once = max(_POINTS_AT_ONCE // sizes.points, 1)
    parts = [] if known is None else [known]
    with np.errstate(all="ignore"):
        periods = by_period(law.prepared())
        for start in range(0 if known is None else len(known.masses), len(concentration), at_once):
            some = slice(start, start + at_once)
            chosen_periods = Periods(*(column[some] for column in periods))
            sample = sample_weights(chosen_periods, concentration[some], shifts[some], sizes.points)
            if not np.isfinite(sample.importance).all():
                raise InputError(
                    "The weights' posterior could not be sampled: the likelihood is not finite, or far too sharp. "
                    "Check that the baseline is on the data's time scale, or use a lower precision."
                )
            parts.append(compress(sample, chosen_periods.risk_shares, sizes))
    mixture = WeightMixture(*map(np.concatenate, zip(*parts, strict=True)))
    is_unshared = np.append(-np.inf, law.splits) >= shared_until
    mixture.nodes[is_unshared] = mixture.draws[is_unshared] = unshared_weights(groups)
    mixture.errors[is_unshared] = 0.0
    return mixture


def checked_weights_prior(weights_prior: object, shape: tuple[int, ...]) -> Float[np.ndarray, "periods scores"]:
    concentration = checked_concentration("weights_prior", weights_prior, shape)
    if concentration.min() < _SMALLEST_CONCENTRATION:
        raise InputError(
            f"weights_prior must be at least {_SMALLEST_CONCENTRATION}; 1 is flat. Got {concentration.min():g}."
        )
    return concentration
