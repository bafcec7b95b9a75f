"""Questions answered by drawing survival curves."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, evaluate, leaves, require_event
from rmst_jax.process.base import Engine
from rmst_jax.process.exact import is_infinite, refuse_infinite_loss


class Probability(NamedTuple):
    """A probability estimated from draws, and its Monte Carlo standard error."""

    value: jax.Array
    mc_error: jax.Array


class Band(NamedTuple):
    """A credible band for the survival curves. Both ends have shape (times, groups)."""

    lower: jax.Array
    upper: jax.Array


def checked_key(key: Any) -> jax.Array:
    is_typed = jnp.issubdtype(getattr(key, "dtype", float), jax.dtypes.prng_key) and key.shape == ()
    if not is_typed and (getattr(key, "dtype", None) != np.uint32 or key.ndim != 1):
        raise InputError(f"The first argument must be one random key, such as jax.random.key(0); got {key!r:.80}.")
    return key


class DrawnQuestions(Engine):
    def sample(
        self,
        key: jax.Array,
        functional: Functional | Sequence[Functional],
        horizon: Any,
        num_samples: int = 10_000,
        *,
        steps: int | None = None,
    ) -> jax.Array:
        """Draws of a functional, with shape (num_samples,).

        An array of horizons adds an axis, and a list of functionals a last one; all come from the same curves.
        `steps` is the size of the grid for the jumps between events, chosen by default to keep its error negligible.
        """
        several = isinstance(functional, list | tuple)
        draws = self._draw(key, list(functional) if several else [functional], horizon, num_samples, steps)  # type: ignore[arg-type,list-item]
        if checks.is_concrete(draws) and (undefined := max(np.isnan(one).mean() for one in draws)):
            checks.warn(f"{undefined:.2%} of the draws are NaN: the functional is undefined there, as 0/0 is.")
        return jnp.stack(draws, axis=-1) if several else jnp.asarray(draws[0])

    def probability(self, key: jax.Array, event: Functional, horizon: Any, num_samples: int = 10_000) -> Probability:
        """The probability of an event such as `(gain > 1) & (rj.restricted_variance(0) < 50)`, from draws."""
        value = self.sample(key, require_event(event), horizon, num_samples).mean(axis=0, dtype=float)
        return Probability(value, jnp.sqrt(value * (1 - value) / num_samples))

    def sample_survival(
        self, key: jax.Array, times: Any, num_samples: int = 1_000, *, steps: int | None = None
    ) -> jax.Array:
        """Draws of the survival curves, with shape (num_samples, times, groups)."""
        times = checks.times_array("times", times)
        draws = self._checked_paths(key, times, (("survival", 1),), num_samples, steps)[0]
        return draws.reshape(num_samples, *times.shape, -1)

    def survival_band(
        self, key: jax.Array, times: Any, level: float = 0.95, *, simultaneous: bool = False, num_samples: int = 4_000
    ) -> Band:
        """An equal-tailed band. A simultaneous one holds a group's curve at all the times with that probability."""
        tail = (1 - checks.probability_level(level)) / 2
        draws = self.sample_survival(key, checks.times_array("times", times).ravel(), num_samples)
        if not simultaneous:
            xp = np if checks.is_concrete(draws, tail) else jnp  # NumPy sorts several times faster on a CPU
            return Band(*map(jnp.asarray, xp.quantile(xp.asarray(draws), xp.array([tail, 1 - tail]), axis=0)))
        return _rank_envelope(draws, 2 * tail)

    def _checked_paths(self, key: Any, times: Any, quantities: tuple, num_samples: int, steps: int | None) -> jax.Array:
        checks.require_float64()
        if not times.size:
            raise InputError("There are no times to draw at. Give at least one.")
        count = checks.whole_number("num_samples", num_samples, 1, 10**8)
        steps = self._grid_steps(times.max()) if steps is None else checks.whole_number("steps", steps, 4, 2**16)
        return self._paths(checked_key(key), times.ravel(), quantities, count, steps)

    def _draw(
        self, key: Any, functionals: Sequence[Functional], horizon: Any, num_samples: int, steps: int | None = None
    ) -> list[Any]:
        """Joint draws of each functional, as NumPy arrays unless traced."""
        functionals = [self._resolved(one) for one in functionals]
        needed = leaves(*functionals)
        horizon = checks.positive("horizon", horizon, allow_infinite=checks.as_floats("horizon", horizon).ndim == 0)
        if horizon.ndim == 0 and is_infinite(horizon):
            refuse_infinite_loss(functionals)
            degrees = np.array([0.0 if kind == "median" else power for kind, _, power in needed])
            horizon, reached = self._far_horizon(np.eye(self._num_groups)[[group for _, group, _ in needed]], degrees)
            if checks.is_concrete(reached) and not reached:
                raise InputError("The curves fall too slowly to be drawn to an infinite horizon. Use a finite one.")
            horizon, steps = jnp.where(reached, horizon, jnp.nan), steps or 1024
        quantities = tuple(sorted({(kind, power) for kind, _, power in needed}))
        paths = self._checked_paths(key, horizon, quantities, num_samples, steps)
        values = np.asarray(paths) if checks.is_concrete(paths, functionals) else paths

        def leaf(kind: str, group: Any, power: int) -> Any:
            if kind in ("constant", "horizon"):
                return group if kind == "constant" else horizon**power
            return values[quantities.index((kind, power)), :, :, group].reshape(num_samples, *horizon.shape)

        with np.errstate(all="ignore"):
            return [evaluate(one, leaf) for one in functionals]


@jax.jit
def _rank_envelope(draws: jax.Array, outside: jax.Array) -> Band:
    """The narrowest band of equal ranks that would hold a new curve with the given probability."""
    ordered = jnp.sort(draws, axis=0)

    def count_below(side: str) -> jax.Array:
        return jax.vmap(jax.vmap(functools.partial(jnp.searchsorted, side=side), 1, 1), 1, 1)(ordered, draws)

    # How many other draws are at least as far out on the nearer side, at the curve's most extreme time.
    depth = jnp.minimum(count_below("right"), len(draws) - count_below("left")).min(axis=1) - 1
    rank = jnp.maximum(jnp.quantile(depth, outside, axis=0, method="lower").astype(int) - 1, 0)[None, None]
    return Band(jnp.take_along_axis(ordered, rank, 0)[0], jnp.take_along_axis(ordered, len(draws) - 1 - rank, 0)[0])
