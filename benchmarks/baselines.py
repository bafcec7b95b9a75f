"""Vectorized NumPy and SciPy versions of the same work, for two groups, the default scores and an exponential baseline.

They share only the risk table with the package, so the tests also use them as independent checks.
"""

import numpy as np
from scipy import optimize
from scipy.special import gammaln

from rmst_jax.data.counting import spread_table
from rmst_jax.data.validation import checked_subjects

SCORES = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])


def risk_table(time, event, group):
    return spread_table(checked_subjects(time, event, group))[0]


def numpy_draws(table, rate, weights, split, horizon, count, rng, precision=1.0):
    """Draws of the RMST difference by a grid sampler: a beta increment for each score between consecutive observed
    times, taken at the midpoint, and an exponential jump at each event. A coarser grid, like that of the package's own
    draws, would make it faster."""
    edges = np.unique(np.concatenate([[0.0, split, horizon], table.time]).clip(max=horizon))
    mass = precision * np.exp(-rate * edges)
    reach = SCORES @ np.pad(table.at_risk, ((0, 0), (0, 1)))[:, np.searchsorted(table.time, edges[1:])]
    shape = weights[(edges[1:] > split).astype(int)].T * -np.diff(mass)
    kept = 1 - rng.beta(shape[..., None], (mass[1:] + reach)[..., None], (*shape.shape, count))
    kept = kept[0] * kept[1:]

    rows = np.flatnonzero((table.repeats > 0) & (table.time < horizon))
    time, events = table.time[rows], table.events[:, rows]
    rates = precision * np.exp(-rate * time) + SCORES @ table.survivors[:, rows]
    odds = weights[(time > split).astype(int)].T * (SCORES @ events) / rates
    shared = rng.random((len(rows), count)) < (odds[0] / odds.sum(axis=0))[:, None]
    size = rng.standard_exponential(shared.shape) / np.where(
        shared, rates[0, :, None], (rates[1:] * events).sum(0)[:, None]
    )
    jumps = np.pad(np.cumsum(size * (shared | (events[..., None] > 0)), axis=1), ((0, 0), (1, 0), (0, 0)))

    at_edges = np.pad(np.cumprod(kept, axis=1), ((0, 0), (1, 0), (0, 0)), constant_values=1.0)
    heights = np.exp(-jumps)[:, np.searchsorted(time, edges[1:])] * (at_edges[:, :-1] + at_edges[:, 1:]) / 2
    return np.diff(edges) @ (heights[0] - heights[1])


def scipy_fit(time, event, group, rate, precision=1.0):
    """The best ln L and split, by L-BFGS-B with exact gradients and warm starts, at and just below each event."""
    table = risk_table(time, event, group)
    rows = np.flatnonzero(table.repeats)
    mass, reach = precision * np.exp(-rate * np.append(0.0, table.time)), SCORES @ table.at_risk
    rising = gammaln(mass[:-1] + reach) - gammaln(mass[:-1]) - gammaln(mass[1:] + reach) + gammaln(mass[1:])
    exposure = np.cumsum(rising, axis=1)
    rates = (SCORES @ table.events / (mass[1:] + SCORES @ table.survivors))[:, rows]
    constant = np.log(rate * mass[1:][rows]).sum()

    def loss(x, parts):
        """Each period's weights are a stick broken twice, so that they have box bounds."""
        total, gradient = 0.0, []
        for (a, b), (part, exposed) in zip(x.reshape(2, 2), parts, strict=True):
            weights = np.array([a, (1 - a) * b, (1 - a) * (1 - b)])
            chances = weights @ part
            slope = exposed - part @ (1 / chances)
            total += weights @ exposed - np.log(chances).sum()
            gradient += [slope[0] - b * slope[1] - (1 - b) * slope[2], (1 - a) * (slope[1] - slope[2])]
        return total, np.array(gradient)

    best, start, times = (-np.inf, None), np.array([1 / 3, 0.5] * 2), table.time[rows]
    for split in np.unique(times):
        before = exposure[:, np.searchsorted(table.time, split)]
        for side in ("left", "right"):
            count = np.searchsorted(times, split, side)
            parts = [(rates[:, :count], before), (rates[:, count:], exposure[:, -1] - before)]
            found = optimize.minimize(
                loss, start.clip(0.01, 0.99), (parts,), "L-BFGS-B", jac=True, bounds=[(1e-12, 1 - 1e-12)] * 4, tol=1e-11
            )
            start, best = found.x, max(best, (constant - found.fun, split))
    return best


def numpy_likelihood(table, rate, weights, split, precision=1.0):
    """ln L in its telescoped form, and a gradient in the weights alone. The package's is in all of the prior."""
    period, mass = (table.time > split).astype(int), precision * np.exp(-rate * table.time)
    reached, rates = SCORES @ (table.at_risk - table.at_risk_after), mass + SCORES @ table.at_risk_after
    in_force, leaving = weights.T[:, period], reached * np.log(rates)
    chances = np.where(table.repeats > 0, (in_force * reached / rates).sum(axis=0), 1.0)
    start_mass = precision * np.exp(-rate * np.array([[0.0], [split]]))
    entering = gammaln(start_mass + (SCORES @ table.at_risk[:, [0, period.argmax()]]).T) - gammaln(start_mass)
    entering[0] -= entering[1]
    value = (in_force * leaving).sum() + table.repeats @ np.log(chances * rate * mass) - (weights * entering).sum()
    slopes = leaving + table.repeats * reached / (rates * chances)
    return value, np.array([np.bincount(period, row) for row in slopes]).T - entering
