"""Which analyses get their posterior, and the estimates that make up for those that do not.

Every analysis has its counterpart, and gets its posterior too with a known chance, which is high near a threshold. Any
figure of one analysis is then estimated by

    the counterpart's + (the posterior's - the counterpart's) / the chance,

with the second term left out where there is no posterior. That is unbiased whatever the counterpart's faults. The
analyses are sampled independently, so the product of such estimates along a trial's course is unbiased too.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis.kaplan_meier import quantile
from rmst_jax.decisions.thresholds import Boundaries, Monitor, information_of, is_futile, succeeds
from rmst_jax.numerics.arrays import prepend
from rmst_jax.options.request import RunOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.course import Analyses, Block

Found = TypeVar("Found")

_FIRST_SAMPLE = 12  # posteriors of each analysis, which calibrate its counterpart
# The normal scores that they are spread over. Draws cannot resolve a much higher one.
_HIGHEST_SCORE = 2.7
_LOWEST_WITHOUT_FUTILITY = 0.5
_FEWEST_PAIRS = 5
_LEAST_SCATTER = 0.03
_DOUBT = 1.15  # a factor on the scatter of so small a sample
# In scatters, the distance at which half the analyses are sampled: from a threshold, and from an interval's end.
_NEAR_A_THRESHOLD = 2.0
_NEAR_AN_END = 1.2
_OF_AN_END = 0.06  # a further scatter, in sds, since the counterpart's interval is not shrunk or skewed
# A factor on the chance of a look past the follow-up, whose posterior can cost forty others.
_PAST_FOLLOW_UP = 0.4
_EXTREME = 1e-16


class Levels(NamedTuple, Generic[Found]):
    rough: Found
    full: Found
    weight: Float[np.ndarray, "trials looks+1"]  # 1 over the chance where there is a posterior, and else 0

    def estimate(self, figure: Callable[[Found], np.ndarray]) -> Float[np.ndarray, "trials looks+1 *shape"]:
        """Return a figure of each analysis. Where it is NaN, it counts as 0."""
        rough = np.nan_to_num(1.0 * figure(self.rough))
        full = np.nan_to_num(1.0 * figure(self.full))
        return rough + (self.weight.T * (full - rough).T).T


class Endings(NamedTuple):
    """The chance, for each trial, that it comes to an analysis and that it succeeds there."""

    reaches: Float[np.ndarray, "trials looks+1"]
    success: Float[np.ndarray, "trials looks+1"]


def stops(
    best: Float[np.ndarray, "trials analyses"],
    thresholds: Float[np.ndarray, "trials analyses"],
    futilities: Float[np.ndarray, "#trials analyses"],
) -> Bool[np.ndarray, "trials analyses"]:
    return succeeds(best, thresholds) | is_futile(best, futilities)


def endings(
    best: Levels[np.ndarray],
    thresholds: Float[np.ndarray, "trials looks+1"],
    futilities: Float[np.ndarray, "#trials looks+1"],
) -> Endings:
    goes_on = best.estimate(lambda level: ~stops(level, thresholds, futilities))
    reaches = prepend(1.0, np.cumprod(goes_on[:, :-1], axis=1))
    return Endings(reaches, reaches * best.estimate(lambda level: succeeds(level, thresholds)))


class Calibration(NamedTuple):
    """For each analysis, the line from the counterpart's normal score to the posterior's, and the scatter about it."""

    shift: Float[np.ndarray, " looks+1"]
    slope: Float[np.ndarray, " looks+1"]
    scatter: Float[np.ndarray, " looks+1"]  # infinite if the line is not to be trusted
    sd_ratio: Float[np.ndarray, " looks+1"]
    borrows: Float[np.ndarray, " looks+1"]  # whether the arms mostly do
    is_fitted: bool

    @classmethod
    def none(cls, analyses: int) -> "Calibration":
        """Return the one that leaves the counterpart as it is."""
        return cls(
            shift=np.zeros(analyses),
            slope=np.ones(analyses),
            scatter=np.full(analyses, np.inf),
            sd_ratio=np.ones(analyses),
            borrows=np.ones(analyses),
            is_fitted=False,
        )

    def applied(self, block: Block, settings: Settings) -> Analyses:
        """Return the counterpart's answers in the posterior's form."""
        from scipy.special import ndtr

        mean = block.approximate.mean
        sd = self.sd_ratio[:, None] * block.approximate.sd
        probability = ndtr(self.shift[:, None] + self.slope[:, None] * _scores(block, settings))
        reach = quantile(settings.level) * sd
        borrows = np.broadcast_to(self.borrows, mean.shape[:2])
        unknown = np.full(borrows.shape, np.nan)
        return Analyses(probability, mean, sd, mean - reach, mean + reach, borrows, unknown, unknown)


def _scores(block: Block, settings: Settings) -> Float[np.ndarray, "trials looks+1 contrasts"]:
    return (block.approximate.mean - (settings.margin or 0.0)) / block.approximate.sd


def _normal_scores(probabilities: np.ndarray | float) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(np.clip(probabilities, _EXTREME, 1 - _EXTREME))


def calibrated(block: Block, boundaries: Boundaries, settings: Settings, run: RunOptions) -> Calibration:
    """Calibrate each analysis that can end a trial, on a few trials whose scores span its thresholds."""
    scores = _scores(block, settings)
    calibration = Calibration.none(scores.shape[1])
    for analysis, futility in enumerate(boundaries.futilities):
        best = scores[:, analysis].max(axis=1)
        can_end = boundaries.can_end(analysis, block.schedule.past_follow_up[:, analysis])
        lowest = _LOWEST_WITHOUT_FUTILITY
        if futility:
            lowest = min(lowest, float(_normal_scores(futility)))
        trials = _nearest(np.where(can_end, best, np.nan), np.linspace(lowest, _HIGHEST_SCORE, _FIRST_SAMPLE))
        block.solve(trials, analysis, run)
        rough = scores[trials, analysis].ravel()
        probability = block.full.probability[trials, analysis].ravel()
        is_resolved = (probability > 0) & (probability < 1) & (abs(rough) < _HIGHEST_SCORE + 1)
        if is_resolved.sum() < _FEWEST_PAIRS or np.isnan(probability).any():
            continue
        full = _normal_scores(probability[is_resolved])
        line = np.linalg.lstsq(np.vander(rough[is_resolved], 2), full)[0]
        residuals = full - np.polyval(line, rough[is_resolved])
        calibration.slope[analysis], calibration.shift[analysis] = line
        calibration.scatter[analysis] = max(_DOUBT * residuals.std(ddof=2), _LEAST_SCATTER)
        calibration.sd_ratio[analysis] = (block.full.sd / block.approximate.sd)[trials, analysis].mean()
        calibration.borrows[analysis] = block.full.borrows[trials, analysis].mean().round()
    return calibration._replace(is_fitted=True)


def _nearest(scores: Float[np.ndarray, " trials"], targets: Float[np.ndarray, " targets"]) -> Int[np.ndarray, " some"]:
    """Return another trial for each target, as long as any has a score."""
    left = np.flatnonzero(np.isfinite(scores)).tolist()
    chosen = [left.pop(abs(scores[left] - target).argmin()) for target in targets[: len(left)]]
    return np.array(chosen, dtype=int)


class Sampling(NamedTuple):
    """How a block's analyses are chosen for their posteriors.

    Attributes:
        least_chance: that of an analysis which is near nothing. At 0, those with a counterpart never get one.
        leeway: how far the thresholds may yet move, in normal scores. Where it is not 0, no threshold stops a trial.
        has_intervals: whether their coverage is wanted.
    """

    least_chance: float
    leeway: float = 0.0
    has_intervals: bool = False


class Paths(NamedTuple):
    """A block's analyses, as far as any figure needs them."""

    levels: Levels[Analyses]
    information: Float[np.ndarray, "trials looks+1"]  # the counterpart's wherever it has one, sampled or not
    thresholds: Float[np.ndarray, "trials looks+1"]

    @property
    def best(self) -> Levels[np.ndarray]:
        return Levels(self.levels.rough.best, self.levels.full.best, self.levels.weight)


class Sampler(NamedTuple):
    boundaries: Boundaries
    calibration: Calibration
    sampling: Sampling
    settings: Settings
    run: RunOptions
    whole: int  # trials in all the blocks, if each gets every posterior

    def paths(
        self,
        block: Block,
        uniform: Float[np.ndarray, "trials looks+1"],
        truths: Float[np.ndarray, "trials contrasts"],
    ) -> Paths:
        """Go through a block's analyses in order. `uniform` decides which are sampled."""
        schedule = block.schedule
        rough = self.calibration.applied(block, self.settings)
        unknown = np.full(uniform.shape, np.nan)
        paths = Paths(Levels(rough, block.full, np.zeros(uniform.shape)), information_of(rough.sd), unknown)
        monitor = Monitor(self.boundaries, len(uniform))
        is_going = np.ones(len(uniform), dtype=bool)
        for analysis in range(uniform.shape[1]):
            is_due = is_going & schedule.is_held[:, analysis]
            lacking = np.flatnonzero(is_due & np.isnan(rough.best[:, analysis]))
            block.solve(lacking, analysis, self.run, self.whole)
            paths.levels.weight[lacking, analysis] = 1.0
            paths.information[lacking, analysis] = information_of(block.full.sd[lacking, analysis])
            past_follow_up = schedule.past_follow_up[:, analysis]
            paths.thresholds[:, analysis] = monitor.thresholds(analysis, paths.information[:, analysis], past_follow_up)
            if self.sampling.least_chance:
                chance = self._chances(paths, analysis, past_follow_up, truths)
                sampled = np.flatnonzero(is_due & (uniform[:, analysis] < chance))
                block.solve(sampled, analysis, self.run)
                paths.levels.weight[sampled, analysis] = 1 / chance[sampled]
            if not self.sampling.leeway:
                is_going &= self._may_go_on(paths, analysis)
        return paths

    def _futility(self, analysis: int) -> float:
        """While the thresholds are being found, only false positives count."""
        futilities = self.boundaries.binding_futilities if self.sampling.leeway else self.boundaries.futilities
        return futilities[analysis]

    def _may_go_on(self, paths: Paths, analysis: int) -> Bool[np.ndarray, " trials"]:
        """Return the trials whose later analyses count for anything."""
        futility = np.array(self._futility(analysis) if self.boundaries.is_binding else 0.0)
        return paths.best.estimate(lambda best: ~stops(best, paths.thresholds, futility))[:, analysis] != 0

    def _chances(
        self,
        paths: Paths,
        analysis: int,
        past_follow_up: Bool[np.ndarray, " trials"],
        truths: Float[np.ndarray, "trials contrasts"],
    ) -> Float[np.ndarray, " trials"]:
        """Return each trial's chance of a posterior. It is NaN for one without a counterpart, which has had its own."""
        rough = Analyses(*(column[:, analysis] for column in paths.levels.rough))
        scatter = np.hypot(self.calibration.scatter[analysis], self.sampling.leeway)
        thresholds = paths.thresholds[:, analysis]
        futility = self._futility(analysis)
        is_look = analysis < len(self.boundaries.looks)
        best = rough.probability.max(axis=1)
        distances = abs(_normal_scores(rough.probability) - _normal_scores(thresholds[:, None])).min(axis=1)
        if futility:
            distances = np.minimum(distances, abs(_normal_scores(best) - _normal_scores(futility)))
        chances = _nearness(distances / (_NEAR_A_THRESHOLD * scatter))
        if self.sampling.has_intervals:
            from_an_end = (np.minimum(abs(rough.lower - truths), abs(rough.upper - truths)) / rough.sd).min(axis=1)
            ends_here = stops(best, thresholds, np.array(futility)) | (not is_look)
            near = _NEAR_AN_END * np.hypot(scatter, _OF_AN_END)
            chances = np.maximum(chances, ends_here * _nearness(from_an_end / near))
        chances = np.maximum(chances, self.sampling.least_chance)
        if not is_look:
            return chances
        can_end = (thresholds < 1) | (futility > 0)
        return chances * can_end * np.where(past_follow_up, _PAST_FOLLOW_UP, 1.0)


def _nearness(distances: Float[np.ndarray, " trials"]) -> Float[np.ndarray, " trials"]:
    """It falls far more slowly than the chance that the levels disagree, so that no one trial can weigh much."""
    return 1 / (1 + distances**4)
