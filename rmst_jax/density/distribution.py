"""The distribution of one functional, from moments or from draws."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks
from rmst_jax.density.regions import highest_density_region
from rmst_jax.errors import InputError


class Density(eqx.Module):
    """A distribution whose density is constant between consecutive edges. If sd is 0 it is a point mass.

    Attributes:
        edges: the ends of the bins.
        probabilities: one for each bin.
        mean: the functional's mean.
        sd: its standard deviation.
        converged: whether the density can be relied on. `message` says what to try if not.
        order: the number of moments matched; 0 for draws.
        computed_by: "moments" or "draws".
        note: why draws were used, if they were.
    """

    edges: jax.Array
    probabilities: jax.Array
    mean: jax.Array
    sd: jax.Array
    converged: jax.Array
    order: int = eqx.field(static=True)
    computed_by: str = eqx.field(static=True, default="moments")
    note: str = eqx.field(static=True, default="")

    @property
    def message(self) -> str:
        """The status in words."""
        if not self.converged:
            return (
                f"{self.order} moments do not pin this distribution down, so its density is not reliable. "
                'Use order="auto" outside jit, which turns to draws when it must, or draw with .sample().'
            )
        return self.note or ("A point mass." if self.sd == 0 else f"Maximum entropy under {self.order} moments.")

    def pdf(self, x: Any) -> jax.Array:
        """The density at x."""
        return _pdf(self.edges, self.probabilities, _checked_points(x))

    def cdf(self, x: Any) -> jax.Array:
        """P(functional <= x)."""
        return _cdf(self.edges, self.probabilities, _checked_points(x))

    def quantile(self, p: Any) -> jax.Array:
        """The value below which the probability is p."""
        p = _checked_points(p)
        if checks.is_concrete(p) and not np.all((p >= 0) & (p <= 1)):
            raise InputError(f"A quantile's probability must be from 0 to 1; got {p}.")
        return _quantile(self.edges, self.probabilities, p)

    def prob_greater(self, c: Any) -> jax.Array:
        """P(functional > c)."""
        return 1 - self.cdf(c)

    def prob_abs_greater(self, c: Any) -> jax.Array:
        """P(|functional| > c)."""
        c = _checked_points(c)
        outside = jnp.minimum(self.prob_greater(c) + self.cdf(-c), 1.0)
        return jnp.where(self.sd == 0, abs(self.mean) > c, outside)

    def hpd(self, level: Any = 0.95) -> Any:
        """The highest-density region, one row (lower, upper) per interval.

        Under jit, grad and vmap the shape must be fixed, so there are nine rows and the last interval is repeated.
        """
        checks.require_float64()
        intervals, count = highest_density_region(self.edges, self.probabilities, checks.probability_level(level))
        return np.asarray(intervals)[: int(count)] if checks.is_concrete(intervals) else intervals


class DrawnDensity(Density):
    """The edges are the sorted draws. Its `pdf` is smoothed, and its `hpd` is the shortest single interval."""

    def pdf(self, x: Any) -> jax.Array:
        x, count = _checked_points(x), len(self.edges)
        spread = jnp.minimum(self.sd, (self.edges[3 * count // 4] - self.edges[count // 4]) / 1.349)
        half = 1.5 * jnp.maximum(spread, 1e-3 * self.sd) * count**-0.2
        left, right = (jnp.clip(x + offset, self.edges[0], self.edges[-1]) for offset in (-half, half))
        smoothed = (self.cdf(right) - self.cdf(left) * (left > self.edges[0])) / jnp.where(
            right > left, right - left, 1
        )
        inside = (x >= self.edges[0]) & (x <= self.edges[-1])
        return jnp.where(inside, jnp.where(self.sd == 0, jnp.inf, smoothed), 0.0)

    def hpd(self, level: Any = 0.95) -> Any:
        return shortest_interval(np.asarray(self.edges), float(checks.probability_level(level)))[None]


def shortest_interval(ordered: np.ndarray, level: float) -> np.ndarray:
    inside = min(int(np.ceil(level * len(ordered))), len(ordered) - 1)
    widths = ordered[inside:] - ordered[: len(ordered) - inside]
    # Near its minimum the width is flat and its noise would pick the position; the middle of the flat part is steadier.
    nearly_shortest = np.flatnonzero(widths <= widths.min() * (1 + 1 / np.sqrt(len(ordered))))
    start = 0 if nearly_shortest[0] == 0 == widths.argmin() else nearly_shortest[len(nearly_shortest) // 2]
    return ordered[[start, start + inside]]


def density_from_draws(draws: Any, note: str, mean: Any = None, sd: Any = None) -> Density:
    """The mean and sd are those of the draws unless exact ones are given."""
    ordered = np.sort(np.asarray(draws, dtype=float))
    if not np.isfinite(ordered).all():
        raise InputError(
            f"{1 - np.isfinite(ordered).mean():.2%} of the draws are not finite (a median beyond the horizon, or a "
            "division by 0), so there is no density. Use a longer horizon, or look at .sample() directly."
        )
    mean, sd = (ordered.mean(), ordered.std(ddof=1)) if mean is None else (mean, sd)
    equal = np.full(len(ordered) - 1, 1 / (len(ordered) - 1))
    arrays = {"edges": ordered, "probabilities": equal, "mean": mean, "sd": sd, "converged": np.True_}
    return DrawnDensity(**jax.device_put(arrays), order=0, computed_by="draws", note=note)


def _checked_points(x: Any) -> Any:
    checks.require_float64()
    x = checks.as_floats("The argument", x)
    if checks.is_concrete(x) and np.isnan(x).any():
        raise InputError("The argument contains NaN. Remove it.")
    return x


def _locate(edges: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The bin that holds x, and its width (1 if it has none)."""
    position = jnp.clip(jnp.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
    width = edges[position + 1] - edges[position]
    return position, jnp.where(width == 0, 1.0, width)


def _cumulative(probabilities: jax.Array) -> jax.Array:
    return jnp.pad(jnp.cumsum(probabilities), (1, 0))


@jax.jit
def _pdf(edges: jax.Array, probabilities: jax.Array, x: jax.Array) -> jax.Array:
    position, width = _locate(edges, x)
    height = jnp.where(edges[0] == edges[-1], jnp.inf, probabilities[position] / width)
    return jnp.where((x < edges[0]) | (x > edges[-1]), 0.0, height)


@jax.jit
def _cdf(edges: jax.Array, probabilities: jax.Array, x: jax.Array) -> jax.Array:
    position, width = _locate(edges, x)
    share = (jnp.clip(x, edges[0], edges[-1]) - edges[position]) / width
    inside = jnp.clip(_cumulative(probabilities)[position] + share * probabilities[position], 0.0, 1.0)
    return jnp.where(x >= edges[-1], 1.0, jnp.where(x < edges[0], 0.0, inside))


@jax.jit
def _quantile(edges: jax.Array, probabilities: jax.Array, p: jax.Array) -> jax.Array:
    cumulative = _cumulative(probabilities)
    position, mass = _locate(cumulative, p)
    share = jnp.where(p >= 1, 1.0, jnp.clip((p - cumulative[position]) / mass, 0.0, 1.0))
    return edges[position] + share * (edges[position + 1] - edges[position])


@jax.jit
def describe(density: Density, level: Any, thresholds: Any) -> tuple[jax.Array, ...]:
    """In one call: the highest-density intervals, their number, the median, and P(functional > each threshold)."""
    parts = (density.edges, density.probabilities)
    return *highest_density_region(*parts, level), _quantile(*parts, 0.5), 1 - _cdf(*parts, thresholds)
