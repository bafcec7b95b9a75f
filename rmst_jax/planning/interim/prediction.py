"""The probability, at an interim look, that a trial will succeed.

With nothing left to observe it is 0 or 1: the verdict on the data so far. Under the vague prior, with endless new
subjects it is the present P(difference > margin).
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from rmst_jax import checks, limits
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.choices import with_reference_of_arms
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.effect.scale import check_conflict
from rmst_jax.analysis.kaplan_meier import observed_steps
from rmst_jax.analysis.reading import read, subjects_in
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.solver.solve import differences_of, informed, solution_at
from rmst_jax.analysis.study import Study
from rmst_jax.analysis.used import simulated_settings, versions
from rmst_jax.data.subjects import Subjects
from rmst_jax.decisions.thresholds import STOP_FOR_SUCCESS, Boundaries
from rmst_jax.decisions.verdicts import Occasion, decided, held
from rmst_jax.errors import InputError
from rmst_jax.io.records import Loaded
from rmst_jax.options.declaration import INTERIM, options_in
from rmst_jax.options.effect_priors import VAGUE, sd_of
from rmst_jax.options.laws import ALL_AT_THE_START
from rmst_jax.options.planning import LookOptions
from rmst_jax.options.request import Request, RunOptions
from rmst_jax.options.settings import DEFAULTS, RULE, Settings
from rmst_jax.planning.belief import Belief, default_prior
from rmst_jax.planning.interim.completion import Remainder, remainder_of
from rmst_jax.planning.interim.course import Completions, Ends
from rmst_jax.planning.interim.schedule import new_subjects_of, scheduled
from rmst_jax.planning.predictive import Predictive
from rmst_jax.planning.protocol.conformity import check_data, check_unit, planned_arms
from rmst_jax.planning.protocol.monitoring import NO_LATER_LOOKS, LaterLooks, Monitoring
from rmst_jax.planning.trials import binomial_variance, with_batch_draws
from rmst_jax.plans.file import Plan
from rmst_jax.results.prediction import InterimGroup, LaterAnalysis, PredictionRecord, Steps
from rmst_jax.results.settings import InterimSettings
from rmst_jax.results.verdict import Decision
from rmst_jax.wording import option, quoted

# The settings that a blinded look keeps.
_WITHOUT_ARMS = ("horizons", "level", "ties", "precision", "baseline", "covariate_scale", "draws", "seed")
_FOR_THE_FINAL_SD = 8  # completed trials
_FIRST_BLOCK = 1_000  # completions, among which those lie


def predicted(source: object, request: Request, plan: Plan) -> tuple[PredictionRecord, tuple[str, ...]]:
    """Return the record, and how the trial has departed from its plan.

    Warnings are raised as they arise. The caller gathers them, and adds them and the plan to the record.
    """
    if request.reading.get("one_group"):
        return _blinded(source, request, plan), ()
    records = read(source, request.run.unit, request.reading)
    subjects, given = subjects_in(records, with_reference_of_arms(request.settings, planned_arms(plan)))
    check_combinations(subjects, given, is_interim=True)
    if len(subjects.labels) < 2:
        raise InputError(
            "There is one group, so there is no difference to succeed by. Name the column of arms, or for a blinded "
            f"look at when the events will come, give {option(one_group=True)}."
        )
    check_data(plan, subjects.trial, given, is_judged=True)
    # The look itself is analysed as `compare` would, however few draws the completions take.
    full_draws = max(given.draws, plan.at_the_top("draws") or DEFAULTS.draws)
    study = Study(subjects, dataclasses.replace(given, draws=full_draws))
    study.check_priors()
    settings = dataclasses.replace(study.settings, draws=given.draws)
    if "draws" not in request.stated:
        settings = with_batch_draws(settings, subjects)
    monitoring = Monitoring(plan, request.look, study.trial, settings, records.source)
    occasion, departures = monitoring.for_a_prediction()
    look = _with_thresholds(scheduled(request, plan, study.trial, settings), occasion)
    followed = np.asarray(records.followed)
    completions = _completions(subjects, followed, settings, look, monitoring.later_looks(occasion))
    new = new_subjects_of(look, subjects.labels)

    alone = solution_at(study, settings.horizon).estimator()
    now = informed(alone, study)
    warn_of_limits(study)
    estimates = tuple(map(now.estimate, now.main_targets))
    check_conflict(alone.estimate(alone.main_targets[0]), estimates[0], settings)
    decision = None
    if occasion is not None:
        decision = decided(now.arms(), study.threshold(occasion.rule), occasion)
    is_open = np.array([not completions.rest.is_empty(row) for row in new])
    belief = None
    if settings.prediction_prior != VAGUE and is_open.any():
        belief = _belief(completions, new[new.sum(axis=1).argmax()])
    if belief is not None:
        completions.truths.move(belief)
    outlook = _Outlook(completions, study, now, occasion, decision)
    ends = [outlook.ends(row, request.run) for row in new]
    probability = np.array([round(of_a_size.success.sum(), 12) for of_a_size in ends])
    _warn_of_remainder(completions.rest, new, now.time, look, "accrual" in request.stated)
    _warn_of_failures(ends, is_open.sum() * look.completions)
    record = dataclasses.replace(
        _timing_alone(request, records, study, completions, look),
        estimates=estimates,
        prob_success=probability,
        mc_error=is_open * np.sqrt(binomial_variance(probability, look.completions) / look.completions),
        failed=np.array([len(of_a_size.problems) for of_a_size in ends]),
        decision=decision,
        prob_same=study.prob_same,
        prior_sds=None if belief is None else tuple(map(sd_of, belief.priors)),
        borrows=now.built.borrows,
        later_analyses=_later_analyses(completions.later, ends),
    )
    return record, departures


def _blinded(source: object, request: Request, plan: Plan) -> PredictionRecord:
    """Predict when the events will come, from all the trial's subjects as one group. Nothing of the arms applies."""
    if request.look.earlier_look or request.stated & {"stop_success", "stop_futility", "look_number"}:
        raise InputError(
            "A blinded look decides nothing and spends nothing, so it takes no thresholds, look's number or earlier "
            f"looks. Leave those out, or {option(one_group=True)}."
        )
    reading = {name: value for name, value in request.reading.items() if name != "external_file"}
    if request.settings.external is not None and "external_flag" not in reading:
        raise InputError(
            "A blinded look reads no labels, so it would count the external controls' events as the trial's. Mark them "
            f"with {option(external_flag='COL')}."
        )
    records = read(source, request.run.unit, reading)
    kept = Settings(borrowing="none", **{name: getattr(request.settings, name) for name in _WITHOUT_ARMS})
    everyone, _ = subjects_in(dataclasses.replace(records, external=None), kept)
    (own_group,) = (group for group, label in enumerate(records.groups) if label != records.external)
    subjects = everyone.of_groups([own_group])
    followed = np.asarray(records.followed)[everyone.group == own_group]
    check_combinations(subjects, kept, is_interim=True)
    check_unit(plan, subjects, kept)
    study = Study(subjects, kept)
    look = dataclasses.replace(scheduled(request, plan, subjects, study.settings), spending=None, information=())
    if not look.time_to_events and look.events is None:
        raise InputError(
            f"A blinded look predicts when some number of events is reached. Give {option(time_to_events='N')}."
        )
    completions = _completions(subjects, followed, study.settings, look, NO_LATER_LOOKS)
    return _timing_alone(request, records, study, completions, look)


def _with_thresholds(look: LookOptions, occasion: Occasion | None) -> LookOptions:
    """Return the look with what it is judged by. A threshold that spending computes is no setting."""
    if occasion is None or occasion.reason is not None:
        return look
    look = dataclasses.replace(look, look_number=occasion.look_number, stop_futility=occasion.futility)
    if occasion.spending is None:
        return dataclasses.replace(look, stop_success=occasion.rule)
    return dataclasses.replace(look, information=[occasion.spending.information])


def _completions(
    subjects: Subjects, followed: Bool[np.ndarray, " rows"], settings: Settings, look: LookOptions, later: LaterLooks
) -> Completions:
    new = new_subjects_of(look, subjects.labels)
    if len(new) * look.completions > limits.MAX_TRIALS:
        raise InputError(f"Up to {limits.MAX_TRIALS:,} trials can be completed in all. Give fewer final sizes.")
    rest = remainder_of(subjects, followed, settings, look)
    if subjects.counts @ rest.followed + new.sum(axis=1).max() > limits.MAX_ROWS:
        raise InputError(f"Up to {limits.MAX_ROWS:,} subjects can be still followed or new. Give fewer.")
    counts_events = bool(look.time_to_events) or look.events is not None or later.counts_events
    truths = Predictive(subjects, settings, look.completions, counts_events or rest.longest > settings.horizon)
    return Completions(rest, truths, look.completions, settings, later)


def _timing_alone(
    request: Request, records: Loaded, study: Study, completions: Completions, look: LookOptions
) -> PredictionRecord:
    """Return a record of the trial as it stands and of its events to come, which says nothing of an effect."""
    groups = _groups(completions.rest)
    new = new_subjects_of(look, study.trial.labels)
    with_dropout = dataclasses.replace(look, dropout=completions.rest.dropout)
    return PredictionRecord(
        groups=groups,
        estimates=(),
        sample_sizes=new + [group.subjects for group in groups],
        prob_success=np.zeros(0),
        mc_error=np.zeros(0),
        failed=np.zeros(0, dtype=int),
        completions=look.completions,
        used=_used(request, completions.settings, with_dropout, records, len(groups)),
        warnings=(),
        event_times=completions.event_times(new, sorted({*look.time_to_events, *filter(None, [look.events])})),
        decision=None,
        prob_same=None,
        plan=None,
        prior_sds=None,
        borrows=False,
        later_analyses=(),
        curves=tuple(Steps(*observed_steps(curve)) for curve in study.counterpart.curves),
    )


class _Outlook(NamedTuple):
    """What lies between this look and the trial's end."""

    completions: Completions
    study: Study
    now: Estimator
    occasion: Occasion | None
    decision: Decision | None

    def ends(self, new_subjects: Int[np.ndarray, " arms"], run: RunOptions) -> Ends:
        rule = self.study.threshold(self.completions.settings.rule or RULE, new_subjects)
        spending = None if self.occasion is None else self.occasion.spending
        earlier = () if self.occasion is None else self.occasion.earlier
        past = held(earlier)
        # Past a success, all that is left to ask is what the trial would have come to without this look.
        if self.decision is not None and self.decision.action != STOP_FOR_SUCCESS:
            past += held([self.decision])
        looks = tuple(
            look._replace(success=self.study.threshold(look.success, new_subjects))
            for look in self.completions.later.boundaries
        )
        if not self.completions.rest.is_empty(new_subjects):
            return self.completions.ends(new_subjects, Boundaries(looks, rule, spending), past, run)
        # With nothing left to observe, the analysis of the data so far is the final one.
        verdict = self.now.verdict(rule, Occasion(rule, spending=spending, earlier=earlier))
        never = np.zeros(len(looks))
        thresholds = np.append(np.full(len(looks), np.nan), verdict.rule)
        return Ends(np.append(never, verdict.success), np.append(never, not verdict.success), thresholds, [])


def _later_analyses(later: LaterLooks, ends: list[Ends]) -> tuple[LaterAnalysis, ...]:
    numbers = [*later.numbers, None]
    futilities = [*(look.futility for look in later.boundaries), 0.0]
    thresholds = np.transpose([of_a_size.thresholds for of_a_size in ends])
    success = np.transpose([of_a_size.success for of_a_size in ends])
    futility = np.transpose([of_a_size.futility for of_a_size in ends])
    return tuple(map(LaterAnalysis, numbers, thresholds, futilities, success, futility))


def _warn_of_failures(ends: list[Ends], trials: int) -> None:
    problems = [problem for of_a_size in ends for problem in of_a_size.problems]
    if problems:
        checks.warn(
            f"{len(problems)} of {trials} completed trials could not be analysed, and count as not succeeding. "
            f"The first: {problems[0]}"
        )


def _used(request: Request, settings: Settings, look: LookOptions, records: Loaded, arms: int) -> InterimSettings:
    to_come = [declaration.name for declaration in options_in(LookOptions) if INTERIM in declaration.defaults]
    chosen = tuple(name for name in (*to_come, "reference", "dropout") if name not in request.stated)
    multiplicity = (settings.multiplicity or "dunnett") if arms > 2 else None
    repeating = dataclasses.replace(simulated_settings(settings, arms), multiplicity=multiplicity)
    return InterimSettings(**vars(repeating), chosen=chosen, versions=versions(), look=look, source=records.source)


def _belief(completions: Completions, new: Int[np.ndarray, " arms"]) -> Belief | None:
    """Return the prediction's own prior, or else the analysis's, or else the default.

    That needs the final analysis's sds, so there is none if no completed trial can be analysed.
    """
    settings = completions.settings
    labels = completions.truths.trial.labels
    reference = labels.index(settings.reference)
    arms = [arm for arm in range(len(labels)) if arm != reference]
    stated = settings.stated_priors.get("prediction_prior") or settings.stated_priors.get("effect_prior")
    if stated is not None:
        belief = Belief(completions.truths, settings, reference)
        belief.add(arms[0], lambda _: stated)
        return belief
    final_sds = _final_sds(completions, new)
    if not final_sds:
        return None
    belief = Belief(completions.truths, settings, reference)
    for arm, final_sd in zip(arms, final_sds, strict=True):
        belief.add(arm, functools.partial(default_prior, final_sd, settings.margin or 0.0))
    return belief


def _final_sds(completions: Completions, new: Int[np.ndarray, " arms"]) -> list[float]:
    """Return each difference's, from a few completed trials."""
    last_draw = min(completions.count, _FIRST_BLOCK) - 1
    draws = np.unique(np.linspace(0, last_draw, _FOR_THE_FINAL_SD).astype(int))
    with checks.collected_warnings():
        finals = differences_of([completions.trial(draw, new) for draw in draws.tolist()])
    sds = [[row.sd for row in final.rows] for final in finals if final.rows]
    return np.mean(sds, axis=0).tolist() if sds else []


def _groups(rest: Remainder) -> tuple[InterimGroup, ...]:
    trial = rest.subjects.trial
    followed = rest.followed[rest.subjects.is_in_trial]
    kinds = (np.ones_like(followed), trial.event, followed, ~followed & ~trial.event)
    counts = [np.bincount(trial.group, trial.counts * kind).round().astype(int).tolist() for kind in kinds]
    return tuple(map(InterimGroup, trial.labels, *counts))


def _warn_of_remainder(
    rest: Remainder, new: Int[np.ndarray, "sizes arms"], horizon: float, look: LookOptions, is_accrual_given: bool
) -> None:
    if all(map(rest.is_empty, new)):
        checks.warn(
            "Nothing is left to observe before the horizon, so the probability is 0 or 1: it says whether the data so "
            "far meet the rule."
        )
        return
    is_timed = math.isfinite(rest.further_follow_up) or rest.events or look.time_to_events
    if is_accrual_given and look.accrual != ALL_AT_THE_START and not is_timed:
        checks.warn("All are followed to the horizon, so the accrual had no effect. Give the further follow-up too.")
    trial = rest.subjects.trial
    for label, last in zip(trial.labels, trial.last_times, strict=True):
        if last < horizon:
            checks.warn(
                f"Nobody in group {quoted(label)} has been followed past {last:g}. From there to the horizon its "
                "hazard is extrapolated. An effect that starts or fades later cannot be foreseen, so take the "
                "probability as rough."
            )
