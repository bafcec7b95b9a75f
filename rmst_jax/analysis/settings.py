"""An analysis's settings, with each default stated once. It imports little, as the command reads it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

METHODS = ("averaged", "plug-in")
BORROWING = ("estimated", "none")
AUTO = "auto"  # spells out that a setting is chosen from the data, as None leaves it to be
SHARED_CONCENTRATION = 0.3  # of the averaged method's Dirichlet prior; each group's own weight has 1


@dataclasses.dataclass(frozen=True)
class Settings:
    """`compare` describes each. What is None is chosen from the data, or not asked for."""

    horizons: Sequence[float] | None = None
    reference: Any = None
    method: str = "averaged"
    seed: int = 0
    ties: str = "spread"
    precision: float | str = 1.0
    baseline: Any = None
    splits: Any = None
    weights_prior: Any = None
    borrowing: str = "estimated"
    level: float = 0.95
    margin: float | None = None
    sensitivity: bool = False
    draws: int = 10_000
    landmark: float | None = None
    window_start: float | None = None
    at: Sequence[float] = ()
    median: bool = False

    @property
    def fits_precision(self) -> bool:
        return self.precision == "fit"

    @property
    def times(self) -> list[float]:
        """All that an estimate is read at or from."""
        starts = [time for time in (self.landmark, self.window_start) if time is not None]
        return [*(self.horizons or ()), *self.at, *starts]


DEFAULTS = Settings()
