"""A posterior whose curves go on past the follow-up."""

import functools
from typing import NoReturn

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from rmst_jax.data.survival_data import SurvivalData
from rmst_jax.errors import InputError
from rmst_jax.model.law import Law
from rmst_jax.numerics.arrays import Array, namespace, to_working_arrays
from rmst_jax.numerics.variates import Stream, stream_of_key
from rmst_jax.process.drawn import key_for_draws
from rmst_jax.process.prior import Posterior
from rmst_jax.process.process import Process
from rmst_jax.process.sampled import SampledPosterior
from rmst_jax.sampling.drawing import Risks
from rmst_jax.sampling.paths import Paths, Wanted
from rmst_jax.tails.curves import extended, piloted
from rmst_jax.tails.hazard import Knowledge, Tail
from rmst_jax.tails.windows import Windows

_FOR_THE_MEAN = 10_000  # draws
_NO_RISKS = "An extrapolation continues each group's own curve, so it takes no log_risk."


class Extrapolated(Process):
    """A posterior with a tail, from `extrapolate`. It answers the questions that draws can, with `survival` among them.

    Attributes:
        posterior: the posterior that gives the curves up to the join.
        lifetime: with a life table, the horizon at which the youngest subject would be 110.
    """

    posterior: Posterior | SampledPosterior
    _tail: Tail
    lifetime: float | None = eqx.field(static=True, default=None)

    @classmethod
    def _of(
        cls, posterior: Posterior | SampledPosterior, windows: Windows, knowledge: Knowledge, lifetime: float | None
    ) -> "Extrapolated":
        tail = piloted(functools.partial(_drawn, posterior), _fixed_stream(posterior), windows, knowledge)
        return cls(posterior, tail, lifetime)

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' labels, in order."""
        return self.posterior.groups

    @property
    def data(self) -> SurvivalData:
        """The posterior's data."""
        return self.posterior.data

    @property
    def join(self) -> jax.Array:
        """One number: the last time at which every group has ten at risk, where the first tail starts."""
        return self._tail.windows.starts.min()

    def survival(self, times: ArrayLike, *, log_risk: ArrayLike | None = None) -> jax.Array:
        """Return the mean survival curves, from 10,000 draws with a fixed key.

        Args:
            times: one time, or an array of them.
            log_risk: is refused, since the tail is of each group's own curve.

        Returns:
            Probabilities with shape `(*times.shape, groups)`.
        """
        if log_risk is not None:
            raise InputError(_NO_RISKS)
        return super().survival(times)

    @property
    def _labels(self) -> tuple[str, ...] | None:
        return self.posterior._labels

    @property
    def _obstacle(self) -> str:
        return "An extrapolated posterior has no exact moments"

    def _law(self) -> Law:
        return self.posterior._law()

    def _require_usable(self) -> None:
        self.posterior._require_usable()

    def _paths(
        self,
        stream: Array,
        times: Array,
        wanted: Wanted,
        count: int,
        steps: int | None = None,
        risks: Risks | None = None,
    ) -> Paths:
        if risks is not None:
            raise InputError(_NO_RISKS)
        draw = functools.partial(_drawn, self.posterior, steps=steps)
        return extended(draw, self._tail, stream, times, wanted, count)

    def _exponent(self, m: Array, times: Array) -> Array:
        curves = self._paths(_fixed_stream((self, times)), times, Wanted(), _FOR_THE_MEAN).survival
        xp = namespace(curves)
        with np.errstate(divide="ignore"):
            return -xp.log(xp.stack([(curves ** row[:, None]).prod(axis=1).mean(axis=-1) for row in m]))

    def _standardized(self, *_: object) -> NoReturn:
        raise InputError(_NO_RISKS)

    def _require_moments(self, group_powers: np.ndarray, degrees: np.ndarray) -> None:
        raise InputError("An extrapolation needs a finite horizon. With a life table, its `lifetime` is one.")


def _drawn(
    posterior: Process, stream: Stream, times: Array, wanted: Wanted, count: int, steps: int | None = None
) -> Paths:
    stream, times = to_working_arrays((stream, times))
    return posterior._up_to(times)._paths(stream, times, wanted, count, steps)


def _fixed_stream(inputs: object) -> Stream:
    """Return the stream for draws that take no key. Like any, they refuse to be differentiated."""
    return stream_of_key(key_for_draws(jax.random.key(0), inputs))
