"""An interim prediction in words and tables."""

import math

import numpy as np
from jaxtyping import Int

from rmst_jax.decisions.thresholds import STOP_FOR_FUTILITY, STOP_FOR_SUCCESS
from rmst_jax.options.declaration import AUTO
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.planning import NON_BINDING
from rmst_jax.report import layout, overview
from rmst_jax.report.digits import digits_for, percent, probability, probability_against, setting, threshold
from rmst_jax.report.document import Contents, Part, RowGroup, Section, Table
from rmst_jax.report.estimand import capitalized, joined, named
from rmst_jax.report.monitoring import path_so_far, spending_methods, spending_sentences
from rmst_jax.report.simulated import (
    SIMULATED,
    analysis_text,
    criterion,
    figures,
    gain,
    in_unit,
    model_sentences,
    model_text,
    pace_text,
    size_name,
    stopping_rules,
    with_error,
)
from rmst_jax.results.prediction import EventTime, PredictionRecord
from rmst_jax.results.verdict import Decision
from rmst_jax.wording import printable

_LOST = "Subjects who are no longer followed, and had no event, count as lost and stay censored."


def _title(prediction: PredictionRecord) -> str:
    if prediction.is_blinded:
        return "Blinded look: when the events will come"
    others = [named(estimate.group) for estimate in prediction.estimates]
    return f"Interim look: {joined(others)} against {named(prediction.used.reference)}"


def _facts(prediction: PredictionRecord, is_brief: bool) -> dict[str, str]:
    settings = prediction.used
    success = f"at the horizon {_time(prediction, settings.horizon)}, {_criterion(prediction)}"
    return {
        "Plan": overview.plan_text(prediction.plan),
        "Data": overview.data_text(settings.source),
        "Columns": overview.columns_text(settings.source),
        "Analysis": _analysis(prediction),
        "Success": "" if prediction.is_blinded else success,
        "To come": _to_come(prediction),
        "Belief": _belief(prediction),
        "Model": f"{model_text(settings, not prediction.is_blinded)}; seed {settings.seed}",
    }


def _criterion(prediction: PredictionRecord) -> str:
    return criterion(prediction.used, len(prediction.groups), spending=prediction.used.look.spending)


def _findings(prediction: PredictionRecord) -> list[str]:
    by_size = [_finding(prediction, size) for size in range(len(prediction.sample_sizes))]
    return [*_decision(prediction), *by_size]


def _parts(prediction: PredictionRecord) -> list[Part]:
    if prediction.is_blinded:
        return [Part("So far", [_counts(prediction)], _LOST), *_event_times(prediction)]
    return [_so_far(prediction), *_path(prediction), _predicted(prediction), *_event_times(prediction)]


def _path(prediction: PredictionRecord) -> list[Part]:
    decision = prediction.decision
    if decision is None or decision.reason is not None:
        return []
    events = sum(group.events for group in prediction.groups)
    return path_so_far(decision, events, decision.probability, decision.stop_success)


def _new_subjects(prediction: PredictionRecord) -> Int[np.ndarray, "sizes arms"]:
    return prediction.sample_sizes - [group.subjects for group in prediction.groups]


def _analysis(prediction: PredictionRecord) -> str:
    settings = prediction.used
    phrases = [analysis_text(settings, settings.source.options)]
    if prediction.prob_same is not None:
        phrases.append(
            f"borrowing from the external controls {named(settings.external)}, which so far have the control arm's "
            f"curve with probability {probability(prediction.prob_same)}"
        )
    return "; ".join(filter(None, phrases))


def _belief(prediction: PredictionRecord) -> str:
    if prediction.prior_sds is None:
        return ""
    stated = prediction.used.stated_priors
    if "prediction_prior" in stated:
        belief = overview.belief_text(stated["prediction_prior"])
        return f"for the prediction alone, the prior on the RMST difference is {belief}"
    if stated:
        return "the prediction has the same prior on the RMST difference as the analysis"
    sds = joined([f"{sd:.3g}" for sd in prediction.prior_sds])
    which = "each" if len(prediction.prior_sds) > 1 else "the"
    mean = setting(prediction.used.margin or 0.0)
    return f"for the prediction alone, {which} RMST difference has a normal prior with mean {mean} and sd {sds}"


def _decision(prediction: PredictionRecord) -> list[str]:
    decision = prediction.decision
    if decision is None:
        return []
    if decision.reason is not None:
        return [f"No decision. {decision.reason}"]
    settings = prediction.used
    heading = "Decision"
    if decision.look_number:
        heading += f" at look {decision.look_number}"
    statistic = gain(settings)
    if len(prediction.groups) > 2:
        statistic = f"the highest {statistic}"
    value = probability_against(decision.probability, decision.stop_success, decision.stop_futility)
    rules = stopping_rules(decision.stop_success, decision.stop_futility)
    stops = f"stops {joined(rules)}" if rules else "never stops"
    sentences = [f"{heading}: {decision.action}. So far {statistic} is {value}, and this look {stops}."]
    if decision.could_turn:
        sentences.append("That is so close that Monte Carlo error could turn it.")
    sentences += spending_sentences(decision, decision.probability, decision.stop_success)
    if decision.action == STOP_FOR_FUTILITY and _is_futility_advice(prediction, decision):
        sentences.append("The plan's futility is not binding, so the trial may go on.")
    return [" ".join(sentences)]


def _is_futility_advice(prediction: PredictionRecord, decision: Decision) -> bool:
    if (decision.information_share or 0.0) >= 1:  # nothing is left to go on for
        return False
    return prediction.plan is not None and prediction.plan.sections["looks"].get("futility") == NON_BINDING


def _finding(prediction: PredictionRecord, size: int) -> str:
    look = prediction.used.look
    subjects = f"{prediction.sample_sizes[size].sum():,} subjects"
    may_end_sooner = _new_subjects(prediction)[size].any() and (look.events or look.accrual.rates)
    if may_end_sooner:
        subjects = f"up to {subjects}"
    start = f"With {subjects} in the end"
    forecasts = [_forecast(prediction, events, size) for events in prediction.event_times if events.median[size]]
    if prediction.is_blinded:
        so_far = f"The trial has {prediction.groups[0].events:,} events so far, and will have {subjects}."
        return " ".join([so_far, *forecasts])
    chance = prediction.prob_success[size]
    error = prediction.mc_error[size]
    if not error:
        outcome = "succeeds" if chance else "does not succeed"
        return f"{start}, nothing is left to observe, and the trial {outcome}."
    action = prediction.decision and prediction.decision.action
    if action == STOP_FOR_SUCCESS:
        start = f"Without this look, and with {subjects} in the end"
    elif action == STOP_FOR_FUTILITY:
        start = f"If it went on, with {subjects} in the end"
    when = " at a later look or at its end" if len(prediction.later_analyses) > 1 else ""
    text = (
        f"{start}, the probability that the trial will succeed{when} is {chance:.3f} (Monte Carlo error {error:.3f})."
    )
    return " ".join([text, *forecasts])


def _forecast(prediction: PredictionRecord, event_time: EventTime, size: int) -> str:
    """Say when the trial should have a number of events."""
    median = event_time.median[size]
    if not math.isfinite(median):
        return f"It will probably never have {event_time.events:,} events."
    settings = prediction.used
    unit = printable(settings.source.time_unit or "time units")
    interval = f"{percent(settings.level)} interval {_span(event_time, size, ' to ')}"
    return f"It should have {event_time.events:,} events in {_wait(median)} {unit} ({interval})."


def _wait(time: float) -> str:
    if math.isinf(time):
        return "never"
    if 100 <= time < 1e9:
        return f"{time:,.0f}"
    return f"{time:.3g}"


def _span(event_time: EventTime, size: int, link: str) -> str:
    return f"{_wait(event_time.lower[size])}{link}{_wait(event_time.upper[size])}"


def _time(prediction: PredictionRecord, time: float) -> str:
    return in_unit(f"{time:.6g}", prediction.used.source.time_unit)


def _to_come(prediction: PredictionRecord) -> str:
    look = prediction.used.look
    chosen = prediction.used.chosen
    ends = []
    if look.events:
        ends.append(f"at {look.events:,} events")
    if math.isfinite(look.further_follow_up):
        ends.append(f"after {_time(prediction, look.further_follow_up)}")
    if ends:
        phrases = [f"final analysis {f' or, if {look.end_at}, '.join(ends)}"]
    else:
        phrases = [] if prediction.is_blinded else ["follow-up to the horizon"]
    if numbers := [str(later.look_number) for later in prediction.later_analyses[:-1]]:
        phrases.append(f"the plan's {'looks' if len(numbers) > 1 else 'look'} {joined(numbers)}")
    if (ends or prediction.event_times) and _new_subjects(prediction).any():
        phrases.append(f"new subjects enter {_pace(prediction, look.accrual)}")
    if math.isfinite(look.follow_up):
        phrases.append(f"follow-up of at most {_time(prediction, look.follow_up)}")
    if look.elapsed is not None:
        guessed = ", the longest time on study" if "elapsed" in chosen else ""
        phrases.append(f"time since enrolment opened {_time(prediction, look.elapsed)}{guessed}")
    seen = ", as so far" if "dropout" in chosen else ""
    return "; ".join([*phrases, f"dropout hazard {look.dropout:.3g}{seen}"])


def _pace(prediction: PredictionRecord, accrual: LawTerms) -> str:
    if accrual.rates:
        return pace_text(accrual)
    if accrual.time:
        return f"over {_time(prediction, accrual.time)}"
    return "at once"


def _so_far(prediction: PredictionRecord) -> Part:
    note = _LOST
    if prediction.used.borrowing == AUTO and not prediction.borrows:
        note += " Borrowing between the arms was dropped in these estimates."
    return Part("So far", [_counts(prediction), _differences(prediction)], note)


def _counts(prediction: PredictionRecord) -> Table:
    rows = []
    for group in prediction.groups:
        name = (
            printable(group.name) if prediction.is_blinded else layout.group_name(group.name, prediction.used.reference)
        )
        counts = [f"{count:,}" for count in (group.subjects, group.events, group.followed, group.lost)]
        rows.append([name, *counts])
    return Table(["Group", "subjects", "events", "still followed", "lost"], [RowGroup("", rows)])


def _differences(prediction: PredictionRecord) -> Table:
    settings = prediction.used
    digits = digits_for(prediction.estimates)
    rows = []
    for estimate in prediction.estimates:
        cells = layout.posterior_cells(estimate, digits)
        rows.append([layout.contrast_name(estimate), *cells, probability(estimate.prob_above_margin)])
    interval = f"{percent(settings.level)} interval"
    header = ["RMST difference", "est.", "sd", interval, f"P(>{setting(settings.margin or 0.0)})"]
    return Table(header, [RowGroup("", rows)])


def _predicted(prediction: PredictionRecord) -> Part:
    new_subjects = _new_subjects(prediction)
    rows = []
    for size, sizes in enumerate(prediction.sample_sizes):
        success = with_error(prediction.prob_success[size], prediction.mc_error[size])
        rows.append([size_name(sizes), size_name(new_subjects[size]), *success])
    note = f"Each row is from {prediction.completions:,} completed trials."
    if prediction.prob_in_the_limit is not None:
        note += f" With endless new subjects it would be the present {gain(prediction.used)}."
    table = Table(["Final subjects", "yet to enrol", "P(success)", "MC error"], [RowGroup("", rows)])
    tables = [table]
    if len(prediction.later_analyses) > 1:
        tables.append(_by_analysis(prediction))
        note += " They obey every later threshold. At the final analysis, futility means ending without success."
    return Part("Predictive probability of success", tables, note)


def _by_analysis(prediction: PredictionRecord) -> Table:
    sections = []
    for size, sizes in enumerate(prediction.sample_sizes):
        rows = []
        for later in prediction.later_analyses:
            name = "final" if later.look_number is None else f"look {later.look_number}"
            success = "never" if later.stop_success[size] == 1 else threshold(later.stop_success[size])
            rows.append([name, success, f"{later.success[size]:.3f}", f"{later.futility[size]:.3f}"])
        sections.append(RowGroup(f"{size_name(sizes)} subjects", rows))
    kind = "threshold" if prediction.used.look.spending is None else "median threshold"
    return Table(["Ends at", kind, "success", "futility"], sections)


def _event_times(prediction: PredictionRecord) -> list[Part]:
    if not prediction.event_times:
        return []
    sections = []
    for size, sizes in enumerate(prediction.sample_sizes):
        rows = []
        for event_time in prediction.event_times:
            median = _wait(event_time.median[size])
            interval = _span(event_time, size, ", ")
            rows.append([f"{event_time.events:,}", median, interval, probability(event_time.prob_reached[size])])
        sections.append(RowGroup(f"{size_name(sizes)} subjects", rows))
    table = Table(["Events", "median time", f"{percent(prediction.used.level)} interval", "P(ever)"], sections)
    note = "Times count from this look, as if the trial went on. Past the follow-up, the hazards are extrapolated."
    return [Part("When the events will come", [table], note)]


def _methods(prediction: PredictionRecord) -> list[str]:
    settings = prediction.used
    analysis = _analysis(prediction)
    sentences = [
        f"We completed the trial {prediction.completions:,} times for each final sample size. Each time we drew the "
        "hazards from the posterior, and from them the event times of the subjects yet to enrol, and of those still "
        "followed given their time so far. A curve whose follow-up ran out was extrapolated from its recent hazards. "
        f"Subjects lost to follow-up stayed censored. The rest of the trial was taken to be: {_to_come(prediction)}.",
    ]
    if prediction.is_blinded:
        blinded = "The look was blinded, and all subjects were taken as one group."
        return [blinded, *sentences, *model_sentences(settings, has_arms=False)]
    sentences.append(
        "The predictive probability of success is the share of completed trials in which, for restricted mean survival "
        f"times (RMST) up to {_time(prediction, settings.horizon)}, {_criterion(prediction)}."
    )
    if len(prediction.later_analyses) > 1:
        sentences.append("A completed trial could stop at the plan's later looks, for success or for futility.")
    if prediction.decision is not None:
        sentences += spending_methods(prediction.decision)
    if belief := _belief(prediction):
        reason = "" if settings.stated_priors else "since trials are sized to their effects, "
        sentences.append(capitalized(f"{reason}{belief}."))
    if analysis:
        sentences.append(f"The analysis was {analysis}.")
    if settings.source.columns.keys() & {"adjust", "stratify"}:
        sentences.append("New subjects had the levels and covariates of earlier ones, drawn with Dirichlet weights.")
    return [*sentences, *model_sentences(settings)]


CONTENTS = Contents(
    title=_title,
    facts=_facts,
    sections=[Section(chapter=SIMULATED, findings=_findings, parts=_parts, drawn=figures, methods=_methods)],
    are_facts_assumed=True,
)
