"""Checked survival records, and those that come with an account of their source."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.populations import LifeTable, Registry
from rmst_jax.io.account import DataSource


@dataclass(frozen=True)
class Covariate:
    """A column to adjust for: finite numbers if `categories` is None, and otherwise positions in `categories`."""

    name: str
    values: Float[np.ndarray, " rows"] | Int[np.ndarray, " rows"]
    categories: tuple[str, ...] | None


@dataclass(frozen=True)
class Factor(Covariate):
    """A column of categories that a further analysis divides the subjects by. `role` is the option that named it."""

    role: str


@dataclass(frozen=True)
class Records:
    """One entry per row, in the order of the source. Nothing is missing, and times are finite and not negative.

    A row is one subject, or `count` of them. The fields from `entry` on are None or empty unless they were asked for.

    Attributes:
        time: Time to the event or to censoring.
        event: True for an event, False for a censored time.
        group: Positions in `groups`.
        groups: The labels, sorted; by value if all of them are numbers. That of the external controls comes last.
        event_coding: What marks an event, in words.
        time_unit: The unit of the times, if the table says.
        entry: When the row came under observation: 0, or else positive and before its time.
        count: How many subjects the row stands for, a whole number from 1.
        weight: The row's sampling weight, finite and positive.
        level: Positions in `levels`. A level may lack a group. None if there are covariates.
        levels: The labels of the strata, such as "adeno", or "sex=F, stage=2" for several columns.
        cause: Positions in `causes`, and -1 for a censored time.
        causes: The labels of the competing events, in the order asked for.
        covariates: The columns to adjust for, in the order asked for, and then those to stratify by.
        followed: True if still in follow-up at an interim look; never so for an event.
        external: The label in `groups` of the rows that a flag or a second file gave as external controls.
        external_arm: The label of the trial's arm that those rows carried, if any.
        marked: True for a censored row whose leaving may be related to its outcome.
        reason: Positions in `reasons`.
        reasons: What the columns that mark such rows say. A label may stand more than once.
        factors: The columns that further analyses divide the subjects by, as categories, with -1 for a missing value.
        cluster: A number from 0 that the rows of one cluster share.
        age: In years, at time 0. It is NaN for an external row.
        sex: Positions among the life table's sexes.
        life_table: The general population's mortality.
        registry: Counts of survivors who are like the reference group.
    """

    time: Float[np.ndarray, " rows"]
    event: Bool[np.ndarray, " rows"]
    group: Int[np.ndarray, " rows"]
    groups: tuple[str, ...]
    event_coding: str
    time_unit: str | None
    entry: Float[np.ndarray, " rows"] | None = None
    count: Float[np.ndarray, " rows"] | None = None
    weight: Float[np.ndarray, " rows"] | None = None
    level: Int[np.ndarray, " rows"] | None = None
    levels: tuple[str, ...] = ()
    cause: Int[np.ndarray, " rows"] | None = None
    causes: tuple[str, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    followed: Bool[np.ndarray, " rows"] | None = None
    external: str | None = None
    external_arm: str | None = None
    marked: Bool[np.ndarray, " rows"] | None = None
    reason: Int[np.ndarray, " rows"] | None = None
    reasons: tuple[str, ...] = ()
    factors: tuple[Factor, ...] = ()
    cluster: Int[np.ndarray, " rows"] | None = None
    age: Float[np.ndarray, " rows"] | None = None
    sex: Int[np.ndarray, " rows"] | None = None
    life_table: LifeTable | None = None
    registry: Registry | None = None

    def factors_for(self, role: str) -> list[Factor]:
        return [factor for factor in self.factors if factor.role == role]

    def take(self, rows: Int[np.ndarray, " chosen"]) -> Self:
        """Return the records at these positions. The labels stay as they are."""
        arrays = {name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        covariates = tuple(replace(column, values=column.values[rows]) for column in self.covariates)
        factors = tuple(replace(column, values=column.values[rows]) for column in self.factors)
        return replace(self, covariates=covariates, factors=factors, **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class Loaded(Records):
    """The records of all the sources, with the account of reading them and what the user should be shown."""

    source: DataSource
    warnings: tuple[str, ...]
