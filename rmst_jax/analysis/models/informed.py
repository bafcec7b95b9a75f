"""The layer for a prior on the effect. It moves the draws of any model of two groups that reaches the first horizon."""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.effect.moves import Cells, Move, cell_ends, widths_of
from rmst_jax.analysis.effect.update import Law, updated
from rmst_jax.analysis.models.model import Model, Parts, Times, substream
from rmst_jax.numerics.variates import Stream, stream_of_seed
from rmst_jax.options.effect_priors import prior_of
from rmst_jax.options.settings import Settings
from rmst_jax.sampling.paths import Paths, Wanted, cumulative_hazards, joined

_CELLS = 16
_LATER_CELLS = 6  # past the horizon, where only a tail or a population ties the hazards to the difference
_DRAWS_AT_ONCE = 10_000
_FOR_THE_PILOT = 0  # the stream of the estimates, whose first draws it then is
_EVERY_POWER = Wanted((0, 1, 2))


@dataclasses.dataclass(frozen=True, eq=False)
class Informed(Model):
    """A model under the settings' prior on the effect.

    Attributes:
        alone: the model without that prior.
        settings: those of the analysis.
        reference: the position of that group.
        until: the last time that matters. Later hazards move as those just before it do.
        posterior: the law of the first horizon's difference, if it is known better than from this model's draws.
    """

    alone: Model
    settings: Settings
    reference: int
    until: float
    posterior: Law | None = None

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        grid = np.union1d(self._ends, times)
        blocks = []
        for first in range(0, count, _DRAWS_AT_ONCE):
            its_stream = substream(stream, first) if first else stream
            drawn = self._drawn(its_stream, grid, wanted, min(_DRAWS_AT_ONCE, count - first), for_outline)
            blocks.append(jax.tree.map(lambda part: part[grid.searchsorted(times)], self._moved(drawn, grid, wanted)))
        return joined(blocks, axis=-1)

    def prior(self) -> Model:
        return self.alone.prior()

    @property
    def parts(self) -> Parts:
        return self.alone.parts

    @functools.cached_property
    def _ends(self) -> Times:
        horizon = self.settings.horizon
        later = np.geomspace(horizon, self.until, _LATER_CELLS + 1)[1:] if self.until > horizon else ()
        return np.union1d(cell_ends(self.settings, _CELLS), later)

    @property
    def _pilot_draws(self) -> tuple[Stream, int]:
        return stream_of_seed(self.settings.seed, _FOR_THE_PILOT), min(self.settings.draws, _DRAWS_AT_ONCE)

    @functools.cached_property
    def _pilot(self) -> Paths:
        stream, count = self._pilot_draws
        return self.alone.paths(stream, self._ends, _EVERY_POWER, count)

    @functools.cached_property
    def _move(self) -> Move:
        span = self.settings.span
        prior = prior_of(self.settings.effect_prior or ())
        move = Move(self.reference, span)
        pilot = [self._cells(self._pilot)]
        move.add(1 - self.reference, pilot, lambda alone: self.posterior or updated(alone, prior, span).posterior)
        return move

    def _drawn(self, stream: Stream, grid: Times, wanted: Wanted, count: int, for_outline: bool) -> Paths:
        pilot_stream, pilot_count = self._pilot_draws
        is_the_pilot = np.array_equal(stream, pilot_stream) and count == pilot_count and len(grid) == len(self._ends)
        if is_the_pilot and wanted == _EVERY_POWER:
            return self._pilot
        return self.alone.paths(stream, grid, Wanted(tuple(sorted({0, 1, *wanted.powers}))), count, for_outline)

    def _cells(self, at_the_ends: Paths) -> Cells:
        ends = self._ends[:, None, None]
        starts = np.append(0.0, self._ends[:-1])[:, None, None]
        falls, timed = (_rises(at_the_ends.sums[power].sum(axis=1)) for power in (0, 1))
        lateness = ((timed - starts * falls) / np.maximum((ends - starts) * falls, 1e-300)).clip(0, 1)
        hazards = _rises(cumulative_hazards(at_the_ends))
        return Cells(hazards[..., None, :], lateness[..., None, :], widths_of(self._ends, self.settings), np.ones(1))

    def _moved(self, drawn: Paths, grid: Times, wanted: Wanted) -> Paths:
        """Between two of the grid's times, the falls change in size and keep their times."""
        at_the_ends = jax.tree.map(lambda part: part[grid.searchsorted(self._ends)], drawn)
        factors = np.exp(self._move.log_factors(self._cells(at_the_ends)))
        cells = np.minimum(self._ends.searchsorted(grid), len(self._ends) - 1)
        hazards = _rises(cumulative_hazards(drawn)) * factors[cells]
        total = hazards.sum(axis=1)
        survival = np.exp(-total.cumsum(axis=0))
        falls = _rises(1 - survival)[:, None] * hazards / np.maximum(total, 1e-300)[:, None]

        old_falls = np.maximum(_rises(drawn.sums[0]), 1e-300)
        bounds = np.append(0.0, grid)[:, None, None, None]
        sums = {}
        for power in wanted.powers:
            times = (_rises(drawn.sums[power]) / old_falls).clip(bounds[:-1] ** power, bounds[1:] ** power)
            sums[power] = (falls * times).cumsum(axis=0)
        return Paths(survival, sums, None)


def _rises(totals: Float[np.ndarray, "times ..."]) -> Float[np.ndarray, "times ..."]:
    return np.diff(totals, axis=0, prepend=0.0)
