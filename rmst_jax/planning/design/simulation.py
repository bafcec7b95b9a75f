"""A planned trial's operating characteristics, by simulation."""

import dataclasses
import datetime
import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis.used import simulated_settings, versions
from rmst_jax.errors import InputError
from rmst_jax.options.forms import as_path
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.request import Request
from rmst_jax.planning.design import figures
from rmst_jax.planning.design.cautions import warn_of_failures, warn_of_timing
from rmst_jax.planning.design.cohorts import check_timing
from rmst_jax.planning.design.outcomes import Tally, tallied
from rmst_jax.planning.design.search import contradiction, searched
from rmst_jax.planning.design.simulator import Case, Simulator, least_chance
from rmst_jax.planning.design.statement import Statement, statement_of
from rmst_jax.planning.design.truths import Truth
from rmst_jax.planning.design.two_levels import Sampling
from rmst_jax.plans.file import Plan
from rmst_jax.results.batch import TrialBatch
from rmst_jax.results.design import AssumedCurves, DesignRecord, ScenarioPower
from rmst_jax.results.plain import Json, as_plain
from rmst_jax.results.settings import DesignSettings

_MOST_ATTEMPTS = 3  # at a search
# The hypotheses. Each has random numbers of its own, and the scenarios share those of the stated arms.
_STATED = 0
_NULL = 1
_ASSURED = 2
_HYPOTHESES = 3
_CURVE_POINTS = 241


def designed(request: Request, plan: Plan, own_rule: Callable[[TrialBatch], ArrayLike] | None) -> DesignRecord:
    """Warnings are raised as they arise. The caller gathers them, and adds them to the record."""
    statement = statement_of(request, plan, own_rule)
    ReadOptions.of(_plain_keywords(request.reading))  # a mistake in them must not wait for the trials
    if statement.trial.power is None and statement.trial.alpha is None:
        return _simulated(statement.simulators, statement)
    return _found(statement)


def _undrifted(statement: Statement, truth: Truth, hypothesis: int, attempt: int = 0) -> Case:
    return Case(hypothesis + _HYPOTHESES * attempt, truth, 1.0 if statement.trial.drifts else None)


def _found(statement: Statement) -> DesignRecord:
    """Search until fresh trials bear out what was found."""
    stated = _undrifted(statement, statement.stated, _STATED)
    null = _undrifted(statement, statement.null, _NULL)
    spent = 0
    for attempt in range(_MOST_ATTEMPTS):
        with checks.collected_warnings() as notes:
            simulators, search = searched(statement.simulators, stated, null, statement.trial, attempt)
            first = simulators[0]
            check_timing(first.recruiter, statement.stated, first.calendar, first.counts)
            fresh = _simulated(simulators, statement, attempt)
        spent += search.trials
        fault = contradiction(search, fresh, first.settings)
        if fault is None:
            for note in notes:
                checks.warn(note)
            return dataclasses.replace(fresh, search=dataclasses.replace(search, trials=spent))
    raise InputError(
        f"No design was found in {_MOST_ATTEMPTS} searches: for the last, fresh trials gave {fault}. Try more trials, "
        "or check that the arms' laws give alike trials each time."
    )


def _simulated(planned: Sequence[Simulator], statement: Statement, attempt: int = 0) -> DesignRecord:
    """Each attempt has random numbers of its own."""
    trial = statement.trial
    stated = _undrifted(statement, statement.stated, _STATED, attempt)
    null = _undrifted(statement, statement.null, _NULL, attempt)
    simulators = [simulator.for_figures([stated, null], trial.trials).planned_for(stated) for simulator in planned]

    def by_case(cases: Sequence[Case], has_intervals: bool = False) -> list[Sequence[Tally]]:
        """Return each case's tally at each size."""
        if not cases:
            return []
        sampling = Sampling(least_chance(trial.trials), has_intervals=has_intervals)
        return list(zip(*(tallied(simulator, cases, trial.trials, sampling) for simulator in simulators), strict=True))

    def differences(truth: Truth) -> Float[np.ndarray, "sizes contrasts"]:
        return np.array([truth.differences(simulator.settings, simulator.counts) for simulator in simulators])

    drifts = [None, *(trial.drifts or ())]
    main = by_case([case._replace(drift=drift) for drift in drifts for case in (stated, null)], has_intervals=True)
    stated_by_drift = main[::2]
    null_by_drift = main[1::2]
    under_stated = stated_by_drift[drifts.index(stated.drift)]
    under_null = null_by_drift[drifts.index(null.drift)]
    by_scenario = by_case([stated._replace(truth=scenario.truth) for scenario in statement.scenarios])
    assured = []
    if statement.uncertain is not None:
        assured = by_case([_undrifted(statement, statement.uncertain, _ASSURED)])
    every = [*main, *by_scenario, *assured]
    warn_of_failures([tally for tallies in every for tally in tallies], simulators[0].calendar)
    warn_of_timing(under_stated, under_null, simulators)

    settings = simulators[0].settings
    power, power_error = figures.power(under_stated)
    false_positives, false_positive_error = figures.false_positives(under_null)
    assurance, assurance_error = figures.power(assured[0]) if assured else (None, None)
    by_arm = None
    by_arm_error = None
    has_a_rule = simulators[0].own_rule is None
    if has_a_rule:
        by_arm, by_arm_error = figures.rates(under_stated, lambda outcomes: outcomes.arm_success)
    by_drift = None
    if trial.drifts:
        by_drift = figures.by_drift(trial.drifts, stated_by_drift, null_by_drift, differences(statement.stated))
    boundaries = [simulator.boundaries for simulator in simulators]
    times = np.linspace(0, settings.horizon, _CURVE_POINTS)
    return DesignRecord(
        sample_sizes=np.array([simulator.counts for simulator in simulators]),
        power=power,
        power_error=power_error,
        false_positive_rate=false_positives,
        false_positive_error=false_positive_error,
        failed=np.sum([[tally.totals.failed for tally in tallies] for tallies in every], axis=0).round().astype(int),
        trials=trial.trials,
        stopping=figures.stopping(under_stated),
        null_stopping=figures.stopping(under_null),
        drifts=by_drift,
        used=_used(simulators, statement),
        warnings=(),
        accuracy=figures.accuracy(under_stated, differences(statement.stated)),
        null_accuracy=figures.accuracy(under_null, differences(statement.null)),
        assurance=assurance,
        assurance_error=assurance_error,
        search=None,
        plan=None,
        power_by_arm=by_arm,
        power_by_arm_error=by_arm_error,
        boundaries=figures.boundary_table(under_stated, under_null, boundaries, settings.margin or 0.0, has_a_rule),
        scenarios=tuple(
            ScenarioPower(label, law, arms, differences(truth), *figures.power(tallies))
            for (label, law, arms, truth), tallies in zip(statement.scenarios, by_scenario, strict=True)
        ),
        curves=AssumedCurves(times, statement.stated.survival(times), statement.null.survival(times)),
        is_by_two_levels=simulators[0].calibration is not None,
    )


def _used(simulators: Sequence[Simulator], statement: Statement) -> DesignSettings:
    """Return the settings that simulate the same trials with no search, and with no threshold raised again."""
    request = statement.request
    given = statement.trial
    first = simulators[0]
    calendar = first.calendar
    boundaries = first.boundaries
    spendings = [simulator.boundaries.spending for simulator in simulators]
    censoring = given.censoring
    trial = dataclasses.replace(
        given,
        arms=_described(given.arms or {}),
        null=_described(given.null or {}),
        censoring=censoring.described() if isinstance(censoring, LawTerms) else censoring and _described(censoring),
        accrual=given.accrual.described(),
        pilot=as_path(given.pilot),
        sample_sizes=[simulator.counts.tolist() for simulator in simulators],
        power=None,
        alpha=None,
        events=calendar.events,
        look_events=calendar.looks.astype(int).tolist() if calendar.counts_events else [],
        information=[spending.information for spending in spendings if spending is not None],
        stop_success=None if given.spending else [look.success for look in boundaries.looks],
        stop_futility=[look.futility for look in boundaries.looks],
    )
    settings = dataclasses.replace(
        simulated_settings(first.settings, len(first.counts)),
        reference=None,  # the first arm
        rule=boundaries.rule if first.own_rule is None else None,
        multiplicity="none" if len(first.counts) > 2 else None,
    )
    was_raised = given.alpha is None and settings.rule not in (None, request.settings.rule)
    columns = _plain_keywords(request.reading)
    return DesignSettings(
        **vars(settings),
        chosen=("null",) if request.design.null is None else (),
        versions=versions(),
        trial=trial,
        stated_rule=request.settings.rule if was_raised else None,
        columns=columns,
        read_options=ReadOptions.of(columns),
        unit=request.run.unit,
        source=statement.pilot.source,
        written_plan=None,
    )


def _described(laws: Mapping[str, LawTerms]) -> dict[str, LawTerms]:
    return {label: law.described() for label, law in laws.items()}


def _plain_keywords(reading: Mapping[str, object]) -> Json:
    """Return the keywords for reading a table, but for those that are tables or arrays themselves."""
    keywords = {}
    for name, value in reading.items():
        if isinstance(value, os.PathLike | datetime.date):
            keywords[name] = as_path(value) or str(value)
        elif isinstance(value, str | int | float | list | tuple | dict):
            keywords[name] = as_plain(value)
    return keywords
