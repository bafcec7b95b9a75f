"""What was estimated, in words, and the name of its frequentist counterpart."""

from collections.abc import Sequence

from rmst_jax.analysis.result import Comparison
from rmst_jax.io.wording import printable
from rmst_jax.report.digits import setting


def time_unit(result: Comparison) -> str | None:
    unit = result.settings["input"]["time_unit"]
    return printable(unit) if unit else None


def with_unit(result: Comparison, number: str) -> str:
    unit = time_unit(result)
    if unit is None:
        return number
    return f"{number} {unit.removesuffix('s') if number == '1' and len(unit) > 3 else unit}"


def moment(result: Comparison, time: float) -> str:
    """Such as "12 months", or "time 12"."""
    return with_unit(result, setting(time)) if time_unit(result) else f"time {setting(time)}"


def period(result: Comparison, horizon: float) -> str:
    """The stretch of time that an RMST covers."""
    start = result.settings["window_start"]
    return f"{f'from {moment(result, start)}' if start else 'up'} to {moment(result, horizon)}"


def named(label: str | None, kind: str = "group") -> str:
    """A label among words, where "1 minus 0" would read as arithmetic."""
    return printable(label if any(map(str.isalpha, label or "")) else f"{kind} {label}")


def joined(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def columns(result: Comparison, role: str) -> list[str]:
    names = result.settings["input"]["columns"].get(role, [])
    return [names] if isinstance(names, str) else names


def covariates(result: Comparison) -> list[str]:
    """In an adjusted analysis the stratifying columns are covariates too."""
    adjusted = columns(result, "adjust")
    return list(dict.fromkeys([*adjusted, *columns(result, "stratify")])) if adjusted else []


def causes(result: Comparison) -> list[str]:
    return list(dict.fromkeys(one.cause for one in result.estimates if one.cause is not None))


def main_quantity(result: Comparison) -> str:
    return "rmst_difference" if len(result.groups) > 1 else "rmst"


def qualifiers(result: Comparison) -> list[str]:
    """Phrases for all that sets the analysis apart from the plain one, but for its window and its causes."""
    phrases = []
    if (landmark := result.settings["landmark"]) is not None:
        reason = ", when every group was first under observation" if "landmark" in result.settings["chosen"] else ""
        phrases.append(f"among those event-free at {moment(result, landmark)}{reason}")
    if names := covariates(result):
        phrases.append(f"adjusted for {joined(names)}")
    elif names := columns(result, "stratify"):
        phrases.append(f"stratified by {joined(names)}")
    if "standardize_to" in result.settings:
        phrases.append(f"in the population of {named(result.settings['standardize_to'])}")
    if names := columns(result, "weight"):
        phrases.append(f"weighted by the column '{names[0]}'")
    if columns(result, "entry"):
        phrases.append("allowing for delayed entry")
    if result.external is not None:
        phrases.append("borrowing from external controls")
    return phrases


def counterpart(result: Comparison, by_cause: bool = False) -> str:
    name = "Aalen-Johansen" if by_cause else "Kaplan-Meier"
    kinds = {"adjust": "unadjusted", "weight": "weighted", "stratify": "stratified"}
    return next((f"{kind} {name}" for role, kind in kinds.items() if columns(result, role)), name)


def capitalized(text: str) -> str:
    """Unlike str.capitalize, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]
