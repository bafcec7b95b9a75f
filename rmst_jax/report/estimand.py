"""What was estimated, in words, and the name of its frequentist counterpart."""

import math
from collections.abc import Sequence

from rmst_jax.options.settings import Settings
from rmst_jax.report.digits import percent, setting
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
    if number == "1" and len(unit) > 3:
        unit = unit.removesuffix("s")
    return f"{number} {unit}"


def moment(result: ComparisonRecord, time: float) -> str:
    """Return a time in words, such as "12 months" or "time 12"."""
    if time_unit(result):
        return with_unit(result, setting(time))
    return f"time {setting(time)}"


def rough_moment(result: ComparisonRecord, time: float) -> str:
    """The same for a time that comes from the data, which may have many digits."""
    return moment(result, float(f"{time:.5g}"))


def period(result: ComparisonRecord, horizon: float) -> str:
    """Return the stretch of time that an RMST covers."""
    start = result.used.window_start
    if start:
        return f"from {moment(result, start)} to {moment(result, horizon)}"
    if horizon == result.used.lifetime:
        return f"over a lifetime (up to {moment(result, horizon)})"
    return f"up to {moment(result, horizon)}"


def is_extrapolated(result: ComparisonRecord, time: float) -> bool:
    return result.extrapolation is not None and time > result.extrapolation.join


def discount(result: ComparisonRecord) -> str:
    return f"discounted at {percent(result.used.discount or 0.0)} a year"


def named(label: str | None, kind: str = "group") -> str:
    """Return a label as it can stand among words, where "1 minus 0" would read as arithmetic."""
    has_letters = any(character.isalpha() for character in label or "")
    if has_letters:
        return printable(label)
    return printable(f"{kind} {label}")


def joined(words: Sequence[str], last: str = "and") -> str:
    if len(words) > 1:
        return f"{', '.join(words[:-1])} {last} {words[-1]}"
    return words[0]


def columns(result: ComparisonRecord, role: str) -> list[str]:
    return result.used.source.names(role)


def covariates(result: ComparisonRecord) -> list[str]:
    """Return the covariates' columns. In an adjusted analysis the stratifying columns are covariates too."""
    adjusted = columns(result, "adjust")
    if not adjusted:
        return []
    return list(dict.fromkeys([*adjusted, *columns(result, "stratify")]))


def causes(result: ComparisonRecord) -> list[str]:
    return list(dict.fromkeys(estimate.cause for estimate in result.estimates if estimate.cause is not None))


def main_quantity(result: ComparisonRecord) -> str:
    return "rmst_difference" if len(result.groups) > 1 else "rmst"


def qualifiers(result: ComparisonRecord) -> list[str]:
    """Return phrases for all that sets the analysis apart from the plain one, but for its window and its causes."""
    phrases = of_the_subjects(result, with_population=True)
    if result.external is not None and result.external.prior > 0:
        phrases.append("borrowing from external controls")
    return phrases


def of_the_subjects(result: ComparisonRecord, with_population: bool = False) -> list[str]:
    """Return those that say how the trial's own subjects count."""
    phrases = []
    landmark = result.used.landmark
    if landmark is not None:
        phrases.append(f"among those event-free at {moment(result, landmark)}")
    if names := covariates(result):
        phrases.append(f"adjusted for {joined(names)}")
    elif names := columns(result, "stratify"):
        phrases.append(f"stratified by {joined(names)}")
    if with_population and result.used.standardize_to is not None:
        phrases.append(f"in the population of group {result.used.standardize_to}")
    if names := columns(result, "weight"):
        phrases.append(f"weighted by the column '{names[0]}'")
    if names := columns(result, "cluster"):
        phrases.append(f"allowing for clusters of '{names[0]}'")
    if columns(result, "entry"):
        phrases.append("allowing for delayed entry")
    return phrases


def population(result: ComparisonRecord) -> str:
    """Say whom the levels, or the curves that covariates predict, are averaged over."""
    settings = result.used
    if settings.standardize_to is not None:
        who = f"the subjects of group {settings.standardize_to}"
    elif result.external is not None:
        who = "the trial's own subjects"
    else:
        who = "all subjects"
    if settings.landmark is not None:
        who += f" who were followed past {moment(result, settings.landmark)}"
    return who


def shares(result: ComparisonRecord) -> str:
    """Say what the levels are averaged by."""
    if columns(result, "weight"):
        return f"shares of the total weight of {population(result)}"
    return f"shares of {population(result)}"


def allowed_for(result: ComparisonRecord) -> str:
    """Name the columns that make the groups more alike, if there are any."""
    names = covariates(result) or columns(result, "stratify")
    if columns(result, "weight"):
        names = [*names, "the weights"]
    return joined(names) if names else ""


def outside_group(result: ComparisonRecord) -> str | None:
    """Return the label of the external rows that a single arm is compared with, as they are."""
    if result.external is None and result.used.source.has_marked_rows:
        return result.groups[-1].name
    return None


def follow_up(result: ComparisonRecord) -> dict[float, float]:
    """Return where the data behind each time's estimates end. Medians have an infinite time."""
    return {model.time: model.until for model in result.used.by_time}


def latest_follow_up(result: ComparisonRecord) -> float:
    """Return where the latest horizon's data end. Its model gives the borrowing, coefficients and figures."""
    return follow_up(result)[max(result.used.horizons)]


def own_follow_up(result: ComparisonRecord) -> list[float]:
    """Return the times whose estimates use only the data up to them."""
    return [time for time, until in follow_up(result).items() if until < math.inf]


def precision_at(result: ComparisonRecord, time: float | None, cause: str | None = None) -> float:
    """Return the precision behind the estimates at a time, or else at the latest horizon.

    Where the causes have different ones and none is named, it is the lowest.
    """
    settings = result.used
    if isinstance(settings.precision, float):
        return settings.precision
    by_time = {model.time: model.precision for model in settings.by_time}
    if time is None or time not in by_time:
        time = max(settings.horizons)
    precision = by_time[time]
    if not isinstance(precision, dict):
        return precision
    if cause is None:
        return min(precision.values())
    return precision[cause]


def can_borrow(result: ComparisonRecord) -> bool:
    """Return whether there are groups that could borrow. A reference arm that has external controls never does."""
    candidates = len(result.groups)
    if result.external is not None:
        candidates -= 1
    return candidates > 1


def borrowing_by_time(result: ComparisonRecord) -> list[tuple[float, bool]]:
    """Return each model's time, and whether its groups borrow from each other."""
    return [(model.time, can_borrow(result) and model.borrowing != "none") for model in result.used.by_time]


def leaves_out_borrowing(result: ComparisonRecord, variant: Sensitivity) -> bool:
    """Return whether a variant drops the borrowing rather than changing the precision.

    The analysis itself may never have borrowed.
    """
    return variant.precision == precision_at(result, variant.estimate.horizon)


def counterpart(result: ComparisonRecord, by_cause: bool = False, over_levels: bool = True) -> str:
    words = ["weighted"] if columns(result, "weight") else []
    if over_levels and columns(result, "adjust"):
        words.append("unadjusted")
    elif over_levels and columns(result, "stratify"):
        words.append("stratified")
    words.append("Aalen-Johansen" if by_cause else "Kaplan-Meier")
    return " ".join(words)


def capitalized(text: str) -> str:
    """Capitalize the first letter. Unlike str.capitalize, this leaves the others alone."""
    return text[:1].upper() + text[1:]


def balance_name(result: ComparisonRecord, balance: Balance) -> str:
    """Return the name of a covariate or of its category, which is not yet printable."""
    if covariates(result):
        if balance.category is None:
            return balance.covariate
        return f"{balance.covariate}: {balance.category}"
    names = columns(result, "stratify")
    if len(names) == 1:
        return f"{names[0]}: {balance.category}"
    return str(balance.category)  # several name themselves


def likeness_name(result: ComparisonRecord, likeness: Likeness) -> str:
    if not likeness.adjusted:
        return "as observed"
    if covariates(result):
        return "adjusted"
    kinds = {"weight": "weighted", "stratify": "stratified"}
    return " and ".join(kind for role, kind in kinds.items() if columns(result, role))


def cap(settings: Settings) -> str | None:
    """Return the most subjects that external controls may count for, if there is a limit."""
    if settings.external_worth is None:
        return None
    return setting(settings.external_worth)


def borrowing_note(result: ComparisonRecord) -> str:
    text = "The shared weight is about the fraction of a period's events that informs every group."
    has_others = result.used.has_several_models
    until = latest_follow_up(result)
    if has_others:
        text += f" These are the weights for the horizon at {moment(result, max(result.used.horizons))}."
    if result.borrowing[-1].start >= until:
        whose = "its" if has_others else "the"
        text += f" Those after {moment(result, until)} have no part in {whose} estimates."
    return text
