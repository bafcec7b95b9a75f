"""What `compare` returns."""

import dataclasses
import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rmst_jax.analysis.kaplan_meier import KaplanMeier, KaplanMeierEstimate
from rmst_jax.density.distribution import Density
from rmst_jax.errors import InputError
from rmst_jax.process.prior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEMA = 1


@dataclasses.dataclass(frozen=True)
class GroupCount:
    """A group's label, and its numbers of subjects and events."""

    name: str
    subjects: int
    events: int


@dataclasses.dataclass(frozen=True)
class Estimate:
    """One quantity at one horizon. What does not apply, or does not exist, is None.

    Attributes:
        quantity: "rmst", "rmst_difference", "rmst_ratio", "rmtl_ratio", "variance" or "variance_difference".
        group: the group's label.
        reference: for a contrast, the group that is subtracted or divided by.
        horizon: the horizon.
        mean: the posterior mean.
        sd: the posterior standard deviation.
        median: the posterior median.
        lower: where the first of the intervals starts.
        upper: where the last ends.
        intervals: the highest-density region; for a ratio, the equal-tailed interval.
        prob_positive: P(quantity > 0).
        prob_above_one: for a ratio, P(ratio > 1).
        prob_above_margin: for an RMST difference, P(difference > margin) if a margin was given.
        computed_by: "moments" or "draws".
        mc_error: the Monte Carlo standard error of the mean, or of a ratio's median.
        kaplan_meier: the frequentist answer; None past a group's follow-up.
    """

    quantity: str
    group: str
    reference: str | None
    horizon: float
    mean: float | None
    sd: float | None
    median: float | None
    lower: float | None
    upper: float | None
    intervals: tuple[tuple[float | None, float | None], ...]
    prob_positive: float | None
    prob_above_one: float | None
    prob_above_margin: float | None
    computed_by: str
    mc_error: float | None
    kaplan_meier: KaplanMeierEstimate | None


@dataclasses.dataclass(frozen=True)
class Borrowing:
    """One period (start, end]. The shared weight is about the fraction of its events that informs every group.

    `end` is None for the last period. `lower` and `upper` are an equal-tailed interval, and None for plug-in.
    """

    start: float
    end: float | None
    events: int
    shared_weight: float
    lower: float | None
    upper: float | None


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """An RMST difference (or, with one group, the RMST) at another precision, or with no borrowing."""

    precision: float
    borrowing: bool
    estimate: Estimate


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        groups: each group's subjects and events.
        estimates: every quantity, for each horizon.
        borrowing: how much the groups shared, over time.
        sensitivity: the answer under other priors, if that was asked for.
        settings: all that is needed to repeat the run.
        warnings: what needs attention.
        posterior: the posterior, for further questions. These need float64 turned on.
    """

    groups: tuple[GroupCount, ...]
    estimates: tuple[Estimate, ...]
    borrowing: tuple[Borrowing, ...]
    sensitivity: tuple[Sensitivity, ...]
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    posterior: Posterior
    _densities: dict[tuple[str, str, float], Density]  # by quantity, group and horizon; not for ratios
    _curves: list[KaplanMeier]
    _times: list[np.ndarray]  # each group's observed times, sorted, for numbers at risk

    def estimate(
        self, quantity: str = "rmst_difference", group: str | None = None, horizon: float | None = None
    ) -> Estimate:
        """The one estimate that matches. The group and the horizon may be left out where there is only one."""
        matches = [
            one
            for one in self.estimates
            if one.quantity == quantity and group in (None, one.group) and horizon in (None, one.horizon)
        ]
        if len(matches) != 1:
            choices = [(one.quantity, one.group, one.horizon) for one in matches or self.estimates]
            raise InputError(
                f"{len(matches)} estimates match. Give the quantity, group and horizon of one of {choices}."
            )
        return matches[0]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is valid JSON: None stands in for anything that is not finite."""
        names = ("groups", "estimates", "borrowing", "sensitivity", "settings", "warnings")
        return {"schema": SCHEMA} | {name: _plain(getattr(self, name)) for name in names}

    # The report modules are imported on use: they depend on this one, and some are slow to load.

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """`to_dict` as JSON text, which is returned, or written to the path if there is one."""
        from rmst_jax.report.exports import as_json

        return as_json(self) if path is None else self._write(path, as_json)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """One row per estimate as CSV text, which is returned, or written to the path if there is one."""
        from rmst_jax.report.exports import as_csv

        return as_csv(self) if path is None else self._write(path, as_csv)

    def to_frame(self, library: str | None = None) -> Any:
        """One row per estimate, in a "pandas" or "polars" frame. By default the first of them that is installed."""
        from rmst_jax.report.exports import as_frame

        return as_frame(self, library)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one self-contained page with the finding, tables, figures and settings."""
        from rmst_jax.report.page import as_page

        self._write(path, as_page)

    def plot(self) -> "Figure":
        """An overview, in one matplotlib figure."""
        from rmst_jax.report.plots.comparison import comparison_figure

        with jax.enable_x64(True):
            return comparison_figure(self)

    def __repr__(self) -> str:
        from rmst_jax.report.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from rmst_jax.report.page import as_fragment

        return as_fragment(self)

    def _write(self, path: str | os.PathLike[str], render: Callable[["Comparison"], str]) -> Any:
        from rmst_jax.report.files import check_destination, write_whole

        source = self.settings["input"]
        write_whole(check_destination(path, source["file"], source["sha256"]), render(self))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
