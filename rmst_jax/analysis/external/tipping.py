"""How a conclusion depends on the prior probability that the external controls are like the trial's."""

import numpy as np

from rmst_jax.analysis.external.evidence import prob_same
from rmst_jax.analysis.external.mixture import Mixture
from rmst_jax.analysis.result import Estimate, TippingPoint

_PRIORS = np.arange(101) / 100


def tipping_point(mixture: Mixture, different: Estimate, mixed: Estimate, same: Estimate, level: float) -> TippingPoint:
    """From one RMST difference under the prior probability 0, the one chosen, and 1."""
    # The probability is linear in P(same). Passing through the reported one keeps Monte Carlo error from making the
    # two disagree.
    shares = [0.0, mixture.prob_same, 1.0]
    known = [
        float(one.prob_positive if one.prob_above_margin is None else one.prob_above_margin)  # type: ignore[arg-type]
        for one in (different, mixed, same)
    ]
    crossings = [
        (threshold, start + (end - start) * (threshold - first) / (last - first))
        for threshold in ((1 + level) / 2, (1 - level) / 2)
        if (known[0] > threshold) != (known[-1] > threshold)
        for start, end, first, last in zip(shares, shares[1:], known, known[1:], strict=False)
        if (first > threshold) != (last > threshold)
    ]
    threshold, share = crossings[0] if crossings else (None, None)
    return TippingPoint(
        group=mixed.group,
        horizon=mixed.horizon,
        prior=None if share is None else float(prob_same(share, -mixture.log_bayes_factor)),
        threshold=threshold,
        priors=tuple(_PRIORS.tolist()),
        probabilities=tuple(np.interp(prob_same(_PRIORS, mixture.log_bayes_factor), shares, known).tolist()),
    )
