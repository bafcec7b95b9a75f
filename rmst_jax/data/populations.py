"""What is known of survival outside a trial: a general population's life table, and a registry's counts."""

import dataclasses
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

Array: TypeAlias = Any  # NumPy's or JAX's. To read a file must not import JAX, so each is asked for its own library.

OLDEST = 120  # years of age. Past that a life table's hazard stays as it is.
LIFE_ENDS = 110  # a lifetime runs until the youngest subject would be so old
_MONTHS = 12
_FAR = 1e9  # years, a time that no horizon reaches


class Expected(NamedTuple):
    """The cumulative hazard that a life table gives each group, by the trial's own clock."""

    times: Float[Array, " grid"]
    cumulative: Float[Array, "groups grid"]

    def at(self, times: Float[Array, " times"]) -> Float[Array, "times groups"]:
        xp = self.cumulative.__array_namespace__()
        return xp.stack([xp.interp(times, self.times, group) for group in self.cumulative], axis=1)


@dataclasses.dataclass(frozen=True, eq=False)
class LifeTable:
    """Hazards per year, at each whole age from 0.

    Attributes:
        sexes: the label of each row of hazards. A table that does not tell them apart has one.
        hazards: they are 0 before the table's first age, and go on past its last.
        first_age: the lowest that the table has.
        end: the age at which its last row ends, which is infinite if that is open.
    """

    sexes: tuple[str, ...]
    hazards: Float[np.ndarray, "sexes ages"]
    first_age: float
    end: float

    def survival(
        self, ages: Float[np.ndarray, " rows"], sexes: Int[np.ndarray, " rows"]
    ) -> tuple[Float[np.ndarray, "kinds months"], Int[np.ndarray, " rows"]]:
        """Return the monthly survival curve of each kind of subject, and each row's kind."""
        months = np.arange(OLDEST * _MONTHS + 1)
        ages_passed = np.minimum(np.arange(2 * len(months)) // _MONTHS, OLDEST - 1)
        hazards = self.hazards[:, ages_passed] / _MONTHS
        cumulative = np.cumsum(hazards, axis=1) - hazards
        kinds, kind = np.unique(sexes * len(months) + np.round(ages * _MONTHS).astype(int), return_inverse=True)
        sex, age = np.divmod(kinds[:, None], len(months))
        return np.exp(cumulative[sex, age] - cumulative[sex, age + months]), kind

    def years_left(
        self, ages: Float[np.ndarray, " rows"], sexes: Int[np.ndarray, " rows"]
    ) -> Float[np.ndarray, " rows"]:
        """Return each row's life expectancy."""
        curves, kind = self.survival(ages, sexes)
        return (curves.sum(axis=1) - 0.5)[kind] / _MONTHS

    def expected(
        self,
        ages: Float[np.ndarray, " rows"],
        sexes: Int[np.ndarray, " rows"],
        masses: Float[np.ndarray, "groups rows"],
        year: float,
    ) -> Expected:
        """Return the hazard of each group's mix of subjects, among whom the old die first. `year` is in its unit."""
        curves, kind = self.survival(ages, sexes)
        shares = np.array([np.bincount(kind, mass, len(curves)) / mass.sum() for mass in masses])
        cumulative = -np.log(np.maximum(shares @ curves, 1e-300))
        far = cumulative[:, -1:] + (cumulative[:, -1:] - cumulative[:, -2:-1]) * _MONTHS * _FAR
        years = np.append(np.arange(curves.shape[1]) / _MONTHS, OLDEST + _FAR)
        return Expected(year * years, np.hstack([cumulative, far]))


def lifetime_of(ages: Float[np.ndarray, " rows"], year: float) -> float:
    """Return the horizon that stands for a lifetime, which is a whole number of years."""
    return year * max(float(np.ceil(LIFE_ENDS - ages.min())), OLDEST - LIFE_ENDS)


class Registry(NamedTuple):
    """Of those at risk at the start of each interval, how many were alive at its stop. They are in order."""

    start: Float[Array, " intervals"]
    stop: Float[Array, " intervals"]
    at_risk: Float[Array, " intervals"]
    survived: Float[Array, " intervals"]

    @property
    def hazards(self) -> Float[Array, " intervals"]:
        """With half a death and half a survivor added, so that none is 0 or infinite."""
        xp = self.start.__array_namespace__()
        return -xp.log((self.survived + 0.5) / (self.at_risk + 1)) / (self.stop - self.start)

    @property
    def log_variances(self) -> Float[Array, " intervals"]:
        """Those of the hazards' logarithms."""
        odds = (self.at_risk - self.survived + 0.5) / (self.survived + 0.5)
        return odds / (self.at_risk + 1) / (self.hazards * (self.stop - self.start)) ** 2
