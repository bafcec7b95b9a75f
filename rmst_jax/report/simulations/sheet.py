"""What a simulation's output holds, which the terminal and the page lay out in their own ways."""

from collections.abc import Iterable
from typing import NamedTuple

from rmst_jax.analysis.result import Json
from rmst_jax.analysis.settings import AUTO
from rmst_jax.report.digits import setting
from rmst_jax.report.estimand import joined
from rmst_jax.report.overview import concentration_text, family_text
from rmst_jax.report.simulations.repeat import Repeat
from rmst_jax.report.tables.layout import Part

_PRECISIONS = {"fit": "fitted", AUTO: "from each trial's events, and usually 1"}


class Sheet(NamedTuple):
    title: str
    findings: list[str]
    facts: list[tuple[str, str]]
    parts: list[Part]
    methods: str
    repeat: Repeat


def criterion(settings: Json, arms: int) -> str:
    if settings["rule"] == "custom":
        return "a function of the analysis says so"
    text = f"{gain(settings)} exceeds {setting(settings['rule'])}{' for any arm' * (arms > 2)}"
    if "stated_rule" in settings:
        return f"{text}, which is {setting(settings['stated_rule'])} raised by Dunnett's method"
    return f"{text}, once that is raised by Dunnett's method" if settings.get("multiplicity") == "dunnett" else text


def gain(settings: Json) -> str:
    return f"P(RMST difference > {setting(settings['margin'])})"


def analysis_text(settings: Json, columns: Json) -> str:
    """All that sets the analysis apart from the plain one, but for external controls."""

    def names(role: str) -> list[str]:
        given = columns.get(role) or []
        return [str(one) for one in given] if isinstance(given, list) else [str(given)]

    phrases = {
        "adjusted for": names("adjust") and names("adjust") + names("stratify"),
        "stratified by": [] if names("adjust") else names("stratify"),
        "of the time free of the causes": names("cause"),
        "weighted by": names("weight"),
        "with entry at": names("entry"),
        "in the population of group": [settings["standardize_to"]] if "standardize_to" in settings else [],
        "among those event-free at": [setting(settings["landmark"])] if "landmark" in settings else [],
        "counting time from": [setting(settings["window_start"])] if "window_start" in settings else [],
    }
    return "; ".join(f"{words} {joined(values)}" for words, values in phrases.items() if values)


def model_text(settings: Json) -> str:
    baseline = settings["baseline"]
    family = "exponential at each trial's pooled event rate" if baseline["family"] == AUTO else family_text(baseline)
    precision = _PRECISIONS.get(settings["precision"]) or setting(settings["precision"])
    if settings["borrowing"] == "none":
        sharing = "no borrowing between the arms"
    else:
        how = "fitted and plugged in" if settings["method"] == "plug-in" else "integrated out"
        sharing = f"weights {how}, with the prior {concentration_text(settings['weights_prior'])}"
        if settings["borrowing"] == AUTO:
            sharing += ", but no borrowing in a trial where it would move an estimate by a quarter of its sd"
        if settings.get("external"):
            sharing += ", though with external controls the control arm shares nothing with another"
    draws = f"{settings['draws']:,} draws for what comes from draws"
    return f"precision {precision}; baseline {family}; {sharing}; ties {settings['ties']}; {draws}"


def model_sentences(settings: Json) -> str:
    return (
        "The analyses used the Bayesian nonparametric model of Riva-Palacio, Lijoi and Leisen, a compound Beta-Stacy "
        f"process ({model_text(settings)}). Results were computed with rmst-jax {settings['versions']['rmst_jax']} "
        f"(seed {settings['seed']})."
    )


def look_names(settings: Json) -> list[str]:
    return [*map(setting, settings["looks"]), *(f"{count:,} events" for count in settings["look_events"])]


def pace_text(rates: Json) -> str:
    """Of piecewise rates, for hazards or for accrual."""
    ends = [f" until {change:.6g}" for change in rates["changes"]] + [""]
    pieces = ", then ".join(f"{setting(rate)}{end}" for rate, end in zip(rates["rates"], ends, strict=True))
    return f"at a rate of {pieces}"


def size_name(sizes: Iterable[int]) -> str:
    return " + ".join(f"{count:,}" for count in sizes)


def with_error(rate: float, error: float) -> list[str]:
    return [f"{rate:.3f}", f"{error:.3f}"]


def as_percent(rate: float) -> str:
    """With the digits that the tables show. Multiplying first would round a rate such as 0.8015 the other way."""
    return f"{float(f'{rate:.3f}'):.1%}"
