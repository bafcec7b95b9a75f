"""What every prior and posterior is made of, and the three computations that all their answers rest on."""

import abc
from collections.abc import Sequence

import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.data.labels import position_of
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, Group, Measure, readings, require_functional, with_groups
from rmst_jax.model.exponent import laplace_exponent
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.tail import require_moments, stand_in_horizon
from rmst_jax.model.validity import require_single, require_valid
from rmst_jax.moments.central import Central, Question, Resolution, central_moments
from rmst_jax.numerics.arrays import Array
from rmst_jax.numerics.pytree import Pytree
from rmst_jax.sampling.drawing import Risks, Source, draw_paths
from rmst_jax.sampling.paths import Paths, Wanted


class Engine(Pytree):
    """The numerical side of a process. Its methods are for the package's own use, and give NumPy's arrays unless
    they are traced."""

    @property
    @abc.abstractmethod
    def _labels(self) -> tuple[str, ...] | None: ...

    @abc.abstractmethod
    def _law(self) -> Law: ...

    def _mixture(self) -> WeightMixture | None:
        return None

    @property
    def _obstacle(self) -> str | None:
        """Why it has no exact moments, if it has none."""
        return None

    def _up_to(self, times: Array) -> "Engine":
        """Return what answers the questions at these times, for a process whose defaults depend on the latest."""
        return self

    def _require_usable(self) -> None:
        """A pytree can be stacked, stepped or rounded after its constructor has checked it."""
        checks.require_float64()
        require_single(self._law())
        require_valid(self._law())

    def _resolution(self) -> Resolution:
        """Without many observed times to cut at, the knots must do more."""
        return Resolution(knots=256 if self._law().table.num_rows <= 128 else 64, points=3)

    def _exponent(self, m: Array, times: Array) -> Array:
        engine = self._up_to(times)
        return laplace_exponent(engine._law(), engine._mixture(), m, times)

    def _central(self, horizon: Array, question: Question, resolution: Resolution) -> Central:
        return central_moments(self._law(), self._mixture(), horizon, question=question, resolution=resolution)

    def _paths(
        self,
        stream: Array,
        times: Array,
        wanted: Wanted,
        count: int,
        steps: int | None = None,
        risks: Risks | None = None,
    ) -> Paths:
        sources = (Source(self._law(), self._mixture()),)
        return draw_paths(stream, sources, times, risks, wanted=wanted, count=count, steps=steps)

    def _require_moments(self, group_powers: np.ndarray, degrees: np.ndarray) -> None:
        """Refuse moments that do not exist at an infinite horizon."""
        require_moments(self._law(), group_powers, degrees)

    def _far_horizon(self, group_powers: np.ndarray, degrees: np.ndarray) -> tuple[Array, Array]:
        self._require_moments(group_powers, degrees)
        return stand_in_horizon(self._law(), group_powers, degrees)

    @property
    def _num_groups(self) -> int:
        labels = self._labels
        return len(self._law().scores[0] if labels is None else labels)

    def _position(self, group: Group) -> int:
        return position_of(group, self._labels, self._num_groups)

    def _resolved(self, functionals: Sequence[Functional], horizon: Array) -> list[Functional]:
        """Return the functionals with positions in place of labels, and checked against the horizons."""
        self._require_usable()
        resolved = [with_groups(require_functional(functional), self._position) for functional in functionals]
        for reading in readings(*resolved) if checks.is_concrete(horizon) else ():
            if reading.time is not None and np.any(horizon < reading.time):
                raise InputError(f"The functional's time {reading.time:g} is past the horizon. Use a later horizon.")
            needs_an_end = reading.measure in (Measure.TIME_LOST, Measure.SURVIVAL) and reading.time is None
            if needs_an_end and is_infinite(horizon):
                raise InputError(f"{reading.measure.value} has no use at an infinite horizon. Use a finite horizon.")
            if reading.weight is not None and is_infinite(horizon):
                raise InputError("weighted_rmst needs a finite horizon, since its weight may grow without bound.")
        return resolved


def is_infinite(horizon: Array) -> bool:
    return not isinstance(horizon, jax.core.Tracer) and bool(np.isinf(horizon).any())
