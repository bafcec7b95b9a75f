"""The general engine, which serves every model: moments where the model has them, and otherwise draws."""

import dataclasses
import enum
import functools

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis import summaries
from rmst_jax.analysis.models.build import Built
from rmst_jax.analysis.quantities import Base, Contrast, Quantity, Target
from rmst_jax.analysis.summaries import Summary
from rmst_jax.density.distribution import Density
from rmst_jax.functionals.nodes import Functional
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics.variates import Stream, stream_of_seed
from rmst_jax.options.settings import Settings
from rmst_jax.process.exact import ExactQuestions
from rmst_jax.process.rule import FIRST_ORDER, Attempt, MomentSearch
from rmst_jax.sampling.paths import PathReader, Paths, Wanted, grid_times

FALLBACK_FACTOR = 4  # where moments fail, this many times the usual draws


class Draws(enum.IntEnum):
    """The streams of random numbers."""

    USUAL = 0
    FALLBACK = 1  # for a density that moments do not settle
    MEDIANS = 2

    def of(self, settings: Settings) -> tuple[Stream, int]:
        """Return the stream, and how many draws are taken from it."""
        if self is Draws.FALLBACK:
            count = settings.draws * FALLBACK_FACTOR
        else:
            count = settings.draws
        return stream_of_seed(settings.seed, self.value), count


class GeneralEngine:
    """For one model's targets at one time. It computes each recursion and each set of draws when first needed."""

    def __init__(self, built: Built, time: float) -> None:
        self._model = built.model
        self._settings = built.settings
        self._labels = built.seen.labels
        self._time = time
        self._reference = self._labels.index(built.settings.reference)
        start = built.settings.window_start
        self._window = (start,) if start and start < time else ()
        self._fixed: tuple[float, ...] = self._window  # the other times at which the draws are read
        if built.tail_from is not None:
            self._fixed += (max(built.tail_from, *self._window, 0.0),)
        self._searches: dict[tuple[Base, int], tuple[MomentSearch, list[Target]]] = {}
        self._readers: dict[tuple[Draws, int], PathReader] = {}

    @functools.cached_property
    def process(self) -> ExactQuestions | None:
        """What gives the model's moments, if it has any."""
        return self._model.exact(np.array([self._time, *self._window]))

    def moments(self, target: Target, order: int = FIRST_ORDER) -> Moments | None:
        found = self._search(target)
        if found is None:
            return None
        search, position = found
        return search.moments(position, order)

    def attempt(self, target: Target, moments: Moments) -> Attempt:
        """Try for a density from the moments of a target that has these."""
        found = self._search(target)
        assert found is not None
        search, position = found
        return search.attempt(position)._replace(moments=moments)

    def summary(self, target: Target, density: Density, moments: Moments) -> Summary:
        """Summarize a density that an attempt has found."""
        return summaries.of_density(density, moments, self._settings.level, self._settings.margin or 0.0)

    def draws(self, target: Target, kind: Draws) -> Float[np.ndarray, " draws"]:
        """All the draws of one kind come from the same curves. Discounted areas have their own, and change no other."""
        return self._drawn(target.functional(self._settings), kind)

    def draws_past_the_join(self, target: Target) -> Float[np.ndarray, " draws"]:
        """Return the part of an area's usual draws that a tail gives."""
        from_the_join = dataclasses.replace(self._settings, window_start=self._fixed[-1])
        return self._drawn(target.functional(from_the_join), Draws.USUAL)

    def _drawn(self, functional: Functional, kind: Draws) -> Float[np.ndarray, " draws"]:
        grid = grid_times([functional], np.asarray(self._time))
        if (kind, len(grid)) not in self._readers:
            stream, count = kind.of(self._settings)
            times = np.array([self._time, *self._fixed, *grid])
            wanted = Wanted((1,) if len(grid) else (0, 1, 2))
            self._readers[kind, len(grid)] = self._reader(self._model.paths(stream, times, wanted, count))
        return self._readers[kind, len(grid)](functional)[0]

    def _reader(self, paths: Paths) -> PathReader:
        return PathReader(paths, np.array([[self._time]]), self._fixed)

    def _search(self, target: Target) -> tuple[MomentSearch, int] | None:
        """Return the recursion that has a target, and its position there.

        One recursion gives a group's value, the reference's and their difference.
        """
        base = target.quantity.base
        process = self.process
        if process is None:
            return None
        if base.is_detail and (process._mixture() is not None or process._law().table.merged or self._window):
            return None
        others = [group for group in range(len(self._labels)) if group != self._reference]
        if target.group in others or not others:
            group = target.group
        else:
            group = others[0]
        if (base, group) not in self._searches:
            family = self._family(base, group)
            functionals = [member.functional(self._settings) for member in family]
            search = MomentSearch(process, functionals, np.asarray(self._time), one_kernel=True)
            self._searches[base, group] = (search, family)
        search, family = self._searches[base, group]
        return search, family.index(target)

    def _family(self, base: Base, group: int) -> list[Target]:
        of_the_group = Target(Quantity(base), group, None, self._time)
        if group == self._reference:
            return [of_the_group]
        of_the_reference = Target(Quantity(base), self._reference, None, self._time)
        difference = Target(Quantity(base, Contrast.DIFFERENCE), group, self._reference, self._time)
        return [of_the_group, of_the_reference, difference]
