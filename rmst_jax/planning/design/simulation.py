"""A planned trial's operating characteristics, by simulation."""

import dataclasses
import datetime
import os
from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.analysis.choices import with_reference_of_arms
from rmst_jax.analysis.used import simulated_settings, versions
from rmst_jax.decisions.thresholds import Allocation, Boundaries, threshold_for
from rmst_jax.errors import InputError
from rmst_jax.options.forms import as_path
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.planning import DesignOptions
from rmst_jax.options.reading import ReadOptions
from rmst_jax.options.request import Request
from rmst_jax.options.settings import EXTERNAL_PRIOR, RULE, Settings
from rmst_jax.planning.design.course import Recruiter, check_timing
from rmst_jax.planning.design.outcomes import Simulator, accuracy, by_drift, stopping
from rmst_jax.planning.design.pilot import Pilot, read_pilot
from rmst_jax.planning.design.search import contradiction, searched
from rmst_jax.planning.design.truths import Piloted, Truth, null_of, truth_of
from rmst_jax.planning.protocol.calendar import (
    Calendar,
    boundaries_of,
    calendar_of,
    censoring_of,
    entry_sampler,
    most_enrolled,
)
from rmst_jax.planning.trials import DRAWS, rate_and_error
from rmst_jax.plans.file import Plan
from rmst_jax.results.batch import TrialBatch
from rmst_jax.results.design import DesignRecord
from rmst_jax.results.plain import Json, as_plain
from rmst_jax.results.settings import DesignSettings
from rmst_jax.wording import listed, option, quoted

_USUAL_DRIFTS = (0.7, 1.3, 1.6, 2.0, 3.0)
_WIDEST_DRIFT = 20.0
_FIRST_SIZE = 100  # where a search starts
_MOST_ATTEMPTS = 3  # at a search
# The hypotheses. Each has random numbers of its own.
_STATED = 0
_NULL = 1
_ASSURED = 2
_HYPOTHESES = 3


@dataclasses.dataclass(frozen=True)
class _Stated:
    """A design that has been checked, with the control first and all that was left out filled in."""

    request: Request
    trial: DesignOptions
    read_options: ReadOptions
    pilot: Pilot
    truths: Mapping[int, Truth]


def designed(request: Request, plan: Plan, own_rule: Callable[[TrialBatch], ArrayLike] | None) -> DesignRecord:
    """Warnings are raised as they arise. The caller gathers them, and adds them to the record."""
    given = request.design
    calendar = calendar_of(given)
    looks = boundaries_of(given)
    if looks and given.stop_success is None and given.stop_futility is None and given.alpha is None:
        rules = f"{option(stop_success=0.999)} or {option(stop_futility=0.1)}"
        raise InputError(f"The looks have no rule to stop by. Give, say, {rules}, or {option(alpha=0.025)}.")
    drifts = _checked_drifts(request, plan)
    pilot = read_pilot(request, _of_the_analyses(request), plan.at_the_top("external"))
    arms = _checked_arms(pilot.arms if given.arms is None else given.arms, pilot.settings)
    labels = list(arms)
    settings = dataclasses.replace(pilot.settings, reference=labels[0])
    sizes = _checked_sizes(given, labels, calendar)
    _check_limits(sizes, given.external_subjects or 0, given.trials * (1 + len(drifts)))
    truth = truth_of(arms, pilot.predictive, settings, int(sizes.max()))
    if given.null is None:
        null = null_of(arms, truth, settings, sizes[0])
    else:
        null = _checked_null(given.null, labels)
    truths = {_STATED: truth, _NULL: truth_of(null, pilot.predictive, settings, int(sizes.max()))}
    trial = dataclasses.replace(given, arms=arms, null=null, drifts=drifts)
    stated = _Stated(request, trial, ReadOptions.of(_plain_keywords(request.reading)), pilot, truths)
    recruiter = Recruiter(
        labels=labels,
        entry=entry_sampler(given.accrual, calendar.duration),
        censoring=censoring_of(given),
        longest_follow_up=min(given.follow_up, calendar.duration),
        external_subjects=given.external_subjects or 0,
        horizon=settings.horizon,
        most_subjects=most_enrolled(given.accrual, calendar.duration),
    )
    if given.power is None:  # a search has yet to find its own sizes
        for counts in sizes:
            check_timing(recruiter, truth, calendar, counts)
    boundaries = Boundaries(looks, request.settings.rule or RULE)
    simulator = _for_several_arms(Simulator(recruiter, calendar, boundaries, own_rule, settings, request.run), sizes)
    if given.power is None and given.alpha is None:
        return _simulated(simulator, stated, sizes)
    return _found(simulator, stated, sizes)


def _of_the_analyses(request: Request) -> Settings:
    """Return the settings of each simulated trial's analysis. The design applies the rule itself."""
    settings = dataclasses.replace(request.settings, rule=None)
    if request.design.external_subjects is None:
        return settings
    return dataclasses.replace(
        settings,
        external="external",
        external_prior=EXTERNAL_PRIOR if settings.external_prior is None else settings.external_prior,
        draws=settings.draws if "draws" in request.stated else DRAWS,
    )


def _for_several_arms(simulator: Simulator, sizes: Int[np.ndarray, "sizes arms"]) -> Simulator:
    """Raise the thresholds for success as `compare` would, for the allocation that needs it most."""
    external = simulator.recruiter.external_subjects
    allocations = [Allocation(counts[0], counts[1:].tolist(), external) for counts in sizes]
    thresholds = [
        max(threshold_for(threshold, simulator.settings, allocation) for allocation in allocations)
        for threshold in simulator.boundaries.thresholds.tolist()
    ]
    if simulator.own_rule is not None:
        thresholds[-1] = simulator.boundaries.rule
    return dataclasses.replace(simulator, boundaries=simulator.boundaries.with_thresholds(thresholds))


def _found(planned: Simulator, stated: _Stated, start: Int[np.ndarray, "sizes arms"]) -> DesignRecord:
    """Search until fresh trials bear out what was found."""
    truth = stated.truths[_STATED]
    spent = 0
    for attempt in range(_MOST_ATTEMPTS):
        with checks.collected_warnings() as notes:
            simulator, sizes, search = searched(planned, start, truth, stated.truths[_NULL], stated.trial, attempt)
            check_timing(simulator.recruiter, truth, simulator.calendar, sizes[0])
            fresh = _simulated(simulator, stated, sizes, attempt)
        spent += search.trials
        fault = contradiction(search, fresh, simulator.settings)
        if fault is None:
            for note in notes:
                checks.warn(note)
            return dataclasses.replace(fresh, search=dataclasses.replace(search, trials=spent))
    raise InputError(
        f"No design was found in {_MOST_ATTEMPTS} searches: for the last, fresh trials gave {fault}. Try more trials, "
        "or check that the arms' laws give alike trials each time."
    )


def _simulated(
    simulator: Simulator, stated: _Stated, sizes: Int[np.ndarray, "sizes arms"], attempt: int = 0
) -> DesignRecord:
    """Each attempt has random numbers of its own."""
    trials = stated.trial.trials
    drifts = list(stated.trial.drifts or ())
    keyed = {key + _HYPOTHESES * attempt: truth for key, truth in stated.truths.items()}
    without, *drifted = simulator(keyed, sizes, [None, *drifts], trials)
    main = drifted[drifts.index(1.0)] if drifts else without
    rates, errors = rate_and_error(main.success)
    by_arm, by_arm_error = rate_and_error(main.arm_success[_STATED].swapaxes(1, 2))
    differences = {
        key: np.array([truth.differences(simulator.settings, counts) for counts in sizes])
        for key, truth in stated.truths.items()
    }
    failed = np.sum([outcomes.failed for outcomes in (without, *drifted)], axis=(0, 1, 3))
    assurance = None
    assurance_error = None
    truth = stated.truths[_STATED]
    if isinstance(truth, Piloted):
        drawn = {_ASSURED: dataclasses.replace(truth, is_drawn=True)}
        (assured,) = simulator(drawn, sizes, [1.0 if drifts else None], trials)
        failed += assured.failed.sum(axis=(0, 2))
        assurance, assurance_error = rate_and_error(assured.success[0])
    is_judged_by_arm = simulator.own_rule is None
    return DesignRecord(
        sample_sizes=sizes,
        power=rates[_STATED],
        power_error=errors[_STATED],
        false_positive_rate=rates[_NULL],
        false_positive_error=errors[_NULL],
        failed=failed,
        trials=trials,
        stopping=stopping(main, _STATED),
        null_stopping=stopping(main, _NULL),
        drifts=by_drift(np.array(drifts), drifted, without, differences[_STATED]) if drifts else None,
        used=_used(simulator, stated, sizes),
        warnings=(),
        accuracy=accuracy(main, _STATED, differences[_STATED]),
        null_accuracy=accuracy(main, _NULL, differences[_NULL]),
        assurance=assurance,
        assurance_error=assurance_error,
        search=None,
        plan=None,
        power_by_arm=by_arm if is_judged_by_arm else None,
        power_by_arm_error=by_arm_error if is_judged_by_arm else None,
    )


def _used(simulator: Simulator, stated: _Stated, sizes: Int[np.ndarray, "sizes arms"]) -> DesignSettings:
    """Return the settings that simulate the same trials with no search, and with no threshold raised again."""
    request = stated.request
    given = stated.trial
    calendar = simulator.calendar
    boundaries = simulator.boundaries
    has_several_arms = sizes.shape[1] > 2
    trial = dataclasses.replace(
        given,
        arms={label: law.described() for label, law in (given.arms or {}).items()},
        null={label: law.described() for label, law in (given.null or {}).items()},
        censoring=None if given.censoring is None else given.censoring.described(),
        accrual=given.accrual.described(),
        pilot=as_path(given.pilot),
        sample_sizes=sizes.tolist(),
        power=None,
        alpha=None,
        events=calendar.events,
        look_events=calendar.looks.astype(int).tolist() if calendar.counts_events else [],
        stop_success=[look.success for look in boundaries.looks],
        stop_futility=[look.futility for look in boundaries.looks],
    )
    settings = dataclasses.replace(
        simulated_settings(simulator.settings, sizes.shape[1]),
        reference=None,  # the first arm
        rule=boundaries.rule if simulator.own_rule is None else None,
        multiplicity="none" if has_several_arms else None,
    )
    was_raised = given.alpha is None and settings.rule not in (None, request.settings.rule)
    return DesignSettings(
        **vars(settings),
        chosen=("null",) if request.design.null is None else (),
        versions=versions(),
        trial=trial,
        stated_rule=request.settings.rule if was_raised else None,
        columns=_plain_keywords(request.reading),
        read_options=stated.read_options,
        unit=request.run.unit,
        source=stated.pilot.source,
        written_plan=None,
    )


def _plain_keywords(reading: Mapping[str, object]) -> Json:
    """Return the keywords for reading a table, but for those that are tables or arrays themselves."""
    keywords = {}
    for name, value in reading.items():
        if isinstance(value, os.PathLike | datetime.date):
            keywords[name] = as_path(value) or str(value)
        elif isinstance(value, str | int | float | list | tuple | dict):
            keywords[name] = as_plain(value)
    return keywords


def _checked_arms(arms: Mapping[str, LawTerms] | None, settings: Settings) -> dict[str, LawTerms]:
    """Return the arms with the control first."""
    if arms is None or len(arms) < 2:
        raise InputError(
            'Give two arms or more, with the control first: --arm control=median:12 --arm new=hr:0.7 (arms={"control": '
            '"median:12", "new": "hr:0.7"} in Python, and likewise under [design] in a plan).'
        )
    reference = with_reference_of_arms(settings, list(arms)).reference
    if reference is None or reference not in arms:
        raise InputError(f"The reference {quoted(reference)} is not an arm. The arms are {listed(list(arms))}.")
    return {reference: arms[reference], **arms}


def _check_limits(sizes: Int[np.ndarray, "sizes arms"], external: int, trials: int) -> None:
    """`trials` are those of one size, over all the drifts."""
    if (subjects := int(sizes.sum(axis=1).max()) + external) > limits.MAX_DESIGN_SUBJECTS:
        raise InputError(
            f"A simulated trial can have up to {limits.MAX_DESIGN_SUBJECTS:,} subjects, with any external controls; "
            f"got {subjects:,}."
        )
    if trials * len(sizes) > limits.MAX_TRIALS:
        raise InputError(
            f"Up to {limits.MAX_TRIALS:,} trials can be simulated, over all the sizes and drifts; these would take "
            f"{trials * len(sizes):,}. Give fewer."
        )


def _checked_null(null: Mapping[str, LawTerms], labels: list[str]) -> dict[str, LawTerms]:
    if set(null) != set(labels):
        raise InputError(f"null must have the same labels as arms: {labels}.")
    return {label: null[label] for label in labels}


def _checked_sizes(design: DesignOptions, labels: list[str], calendar: Calendar) -> Int[np.ndarray, "sizes arms"]:
    """They are given in the order of the design's arms, and come back in that of the labels."""
    rows = design.sample_sizes
    if rows is None:
        if design.power is None:
            raise InputError(f"Give --sample-size N (sample_sizes=[N] in Python), or find it with {option(power=0.8)}.")
        if calendar.events or calendar.counts_events:
            raise InputError("Give a sample size to start from. The numbers of events will keep their share of it.")
        rows = [[_FIRST_SIZE]]
    if not rows or any(len(row) not in (1, len(labels)) for row in rows):
        raise InputError(f"Each of the sample_sizes must be one number of subjects per arm, or {len(labels)} numbers.")
    if design.power is not None and len(rows) > 1:
        raise InputError("A search for the power starts from one sample size. Give one, or none.")
    sizes = np.array([np.broadcast_to(row, len(labels)) for row in rows])
    fewest_subjects = sizes.sum(axis=1).min()
    most_events = max([design.events or 0, *design.look_events])
    if most_events > fewest_subjects:
        raise InputError(f"{fewest_subjects:,} subjects cannot have {most_events:,} events. Give more subjects.")
    order = list(design.arms or labels)
    return sizes[:, [order.index(label) for label in labels]]


def _checked_drifts(request: Request, plan: Plan) -> list[float]:
    """Return the hazard ratios of the external controls, of which there are none without those."""
    design = request.design
    if design.external_subjects is None:
        if plan.states("external") or request.stated & {"external_flag", "external_file"}:
            raise InputError(
                f"The analysis has external controls. Say how many, with {option(external=200)} or under [design]."
            )
        if request.settings.external_prior is not None or design.drifts is not None:
            raise InputError(f"Drifts and an external prior need external controls. Give {option(external=200)}, say.")
        return []
    ratios = np.array(_USUAL_DRIFTS if design.drifts is None else design.drifts)
    if (abs(np.log(ratios)) > np.log(_WIDEST_DRIFT) + 1e-12).any():
        raise InputError(f"A drift is a hazard ratio from {1 / _WIDEST_DRIFT:g} to {_WIDEST_DRIFT:g}; got {ratios}.")
    return np.union1d(ratios, 1.0).tolist()
