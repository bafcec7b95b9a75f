"""The distribution of one functional, from moments or from draws."""

from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.density.regions import highest_density_region, shortest_interval
from rmst_jax.density.spline import Spline, smooth_spline, step_spline
from rmst_jax.errors import InputError
from rmst_jax.numerics.arrays import Array, namespace, to_jax
from rmst_jax.numerics.kernel import Kernel, hybrid
from rmst_jax.numerics.pytree import Pytree


class Density(Pytree):
    """A distribution on bins, with a continuous density that gives each bin its probability.

    If sd is 0 it is a point mass. Call the methods of a stack of densities, as `jax.vmap` returns, under `jax.vmap`.

    Attributes:
        edges: the ends of the bins, with shape (bins + 1,).
        probabilities: the bins' probabilities, with shape (bins,).
        mean: the functional's mean.
        sd: its standard deviation.
        converged: whether the density can be relied on. `message` says what to try if not.
        order: the number of moments matched; 0 for draws.
        computed_by: "moments" or "draws".
        note: why draws were used, if they were.
    """

    edges: Float[jax.Array, " bins+1"]
    probabilities: Float[jax.Array, " bins"]
    mean: Float[jax.Array, ""]
    sd: Float[jax.Array, ""]
    converged: Bool[jax.Array, ""]
    order: int = eqx.field(static=True)
    computed_by: str = eqx.field(static=True, default="moments")
    note: str = eqx.field(static=True, default="")

    @property
    def message(self) -> str:
        """The status in words."""
        if self.edges.ndim > 1 or not checks.is_concrete(self):
            raise InputError(
                "Density.message describes one density, outside jit and vmap. Read .converged, or take one from a "
                "stack: jax.tree.map(lambda leaf: leaf[0], densities).message."
            )
        if not self.converged:
            return (
                f"{self.order} moments do not pin this distribution down, so its density is not reliable. "
                'Use order="auto" outside jit, which turns to draws when it must, or draw with .sample().'
            )
        is_point = float(self.sd) == 0
        return self.note or ("A point mass." if is_point else f"Maximum entropy under {self.order} moments.")

    def pdf(self, x: ArrayLike) -> Float[jax.Array, "*x"]:
        """Return the probability density.

        Args:
            x: values of the functional, of any shape.

        Returns:
            Densities, with the shape of `x`.
        """
        return to_jax(_pdf(self, _checked_points(self, "pdf", x)))

    def cdf(self, x: ArrayLike) -> Float[jax.Array, "*x"]:
        """Return P(functional <= x).

        Args:
            x: values of the functional, of any shape.

        Returns:
            Probabilities, with the shape of `x`.
        """
        return to_jax(_cdf(self, _checked_points(self, "cdf", x)))

    def quantile(self, p: ArrayLike) -> Float[jax.Array, "*p"]:
        """Return the value below which the probability is p.

        Args:
            p: probabilities from 0 to 1, of any shape.

        Returns:
            Values of the functional, with the shape of `p`.
        """
        points = _checked_points(self, "quantile", p)
        if checks.is_concrete(points) and not np.all((points >= 0) & (points <= 1)):
            raise InputError(f"A quantile's probability must be from 0 to 1; got {points}.")
        return to_jax(_quantile(self, points))

    def prob_greater(self, c: ArrayLike) -> Float[jax.Array, "*c"]:
        """Return P(functional > c).

        Args:
            c: thresholds, of any shape.

        Returns:
            Probabilities, with the shape of `c`.
        """
        return to_jax(_prob_greater(self, _checked_points(self, "prob_greater", c)))

    def prob_abs_greater(self, c: ArrayLike) -> Float[jax.Array, "*c"]:
        """Return P(abs(functional) > c).

        Args:
            c: thresholds, of any shape.

        Returns:
            Probabilities, with the shape of `c`.
        """
        return to_jax(_prob_abs_greater(self, _checked_points(self, "prob_abs_greater", c)))

    def hpd(self, level: ArrayLike = 0.95) -> Float[Array, "intervals 2"]:
        """Return the highest-density region, which may be several intervals. From draws, the shortest single interval.

        Args:
            level: the region's probability. One number.

        Returns:
            A row (lower, upper) for each interval, with shape (intervals, 2). Under jit, grad and vmap the shape must
            be fixed, so there are nine rows and the last interval is repeated.
        """
        _require_one(self, "hpd")
        checks.require_float64()
        # Compiled, it is twice as quick. But `compare` makes its densities in NumPy, and must not wait for that.
        if isinstance(self.edges, np.ndarray):
            region = _region_in_numpy
        else:
            region = _compiled_region
        intervals, count = region(self.edges, self.probabilities, checks.probability_level(level))
        if checks.is_concrete(intervals):
            return np.asarray(intervals)[: np.asarray(count)]
        return intervals


class DrawnDensity(Density):
    """The edges are the sorted draws. Its `pdf` is smoothed, and its `hpd` is the shortest single interval."""

    def hpd(self, level: ArrayLike = 0.95) -> Float[Array, "1 2"]:
        _require_one(self, "hpd")
        if not checks.is_concrete(level):
            raise InputError("Density.hpd cannot trace the level of a density from draws. Pass a Python number.")
        edges: np.ndarray | jax.Array
        if checks.is_concrete(self.edges):
            edges = np.asarray(self.edges)
        else:
            edges = self.edges
        return shortest_interval(edges, float(checks.probability_level(level)))[None]


def density_from_draws(
    draws: ArrayLike, note: str, mean: ArrayLike | None = None, sd: ArrayLike | None = None
) -> Density:
    """Return the density of draws. Its mean and sd are theirs, unless exact ones are given."""
    ordered = np.sort(np.asarray(draws, dtype=float))
    if not np.isfinite(ordered).all():
        raise InputError(
            f"{1 - np.isfinite(ordered).mean():.2%} of the draws are not finite (a median beyond the horizon, or a "
            "division by 0), so there is no density. Use a longer horizon, or look at .sample() directly."
        )
    if mean is None:
        mean = ordered.mean()
        sd = ordered.std(ddof=1)
    equal = np.full(len(ordered) - 1, 1 / (len(ordered) - 1))
    arrays: dict[str, Array] = {"edges": ordered, "probabilities": equal, "mean": mean, "sd": sd, "converged": np.True_}
    return DrawnDensity(**arrays, order=0, computed_by="draws", note=note)


class Description(NamedTuple):
    intervals: Float[Array, "intervals 2"]  # of highest density, padded by repeating the last
    count: Int[Array, ""]  # type: ignore[assignment]  # of the intervals; it hides a tuple's method
    median: Float[Array, ""]
    above: Float[Array, " thresholds"]  # P(functional > each threshold)


@hybrid
def describe(density: Density, level: Float[Array, ""], thresholds: Float[Array, " thresholds"]) -> Description:
    spline = _spline(density)
    return Description(*highest_density_region(spline, level), spline.quantile(0.5), 1 - spline.cdf(thresholds))


def _require_one(density: Density, method: str) -> None:
    if density.edges.ndim > 1:
        raise InputError(
            f"Density.{method} takes one density, and this is a stack of shape {density.edges.shape[:-1]}. "
            f"Call it under jax.vmap: jax.vmap(lambda density: density.{method}(...))(densities)."
        )


def _checked_points(density: Density, method: str, x: ArrayLike) -> Array:
    _require_one(density, method)
    checks.require_float64()
    points = checks.as_floats("The argument", x)
    if checks.is_concrete(points) and np.isnan(points).any():
        raise InputError("The argument contains NaN. Remove it.")
    return points


def _spline(density: Density) -> Spline:
    return (step_spline if isinstance(density, DrawnDensity) else smooth_spline)(density.edges, density.probabilities)


@hybrid
def _pdf(density: Density, x: Array) -> Array:
    if isinstance(density, DrawnDensity):
        return _smoothed_pdf(density, x)
    return _spline(density).pdf(x)


def _smoothed_pdf(density: DrawnDensity, x: Array) -> Array:
    xp = namespace(density.edges)
    count = len(density.edges)
    cdf = _spline(density).cdf
    first = density.edges[0]
    last = density.edges[-1]
    spread = xp.minimum(density.sd, (density.edges[3 * count // 4] - density.edges[count // 4]) / 1.349)
    half = 1.5 * xp.maximum(spread, 1e-3 * density.sd) * count**-0.2
    left, right = (xp.clip(x + offset, first, last) for offset in (-half, half))
    smoothed = (cdf(right) - cdf(left) * (left > first)) / xp.where(right > left, right - left, 1)
    return xp.where((x >= first) & (x <= last), xp.where(density.sd == 0, np.inf, smoothed), 0.0)


@hybrid
def _cdf(density: Density, x: Array) -> Array:
    return _spline(density).cdf(x)


@hybrid
def _quantile(density: Density, p: Array) -> Array:
    return _spline(density).quantile(p)


@hybrid
def _prob_greater(density: Density, c: Array) -> Array:
    return 1 - _spline(density).cdf(c)


@hybrid
def _prob_abs_greater(density: Density, c: Array) -> Array:
    xp = namespace(c)
    spline = _spline(density)
    outside = xp.where(c < 0, 1.0, 1 - (spline.cdf(c) - spline.cdf(-c)))
    return xp.where(density.sd == 0, abs(density.mean) > c, outside)


def _region(edges: Array, probabilities: Array, level: Array) -> tuple[Array, Array]:
    return highest_density_region(smooth_spline(edges, probabilities), level)


_region_in_numpy = hybrid(_region)
_compiled_region = Kernel(_region)
