"""How alike the groups' subjects are: in their covariates, or in weighted levels."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from rmst_jax import checks
from rmst_jax.analysis.counterpart import finite
from rmst_jax.analysis.further.external_controls import as_own_group
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.models.covariates import FAR_APART
from rmst_jax.data.subjects import Subjects
from rmst_jax.results.further import Balance
from rmst_jax.wording import option, quoted


class _Column(NamedTuple):
    """A covariate, or whether each row is in one category."""

    name: str
    category: str | None
    values: Shaped[np.ndarray, " rows"]


def balance(latest: AtHorizon) -> tuple[Balance, ...]:
    """Return how far each group, and any external controls, lie from the reference in each column."""
    subjects = latest.study.subjects
    settings = latest.study.settings
    columns = list(_columns(subjects))
    if not columns:
        return ()
    everyone = as_own_group(subjects, settings)
    reference = everyone.labels.index(settings.reference)
    rows = tuple(row for column in columns for row in _balance_in(column, everyone, reference))
    for row in rows:
        if row.group == settings.external and subjects.covariates is not None and abs(row.difference or 0) > FAR_APART:
            checks.warn(
                f"The external controls barely overlap with {quoted(settings.reference)} in {quoted(row.covariate)}. "
                "Drift then passes for an effect of that column, so the evidence can hardly show it. Keep to those "
                f"who could have joined the trial, or cap them with {option(external_worth='N')}."
            )
    return rows


def _columns(subjects: Subjects) -> Iterator[_Column]:
    if subjects.covariates is not None:
        for column, values in zip(subjects.columns, subjects.covariates.T, strict=True):
            if column.categories is None:
                yield _Column(column.name, None, values)
            else:
                yield from _categories(column.name, column.categories, values)
    elif subjects.level is not None and (subjects.weight is not None or subjects.is_external is not None):
        yield from _categories("level", subjects.levels, subjects.level)


def _categories(name: str, categories: Sequence[str], codes: Shaped[np.ndarray, " rows"]) -> list[_Column]:
    """Return a column for each category that is present. Of two, the second says it all."""
    columns = [_Column(name, categories[code], codes == code) for code in np.unique(codes).astype(int)]
    return columns[1:] if len(columns) == 2 else columns


def _balance_in(column: _Column, everyone: Subjects, reference: int) -> Iterator[Balance]:
    group = everyone.group
    counts = everyone.counts
    size = abs(1.0 * column.values).max() or 1.0  # so that no square overflows
    means = np.bincount(group, counts * column.values / size) / everyone.sizes
    variances = np.bincount(group, counts * (column.values / size - means[group]) ** 2) / everyone.sizes
    weighted_means = None
    if everyone.weight is not None:
        mass = counts * everyone.weight
        weighted_means = np.bincount(group, mass * column.values / size) / np.bincount(group, mass)
    for position, label in enumerate(everyone.labels):
        if position == reference:
            continue
        sd = math.sqrt((variances[position] + variances[reference]) / 2) or math.nan
        weighted_difference = None
        if weighted_means is not None:
            weighted_difference = finite(float(weighted_means[position] - weighted_means[reference]) / sd)
        yield Balance(
            group=label,
            covariate=column.name,
            category=column.category,
            mean=float(size * means[position]),
            reference_mean=float(size * means[reference]),
            difference=finite(float(means[position] - means[reference]) / sd),
            weighted_difference=weighted_difference,
        )
