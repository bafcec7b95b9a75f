"""The path that every analysis takes, alone or in a batch: from checked subjects to an estimator."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax

from rmst_jax import checks
from rmst_jax.analysis.counterparts.counterpart import Counterpart
from rmst_jax.analysis.estimates import Estimator
from rmst_jax.analysis.models.build import Built, build
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.averaging.average import MOST_EFFORT
from rmst_jax.numerics import disk_cache

Builder = Callable[[Subjects, Settings, int, int], Built]  # with the arguments of `build`

LARGEST_MC_ERROR = 0.02  # of the posterior sd, for RMSTs and their differences
WANTED_MC_ERROR = 0.015  # with room to spare, since the error is itself an estimate


@contextlib.contextmanager
def analysing(cache: bool) -> Iterator[None]:
    """With float64 and the cache on disk, for this thread and this block only."""
    with jax.enable_x64(True), jax.disable_jit(False), disk_cache.enabled(cache) as refusal:
        if refusal:
            checks.warn(refusal)
        yield


class Analysis(NamedTuple):
    subjects: Subjects
    built: Built
    estimator: Estimator
    builder: Builder

    @property
    def precision(self) -> float:
        fit = self.built.fit
        return float(self.estimator.settings.precision if fit is None else fit.prior.precision)

    @property
    def borrows(self) -> bool:
        is_allowed = self.estimator.settings.borrowing != "none" and self.subjects.weight is None
        return is_allowed and len(self.subjects.labels) > 1

    def varied(self, **changes: object) -> Estimator:
        """The same analysis under other settings of the prior."""
        estimator = self.estimator
        settings = dataclasses.replace(estimator.settings, **changes)  # type: ignore[arg-type]
        curves = self.builder(self.subjects, settings, len(estimator.causes), 0).curves
        return Estimator(curves, estimator.counterpart, settings, estimator.labels, estimator.causes)


def analyse(
    subjects: Subjects,
    settings: Settings,
    causes: tuple[str, ...] = (),
    advance: Callable[[float], None] = lambda _: None,
    builder: Builder = build,
) -> Analysis:
    """The settings have their horizons and reference. The effort rises until the Monte Carlo error is small enough.

    `advance` is told each share of the first attempt's recursions as it is done.
    """
    counterpart = Counterpart(subjects, settings, len(causes))
    for effort in range(MOST_EFFORT + 1):
        built = builder(subjects, settings, len(causes), effort)
        estimator = Estimator(built.curves, counterpart, settings, subjects.labels, causes)
        if not (error := estimator.relative_mc_error(None if effort else advance)) > WANTED_MC_ERROR:
            break
    if error > LARGEST_MC_ERROR:
        checks.warn(f"The Monte Carlo error is up to {error:.1%} of the posterior sd. Compare two seeds' results.")
    return Analysis(subjects, built, estimator, builder)
