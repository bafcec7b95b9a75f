"""What a further analysis is given, and when it is run."""

import dataclasses
import enum
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rmst_jax.analysis.quantities import Target
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.study import Study
from rmst_jax.io.records import Records
from rmst_jax.options.settings import Settings
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.verdict import Verdict


@dataclasses.dataclass(frozen=True)
class AtHorizon:
    """A comparison, solved at one of its horizons.

    Attributes:
        study: its subjects and settings. `study.rows` has a row for each of the records.
        records: the table as it was read, with any columns that further analyses asked for.
        estimator: the model of this horizon, without any prior on the effect.
        informed: the same under that prior, which gives the estimates. Without one it is the estimator itself.
        estimates: those of this horizon, among others.
        verdict: that at the first horizon, once it has been given.
        further_models: where an analysis that builds models of its own notes their settings, so that a repeat of the
            run leaves them the same choices.
    """

    study: Study
    records: Records
    estimator: Estimator
    informed: Estimator
    estimates: Mapping[Target, Estimate]
    verdict: Verdict | None
    further_models: list[Settings]


class Horizons(enum.Enum):
    """Where an analysis needs a model. Each is let go before the next is built, but for that of the latest horizon."""

    FIRST = enum.auto()
    EACH = enum.auto()
    LATEST = enum.auto()


class Further(NamedTuple):
    """One further analysis. Where it was not asked for, its record is None or empty.

    Attributes:
        field: the name of its record in the result.
        analyse: returns that record, or for `Horizons.EACH` one horizon's part of it.
        horizons: where it is run.
        join: takes the latest horizon and those parts, in the order of the horizons, and returns the record.
    """

    field: str
    analyse: Callable[[AtHorizon], object]
    horizons: Horizons = Horizons.LATEST
    join: Callable[[AtHorizon, list[Any]], object] | None = None
