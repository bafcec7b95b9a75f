"""How far the data say that two groups have one curve."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.periods import Periods, by_period
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import log_marginal_likelihood
from rmst_jax.numerics.arrays import log_sum_exp
from rmst_jax.numerics.special import log_gamma

_ALL_SHARED = np.array([[1.0, 0.0, 0.0]])
# Trapezoid rules in v, for variables that go as sinh(v). They reach the long tail of a concentration of 0.1.
_FOR_SHARE, _FOR_ODDS = np.linspace(-6, 6, 49)[:, None], np.linspace(-4.5, 4.5, 91)


def log_bayes_factor(law: Law, concentration: np.ndarray) -> float:
    """Of "every jump is shared" against the two-group law with its weights integrated out. Ties must be spread.

    Both likelihoods are of one table, so the order in which its ties are spread is the same in both.
    """
    whole = dataclasses.replace(law, landmark=None)  # the events before a landmark are evidence too
    same = log_marginal_likelihood(dataclasses.replace(whole, weights=_ALL_SHARED, splits=np.zeros(0)))
    log_normalizer = log_gamma(concentration.sum()) - log_gamma(concentration).sum()
    with np.errstate(all="ignore"):
        periods, different = by_period(whole.prepared())
        for period in zip(*periods, strict=True):
            different += _log_integral(Periods(*period), concentration) + log_normalizer
    if not np.isfinite(factor := float(same - different)):
        raise InputError(
            "The likelihood is not finite, so the external controls cannot be weighed. Check that the baseline is on "
            "the data's time scale."
        )
    return factor


def _log_integral(period: Periods, concentration: np.ndarray) -> float:
    """Of one period's likelihood times its unnormalized prior.

    The data pin down p, the chance that an event is the first group's, and hardly the shared weight. So the rule is
    over the log odds of p, and the logit of the shared weight's share of the most that p allows. An importance sample
    would not do: it misses some of that logit's tail, which biases an integral by about 2% a period.
    """
    events, at_risk = period.events + concentration[1:], period.risk_shares[:, None, None]
    scale = np.sqrt((1 / events).sum())
    log_odds = np.log(events[0] / events[1]) + scale * np.sinh(_FOR_ODDS)
    p = 1 / (1 + np.exp([-log_odds, log_odds]))[:, None]
    share, rest = 1 / (1 + np.exp([-np.sinh(_FOR_SHARE), np.sinh(_FOR_SHARE)]))
    most = (p / at_risk).min(axis=0)
    shared, own = most * share, at_risk * (p / at_risk - most + most * rest)
    weights = np.maximum([shared, *own], 1e-300).reshape(3, -1)

    steps = np.ptp(_FOR_SHARE[:2]) * np.cosh(_FOR_SHARE) * np.ptp(_FOR_ODDS[:2]) * np.cosh(_FOR_ODDS) * scale
    total = np.log(steps * shared * rest * p[0] * p[1]).ravel()
    total += (concentration - 1) @ np.log(weights) - period.exposure @ weights
    for ratios, counts, weight in zip(period.ratios, period.counts, weights[1:], strict=True):
        total += counts @ np.log(ratios[:, None] * weights[0] + weight)
    return float(log_sum_exp(total, 0))


def prob_same(prior: ArrayLike, log_factor: float) -> np.ndarray:
    """The posterior probability. A prior of 0 or 1 stays as it is, whatever the data say."""
    with np.errstate(divide="ignore"):
        return np.exp(-np.logaddexp(0.0, np.log1p(np.negative(prior)) - np.log(prior) - log_factor))
