"""A model within each level. A group's curve is the mean of its levels', under uncertain shares that all groups have
in common."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from rmst_jax.analysis.models.curves import Curves
from rmst_jax.numerics.variates import random_bits
from rmst_jax.sampling.paths import Paths, Wanted


@dataclasses.dataclass(frozen=True, eq=False)
class Stratified(Curves):
    levels: Sequence[Curves]
    sizes: np.ndarray

    def paths(
        self, stream: np.ndarray, times: np.ndarray, wanted: Wanted, count: int, for_outline: bool = False
    ) -> Paths:
        shares = np.random.default_rng(stream).dirichlet(self.sizes, count).T
        total = None
        for share, level, own in zip(
            shares, self.levels, random_bits(stream, np.arange(len(self.sizes))[:, None]), strict=True
        ):
            part = jax.tree.map(share.__mul__, level.paths(own, times, wanted, count, for_outline))
            total = part if total is None else jax.tree.map(np.add, total, part)
        assert total is not None
        return total
