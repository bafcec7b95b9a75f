"""What every layer of a model gives: joint draws of the groups' curves, moments if it has them, and what it is."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.inference.averaging.pulls import Pulls, Question, independent
from rmst_jax.inference.fitting.fit import Fit
from rmst_jax.inference.regression.coefficients import CoefficientSample
from rmst_jax.numerics.variates import Stream, random_bits
from rmst_jax.process.exact import ExactQuestions
from rmst_jax.sampling.drawing import Source
from rmst_jax.sampling.paths import Paths, Wanted, continued, cumulative_hazards, joined
from rmst_jax.stacks.posterior import Stack

_PILOT_TIMES = 24
_MEDIAN_TIMES = 96
_PILOT_DRAWS = 1_000
_FOR_LATER = 2**30  # a counter past those of the groups, levels and causes

Times: TypeAlias = Float[np.ndarray, " times"]


class Term(NamedTuple):
    """One standardized column of covariates, which has one coefficient in each group."""

    covariate: str
    category: str | None
    against: str | None
    scale: float  # the change in the covariate that raises the column by 1
    centre: float  # the value at which the column is 0


class Regressed(NamedTuple):
    """One group's coefficients for one cause, under a part of the model that has this probability."""

    group: int
    cause: int
    terms: tuple[Term, ...]
    sample: CoefficientSample
    probability: float = 1.0


@dataclasses.dataclass(frozen=True)
class Parts:
    """What a model is made of, for the report. Each layer adds its own."""

    source: Source | None = None  # if the whole model is one law
    fit: Fit | None = None
    step: float | None = None  # of that law's blocks
    levels: Mapping[int, "Model"] = dataclasses.field(default_factory=dict)
    regressions: Sequence[Regressed] = ()


def mean_coefficients(parts: Parts, group: int) -> Float[np.ndarray, "causes terms"]:
    of_the_group = [part for part in parts.regressions if part.group == group]
    means = np.zeros((1 + max(part.cause for part in of_the_group), len(of_the_group[0].terms)))
    for part in of_the_group:
        means[part.cause] += part.probability * part.sample.mean
    return means


class DrawnHazards(NamedTuple):
    """What subjects can be drawn from. The cumulative hazards are those of a subject whose terms are all 0."""

    cumulative: Float[np.ndarray, "times causes levels groups draws"]
    coefficients: Float[np.ndarray, "causes terms groups draws"]


def substream(stream: Stream, position: int) -> Stream:
    return random_bits(stream, np.array([position]))


class Model(abc.ABC):
    @abc.abstractmethod
    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        """Draw the groups' curves, as in `draw_paths`. `wanted.median` is for `medians` to ask."""

    def hazards(self, stream: Stream, times: Times, count: int) -> DrawnHazards:
        """Draw the cumulative hazards at increasing times. The levels are those of `parts`, in order.

        Up to 10,000 draws are of the same curves as `paths` gives for this stream and these times.
        """
        cumulative = cumulative_hazards(self.paths(stream, times, Wanted((0,)), count))[:, :, None]
        return DrawnHazards(cumulative, np.zeros((cumulative.shape[1], 0, *cumulative.shape[-2:])))

    @abc.abstractmethod
    def prior(self) -> "Model":
        """Return the model to draw from before any outcome is seen, with all that its settings took from the data."""

    def exact(self, times: Times) -> ExactQuestions | None:
        """Return a process that gives the moments at these times, if there is one."""
        return None

    def stack(self, horizon: float) -> Stack | None:
        """Return the model as a stack of one trial, if that serves its RMSTs."""
        return None

    def pulls(self, question: Question) -> Pulls | None:
        """Return how far borrowing and the prior pull these estimates, if that can be had without draws."""
        return None

    @property
    def parts(self) -> Parts:
        return Parts()

    def finer(self) -> "Model | None":
        """Return the same on finer blocks of events, where their error must be measured."""
        return None

    def under(self, prob_same: float) -> "Model":
        """Return the same model with another probability that any external controls are like the trial's own."""
        return self

    def medians(self, stream: Stream, event_times: Times, count: int) -> Float[np.ndarray, "groups draws"]:
        """Draw each group's median, which is infinite where a curve stays above one half at all these times.

        They are read at the event times, or where those are many, between some that a pilot run shows to matter.
        """
        times = event_times
        enough = -1
        if len(times) > _MEDIAN_TIMES:
            rough = np.linspace(0, len(times) - 1, _PILOT_TIMES).astype(int)
            pilot = self._heights(substream(stream, 0), times[rough], times[rough[-2]], _PILOT_DRAWS)
            passed = (pilot > 0.5).sum(axis=0)
            spans = rough[np.clip([passed.min(axis=1) - 1, passed.max(axis=1)], 0, _PILOT_TIMES - 1)].T
            near = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in spans]))
            kept = np.union1d(rough, near[np.linspace(0, len(near) - 1, _MEDIAN_TIMES).round().astype(int)])
            enough = rough[min(passed.max() + 2, _PILOT_TIMES - 1)]
        else:
            kept = np.arange(len(times))
        heights = self._heights(stream, times[kept], times[enough], count)
        passed = (heights > 0.5).sum(axis=0)
        after = np.minimum(passed, len(kept) - 1)
        before = np.maximum(after - 1, 0)
        high, low = (np.take_along_axis(heights, index[None], axis=0)[0] for index in (before, after))
        share = np.where(high > low, (high - 0.5) / np.where(high > low, high - low, 1.0), 1.0).clip(0, 1)
        position = np.ceil(kept[before] + share * (kept[after] - kept[before])).astype(int)
        return np.where(passed < len(kept), times[position], np.inf)

    def _heights(
        self, stream: Stream, times: Times, enough: float, count: int
    ) -> Float[np.ndarray, "times groups draws"]:
        """Draw the curves, but only up to `enough` if every curve has reached one half by then.

        The end of follow-up is dear to draw.
        """
        heights = self.paths(stream, times[times <= enough], Wanted(), count, True).survival
        if len(heights) < len(times) and (heights[-1] > 0.5).any():
            return self.paths(stream, times, Wanted(), count, True).survival
        return heights


@dataclasses.dataclass(frozen=True, eq=False)
class Apart(Model):
    """Independent models, each for some of the groups. A group's random numbers do not depend on which others are
    drawn."""

    models: Mapping[tuple[int, ...], Model]

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        each = [
            model.paths(substream(stream, groups[0]), times, wanted, count, for_outline)
            for groups, model in self.models.items()
        ]
        return jax.tree.map(self._in_order, joined(each, axis=-2))

    def medians(self, stream: Stream, event_times: Times, count: int) -> Float[np.ndarray, "groups draws"]:
        each = [
            model.medians(substream(stream, groups[0]), event_times, count) for groups, model in self.models.items()
        ]
        return self._in_order(np.concatenate(each))

    def prior(self) -> Model:
        return Apart({groups: model.prior() for groups, model in self.models.items()})

    def pulls(self, question: Question) -> Pulls:
        each = [pulls for model in self.models.values() if (pulls := model.pulls(question)) is not None]
        columns = zip(*(pulls._replace(covariance=pulls.variances) for pulls in each), strict=True)
        joint = Pulls(*(self._in_order(np.concatenate(column, axis=1).T).T for column in columns))
        return joint._replace(covariance=independent(joint.covariance))

    def _in_order(self, values: Float[np.ndarray, "... groups draws"]) -> Float[np.ndarray, "... groups draws"]:
        return values.take(np.argsort(np.concatenate(list(self.models))), axis=-2)


@dataclasses.dataclass(frozen=True, eq=False)
class Spliced(Model):
    """The curves of a model of the data up to some time, which go on as those of a model of more data do."""

    early: Model
    until: float
    late: Model

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        """The times must be increasing."""
        if times[-1] <= self.until:
            return self.early.paths(stream, times, wanted, count, for_outline)
        before, after = np.split(times, [times.searchsorted(self.until)])
        early = self.early.paths(stream, np.append(before, self.until), wanted, count, for_outline)
        late = self.late.paths(substream(stream, _FOR_LATER), np.append(self.until, after), wanted, count, for_outline)
        return continued(early, late)

    def prior(self) -> Model:
        return self.late.prior()

    def under(self, prob_same: float) -> Model:
        return Spliced(self.early.under(prob_same), self.until, self.late.under(prob_same))

    @property
    def parts(self) -> Parts:
        return self.early.parts
