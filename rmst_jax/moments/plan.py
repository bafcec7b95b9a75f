"""Which mixed moments a functional needs, and how each depends on the lower ones. Worked out once, in NumPy."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.functionals.algebra import Index
from rmst_jax.numerics.arrays import Array, namespace

_SLOT_COST = 8  # of one of a block's index slots, in terms
_BLOCK_COST = 15  # of the block itself, in terms


class TooManyTerms(InputError):
    """The recursion would be too large to run."""


class Terms(NamedTuple):
    """The terms binomial(r, s) · f[r - s] · g[s] that sum to each index r, as positions in the plan."""

    target: np.ndarray  # r
    source: np.ndarray  # s
    gap: np.ndarray  # r - s
    binomial: np.ndarray


class Blocks(NamedTuple):
    """The indices of total order 2 and up, cut into blocks of one size so that a single loop body serves them all.

    A block holds consecutive indices of one order, which depend only on earlier blocks. Arrays have a row per block.
    """

    first: np.ndarray
    members: Int[np.ndarray, "blocks slots"]
    terms: Terms  # every s < r, with targets counted from the block's first; padding has a binomial of 0


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A plan of higher order begins with each lower one's indices, so one compiled recursion can serve them all."""

    axis_groups: tuple[int, ...]  # groups are numbered 0, 1, ... among those in use
    polynomial: tuple[Index, ...]  # its terms
    order: int
    # By total order: 0, then the axes' unit vectors, then the rest.
    positions: dict[Index, int] = dataclasses.field(repr=False)

    @property
    def num_axes(self) -> int:
        return len(self.axis_groups)

    @functools.cached_property
    def indices(self) -> np.ndarray:
        """Shape (indices, axes)."""
        return np.array(list(self.positions))

    @functools.cached_property
    def by_group(self) -> np.ndarray:
        """The indices summed over each group's axes: (indices, groups)."""
        return self.indices @ np.eye(max(self.axis_groups) + 1, dtype=int)[list(self.axis_groups)]

    @functools.cached_property
    def terms(self) -> Terms:
        """Every s <= r, for all r."""
        positions = self.positions
        rows = [
            (target, positions[s], positions[tuple(map(operator.sub, r, s))], float(math.prod(map(math.comb, r, s))))
            for r, target in positions.items()
            for s in below(r)
        ]
        return Terms(*map(np.array, zip(*rows, strict=True)))

    @functools.cached_property
    def blocks(self) -> Blocks:
        return _blocks(self.indices.sum(axis=1), self.terms)

    @functools.cached_property
    def factorization(self) -> tuple[np.ndarray, np.ndarray]:
        """For each index, an axis that it holds and the position of the index with one less of that."""
        axis = self.indices.argmax(axis=1)
        lower = np.maximum(self.indices - np.eye(self.num_axes, dtype=int)[axis], 0)
        return axis, np.array([self.positions[tuple(index)] for index in lower.tolist()])


def monomials(values: Array, exponents: np.ndarray) -> Array:
    """Return Π values ** row for each row of exponents, with a finite gradient at 0.

    The shape goes from (axes, ...) to (rows, ...).
    """
    xp = namespace(values)
    factors = []
    for value, column in zip(values, exponents.T, strict=True):
        ladder = itertools.accumulate([value] * int(column.max()), operator.mul, initial=xp.ones_like(value))
        factors.append(xp.array(list(ladder))[column])
    return functools.reduce(operator.mul, factors)


def below(index: Index) -> Iterable[Index]:
    return itertools.product(*(range(exponent + 1) for exponent in index))


def _needed_indices(terms: set[Index], order: int) -> set[Index]:
    """Return the exponents in the first `order` powers of a polynomial with these terms. None has a gap below it."""
    indices = frontier = {(0,) * len(next(iter(terms)))}
    work = 0
    for _ in range(order):
        frontier = {tuple(map(operator.add, index, term)) for index in frontier for term in terms} - indices
        indices = indices | frontier
        work += sum(math.prod(exponent + 1 for exponent in index) for index in frontier)
        if work > limits.MAX_RECURSION_TERMS:
            raise TooManyTerms(
                f"Moments to order {order} of this functional need more than {limits.MAX_RECURSION_TERMS:,} terms. "
                "Ask for a lower order, or use draws: .sample(key, functional, horizon)."
            )
    return indices


def _pack(totals: list[int], counts: list[int], slots: int, room: int) -> list[int]:
    """Return where each block starts, if it may hold `slots` indices and `room` terms; then where the last ends."""
    edges: list[int] = []
    used = 0
    for position in range(totals.index(2), len(totals)):
        if totals[position] > totals[position - 1] or position - edges[-1] == slots or used + counts[position] > room:
            edges.append(position)
            used = 0
        used += counts[position]
    return [*edges, len(totals)]


def _blocks(totals: np.ndarray, everything: Terms) -> Blocks:
    lower = Terms(*(column[everything.gap > 0] for column in everything))
    counts = np.bincount(lower.target, minlength=len(totals))
    offsets = np.append(0, np.cumsum(counts))

    def sizes(edges: list[int]) -> tuple[int, int]:
        return int(np.diff(edges).max()), int(np.diff(offsets[edges]).max())

    def cost(edges: list[int]) -> float:
        """The low orders are run most often."""
        slots, room = sizes(edges)
        runs = len(edges) + 3 * np.count_nonzero(totals[edges[:-1]] <= 6)
        return runs * (_SLOT_COST * slots + room * (1 + slots / 6) + _BLOCK_COST)

    rooms = (counts.max() * np.array([1, 1.1, 1.25, 1.5, 2, 3, 4, 6])).astype(int)
    options = (
        _pack(totals.tolist(), counts.tolist(), slots, room) for slots in (2, 3, 4, 5, 6, 8, 16) for room in rooms
    )
    edges = min(options, key=cost)
    slots, room = sizes(edges)
    first = np.array(edges[:-1])
    wanted = offsets[first][:, None] + np.arange(room)
    real = wanted < offsets[edges[1:]][:, None]
    target, source, gap, binomial = (column[np.where(real, wanted, wanted[:, :1])] for column in lower)
    members = np.minimum(first[:, None] + np.arange(slots), np.array(edges[1:])[:, None] - 1)
    return Blocks(first, members, Terms(target - first[:, None], source, gap, binomial * real))


@functools.lru_cache(maxsize=256)
def make_plan(axis_groups: tuple[int, ...], polynomial: tuple[Index, ...], order: int) -> Plan:
    """Return the plan for `order` moments of polynomials with these terms.

    Cached, so that kernels see the same object.
    """
    units = {tuple(row) for row in np.eye(len(axis_groups), dtype=int).tolist()}
    ordered = sorted(
        _needed_indices({*polynomial, *units}, order), key=lambda index: (-sum(index), index), reverse=True
    )
    return Plan(axis_groups, polynomial, order, {index: position for position, index in enumerate(ordered)})
