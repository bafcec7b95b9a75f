"""The words and cells that a design's document and a prediction's share."""

from collections.abc import Iterable

import numpy as np

from rmst_jax.options.declaration import AUTO
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.protocol_text import OBRIEN_FLEMING, POCOCK, gamma_of
from rmst_jax.options.reading import ReadOptions
from rmst_jax.report.digits import setting, threshold
from rmst_jax.report.document import Chapter, Figure
from rmst_jax.report.estimand import joined
from rmst_jax.report.overview import belief_text, concentration_text, family_text
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.prediction import PredictionRecord
from rmst_jax.results.settings import DesignSettings, SettingsUsed

SIMULATED = Chapter(
    "results", "Results", "The RMST is the mean event-free time up to a horizon: the area under the survival curve."
)
_PRECISIONS = {"fit": "fitted", AUTO: "from each trial's events, and usually 1"}


def criterion(settings: SettingsUsed, arms: int, stated_rule: float | None = None, spending: str | None = None) -> str:
    """Return what makes a trial a success. `stated_rule` is a design's, if the rule was raised from it."""
    if settings.rule is None:
        return "a function of the analysis says so"
    text = f"{gain(settings)} exceeds {setting(settings.rule)}"
    if spending is not None:
        text = f"{gain(settings)} exceeds its threshold"
    if arms > 2:
        text += " for any arm"
    if spending is not None:
        text += f"; the thresholds spend an alpha of {setting(1 - settings.rule)} by {spending_name(spending)}"
        if stated_rule is not None or settings.multiplicity == "dunnett":
            text += ", with Dunnett's allowance for several arms"
    elif stated_rule is not None:
        text += f", which is {setting(stated_rule)} raised by Dunnett's method"
    elif settings.multiplicity == "dunnett":
        text += ", once that is raised by Dunnett's method"
    return text


def gain(settings: SettingsUsed) -> str:
    return f"P(RMST difference > {setting(settings.margin or 0.0)})"


def analysis_text(settings: SettingsUsed, columns: ReadOptions) -> str:
    """Return all that sets the analysis apart from the plain one, but for external controls."""
    phrases = []
    if columns.adjust:
        phrases.append(f"adjusted for {joined([*columns.adjust, *(columns.stratify or ())])}")
    elif columns.stratify:
        phrases.append(f"stratified by {joined(columns.stratify)}")
    if columns.cause:
        phrases.append(f"of the time free of the causes {joined(columns.cause)}")
    if columns.weight is not None:
        phrases.append(f"weighted by {columns.weight}")
    if columns.entry is not None:
        phrases.append(f"with entry at {columns.entry}")
    if settings.standardize_to is not None:
        phrases.append(f"in the population of group {settings.standardize_to}")
    if settings.landmark is not None:
        phrases.append(f"among those event-free at {setting(settings.landmark)}")
    if settings.window_start is not None:
        phrases.append(f"counting time from {setting(settings.window_start)}")
    if (prior := settings.stated_priors.get("effect_prior")) is not None:
        phrases.append(f"under a prior on the RMST difference that is {belief_text(prior)}")
    return "; ".join(phrases)


def model_text(settings: SettingsUsed, has_arms: bool = True) -> str:
    baseline = settings.baseline
    if baseline.family == AUTO:
        family = "exponential at each trial's pooled event rate"
    else:
        family = family_text(baseline)
    if isinstance(settings.precision, float):
        precision = setting(settings.precision)
    else:
        precision = _PRECISIONS[str(settings.precision)]
    if settings.borrowing == "none":
        sharing = "no borrowing between the arms"
    else:
        how = "fitted and plugged in" if settings.method == "plug-in" else "integrated out"
        sharing = f"weights {how}, with the prior {concentration_text(np.asarray(settings.weights_prior))}"
        if settings.borrowing == AUTO:
            sharing += ", but no borrowing in a trial where it would move an estimate by a quarter of its sd"
        if settings.external:
            sharing += ", though with external controls the control arm shares nothing with another"
    draws = f"{settings.draws:,} draws for what comes from draws"
    if not has_arms:
        return f"precision {precision}; baseline {family}; ties {settings.ties}"
    return f"precision {precision}; baseline {family}; {sharing}; ties {settings.ties}; {draws}"


def model_sentences(settings: SettingsUsed, has_arms: bool = True) -> list[str]:
    """Return the model for a paragraph of methods, in the present tense."""
    baseline = "an exponential curve at the trial's pooled event rate"
    if settings.baseline.family != AUTO:
        baseline = f"the curve {family_text(settings.baseline)}"
    if isinstance(settings.precision, float):
        precision = f"is {setting(settings.precision)}"
    elif settings.precision == AUTO:
        precision = "follows from the trial's events, and is usually 1"
    else:
        precision = "is fitted"
    return [
        "The model is the compound Beta-Stacy process of Riva-Palacio, Lijoi and Leisen, which is Bayesian and "
        f"nonparametric. Its prior is centred on {baseline}. Its precision, or weight in subjects, {precision}.",
        *_sharing_sentences(settings, has_arms),
        f"Tied times are taken to be {'real' if settings.ties == 'exact' else 'due to rounding'}.",
        f"The computations used rmst-jax {settings.versions['rmst_jax']}, with the seed {settings.seed} and "
        f"{settings.draws:,} posterior draws where moments did not suffice.",
    ]


def _sharing_sentences(settings: SettingsUsed, has_arms: bool) -> list[str]:
    if not has_arms:
        return []
    if settings.borrowing == "none":
        return ["The arms borrow no information from each other."]
    how = "fitted and plugged in" if settings.method == "plug-in" else "integrated out"
    sentences = [
        f"The arms borrow information from each other through weights that are {how}, under a Dirichlet prior with the "
        f"concentration {concentration_text(np.asarray(settings.weights_prior))}."
    ]
    if settings.borrowing == AUTO:
        sentences.append("That is dropped if it would move an estimate by a quarter of its standard deviation.")
    if settings.external:
        sentences.append("With external controls, the control arm shares nothing with another.")
    return sentences


def spending_name(function: str) -> str:
    if function == OBRIEN_FLEMING:
        return "the O'Brien-Fleming-type function of Lan and DeMets"
    if function == POCOCK:
        return "the Pocock-type function of Lan and DeMets"
    return f"the function of Hwang, Shih and DeCani with gamma {setting(gamma_of(function))}"


def in_unit(number: str, unit: str | None) -> str:
    return f"{number} {unit}" if unit else number


def look_names(settings: DesignSettings) -> list[str]:
    trial = settings.trial
    return [*map(setting, trial.looks), *(f"{count:,} events" for count in trial.look_events)]


def analysis_names(settings: DesignSettings) -> list[str]:
    return [*(f"look {number}" for number in range(1, len(look_names(settings)) + 1)), "final"]


def stopping_rules(success: float, futility: float) -> list[str]:
    rules = []
    if success < 1:
        rules.append(f"for success above {threshold(success)}")
    if futility > 0:
        rules.append(f"for futility below {setting(futility)}")
    return rules


def figures(result: DesignRecord | PredictionRecord) -> list[Figure]:
    from rmst_jax.report.plots.simulations import simulation_figures

    return simulation_figures(result)


def pace_text(law: LawTerms) -> str:
    """Describe piecewise rates, for hazards or for accrual."""
    ends = [f" until {change:.6g}" for change in law.changes] + [""]
    pieces = ", then ".join(f"{setting(rate)}{end}" for rate, end in zip(law.rates, ends, strict=True))
    return f"at a rate of {pieces}"


def size_name(sizes: Iterable[int]) -> str:
    return " + ".join(f"{count:,}" for count in sizes)


def with_error(rate: float, error: float) -> list[str]:
    return [f"{rate:.3f}", f"{error:.3f}"]


def as_percent(rate: float) -> str:
    """Write a rate with the tables' digits. Multiplying first would round one such as 0.8015 the other way."""
    rounded = float(f"{rate:.3f}")
    return f"{rounded:.1%}"
