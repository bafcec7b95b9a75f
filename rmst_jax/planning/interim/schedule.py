"""What is still to come at a look: as it is given, or else from the plan's design and looks."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Int

from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.declaration import options_in
from rmst_jax.options.flag_text import as_text
from rmst_jax.options.law_text import law_terms
from rmst_jax.options.laws import ALL_AT_THE_START, FIXED, RATES, LawTerms
from rmst_jax.options.planning import LATER, DesignOptions, LookOptions
from rmst_jax.options.request import Request
from rmst_jax.options.settings import Settings
from rmst_jax.planning.protocol.conformity import planned_totals
from rmst_jax.plans.file import Plan
from rmst_jax.wording import listed, option


def scheduled(request: Request, plan: Plan, trial: Subjects, settings: Settings) -> LookOptions:
    """Return the rest of the trial with all that was not given filled in, and with its new subjects by label."""
    stated = {
        declaration.field: getattr(request.look, declaration.field)
        for declaration in options_in(LookOptions)
        if declaration.name in request.stated
    }
    look = dataclasses.replace(_planned(request, plan, trial, settings), **stated)
    if look.end_at == LATER and (look.events is None or math.isinf(look.further_follow_up)):
        both = option(events="N", further_follow_up="T")
        raise InputError(f"{option(end_at=LATER)} waits for both the events and the follow-up. Give both: {both}.")
    latest = math.inf if look.end_at == LATER else look.further_follow_up
    new = new_subjects_of(look, trial.labels)
    if "accrual" in stated and look.accrual.time > latest:
        raise InputError(
            f"The accrual of {look.accrual.time:g} outlasts the further follow-up of {latest:g}. Both count from this "
            "look, and the further follow-up runs to the final analysis."
        )
    if "new_subjects" in stated and new.any() and not latest:
        raise InputError("With no further follow-up the new subjects would never be observed. Allow some.")
    return dataclasses.replace(
        look,
        new_subjects=_by_label(new if latest else np.zeros_like(new), trial.labels),
        time_to_events=sorted(set(look.time_to_events)),
    )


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
    # The first subject may have left, so the longest time on study is only a lower bound.
    if given.elapsed is None:
        elapsed = float(trial.time.max())
    else:
        elapsed = given.elapsed
    look = LookOptions(
        events=design.events,
        end_at=design.end_at,
        follow_up=design.follow_up,
        time_to_events=[count for count in design.look_events if count > trial.events.sum()],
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


def _planned_sizes(design: DesignOptions, labels: tuple[str, ...], reference: str) -> Int[np.ndarray, "sizes arms"]:
    """Return the design's sizes in the order of the data's labels, or for a blinded look their totals."""
    rows = design.sample_sizes
    arms = list(design.arms or dict.fromkeys([reference, *labels]))
    if len(labels) == 1:
        return np.array(planned_totals(design, max(len(arms), 2)), dtype=int)[:, None]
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
