"""Questions answered by recursion: Laplace exponents, mean curves, moments and correlations."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.data.survival_data import checked_risk_values
from rmst_jax.errors import InputError
from rmst_jax.functionals.catalogue import rmst
from rmst_jax.functionals.nodes import Functional, Group, readings
from rmst_jax.model.exponent import laplace_exponent
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.moments.central import Central, Question, Resolution
from rmst_jax.moments.plan import below
from rmst_jax.moments.raw import MixedMoment, checked_exponents, solve_recursion
from rmst_jax.moments.summary import Moments, correlate, posed, summarize
from rmst_jax.numerics.arrays import Array, namespace, to_jax
from rmst_jax.process.base import Engine, is_infinite

_FAR = Resolution(knots=1024, points=3)


class _Solved(NamedTuple):
    functionals: tuple[Functional, ...]
    central: Central
    horizon: Array
    question: Question
    is_far_enough: Array | None  # where the horizon stands in for an infinite one


class ExactQuestions(Engine):
    def laplace_exponent(self, m: ArrayLike, t: ArrayLike) -> jax.Array:
        r"""Return the Laplace exponent, :math:`-\ln \mathrm{E} \prod_i S_i(t)^{m_i}`, where i runs over the groups.

        Args:
            m: real numbers, 0 or more, with shape (groups,).
            t: one time, or an array of them.

        Returns:
            The exponent, with the shape of `t`.
        """
        self._require_usable()
        powers = checks.times_array("m", m)
        times = checks.times_array("t", t)
        if powers.size != self._num_groups or powers.ndim > 1:
            raise InputError(f"m needs one entry for each of the {self._num_groups} groups; got shape {powers.shape}.")
        return to_jax(self._exponent(powers.reshape(1, -1), times.ravel()).reshape(times.shape))

    def survival(self, times: ArrayLike, *, log_risk: ArrayLike | None = None) -> jax.Array:
        """Return the mean survival curves.

        Args:
            times: one time, or an array of them.
            log_risk: a new subject's log relative risk, whose curve is S ** exp(log_risk); or an array for several.

        Returns:
            Probabilities with shape `(*log_risk.shape, *times.shape, groups)`.

        Example:
            >>> np.asarray(posterior.survival([6.0, 12.0])).round(1).tolist()
            [[0.9, 0.9], [0.7, 0.7]]
        """
        self._require_usable()
        asked = checks.times_array("times", times)
        groups = self._num_groups
        logs = checked_risk_values(0.0 if log_risk is None else log_risk)
        powers = namespace(logs).exp(logs).reshape(-1, 1, 1) * np.eye(groups)
        exponents = self._exponent(powers.reshape(-1, groups), asked.ravel()).reshape(logs.size, groups, asked.size)
        return to_jax(namespace(exponents).exp(-exponents).swapaxes(1, 2).reshape(*logs.shape, *asked.shape, groups))

    def moments(self, functional: Functional, horizon: ArrayLike, order: int = 6) -> Moments:
        """Return the mean, sd and standardized moments of a functional made with `+`, `-`, `*` and whole powers.

        Args:
            functional: such as `rj.rmst(0) - rj.rmst(1)`.
            horizon: one horizon, which may be infinite.
            order: the highest moment, at most 16.

        Returns:
            `Moments`, whose `standardized` has shape (order - 2,).

        Example:
            >>> moments = posterior.moments(gain, horizon=18.0)
            >>> moments.standardized.shape, bool(moments.converged)
            ((4,), True)
        """
        horizon = checks.positive_scalar("horizon", horizon, allow_infinite=True)
        (moments,) = self._moments(self._resolved([functional], horizon), horizon, order)
        if checks.is_concrete(moments) and not moments.converged:
            if is_infinite(horizon):
                cause = "they may not exist at an infinite horizon. Use a finite one, or a lower order."
            else:
                cause = "the highest were lost to rounding, or the baseline is not finite. Use a lower order."
            checks.warn(f"The moments to order {order} did not converge: {cause}")
        return to_jax(moments)

    def correlation(self, first: Functional, second: Functional, horizon: ArrayLike) -> jax.Array:
        """Return the correlation between two polynomial functionals.

        Args:
            first: one functional.
            second: the other.
            horizon: one horizon, which may be infinite.

        Returns:
            One number.
        """
        horizon = checks.positive_scalar("horizon", horizon, allow_infinite=True)
        solved = self._solved(self._resolved([first, second], horizon), horizon, 2)
        value = correlate(*solved[:3], axes=solved.question.axes, plan=solved.question.plan)
        if solved.is_far_enough is not None:
            value = namespace(value).where(solved.is_far_enough, value, np.nan)
        if checks.is_concrete(value) and np.isnan(value):
            raise InputError("There is no correlation: one of the functionals has a variance of 0, or no finite one.")
        return to_jax(value)

    def mixed_moment(
        self,
        orders: Sequence[int],
        powers: Sequence[int] | None = None,
        *,
        groups: Sequence[Group] | None = None,
        start: ArrayLike = 0.0,
        horizon: ArrayLike = math.inf,
    ) -> MixedMoment:
        r"""Return a raw mixed moment of areas under the curves, by the paper's Theorem 1.

        .. math:: \mathrm{E} \prod_a \left(k_a \int S_a(u)\, u^{k_a - 1}\, du\right)^{r_a}

        Args:
            orders: r, one for each coordinate.
            powers: k, one for each coordinate; all 1 by default.
            groups: each coordinate's group, with repeats allowed. By default there is one coordinate per group.
            start: the integrals' lower limit.
            horizon: their upper limit, which may be infinite.

        Returns:
            A `MixedMoment`.
        """
        self._require_usable()
        self._require_exact()
        orders, powers = checked_exponents(orders, powers)
        named = list(range(self._num_groups))
        if groups is not None:
            named = [
                readings(functional)[0].group for functional in self._resolved([rmst(group) for group in groups], 0.0)
            ]
        if len(named) != len(orders):
            raise InputError(
                f"There are {len(orders)} orders for {len(named)} coordinates. Give groups=, one per order."
            )
        if self._mixture() is not None and sum(orders) > 1:
            raise InputError(
                "Theorem 1 needs independent increments, which averaging over the weights destroys. Take the mean of "
                "a product instead, as in .moments(rj.rmst(0) ** 2 * rj.rmst(1), horizon, order=1).mean."
            )
        membership = np.eye(self._num_groups)[named]
        end = checks.positive_scalar("horizon", horizon, allow_infinite=True)
        if is_infinite(end) and any(orders):
            indices = np.array(list(below(orders)))[1:]
            self._require_moments(indices @ membership, indices @ np.array(powers))
        engine = self._up_to(end)
        law = engine._law()
        bends = jax.numpy.concatenate(
            [law.table.time, law.splits, *([] if law.landmark is None else [law.landmark[None]])]
        )
        exponent = jax.tree_util.Partial(_by_coordinate, law, engine._mixture(), membership)
        return solve_recursion(exponent, orders, powers, start, horizon, bends)

    def _require_exact(self) -> None:
        if self._obstacle is not None:
            raise InputError(f"{self._obstacle}. Use sample, density or curve, which draw.")

    def _solved(self, functionals: Sequence[Functional], horizon: Array, order: int, room_for: int = 0) -> _Solved:
        self._require_exact()
        order = checks.whole_number("order", order, 1, limits.MAX_ORDER)
        renumbered, question = posed(functionals, order, room_for)
        if not is_infinite(horizon):
            central = self._up_to(horizon)._central(horizon, question, self._resolution())
            return _Solved(renumbered, central, horizon, question, None)
        membership = np.eye(self._num_groups)[[question.groups[axis.group] for axis in question.axes]]
        indices = question.plan.indices[1:]
        powers = np.array([axis.power for axis in question.axes])
        horizon, is_far_enough = self._far_horizon(indices @ membership, indices @ powers)
        return _Solved(renumbered, self._central(horizon, question, _FAR), horizon, question, is_far_enough)

    def _moments(
        self, functionals: Sequence[Functional], horizon: Array, order: int, room_for: int = 0
    ) -> tuple[Moments, ...]:
        """Return the moments of several resolved functionals from one recursion, without warnings."""
        solved = self._solved(functionals, horizon, order, room_for)
        results = summarize(*solved[:3], axes=solved.question.axes, plan=solved.question.plan)
        if solved.is_far_enough is None:
            return results
        return tuple(
            dataclasses.replace(result, converged=result.converged & solved.is_far_enough) for result in results
        )


def _by_coordinate(
    law: Law, mixture: WeightMixture | None, membership: jax.Array, rows: np.ndarray, times: jax.Array
) -> jax.Array:
    return laplace_exponent(law, mixture, rows @ membership, times)
