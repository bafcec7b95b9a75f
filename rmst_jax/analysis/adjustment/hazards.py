"""Draws of one group's cumulative hazard at a relative risk of 1, each under its own coefficients.

Time is cut into spans. A span has a step of the process between events, and then its events: one, drawn from its exact
law, or in a large risk set several, drawn together with the right first two moments.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from rmst_jax.analysis.adjustment.arm import Arm
from rmst_jax.analysis.adjustment.coefficients import CoefficientSample
from rmst_jax.analysis.adjustment.pieces import in_cache, in_pieces
from rmst_jax.model.cells import Cells, cut
from rmst_jax.model.law import Law
from rmst_jax.model.log_beta import floored_mass, stretch_step
from rmst_jax.model.mesh import graded_knots
from rmst_jax.numerics.arrays import Array, prepend
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.numerics.special import digamma_gap
from rmst_jax.numerics.variates import beta_jump, random_bits, uniform_pair
from rmst_jax.sampling.jumps import digamma_jump
from rmst_jax.sampling.steps import Steps, as_gammas, beta_shapes, lumpiness, steps_needed

_TICKS = 5.0  # of each clock, times events ** 0.25: the error goes as a span squared, and the sd as events ** -0.5
_BLOCK = 4_096
_LARGEST_GAMMA_SCALE = 0.25


class HazardDraws(NamedTuple):
    hazard: Float[np.ndarray, "spans draws"]  # at each span's end
    time: Float[np.ndarray, "spans draws"]  # the mean time of the curve's fall within the span
    square: Float[np.ndarray, "spans draws"]  # and the mean of its square


class _Rises:
    """Of the hazard, with the two exponents of `Steps`. Where enough are at risk they are gamma variates."""

    def __init__(self, first: Float[np.ndarray, "spans points"], second: Float[np.ndarray, "spans points"]) -> None:
        shape, scale, _ = as_gammas(Steps(None, None, None, first, second))
        self._is_gamma = is_gamma = (scale < _LARGEST_GAMMA_SCALE).all(axis=1)
        self._shape, self._scale = abs(shape[is_gamma]), scale[is_gamma]  # NumPy refuses a shape of -0.0
        self._betas = np.array(beta_shapes(first[~is_gamma], second[~is_gamma], np.ones(())))

    def draw(self, rng: np.random.Generator, picks: Int[np.ndarray, " draws"]) -> Float[np.ndarray, "spans draws"]:
        rises = np.empty((len(self._is_gamma), len(picks)))
        rises[self._is_gamma] = rng.standard_gamma(self._shape[:, picks]) * self._scale[:, picks]
        rises[~self._is_gamma] = _in_blocks(_beta_rises, rng, self._betas[..., picks])
        return rises


class Spans:
    """Up to the last of the times, each of which ends a span."""

    def __init__(self, arm: Arm, law: Law, sample: CoefficientSample, times: np.ndarray) -> None:
        horizon, typical = np.maximum(times.max(), 1e-100), arm.law_at(law, sample.mean)
        knots = graded_knots(typical, horizon, steps_needed(typical, horizon))
        cells, ends = cut(law, np.concatenate([law.table.last_times, times, knots]), horizon)
        last = ends.max()
        cells = Cells(*(column[..., : last + 1] for column in cells))
        self._arm, self._cells = arm, cells
        self._log_lo, self._log_hi = law.log_mass(cells.lo), law.log_mass(cells.hi)
        self._with_events = np.flatnonzero(cells.repeats)
        ends = np.union1d(ends, self._ends_of_blocks(times, typical))
        self.ends, self._starts = cells.hi[ends], prepend(0, ends[:-1] + 1)
        self._event_spans, self._first_event = np.unique(ends.searchsorted(self._with_events), return_index=True)
        self._is_single = self._by_span(cells.repeats[self._with_events]) == 1

        first, second, *_, sizes = self._shapes(sample.mean[None])
        starts = prepend(0.0, self.ends[:-1])
        self._middle, self._half_width = (starts + self.ends)[:, None] / 2, (self.ends - starts)[:, None] / 2
        self._lumpiness = lumpiness(Steps(starts, self.ends, None, first, second), np.ones(()))[:, None]
        when, sizes = cells.hi[self._with_events], sizes[0]
        self._event_time, self._event_square = (self._by_span(sizes * when**k) / self._by_span(sizes) for k in (1, 2))
        parts = [self._shapes(some)[:4] for some in in_pieces(sample.points, arm.table.num_rows)]
        first, second, of_jump, also_of_jump = (np.concatenate(part).T for part in zip(*parts, strict=True))
        self._steps = _Rises(first, second)
        self._singles = np.array([of_jump, also_of_jump])[:, self._is_single]
        self._blocks = _Rises(of_jump[~self._is_single], also_of_jump[~self._is_single])

    def draw(self, rng: np.random.Generator, picks: Int[np.ndarray, " draws"]) -> HazardDraws:
        """`picks` are positions among the sample's points."""
        step = self._steps.draw(rng, picks)
        jump, spans = np.zeros_like(step), self._event_spans
        jump[spans[self._is_single]] = _in_blocks(_event_rises, rng, self._singles[..., picks])
        jump[spans[~self._is_single]] = self._blocks.draw(rng, picks)
        time = self._middle + self._half_width * self._lumpiness * rng.uniform(-1, 1, step.shape)
        square = time**2 + (1 - self._lumpiness**2) * self._half_width**2 / 3
        rises = step + jump
        of_events = 1 - np.expm1(-step[spans]) / np.minimum(np.expm1(-rises[spans]), -1e-300)
        time[spans] += of_events * (self._event_time[:, None] - time[spans])
        square[spans] += of_events * (self._event_square[:, None] - square[spans])
        return HazardDraws(np.cumsum(rises, axis=0), time, square)

    def _by_span(self, of_events: np.ndarray) -> np.ndarray:
        return np.add.reduceat(of_events, self._first_event, axis=-1)

    def _ends_of_blocks(self, times: np.ndarray, typical: Law) -> np.ndarray:
        """A clock adds the events and the time passed, against the next time asked for, and the risk set's change."""
        cells, at = self._cells, self._with_events
        if not len(at):
            return at
        when, count, asked = cells.hi[at], cells.repeats[at], np.unique(times)
        following = asked[np.minimum(asked.searchsorted(when), len(asked) - 1)]
        by_then = np.cumsum(count)[when.searchsorted(following, "right") - 1]
        ticks = count / by_then + np.diff(when, append=when[-1]) / np.maximum(following, 1e-300)
        for at_risk in (cells.at_risk[0, at], typical.table.at_risk[0, cells.row[at]]):
            level = np.log(np.maximum(at_risk, 1e-100))
            ticks += abs(np.diff(level, append=level[-1])) / 2
        clock = np.floor(prepend(0.0, np.cumsum(ticks)) * _TICKS * count.sum() ** 0.25)
        return np.append(at[np.diff(clock) > 0], at[-1])

    def _shapes(self, coefficients: Float[np.ndarray, "values terms"]) -> tuple[np.ndarray, ...]:
        """By span: the two exponents of its step; those of its events, or one event's rate and risk. Then each
        event's first exponent."""
        cells, at, sets = self._cells, self._with_events, self._arm.risk_sets(coefficients)
        at_risk = sets.at_risk.take(cells.row, axis=1) * (cells.at_risk[0] > 0)
        steps = in_cache(_step_exponents, at_risk, self._log_lo, self._log_hi)
        events = self._arm.event_rows.searchsorted(cells.row[at])
        rate = floored_mass(self._log_hi[at]) + sets.survivors.take(events, axis=1)
        risk = sets.event_risk.take(events, axis=1)
        first, second = cells.repeats[at] * in_cache(_event_exponents, rate, risk)
        return (
            *(np.add.reduceat(step, self._starts, axis=1) for step in steps),
            np.where(self._is_single, rate[:, self._first_event], self._by_span(first)),
            np.where(self._is_single, risk[:, self._first_event], self._by_span(second)),
            first,
        )


def _step_exponents(at_risk: np.ndarray, log_from: np.ndarray, log_to: np.ndarray) -> np.ndarray:
    return stretch_step(log_from, log_to, np.array([at_risk, at_risk + 1]))


def _event_exponents(rate: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """ln K(0)/K(1) and ln K(1)/K(2), where K(m) is digamma_gap(rate + m, risk). Nothing is subtracted."""
    at_two = digamma_gap(rate + 2, risk)
    from_zero, from_one = (risk / ((rate + m) * (rate + m + risk)) for m in (0, 1))
    return np.log1p([from_zero / (at_two + from_one), from_one / at_two])


@Kernel
def _beta_rises(stream: Array, shapes: Array) -> jax.Array:
    return beta_jump(random_bits(stream, jnp.arange(_BLOCK)), shapes[0], shapes[1])


@Kernel
def _event_rises(stream: Array, shapes: Array) -> jax.Array:
    bits = random_bits(stream, jnp.arange(_BLOCK))
    return digamma_jump(uniform_pair(bits)[0], random_bits(bits, np.zeros(1, int)), shapes[0], shapes[1])


def _in_blocks(
    kernel: Kernel[jax.Array], rng: np.random.Generator, shapes: Float[np.ndarray, "2 spans draws"]
) -> np.ndarray:
    """Of one length, so that each kernel is compiled once."""
    size = shapes[0].size
    padded = np.ones((2, -(-size // _BLOCK) * _BLOCK))
    padded[:, :size] = shapes.reshape(2, size)
    streams = rng.integers(2**64, size=(padded.shape[1] // _BLOCK, 1), dtype=np.uint64)
    parts = [kernel(own, padded[:, at * _BLOCK : (at + 1) * _BLOCK]) for at, own in enumerate(streams)]
    return np.concatenate([np.zeros(0), *parts])[:size].reshape(shapes.shape[1:])
