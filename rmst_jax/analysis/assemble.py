"""From checked records and settings to a result."""

from typing import NamedTuple

from rmst_jax.analysis import account, choices
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.large_data import checked_blocks
from rmst_jax.analysis.models.build import build
from rmst_jax.analysis.progress import progress_bar
from rmst_jax.analysis.quantities import Base, all_targets
from rmst_jax.analysis.result import Comparison
from rmst_jax.analysis.run import Builder, analyse
from rmst_jax.analysis.sensitivity import sensitivity_rows, warn_of_shifts
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.subjects import Subjects
from rmst_jax.io.records import Records

_MOST_QUIET_CONTRASTS = 5  # groups times horizons; more take long enough to need a bar


class Display(NamedTuple):
    """The options of `compare` that change no number."""

    cache: bool = True
    progress: bool | None = False


def subjects_in(records: Records) -> Subjects:
    entry = records.entry if records.entry is not None and records.entry.any() else None
    count = records.count if records.count is not None and (records.count != 1).any() else None
    columns = (entry, count, records.cause, records.weight, records.level)
    return Subjects(records.time, records.event, records.group, records.groups, *columns)


def assembled(records: Records, given: Settings, display: Display, builder: Builder = build) -> Comparison:
    """Its warnings are raised as they arise, for `compare` to gather. Another `builder` brings another model."""
    subjects = subjects_in(records)
    settings = choices.chosen_for(given, subjects)
    targets = all_targets(settings, subjects.labels, len(records.causes), float(subjects.last_times.max()))
    contrasts = (len(subjects.labels) - 1) * len(settings.horizons or ())
    wanted = False if display.progress is None and contrasts <= _MOST_QUIET_CONTRASTS else display.progress
    with progress_bar(2 * len(targets), wanted, "Comparing") as advance:
        analysis = analyse(subjects, settings, records.causes, lambda share: advance(share * len(targets)), builder)
        warn_of_limits(subjects, analysis.estimator.counterpart, settings, records.levels)
        estimator, approximation = checked_blocks(analysis.estimator)
        estimates = []
        for target in targets:
            estimates.append(estimator.estimate(target))
            advance(1)
    if builder is build:  # other models are meant to differ from Kaplan-Meier's answer
        warn_of_shifts(analysis, estimates)
    rest = {"approximation": approximation, "input": records.source, "versions": account.versions()}
    return Comparison(
        groups=account.groups(analysis),
        estimates=tuple(estimates),
        borrowing=account.borrowing(analysis),
        sensitivity=tuple(sensitivity_rows(analysis) if settings.sensitivity else ()),
        levels=account.levels(analysis, records.levels),
        settings=account.settings_used(analysis, given) | rest,
        posterior=account.posterior(analysis),
        warnings=(),
        _densities={
            (target.quantity.name, subjects.labels[target.group], target.horizon): density
            for target, density in estimator.densities.items()
            if target.quantity.base is Base.RMST
        },
        _observed=estimator.counterpart.curves,
        _model=estimator.curves,
        _uses_cache=display.cache,
    )
