"""Warnings of what an answer rests on besides the data."""

import dataclasses

import numpy as np
from jaxtyping import Int

from rmst_jax import checks
from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.kaplan_meier import GroupCurve
from rmst_jax.analysis.models.population import followed
from rmst_jax.analysis.quantities import QUANTITIES, Target
from rmst_jax.analysis.study import Study
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.fitting.fit import outweighs
from rmst_jax.options.settings import Settings
from rmst_jax.wording import counted, listed, option

_THIN_RISK_SET = 10
_SMALL_LEVEL = 10
_FEW_EVENTS = 10
_MOST_NAMED = 5
_MOSTLY_CENSORED = (
    3  # thin risk sets' worth of censored subjects, which show that the group was not small to begin with
)


def warn_of_limits(study: Study) -> None:
    subjects = study.trial
    counterpart = study.counterpart
    settings = _up_to(study.join, study.settings)
    for group, label in enumerate(subjects.labels):
        _warn_of_follow_up(group, label, counterpart, settings)
        _warn_of_no_events(counterpart.curves[group], label, study.settings)
        _warn_of_few_followed(subjects.selected(subjects.group == group), label, settings)
    sizes = subjects.sizes
    if isinstance(settings.precision, float) and settings.precision >= sizes.min():
        checks.warn(outweighs(settings.precision, sizes, subjects.labels))
    if settings.method == "plug-in" and settings.borrowing != "none" and len(subjects.labels) > 1:
        checks.warn(
            "The plug-in method treats the fitted weights and split as known. It ignores their uncertainty, so its "
            "intervals tend to be too narrow. For a report, use the default method, averaged."
        )
    if subjects.entry is not None:
        _warn_of_thin_start(subjects, counterpart, settings)
    if subjects.weight is not None and not settings.unseen_events:
        _warn_of_few_weighted_events(subjects, settings)
    if subjects.cluster is not None and _spans_groups(subjects.cluster, subjects.group):
        checks.warn(
            "Some clusters have subjects in several groups. The analysis does not use that, so its intervals for "
            f"differences may be far too wide. Consider {option(stratify='COL')} in place of the clusters."
        )
    if subjects.level is not None:
        _warn_of_levels(subjects, counterpart, settings)


def _up_to(join: float, settings: Settings) -> Settings:
    """Return the settings with the times that the model itself must reach. The findings say what the tail rests on."""
    horizons = list(dict.fromkeys(min(horizon, join) for horizon in settings.horizons or ()))
    return dataclasses.replace(settings, horizons=horizons, at=[min(time, join) for time in settings.at])


def _spans_groups(cluster: Int[np.ndarray, " rows"], group: Int[np.ndarray, " rows"]) -> bool:
    return np.unique([cluster, group], axis=1).shape[1] > len(np.unique(cluster))


def _warn_of_no_events(curve: GroupCurve, label: str, settings: Settings) -> None:
    if not (early := [horizon for horizon in settings.horizons or () if not curve.events_before(horizon)]):
        return
    when = "" if settings.landmark is None else " after the landmark"
    if curve.events_before(np.inf):
        when += f" before the horizon {max(early):g}"
    checks.warn(f"Group {label!r} has no events{when}, so its time lost, and any ratio of that, rests on the prior.")


def _warn_of_few_followed(group: Subjects, label: str, settings: Settings) -> None:
    """A large group may come down to a handful by censoring, and then covers as poorly as a group of that size."""
    horizons = [horizon for horizon in settings.horizons or () if horizon <= group.time.max()]
    halfway = ((settings.landmark or 0.0) + max(horizons, default=0.0)) / 2
    left = round(group.counts @ (group.time >= halfway))
    if horizons and left < _THIN_RISK_SET <= group.counts @ (~group.event & (group.time < halfway)) / _MOSTLY_CENSORED:
        checks.warn(
            f"Group {label!r} has only {counted(left, 'subject')} still followed at {halfway:g}, halfway to the "
            "horizon. Its interval then tends to be too narrow. Consider an earlier horizon."
        )


def _warn_of_follow_up(group: int, label: str, counterpart: Counterpart, settings: Settings) -> None:
    curve = counterpart.curves[group]
    beyond = [time for time in settings.times if time > curve.last_time]
    if not beyond:
        return
    shown = ", ".join(f"{time:g}" for time in beyond)
    if curve.reaches(max(beyond)):
        mean = counterpart.estimate(Target(QUANTITIES["rmst"], group, None, max(beyond))).estimate
        checks.warn(
            f"In group {label!r} all who were still followed had had the event by {curve.last_time:g}, so by "
            f"Kaplan-Meier its RMST stays at {mean:.4g} up to the horizon {shown}. What the posterior adds to that "
            "comes from the prior, not from its own data."
        )
    else:
        checks.warn(
            f"The horizon {shown} is past the follow-up of group {label!r}, which ends at {curve.last_time:g}. "
            "Beyond that its curve rests on the prior, not on its own data. To continue it from its recent hazard, "
            f"give compare {option(extrapolate=True)}."
        )


def _warn_of_thin_start(subjects: Subjects, counterpart: Counterpart, settings: Settings) -> None:
    """A risk set counts as thin only while it has yet to grow."""
    assert subjects.entry is not None
    start = settings.landmark or 0.0
    end = max(settings.times)
    times = np.unique(np.concatenate([[start], subjects.entry, subjects.time]))
    times = times[(times >= start) & (times < end)]
    for label, curve in zip(subjects.labels, counterpart.curves, strict=True):
        at_risk = curve.subjects_at_risk(np.nextafter(times, np.inf))
        enough = min(_THIN_RISK_SET, at_risk.max())
        thin = np.flatnonzero(at_risk[: np.flatnonzero(at_risk >= enough)[-1]] < enough)
        # The risk set may dip for a moment as it dwindles, where that is no news.
        thin = thin[(thin < at_risk.argmax()) | (at_risk[thin] == 0)]
        if len(thin) or not enough:
            until = times[thin[-1] + 1] if len(thin) else end
            fewest = at_risk[thin].min() if len(thin) else 0
            if fewest == 0:
                effect = "its curve follows the prior"
            else:
                effect = "one event moves its curve far"
            checks.warn(
                f"With delayed entry, group {label!r} has {f'as few as {fewest}' if fewest else 'nobody'} at risk at "
                f"some time before {until:g}. There {effect}, and all later survival rests on that. Consider "
                f"{option(landmark=float(f'{until:.6g}'))}, which compares those alive at that time."
            )


def _warn_of_few_weighted_events(subjects: Subjects, settings: Settings) -> None:
    """The design effect is estimated from the events seen, which may by chance all have light weights.

    The default prior allows for that, so this is for settings that leave its unseen events out.
    """
    weight = subjects.relative_weights
    horizon = min(settings.horizons or settings.times)
    seen = subjects.event & (subjects.time <= horizon)
    events, total, squares = (np.bincount(subjects.group, subjects.counts * x) for x in (seen, weight, weight**2))
    for label, count, efficiency in zip(subjects.labels, events, total**2 / squares / subjects.sizes, strict=True):
        if count and efficiency < 0.9 and count * efficiency < _FEW_EVENTS:
            checks.warn(
                f"Under its uneven weights, the events of group {label!r} up to {horizon:g} are worth about "
                f"{count * efficiency:.1f} unweighted ones. With fewer than {_FEW_EVENTS} both intervals tend to be "
                f"too narrow. Leave the precision to its default, or give {option(unseen_events=2)}."
            )


def _warn_of_levels(subjects: Subjects, counterpart: Counterpart, settings: Settings) -> None:
    def warn(positions: list[int], message: str) -> None:
        if positions:
            checks.warn(
                message.replace("LEVEL", listed([subjects.levels[position] for position in positions], _MOST_NAMED), 1)
            )

    assert subjects.level is not None
    used = list(counterpart.curves[0].by_level)
    horizon = max(settings.times)
    within = {level: followed(subjects.of_level(level), settings) for level in used}
    if settings.standardize_to is None:
        among = "is followed after the landmark"
    else:
        among = "is in the population"
    warn(np.setdiff1d(subjects.level, used).tolist(), f"Nobody in the level LEVEL {among}, so it has no share.")
    warn(
        [level for level in used if within[level].sizes.min() < _SMALL_LEVEL],
        f"Some group has fewer than {_SMALL_LEVEL} subjects in the level LEVEL. With such small levels the intervals "
        "tend to be a little too narrow. Consider joining levels, or adjusting for the column.",
    )
    warn(
        [level for level in used if not all(curve.by_level[level].reaches(horizon) for curve in counterpart.curves)],
        f"Some group's follow-up ends before {horizon:g} in the level LEVEL. From there on that level's posterior "
        "rests on the prior, and Kaplan-Meier's curve is carried forward.",
    )
    starts = {level: within[level].first_entries.max() for level in used}
    warn(
        [level for level in used if starts[level] > (settings.landmark or 0.0)],
        "Some group is not yet under observation at the start in the level LEVEL. Until it is, that level's posterior "
        "follows the prior, and Kaplan-Meier's curve stays level. Every level has every group from "
        f"{option(landmark=float(max(starts.values())))}.",
    )
