"""Questions answered by recursion: Laplace exponents, mean curves, moments and correlations."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rmst_jax import checks, limits
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, Group, leaves, rmst
from rmst_jax.moments.central import Central, Resolution
from rmst_jax.moments.plan import Plan, below
from rmst_jax.moments.raw import MixedMoment, checked_exponents, solve_recursion
from rmst_jax.moments.summary import Moments, correlate, plan_for, summarize
from rmst_jax.process.base import Engine

_FAR = Resolution(knots=1024, points=3)


def is_infinite(horizon: Any) -> bool:
    return checks.is_concrete(horizon) and bool(np.isinf(horizon))


def refuse_infinite_loss(functionals: Sequence[Functional]) -> None:
    if any(kind == "time_lost" for kind, _, _ in leaves(*functionals)):
        raise InputError("The time lost up to an infinite horizon is infinite. Use a finite horizon.")


class ExactQuestions(Engine):
    def laplace_exponent(self, m: Any, t: Any) -> jax.Array:
        """-ln E Π_i S_i(t) ** m_i, for a vector m of real numbers, one per group, and one time or an array of them."""
        checks.require_float64()
        m, t = checks.times_array("m", m), checks.times_array("t", t)
        if m.size != self._num_groups or m.ndim > 1:
            raise InputError(f"m needs one entry for each of the {self._num_groups} groups; got shape {m.shape}.")
        return self._exponent(m.reshape(1, -1), t.ravel()).reshape(t.shape)

    def survival(self, times: Any) -> jax.Array:
        """The mean survival curves, with shape (times, groups)."""
        checks.require_float64()
        times = checks.times_array("times", times)
        return jnp.exp(-self._exponent(np.eye(self._num_groups), times.ravel())).T.reshape(*times.shape, -1)

    def moments(self, functional: Functional, horizon: Any, order: int = 6) -> Moments:
        """The mean, sd and standardized moments of a polynomial functional. The horizon may be infinite."""
        (moments,) = self._moments([functional], horizon, order)
        if checks.is_concrete(moments) and not moments.converged:
            checks.warn(
                f"The moments to order {order} did not converge: "
                + (
                    "they may not exist at an infinite horizon. Use a finite one, or a lower order."
                    if is_infinite(horizon)
                    else "the highest were lost to rounding, or the baseline is not finite. Use a lower order."
                )
            )
        return moments

    def correlation(self, first: Functional, second: Functional, horizon: Any) -> jax.Array:
        """The correlation between two polynomial functionals."""
        pair, central, horizon, plan, reached = self._mixed_central([first, second], horizon, 2)
        value = correlate(pair, central, horizon, plan)
        if reached is not None:
            value = jnp.where(reached, value, jnp.nan)
        if checks.is_concrete(value) and np.isnan(value):
            raise InputError("There is no correlation: one of the functionals has a variance of 0, or no finite one.")
        return value

    def mixed_moment(
        self,
        orders: Sequence[int],
        powers: Sequence[int] | None = None,
        *,
        groups: Sequence[Group] | None = None,
        start: Any = 0.0,
        horizon: Any = math.inf,
    ) -> MixedMoment:
        """The raw moment E Π_a (k_a ∫ S_a(u) u^(k_a - 1) du) ** r_a over (start, horizon), by Theorem 1.

        `orders` are the r and `powers` the k, all 1 by default. `groups` gives each coordinate's group, with repeats
        allowed; by default there is one coordinate per group.
        """
        checks.require_float64()
        orders, powers = checked_exponents(orders, powers)
        named = range(self._num_groups) if groups is None else [leaves(self._resolved(rmst(g)))[0][1] for g in groups]
        if len(named) != len(orders):
            raise InputError(
                f"There are {len(orders)} orders for {len(named)} coordinates. Give groups=, one per order."
            )
        if self._mixture() is not None and sum(orders) > 1:
            raise InputError(
                "Theorem 1 needs independent increments, which averaging over the weights destroys. Take the mean of "
                "a product instead, as in .moments(rj.rmst(0) ** 2 * rj.rmst(1), horizon, order=1).mean."
            )
        membership = np.eye(self._num_groups)[list(named)]
        if is_infinite(checks.positive_scalar("horizon", horizon, allow_infinite=True)) and any(orders):
            indices = np.array(list(below(orders)))[1:]
            self._require_moments(indices @ membership, indices @ np.array(powers))
        law = self._law()
        bends = jnp.concatenate([law.table.time, law.splits.ravel()])
        exponent = jax.tree_util.Partial(_by_coordinate, self, membership)
        return solve_recursion(exponent, orders, powers, start, horizon, bends)

    def _resolution(self) -> Resolution:
        """Without many observed times to cut at, the knots must do more."""
        return Resolution(knots=256 if self._law().table.num_rows <= 128 else 64, points=3)

    def _mixed_central(
        self, functionals: Sequence[Functional], horizon: Any, order: int
    ) -> tuple[tuple[Functional, ...], Central, Any, Plan, jax.Array | None]:
        """Also gives the horizon used and, if it stands in for an infinite one, whether it is far enough."""
        checks.require_float64()
        horizon = checks.positive_scalar("horizon", horizon, allow_infinite=True)
        order = checks.whole_number("order", order, 1, limits.MAX_ORDER)
        renumbered, groups, plan = plan_for([self._resolved(one) for one in functionals], max(order, 2))
        if not is_infinite(horizon):
            return renumbered, self._central(horizon, groups, plan, self._resolution()), horizon, plan, None
        refuse_infinite_loss(renumbered)
        membership = np.eye(self._num_groups)[[groups[group] for group, _ in plan.axes]]
        indices = plan.indices[1:]
        horizon, reached = self._far_horizon(indices @ membership, indices @ np.array([k for _, k in plan.axes]))
        return renumbered, self._central(horizon, groups, plan, _FAR), horizon, plan, reached

    def _moments(self, functionals: Sequence[Functional], horizon: Any, order: int) -> tuple[Moments, ...]:
        """Several functionals from one recursion, without warnings."""
        renumbered, central, horizon, plan, reached = self._mixed_central(functionals, horizon, order)
        results = summarize(renumbered, central, horizon, plan, max(order, 2))
        if reached is None:
            return results
        return tuple(dataclasses.replace(one, converged=one.converged & reached) for one in results)


def _by_coordinate(process: Engine, membership: jax.Array, rows: np.ndarray, times: jax.Array) -> jax.Array:
    return process._exponent(rows @ membership, times)
