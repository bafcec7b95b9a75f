"""A law of random times as it was stated, whether for a baseline, an arm, censoring or accrual."""

import dataclasses
from collections.abc import Mapping

from rmst_jax.options.declaration import AUTO
from rmst_jax.options.flag_text import as_text

# The families that are not a baseline's.
FIXED = "fixed"
NEVER = "never"
MEDIAN = "median"
HAZARD_RATIO = "hr"
PIECEWISE = "piecewise"
RATES = "rates"
PILOT = "pilot"
BY_CAUSE = "by cause"
CUSTOM = "custom"  # a baseline's is followed by the name of its class


@dataclasses.dataclass(frozen=True)
class LawTerms:
    """A family and its terms. What the family does not have is None, or empty.

    Attributes:
        family: a baseline's, one of those above, or "auto" for a baseline that is chosen from the data.
        parameters: a baseline's, by name and in order.
        time: the fixed time.
        median: the median time.
        shape: the Weibull shape that goes with a median.
        hazard_ratio: to the control arm.
        delay: the time from which that ratio holds.
        rates: of events or of accrual, piece by piece.
        changes: the times between those pieces.
        cured: the share that never has the event.
        text: how it is written, where the parameters do not simply follow the family's name.
        by_cause: a baseline for each cause.
        leaves: the numbers in a user's own baseline.
        given: the baseline, distribution or function itself, if there is one. A result does not keep it.
    """

    family: str
    parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    time: float = 0.0
    median: float | None = None
    shape: float | None = None
    hazard_ratio: float | None = None
    delay: float | None = None
    rates: tuple[float, ...] = ()
    changes: tuple[float, ...] = ()
    cured: float | None = None
    text: str | None = None
    by_cause: Mapping[str, "LawTerms"] = dataclasses.field(default_factory=dict)
    leaves: list[object] | None = None
    given: object = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def is_custom(self) -> bool:
        """Whether only Python's objects can state it."""
        return self.family.startswith(CUSTOM) or any(law.is_custom for law in self.by_cause.values())

    def described(self) -> "LawTerms":
        """Return the same without its object, for a result."""
        by_cause = {cause: law.described() for cause, law in self.by_cause.items()}
        return dataclasses.replace(self, by_cause=by_cause, given=None)

    def spelled_out(self) -> float | str | dict[str, object]:
        """Return it as a plan or a keyword states it."""
        if self.family == FIXED:
            return self.time
        if self.family == AUTO:
            return AUTO
        if self.by_cause:
            return {cause: law.spelled_out() for cause, law in self.by_cause.items()}
        return self.text or f"{self.family}:{as_text(list(self.parameters.values()))}"

    def as_json(self) -> float | dict[str, object]:
        if self.family == FIXED:
            return self.time
        terms: dict[str, object] = {"family": self.family, **self.parameters}
        if self.rates:
            terms["rates"] = list(self.rates)
            terms["changes"] = list(self.changes)
        if self.by_cause:
            terms["causes"] = {cause: law.as_json() for cause, law in self.by_cause.items()}
        further = {
            "median": self.median,
            "shape": self.shape,
            "hazard_ratio": self.hazard_ratio,
            "delay": self.delay,
            "cured": self.cured,
            "text": self.text,
            "parameters": self.leaves,
        }
        return terms | {name: value for name, value in further.items() if value is not None}


ALL_AT_THE_START = LawTerms(FIXED)  # an accrual in which all enter at time 0
