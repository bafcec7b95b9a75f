"""Shares of simulated trials."""

import numpy as np


def rate_and_error(happened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis, with the Monte Carlo standard error."""
    counts, trials = happened.sum(axis=-1), happened.shape[-1]
    # Half a success and half a failure keep the error from being 0 when all trials agree.
    smoothed = (counts + 0.5) / (trials + 1)
    return counts / trials, np.sqrt(smoothed * (1 - smoothed) / trials)
