"""A design as it is stated: checked, with the control first, and with all that was left out filled in."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from rmst_jax import limits
from rmst_jax.analysis.choices import with_reference_of_arms
from rmst_jax.analysis.effect.scale import check_priors
from rmst_jax.decisions.spending import Spending
from rmst_jax.decisions.thresholds import Allocation, Boundaries, threshold_for
from rmst_jax.errors import InputError
from rmst_jax.options.law_text import law_terms
from rmst_jax.options.laws import LawTerms
from rmst_jax.options.planning import BINDING, DesignOptions
from rmst_jax.options.protocol_text import labelled
from rmst_jax.options.request import Request
from rmst_jax.options.settings import EXTERNAL_PRIOR, RULE, Settings
from rmst_jax.planning.design.assurance import uncertain_truth
from rmst_jax.planning.design.cohorts import Recruiter, check_timing
from rmst_jax.planning.design.pilot import Pilot, read_pilot
from rmst_jax.planning.design.simulator import Simulator
from rmst_jax.planning.design.sizes import FEWEST_PER_ARM
from rmst_jax.planning.design.truths import Truth, null_of, truth_of
from rmst_jax.planning.protocol.calendar import boundaries_of, calendar_of, dropout_of, entry_sampler, most_enrolled
from rmst_jax.planning.trials import DRAWS
from rmst_jax.plans.file import Plan
from rmst_jax.results.batch import TrialBatch
from rmst_jax.wording import counted, listed, option, quoted

_USUAL_DRIFTS = (0.7, 1.3, 1.6, 2.0, 3.0)
_WIDEST_DRIFT = 20.0
_USUAL_COUNT = 100  # the times that a user's function is asked for at once, if no size is larger


class Scenario(NamedTuple):
    label: str
    law: str
    arms: tuple[str, ...]  # that have the law
    truth: Truth


@dataclasses.dataclass(frozen=True)
class Statement:
    request: Request
    trial: DesignOptions
    pilot: Pilot
    stated: Truth
    null: Truth
    uncertain: Truth | None  # which each trial draws anew, for the assurance
    scenarios: list[Scenario]
    simulators: list[Simulator]  # one for each size; any spending has no planned information yet


def statement_of(request: Request, plan: Plan, own_rule: Callable[[TrialBatch], ArrayLike] | None) -> Statement:
    given = request.design
    calendar = calendar_of(given)
    boundaries = _checked_boundaries(request, has_own_rule=own_rule is not None)
    drifts = _checked_drifts(request, plan)
    pilot = read_pilot(request, _of_the_analyses(request), plan.at_the_top("external"))
    arms = _checked_arms(pilot.arms if given.arms is None else given.arms, pilot.settings)
    labels = list(arms)
    settings = dataclasses.replace(pilot.settings, reference=labels[0])
    sizes = _checked_sizes(given, labels)
    _check_limits(sizes, given.external_subjects or 0, given.trials * (1 + len(drifts) + len(given.scenario)))
    usual_count = int(sizes.max()) if given.power is None else max(int(sizes.max()), _USUAL_COUNT)

    def truth_with(laws: Mapping[str, LawTerms]) -> Truth:
        return truth_of(laws, pilot.population, settings, usual_count)

    truth = truth_with(arms)
    if settings.stated_priors:
        subjects = sizes.sum(axis=1).max() if given.power is None else _USUAL_COUNT * len(labels)
        check_priors(settings, len(labels), subjects, truth.restricted_sd(settings))
    if given.null is None:
        null = null_of(arms, truth, settings, sizes[0])
    else:
        null = _checked_null(given.null, labels)
    recruiter = Recruiter(
        labels=labels,
        entry=entry_sampler(given.accrual, calendar.latest),
        dropout=dropout_of(given, labels),
        longest_follow_up=min(given.follow_up, calendar.latest),
        external_subjects=given.external_subjects or 0,
        horizon=settings.horizon,
        most_subjects=most_enrolled(given.accrual, calendar.latest),
    )
    if given.power is None:  # a search has yet to find its own sizes
        for counts in sizes:
            check_timing(recruiter, truth, calendar, counts)
    raised = _for_several_arms(boundaries, settings, sizes, recruiter.external_subjects)
    if own_rule is not None:
        raised = dataclasses.replace(raised, rule=boundaries.rule)
    return Statement(
        request=request,
        trial=dataclasses.replace(given, arms=arms, null=null, drifts=drifts),
        pilot=pilot,
        stated=truth,
        null=truth_with(null),
        uncertain=uncertain_truth(truth, settings, sizes[0]),
        scenarios=[_scenario(text, arms, truth_with) for text in given.scenario],
        simulators=[
            Simulator(recruiter, counts, calendar, raised, own_rule, settings, request.run, information)
            for counts, information in itertools.zip_longest(sizes, given.information)
        ],
    )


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


def _checked_boundaries(request: Request, has_own_rule: bool) -> Boundaries:
    given = request.design
    looks = boundaries_of(given)
    spends = option(spending=given.spending or "obrien-fleming")
    if looks and all(rule is None for rule in (given.spending, given.stop_success, given.stop_futility, given.alpha)):
        raise InputError(
            f"The looks have no rule to stop by. Give, say, {spends}, {option(stop_success=0.999)} or "
            f"{option(stop_futility=0.1)}."
        )
    spending = None
    if given.spending is not None:
        if not looks:
            raise InputError(f"{spends} has no looks to spend at. Give their times or events.")
        if has_own_rule:
            raise InputError(f"{spends} spends 1 less the rule, so that must be a number, and no function.")
        spending = Spending(given.spending, math.nan)
    elif given.information:
        raise InputError(f"The planned information is only for spending. Give {spends}, say, or leave it out.")
    return Boundaries(looks, request.settings.rule or RULE, spending, is_binding=given.futility == BINDING)


def _for_several_arms(
    boundaries: Boundaries, settings: Settings, sizes: Int[np.ndarray, "sizes arms"], external: int
) -> Boundaries:
    """Raise the thresholds for success as `compare` would, for the allocation that needs it most."""
    allocations = [Allocation(counts[0], counts[1:].tolist(), external) for counts in sizes]
    thresholds = [
        max(threshold_for(threshold, settings, allocation) for allocation in allocations)
        for threshold in boundaries.thresholds.tolist()
    ]
    return boundaries.with_thresholds(thresholds)


def _scenario(
    text: str, arms: Mapping[str, LawTerms], truth_with: Callable[[Mapping[str, LawTerms]], Truth]
) -> Scenario:
    label, law = labelled(text, "new=hr:0.8")
    changed = (label,) if label in arms else tuple(arms)[1:]
    for arm in arms:
        if arm != label and arm.casefold() == label.casefold():
            raise InputError(
                f"The scenario {quoted(label)} differs from the arm {quoted(arm)} in its case. Respell it."
            )
    return Scenario(label, law, changed, truth_with({**arms, **dict.fromkeys(changed, law_terms(law))}))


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
    """`trials` are those of one size, over all the drifts and scenarios."""
    if (subjects := int(sizes.sum(axis=1).max()) + external) > limits.MAX_DESIGN_SUBJECTS:
        raise InputError(
            f"A simulated trial can have up to {limits.MAX_DESIGN_SUBJECTS:,} subjects, with any external controls; "
            f"got {subjects:,}."
        )
    if trials * len(sizes) > limits.MAX_TRIALS:
        raise InputError(
            f"Up to {limits.MAX_TRIALS:,} trials can be simulated, over all the sizes, drifts and scenarios; these "
            f"would take {trials * len(sizes):,}. Give fewer."
        )


def _checked_null(null: Mapping[str, LawTerms], labels: list[str]) -> dict[str, LawTerms]:
    if set(null) != set(labels):
        raise InputError(f"null must have the same labels as arms: {labels}.")
    return {label: null[label] for label in labels}


def _checked_sizes(design: DesignOptions, labels: list[str]) -> Int[np.ndarray, "sizes arms"]:
    """They are given in the order of the design's arms, and come back in that of the labels."""
    rows = design.sample_sizes
    if rows is None:
        if design.power is None:
            raise InputError(f"Give --sample-size N (sample_sizes=[N] in Python), or find it with {option(power=0.8)}.")
        rows = [[1]]
    if not rows or any(len(row) not in (1, len(labels)) for row in rows):
        raise InputError(f"Each of the sample_sizes must be one number of subjects per arm, or {len(labels)} numbers.")
    if design.power is not None and len(rows) > 1:
        raise InputError("A search for the power starts from one sample size. Give one, or none.")
    sizes = np.array([np.broadcast_to(row, len(labels)) for row in rows])
    fewest_subjects = sizes.sum(axis=1).min()
    most_events = max([design.events or 0, *design.look_events])
    is_a_ratio = design.power is not None and sizes.min() < FEWEST_PER_ARM
    if most_events > fewest_subjects and not is_a_ratio:
        raise InputError(f"{fewest_subjects:,} subjects cannot have {most_events:,} events. Give more subjects.")
    if design.information and design.power is not None:
        raise InputError("A search for the power finds the information to plan for. Leave that out.")
    if design.information and len(design.information) != len(sizes):
        raise InputError(f"Give the planned information for each of {counted(len(sizes), 'sample size')}, or for none.")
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
