"""A design's paragraph of methods, as a protocol has it: what will be done, what is assumed, and what that gives."""

import math
from collections.abc import Mapping

from rmst_jax.options.law_text import law_terms
from rmst_jax.options.laws import CUSTOM, FIXED, NEVER, PILOT, LawTerms
from rmst_jax.options.planning import LATER, NON_BINDING
from rmst_jax.report.digits import percent, rough, setting, threshold
from rmst_jax.report.estimand import cap, joined, named
from rmst_jax.report.overview import belief_text
from rmst_jax.report.sections.assumptions import factor_text, uncertainty
from rmst_jax.report.simulated import analysis_text, as_percent, in_unit, look_names, model_sentences, spending_name
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.settings import DesignSettings

_FAMILIES = {"weibull": "Weibull", "lognormal": "log-normal", "loglogistic": "log-logistic"}


def methods(design: DesignRecord) -> list[str]:
    settings = design.used
    return [
        _enrolment(design),
        *_estimand(settings),
        *_analyses(design),
        *_rule(design),
        *_futility(settings),
        *_survival(design),
        *_conduct(settings),
        *_simulation(design),
        *model_sentences(settings),
    ]


def _time(time: float, settings: DesignSettings) -> str:
    return f"{setting(time)} {settings.unit or 'time units'}"


def _enrolment(design: DesignRecord) -> str:
    totals = joined([f"{sizes.sum():,}" for sizes in design.sample_sizes], "or")
    if look_names(design.used):
        totals = f"up to {totals}"
    by_arm = []
    for arm, counts in zip(design.used.arms, design.sample_sizes.T, strict=True):
        by_arm.append(f"{joined([f'{count:,}' for count in counts], 'or')} to {named(arm)}")
    return f"The trial will randomize {totals} subjects: {joined(by_arm)}."


def _estimand(settings: DesignSettings) -> list[str]:
    control, *others = map(named, settings.arms)
    which = f"each of {joined(others)}" if len(others) > 1 else others[0]
    sentences = [
        "The primary analysis will estimate the difference in restricted mean survival time (RMST) up to "
        f"{_time(settings.horizon, settings)}, between {which} and {control}."
    ]
    if analysis := analysis_text(settings, settings.read_options):
        sentences.append(f"It will be {joined(analysis.split('; '))}.")
    subjects = settings.trial.external_subjects
    if subjects is not None and settings.external_prior is not None:
        most = cap(settings)
        limit = "" if most is None else f", and will count for at most {most} subjects"
        sentences.append(
            f"A further {subjects:,} external controls may inform the control arm. They have a prior probability of "
            f"{setting(settings.external_prior)} of sharing its survival curve{limit}."
        )
    return sentences


def _analyses(design: DesignRecord) -> list[str]:
    settings = design.used
    trial = settings.trial
    ends = []
    if trial.events:
        ends.append(f"after {trial.events:,} events")
    if math.isfinite(trial.duration):
        ends.append(f"{_time(trial.duration, settings)} after enrolment opens")
    final = " or ".join(ends) or "when all follow-up is over"
    if len(ends) > 1:
        final += f", whichever is {'later' if trial.end_at == LATER else 'sooner'}"
    sentences = [f"The final analysis will take place {final}."]
    looks = "Interim analyses are" if len(look_names(settings)) > 1 else "An interim analysis is"
    if trial.look_events:
        sentences.append(f"{looks} planned after {joined([f'{count:,}' for count in trial.look_events])} events.")
    if trial.looks:
        times = in_unit(joined(list(map(setting, trial.looks))), settings.unit or "time units")
        sentences.append(f"{looks} planned {times} after enrolment opens.")
    if len(design.power) == 1 and (trial.events or trial.look_events):
        times = in_unit(joined(list(map(rough, design.boundaries.time[0]))), settings.unit or "time units")
        subject = "The analyses are" if look_names(settings) else "It is"
        sentences.append(f"{subject} expected about {times} after enrolment opens.")
    return sentences


def _rule(design: DesignRecord) -> list[str]:
    settings = design.used
    trial = settings.trial
    if settings.rule is None:
        return ["Success will be judged by a function of the final analysis, which is stated apart."]
    which = "any arm's RMST difference" if len(settings.arms) > 2 else "the RMST difference"
    margin = _time(settings.margin, settings) if settings.margin else "0"
    claim = f"The trial will be a success if the posterior probability that {which} exceeds {margin} is above"
    if trial.spending is not None:
        sentences = [f"{claim} the threshold of any analysis.", *_spending(design, trial.spending, 1 - settings.rule)]
    else:
        successes = enumerate(trial.stop_success or (), 1)
        stops = [f"{setting(success)} at interim analysis {number}" for number, success in successes if success < 1]
        sentences = [f"{claim} {joined([*stops, f'{setting(settings.rule)} at the final analysis'], 'or')}."]
    if settings.stated_rule is not None:
        overall = setting(1 - settings.stated_rule)
        sentences.append(f"That allows for the several arms by Dunnett's method, for an overall alpha of {overall}.")
    return sentences


def _spending(design: DesignRecord, function: str, alpha: float) -> list[str]:
    planned = joined(list(map(setting, design.used.trial.information)), "or")
    sentences = [
        f"The thresholds will spend a one-sided alpha of {setting(alpha)} by {spending_name(function)}, according to "
        "the information seen, which is the inverse of the difference's posterior variance. The information planned "
        f"for the final analysis is {planned}. An interim analysis before every arm has been followed to the horizon "
        "will spend nothing, and one that has all the planned information will end the trial. The final analysis will "
        "spend all that is left."
    ]
    table = design.boundaries
    if len(design.power) == 1 and not math.isnan(table.threshold.sum()):
        shares = joined([f"{share:.0%}" for share in table.information_share[0]])
        thresholds = joined(list(map(threshold, table.threshold[0])))
        sentences.append(f"At the expected {shares} of that information, the thresholds are {thresholds}.")
    return sentences


def _futility(settings: DesignSettings) -> list[str]:
    futilities = enumerate(settings.trial.stop_futility or (), 1)
    stops = [f"{setting(futility)} at interim analysis {number}" for number, futility in futilities if futility]
    if not stops:
        return []
    condition = f"the posterior probability is below {joined(stops, 'or')}"
    if len(settings.arms) > 2:
        condition += " for every arm"
    if settings.trial.futility == NON_BINDING:
        return [f"The trial may stop for futility if {condition}, and that rule is not binding."]
    return [f"The trial will stop for futility if {condition}, and that rule is binding."]


def _distribution(law: LawTerms, settings: DesignSettings) -> str:
    """Return what some time does, as the rest of a sentence."""
    text = _without_a_cure(law, settings)
    if law.cured:
        return f"{text}, but for {percent(law.cured)} who never have the event"
    return text


def _without_a_cure(law: LawTerms, settings: DesignSettings) -> str:
    if law.family == FIXED:
        return f"is {_time(law.time, settings)}"
    if law.family == NEVER:
        return "never comes"
    if law.family == PILOT:
        return "is as in the pilot data"
    if law.median is not None:
        shape = "exponential with" if law.shape is None else f"Weibull with a shape of {setting(law.shape)} and"
        return f"is {shape} a median of {_time(law.median, settings)}"
    if law.hazard_ratio is not None:
        delay = f" from {_time(law.delay, settings)} on" if law.delay else ""
        return f"has a hazard ratio of {law.hazard_ratio:.4g} to {named(settings.arms[0])}{delay}"
    if law.rates:
        return f"has a hazard of {_rates(law, settings)}"
    if law.family.startswith(CUSTOM):
        return "has a distribution that is stated apart"
    if law.family == "exponential":
        return f"is exponential with a hazard of {law.parameters['rate']:.4g} {_per_unit(settings)}"
    parameters = [f"a {name} of {value:.4g}" for name, value in law.parameters.items()]
    return f"is {_FAMILIES.get(law.family, law.family)} with {joined(parameters)}"


def _per_unit(settings: DesignSettings) -> str:
    return f"per {settings.unit.removesuffix('s')}" if settings.unit else "per unit of time"


def _rates(law: LawTerms, settings: DesignSettings) -> str:
    per = _per_unit(settings)
    ends = [f" until {_time(change, settings)}" for change in law.changes] + [""]
    return ", and then ".join(f"{setting(rate)} {per}{end}" for rate, end in zip(law.rates, ends, strict=True))


def _by_arm(laws: Mapping[str, LawTerms], settings: DesignSettings) -> str:
    return ", and ".join(f"on {named(arm)} {_distribution(law, settings)}" for arm, law in laws.items())


def _survival(design: DesignRecord) -> list[str]:
    settings = design.used
    trial = settings.trial
    truths = in_unit(joined(list(map(rough, design.accuracy.truth[-1]))), settings.unit or "time units")
    sentences = [
        f"We assume that the time to the event {_by_arm(trial.arms or {}, settings)}.",
        f"The true RMST {'differences are' if len(settings.arms) > 2 else 'difference is'} then {truths}.",
    ]
    if settings.source is not None:
        sentences.append(
            "The pilot data's curves are taken at their posterior mean, and their subjects give any levels and "
            "covariates."
        )
    factors = [f"{name} is {factor_text(terms)}" for name, terms in (trial.covariate or {}).items()]
    if factors:
        sentences.append(f"Within each arm, the prognostic factor {', and '.join(factors)}.")
    return sentences


def _conduct(settings: DesignSettings) -> list[str]:
    trial = settings.trial
    if trial.accrual.rates:
        sentences = [f"Subjects are assumed to enter at a rate of {_rates(trial.accrual, settings)}."]
    elif trial.accrual.family != FIXED:
        sentences = [f"We assume that a subject's time of entry {_distribution(trial.accrual, settings)}."]
    elif trial.accrual.time:
        sentences = [f"Subjects are assumed to enter uniformly over {_time(trial.accrual.time, settings)}."]
    else:
        sentences = ["All subjects are assumed to enter at the start."]
    if trial.censoring is None:
        sentences.append("None drops out.")
    elif isinstance(trial.censoring, LawTerms):
        sentences.append(f"The time to dropping out {_distribution(trial.censoring, settings)}.")
    else:
        sentences.append(f"The time to dropping out {_by_arm(trial.censoring, settings)}.")
    if math.isfinite(trial.follow_up):
        sentences.append(f"Each subject will be followed for at most {_time(trial.follow_up, settings)}.")
    return sentences


def _rate(rate: float, error: float) -> str:
    return f"{as_percent(rate)} (Monte Carlo standard error {as_percent(error)})"


def _simulation(design: DesignRecord) -> list[str]:
    settings = design.used
    control = settings.arms[0]
    null = settings.trial.null or {}
    if "null" in settings.chosen and not settings.margin:
        hypothesis = f"every arm is like {named(control)}"
    else:
        hypothesis = f"the time to the event {_by_arm(null, settings)}"
    sentences = [
        f"We simulated {design.trials:,} trials under these assumptions, and as many under the null hypothesis that "
        f"{hypothesis}."
    ]
    for size in range(len(design.power)):
        sentences += _of_a_size(design, size)
    if design.search is not None and design.search.alpha is not None:
        sentences.append(
            f"The thresholds were chosen in separate simulations, to hold the false-positive rate to "
            f"{percent(design.search.alpha)}."
        )
    if design.is_by_two_levels:
        sentences.append(
            "Each simulated analysis was made by a large-sample approximation, and a random sample of them in full, "
            "which corrects the estimates without bias."
        )
    return sentences


def _of_a_size(design: DesignRecord, size: int) -> list[str]:
    settings = design.used
    which = "the power to show that any arm is effective" if len(settings.arms) > 2 else "the power"
    false_positives = _rate(design.false_positive_rate[size], design.false_positive_error[size])
    if settings.trial.futility == NON_BINDING and any(settings.trial.stop_futility or ()):
        false_positives += " with no stopping for futility"
    sentences = [
        f"With {design.sample_sizes[size].sum():,} subjects, {which} was "
        f"{_rate(design.power[size], design.power_error[size])}, and the one-sided false-positive rate was "
        f"{false_positives}."
    ]
    if len(settings.arms) > 2 and design.power_by_arm is not None:
        each = zip(settings.arms[1:], design.power_by_arm[size], strict=True)
        sentences.append(f"The power was {joined([f'{as_percent(rate)} for {named(arm)}' for arm, rate in each])}.")
    if design.assurance is not None:
        assurance = as_percent(design.assurance[size])
        sentences.append(f"Averaged over {uncertainty(settings)}, the chance of success was {assurance}.")
        if (prior := settings.stated_priors.get("prediction_prior")) is not None:
            sentences.append(f"That belief about the true RMST difference was {belief_text(prior)}.")
    if design.drifts is not None:
        ratios = design.drifts.hazard_ratios
        sentences.append(
            f"With the external controls' hazard from {ratios.min():g} to {ratios.max():g} times the control arm's, "
            f"the false-positive rate was at most {as_percent(design.drifts.false_positive_rate[size].max())}."
        )
    for scenario in design.scenarios:
        laws = _by_arm(dict.fromkeys(scenario.arms, law_terms(scenario.law)), settings)
        sentences.append(f"If the time to the event {laws}, {which} is {as_percent(scenario.power[size])}.")
    return sentences
