"""The one rule for a functional's distribution: from moments where they settle it, and else from draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmst_jax import checks
from rmst_jax.density.distribution import Density, density_from_draws
from rmst_jax.density.maxent import LARGEST_KURTOSIS, TOLERANCE, may_settle, settled_density
from rmst_jax.functionals.nodes import Functional, is_polynomial
from rmst_jax.moments.plan import TooManyTerms
from rmst_jax.moments.summary import Moments, posed
from rmst_jax.numerics.arrays import Array, is_tracing
from rmst_jax.process.exact import ExactQuestions

FIRST_ORDER = 6
HIGHEST_ORDER = 10
# With more terms at the first order, or more weight nodes, the highest order would cost more than draws do.
_AFFORDABLE_TERMS = 500
_AFFORDABLE_NODES = 64


class Attempt(NamedTuple):
    """What moments gave. Without a density, `reason` says why the functional must be drawn."""

    moments: Moments | None = None
    density: Density | None = None
    reason: str = ""

    @property
    def mc_error(self) -> float:
        if self.moments is None:
            return 0.0
        return float(self.moments.mc_error)

    def drawn(self, draws: np.ndarray) -> Density:
        """Return the density of the draws. It keeps the exact mean and sd, if there are any."""
        exact: tuple[Array, ...]
        if self.moments is not None and self.moments.converged:
            exact = (self.moments.mean, self.moments.sd)
        else:
            exact = ()
        return density_from_draws(draws, f"{self.reason}, so this is the distribution of {len(draws):,} draws.", *exact)


class MomentSearch:
    """For resolved functionals that share one recursion. Each order is computed once, when first needed."""

    def __init__(
        self, process: ExactQuestions, functionals: Sequence[Functional], horizon: Array, one_kernel: bool = False
    ) -> None:
        """With `one_kernel` the first order runs a little slower, and the highest needs no compilation of its own."""
        self._process = process
        self._functionals = functionals
        self._horizon = horizon
        self._room_for = HIGHEST_ORDER if one_kernel else 0
        self._by_order: dict[int, tuple[Moments, ...]] = {}

    def moments(self, position: int, order: int = FIRST_ORDER) -> Moments:
        if order not in self._by_order:
            self._by_order[order] = self._process._moments(self._functionals, self._horizon, order, self._room_for)
        return self._by_order[order][position]

    def obstacle(self) -> str | None:
        """Return why there are no moments to start from."""
        if self._process._obstacle is not None:
            return self._process._obstacle
        if not all(map(is_polynomial, self._functionals)):
            return "It is not a polynomial in restricted moments"
        try:
            posed(self._functionals, FIRST_ORDER)
        except TooManyTerms:
            return "Its moments would take too long"
        return None

    def can_go_higher(self) -> bool:
        mixture = self._process._mixture()
        plan = posed(self._functionals, FIRST_ORDER)[1].plan
        return (mixture is None or mixture.masses.shape[1] <= _AFFORDABLE_NODES) and len(
            plan.terms.gap
        ) < _AFFORDABLE_TERMS

    def attempt(self, position: int = 0, mesh: Array | None = None, tolerance: Array = TOLERANCE) -> Attempt:
        """Traced, it stops at the first order, and the density says whether that was enough."""
        if not self._by_order and (obstacle := self.obstacle()):
            return Attempt(reason=obstacle)
        moments = self.moments(position)
        density = settled_density(moments, mesh, tolerance)
        if is_tracing() or not checks.is_concrete(density) or density.converged:
            return Attempt(moments, density)
        if may_settle(moments) and self.can_go_higher():
            higher = self.moments(position, HIGHEST_ORDER)
            # A law that six moments did not settle may match at one more step by accident, so both steps must agree.
            if settled_density(higher.up_to(HIGHEST_ORDER - 2), mesh, tolerance).converged:
                density = settled_density(higher, mesh, tolerance)
        if density.converged:
            return Attempt(moments, density)
        return unsettled(moments)


def unsettled(moments: Moments) -> Attempt:
    kurtosis = np.asarray(moments.standardized)[1]
    if moments.converged and kurtosis > LARGEST_KURTOSIS:
        return Attempt(moments, reason=f"The law is a spike with a long tail (kurtosis {kurtosis:.3g})")
    return Attempt(moments, reason="Moments did not pin the density down")
