"""Gauss rules on [0, 1]. Collocation gives integrals over a cell, and from each of its points to its end."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre


class GaussRule(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    to_end: np.ndarray  # (points, points): the integral from each point to 1
    slopes: np.ndarray  # (points, points + 2): the derivative at each point, from values at 0, the points and 1


@functools.cache
def gauss_rule(size: int) -> GaussRule:
    x, weights = legendre.leggauss(size)
    antiderivatives = legendre.legint(np.linalg.inv(legendre.legvander(x, size - 1)), lbnd=1)
    with_ends = np.concatenate([[-1.0], x, [1.0]])
    derivatives = legendre.legder(np.linalg.inv(legendre.legvander(with_ends, size + 1)))
    to_end = -legendre.legval(x, antiderivatives).T / 2
    slopes = 2 * legendre.legval(x, derivatives).T
    return GaussRule((x + 1) / 2, weights / 2, to_end, slopes)


def power_rule(size: int, power: float) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss-Jacobi points and weights for the density proportional to u ** power, by Golub and Welsch's method.

    SciPy's takes longer to import than a whole analysis does to run.
    """
    n = np.arange(1, size)
    total = 2 * n + power
    diagonal = np.append(power / (power + 2), power**2 / (total * (total + 2)))
    beside = 2 * n * (n + power) / (total * np.sqrt(total**2 - 1))
    points, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (points + 1) / 2, vectors[0] ** 2
