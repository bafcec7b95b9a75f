"""An interim prediction in words and tables."""

import math

import numpy as np
from jaxtyping import Int

from rmst_jax.options.declaration import AUTO
from rmst_jax.options.laws import LawTerms
from rmst_jax.report import layout, overview
from rmst_jax.report.digits import digits_for, percent, probability, probability_against, setting
from rmst_jax.report.document import Contents, Part, RowGroup, Section, Table
from rmst_jax.report.estimand import joined, named
from rmst_jax.report.simulated import (
    SIMULATED,
    analysis_text,
    criterion,
    figures,
    gain,
    model_sentences,
    model_text,
    pace_text,
    size_name,
    stopping_rules,
    with_error,
)
from rmst_jax.results.prediction import EventTime, PredictionRecord
from rmst_jax.wording import printable


def _title(prediction: PredictionRecord) -> str:
    others = [named(estimate.group) for estimate in prediction.estimates]
    return f"Interim look: {joined(others)} against {named(prediction.used.reference)}"


def _facts(prediction: PredictionRecord, is_brief: bool) -> dict[str, str]:
    settings = prediction.used
    horizon = _time(prediction, settings.horizon)
    return {
        "Plan": overview.plan_text(prediction.plan),
        "Data": overview.data_text(settings.source),
        "Columns": overview.columns_text(settings.source),
        "Analysis": _analysis(prediction),
        "Success": f"at the horizon {horizon}, {criterion(settings, len(prediction.groups))}",
        "To come": _to_come(prediction),
        "Belief": _belief(prediction),
        "Model": f"{model_text(settings)}; seed {settings.seed}",
    }


def _findings(prediction: PredictionRecord) -> list[str]:
    return [*_decision(prediction), *(_finding(prediction, size) for size in range(len(prediction.prob_success)))]


def _parts(prediction: PredictionRecord) -> list[Part]:
    return [_so_far(prediction), _predicted(prediction), *_event_times(prediction)]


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
    sds = joined([f"{sd:.3g}" for sd in prediction.prior_sds])
    return (
        f"for the prediction alone, {'each' if len(prediction.prior_sds) > 1 else 'the'} RMST difference has a normal "
        f"prior with mean {setting(prediction.used.margin or 0.0)} and sd {sds}"
    )


def _decision(prediction: PredictionRecord) -> list[str]:
    if (decision := prediction.decision) is None:
        return []
    settings = prediction.used
    success = decision.stop_success
    futility = decision.stop_futility
    rules = stopping_rules(success, futility)
    text = (
        f"Decision{f' at look {number}' if (number := settings.look.look_number) else ''}: {decision.action}. So far "
        f"{'the highest ' * (len(prediction.groups) > 2)}{gain(settings)} is "
        f"{probability_against(decision.probability, success, futility)}, and this look "
        f"{f'stops {joined(rules)}' if rules else 'never stops'}."
    )
    return [text + " That is so close that Monte Carlo error could turn it." * decision.could_turn]


def _finding(prediction: PredictionRecord, size: int) -> str:
    chance = prediction.prob_success[size]
    error = prediction.mc_error[size]
    settings = prediction.used
    may_end_sooner = _new_subjects(prediction)[size].any() and (settings.look.events or settings.look.accrual.rates)
    start = f"With {'up to ' * bool(may_end_sooner)}{prediction.sample_sizes[size].sum():,} subjects in the end"
    if not error:
        return f"{start}, nothing is left to observe, and the trial {'succeeds' if chance else 'does not succeed'}."
    text = f"{start}, the probability that the trial will succeed is {chance:.3f} (Monte Carlo error {error:.3f})."
    for one in (one for one in prediction.event_times if one.median[size]):
        unit = settings.source.time_unit or "time units"
        if math.isfinite(one.median[size]):
            interval = f"{percent(settings.level)} interval {_span(one, size, ' to ')}"
            text += (
                f" It should have {one.events:,} events in {_wait(one.median[size])} {printable(unit)} ({interval})."
            )
        else:
            text += f" It will probably never have {one.events:,} events."
    return text


def _wait(time: float) -> str:
    return "never" if math.isinf(time) else f"{time:,.0f}" if 100 <= time < 1e9 else f"{time:.3g}"


def _span(one: EventTime, size: int, link: str) -> str:
    return f"{_wait(one.lower[size])}{link}{_wait(one.upper[size])}"


def _time(prediction: PredictionRecord, time: float) -> str:
    return f"{setting(time)} {prediction.used.source.time_unit or ''}".rstrip()


def _to_come(prediction: PredictionRecord) -> str:
    look = prediction.used.look
    chosen = prediction.used.chosen
    ends = []
    if look.events:
        ends.append(f"at {look.events:,} events")
    if math.isfinite(look.further_follow_up):
        ends.append(f"after {_time(prediction, look.further_follow_up)}")
    phrases = [f"final analysis {' or, if sooner, '.join(ends)}" if ends else "follow-up to the horizon"]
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
    return f"over {_time(prediction, accrual.time)}" if accrual.time else "at once"


def _so_far(prediction: PredictionRecord) -> Part:
    settings = prediction.used
    digits = digits_for(prediction.estimates)
    counts = [
        [printable(one.name) + " (reference)" * (one.name == settings.reference)]
        + [f"{count:,}" for count in (one.subjects, one.events, one.followed, one.lost)]
        for one in prediction.groups
    ]
    differences = [
        [layout.contrast_name(one), *layout.posterior_cells(one, digits), probability(one.prob_above_margin)]
        for one in prediction.estimates
    ]
    header = ["RMST difference", "est.", "sd", f"{percent(settings.level)} interval"]
    tables = [
        Table(["Group", "subjects", "events", "still followed", "lost"], [RowGroup("", counts)]),
        Table([*header, f"P(>{setting(settings.margin or 0.0)})"], [RowGroup("", differences)]),
    ]
    note = "Subjects who are no longer followed, and had no event, count as lost and stay censored."
    if settings.borrowing == AUTO and not prediction.borrows:
        note += " Borrowing between the arms was dropped in these estimates."
    return Part("So far", tables, note)


def _predicted(prediction: PredictionRecord) -> Part:
    settings = prediction.used
    rows = [
        [size_name(sizes), size_name(new), *with_error(chance, error)]
        for sizes, new, chance, error in zip(
            prediction.sample_sizes,
            _new_subjects(prediction),
            prediction.prob_success,
            prediction.mc_error,
            strict=True,
        )
    ]
    note = f"Each row is from {prediction.completions:,} completed trials."
    if prediction.prob_in_the_limit is not None:
        note += f" With endless new subjects it would be the present {gain(settings)}."
    table = Table(["Final subjects", "yet to enrol", "P(success)", "MC error"], [RowGroup("", rows)])
    return Part("Predictive probability of success", [table], note)


def _event_times(prediction: PredictionRecord) -> list[Part]:
    sections = [
        RowGroup(
            f"{size_name(sizes)} subjects",
            [
                [
                    f"{one.events:,}",
                    _wait(one.median[size]),
                    _span(one, size, ", "),
                    probability(one.prob_reached[size]),
                ]
                for one in prediction.event_times
            ],
        )
        for size, sizes in enumerate(prediction.sample_sizes)
    ]
    table = Table(["Events", "median time", f"{percent(prediction.used.level)} interval", "P(ever)"], sections)
    note = (
        "Times count from this look, as if the trial went on. Past the follow-up, hazards stay near their recent level."
    )
    return [Part("When the events will come", [table], note)] if prediction.event_times else []


def _methods(prediction: PredictionRecord) -> list[str]:
    settings = prediction.used
    analysis = _analysis(prediction)
    sentences = [
        f"We completed the trial {prediction.completions:,} times for each final sample size. Each time we drew the "
        "hazards from the posterior, and from them the event times of the subjects yet to enrol, and of those still "
        "followed given their time so far. A curve whose follow-up ran out went on at about its recent hazard. "
        f"Subjects lost to follow-up stayed censored. The rest of the trial was taken to be: {_to_come(prediction)}.",
        "The predictive probability of success is the share of completed trials in which, for restricted mean survival "
        f"times (RMST) up to {_time(prediction, settings.horizon)}, {criterion(settings, len(prediction.groups))}.",
    ]
    if belief := _belief(prediction):
        sentences.append(f"Since trials are sized to their effects, {belief}.")
    sentences += [f"The analysis was {analysis}."] * bool(analysis)
    if settings.source.columns.keys() & {"adjust", "stratify"}:
        sentences.append("New subjects had the levels and covariates of earlier ones, drawn with Dirichlet weights.")
    return [*sentences, model_sentences(settings)]


CONTENTS = Contents(
    title=_title,
    facts=_facts,
    sections=[Section(chapter=SIMULATED, findings=_findings, parts=_parts, drawn=figures, methods=_methods)],
    are_facts_assumed=True,
)
