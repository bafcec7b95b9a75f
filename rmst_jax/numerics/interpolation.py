"""A few relative risks that stand for those of any number of subjects."""

import numpy as np

from rmst_jax.numerics.arrays import Array, constant, namespace

RISK_POINTS = 24
_MOST_POINTS, _POINTS_PER_UNIT = 384, 2.5


def risk_grid(log_risk: Array) -> tuple[Array, Array]:
    """Log risks (points,), and masses (sets, points) whose sums of a smooth function are each set's mean of it.

    `log_risk` is (subjects, sets). The points are Chebyshev's over its range. A curve S ** exp(x) changes over about
    one unit of x, so concrete risks that span many units get more points; traced ones that would need them give NaN.
    """
    xp = namespace(log_risk)
    lowest, highest = constant((log_risk.min(), log_risk.max()))
    middle, half = (lowest + highest) / 2, (highest - lowest) / 2 + 1e-3
    if xp is np:
        size = int(np.clip(RISK_POINTS * np.ceil(2 * half * _POINTS_PER_UNIT / RISK_POINTS), RISK_POINTS, _MOST_POINTS))
    else:
        size, half = 2 * RISK_POINTS, xp.where(half < RISK_POINTS / 2, half, np.nan)
    angles, degrees = np.pi * (np.arange(size) + 0.5) / size, np.arange(size)
    scaled = (log_risk - middle) / half
    older, old, means = xp.ones_like(scaled), scaled, [xp.ones(scaled.shape[1]) / 2]
    for _ in degrees[1:]:
        means.append(old.mean(axis=0))
        older, old = old, 2 * scaled * old - older
    return middle + half * np.cos(angles), xp.array(means).T @ np.cos(np.outer(degrees, angles)) * 2 / size
