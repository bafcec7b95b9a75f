"""Which mixed moments a functional needs, and how each depends on the lower ones. Worked out once, in NumPy."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import limits
from rmst_jax.errors import InputError
from rmst_jax.functionals.algebra import Axis, Index
from rmst_jax.numerics.indexing import rows_of

_SLOT_COST, _BLOCK_COST = 4, 20  # of a block's index slots and of the block itself, in terms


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
    group_power: np.ndarray  # (blocks, slots)
    terms: Terms  # every s < r, with targets counted from the block's first; padding has a binomial of 0


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    axes: tuple[Axis, ...]  # groups are numbered 0, 1, ... among those in use
    indices: np.ndarray  # (indices, axes) by total order: 0, then the axes' unit vectors, then the rest
    positions: dict[Index, int]
    blocks: Blocks
    everything: Terms  # every s <= r, for all r
    group_powers: np.ndarray  # (distinct, groups): the indices summed over each group's axes
    group_power_of: np.ndarray  # (indices,): rows of group_powers

    def powers(self, values: jax.Array) -> jax.Array:
        """values ** index for every index: from (axes, ...) to (indices, ...)."""
        return monomials(values, self.indices)


def monomials(values: jax.Array, exponents: np.ndarray) -> jax.Array:
    """Π values ** row for each row of exponents, with a finite gradient at 0."""
    factors = []
    for value, column in zip(values, exponents.T, strict=True):
        ladder = itertools.accumulate([value] * int(column.max()), operator.mul, initial=jnp.ones_like(value))
        factors.append(rows_of(jnp.stack(list(ladder)), column))
    return functools.reduce(operator.mul, factors)


def below(index: Index) -> Iterable[Index]:
    return itertools.product(*(range(exponent + 1) for exponent in index))


def _needed_indices(terms: frozenset[Index], order: int) -> set[Index]:
    """The exponents in the first `order` powers of a polynomial with these terms. None has a gap below it."""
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


def _terms(positions: dict[Index, int]) -> Terms:
    rows = [
        (target, positions[s], positions[tuple(map(operator.sub, r, s))], float(math.prod(map(math.comb, r, s))))
        for r, target in positions.items()
        for s in below(r)
    ]
    return Terms(*map(np.array, zip(*rows, strict=True)))


def _pack(totals: np.ndarray, counts: np.ndarray, slots: int, room: int) -> list[int]:
    """Where each block starts, if it may hold `slots` indices and `room` terms; then where the last ends."""
    edges: list[int] = []
    used = 0
    for position in np.flatnonzero(totals >= 2).tolist():
        if totals[position] > totals[position - 1] or position - edges[-1] == slots or used + counts[position] > room:
            edges, used = [*edges, position], 0
        used += counts[position]
    return [*edges, len(totals)]


def _blocks(totals: np.ndarray, everything: Terms, group_power_of: np.ndarray) -> Blocks:
    lower = Terms(*(column[everything.gap > 0] for column in everything))
    counts = np.bincount(lower.target, minlength=len(totals))
    offsets = np.append(0, np.cumsum(counts))

    def sizes(edges: list[int]) -> tuple[int, int]:
        return int(np.diff(edges).max()), int(np.diff(offsets[edges]).max())

    rooms = (counts.max() * np.array([1, 1.5, 2, 2.5, 3, 4, 6])).astype(int)
    options = (_pack(totals, counts, slots, room) for slots in (2, 3, 4, 5, 6, 8, 12, 16) for room in rooms)
    edges = min(options, key=lambda e: (len(e) - 1) * (_SLOT_COST * sizes(e)[0] + sizes(e)[1] + _BLOCK_COST))
    (slots, room), first = sizes(edges), np.array(edges[:-1])
    wanted = offsets[first][:, None] + np.arange(room)
    real = wanted < offsets[edges[1:]][:, None]
    target, source, gap, binomial = (column[np.where(real, wanted, wanted[:, :1])] for column in lower)
    members = np.minimum(first[:, None] + np.arange(slots), len(totals) - 1)
    return Blocks(first, group_power_of[members], Terms(target - first[:, None], source, gap, binomial * real))


@functools.lru_cache(maxsize=256)
def make_plan(axes: tuple[Axis, ...], terms: frozenset[Index], order: int) -> Plan:
    """The plan for `order` moments of polynomials with these terms. Cached, so that jit sees the same object."""
    units = {tuple(row) for row in np.eye(len(axes), dtype=int).tolist()}
    ordered = sorted(_needed_indices(terms | units, order), key=lambda index: (-sum(index), index), reverse=True)
    positions = {index: position for position, index in enumerate(ordered)}
    indices = np.array(ordered)
    everything = _terms(positions)
    groups = np.array([group for group, _ in axes])
    by_group = indices @ (groups[:, None] == np.arange(groups.max() + 1))
    group_powers, group_power_of = np.unique(by_group, axis=0, return_inverse=True)
    blocks = _blocks(indices.sum(axis=1), everything, group_power_of.ravel())
    return Plan(axes, indices, positions, blocks, everything, group_powers, group_power_of.ravel())
