"""Each group's standardized curve: the mean of the curves that its own model predicts for all the subjects."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.adjustment.arm import Arm
from rmst_jax.analysis.adjustment.coefficients import CoefficientSample, sample_coefficients
from rmst_jax.analysis.adjustment.hazards import HazardDraws, Spans
from rmst_jax.analysis.adjustment.population import Population, draw_reweighting
from rmst_jax.analysis.models.curves import Curves
from rmst_jax.analysis.models.sources import as_source, starting_law
from rmst_jax.analysis.settings import Settings
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.interpolation import RISK_POINTS
from rmst_jax.numerics.kernel import Kernel
from rmst_jax.sampling.paths import Paths, Wanted, joined

_DRAWS_AT_ONCE, _SPANS_AT_ONCE = 1_000, 16
_FOR_COEFFICIENTS = 200  # a stream of random numbers past those of the estimates and the figures


class Regression(NamedTuple):
    """One group's model."""

    arm: Arm
    law: Law
    sample: CoefficientSample
    population: Population


@dataclasses.dataclass(frozen=True, eq=False)
class Standardized(Curves):
    regressions: Sequence[Regression]
    counts: Float[np.ndarray, " rows"]

    def paths(
        self, stream: np.ndarray, times: np.ndarray, wanted: Wanted, count: int, for_outline: bool = False
    ) -> Paths:
        rng, parts = np.random.default_rng(stream), []
        with np.errstate(all="ignore"):  # in branches that `where` then discards
            spans = [Spans(one.arm, one.law, one.sample, times) for one in self.regressions]
        picks = [one.sample.picks(rng, count) for one in self.regressions]
        for start in range(0, count, _DRAWS_AT_ONCE):
            reweighting, groups = draw_reweighting(rng, self.counts, _DRAWS_AT_ONCE), []
            for (*_, population), own, picked in zip(self.regressions, spans, picks, strict=True):
                some = np.resize(picked[start : start + _DRAWS_AT_ONCE], _DRAWS_AT_ONCE)
                draws = own.draw(rng, some)
                fallen = _fallen(draws.hazard, population.risks, population.masses(some, reweighting))
                groups.append(_read(fallen, draws, own.ends.searchsorted(times, "right") - 1, wanted))
            parts.append(joined(groups, axis=-2))
        return jax.tree.map(lambda part: part[..., :count], joined(parts, axis=-1))


def standardized(
    arms: Sequence[Arm],
    matrix: Float[np.ndarray, "rows terms"],
    counts: Float[np.ndarray, " rows"],
    baseline: Baseline,
    settings: Settings,
) -> Standardized:
    """`matrix` and `counts` are those of all the groups' subjects."""
    regressions = []
    for position, arm in enumerate(arms):
        law = as_source(starting_law(arm.table, baseline, settings), settings).law
        rng = np.random.default_rng([settings.seed, _FOR_COEFFICIENTS, position])
        sample = sample_coefficients(arm, law, settings.draws, rng)
        regressions.append(Regression(arm, law, sample, Population(matrix, counts, sample.points)))
    return Standardized(regressions, counts)


@Kernel
def _mean_fall(hazard: Array, risks: Array, masses: Array) -> jax.Array:
    """In float32, which is three times as quick. Below its range the fall is proportional to the hazard."""
    in_range = jnp.maximum(hazard, 1e-30)
    halves, total = (in_range / 2).astype(jnp.float32), jnp.zeros(hazard.shape, jnp.float32)
    for risk, mass in zip(risks, masses, strict=True):
        half = jnp.tanh(risk * halves)
        total += mass * 2 * half / (1 + half)
    return total * jnp.minimum(hazard / 1e-30, 1.0)


def _fallen(
    hazard: Float[np.ndarray, "spans draws"],
    risks: Float[np.ndarray, " risks"],
    masses: Float[np.ndarray, "draws risks"],
) -> Float[np.ndarray, "spans draws"]:
    """1 - the standardized curve, at each span's end."""
    blocks = np.resize(hazard, (-(-len(hazard) // _SPANS_AT_ONCE), _SPANS_AT_ONCE, hazard.shape[1]))
    total = np.zeros_like(blocks)
    for start in range(0, len(risks), RISK_POINTS):
        some, own = (part[start : start + RISK_POINTS].astype(np.float32, order="C") for part in (risks, masses.T))
        total += [_mean_fall(block, some, own) for block in blocks]
    # Some masses are negative, so rounding and interpolation can leave a trace of a rise.
    return np.maximum.accumulate(total.reshape(-1, hazard.shape[1])[: len(hazard)].clip(0, 1), axis=0)


def _read(fallen: np.ndarray, draws: HazardDraws, spans: np.ndarray, wanted: Wanted) -> Paths:
    falls, factors = np.diff(fallen, axis=0, prepend=0.0), (1.0, draws.time, draws.square)
    sums = {power: np.cumsum(falls * factors[power], axis=0)[spans, None, None] for power in wanted.powers}
    return Paths(1 - fallen[spans, None], sums, None)
