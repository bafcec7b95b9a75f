"""Whom the curves are averaged over, and the layer that does so by levels."""

import dataclasses
import operator
from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import Bool, Float

from rmst_jax import checks
from rmst_jax.analysis.models.model import DrawnHazards, Model, Parts, Times, substream
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.inference.averaging.pulls import Pulls, Question
from rmst_jax.numerics.variates import Stream
from rmst_jax.options.settings import Settings
from rmst_jax.sampling.paths import Paths, Wanted
from rmst_jax.wording import counted, listed, option, quoted


def is_followed(subjects: Subjects, settings: Settings) -> Bool[np.ndarray, " rows"]:
    """A landmark compares those who are still followed then."""
    return subjects.time > (-np.inf if settings.landmark is None else settings.landmark)


def followed(subjects: Subjects, settings: Settings) -> Subjects:
    if settings.landmark is None:
        return subjects
    return subjects.selected(is_followed(subjects, settings))


def population(subjects: Subjects, settings: Settings) -> Subjects:
    """Return the trial's own subjects, or one group's."""
    compared = followed(subjects.trial, settings)
    if settings.standardize_to is None:
        return compared
    return compared.selected(compared.group == compared.labels.index(settings.standardize_to))


def comparable(subjects: Subjects) -> Subjects:
    """Return the subjects without the external rows of a level or a category that none of the trial's subjects has."""
    if (is_external := subjects.is_external) is None:
        return subjects
    if subjects.level is None:
        kinds = []
    else:
        kinds = [("level", subjects.levels, subjects.level)]
    if subjects.covariates is not None:
        columns = zip(subjects.columns, subjects.covariates.T, strict=True)
        kinds += [(f"{quoted(name)} of", labels, values.astype(int)) for (name, labels), values in columns if labels]
    is_kept = np.ones(len(is_external), dtype=bool)
    for kind, labels, positions in kinds:
        if (is_unseen := ~np.isin(positions, positions[~is_external])).any():
            unseen = listed([labels[position] for position in np.unique(positions[is_unseen])])
            checks.warn(
                f"None of the trial's subjects has the {kind} {unseen}, so the analysis leaves out the "
                f"{counted(round(subjects.counts @ is_unseen), 'external control')} there. If that is another "
                "spelling of one of the trial's, make them the same."
            )
            is_kept &= ~is_unseen
    if not (is_kept & is_external).any() and is_external.any():
        raise InputError(
            "No external control has a level and categories that the trial's subjects have, so none can inform them. "
            "Leave out any column that tells the two sources apart, and check that both spell their values alike."
        )
    if is_kept.all():
        return subjects
    return subjects.selected(is_kept)


def level_shares(subjects: Subjects, settings: Settings) -> Float[np.ndarray, " levels"]:
    """Return each level's share of the population, by weight if there are weights.

    Each level that has a share must have every group.
    """
    people = population(subjects, settings)
    rows = followed(subjects.trial, settings)
    groups = len(subjects.labels)
    assert people.level is not None and rows.level is not None
    sizes = np.bincount(
        people.level, people.counts * (1.0 if people.weight is None else people.weight), len(people.levels)
    )
    cells = np.bincount(rows.level * groups + rows.group, minlength=len(sizes) * groups).reshape(-1, groups)
    empty = np.argwhere((cells == 0) & (sizes[:, None] > 0))
    if lacking := [
        f"{quoted(people.levels[level])} lacks group {quoted(people.labels[group])}" for level, group in empty
    ]:
        when = "" if settings.landmark is None else " after the landmark"
        raise InputError(
            f"Every level needs every group{when}, but level {listed(lacking, quote=False)}. Merge small levels, "
            f"stratify by fewer columns, or adjust for them with {option(adjust='COL')}."
        )
    return sizes / sizes.sum()


def effective_size(subjects: Subjects) -> float:
    """Return Kish's effective sample size."""
    weight = subjects.relative_weights
    return (subjects.counts @ weight) ** 2 / (subjects.counts @ weight**2)


@dataclasses.dataclass(frozen=True, eq=False)
class Stratified(Model):
    """A model within each level. A group's curve is the mean of its levels', under uncertain shares. Those depend on
    the stream alone, so all groups have them in common."""

    levels: Mapping[int, Model]
    sizes: Float[np.ndarray, " levels"]

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        total = None
        shares = np.random.default_rng(stream).dirichlet(self.sizes, count).T.copy()
        for share, (position, level) in zip(shares, self.levels.items(), strict=True):
            part = jax.tree.map(
                share.__mul__, level.paths(substream(stream, position), times, wanted, count, for_outline)
            )
            if total is None:
                total = part
            else:
                total = jax.tree.map(operator.iadd, total, part)
        assert total is not None
        return total

    def hazards(self, stream: Stream, times: Times, count: int) -> DrawnHazards:
        each = [level.hazards(substream(stream, position), times, count) for position, level in self.levels.items()]
        return each[0]._replace(cumulative=np.concatenate([drawn.cumulative for drawn in each], axis=2))

    def prior(self) -> Model:
        return Stratified({position: level.prior() for position, level in self.levels.items()}, self.sizes)

    def pulls(self, question: Question) -> Pulls:
        each = [pulls for level in self.levels.values() if (pulls := level.pulls(question)) is not None]
        by_level = Pulls(*(np.stack(column, axis=-1) for column in zip(*each, strict=True)))
        total = self.sizes.sum()
        shares = self.sizes / total
        squared_shares = shares * (self.sizes + 1) / (total + 1)  # their means under the Dirichlet law
        alone = by_level.alone @ shares
        apart = by_level.alone - alone[..., None]
        between_levels = np.einsum("qgl,qhl,l->qgh", apart, apart, shares) / (total + 1)
        return Pulls(
            borrowed=by_level.borrowed @ shares,
            alone=alone,
            observed=by_level.observed @ shares,
            covariance=by_level.covariance @ squared_shares + between_levels,
            from_prior=by_level.from_prior @ squared_shares,
            events=by_level.events.sum(axis=-1),
        )

    @property
    def parts(self) -> Parts:
        return Parts(levels=self.levels)
