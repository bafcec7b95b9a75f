"""The probability, at an interim look, that a trial will succeed.

With nothing left to observe it is 0 or 1: the verdict on the data so far. Under the vague prior, with endless new
subjects it is the present P(difference > margin).
"""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax import checks, limits
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.choices import with_reference_of_arms
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.models.build import follow_up_used
from rmst_jax.analysis.reading import read, subjects_in
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.analysis.solver.solve import differences_of, solution_at
from rmst_jax.analysis.study import Study, Trial
from rmst_jax.analysis.used import simulated_settings, versions
from rmst_jax.data.subjects import Subjects
from rmst_jax.decisions.thresholds import succeeds
from rmst_jax.decisions.verdicts import Occasion, decided
from rmst_jax.errors import InputError
from rmst_jax.io.records import Loaded
from rmst_jax.options.declaration import AUTO, INTERIM, options_in
from rmst_jax.options.laws import ALL_AT_THE_START
from rmst_jax.options.planning import LookOptions
from rmst_jax.options.request import Request, RunOptions
from rmst_jax.options.settings import DEFAULTS, RULE, Settings
from rmst_jax.planning.interim.belief import Belief
from rmst_jax.planning.interim.completion import Remainder, dropout_so_far
from rmst_jax.planning.interim.schedule import boundary_of, new_subjects_of, scheduled
from rmst_jax.planning.predictive import Predictive
from rmst_jax.planning.protocol.calendar import entry_times
from rmst_jax.planning.protocol.conformity import check_data, planned_arms
from rmst_jax.planning.trials import rate_and_error, solved_trials, with_batch_draws
from rmst_jax.plans.file import Plan
from rmst_jax.results.prediction import EventTime, InterimGroup, PredictionRecord
from rmst_jax.results.settings import InterimSettings
from rmst_jax.results.verdict import Decision
from rmst_jax.wording import quoted

_FOR_THE_FINAL_SD = 8  # completed trials
# Draws that give a belief the present mean and sd. Their error is small beside that of so many completions.
_FEWEST_FOR_A_BELIEF = 250
_MOST_FOR_A_BELIEF = 1_000


@dataclasses.dataclass(frozen=True)
class _Completions:
    """The trials that a running one may become."""

    rest: Remainder
    truths: Predictive
    count: int  # for each final size
    settings: Settings  # of their analyses

    def trial(self, draw: int, new_subjects: Int[np.ndarray, " arms"]) -> Trial:
        return Trial(self.rest.completed(self.rest.future(self.truths, draw, new_subjects)), self.settings)


def predicted(source: object, request: Request, plan: Plan) -> PredictionRecord:
    """Warnings are raised as they arise. The caller gathers them, and adds them to the record."""
    records = read(source, request.run.unit, request.reading)
    subjects, given = subjects_in(records, with_reference_of_arms(request.settings, planned_arms(plan)))
    check_combinations(subjects, given, is_interim=True)
    if len(subjects.labels) < 2:
        raise InputError("There is one group, so there is no difference to succeed by. Name the column of arms.")
    check_data(plan, subjects.trial, given, is_judged=True)
    # The look itself is analysed as `compare` would, however few draws the completions take.
    full_draws = max(given.draws, plan.at_the_top("draws") or DEFAULTS.draws)
    study = Study(subjects, dataclasses.replace(given, draws=full_draws))
    settings = dataclasses.replace(study.settings, draws=given.draws)
    if "draws" not in request.stated:
        settings = with_batch_draws(settings, subjects)
    look = scheduled(request, plan, study.trial, settings)
    new = new_subjects_of(look, subjects.labels)
    if len(new) * look.completions > limits.MAX_TRIALS:
        raise InputError(f"Up to {limits.MAX_TRIALS:,} trials can be completed in all. Give fewer final sizes.")
    rest = _remainder(subjects, np.asarray(records.followed), settings, look)
    groups = _groups(rest)
    if sum(group.followed for group in groups) + new.sum(axis=1).max() > limits.MAX_ROWS:
        raise InputError(f"Up to {limits.MAX_ROWS:,} subjects can be still followed or new. Give fewer.")

    now = solution_at(study, settings.horizon).estimator()
    warn_of_limits(study)
    estimates = tuple(map(now.estimate, now.main_targets))
    decision = _decision(study, now, look)

    counts = sorted({*look.time_to_events, *filter(None, [look.events])})
    truths = Predictive(subjects, settings, look.completions, goes_on=bool(counts) or rest.longest > now.time)
    completions = _Completions(rest, truths, look.completions, settings)
    rule = settings.rule or RULE
    is_open = np.array([not rest.is_empty(row) for row in new])
    probability = np.zeros(len(new))
    if not is_open.all():  # with nothing left to observe, the analysis of the data so far is the final one
        probability[~is_open] = now.verdict(study.threshold(rule), Occasion(rule)).success
    _warn_of_remainder(rest, new, now.time, look, "accrual" in request.stated)
    belief = None
    if look.prediction_prior == AUTO and is_open.any():
        belief = _belief(completions, new[new.sum(axis=1).argmax()])
    if belief is not None:
        truths.move(belief)
    best = _final_probabilities(completions, new[is_open], request.run)
    thresholds = np.array([study.threshold(rule, row) for row in new[is_open]])
    error = np.zeros(len(new))
    probability[is_open], error[is_open] = rate_and_error(succeeds(best, thresholds[:, None]))
    failed = np.zeros(len(new), dtype=int)
    failed[is_open] = np.isnan(best).sum(axis=1)
    return PredictionRecord(
        groups=groups,
        estimates=estimates,
        sample_sizes=new + [group.subjects for group in groups],
        prob_success=probability,
        mc_error=error,
        failed=failed,
        completions=look.completions,
        used=_used(request, settings, dataclasses.replace(look, dropout=rest.dropout), records, len(groups)),
        warnings=(),
        event_times=_event_times(completions, new, counts),
        decision=decision,
        prob_same=study.prob_same,
        plan=None,
        prior_sds=None if belief is None else tuple(belief.sds),
        borrows=now.built.borrows,
    )


def _used(request: Request, settings: Settings, look: LookOptions, records: Loaded, arms: int) -> InterimSettings:
    to_come = [declaration.name for declaration in options_in(LookOptions) if INTERIM in declaration.defaults]
    chosen = tuple(name for name in (*to_come, "reference", "dropout") if name not in request.stated)
    multiplicity = (settings.multiplicity or "dunnett") if arms > 2 else None
    repeating = dataclasses.replace(simulated_settings(settings, arms), multiplicity=multiplicity)
    return InterimSettings(**vars(repeating), chosen=chosen, versions=versions(), look=look, source=records.source)


def _belief(completions: _Completions, new: Int[np.ndarray, " arms"]) -> Belief | None:
    """A few completed trials give the final analysis's sds. There is no belief if none of them can be analysed."""
    last_draw = min(completions.count, _MOST_FOR_A_BELIEF) - 1
    draws = np.unique(np.linspace(0, last_draw, _FOR_THE_FINAL_SD).astype(int))
    with checks.collected_warnings():
        finals = differences_of([completions.trial(draw, new) for draw in draws.tolist()])
    sds = [[row.sd for row in final.rows] for final in finals if final.rows]
    if not sds:
        return None
    count = min(max(completions.count, _FEWEST_FOR_A_BELIEF), _MOST_FOR_A_BELIEF)
    return Belief(completions.truths, completions.settings, np.mean(sds, axis=0), count)


def _remainder(
    subjects: Subjects, followed: Bool[np.ndarray, " rows"], settings: Settings, look: LookOptions
) -> Remainder:
    horizon = settings.horizon
    is_in_trial = subjects.is_in_trial
    dropout = look.dropout
    if dropout is None:
        dropout = dropout_so_far(subjects.trial, followed[is_in_trial], min(horizon, look.follow_up))
    has_an_end = math.isfinite(look.further_follow_up) or look.events is not None
    uses_later = subjects.is_external is not None or follow_up_used(subjects, settings, horizon) > horizon
    return Remainder(
        subjects=subjects,
        followed=followed & is_in_trial,
        longest=look.follow_up if has_an_end and uses_later else min(horizon, look.follow_up),
        follow_up=look.follow_up,
        further_follow_up=look.further_follow_up,
        events=look.events,
        entry=functools.partial(entry_times, look.accrual),
        dropout=dropout,
        seed=settings.seed,
    )


def _groups(rest: Remainder) -> tuple[InterimGroup, ...]:
    trial = rest.subjects.trial
    followed = rest.followed[rest.subjects.is_in_trial]
    kinds = (np.ones_like(followed), trial.event, followed, ~followed & ~trial.event)
    counts = [np.bincount(trial.group, trial.counts * kind).round().astype(int).tolist() for kind in kinds]
    return tuple(map(InterimGroup, trial.labels, *counts))


def _decision(study: Study, now: Estimator, look: LookOptions) -> Decision | None:
    boundary = boundary_of(look)
    if boundary is None:
        return None
    return decided(now.arms(), boundary._replace(success=study.threshold(boundary.success)))


def _final_probabilities(
    completions: _Completions, new: Int[np.ndarray, "sizes arms"], run: RunOptions
) -> Float[np.ndarray, "sizes completions"]:
    """Return each completed trial's highest P(difference > margin), or NaN if it could not be analysed."""

    def completed(position: int) -> Trial:
        draw, size = divmod(position, len(new))
        return completions.trial(draw, new[size])

    finals = solved_trials(len(new) * completions.count, completed, run)
    best = np.array([final.best_probability for final in finals])
    failures = np.flatnonzero(np.isnan(best))
    if len(failures):
        checks.warn(
            f"{len(failures)} of {best.size} completed trials could not be analysed, and count as not succeeding. "
            f"The first: {finals[failures[0]].problem}"
        )
    return best.reshape(completions.count, len(new)).T


def _event_times(
    completions: _Completions, new: Int[np.ndarray, "sizes arms"], counts: list[int]
) -> tuple[EventTime, ...]:
    if not counts:
        return ()
    rest = completions.rest
    by_draw = [
        [rest.times_to(rest.future(completions.truths, draw, row), np.array(counts)) for row in new]
        for draw in range(completions.count)
    ]
    times = np.array(by_draw).T
    level = completions.settings.level
    median, lower, upper = np.quantile(times, [0.5, (1 - level) / 2, (1 + level) / 2], axis=-1, method="inverted_cdf")
    return tuple(map(EventTime, counts, median, lower, upper, np.isfinite(times).mean(axis=-1)))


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
                "hazard is taken to stay near its recent level. An effect that starts or fades later cannot be "
                "foreseen, so take the probability as rough."
            )
