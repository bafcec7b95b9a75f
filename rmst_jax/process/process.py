"""Densities and curves: from moments where they suffice, and from draws where they do not."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.density.distribution import Density
from rmst_jax.density.maxent import TOLERANCE, checked_mesh, fit_orders
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional
from rmst_jax.moments.summary import Moments
from rmst_jax.numerics.arrays import Array, is_tracing, to_jax
from rmst_jax.numerics.variates import stream_of_key, stream_of_seed
from rmst_jax.process.drawn import DrawnQuestions, checked_key
from rmst_jax.process.exact import ExactQuestions
from rmst_jax.process.rule import FIRST_ORDER, HIGHEST_ORDER, Attempt, MomentSearch, unsettled

FALLBACK_DRAWS = 100_000
_PAPERS_TOLERANCE = 0.1
_LARGEST_MESH_EFFECT = 0.005


class Curve(NamedTuple):
    """A functional against the horizon. The arrays have one entry per horizon.

    Attributes:
        horizons: the horizons.
        mean: the functional's mean at each.
        sd: its standard deviation.
        lower: where its highest-density region starts.
        upper: where that ends.
        level: the region's probability.
        computed_by: "moments" or "draws", for each horizon.
    """

    horizons: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    computed_by: tuple[str, ...]


class Process(ExactQuestions, DrawnQuestions):
    """The questions that every prior and posterior answers."""

    def density(
        self,
        functional: Functional,
        horizon: ArrayLike,
        order: int | str = "auto",
        *,
        mesh: ArrayLike | None = None,
        tolerance: float | None = None,
        rule: str = "standardized",
        key: jax.Array | None = None,
        num_samples: int = FALLBACK_DRAWS,
    ) -> Density:
        """Return the distribution of a functional.

        Args:
            functional: any functional. One that has no exact moments, such as a ratio, is drawn.
            horizon: one horizon.
            order: how many moments to match. "auto" takes 6, or 10 if the density is still changing, and
                turns to draws if it does not. Under jit, grad and vmap "auto" takes 6 and sets `converged`.
            mesh: points for the density, with shape (points,); by default 512 around the mean.
            tolerance: for "auto", the largest change between successive densities: 0.0075, or the paper's 0.1.
            rule: "standardized" compares orders two apart on the standardized scale. "paper" compares consecutive
                orders from 3 on the functional's own scale, so it depends on the unit of time.
            key: for the draws, if any; by default a fixed one.
            num_samples: how many draws, if any.

        Returns:
            A `Density`.

        Example:
            >>> density = posterior.density(gain, horizon=18.0)
            >>> density.hpd(0.95).shape, density.computed_by
            ((1, 2), 'moments')
        """
        checks.one_of("rule", rule, ("standardized", "paper"))
        points = None if mesh is None else checked_mesh(mesh)
        end = checks.positive_scalar("horizon", horizon, allow_infinite=True)
        default = _PAPERS_TOLERANCE if rule == "paper" else TOLERANCE
        largest_change = checks.positive_scalar("tolerance", default if tolerance is None else tolerance)
        resolved = self._resolved([functional], end)
        search = MomentSearch(self, resolved, end)
        if order != "auto":
            order = checks.whole_number('order, if not "auto",', order, 2, limits.MAX_ORDER)
            _check_mesh(points, search.moments(0, order), order)
            density, _ = fit_orders(search.moments(0, order), points, orders=(order,))
            if checks.is_concrete(density) and not density.converged:
                checks.warn(density.message)
            return to_jax(density)

        is_possible = search.obstacle() is None
        if is_possible:
            _check_mesh(points, search.moments(0), FIRST_ORDER)
        if is_possible and rule == "paper":
            attempt = _by_papers_rule(search, points, largest_change)
        else:
            attempt = search.attempt(0, points, largest_change)
        if attempt.density is not None:
            return to_jax(attempt.density)
        if is_tracing():
            raise InputError(
                f"{attempt.reason}, and a density from draws cannot be traced. Use .sample() under jit, grad and vmap."
            )
        return to_jax(attempt.drawn(*self._draw(_stream(key), resolved, end, num_samples)))

    def curve(
        self,
        functional: Functional,
        horizons: ArrayLike,
        level: float = 0.95,
        *,
        key: jax.Array | None = None,
        num_samples: int = 10_000,
    ) -> Curve:
        """Return a functional at many horizons, with pointwise highest-density bands. It cannot be traced.

        Args:
            functional: any functional.
            horizons: finite horizons, with shape (horizons,).
            level: of the bands.
            key: for the horizons that must be drawn; by default a fixed one.
            num_samples: how many draws, if any.

        Returns:
            A `Curve`.
        """
        ends = checks.positive("horizons", horizons).ravel()
        if is_tracing() or not ends.size:
            raise InputError("curve needs at least one horizon, and cannot be traced: vmap .density() instead.")
        resolved = self._resolved([functional], ends)
        attempts = [MomentSearch(self, resolved, end).attempt() for end in ends]
        densities = {index: attempt.density for index, attempt in enumerate(attempts) if attempt.density is not None}
        if missing := [index for index in range(len(ends)) if index not in densities]:
            (draws,) = self._draw(_stream(key), resolved, ends[missing], num_samples)
            densities |= {index: attempts[index].drawn(column) for index, column in zip(missing, draws.T, strict=True)}
        ordered = [densities[index] for index in range(len(ends))]
        regions = [np.asarray(density.hpd(level)) for density in ordered]
        return Curve(
            horizons=ends,
            mean=np.array([density.mean for density in ordered]),
            sd=np.array([density.sd for density in ordered]),
            lower=np.array([region[0, 0] for region in regions]),
            upper=np.array([region[-1, 1] for region in regions]),
            level=level,
            computed_by=tuple(density.computed_by for density in ordered),
        )


def _stream(key: jax.Array | None) -> Array:
    if key is None:
        return stream_of_seed(0)
    return stream_of_key(checked_key(key))


def _by_papers_rule(search: MomentSearch, mesh: Array | None, tolerance: Array) -> Attempt:
    if is_tracing():
        raise InputError('rule="paper" cannot be traced. Give a fixed order.')
    for order in range(3, (HIGHEST_ORDER if search.can_go_higher() else FIRST_ORDER) + 1):
        moments = search.moments(0, FIRST_ORDER if order <= FIRST_ORDER else HIGHEST_ORDER)
        density, distance = fit_orders(moments, mesh, orders=(order - 1, order))
        if density.converged and distance <= tolerance * moments.sd:
            return Attempt(moments, density)
    return unsettled(search.moments(0))


def _check_mesh(mesh: Array | None, moments: Moments, order: int) -> None:
    """Refuse a user's mesh that cannot hold the moments, and point out one that distorts the density."""
    if mesh is None or is_tracing():
        return
    theirs, ours = (fit_orders(moments, grid, orders=(order,))[0] for grid in (mesh, None))
    name = f"The mesh from {mesh[0]:.4g} to {mesh[-1]:.4g} with {len(mesh)} points"
    mend = "Make it reach several sd on each side with many points per sd, or leave it out."
    if ours.converged and not theirs.converged:
        raise InputError(f"{name} cannot hold the moments, with mean {ours.mean:.4g} and sd {ours.sd:.4g}. {mend}")
    if ours.converged and (gap := abs(ours.cdf(ours.edges) - theirs.cdf(ours.edges)).max()) > _LARGEST_MESH_EFFECT:
        checks.warn(f"{name} is too short or too coarse: it moves the cdf by up to {gap:.3f}. {mend}")
