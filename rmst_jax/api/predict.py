"""A running trial in, its chance of success out."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rmst_jax.api.following import follows_a_plan, plan_in, plan_used, running
from rmst_jax.api.handles import Prediction
from rmst_jax.destination import FilePath
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import AUTO, INTERIM
from rmst_jax.options.request import Request
from rmst_jax.options.settings import DEFAULTS, RULE
from rmst_jax.planning.interim.prediction import predicted
from rmst_jax.wording import option


@follows_a_plan(INTERIM)
def predict_success(
    source: object,
    time: str | None = None,
    event: str | None = None,
    group: object = None,
    *,
    followed: str | None = None,
    horizon: float | None = None,
    new_subjects: int | Mapping[Any, int] | Iterable[int | Mapping[Any, int]] | None = None,
    further_follow_up: float | None = None,
    accrual: float | str | None = None,
    dropout: float | None = None,
    events: int | None = None,
    follow_up: float | None = None,
    time_to_events: int | Sequence[int] | None = None,
    rule: float = RULE,
    margin: float = 0.0,
    stop_success: float | None = None,
    stop_futility: float | None = None,
    reference: object = DEFAULTS.reference,
    completions: int = 1_000,
    seed: int = DEFAULTS.seed,
    unit: str | None = None,
    plan: FilePath | None = None,
    look_number: int | None = None,
    elapsed: float | None = None,
    write_plan: FilePath | None = None,
    overwrite: bool = False,
    prediction_prior: str | Sequence[str] = AUTO,
    multiplicity: str | None = None,
    end_at: str | None = None,
    spending: str | None = None,
    information: float | Sequence[float] = (),
    earlier_look: FilePath | Sequence[FilePath] = (),
    **options: object,
) -> Prediction:
    """Complete a trial many times from its posterior, analyse each as `compare` would, and count the successes.

    Args:
        source: the data so far, in any form that `compare` takes.
        time: as in `compare`. For a subject who is still followed it is the time on study so far.
        event: as in `compare`.
        group: as in `compare`.
        followed: the column that marks who is still followed. Other censored subjects are lost, and stay censored.
        horizon: the final analysis's horizon. A blinded look needs none.
        new_subjects: those yet to enrol: a number for every arm, or a dict of numbers by label. A list of either gives
            a probability for each entry. By default none.
        further_follow_up: the time from this look to the final analysis. By default all are followed to the horizon.
        accrual: the part of that time over which the new subjects enter, uniformly at random; by default 0. Or how many
            enter per unit of time, as in "rates:5,20,changes:6".
        dropout: the hazard of being lost from now on, per unit of time. By default the rate so far.
        events: the total of events that brings the final analysis.
        follow_up: the longest time on study. By default there is no limit.
        time_to_events: further totals of events, of which to predict when they will be reached.
        rule: the trial succeeds if its final P(difference > margin) exceeds this for any arm.
        margin: the difference to beat.
        stop_success: this look stops the trial for success if the present P(difference > margin) exceeds this.
        stop_futility: and for futility if it is below this for every arm.
        reference: as in `compare`.
        completions: how many trials to complete for each entry of `new_subjects`, up to 20,000.
        seed: the same seed gives the same answer.
        unit: as in `compare`.
        plan: as in `compare`. What is still to come, and this look's thresholds, follow from its design and looks.
            The prediction allows for its later looks.
        look_number: which of the plan's looks this is, from 1. By default the nearest.
        elapsed: the time since enrolment opened, to place this look in the plan. By default the longest time on study.
        write_plan: as in `compare`.
        overwrite: as in `compare`.
        prediction_prior: a belief about the difference, which the analysis does not use: as `effect_prior` in
            `compare`, or "vague" for none. "auto" is any `effect_prior`, or else for each difference a normal about the
            margin, with 2.5 times the sd that the largest final analysis will have.
        multiplicity: as in `compare`, for the rule and for `stop_success`.
        end_at: whether the "sooner", by default, or the "later" of the events and the further follow-up brings the
            final analysis.
        spending: as in `compare`.
        information: as in `compare`.
        earlier_look: as in `compare`.
        **options: those of `compare_trials` from method on, such as stratify, adjust, external and effect_prior.
            With `one_group=True` the look is blinded, and predicts only when the events will come.

    Returns:
        A `Prediction`.

    Example:
        >>> look = {name: table[name] for name in ("time", "event", "group")} | {"ongoing": table["event"] == 0}
        >>> prediction = rj.predict_success(look, followed="ongoing", horizon=18.0, reference="ddI", completions=4)
        >>> prediction.prob_success.shape
        (1,)
    """
    request = Request.of(INTERIM, locals() | options)
    if not isinstance(followed, str):
        raise InputError(f"Name the column that marks who is still followed, with {option(followed='COL')}.")
    with running(request) as notes:
        record, departures = predicted(source, request, plan_in(request))
    used = plan_used(plan_in(request), departures)
    return Prediction(**vars(dataclasses.replace(record, warnings=tuple(notes), plan=used)))
