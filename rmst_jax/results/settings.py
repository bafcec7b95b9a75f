"""The settings that a run used: all that repeats it, and how it came by them."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from rmst_jax.io.account import DataSource
from rmst_jax.options.declaration import COMPARE, DESIGN, INTERIM, Command, options_in
from rmst_jax.options.laws import CUSTOM, LawTerms
from rmst_jax.options.planning import DesignOptions, LookOptions
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.settings import Settings
from rmst_jax.results.plain import Json, as_plain


@dataclasses.dataclass(frozen=True)
class ModelChoice:
    """What the model of one time took from the data.

    Attributes:
        time: that of its estimates, which is infinite for medians.
        until: the end of the follow-up that it uses.
        baseline: its baseline.
        splits: the times between its periods, or "auto" if it joins several laws.
        precision: one number, or one for each cause.
        borrowing: "estimated" or "none".
    """

    time: float
    until: float
    baseline: LawTerms
    splits: list[float] | str
    precision: float | dict[str, float]
    borrowing: str | None


@dataclasses.dataclass(frozen=True)
class Approximation:
    """The error that merging a long table's events into blocks leaves, in posterior sds."""

    blocks: int
    step: float | None
    error_in_sd: float
    bound_in_sd: float


@dataclasses.dataclass(frozen=True)
class CoefficientCheck:
    """How well one group's coefficients were sampled, for one cause."""

    group: str
    cause: str | None
    proposals: int
    effective_share: float
    metropolis_sweeps: int
    converged: bool


@dataclasses.dataclass(frozen=True)
class WrittenPlan:
    file: str
    sha256: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class SettingsUsed(Settings):
    """An analysis's settings as they repeat it. What the data must choose again is "auto", or None.

    Attributes:
        chosen: the keywords that were worked out, and not given.
        versions: of the software.
    """

    horizons: Sequence[float]
    baseline: LawTerms
    chosen: tuple[str, ...]
    versions: Mapping[str, str]

    def _of_the_analysis(self, command: Command) -> Json:
        stored = _stored_options(self, Settings, command)
        if command is not COMPARE:
            stored["horizon"] = self.horizon
        stored["chosen"] = list(self.chosen)
        stored["versions"] = dict(self.versions)
        return stored


@dataclasses.dataclass(frozen=True, kw_only=True)
class ComparisonSettings(SettingsUsed):
    """Those of a comparison. What differs between its models stands as "auto".

    Attributes:
        source: how the data were read.
        by_time: what each time's model chose.
        are_models_listed: whether the settings above fall short of those choices, so that the JSON lists them.
        has_further_models: whether a further analysis built models that made choices of their own.
        weights: each period's, if the analysis has one model.
        approximation: the largest error of blocks, if the data were large enough to need them.
        coefficient_checks: one for each regression.
    """

    source: DataSource
    by_time: tuple[ModelChoice, ...]
    are_models_listed: bool
    has_further_models: bool
    weights: Float[np.ndarray, "periods scores"] | None
    approximation: Approximation | None
    coefficient_checks: tuple[CoefficientCheck, ...]

    @property
    def has_several_models(self) -> bool:
        return self.are_models_listed and len(self.by_time) > 1

    def as_json(self) -> Json:
        stored = self._of_the_analysis(COMPARE)
        stored["weights"] = as_plain(self.weights)
        if self.are_models_listed:
            stored["by_time"] = as_plain(self.by_time)
        stored["approximation"] = as_plain(self.approximation)
        if self.coefficient_checks:
            stored["coefficient_checks"] = as_plain(self.coefficient_checks, absent=["cause"])
        stored["input"] = _stored_source(self.source)
        return stored


@dataclasses.dataclass(frozen=True, kw_only=True)
class DesignSettings(SettingsUsed):
    """Those of a design. Its thresholds stand as they were applied, and `rule` is None if that was a function.

    Attributes:
        trial: the trial that was simulated, with the sizes and thresholds that a search found.
        stated_rule: the rule as it was given, if it was raised for several arms.
        columns: the keywords for reading a table, as they were given.
        read_options: the same, checked.
        unit: of the times.
        source: how the pilot was read, if there is one.
        written_plan: the plan that this run wrote, if any.
    """

    trial: DesignOptions
    stated_rule: float | None
    columns: Json
    read_options: ReadOptions
    unit: str | None
    source: DataSource | None
    written_plan: WrittenPlan | None

    @property
    def arms(self) -> list[str]:
        """The labels, with the control's first."""
        return list(self.trial.arms or ())

    def as_json(self) -> Json:
        stored = _stored_options(self.trial, DesignOptions, DESIGN) | self._of_the_analysis(DESIGN)
        stored["rule"] = self.rule or CUSTOM
        stored["columns"] = as_plain(self.columns)
        stored["unit"] = self.unit
        if self.stated_rule is not None:
            stored["stated_rule"] = self.stated_rule
        if self.source is not None:
            stored["input"] = _stored_source(self.source)
        if self.written_plan is not None:
            stored["written_plan"] = as_plain(self.written_plan)
        return stored


@dataclasses.dataclass(frozen=True, kw_only=True)
class InterimSettings(SettingsUsed):
    """Those of a prediction.

    Attributes:
        look: the look and the rest of the trial, as they were given or worked out.
        source: how the data were read.
    """

    look: LookOptions
    source: DataSource

    def as_json(self) -> Json:
        stored = _stored_options(self.look, LookOptions, INTERIM) | self._of_the_analysis(INTERIM)
        stored["input"] = _stored_source(self.source)
        return stored


def _stored_options(record: object, declaring: type, command: Command) -> Json:
    """Return those options of a record that a command's JSON has among its settings."""
    stored = {}
    for option in options_in(declaring):
        if command not in option.commands or not option.is_stored:
            continue
        value = getattr(record, option.field)
        if value is not None:
            stored[option.name] = as_plain(value)
        elif command not in option.left_out_by:
            stored[option.name] = option.form.unset
    return stored


def _stored_source(source: DataSource) -> Json:
    stored = as_plain(source, absent=["rows_after_cutoff", "unit", "example", "credit"])
    stored["options"] = source.options.given()
    return stored
