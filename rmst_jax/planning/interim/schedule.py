"""What is still to come at a look: as it is given, or else from the plan's design and looks."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Int

from rmst_jax import checks
from rmst_jax.data.subjects import Subjects
from rmst_jax.decisions.thresholds import Boundary, boundaries_at_looks
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import options_in
from rmst_jax.options.flag_text import as_text
from rmst_jax.options.law_text import law_terms
from rmst_jax.options.laws import ALL_AT_THE_START, FIXED, RATES, LawTerms
from rmst_jax.options.planning import DesignOptions, LookOptions
from rmst_jax.options.request import Request
from rmst_jax.options.settings import Settings
from rmst_jax.planning.protocol.calendar import boundaries_of, calendar_of
from rmst_jax.planning.protocol.conformity import standing, which_look
from rmst_jax.plans.file import Plan
from rmst_jax.wording import listed


def scheduled(request: Request, plan: Plan, trial: Subjects, settings: Settings) -> LookOptions:
    """Return the look with all that was not given filled in, and with its new subjects by label."""
    stated = {
        option.field: getattr(request.look, option.field)
        for option in options_in(LookOptions)
        if option.name in request.stated
    }
    look = dataclasses.replace(_planned(request, plan, trial, settings), **stated)
    further = look.further_follow_up
    new = new_subjects_of(look, trial.labels)
    if "accrual" in stated and look.accrual.time > further:
        raise InputError(
            f"The accrual of {look.accrual.time:g} outlasts the further follow-up of {further:g}. Both count from this "
            "look, and the further follow-up runs to the final analysis."
        )
    if "new_subjects" in stated and new.any() and not further:
        raise InputError("With no further follow-up the new subjects would never be observed. Allow some.")
    if (boundary := boundary_of(look)) is not None:
        look = dataclasses.replace(look, stop_success=boundary.success, stop_futility=boundary.futility)
    return dataclasses.replace(
        look,
        new_subjects=_by_label(new if further else np.zeros_like(new), trial.labels),
        time_to_events=sorted(set(look.time_to_events)),
    )


def boundary_of(look: LookOptions) -> Boundary | None:
    if look.stop_success is None and look.stop_futility is None:
        return None
    success = None if look.stop_success is None else [look.stop_success]
    futility = None if look.stop_futility is None else [look.stop_futility]
    return boundaries_at_looks(success, futility, 1)[0]


def new_subjects_of(look: LookOptions, labels: tuple[str, ...]) -> Int[np.ndarray, "sizes arms"]:
    rows = []
    for size in look.new_subjects:
        if not isinstance(size, Mapping):
            rows.append([size] * len(labels))
        elif set(size) == set(labels):
            rows.append([size[label] for label in labels])
        else:
            raise InputError(f"The new subjects are given for {listed(list(size))}; the arms are {listed(labels)}.")
    return np.array(rows)


def _by_label(new: Int[np.ndarray, "sizes arms"], labels: tuple[str, ...]) -> list[dict[str, int]]:
    return [dict(zip(labels, row, strict=True)) for row in new.tolist()]


def _planned(request: Request, plan: Plan, trial: Subjects, settings: Settings) -> LookOptions:
    """Return what the plan implies at this look."""
    given = request.look
    design = plan.design
    calendar = calendar_of(design)
    boundaries = boundaries_of(design)
    # The first subject may have left, so the longest time on study is only a lower bound.
    if given.elapsed is None:
        elapsed = float(trial.time.max())
    else:
        elapsed = given.elapsed
    look = LookOptions(events=design.events, follow_up=design.follow_up)
    has_ended = _has_ended(plan, trial, settings.horizon, given.elapsed)
    if given.look_number is not None or (boundaries and not has_ended):
        number = which_look(given.look_number, calendar, trial, elapsed)
        look = dataclasses.replace(
            look,
            look_number=number,
            stop_success=boundaries[number - 1].success,
            stop_futility=boundaries[number - 1].futility,
            time_to_events=design.look_events[number:],
        )
    if "new_subjects" in request.stated:
        look = dataclasses.replace(look, new_subjects=given.new_subjects)
    elif design.sample_sizes is not None:
        missing = _planned_sizes(design, trial.labels, str(settings.reference)) - trial.sizes
        look = dataclasses.replace(look, new_subjects=_by_label(missing.clip(0).round().astype(int), trial.labels))
    if math.isfinite(design.duration):
        look = dataclasses.replace(look, further_follow_up=max(design.duration - elapsed, 0.0))
    has_accrual = plan.states("accrual", "design")
    if has_accrual and new_subjects_of(look, trial.labels).any():
        look = dataclasses.replace(look, accrual=_accrual_left(design.accrual, elapsed, trial.sizes.sum()))
    if has_accrual or math.isfinite(design.duration) or design.looks:
        look = dataclasses.replace(look, elapsed=elapsed)
    return look


def _has_ended(plan: Plan, trial: Subjects, horizon: float, elapsed: float | None) -> bool:
    """Return whether the data are those of the plan's final analysis, and warn if they are."""
    has_an_end = any(plan.states(key, "design") for key in ("events", "duration", "sample_sizes"))
    if not has_an_end or standing(plan, trial, horizon, elapsed).shortfall is not None:
        return False
    checks.warn(
        "These data have the events, or the subjects and follow-up, of the plan's final analysis, so they are no "
        "interim look. For the verdict, give them to rmst-jax compare (rj.compare in Python) with this plan."
    )
    return True


def _planned_sizes(design: DesignOptions, labels: tuple[str, ...], reference: str) -> Int[np.ndarray, "sizes arms"]:
    """Return the design's sizes in the order of the data's labels."""
    rows = design.sample_sizes
    arms = list(design.arms or dict.fromkeys([reference, *labels]))
    if not rows or any(len(row) not in (1, len(arms)) for row in rows):
        raise InputError(f"Each of the plan's sample sizes must be one number, or one for each of {listed(arms)}.")
    return np.array([np.broadcast_to(row, len(arms)) for row in rows])[:, [arms.index(label) for label in labels]]


def _accrual_left(accrual: LawTerms, elapsed: float, enrolled: float) -> LawTerms:
    """Where the plan's accrual is over, or is a law, subjects go on entering at the pace so far."""
    if accrual.family == FIXED and (accrual.time > elapsed or not accrual.time):
        return LawTerms(FIXED, time=max(accrual.time - elapsed, 0.0))
    if accrual.family == RATES:
        later = [change - elapsed for change in accrual.changes if change > elapsed]
        text = "rates:" + as_text(list(accrual.rates[-1 - len(later) :]))
        if later:
            text += f",changes:{as_text(later)}"
        return law_terms(text)
    if elapsed:
        return law_terms(f"rates:{enrolled / elapsed:.4g}")
    return ALL_AT_THE_START
