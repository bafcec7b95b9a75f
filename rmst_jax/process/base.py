"""What every prior and posterior is made of, and the three computations that all their answers rest on."""

import abc
import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, Group, require_functional, with_groups
from rmst_jax.model.exponent import laplace_exponent
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.tail import require_moments, stand_in_horizon
from rmst_jax.moments.central import Central, Resolution, central_moments
from rmst_jax.moments.plan import Plan
from rmst_jax.sampling.paths import Quantity, draw_paths


class Engine(eqx.Module):
    """The numerical side of a process. Its methods are for the package's own use."""

    @property
    @abc.abstractmethod
    def _labels(self) -> tuple[str, ...] | None: ...

    @abc.abstractmethod
    def _law(self) -> Law: ...

    def _mixture(self) -> WeightMixture | None:
        return None

    def _exponent(self, m: Any, times: Any) -> jax.Array:
        return laplace_exponent(self._law(), self._mixture(), m, times)

    def _central(self, horizon: Any, groups: tuple[int, ...], plan: Plan, resolution: Resolution) -> Central:
        return central_moments(self._law(), self._mixture(), horizon, groups, plan, resolution)

    def _paths(self, key: jax.Array, times: Any, quantities: tuple[Quantity, ...], count: int, steps: int) -> jax.Array:
        return draw_paths(key, self._law(), self._mixture(), times, quantities, count, steps)

    def _require_moments(self, group_powers: np.ndarray, degrees: np.ndarray) -> None:
        """Refuse moments that do not exist at an infinite horizon."""
        require_moments(self._law(), group_powers, degrees)

    def _far_horizon(self, group_powers: np.ndarray, degrees: np.ndarray) -> tuple[jax.Array, jax.Array]:
        self._require_moments(group_powers, degrees)
        return stand_in_horizon(self._law(), group_powers, degrees)

    @property
    def _num_groups(self) -> int:
        return len(self._law().scores[0])

    def _position(self, group: Group) -> int:
        labels = self._labels
        count = self._num_groups if labels is None else len(labels)
        if isinstance(group, str):
            if labels is None:
                raise InputError(
                    f"This prior has no labels, so {group!r} names no group. Use a position from 0 to {count - 1}, "
                    "or give the prior groups=[...]."
                )
            if group not in labels:
                raise InputError(f"There is no group {group!r}. The groups are {list(labels)}.")
            return labels.index(group)
        as_label = f'; write "{group}" for the label' if labels and str(group) in labels else ""
        if not 0 <= group < count:
            raise InputError(f"There is no group at position {group}: positions run from 0 to {count - 1}{as_label}.")
        if labels and as_label and labels[group] != str(group):
            raise InputError(
                f"The integer {group} could mean the group labelled {str(group)!r} or the one at that position, "
                f"{labels[group]!r}. Write the label as a string."
            )
        return group

    def _resolved(self, functional: Functional) -> Functional:
        """With positions in place of labels."""
        return with_groups(require_functional(functional), self._position)

    def _grid_steps(self, last_time: Any) -> int:
        """Steps for drawing the part of the process between events: few where the data dominate it."""
        law = self._law()
        if not checks.is_concrete(law.precision, law.table, last_time):
            return 128
        precision, table = float(np.asarray(law.precision).max()), law.table.readable()
        if last_time <= table.last_times.min() and 10 * precision <= table.at_risk[:, 0].min():
            return 32
        # The error falls as steps ** -2 and the sd as precision ** -0.5.
        return 128 << int(np.clip(np.ceil(math.log2(precision / 10) / 4), 0, 4))
