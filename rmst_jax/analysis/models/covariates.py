"""From the columns to adjust for to a matrix of standardized covariates, and where the data say too little of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from rmst_jax import checks
from rmst_jax.analysis.models.model import Term
from rmst_jax.data.subjects import Column, Subjects
from rmst_jax.errors import InputError
from rmst_jax.inference.regression.arm import Arm
from rmst_jax.inference.regression.partial_likelihood import separating_direction
from rmst_jax.options.settings import Settings
from rmst_jax.wording import counted, listed, quoted

EVENTS_PER_COEFFICIENT = 10
FAR_APART = 2.0  # in sds: two normal distributions then share a third of their mass
_MOST_OUTSIDE = 0.2  # of the subjects, beyond what chance would put outside a group's range
_ROUNDING = 1e-13  # a column that varies by less than this share of its size is constant
_FARTHEST_SCALE = 10.0  # how many times off a fixed scale may be
_COLLINEAR = 1e-9  # the variance of a combination of standardized columns


class Standard(NamedTuple):
    """Each column has mean 0 and variance 1 over the trial's subjects, unless the settings fix its scale."""

    matrix: Float[np.ndarray, "rows terms"]
    terms: tuple[Term, ...]

    def covariates_in(self, direction: Float[np.ndarray, " terms"]) -> str:
        """Return the quoted names of those that play a part in it."""
        parts = abs(direction) > 0.05 * abs(direction).max()
        return listed(list(dict.fromkeys(term.covariate for term, part in zip(self.terms, parts, strict=True) if part)))


def standard_of(subjects: Subjects, settings: Settings) -> Standard:
    if subjects.covariates is None:
        return Standard(np.zeros((len(subjects.time), 0)), ())
    is_own = subjects.is_in_trial
    counts = subjects.counts * is_own
    columns = []
    terms = []
    for (name, categories), values in zip(subjects.columns, subjects.covariates.T, strict=True):
        if np.ptp(in_the_trial := values[is_own]) <= _ROUNDING * abs(in_the_trial).max():
            raise InputError(
                f"The covariate {quoted(name)} is constant: it has the same value for every subject analysed"
                f"{'' if is_own.all() else ' in the trial'}, so there is nothing to adjust for. Leave it out."
            )
        parts: list[tuple[Float[np.ndarray, " rows"], str | None, str | None]] = [(values, None, None)]
        if categories is not None:
            first, *others = np.unique(in_the_trial).astype(int)
            parts = [(1.0 * (values == code), categories[code], categories[first]) for code in others]
        for raw, category, against in parts:
            size = abs(raw[is_own]).max()  # so that no square overflows
            centre = np.average(raw / size, weights=counts)
            sd = np.sqrt(np.average((raw / size - centre) ** 2, weights=counts))
            if (fixed := (settings.covariate_scale or {}).get(name)) is not None:
                _check_scale(name, fixed, centre * size, sd * size)
                centre = fixed[0] / size
                sd = fixed[1] / size
            centred = raw / size - centre
            # The sign is set too, so that reversing a scale leaves even the random numbers as they were.
            sd *= np.sign(centred[np.argmax(is_own & (abs(centred) > 1e-3 * sd))])
            columns.append(centred / sd)
            terms.append(Term(name, category, against, float(sd * size), float(centre * size)))
    standard = Standard(np.stack(columns, axis=1), tuple(terms))
    if (direction := _flat_direction(standard.matrix[is_own])) is not None:
        raise InputError(
            f"The covariates {standard.covariates_in(direction)} are collinear: one can be worked out from the "
            "others, so their effects cannot be told apart. Leave one of them out."
        )
    return standard


def _check_scale(name: str, fixed: list[float], mean: float, sd: float) -> None:
    centre, spread = fixed
    if abs(mean - centre) > _FARTHEST_SCALE * spread or not spread / _FARTHEST_SCALE < sd < spread * _FARTHEST_SCALE:
        raise InputError(
            f"The covariate {quoted(name)} has a mean of {mean:.4g} and an sd of {sd:.4g}, which is far from the "
            f"centre {centre:g} and spread {spread:g} that are given for it. Check its unit."
        )


def standardized_rows(subjects: Subjects, terms: Sequence[Term]) -> Float[np.ndarray, "rows terms"]:
    """Return the subjects' covariates on the scale of a model's terms, which other subjects may have set."""
    matrix = np.empty((len(subjects.time), len(terms)))
    names = [column.name for column in subjects.columns]
    for column, term in zip(matrix.T, terms, strict=True):
        assert subjects.covariates is not None
        values = subjects.covariates[:, (position := names.index(term.covariate))]
        categories = subjects.columns[position].categories
        if categories is None:
            raw = values
        else:
            raw = values == categories.index(term.category)
        column[:] = (raw - term.centre) / term.scale
    return matrix


def _flat_direction(matrix: Float[np.ndarray, "rows terms"]) -> Float[np.ndarray, " terms"] | None:
    """Return a combination of the columns that is the same in every row, if there is one."""
    centred = matrix - matrix.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred / len(matrix))
    if variances[0] < _COLLINEAR:
        return directions[:, 0]
    return None


def check_group(subjects: Subjects, standard: Standard, group: int, arms: list[Arm], population: Subjects) -> None:
    """Warn where its adjusted curve rests on the prior or on the model. There is an arm for each cause."""
    assert subjects.covariates is not None and population.covariates is not None
    name = f"group {quoted(subjects.labels[group])}"
    is_member = subjects.group == group
    if len(subjects.labels) > 1:
        _check_distance(name, is_member, subjects.counts, standard)
    columns = zip(subjects.columns, subjects.covariates[is_member].T, population.covariates.T, strict=True)
    gaps = [_warn_of_unseen_values(name, *column, population.counts) for column in columns]
    if not any(gaps) and (direction := _flat_direction(arms[0].matrix)) is not None:
        checks.warn(
            f"Within {name} the covariates {standard.covariates_in(direction)} are collinear, so its predictions "
            "for the other groups' subjects rest partly on the prior. Consider leaving one of them out."
        )
    for cause, arm in enumerate(arms):
        _warn_of_events(f"{name} (cause {quoted(subjects.causes[cause])})" if subjects.causes else name, arm, standard)


def _warn_of_events(name: str, arm: Arm, standard: Standard) -> None:
    events = round(arm.event_counts.sum())
    terms = len(standard.terms)
    if events < EVENTS_PER_COEFFICIENT * terms:
        checks.warn(
            f"There are too few events for so many covariates: {name} has {counted(events, 'event')} for "
            f"{counted(terms, 'coefficient')}. With fewer than {EVENTS_PER_COEFFICIENT} for each, the adjusted "
            "intervals tend to be too narrow. Adjust for fewer columns, or report the unadjusted difference."
        )
    if events and (direction := separating_direction(arm)) is not None:
        checks.warn(
            f"There is perfect separation in {name}: by {standard.covariates_in(direction)}, some subjects never have "
            "an event while the others are at risk, as in a category without events. The data set no limit to that "
            "hazard ratio, so its size comes from the prior. Merge rare categories, and check that the column was "
            "known at the start of follow-up."
        )


def _warn_of_unseen_values(
    name: str,
    covariate: Column,
    in_the_group: Float[np.ndarray, " members"],
    values: Float[np.ndarray, " population"],
    counts: Float[np.ndarray, " population"],
) -> bool:
    """Return whether the group's own subjects leave a coefficient undetermined."""
    column = quoted(covariate.name)
    if covariate.categories:
        is_outside = ~np.isin(values, in_the_group)
    else:
        is_outside = (values < in_the_group.min()) | (values > in_the_group.max())
    share = counts @ is_outside / counts.sum()
    if covariate.categories and share:
        unseen = listed([covariate.categories[int(code)] for code in np.unique(values[is_outside])])
        checks.warn(
            f"The category {unseen} of {column} is never seen in {name}. Its curve for those subjects, {share:.1%} of "
            "all, and its hazard ratios for that category rest on the prior. Merge the category with another."
        )
    elif in_the_group.min() == in_the_group.max():
        checks.warn(
            f"The covariate {column} is constant within {name}. Its curve for the subjects with other values, "
            f"{share:.1%} of all, and its hazard ratio rest on the prior. Consider leaving the column out."
        )
    else:
        if share > _MOST_OUTSIDE + 4 / len(in_the_group):
            checks.warn(
                f"The groups barely overlap in {column}: {share:.0%} of all subjects lie outside the range seen in "
                f"{name}, so its curve for them is an extrapolation. Consider keeping to the range that they share."
            )
        return False
    return True


def _check_distance(
    name: str, is_member: Bool[np.ndarray, " rows"], counts: Float[np.ndarray, " rows"], standard: Standard
) -> None:
    """Check Mahalanobis's distance between a group and the rest, from how well the covariates predict who is in it."""
    shares = counts / counts.sum()
    spare = counts.sum() - len(standard.terms) - 1
    centred = standard.matrix - shares @ standard.matrix
    share = shares @ is_member
    weighted = shares * centred.T
    direction = np.linalg.lstsq(weighted @ centred, weighted @ is_member)[0]
    if spare < 1:
        return
    # Allowing for what so many columns would explain by chance.
    unexplained = (1 - direction @ weighted @ is_member / (share * (1 - share))) * (counts.sum() - 1) / spare
    if unexplained < 1e-9:
        raise InputError(
            f"Who is in {name} can be worked out from {standard.covariates_in(direction)}, so the groups do not "
            "overlap at all, and the effect of the group cannot be told from that of the covariates. Leave that column "
            "out."
        )
    distance = np.sqrt(max(1 / unexplained - 1, 0.0) / (share * (1 - share)))
    if distance > FAR_APART:
        checks.warn(
            f"The groups barely overlap in {standard.covariates_in(direction)}: {name} lies {distance:.1f} sd from the "
            "other subjects, so its curve for them is an extrapolation. Consider keeping to subjects who could have "
            "been in any group."
        )
