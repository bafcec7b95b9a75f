"""The innermost layer: the paper's model, with one law for all the groups, or with competing risks one for each cause.

The work is done on blocks of merged events. The tests hold the error that this leaves below a hundredth of an sd.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from rmst_jax.analysis import choices
from rmst_jax.analysis.models.model import Apart, Model, Parts, Times
from rmst_jax.analysis.models.stacked import LONG_TABLE, stack_of_law
from rmst_jax.data.counting import exact_table, of_one_cause
from rmst_jax.data.merging import Pace, merged
from rmst_jax.data.risk_table import RiskTable, empty_table
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import from_table, tabulated
from rmst_jax.inference.averaging.mixture import averaged_weights, checked_weights_prior
from rmst_jax.inference.averaging.periods import default_splits, equal_splits
from rmst_jax.inference.averaging.pulls import Pulls, Question, pulls_of
from rmst_jax.inference.fitting.fit import Fit, fit
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.scores import default_scores, unshared_weights
from rmst_jax.moments.central import Resolution
from rmst_jax.numerics.variates import Stream
from rmst_jax.options.settings import Settings
from rmst_jax.process.exact import ExactQuestions
from rmst_jax.process.prior import CompoundBetaStacy
from rmst_jax.sampling.drawing import Source, draw_paths
from rmst_jax.sampling.paths import Paths, Wanted
from rmst_jax.sampling.steps import steps_needed
from rmst_jax.stacks.posterior import Stack

_WIDEST_STEP = 0.35
_AT_EVENTS = 300
_FINEST_FOR_FEW = 0.12
# A median is read within one block, and competing causes take turns block by block.
_FOR_MEDIANS = 1 / 20
_FOR_CAUSES = 1 / 8
_FEWEST_KNOTS = 4
_MOST_KNOTS = 48
_FIXED_WEIGHTS_ROWS = 2_000  # with fixed weights the recursion is quick enough to take so many as they are
_STARTING_PRECISION = 1.0
_MOST_SCORES = 8  # with more, moments averaged over the weights take far longer than draws of the same accuracy


class Recipe(NamedTuple):
    """What the laws are made of, besides the subjects."""

    baselines: Sequence[Baseline]  # one for each cause
    settings: Settings  # with the precision and the borrowing spelled out
    time: float  # of the estimates
    effort: int
    scales: Sequence[float] | None = None  # of each group's counts and precision, for its clusters


def block_step(table: RiskTable) -> float:
    """The error goes as the step squared and the sd as events ** -0.5. With few events there is little to save."""
    events = (table.events.sum(axis=0) * table.repeats).sum() / _AT_EVENTS
    if events > 1:
        return _WIDEST_STEP * events**-0.25
    return max(_WIDEST_STEP * events**2, _FINEST_FOR_FEW)


def with_events_merged(law: Law, times: Times, step: float, pace: Pace | None = None) -> Law:
    """Return the law in blocks that are good at these times, and up to the last of them."""
    breaks = np.concatenate([law.splits, times, [] if law.landmark is None else [law.landmark]])
    table = merged(law.table.trimmed(times.max()), breaks, times.max(keepdims=True), step, pace)
    return dataclasses.replace(law, table=table)


class _Recursion(ExactQuestions):
    source: Source
    knots: int = eqx.field(static=True)

    @property
    def _labels(self) -> None:
        return None

    def _law(self) -> Law:
        return self.source.law

    def _mixture(self) -> WeightMixture | None:
        return self.source.mixture

    def _resolution(self) -> Resolution:
        if self.source.mixture is None:
            return super()._resolution()
        return Resolution(self.knots, points=2)


@dataclasses.dataclass(frozen=True, eq=False)
class Hazards(Model):
    """Each source holds its full table. `fineness` scales the blocks."""

    sources: Sequence[Source]
    settings: Settings
    has_causes: bool = False
    fit: Fit | None = None
    fineness: float = 1.0
    shared_until: float = math.inf  # from `sharing_ends`
    _stacks: dict[float, Stack | None] = dataclasses.field(default_factory=dict, init=False)
    _last_merged: dict[tuple[bytes, float], tuple[Source, ...]] = dataclasses.field(default_factory=dict, init=False)

    def paths(self, stream: Stream, times: Times, wanted: Wanted, count: int, for_outline: bool = False) -> Paths:
        sources = self._merged(times, _FOR_MEDIANS if wanted.median else 1.0)
        return draw_paths(stream, sources, times, wanted=wanted, count=count, for_outline=for_outline)

    def prior(self) -> Model:
        laws = [
            dataclasses.replace(source.law, table=empty_table(source.law.table.num_groups)) for source in self.sources
        ]
        sources = [as_source(law, self.settings, shared_until=self.shared_until) for law in laws]
        return Hazards(sources, self.settings, self.has_causes)

    def pulls(self, question: Question) -> Pulls:
        return pulls_of(self._merged(question.times, 1.0), question)

    def exact(self, times: Times) -> ExactQuestions | None:
        """The causes' times lost must add up in every draw, so with causes all comes from draws."""
        if (source := self.parts.source) is None:
            return None
        if source.mixture is not None and self.settings.borrowing != "none" and len(source.law.scores) > _MOST_SCORES:
            return None
        if source.mixture is not None or source.law.table.num_rows > _FIXED_WEIGHTS_ROWS:
            (source,) = self._merged(times, 1.0)
        knots = 3 * steps_needed(source.law, times.max()) // 2
        most = _MOST_KNOTS if source.law.precision <= 10 else knots
        return _Recursion(source, int(np.clip(knots, _FEWEST_KNOTS, most)))

    def stack(self, horizon: float) -> Stack | None:
        if not self.has_causes and horizon not in self._stacks:
            self._stacks[horizon] = stack_of_law(self.sources[0].law, self.settings, horizon, self.shared_until)
        return self._stacks.get(horizon)

    def medians(self, stream: Stream, event_times: Times, count: int) -> Float[np.ndarray, "groups draws"]:
        end = max(source.law.table.time[-1] for source in self.sources)
        return self.paths(stream, np.array([end]), Wanted(median=True), count).median[0]  # type: ignore[index]

    @property
    def parts(self) -> Parts:
        if self.has_causes:
            return Parts()
        return Parts(self.sources[0], self.fit, step=self._step)

    def finer(self) -> Model | None:
        table = self.sources[0].law.table
        if self.has_causes or table.num_rows <= LONG_TABLE or (table.exact_ties and table.num_groups > 1):
            return None
        return dataclasses.replace(self, fineness=self.fineness / 3)

    @property
    def _step(self) -> float:
        step = min(block_step(source.law.table) for source in self.sources) * self.fineness
        return step * (_FOR_CAUSES if len(self.sources) > 1 else 1.0)

    def _merged(self, times: Times, fineness: float) -> tuple[Source, ...]:
        if (key := (times.tobytes(), fineness)) not in self._last_merged:
            step = self._step * fineness
            self._last_merged.clear()
            self._last_merged[key] = tuple(
                source._replace(law=with_events_merged(source.law, times, step)) for source in self.sources
            )
        return self._last_merged[key]


def hazards_of(subjects: Subjects, recipe: Recipe, sets: Sequence[tuple[int, ...]] | None) -> Model:
    """Return the model of all the groups together, or of sets of groups that share nothing with each other."""
    settings = recipe.settings
    if sets is not None:
        groups = len(subjects.labels)
        models = {}
        concentration = checked_weights_prior(choices.concentration(settings, groups), (1, groups + 1))[0]
        for some in sets:
            members = subjects.of_groups(list(some))
            if (
                members.weight is None
                and members.worth is not None
                and (members.worth == members.counts[:, None]).all()
            ):
                members = dataclasses.replace(members, worth=None)
            prior = dataclasses.replace(settings, weights_prior=concentration[[0, *(1 + group for group in some)]])
            if recipe.scales is not None:  # the prior shrinks with the data, so that it pulls no harder
                members = members.with_worth_times(recipe.scales[some[0]])
                prior = prior.with_precision_times(recipe.scales[some[0]])
            models[some] = hazards_of(members, recipe._replace(settings=prior), None)
        return Apart(models)
    shared_until = sharing_ends(subjects, settings, recipe.time)
    laws = [
        starting_law(table, recipe.baselines[cause], settings, cause, shared_until)
        for cause, table in enumerate(_tables(subjects, settings))
    ]
    laws[0], result = _fitted(laws[0], subjects, settings)
    sources = [as_source(law, settings, recipe.effort, shared_until=shared_until) for law in laws]
    return Hazards(sources, settings, subjects.cause is not None, result, shared_until=shared_until)


def sharing_ends(subjects: Subjects, settings: Settings, time: float) -> float:
    """Return the end of the shortest follow-up if other groups have events after it, up to this time, or else infinity.

    A group past its follow-up says nothing of the weights. It would take the prior's small share of those events, and
    look better than the groups that have them.
    """
    if settings.borrowing == "none" or settings.is_fitted:
        return math.inf
    end = float(subjects.last_times.min())
    if (subjects.event & (subjects.time > end) & (subjects.time <= time)).any():
        return end
    return math.inf


def _tables(subjects: Subjects, settings: Settings) -> list[RiskTable]:
    """Return a table for each cause."""
    causes = range(subjects.num_hazards)
    if subjects.worth is not None:
        return [_table_of_shares(subjects.at_their_worth(cause), cause) for cause in causes]
    table, origins = tabulated(subjects, tie_rule(subjects, settings))
    if subjects.cause is None or origins is None:
        return [table]
    return [of_one_cause(table, origins, subjects.cause, cause) for cause in causes]


def _table_of_shares(subjects: Subjects, cause: int) -> RiskTable:
    """Return the table of one group whose counts are not whole.

    At a tie each cause's events leave before the next one's, which shares the fall out as a Dirichlet law does.
    """
    if subjects.cause is None:
        return exact_table(subjects)
    of_the_cause = exact_table(dataclasses.replace(subjects, event=subjects.cause == cause))
    so_far = exact_table(dataclasses.replace(subjects, event=subjects.event & (subjects.cause <= cause)))
    return dataclasses.replace(of_the_cause, survivors=so_far.survivors)


def tie_rule(subjects: Subjects, settings: Settings) -> str:
    """Spread ties are quicker, and are used wherever they give the same posterior."""
    if settings.ties == "spread" or settings.fits_precision:
        return settings.ties
    if settings.borrowing == "none":  # without shared jumps, ties across groups can only be rounding
        return "spread"
    is_long = len(subjects.time) > LONG_TABLE and subjects.count is None
    if is_long and len(np.unique(subjects.time[subjects.event])) == subjects.event.sum():
        return "spread"
    return "exact"


def starting_law(
    table: RiskTable, baseline: Baseline, settings: Settings, cause: int = 0, shared_until: float = math.inf
) -> Law:
    """Return a law with equal weights. A period starts where the sharing ends."""
    if settings.borrowing == "none":
        splits = np.zeros(0)
    elif settings.splits is not None:
        splits = settings.splits
    elif settings.method == "averaged":
        splits = default_splits(table, shared_until)
    else:
        splits = equal_splits(table, 2)
    if shared_until < math.inf:
        splits = np.union1d(splits, shared_until)
    scores = default_scores(table.num_groups)
    if settings.fits_precision:
        precision = _STARTING_PRECISION
    else:
        precision = settings.precision_of(cause)
    weights = np.full((len(splits) + 1, len(scores)), 1 / len(scores))
    if settings.borrowing == "none" and table.num_groups > 1:
        weights = unshared_weights(table.num_groups)[None]
    return Law(jax.tree.map(np.asarray, baseline), np.asarray(precision), weights, splits, table, scores)


def _fitted(law: Law, subjects: Subjects, settings: Settings) -> tuple[Law, Fit | None]:
    """Fit those of the law's hyperparameters that the settings leave free."""
    free = ["precision"] if settings.fits_precision else []
    hyperpriors = {}
    if settings.borrowing != "none" and len(law.scores) > 1:
        if settings.method == "plug-in":
            free += ["weights", "splits"] if settings.splits is None else ["weights"]
            hyperpriors = {"weights": choices.concentration(settings, law.table.num_groups)}
        elif free:
            free.append("weights")
    if not free:
        return law, None
    table = law.table
    if table.num_rows > LONG_TABLE:
        table = with_events_merged(law, table.time[-1:], block_step(table) / 4).table
    prior = CompoundBetaStacy(law.baseline, law.precision, law.weights, law.splits, groups=subjects.labels)
    result = fit(prior, from_table(table, subjects), free, hyperpriors=hyperpriors, seed=settings.seed)
    precision, weights, splits = map(np.asarray, (result.prior.precision, result.prior.weights, result.prior.splits))
    return dataclasses.replace(law, precision=precision, weights=weights, splits=splits), result


def as_source(
    law: Law, settings: Settings, effort: int = 0, known: WeightMixture | None = None, shared_until: float = math.inf
) -> Source:
    """The averaged method's weights are replaced by their posterior, of which the first periods' may be known."""
    mixture = None
    if len(law.scores) > 1 and settings.method == "averaged":
        if settings.borrowing == "none":  # as a mixture of one point, it shares the usual compilation
            mixture = WeightMixture.of_known(law.weights)
        else:
            mixture = averaged_weights(law, _concentrations(law, settings), settings.seed, effort, known, shared_until)
            law = dataclasses.replace(law, weights=mixture.draws.mean(axis=1))
    landmark = None
    if settings.landmark is not None:
        landmark = np.asarray(settings.landmark)
    return Source(dataclasses.replace(law, landmark=landmark), mixture)


def _concentrations(law: Law, settings: Settings) -> Float[np.ndarray, "periods scores"]:
    """A prior for each of the periods that were given serves both parts of one that the law has cut in two."""
    given = choices.concentration(settings, law.table.num_groups)
    if settings.splits is None:
        return checked_weights_prior(given, law.weights.shape)
    by_period = checked_weights_prior(given, (len(settings.splits) + 1, len(law.scores)))
    return by_period[np.append(0, settings.splits.searchsorted(law.splits, "right"))]
