"""Draws of whole survival curves, and what can be read off them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.functionals.nodes import Functional, Measure, Reading, evaluate, readings
from rmst_jax.functionals.weights import Weight, weights_at_points
from rmst_jax.numerics.arrays import Array, append, namespace, prepend, running_maximum

_EVEN = np.arange(1, 65) / 64
_GRID = _EVEN * (1 + 3 * _EVEN) / 4  # as shares of the last horizon; finer at first, where most of a lifetime's area is


class Wanted(NamedTuple):
    """What the curves must carry besides their height."""

    powers: tuple[int, ...] = ()
    median: bool = False


class Paths(NamedTuple):
    """Joint draws of curves at some times. All but the median are linear in the curve, so they mix as curves do."""

    survival: Float[Array, "times curves draws"]
    sums: dict[int, Float[Array, "times causes curves draws"]]  # by power: Σ fall · time ** power, up to each time
    median: Float[Array, "times curves draws"] | None  # infinite if not reached by then


def wanted_for(functionals: Sequence[Functional]) -> Wanted:
    found = readings(*functionals)
    powers = {reading.power for reading in found if reading.measure in (Measure.MOMENT, Measure.TIME_LOST)}
    if any(reading.measure in (Measure.TIME_LOST, Measure.INCIDENCE) for reading in found):
        powers.add(0)
    return Wanted(tuple(sorted(powers)), any(reading.measure is Measure.MEDIAN for reading in found))


def fixed_times(functionals: Sequence[Functional]) -> tuple[float, ...]:
    """Return the times that the functionals name themselves."""
    return tuple(sorted({reading.time for reading in readings(*functionals) if reading.time is not None}))


def grid_times(functionals: Sequence[Functional], horizon: Array) -> Float[Array, " times"]:
    """Return the times between which a weighted area takes its weight as constant, if there is such an area."""
    is_weighted = any(reading.weight is not None for reading in readings(*functionals))
    if is_weighted:
        return horizon.max() * _GRID
    return np.zeros(0)


@dataclasses.dataclass
class PathReader:
    """Evaluates functionals, with shape (horizons, draws).

    The paths are drawn at the horizons, then at the fixed times, and last at any `grid_times`.
    """

    paths: Paths
    horizon: Float[Array, "horizons 1"]
    fixed: tuple[float, ...] = ()

    def __call__(self, functional: Functional) -> Array:
        with np.errstate(all="ignore"):
            return evaluate(functional, self)

    def constant(self, value: Array) -> Array:
        return value

    def read(self, reading: Reading) -> Array:
        if reading.measure is Measure.CURVES:
            assert reading.time is not None
            curves = self.paths.survival[len(self.horizon) + self.fixed.index(reading.time)]
            return namespace(curves).where(self.horizon[..., None] >= reading.time, curves, np.nan)
        at_horizon = self._up_to(reading, slice(len(self.horizon)), self.horizon)
        if reading.weight is not None:
            return self._weighted(reading, reading.weight, at_horizon)
        if reading.time is None:
            return at_horizon
        row = len(self.horizon) + self.fixed.index(reading.time)
        at_time = self._up_to(reading, slice(row, row + 1), reading.time)
        if reading.measure is Measure.SURVIVAL:
            value = at_time
        else:
            value = at_horizon - at_time
        return namespace(value).where(self.horizon >= reading.time, value, np.nan)

    def _weighted(
        self, reading: Reading, weight: Weight, at_horizon: Float[Array, "horizons draws"]
    ) -> Float[Array, "horizons draws"]:
        """Add up the areas between the grid's times, each by its mean weight. The error falls as the step squared."""
        xp = namespace(at_horizon)
        grid = self.horizon.max() * _GRID
        areas = self._up_to(reading, slice(-len(grid), None), grid[:, None])
        ends = xp.minimum(grid, self.horizon)
        means = weights_at_points(weight, prepend(0.0, ends[:, :-1]).ravel(), ends.ravel(), 1).reshape(ends.shape)
        # Summed by parts, each area up to a time counts by the fall of the weight there.
        falls = means - append(means[:, 1:], 0.0)
        is_earlier = grid < self.horizon
        return (falls * is_earlier) @ areas + (falls * ~is_earlier).sum(axis=1, keepdims=True) * at_horizon

    def _up_to(self, reading: Reading, rows: slice, time: Array) -> Array:
        survival = self.paths.survival[rows, reading.group]
        if reading.cause is None:
            causes = slice(None)
        else:
            causes = slice(reading.cause, reading.cause + 1)

        def total(power: int) -> Array:
            return self.paths.sums[power][rows, causes, reading.group].sum(axis=1)

        match reading.measure:
            case Measure.SURVIVAL | Measure.CURVES:
                return survival
            case Measure.MOMENT:
                return total(reading.power) + survival * time**reading.power
            case Measure.TIME_LOST:
                return namespace(survival).maximum(time * total(0) - total(1), 0.0)
            case Measure.INCIDENCE:
                return total(0)
            case Measure.MEDIAN:
                assert self.paths.median is not None
                return self.paths.median[rows, reading.group] + 0 * survival


def cumulative_hazards(paths: Paths) -> Float[Array, "times causes curves draws"]:
    """Between two of the increasing times, the causes share the hazard as they share the fall."""
    xp = namespace(paths.survival)
    total = running_maximum(-xp.log(xp.maximum(paths.survival, 1e-300)), axis=0)[:, None]
    if not paths.sums or paths.sums[0].shape[1] == 1:
        return total
    falls = xp.diff(paths.sums[0], axis=0, prepend=0.0).clip(1e-300)
    return xp.cumsum(xp.diff(total, axis=0, prepend=0.0) * falls / falls.sum(axis=1, keepdims=True), axis=0)


def joined(parts: Sequence[Paths], axis: int) -> Paths:
    """Join the paths along the curves (-2) or the draws (-1)."""
    return jax.tree.map(lambda *columns: namespace(*columns).concatenate(columns, axis=axis), *parts)


def continued(early: Paths, late: Paths) -> Paths:
    """The late paths start at the early ones' last time, and are scaled to go on from them. That time is left out."""
    scale = early.survival[-1] / np.maximum(late.survival[0], 1e-300)
    sums = {
        power: np.concatenate([total[:-1], total[-1] + scale * (late.sums[power][1:] - late.sums[power][0])])
        for power, total in early.sums.items()
    }
    return Paths(np.concatenate([early.survival[:-1], scale * late.survival[1:]]), sums, None)
