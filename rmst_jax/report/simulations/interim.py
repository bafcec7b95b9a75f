"""An interim prediction in words and tables."""

import math

from rmst_jax.batch.interim.prediction import Prediction
from rmst_jax.io.wording import printable
from rmst_jax.report import overview
from rmst_jax.report.digits import digits_for, percent, probability, setting
from rmst_jax.report.estimand import joined, named
from rmst_jax.report.simulations import repeat
from rmst_jax.report.simulations.sheet import Sheet, criterion, gain, model_sentences, model_text, size_name, with_error
from rmst_jax.report.tables import layout
from rmst_jax.report.tables.layout import Part, Section, Table


def interim_sheet(prediction: Prediction) -> Sheet:
    settings, source = prediction.settings, prediction.settings["input"]
    facts = {
        "Data": overview.data_text(source),
        "Columns": overview.columns_text(source),
        "Success": f"at the horizon {_time(prediction, 'horizon')}, {criterion(settings, len(prediction.groups))}",
        "To come": _to_come(prediction),
        "Model": f"{model_text(settings)}; seed {settings['seed']}",
    }
    others = [named(one.group) for one in prediction.estimates]
    return Sheet(
        f"Interim look: {joined(others)} against {named(settings['reference'])}",
        [_finding(prediction, size) for size in range(len(prediction.prob_success))],
        [(name, printable(text)) for name, text in facts.items()],
        [_so_far(prediction), _predicted(prediction)],
        printable(_methods(prediction)),
        *repeat.of_prediction(prediction),
    )


def _finding(prediction: Prediction, size: int) -> str:
    chance, error = prediction.prob_success[size], prediction.mc_error[size]
    start = f"With {prediction.sample_sizes[size].sum():,} subjects in the end"
    if not error:
        return f"{start}, nothing is left to observe, and the trial {'succeeds' if chance else 'does not succeed'}."
    return f"{start}, the probability that the trial will succeed is {chance:.3f} (Monte Carlo error {error:.3f})."


def _time(prediction: Prediction, name: str) -> str:
    return f"{setting(prediction.settings[name])} {prediction.settings['input']['time_unit'] or ''}".rstrip()


def _to_come(prediction: Prediction) -> str:
    settings = prediction.settings
    phrases = ["follow-up to the horizon"]
    if math.isfinite(settings["further_follow_up"]):
        phrases = [f"final analysis after {_time(prediction, 'further_follow_up')}"]
        if any(any(row.values()) for row in settings["new_subjects"]):
            when = f"over {_time(prediction, 'accrual')}" if settings["accrual"] else "at once"
            phrases.append(f"new subjects enter {when}")
    seen = ", as so far" * ("dropout" in settings["chosen"])
    return "; ".join([*phrases, f"dropout hazard {settings['dropout']:.3g}{seen}"])


def _so_far(prediction: Prediction) -> Part:
    settings, digits = prediction.settings, digits_for(prediction.estimates)
    counts = [
        [printable(one.name) + " (reference)" * (one.name == settings["reference"])]
        + [f"{count:,}" for count in (one.subjects, one.events, one.followed, one.lost)]
        for one in prediction.groups
    ]
    differences = [
        [layout.contrast_name(one), *layout.posterior_cells(one, digits), probability(one.prob_above_margin)]
        for one in prediction.estimates
    ]
    header = ["RMST difference", "est.", "sd", f"{percent(settings['level'])} interval"]
    tables = [
        Table(["Group", "subjects", "events", "still followed", "lost"], [Section("", counts)]),
        Table([*header, f"P(>{setting(settings['margin'])})"], [Section("", differences)]),
    ]
    return Part(
        "So far", tables, "Subjects who are no longer followed, and had no event, count as lost and stay censored."
    )


def _predicted(prediction: Prediction) -> Part:
    settings = prediction.settings
    rows = [
        [size_name(sizes), size_name(new.values()), *with_error(chance, error)]
        for sizes, new, chance, error in zip(
            prediction.sample_sizes, settings["new_subjects"], prediction.prob_success, prediction.mc_error, strict=True
        )
    ]
    note = f"Each row is from {prediction.completions:,} completed trials."
    if prediction._limit is not None:
        note += f" With endless new subjects it would be the present {gain(settings)}."
    table = Table(["Final subjects", "yet to enrol", "P(success)", "MC error"], [Section("", rows)])
    return Part("Predictive probability of success", [table], note)


def _methods(prediction: Prediction) -> str:
    settings = prediction.settings
    return (
        f"We completed the trial {prediction.completions:,} times for each final sample size. Each time we drew one "
        "survival curve per arm from the posterior, and from it the event times of the subjects yet to enrol, and of "
        "those still followed given their time so far, up to the horizon. A curve whose follow-up ended earlier went "
        "on at about its recent hazard. Subjects lost to follow-up stayed censored. "
        f"The rest of the trial was taken to be: {_to_come(prediction)}. The predictive probability of success is the "
        f"share of completed trials in which, for restricted mean survival times (RMST) up to "
        f"{_time(prediction, 'horizon')}, {criterion(settings, len(prediction.groups))}. {model_sentences(settings)}"
    )
