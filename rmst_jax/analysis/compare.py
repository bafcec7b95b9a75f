"""A table in, an answer out."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from rmst_jax import checks
from rmst_jax.analysis import choices
from rmst_jax.analysis.adjustment.compare import adjusted
from rmst_jax.analysis.assemble import Display, assembled
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.external.compare import with_external
from rmst_jax.analysis.result import Comparison
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.settings import DEFAULTS, Settings
from rmst_jax.errors import InputError
from rmst_jax.io.load import load_records
from rmst_jax.io.records import Records
from rmst_jax.io.wording import option


def compare(
    source: Any,
    time: str | None = None,
    event: str | None = None,
    group: Any = None,
    horizons: float | Sequence[float] | None = DEFAULTS.horizons,
    reference: Any = DEFAULTS.reference,
    method: str = DEFAULTS.method,
    seed: int = DEFAULTS.seed,
    *,
    ties: str = DEFAULTS.ties,
    precision: float | str = DEFAULTS.precision,
    baseline: Any = DEFAULTS.baseline,
    splits: Sequence[float] | str | None = DEFAULTS.splits,
    weights_prior: Any = DEFAULTS.weights_prior,
    borrowing: str = DEFAULTS.borrowing,
    level: float = DEFAULTS.level,
    margin: float | None = DEFAULTS.margin,
    sensitivity: bool = DEFAULTS.sensitivity,
    draws: int = DEFAULTS.draws,
    landmark: float | None = DEFAULTS.landmark,
    window_start: float | None = DEFAULTS.window_start,
    at: float | Sequence[float] = DEFAULTS.at,
    median: bool = DEFAULTS.median,
    external: Any = None,
    external_prior: float | None = None,
    unit: str | None = None,
    cache: bool = True,
    progress: bool | None = None,
    **input_options: Any,
) -> Comparison:
    """Compare groups by restricted mean survival time. It turns on float64 for its own work only.

    Args:
        source: a file's path, "-" for standard input, a pandas, polars or Arrow frame, a dict of columns, or a
            structured array.
        time: the column of times. Usual names are found without it, as for `event` and `group`.
        event: the column that marks events.
        group: the column of labels.
        horizons: one or several. By default the smallest of the groups' last observed times.
        reference: the label of the group that the others are compared with. By default the group called control or
            placebo, or else the first.
        method: "averaged" integrates the weights out. "plug-in" fits them and one split, as the paper does.
        seed: the same seed gives the same answer.
        ties: "spread" for rounded times, "exact" for real ties.
        precision: the prior's weight in subjects, or "fit".
        baseline: a `Baseline`, a NumPyro distribution, or text such as "weibull:1.5,10". By default, or with "auto",
            exponential at the pooled event rate.
        splits: the times between periods. By default, or with "auto", the method chooses them.
        weights_prior: the weights' Dirichlet concentration: one number, or the shared score's and then each group's.
            By default 0.3 for the shared score and 1 for the others; for plug-in, 1 for all.
        borrowing: "estimated" lets the data say how much the groups share, and "none" keeps them apart.
        level: of the intervals.
        margin: adds P(RMST difference > margin). For non-inferiority it is negative.
        sensitivity: also give the RMST differences at a tenth and ten times the precision, and with no borrowing.
        draws: how many, for the quantities that come from draws.
        landmark: compare those who are event-free at this time. The RMST includes the time up to it.
        window_start: count only the time from here to the horizon.
        at: one time or several, at which to give the survival probabilities too.
        median: also give the median survival times.
        external: the label of a group from outside the trial, whose subjects may inform the reference arm.
        external_prior: the prior probability that those two have one curve. By default 0.5.
        unit: the name of the times' unit, such as "months", for the output. Nothing is converted.
        cache: whether to keep compiled code on disk, for later processes.
        progress: whether to show a bar; by default on a terminal, for many groups or horizons.
        **input_options: the columns of further analyses: entry, count, dead_count, censored_count, weight, stratify,
            cause and adjust. And how to read the source: censor, event_value, where, start, end, drop_missing,
            one_group, na, decimal, date_format, encoding and sheet. The page on input describes them.

    Returns:
        A `Comparison`.

    Example:
        >>> result = rj.compare(rj.example_path("aids"), horizons=18, reference="ddI")
        >>> gain = result.estimate("rmst_difference")
        >>> print(f"{gain.mean:.1f} ({gain.lower:.1f} to {gain.upper:.1f}), P(>0) = {gain.prob_positive:.2f}")
        0.7 (-0.3 to 1.7), P(>0) = 0.92
    """
    settings = Settings(
        horizons,  # type: ignore[arg-type]
        reference,
        method,
        seed,
        ties,
        precision,
        baseline,
        splits,
        weights_prior,
        borrowing,
        level,
        margin,
        sensitivity,
        draws,
        landmark,
        window_start,
        at,  # type: ignore[arg-type]
        median,
    )
    with checks.collected_warnings() as notes, analysing(cache):
        settings = choices.checked(settings)
        records = load_records(source, time=time, event=event, group=group, **_checked_options(input_options))
        notes += records.warnings
        check_combinations(records, settings, has_external=external is not None)
        records, display = in_unit(records, unit), Display(cache, progress)
        if external is not None:
            result = with_external(records, settings, display, external, external_prior)
        elif external_prior is not None:
            raise InputError(f"{option(external_prior=external_prior)} needs {option(external='LABEL')}.")
        else:
            result = (adjusted if records.covariates else assembled)(records, settings, display)
    for note in notes:
        checks.warn(note)
    return dataclasses.replace(result, warnings=tuple(notes))


def in_unit(records: Records, unit: str | None) -> Records:
    if unit is None:
        return records
    if not isinstance(unit, str) or not unit.strip():
        raise InputError(f'unit must be a name, such as "months"; got {unit!r:.80}.')
    known = records.source["time_unit"]
    if known and known.lower().removesuffix("s") != unit.strip().lower().removesuffix("s"):
        raise InputError(
            f"The data's times are in {known}, and {option(unit=unit)} only names a unit: it converts nothing. "
            "Leave it out, or convert the times first."
        )
    return dataclasses.replace(records, source=records.source | {"time_unit": unit.strip(), "unit": unit.strip()})


def _checked_options(options: dict[str, Any]) -> dict[str, Any]:
    for name in options.keys() - load_records.__kwdefaults__.keys():  # type: ignore[union-attr]
        hint = " The horizon is set with horizons=." if name in ("horizon", "tau") else ""
        raise TypeError(f"compare() got an unexpected keyword argument {name!r}.{hint}")
    return options
