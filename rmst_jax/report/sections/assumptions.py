"""What a design assumes, in the few words of a list of facts."""

import math
from collections.abc import Mapping

from rmst_jax.options.laws import FIXED, PILOT, LawTerms
from rmst_jax.options.planning import LATER, NON_BINDING
from rmst_jax.options.protocol_text import BINARY
from rmst_jax.report.digits import percent, setting
from rmst_jax.report.estimand import cap, joined, named
from rmst_jax.report.overview import belief_text, data_text, family_text, plan_text
from rmst_jax.report.simulated import analysis_text, criterion, gain, look_names, model_text, pace_text, stopping_rules
from rmst_jax.results.design import DesignRecord, ScenarioPower
from rmst_jax.results.settings import DesignSettings


def facts(design: DesignRecord, is_brief: bool = False) -> dict[str, str]:
    settings = design.used
    trial = settings.trial
    written = ""
    if settings.written_plan is not None:
        written = f"{settings.written_plan.file}; SHA-256 {settings.written_plan.sha256}"
    success = criterion(settings, len(settings.arms), settings.stated_rule, trial.spending)
    return {
        "Plan": plan_text(design.plan),
        "Written": written,
        "Pilot": "" if settings.source is None else data_text(settings.source),
        "Arms": _laws(trial.arms),
        "Null": _laws(trial.null),
        "Factors": "; ".join(f"{name}, {factor_text(terms)}" for name, terms in (trial.covariate or {}).items()),
        "Analysis": analysis_text(settings, settings.read_options),
        "Belief": _belief(settings),
        "Timing": _timing(settings),
        "Success": f"at the horizon {setting(settings.horizon)}, {success}",
        "Looks": _looks(settings),
        "External": _external(settings),
        "Model": model_text(settings),
        "Trials": f"{design.trials:,} for each figure; seed {settings.seed}",
    }


def _belief(settings: DesignSettings) -> str:
    prior = settings.stated_priors.get("prediction_prior")
    if prior is None:
        return ""
    return f"for the assurance alone, the prior on the true RMST difference is {belief_text(prior)}"


def uncertainty(settings: DesignSettings) -> str:
    """Name what an assurance is averaged over."""
    if "prediction_prior" not in settings.stated_priors:
        return "the pilot's posterior"
    if settings.source is None:
        return "the stated belief"
    return "the pilot's posterior under the stated belief"


def scenario_name(scenario: ScenarioPower) -> str:
    return f"{named(scenario.label)}={scenario.law}"


def factor_text(terms: LawTerms) -> str:
    ratio = setting(terms.hazard_ratio or 1.0)
    if terms.family == BINARY:
        return f"present in {percent(terms.parameters['share'])} with a hazard ratio of {ratio}"
    return f"normal with a hazard ratio of {ratio} per standard deviation"


def _law(law: LawTerms) -> str:
    text = _without_a_cure(law)
    if law.cured:
        return f"{percent(law.cured)} cured, and the rest {text}"
    return text


def _without_a_cure(law: LawTerms) -> str:
    if law.family == FIXED:
        return f"at time {setting(law.time)}"
    if law.median is not None and law.shape is not None:
        return f"Weibull (shape {setting(law.shape)}, median {setting(law.median)})"
    if law.median is not None:
        return f"exponential (median {setting(law.median)})"
    if law.hazard_ratio is not None:
        delay = f" after {setting(law.delay)}" if law.delay else ""
        return f"hazard ratio {law.hazard_ratio:.4g}{delay}"
    if law.rates:
        return pace_text(law)
    if law.family == PILOT:
        return "as in the pilot"
    return family_text(law)


def _laws(arms: Mapping[str, LawTerms] | None, link: str = "; ") -> str:
    return link.join(f"{named(label)} {_law(law)}" for label, law in (arms or {}).items())


def _timing(settings: DesignSettings) -> str:
    trial = settings.trial
    if trial.accrual.family != FIXED:
        phrases = [f"entry {_law(trial.accrual)}"]
    elif trial.accrual.time:
        phrases = [f"entry uniform from 0 to {setting(trial.accrual.time)}"]
    else:
        phrases = ["all enter at 0"]
    if isinstance(trial.censoring, LawTerms):
        phrases.append(f"censoring {_law(trial.censoring)}")
    elif trial.censoring is not None:
        phrases.append(f"censoring in {_laws(trial.censoring, ', and in ')}")
    if math.isfinite(trial.follow_up):
        phrases.append(f"follow-up of at most {setting(trial.follow_up)}")
    ends = []
    if trial.events:
        ends.append(f"{trial.events:,} events")
    if math.isfinite(trial.duration):
        ends.append(setting(trial.duration))
    if ends:
        which = "later" if trial.end_at == LATER else "sooner"
        phrases.append(f"final analysis at {f' or, if {which}, at '.join(ends)}")
    if settings.unit:
        phrases.append(f"times in {settings.unit}")
    return "; ".join(phrases)


def _looks(settings: DesignSettings) -> str:
    trial = settings.trial
    looks = []
    for position, when in enumerate(look_names(settings)):
        success = trial.stop_success[position] if trial.stop_success else 1.0
        rules = stopping_rules(success, trial.stop_futility[position] if trial.stop_futility else 0.0)
        if trial.spending is not None:
            rules.insert(0, "for success by spending")
        looks.append(f"at {when}, {joined(rules or ['never'])}")
    if not looks:
        return ""
    if trial.futility == NON_BINDING and any(trial.stop_futility or ()):
        looks.append("futility does not bind")
    if trial.information:
        looks.append(f"planned information {joined(list(map(setting, trial.information)))}")
    highest = "the highest " if len(settings.arms) > 2 else ""
    return f"stop by {highest}{gain(settings)}: {'; '.join(looks)}"


def _external(settings: DesignSettings) -> str:
    subjects = settings.trial.external_subjects
    if subjects is None or settings.external_prior is None:
        return ""
    text = (
        f"{subjects:,} controls, with a prior probability of {setting(settings.external_prior)} that their curve is "
        "the control arm's"
    )
    most = cap(settings)
    if most is not None:
        text += f", when they count for at most {most}"
    return text
