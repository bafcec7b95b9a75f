"""A planned trial in, its operating characteristics out."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rmst_jax.api.following import follows_a_plan, plan_in, running
from rmst_jax.api.handles import Design
from rmst_jax.destination import FilePath
from rmst_jax.options.declaration import AUTO, DESIGN
from rmst_jax.options.planning import BINDING, SOONER
from rmst_jax.options.request import Request
from rmst_jax.options.settings import RULE
from rmst_jax.planning.design.simulation import designed
from rmst_jax.results.batch import TrialBatch

Label = TypeVar("Label")


@follows_a_plan(DESIGN)
def design(
    arms: Mapping[Label, object] | None = None,
    sample_sizes: int | Iterable[int | Iterable[int]] | None = None,
    horizon: float | None = None,
    *,
    censoring: object = None,
    follow_up: float = np.inf,
    rule: float | Callable[[TrialBatch], ArrayLike] = RULE,
    margin: float = 0.0,
    null: Mapping[Label, object] | None = None,
    trials: int = 1_000,
    seed: int = 0,
    accrual: object = 0.0,
    duration: float = np.inf,
    events: int | None = None,
    looks: Sequence[float] = (),
    look_events: Sequence[int] = (),
    stop_success: float | Sequence[float] | None = None,
    stop_futility: float | Sequence[float] | None = None,
    external: int | None = None,
    external_prior: float | None = None,
    drifts: float | Sequence[float] | None = None,
    external_worth: float | None = None,
    pilot: object = None,
    power: float | None = None,
    alpha: float | None = None,
    reference: object = None,
    unit: str | None = None,
    plan: FilePath | None = None,
    write_plan: FilePath | None = None,
    overwrite: bool = False,
    multiplicity: str | None = None,
    spending: str | None = None,
    information: float | Sequence[float] = (),
    futility: str = BINDING,
    end_at: str = SOONER,
    covariate: Mapping[str, str] | str | Sequence[str] | None = None,
    scenario: Mapping[Label, str | Sequence[str]] | str | Sequence[str] = (),
    prediction_prior: str | Sequence[str] = AUTO,
    **options: object,
) -> Design:
    """Simulate trials, analyse each as `compare` would, and count those that meet a decision rule.

    Args:
        arms: each arm's survival, by label, with the control first: a `Baseline`, a SciPy or NumPyro distribution,
            text such as "median:12" or "hr:0.7", or a function `(rng, count) -> times`. By default the pilot's groups.
        sample_sizes: a list. Each entry is the subjects per arm, or a number for each arm.
        horizon: the horizon.
        censoring: the distribution of the censoring times, in any of the same forms. Or a dict with one for each arm.
        follow_up: the time on study at which everyone left is censored.
        rule: a trial that reaches its final analysis succeeds if P(difference > margin) exceeds this for any arm. Or
            a function from a `TrialBatch`, of each trial's last analysis, to one boolean per trial.
        margin: the difference to beat.
        null: the arms under which success is a false positive. By default each has the constant hazard ratio to the
            control that makes its difference the margin.
        trials: for each size, hypothesis and drift.
        seed: for the simulation and the analyses.
        accrual: the time over which subjects enter, uniformly at random. Or how many enter per unit of time, as in
            "rates:5,20,changes:6", or the distribution of their entry times.
        duration: the time of the final analysis, from the opening of enrolment. By default, when all follow-up is over.
        events: the number of events, in all arms, that brings the final analysis.
        looks: the increasing times of interim analyses, on the clock of the duration.
        look_events: in their place, the increasing numbers of events that bring them.
        stop_success: a look stops for success if P(difference > margin) exceeds this for any arm. One number, or one
            for each look; 1 never stops.
        stop_futility: and for futility if it is below this for every arm; 0 never stops.
        external: how many external controls inform the control arm. They are simulated anew for each trial.
        external_prior: as in `compare`.
        drifts: hazard ratios of the external controls to the trial's; 1 is always among them. By default 0.7, 1, 1.3,
            1.6, 2 and 3.
        external_worth: as in `compare`.
        pilot: earlier data, in any form that `compare` takes. Their posterior gives the truth, and their rows the
            levels and covariates. An arm's law is then "pilot", or a hazard ratio to the control.
        power: find the sample size at which every arm with an effect has this power. A size that is given is where the
            search starts: the arms, and any numbers of events, keep their proportions. One such as [[1, 2]] is only a
            ratio. With that or with none, the final events are those expected half a horizon after the last entry, or
            by the duration, and the looks keep their shares of them.
        alpha: find the rule that holds the false-positive rate to this, in place of `rule`. With looks and neither
            `spending` nor `stop_success`, find the latter too.
        reference: the control's label, if it is not the first arm.
        unit: as in `compare`.
        plan: as in `compare`, with these keywords under [design] and [looks].
        write_plan: as in `compare`. It holds what a search has found.
        overwrite: as in `compare`.
        multiplicity: as in `compare`, for a `rule` and `stop_success` that are given. The design's settings and its
            plan hold the thresholds as they were applied.
        spending: in place of `stop_success`, each trial's thresholds spend 1 - `rule` by the information that it has
            seen: "obrien-fleming", "pocock", or "hsd:G" for Hwang, Shih and DeCani's function.
        information: that planned for the final analysis, as 1 over the difference's variance, for each size. By default
            what the stated arms lead to.
        futility: "non-binding" counts false positives as if no trial stopped for futility. Power allows for it anyway.
        end_at: whether the "sooner" or the "later" of the events and the duration brings the final analysis.
        covariate: prognostic factors that `adjust` and `stratify` may name, as {"age": "normal,hr:1.5", "stage":
            "binary:0.3,hr:2"}. Each arm as a whole keeps its law.
        scenario: other effects at which to give the power, as ["new=hr:0.8", "late=hr:0.7,delay:3"]. A label is an
            arm's, or else names a law for every arm but the control.
        prediction_prior: a belief about the true difference, as `effect_prior` in `compare`, over which the assurance
            averages the power. A pilot of both arms updates it. The analysis does not use it.
        **options: as in `compare_trials`, from method on, such as effect_prior. Those that name columns are for the
            pilot, or name a `covariate`.

    Returns:
        A `Design`.

    Example:
        >>> arms = {"control": "median:4", "new": "hr:0.5"}
        >>> found = rj.design(arms, sample_sizes=[50], horizon=8.0, trials=4)  # take 1,000 trials in earnest
        >>> found.power.shape
        (1,)
    """
    keywords = locals() | options
    own_rule = None
    if callable(rule):
        own_rule = rule
        del keywords["rule"]
    request = Request.of(DESIGN, keywords)
    with running(request) as notes:
        record = designed(request, plan_in(request), own_rule)
    return Design(**vars(dataclasses.replace(record, warnings=tuple(notes))))
