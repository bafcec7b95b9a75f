"""The layer for covariates. A group's curve is the mean of those that its own regression predicts for a population."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rmst_jax import checks
from rmst_jax.analysis.models.covariates import check_group, standard_of
from rmst_jax.analysis.models.hazards import as_source, block_step, starting_law, with_events_merged
from rmst_jax.analysis.models.model import (
    DrawnHazards,
    Model,
    Parts,
    Regressed,
    Term,
    Times,
    substream,
)
from rmst_jax.analysis.models.population import comparable, followed, population
from rmst_jax.analysis.models.stacked import LONG_TABLE
from rmst_jax.analysis.run import side_by_side
from rmst_jax.data.merging import Pace
from rmst_jax.data.risk_table import empty_table
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.regression.arm import Arm
from rmst_jax.inference.regression.coefficients import CoefficientSample, resampled, sample_coefficients
from rmst_jax.inference.regression.population import Population, draw_reweightings
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law
from rmst_jax.numerics.risk_grids import RISK_POINTS
from rmst_jax.numerics.variates import Stream
from rmst_jax.options.settings import Settings
from rmst_jax.sampling.drawing import Risks, Source, draw_paths
from rmst_jax.sampling.paths import Paths, Wanted, cumulative_hazards, joined
from rmst_jax.wording import quoted

_DRAWS_AT_ONCE = 10_000
# How fine the blocks are, against those without covariates.
_FINENESS = 1 / 2
_FOR_MANY_CAUSES = 1 / 6
_LOW_RISK = 2.0**-6  # curves are in float32, so at a risk of 1 a large hazard would be lost
_PRIOR_POINTS = 500
_FOR_COEFFICIENTS = 200  # a stream of random numbers past those of the estimates and the figures


class Regression(NamedTuple):
    """One group's model, with an arm, a law and a sample for each cause. The samples' points go together.

    A prior has no arms.
    """

    arms: list[Arm]
    laws: list[Law]
    samples: list[CoefficientSample]
    population: Population

    def picks(self, stream: Stream, count: int) -> Int[np.ndarray, " draws"]:
        """Return a point for each draw."""
        rng = np.random.default_rng(stream)
        weights = np.prod([sample.weights for sample in self.samples], axis=0)
        return rng.permutation(resampled(rng, weights / weights.sum(), count))

    def sources(self, times: Times) -> list[Source]:
        if not self.arms:
            return [Source(law) for law in self.laws]
        causes = len(self.arms)
        sources = []
        for cause, (arm, law, sample) in enumerate(zip(self.arms, self.laws, self.samples, strict=True)):
            step = block_step(arm.of_all_causes) * (_FINENESS if causes <= 2 else _FOR_MANY_CAUSES)
            short = with_events_merged(law, times, step, Pace(arm.of_all_causes, cause / causes))
            sources.append(arm.source(short, sample.points))
        return sources


@dataclasses.dataclass(frozen=True, eq=False)
class Standardized(Model):
    """The Dirichlet weights on the population depend on the stream alone, so all groups have them in common."""

    regressions: Mapping[int, Regression]
    matrix: Float[np.ndarray, "rows terms"]
    counts: Float[np.ndarray, " rows"]
    terms: tuple[Term, ...]

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        shared = np.random.default_rng(stream)
        parts = []
        each = side_by_side(
            lambda regression: regression.sources(times), list(self.regressions.values()), len(self.counts) > LONG_TABLE
        )
        sources = dict(zip(self.regressions, each, strict=True))
        for start in range(0, count, _DRAWS_AT_ONCE):
            size = min(_DRAWS_AT_ONCE, count - start)
            groups = []
            reweightings = draw_reweightings(shared, self.counts, size)
            for group, regression in self.regressions.items():
                group_stream = substream(substream(stream, group), start)
                people = regression.population
                picks = regression.picks(group_stream, size)
                masses = people.masses(picks, reweightings)[None]
                risks = Risks(np.exp(people.grid.points), masses, picks if regression.arms else None)
                groups.append(
                    draw_paths(
                        group_stream,
                        tuple(sources[group]),
                        times,
                        risks,
                        wanted=wanted,
                        count=size,
                        for_outline=for_outline,
                    )
                )
            parts.append(joined(groups, axis=-2))
        return joined(parts, axis=-1)

    def hazards(self, stream: Stream, times: Times, count: int) -> DrawnHazards:
        cumulative = []
        coefficients = []
        for group, regression in self.regressions.items():
            group_stream = substream(substream(stream, group), 0)
            picks = regression.picks(group_stream, count)
            masses = np.full((1, RISK_POINTS, count), 1 / RISK_POINTS, np.float32)
            risks = Risks(np.full((len(regression.laws), RISK_POINTS), _LOW_RISK), masses, picks)
            paths = draw_paths(
                group_stream, tuple(regression.sources(times)), times, risks, wanted=Wanted((0,)), count=count
            )
            cumulative.append(cumulative_hazards(paths)[:, :, None] / _LOW_RISK)
            coefficients.append(np.array([sample.points[picks].T for sample in regression.samples])[:, :, None])
        return DrawnHazards(np.concatenate(cumulative, axis=-2), np.concatenate(coefficients, axis=-2))

    def prior(self) -> Model:
        def before_data(group: int, regression: Regression) -> Regression:
            rng = np.random.default_rng([_FOR_COEFFICIENTS, group])
            points = rng.standard_normal((len(regression.laws), _PRIOR_POINTS, len(self.terms)))
            equal = np.full(_PRIOR_POINTS, 1 / _PRIOR_POINTS)
            samples = [
                old._replace(points=new, weights=equal) for old, new in zip(regression.samples, points, strict=True)
            ]
            laws = [dataclasses.replace(law, table=empty_table(1)) for law in regression.laws]
            return Regression([], laws, samples, Population(self.matrix, self.counts, points, np.zeros(len(laws)), rng))

        return dataclasses.replace(
            self, regressions={group: before_data(group, regression) for group, regression in self.regressions.items()}
        )

    @property
    def parts(self) -> Parts:
        each = [
            (group, *item) for group, regression in self.regressions.items() for item in enumerate(regression.samples)
        ]
        return Parts(regressions=[Regressed(group, cause, self.terms, sample) for group, cause, sample in each])


def standardized(
    subjects: Subjects, baselines: Sequence[Baseline], settings: Settings, groups: Sequence[int]
) -> Standardized:
    """Fit the regressions of these groups. Only those still followed at a landmark are modelled."""
    subjects = comparable(followed(subjects, settings))
    standard = standard_of(subjects, settings)
    people = population(subjects, settings)
    matrix = population(dataclasses.replace(subjects, covariates=standard.matrix), settings).covariates
    assert matrix is not None

    def regression(group: int) -> Regression:
        members = subjects.of_groups([group])
        label = quoted(subjects.labels[group])
        order = np.argsort(members.time, kind="stable")  # as in the table, so that its rows are read one after another
        members = members.selected(order)
        rows = np.asfortranarray(standard.matrix[subjects.group == group][order])
        rng = np.random.default_rng([settings.seed, _FOR_COEFFICIENTS, group])
        arms = [Arm(members.at_their_worth(cause), rows, cause) for cause in range(subjects.num_hazards)]
        if subjects.is_external is None:
            check_group(subjects, standard, group, arms, people)
        laws = [
            as_source(starting_law(arm.table, baselines[cause], settings, cause), settings).law
            for cause, arm in enumerate(arms)
        ]
        samples = [sample_coefficients(arm, law, settings.draws, rng) for arm, law in zip(arms, laws, strict=True)]
        points = np.array([sample.points for sample in samples])
        events = np.array([arm.event_counts.sum() for arm in arms])
        averaged_over = Population(matrix, people.counts, points, events, rng)
        if not all(sample.settled for sample in samples):
            precision = max(float(law.precision) for law in laws)
            checks.warn(
                f"At precision {precision:g} the coefficients' posterior in group {label} is far from "
                "normal, and its correction did not converge, so the adjusted results are only rough. Adjust for "
                "fewer columns, or merge rare categories."
            )
        if not averaged_over.grid.is_accurate:
            checks.warn(
                f"The risks of the causes vary in so many ways that their average in group {label} is only rough. "
                "Join causes that are not of interest, or adjust for fewer columns."
            )
        return Regression(arms, laws, samples, averaged_over)

    regressions = side_by_side(regression, groups, len(subjects.time) > LONG_TABLE)
    return Standardized(dict(zip(groups, regressions, strict=True)), matrix, people.counts, standard.terms)
