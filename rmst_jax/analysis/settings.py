"""An analysis's settings, with each default stated once. It imports little, as the command reads it."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from jaxtyping import Float

    from rmst_jax.model.baselines import Baseline

METHODS = ("averaged", "plug-in")
AUTO = "auto"  # spells out that a setting is chosen from the data, as None leaves it to be
BORROWING = (AUTO, "estimated", "none")
MULTIPLICITY = ("dunnett", "none")
PREDICTION_PRIORS = (AUTO, "vague")
SHARED_CONCENTRATION = 0.3  # of the averaged method's Dirichlet prior; each group's own weight has 1
RULE = 0.975  # of a design or a prediction; a comparison has none unless it is given
UNSEEN_EVENTS = 2.0  # of a heavy subject, which the scaling of sampling weights allows for
EXTERNAL_PRIOR = 0.5  # that the reference arm and the external controls have one curve


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """`compare` describes each. What is None is chosen from the data, or not asked for.

    The types are those that `choices.checked` leaves.
    """

    horizons: Sequence[float] | None = None
    reference: str | None = None
    method: str = "averaged"
    seed: int = 0
    ties: str = "spread"
    precision: float | str | tuple[float, ...] = AUTO  # a tuple is by cause, and is only ever chosen from the data
    baseline: "Baseline | dict[str, Baseline] | None" = None  # a dict is by cause
    splits: "Float[np.ndarray, ' periods-1'] | None" = None
    weights_prior: "Float[np.ndarray, '*scores'] | None" = None
    borrowing: str | None = None
    level: float = 0.95
    margin: float | None = None
    sensitivity: bool = False
    draws: int = 10_000
    landmark: float | None = None
    window_start: float | None = None
    at: Sequence[float] = ()
    median: bool = False
    external: str | None = None
    external_prior: float | None = None
    external_worth: float | None = None
    external_split: float | None = None
    standardize_to: str | None = None
    covariate_scale: dict[str, list[float]] | None = None
    rule: float | None = None
    multiplicity: str | None = None
    unseen_events: float | None = None

    @property
    def fits_precision(self) -> bool:
        return self.precision == "fit"

    @property
    def is_fitted(self) -> bool:
        """Whether this is one of the paper's fitted methods, which take all the data as they stand."""
        return self.method == "plug-in" or self.fits_precision

    def precision_of(self, cause: int) -> float:
        """Return the precision of one cause's law, once it is a number."""
        return self.precision[cause] if isinstance(self.precision, tuple) else float(self.precision)

    def with_precision_times(self, factor: float) -> "Settings":
        if isinstance(self.precision, tuple):
            return dataclasses.replace(self, precision=tuple(factor * precision for precision in self.precision))
        return dataclasses.replace(self, precision=factor * float(self.precision))

    @property
    def times(self) -> list[float]:
        """The horizons and then the milestones, each once."""
        return list(dict.fromkeys([*(self.horizons or ()), *self.at]))


DEFAULTS = Settings()
