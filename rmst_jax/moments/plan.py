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
from rmst_jax.model.indexing import rows_of
from rmst_jax.moments.algebra import Axis, Index

_LARGEST_DENSE_SUM = 32  # targets; above it a scatter beats a matrix that is nearly all zeros


class Terms(NamedTuple):
    """The terms binomial(r, s) · f[r - s] · g[s] that sum to each of some indices r, as positions in the plan."""

    target: np.ndarray  # counted from the first r
    source: np.ndarray  # s
    gap: np.ndarray  # r - s
    binomial: np.ndarray
    num_targets: int

    def total(self, products: jax.Array) -> jax.Array:
        """From (terms, ...) to (targets, ...)."""
        if self.num_targets > _LARGEST_DENSE_SUM:
            weighted = self.binomial.reshape(-1, *(1,) * (products.ndim - 1)) * products
            return jax.ops.segment_sum(weighted, self.target, self.num_targets, indices_are_sorted=True)
        matrix = (self.target == np.arange(self.num_targets)[:, None]) * self.binomial
        return jnp.tensordot(matrix, products, axes=1)

    def where(self, keep: np.ndarray) -> "Terms":
        return Terms(self.target[keep], self.source[keep], self.gap[keep], self.binomial[keep], self.num_targets)


class Level(NamedTuple):
    """The indices of one total order."""

    span: slice
    lower: Terms  # every s < r
    central: Terms  # without first moments, which are 0


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    axes: tuple[Axis, ...]  # groups are numbered 0, 1, ... among those in use
    indices: np.ndarray  # (indices, axes) by total order: 0, then the axes' unit vectors, then the rest
    positions: dict[Index, int]
    levels: tuple[Level, ...]  # total order 2 and up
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
            raise InputError(
                f"Moments to order {order} of this functional need more than {limits.MAX_RECURSION_TERMS:,} terms. "
                "Ask for a lower order, or use draws: .sample(key, functional, horizon)."
            )
    return indices


def _terms(targets: list[Index], positions: dict[Index, int]) -> Terms:
    rows = [
        (target, positions[s], positions[tuple(map(operator.sub, r, s))], math.prod(map(math.comb, r, s)))
        for target, r in enumerate(targets)
        for s in below(r)
    ]
    target, source, gap, binomial = zip(*rows, strict=True)
    return Terms(np.array(target), np.array(source), np.array(gap), np.array(binomial, dtype=float), len(targets))


@functools.lru_cache(maxsize=256)
def make_plan(axes: tuple[Axis, ...], terms: frozenset[Index], order: int) -> Plan:
    """The plan for `order` moments of polynomials with these terms. Cached, so that jit sees the same object."""
    units = {tuple(row) for row in np.eye(len(axes), dtype=int).tolist()}
    ordered = sorted(_needed_indices(terms | units, order), key=lambda index: (-sum(index), index), reverse=True)
    positions = {index: position for position, index in enumerate(ordered)}
    indices = np.array(ordered)
    totals = indices.sum(axis=1)
    everything = _terms(ordered, positions)
    levels = []
    for total in range(2, totals.max() + 1):
        first, end = np.searchsorted(totals, [total, total + 1]).tolist()
        lower = everything.where((totals[everything.target] == total) & (everything.gap > 0))
        lower = lower._replace(target=lower.target - first, num_targets=end - first)
        levels.append(Level(slice(first, end), lower, lower.where(totals[lower.source] != 1)))
    groups = np.array([group for group, _ in axes])
    by_group = indices @ (groups[:, None] == np.arange(groups.max() + 1))
    group_powers, group_power_of = np.unique(by_group, axis=0, return_inverse=True)
    return Plan(axes, indices, positions, tuple(levels), everything, group_powers, group_power_of.ravel())
