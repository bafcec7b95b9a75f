"""Densities and curves: from moments where they suffice, and from draws where they do not."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks, limits
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.density.maxent import LARGEST_KURTOSIS, TOLERANCE, checked_mesh, fit_orders, may_settle, settled_density
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, is_polynomial, require_functional
from rmst_jax.moments.plan import TooManyTerms
from rmst_jax.moments.summary import Moments, plan_for
from rmst_jax.process.drawn import DrawnQuestions
from rmst_jax.process.exact import ExactQuestions

FIRST_ORDER = 6
FALLBACK_DRAWS = 100_000
_HIGHEST_ORDER = 10
_LARGEST_MESH_EFFECT = 0.005
# With more terms at the first order, or more weight nodes, the highest order would cost more than draws do.
_AFFORDABLE_TERMS, _AFFORDABLE_NODES = 500, 64


class Curve(NamedTuple):
    """A functional against the horizon. `lower` and `upper` span each horizon's highest-density region."""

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
        horizon: Any,
        order: int | str = "auto",
        *,
        mesh: Any = None,
        tolerance: float | None = None,
        rule: str = "standardized",
        key: jax.Array | None = None,
        num_samples: int = FALLBACK_DRAWS,
    ) -> Density:
        """The distribution of a functional.

        Args:
            functional: any functional. One that is not a polynomial is drawn.
            horizon: one horizon.
            order: how many moments to match. "auto" takes 6, or 10 if the density is still changing, and
                turns to draws if it does not. Under jit, grad and vmap "auto" takes 6 and sets `converged`.
            mesh: points for the density; by default 512 around the mean.
            tolerance: for "auto", the largest change between successive densities: 0.0075, or the paper's 0.1.
            rule: "standardized" compares orders two apart on the standardized scale. "paper" compares consecutive
                orders from 3 on the functional's own scale, so it depends on the unit of time.
            key: for the draws, if any; by default `jax.random.key(0)`.
            num_samples: how many draws, if any.
        """
        checks.one_of("rule", rule, ("standardized", "paper"))
        mesh = None if mesh is None else checked_mesh(mesh)
        horizon = checks.positive_scalar("horizon", horizon, allow_infinite=True)
        tolerance = (0.1 if rule == "paper" else TOLERANCE) if tolerance is None else tolerance
        tolerance = checks.positive_scalar("tolerance", tolerance)
        if order != "auto":
            order = checks.whole_number('order, if not "auto",', order, 2, limits.MAX_ORDER)
            (moments,) = self._moments([functional], horizon, order)
            _check_mesh(mesh, moments, order)
            density, _ = fit_orders(moments, mesh, (order,))
            if checks.is_concrete(density) and not density.converged:
                checks.warn(density.message)
            return density

        exact: tuple[Any, Any] = (None, None)
        note = self._why_not_moments(functional)
        if note is None:
            (moments,) = self._moments([functional], horizon, FIRST_ORDER)
            _check_mesh(mesh, moments, FIRST_ORDER)
            search = self._by_papers_rule if rule == "paper" else self._by_rising_order
            density = search(functional, horizon, moments, mesh, tolerance)
            if not checks.is_concrete(density) or density.converged:
                return density
            note = why_drawn(moments)
            exact = (moments.mean, moments.sd) if moments.converged else exact
        (draws,) = self._draw(jax.random.key(0) if key is None else key, [functional], horizon, num_samples)
        if not checks.is_concrete(draws):
            raise InputError(
                f"{note}, and a density from draws cannot be traced. Use .sample() under jit, grad and vmap."
            )
        return density_from_draws(draws, f"{note}, so this is the distribution of {num_samples:,} draws.", *exact)

    def curve(
        self,
        functional: Functional,
        horizons: Any,
        level: float = 0.95,
        *,
        key: jax.Array | None = None,
        num_samples: int = 10_000,
    ) -> Curve:
        """A polynomial functional at many horizons, with pointwise HPD bands. All horizons share one compilation.

        Horizons at which six moments do not settle the density are drawn, and marked in `computed_by`.
        For a traced version, vmap `density` over the horizon.
        """
        horizons = checks.positive("horizons", horizons).ravel()
        if not checks.is_concrete(self, horizons) or not horizons.size:
            raise InputError("curve needs at least one horizon, and cannot be traced: vmap .density() instead.")
        densities = [settled_density(self._moments([functional], one, FIRST_ORDER)[0]) for one in horizons]
        unsettled = [position for position, density in enumerate(densities) if not density.converged]
        if unsettled:
            padded = np.resize(horizons[unsettled], -(-len(unsettled) // 64) * 64)  # one shape, one compilation
            (draws,) = self._draw(jax.random.key(0) if key is None else key, [functional], padded, num_samples)
            for position, column in zip(unsettled, draws.T, strict=False):
                densities[position] = density_from_draws(column, "", densities[position].mean, densities[position].sd)
        regions = [np.asarray(density.hpd(level)) for density in densities]
        return Curve(
            horizons=horizons,
            mean=np.array([density.mean for density in densities]),
            sd=np.array([density.sd for density in densities]),
            lower=np.array([region[0, 0] for region in regions]),
            upper=np.array([region[-1, 1] for region in regions]),
            level=level,
            computed_by=tuple(density.computed_by for density in densities),
        )

    def _why_not_moments(self, functional: Functional) -> str | None:
        if not is_polynomial(require_functional(functional)):
            return "It is not a polynomial in restricted moments"
        try:
            plan_for([self._resolved(functional)], FIRST_ORDER)
        except TooManyTerms:
            return "Its moments would take too long"
        return None

    def _by_rising_order(
        self, functional: Functional, horizon: Any, moments: Moments, mesh: Any = None, tolerance: Any = TOLERANCE
    ) -> Density:
        density = settled_density(moments, mesh, np.asarray(tolerance))
        if not checks.is_concrete(density) or density.converged:
            return density
        if not (may_settle(moments) and self._can_go_higher(functional)):
            return density
        (moments,) = self._moments([functional], horizon, _HIGHEST_ORDER)
        # A law that six moments did not settle may match at one more step by accident, so both steps must agree.
        density = settled_density(moments.up_to(_HIGHEST_ORDER - 2), mesh, np.asarray(tolerance))
        return settled_density(moments, mesh, np.asarray(tolerance)) if density.converged else density

    def _by_papers_rule(
        self, functional: Functional, horizon: Any, moments: Moments, mesh: Any, tolerance: Any
    ) -> Density:
        if not checks.is_concrete(moments):
            raise InputError('rule="paper" cannot be traced. Give a fixed order.')
        for order in range(3, (_HIGHEST_ORDER if self._can_go_higher(functional) else FIRST_ORDER) + 1):
            if order == FIRST_ORDER + 1:
                (moments,) = self._moments([functional], horizon, _HIGHEST_ORDER)
            density, distance = fit_orders(moments, mesh, (order - 1, order))
            if density.converged and distance <= tolerance * moments.sd:
                return density
        return dataclasses.replace(density, converged=jnp.array(False))

    def _can_go_higher(self, functional: Functional) -> bool:
        mixture, plan = self._mixture(), plan_for([self._resolved(functional)], FIRST_ORDER)[2]
        few_nodes = mixture is None or mixture.masses.shape[1] <= _AFFORDABLE_NODES
        return few_nodes and len(plan.everything.gap) < _AFFORDABLE_TERMS


def why_drawn(moments: Moments) -> str:
    kurtosis = np.asarray(moments.standardized)[1]
    if moments.converged and kurtosis > LARGEST_KURTOSIS:
        return f"The law is a spike with a long tail (kurtosis {kurtosis:.3g})"
    return "Moments did not pin the density down"


def _check_mesh(mesh: Any, moments: Moments, order: int) -> None:
    """Refuse a user's mesh that cannot hold the moments, and point out one that distorts the density."""
    if mesh is None or not checks.is_concrete(mesh, moments):
        return
    theirs, ours = (fit_orders(moments, one, (order,))[0] for one in (mesh, None))
    name = f"The mesh from {mesh[0]:.4g} to {mesh[-1]:.4g} with {len(mesh)} points"
    mend = "Make it reach several sd on each side with many points per sd, or leave it out."
    if ours.converged and not theirs.converged:
        raise InputError(f"{name} cannot hold the moments, with mean {ours.mean:.4g} and sd {ours.sd:.4g}. {mend}")
    if ours.converged and (gap := abs(ours.cdf(ours.edges) - theirs.cdf(ours.edges)).max()) > _LARGEST_MESH_EFFECT:
        checks.warn(f"{name} is too short or too coarse: it moves the cdf by up to {gap:.3f}. {mend}")
