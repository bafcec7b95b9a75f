"""What was estimated, in words, and the name of its frequentist counterpart."""

import math
from collections.abc import Sequence

from rmst_jax.options.settings import Settings
from rmst_jax.report.digits import setting
from rmst_jax.results.comparison import ComparisonRecord
from rmst_jax.results.further import Balance, Likeness, Sensitivity
from rmst_jax.wording import printable


def time_unit(result: ComparisonRecord) -> str | None:
    unit = result.used.source.time_unit
    return printable(unit) if unit else None


def with_unit(result: ComparisonRecord, number: str) -> str:
    unit = time_unit(result)
    if unit is None:
        return number
    return f"{number} {unit.removesuffix('s') if number == '1' and len(unit) > 3 else unit}"


def moment(result: ComparisonRecord, time: float) -> str:
    """Such as "12 months", or "time 12"."""
    return with_unit(result, setting(time)) if time_unit(result) else f"time {setting(time)}"


def period(result: ComparisonRecord, horizon: float) -> str:
    """The stretch of time that an RMST covers."""
    start = result.used.window_start
    return f"{f'from {moment(result, start)}' if start else 'up'} to {moment(result, horizon)}"


def named(label: str | None, kind: str = "group") -> str:
    """A label among words, where "1 minus 0" would read as arithmetic."""
    return printable(label if any(map(str.isalpha, label or "")) else f"{kind} {label}")


def joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def columns(result: ComparisonRecord, role: str) -> list[str]:
    return result.used.source.names(role)


def covariates(result: ComparisonRecord) -> list[str]:
    """In an adjusted analysis the stratifying columns are covariates too."""
    adjusted = columns(result, "adjust")
    return list(dict.fromkeys([*adjusted, *columns(result, "stratify")])) if adjusted else []


def causes(result: ComparisonRecord) -> list[str]:
    return list(dict.fromkeys(one.cause for one in result.estimates if one.cause is not None))


def main_quantity(result: ComparisonRecord) -> str:
    return "rmst_difference" if len(result.groups) > 1 else "rmst"


def qualifiers(result: ComparisonRecord) -> list[str]:
    """Phrases for all that sets the analysis apart from the plain one, but for its window and its causes."""
    phrases = []
    if (landmark := result.used.landmark) is not None:
        phrases.append(f"among those event-free at {moment(result, landmark)}")
    if names := covariates(result):
        phrases.append(f"adjusted for {joined(names)}")
    elif names := columns(result, "stratify"):
        phrases.append(f"stratified by {joined(names)}")
    if result.used.standardize_to is not None:
        phrases.append(f"in the population of group {result.used.standardize_to}")
    if names := columns(result, "weight"):
        phrases.append(f"weighted by the column '{names[0]}'")
    if names := columns(result, "cluster"):
        phrases.append(f"allowing for clusters of '{names[0]}'")
    if columns(result, "entry"):
        phrases.append("allowing for delayed entry")
    if result.external is not None and result.external.prior > 0:
        phrases.append("borrowing from external controls")
    return phrases


def population(result: ComparisonRecord) -> str:
    """Whom the levels, or the curves that covariates predict, are averaged over."""
    settings = result.used
    if settings.standardize_to is not None:
        who = f"the subjects of group {settings.standardize_to}"
    else:
        who = "all subjects" if result.external is None else "the trial's own subjects"
    return who if settings.landmark is None else f"{who} who were followed past {moment(result, settings.landmark)}"


def shares(result: ComparisonRecord) -> str:
    """What the levels are averaged by."""
    return f"shares of {'the total weight of ' if columns(result, 'weight') else ''}{population(result)}"


def allowed_for(result: ComparisonRecord) -> str:
    """The columns that make the groups more alike, if any."""
    names = covariates(result) or columns(result, "stratify")
    names = [*names, "the weights"] if columns(result, "weight") else names
    return joined(names) if names else ""


def outside_group(result: ComparisonRecord) -> str | None:
    """The label of the external rows that a single arm is compared with, as they are."""
    return result.groups[-1].name if result.external is None and result.used.source.has_marked_rows else None


def follow_up(result: ComparisonRecord) -> dict[float, float]:
    """Return where the data behind each time's estimates end. Medians have an infinite time."""
    return {model.time: model.until for model in result.used.by_time}


def latest_follow_up(result: ComparisonRecord) -> float:
    """That of the latest horizon, whose model gives the borrowing, the coefficients and the figures."""
    return follow_up(result)[max(result.used.horizons)]


def own_follow_up(result: ComparisonRecord) -> list[float]:
    """The times whose estimates use only the data up to them."""
    return [time for time, until in follow_up(result).items() if until < math.inf]


def precision_at(result: ComparisonRecord, time: float | None, cause: str | None = None) -> float:
    """Return the precision behind the estimates at a time, or else at the latest horizon.

    Where the causes have different ones and none is named, it is the lowest.
    """
    settings = result.used
    if isinstance(settings.precision, float):
        return settings.precision
    by_time = {model.time: model.precision for model in settings.by_time}
    precision = by_time[time if time is not None and time in by_time else max(settings.horizons)]
    if not isinstance(precision, dict):
        return precision
    return min(precision.values()) if cause is None else precision[cause]


def can_borrow(result: ComparisonRecord) -> bool:
    """Whether there are groups that could. A reference arm that has external controls never does."""
    return len(result.groups) > (1 if result.external is None else 2)


def borrowing_by_time(result: ComparisonRecord) -> list[tuple[float, bool]]:
    """Return each model's time, and whether its groups borrow from each other."""
    return [(model.time, can_borrow(result) and model.borrowing != "none") for model in result.used.by_time]


def leaves_out_borrowing(result: ComparisonRecord, variant: Sensitivity) -> bool:
    """Rather than changing the precision, in an analysis that may never have borrowed."""
    return variant.precision == precision_at(result, variant.estimate.horizon)


def counterpart(result: ComparisonRecord, by_cause: bool = False, over_levels: bool = True) -> str:
    words = ["weighted"] if columns(result, "weight") else []
    if over_levels and columns(result, "adjust"):
        words.append("unadjusted")
    elif over_levels and columns(result, "stratify"):
        words.append("stratified")
    return " ".join([*words, "Aalen-Johansen" if by_cause else "Kaplan-Meier"])


def capitalized(text: str) -> str:
    """Unlike str.capitalize, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def balance_name(result: ComparisonRecord, one: Balance) -> str:
    """Not yet printable."""
    if covariates(result):
        return one.covariate if one.category is None else f"{one.covariate}: {one.category}"
    names = columns(result, "stratify")
    return f"{names[0]}: {one.category}" if len(names) == 1 else str(one.category)  # several name themselves


def likeness_name(result: ComparisonRecord, one: Likeness) -> str:
    if not one.adjusted:
        return "as observed"
    if covariates(result):
        return "adjusted"
    kinds = {"weight": "weighted", "stratify": "stratified"}
    return " and ".join(kind for role, kind in kinds.items() if columns(result, role))


def cap(settings: Settings) -> str | None:
    """Return the most subjects that external controls may count for, if there is a limit."""
    return None if settings.external_worth is None else setting(settings.external_worth)


def borrowing_note(result: ComparisonRecord) -> str:
    text = "The shared weight is about the fraction of a period's events that informs every group."
    has_others = result.used.has_several_models
    until = latest_follow_up(result)
    if has_others:
        text += f" These are the weights for the horizon at {moment(result, max(result.used.horizons))}."
    if result.borrowing[-1].start >= until:
        text += f" Those after {moment(result, until)} have no part in {'its' if has_others else 'the'} estimates."
    return text
