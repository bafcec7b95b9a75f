"""From the columns to adjust for to a matrix of standardized covariates."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rmst_jax.errors import InputError
from rmst_jax.io.records import Covariate, Records
from rmst_jax.io.wording import listed, quoted

_ROUNDING = 1e-13  # a column that varies by less than this share of its size is constant
_COLLINEAR = 1e-9  # the variance of a combination of standardized columns


class Term(NamedTuple):
    """One column of the matrix, which has one coefficient in each group."""

    covariate: str
    category: str | None
    against: str | None
    scale: float  # the change in the covariate that raises the column by 1


class Design(NamedTuple):
    matrix: Float[np.ndarray, "rows terms"]
    terms: tuple[Term, ...]

    def covariates_in(self, direction: Float[np.ndarray, " terms"]) -> str:
        """The quoted names of those that play a part in it."""
        parts = abs(direction) > 0.05 * abs(direction).max()
        return listed(list(dict.fromkeys(term.covariate for term, part in zip(self.terms, parts, strict=True) if part)))


def with_strata_as_covariates(records: Records) -> Records:
    """Each stratifying column on its own, without their interactions."""
    if records.level is None:
        return records
    names = records.source["columns"]["stratify"]
    pattern = "(.*)" if len(names) == 1 else ", ".join(f"{re.escape(name)}=(.*)" for name in names)
    parts = [re.findall(f"^{pattern}\\Z", level, re.DOTALL)[0] for level in records.levels]
    added = []
    for name, labels in zip(names, np.array(parts, dtype=object).reshape(len(parts), -1).T, strict=True):
        categories = tuple(dict.fromkeys(labels))
        added.append(Covariate(name, np.array([categories.index(one) for one in labels])[records.level], categories))
    return dataclasses.replace(records, level=None, levels=(), covariates=(*records.covariates, *added))


def design_of(covariates: Sequence[Covariate], counts: Float[np.ndarray, " rows"]) -> Design:
    """Each column has mean 0 and variance 1 over all the subjects."""
    columns, terms = [], []
    for covariate in covariates:
        name, values, categories = covariate.name, covariate.values, covariate.categories
        if values.max() <= values.min() + _ROUNDING * abs(values).max():
            raise InputError(
                f"The covariate {quoted(name)} is constant: it has the same value for every subject analysed, so "
                "there is nothing to adjust for. Leave it out."
            )
        parts: list[tuple[np.ndarray, str | None, str | None]] = [(values, None, None)]
        if categories is not None:
            first, *others = np.unique(values)
            parts = [(1.0 * (values == code), categories[code], categories[first]) for code in others]
        for raw, category, against in parts:
            column, scale = _standardized(raw, counts)
            columns.append(column)
            terms.append(Term(name, category, against, scale))
    design = Design(np.stack(columns, axis=1), tuple(terms))
    if (direction := flat_direction(design.matrix)) is not None:
        raise InputError(
            f"The covariates {design.covariates_in(direction)} are collinear: one can be worked out from the others, "
            "so their effects cannot be told apart. Leave one of them out."
        )
    return design


def flat_direction(matrix: Float[np.ndarray, "rows terms"]) -> Float[np.ndarray, " terms"] | None:
    """A combination of the columns that is the same in every row, if there is one."""
    centred = matrix - matrix.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred / len(matrix))
    return directions[:, 0] if variances[0] < _COLLINEAR else None


def _standardized(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, float]:
    size = abs(values).max()  # so that no square overflows
    centred = values / size - np.average(values / size, weights=counts)
    sd = np.sqrt(np.average(centred**2, weights=counts))
    # The sign is set too, so that reversing a scale leaves even the random numbers as they were.
    sd *= np.sign(centred[np.argmax(abs(centred) > 1e-3 * sd)])
    return centred / sd, float(sd * size)
