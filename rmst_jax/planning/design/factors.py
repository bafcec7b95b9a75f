"""Prognostic factors that a design states, in place of a pilot's.

They are independent, and multiply a subject's hazard. Each arm as a whole keeps the law that is stated for it, as that
is what earlier trials report. So its baseline is the one whose curves, averaged over the factors, give that law.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.data.subjects import Column, Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.protocol_text import BINARY
from rmst_jax.options.reading import ReadOptions
from rmst_jax.wording import listed, option, quoted

_NORMAL_SCORES = np.linspace(-7, 7, 141)
_STEP = 0.05  # of the log of a baseline's cumulative hazard, in the table
_BEYOND_THE_RISKS = 3.0  # in that log; by then nobody is left
_CATEGORIES = ("no", "yes")


class Drawn(NamedTuple):
    values: Float[np.ndarray, "subjects factors"]
    hazards: Float[np.ndarray, " subjects"]  # that each one's arm, as a whole, has reached at its event


class Factors:
    def __init__(self, stated: Mapping[str, LawTerms], columns: ReadOptions) -> None:
        self._names = list(stated)
        self._log_ratios = np.log([terms.hazard_ratio or 1.0 for terms in stated.values()])
        self._is_binary = np.array([terms.family == BINARY for terms in stated.values()])
        self._shares = np.array([terms.parameters.get("share", 0.0) for terms in stated.values()])
        self._adjusted = self._positions(columns.adjust or [])
        self._strata = self._positions(columns.stratify or [])
        for position in self._strata:
            if not self._is_binary[position]:
                name = self._names[position]
                raise InputError(
                    f"The covariate {quoted(name)} is normal, so it has no levels to stratify by. Give "
                    f"{option(adjust=name)}, or state it as binary."
                )
        self._adjusted = [position for position in self._adjusted if position not in self._strata]
        self._is_adjusted = bool(columns.adjust)

    def _positions(self, names: list[str]) -> list[int]:
        if unknown := [name for name in names if name not in self._names]:
            raise InputError(
                f"The analysis uses {listed(unknown)}, but the design's covariates are {listed(self._names)}. State "
                f"each, as in {option(covariate={unknown[0]: 'binary:0.3,hr:2'})}."
            )
        return [self._names.index(name) for name in names]

    def drawn(self, rng: np.random.Generator, count: int) -> Drawn:
        shape = (count, len(self._names))
        values = np.where(self._is_binary, rng.random(shape) < self._shares, rng.standard_normal(shape))
        of_the_baseline = np.log(rng.exponential(size=count)) - values @ self._log_ratios
        return Drawn(values, np.exp(np.interp(of_the_baseline, *self._table)))

    def columns_for(self, subjects: Subjects, values: Float[np.ndarray, "subjects factors"]) -> Subjects:
        """Return the subjects with the columns that reading them for this analysis would give."""
        if self._is_adjusted:
            columns = [Column(self._names[position], None) for position in self._adjusted]
            columns += [Column(self._names[position], _CATEGORIES) for position in self._strata]
            covariates = values[:, [*self._adjusted, *self._strata]]
            return dataclasses.replace(subjects, covariates=covariates, columns=tuple(columns))
        if not self._strata:
            return subjects
        level = values[:, self._strata].astype(int) @ 2 ** np.arange(len(self._strata))[::-1]
        return dataclasses.replace(subjects, level=level, levels=self._levels)

    @functools.cached_property
    def _levels(self) -> tuple[str, ...]:
        each = [[f"{self._names[position]} {word}" for word in _CATEGORIES] for position in self._strata]
        return tuple(", ".join(words) for words in itertools.product(*each))

    @functools.cached_property
    def _table(self) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"]]:
        """The logs of the baseline's cumulative hazard, and of the whole arm's."""
        spread = math.hypot(*self._log_ratios[~self._is_binary])
        reach = _NORMAL_SCORES[-1] * spread + abs(self._log_ratios[self._is_binary]).sum()
        points = np.arange(-reach - 25, reach + _BEYOND_THE_RISKS, _STEP)
        masses = np.exp(-(_NORMAL_SCORES**2) / 2)
        risks = np.exp(points[:, None] + spread * _NORMAL_SCORES)
        fallen = -np.expm1(-risks) @ masses / masses.sum()
        for share, log_ratio in zip(self._shares[self._is_binary], self._log_ratios[self._is_binary], strict=True):
            with_it = np.exp(np.interp(points + log_ratio, points, np.log(fallen)))
            fallen = (1 - share) * fallen + share * with_it
        return points, np.log(-np.log1p(-fallen.clip(max=1 - 1e-15)))
