"""For each subject, a sum over a range of items of a term that depends on the subject's risk.

Done one by one that takes subjects times items. Where a risk is small beside an item's risk set the term is smooth in
it, so running sums at a few risks serve all the subjects. Few subjects fit into any other item's risk set.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

_NODES = 10  # with the singularity at twice the largest risk, the error is 5.8 ** -nodes
_LEVEL_RATIO = 8.0  # between the largest and the smallest risks that share nodes

Term = Callable[[Int[np.ndarray, " pairs"], Float[np.ndarray, " pairs"]], Float[np.ndarray, " pairs"]]


def range_sums(
    term: Term,
    room: Float[np.ndarray, " items"],
    start: Int[np.ndarray, " subjects"],
    stop: Int[np.ndarray, " subjects"],
    risk: Float[np.ndarray, " subjects"],
) -> Float[np.ndarray, " subjects"]:
    """Return Σ term(item, risk) over start <= item < stop. A term is analytic in the risk up to the item's `room`."""
    totals = np.zeros(len(risk))
    level = np.log(risk.max() / risk) // np.log(_LEVEL_RATIO)
    for members in (np.flatnonzero(level == height) for height in np.unique(level)):
        first = start[members]
        last = stop[members]
        member_risks = risk[members]
        items = np.arange(first.min(), last.max())
        is_far = room[items] >= 2 * member_risks.max()
        far = items[is_far]
        near = items[~is_far]

        nodes, shares = _interpolation(member_risks)
        values = term(np.tile(far, len(nodes)), np.repeat(nodes, len(far))).reshape(len(nodes), len(far))
        running = np.concatenate([np.zeros((len(nodes), 1)), values.cumsum(axis=1)], axis=1)
        totals[members] = (shares * (running[:, far.searchsorted(last)] - running[:, far.searchsorted(first)])).sum(0)

        subject, position = spelled_out(near.searchsorted(first), near.searchsorted(last))
        totals[members] += np.bincount(subject, term(near[position], member_risks[subject]), len(members))
    return totals


def spelled_out(start: Int[np.ndarray, " ranges"], stop: Int[np.ndarray, " ranges"]) -> tuple[np.ndarray, np.ndarray]:
    """Return, for every number in any of the ranges: which range it is in, and the number."""
    lengths = np.maximum(stop - start, 0)
    owner = np.repeat(np.arange(len(start)), lengths)
    return owner, np.arange(len(owner)) + (start - (np.cumsum(lengths) - lengths))[owner]


def _interpolation(risk: np.ndarray) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, "nodes subjects"]]:
    """Return the distinct risks themselves if they are few, and else Chebyshev's points."""
    if len(distinct := np.unique(risk)) <= _NODES:
        return distinct, 1.0 * (distinct[:, None] == risk)
    chebyshev = np.polynomial.chebyshev
    points = chebyshev.chebpts1(_NODES)
    at_points, at_risks = (chebyshev.chebvander(values, _NODES - 1) for values in (points, 2 * risk / risk.max() - 1))
    return risk.max() * (points + 1) / 2, np.linalg.solve(at_points.T, at_risks.T)
