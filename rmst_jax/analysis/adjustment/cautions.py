"""Where the data say too little about the covariates, so that an adjusted answer rests on the prior or the model."""

from collections.abc import Sequence

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.adjustment.arm import Arm
from rmst_jax.analysis.adjustment.design import Design, flat_direction
from rmst_jax.analysis.adjustment.partial_likelihood import separating_direction
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.io.records import Covariate
from rmst_jax.io.wording import counted, listed, quoted

EVENTS_PER_COEFFICIENT = 10
_FAR_APART = 2.0  # in sds: two normal distributions then share a third of their mass
_MOST_OUTSIDE = 0.2  # of the subjects, beyond what chance would put outside a group's range


def check_covariates(subjects: Subjects, covariates: Sequence[Covariate], design: Design, arms: Sequence[Arm]) -> None:
    for position, (label, arm) in enumerate(zip(subjects.labels, arms, strict=True)):
        name, is_member = f"group {quoted(label)}", subjects.group == position
        if len(arms) > 1:
            _check_distance(name, is_member, subjects.counts, design)
        gaps = [_warn_of_unseen_values(name, is_member, subjects.counts, covariate) for covariate in covariates]
        if not any(gaps) and (direction := flat_direction(arm.matrix)) is not None:
            checks.warn(
                f"Within {name} the covariates {design.covariates_in(direction)} are collinear, so its predictions "
                "for the other groups' subjects rest partly on the prior. Consider leaving one of them out."
            )
        _warn_of_events(name, arm, design)


def _warn_of_events(name: str, arm: Arm, design: Design) -> None:
    events, terms = round(arm.event_counts.sum()), len(design.terms)
    if events < EVENTS_PER_COEFFICIENT * terms:
        checks.warn(
            f"There are too few events for so many covariates: {name} has {counted(events, 'event')} for "
            f"{counted(terms, 'coefficient')}. With fewer than {EVENTS_PER_COEFFICIENT} for each, the adjusted "
            "intervals tend to be too narrow. Adjust for fewer columns, or report the unadjusted difference."
        )
    if events and (direction := separating_direction(arm)) is not None:
        checks.warn(
            f"There is perfect separation in {name}: by {design.covariates_in(direction)}, some subjects never have "
            "an event while the others are at risk, as in a category without events. The data set no limit to that "
            "hazard ratio, so its size comes from the prior. Merge rare categories, and check that the column was "
            "known at the start of follow-up."
        )


def _warn_of_unseen_values(name: str, is_member: np.ndarray, counts: np.ndarray, covariate: Covariate) -> bool:
    """Returns whether the group's own subjects leave a coefficient undetermined."""
    values, own, column = covariate.values, covariate.values[is_member], quoted(covariate.name)
    is_outside = ~np.isin(values, own) if covariate.categories else (values < own.min()) | (values > own.max())
    share = counts @ is_outside / counts.sum()
    if covariate.categories and share:
        unseen = listed([covariate.categories[code] for code in np.unique(values[is_outside])])
        checks.warn(
            f"The category {unseen} of {column} is never seen in {name}. Its curve for those subjects, {share:.1%} of "
            "all, and its hazard ratios for that category rest on the prior. Merge the category with another."
        )
    elif own.min() == own.max():
        checks.warn(
            f"The covariate {column} is constant within {name}. Its curve for the subjects with other values, "
            f"{share:.1%} of all, and its hazard ratio rest on the prior. Consider leaving the column out."
        )
    else:
        if share > _MOST_OUTSIDE + 4 / len(own):
            checks.warn(
                f"The groups barely overlap in {column}: {share:.0%} of all subjects lie outside the range seen in "
                f"{name}, so its curve for them is an extrapolation. Consider keeping to the range that they share."
            )
        return False
    return True


def _check_distance(name: str, is_member: np.ndarray, counts: np.ndarray, design: Design) -> None:
    """Mahalanobis's distance between a group and the rest, from how well the covariates predict who is in it."""
    shares, spare = counts / counts.sum(), counts.sum() - len(design.terms) - 1
    own, weighted = shares @ is_member, shares * design.matrix.T
    direction = np.linalg.lstsq(weighted @ design.matrix, weighted @ is_member)[0]
    if spare < 1:
        return
    # Allowing for what so many columns would explain by chance.
    unexplained = (1 - direction @ weighted @ is_member / (own * (1 - own))) * (counts.sum() - 1) / spare
    if unexplained < 1e-9:
        raise InputError(
            f"Who is in {name} can be worked out from {design.covariates_in(direction)}, so the groups do not overlap "
            "at all, and the effect of the group cannot be told from that of the covariates. Leave that column out."
        )
    distance = np.sqrt(max(1 / unexplained - 1, 0.0) / (own * (1 - own)))
    if distance > _FAR_APART:
        checks.warn(
            f"The groups barely overlap in {design.covariates_in(direction)}: {name} lies {distance:.1f} sd from the "
            "other subjects, so its curve for them is an extrapolation. Consider keeping to subjects who could have "
            "been in any group."
        )
