"""Questions answered by drawing survival curves.

Each event's jump comes from its exact law, unless it has a relative risk or a score other than 0 and 1: see
`sampling.jumps`. Between events, time is cut into steps, whose error falls as the square of their length. A few are
enough where the data dominate. A prior takes up to 64, traced code 128, and a high precision up to 2,048.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.data.survival_data import checked_risk_values
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, Measure, readings, require_event
from rmst_jax.numerics.arrays import Array, namespace, to_jax
from rmst_jax.numerics.risk_grids import ChebyshevGrid
from rmst_jax.numerics.variates import stream_of_key
from rmst_jax.process.base import Engine, is_infinite
from rmst_jax.sampling.drawing import Risks, Source, draw_paths
from rmst_jax.sampling.paths import PathReader, Paths, Wanted, fixed_times, grid_times, wanted_for

_STEPS_TO_INFINITY = 1024


class Probability(NamedTuple):
    """A probability estimated from draws.

    Attributes:
        value: the share of the draws in which the event happened.
        mc_error: its Monte Carlo standard error.
    """

    value: jax.Array
    mc_error: jax.Array


class Band(NamedTuple):
    """A credible band for the survival curves.

    Attributes:
        lower: its lower edge, with shape (times, groups).
        upper: its upper edge, likewise.
    """

    lower: jax.Array
    upper: jax.Array


def checked_key(key: Any) -> jax.Array:
    is_typed = jnp.issubdtype(getattr(key, "dtype", float), jax.dtypes.prng_key) and key.shape == ()
    if not is_typed and (getattr(key, "dtype", None) != np.uint32 or key.ndim != 1):
        raise InputError(f"The first argument must be one random key, such as jax.random.key(0); got {key!r:.80}.")
    return key


def key_for_draws(key: object, *inputs: object) -> jax.Array:
    """Return the key, tied to what the draws depend on, so that to differentiate any of that is an error."""
    traced = [leaf for leaf in jax.tree.leaves(inputs) if isinstance(leaf, jax.core.Tracer)]
    if traced:
        return _without_derivative(checked_key(key), traced)
    return checked_key(key)


@jax.custom_jvp
def _without_derivative(key: jax.Array, traced: list[jax.Array]) -> jax.Array:
    return key


@_without_derivative.defjvp
def _refuse_derivative(values: object, tangents: object) -> NoReturn:
    raise InputError(
        "Draws cannot be differentiated: they are made by rejection and by discrete choices, which a gradient does not "
        "see. Differentiate moments, survival or a density, or pass the draws' inputs through jax.lax.stop_gradient."
    )


class DrawnQuestions(Engine):
    def sample(
        self,
        key: jax.Array,
        functional: Functional | Sequence[Functional],
        horizon: ArrayLike,
        num_samples: int = 10_000,
        *,
        steps: int | None = None,
        log_risk: ArrayLike | None = None,
    ) -> jax.Array:
        """Draw values of a functional. Several horizons or functionals come from the same curves.

        Args:
            key: a JAX random key.
            functional: any functional, or a list of them.
            horizon: one horizon, which may be infinite, or an array of finite ones.
            num_samples: how many draws.
            steps: the size of the grid for the jumps between events. By default its error is negligible.
            log_risk: one number, to draw for a subject whose curve is S ** exp(log_risk).

        Returns:
            Draws with shape `(num_samples, *horizon.shape)`, and a last axis for a list of functionals.

        Example:
            >>> posterior.sample(jax.random.key(0), gain, horizon=[12.0, 18.0], num_samples=1000).shape
            (1000, 2)
        """
        horizons = checks.as_floats("horizon", horizon)
        horizons = checks.positive("horizon", horizons, allow_infinite=horizons.ndim == 0)
        if isinstance(functional, list | tuple):
            functionals = list(functional)
        else:
            functionals = [functional]
        stream = stream_of_key(key_for_draws(key, self, functionals, horizons, log_risk))
        resolved = self._resolved(functionals, horizons)  # type: ignore[arg-type]
        draws = self._draw(stream, resolved, horizons, num_samples, steps, _one_risk(log_risk))
        if checks.is_concrete(draws) and (undefined := max(np.isnan(column).mean() for column in draws)):
            checks.warn(f"{undefined:.2%} of the draws are NaN: the functional is undefined there, as 0/0 is.")
        if isinstance(functional, list | tuple):
            return to_jax(namespace(*draws).stack(draws, axis=-1))
        return to_jax(draws[0])

    def probability(
        self, key: jax.Array, event: Functional, horizon: ArrayLike, num_samples: int = 10_000
    ) -> Probability:
        """Return the probability of an event, from draws.

        Args:
            key: a JAX random key.
            event: such as `(gain > 1) & (rj.restricted_variance(0) < 50)`.
            horizon: one horizon, or an array of them.
            num_samples: how many draws.

        Returns:
            A `Probability` with the horizon's shape.

        Example:
            >>> print(f"{posterior.probability(jax.random.key(0), gain > 0, horizon=18.0).value:.1f}")
            0.9
        """
        value = self.sample(key, require_event(event), horizon, num_samples).mean(axis=0, dtype=float)
        return Probability(value, jnp.sqrt(value * (1 - value) / num_samples))

    def sample_survival(
        self,
        key: jax.Array,
        times: ArrayLike,
        num_samples: int = 1_000,
        *,
        steps: int | None = None,
        log_risk: ArrayLike | None = None,
    ) -> jax.Array:
        """Draw the survival curves.

        Args:
            key: a JAX random key.
            times: where to read the curves.
            num_samples: how many draws.
            steps: as in `sample`.
            log_risk: as in `sample`.

        Returns:
            Probabilities with shape `(num_samples, *times.shape, groups)`.
        """
        self._require_usable()
        asked = checks.times_array("times", times)
        stream = stream_of_key(key_for_draws(key, self, asked, log_risk))
        curves = _checked_paths(
            self._up_to(asked), stream, asked.ravel(), Wanted(), num_samples, steps, _one_risk(log_risk)
        ).survival
        return to_jax(curves.transpose(2, 0, 1).reshape(num_samples, *asked.shape, -1))

    def survival_band(
        self,
        key: jax.Array,
        times: ArrayLike,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        num_samples: int = 4_000,
    ) -> Band:
        """Return an equal-tailed credible band for the curves.

        Args:
            key: a JAX random key.
            times: where to read the curves.
            level: the band's probability.
            simultaneous: whether it holds a group's curve at all the times at once, or at each on its own.
            num_samples: how many draws.

        Returns:
            A `Band`.
        """
        self._require_usable()
        outside = 1 - checks.probability_level(level)
        asked = checks.times_array("times", times).ravel()
        stream = stream_of_key(key_for_draws(key, self, asked, outside))
        curves = _checked_paths(self._up_to(asked), stream, asked, Wanted(), num_samples, None, None).survival
        return Band(*to_jax((rank_envelope if simultaneous else pointwise_band)(curves.transpose(2, 0, 1), outside)))

    def standardized_rmst(
        self, key: jax.Array, log_risk: ArrayLike, horizon: ArrayLike, num_samples: int = 10_000
    ) -> jax.Array:
        """Draw each group's RMST, averaged over a set of subjects as if all were in that group.

        Args:
            key: a JAX random key.
            log_risk: the subjects' log relative risks, with shape (subjects,), or (subjects, groups) if they depend
                on the group. A `SampledPosterior` also takes a leading axis of samples. Its own `log_risk` serves only
                where the groups share their coefficients.
            horizon: one finite horizon.
            num_samples: how many draws.

        Returns:
            Draws with shape (num_samples, groups). The set of subjects is taken as fixed.
        """
        self._require_usable()
        logs = self._subjects_risks(checked_risk_values(log_risk))
        count = checked_count(num_samples)
        end = checks.positive_scalar("horizon", horizon)
        stream = stream_of_key(key_for_draws(key, self, logs, end))
        return to_jax(self._standardized(stream, logs, end, count))

    def _subjects_risks(self, logs: Array) -> Array:
        """Return the risks, with shape (subjects, groups)."""
        if not logs.size or logs.shape[1:] not in ((), (self._num_groups,)) or not logs.ndim:
            raise InputError(f"log_risk must have shape (subjects,) or (subjects, groups); got {logs.shape}.")
        return logs.reshape(len(logs), -1) + np.zeros(self._num_groups)

    def _standardized(self, stream: Array, logs: Array, horizon: Array, count: int) -> Array:
        engine = self._up_to(horizon)
        return standardized_areas(stream, Source(engine._law(), engine._mixture()), logs, horizon, count)

    def _draw(
        self,
        stream: Array,
        functionals: Sequence[Functional],
        horizon: Array,
        count: int,
        steps: int | None = None,
        risks: Risks | None = None,
    ) -> list[Array]:
        """Return joint draws of each resolved functional, with shape (count, *horizon.shape)."""
        engine = self._up_to(horizon)
        if is_infinite(horizon):
            needed = readings(*functionals)
            degrees = np.array(
                [reading.power * (reading.measure is not Measure.MEDIAN) for reading in needed], dtype=float
            )
            horizon, reached = self._far_horizon(
                np.eye(self._num_groups)[[reading.group for reading in needed]], degrees
            )
            if checks.is_concrete(reached) and not reached:
                raise InputError("The curves fall too slowly to be drawn to an infinite horizon. Use a finite one.")
            horizon = namespace(horizon).where(reached, horizon, np.nan)
            steps = steps or _STEPS_TO_INFINITY
        fixed = fixed_times(functionals)
        times = namespace(horizon).concatenate([horizon.ravel(), np.array(fixed), grid_times(functionals, horizon)])
        paths = _checked_paths(engine, stream, times, wanted_for(functionals), count, steps, risks)
        read = PathReader(paths, horizon.reshape(-1, 1), fixed)
        return [read(functional).T.reshape(count, *horizon.shape) for functional in functionals]


def _checked_paths(
    engine: Engine, stream: Array, times: Array, wanted: Wanted, count: int, steps: int | None, risks: Risks | None
) -> Paths:
    if not times.size:
        raise InputError("There are no times to draw at. Give at least one.")
    if steps is not None:
        steps = checks.whole_number("steps", steps, 4, 2**16)
    return engine._paths(stream, times, wanted, checked_count(count), steps, risks)


def standardized_areas(
    stream: Array, source: Source, logs: Float[Array, "subjects groups"], horizon: Array, count: int
) -> Float[Array, "draws groups"]:
    grid = ChebyshevGrid(logs)
    masses = grid.mean_masses(logs.T[None], np.full(len(logs), 1 / len(logs)))
    risks = Risks(namespace(logs).exp(grid.points), masses[..., None])
    paths = draw_paths(stream, (source,), horizon[None], risks, wanted=Wanted((1,)), count=count)
    return (paths.sums[1][0, 0] + horizon * paths.survival[0]).T


def checked_count(num_samples: int) -> int:
    return checks.whole_number("num_samples", num_samples, 1, 10**8)


def _one_risk(log_risk: ArrayLike | None) -> Risks | None:
    if log_risk is None:
        return None
    if (value := checked_risk_values(log_risk)).ndim:
        raise InputError(
            f"Here log_risk is one number; got shape {value.shape}. Use jax.vmap for several subjects, or "
            "standardized_rmst for their average."
        )
    return Risks(namespace(value).exp(value).reshape(1, 1))


def pointwise_band(draws: Array, outside: Array) -> tuple[Array, Array]:
    """Return the band for draws along the first axis."""
    xp = namespace(draws, outside)
    return tuple(xp.quantile(draws, xp.array([outside / 2, 1 - outside / 2]), axis=0))


@jax.jit
def rank_envelope(draws: jax.Array, outside: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the narrowest band of equal ranks that would hold a new curve with the given probability."""
    ordered = jnp.sort(draws, axis=0)

    def count_below(side: str) -> jax.Array:
        return jax.vmap(jax.vmap(functools.partial(jnp.searchsorted, side=side), 1, 1), 1, 1)(ordered, draws)

    # How many other draws are at least as far out on the nearer side, at the curve's most extreme time.
    depth = jnp.minimum(count_below("right"), len(draws) - count_below("left")).min(axis=1) - 1
    rank = jnp.maximum(jnp.quantile(depth, outside, axis=0, method="lower").astype(int) - 1, 0)[None, None]
    return jnp.take_along_axis(ordered, rank, 0)[0], jnp.take_along_axis(ordered, len(draws) - 1 - rank, 0)[0]
