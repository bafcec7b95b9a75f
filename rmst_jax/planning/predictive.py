"""Subjects drawn from a posterior: for the rest of a running trial, or for a new trial after a pilot."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from rmst_jax import checks
from rmst_jax.analysis.models.covariates import standardized_rows
from rmst_jax.analysis.models.model import Model, substream
from rmst_jax.analysis.study import Study
from rmst_jax.data.counting import exact_table
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.regression.arm import log_risks
from rmst_jax.numerics.arrays import log_sum_exp, prepend
from rmst_jax.numerics.variates import Stream, stream_of_seed
from rmst_jax.options.settings import Settings
from rmst_jax.tails.hazard import Knowledge, cause_shares, course_of, later_rises, tail_of
from rmst_jax.tails.windows import Windows, time_per_event, well_followed, windows_of

NOTHING_YET = -1.0  # what a new subject has survived: it may have its event at 0 itself
_EVEN_TIMES = 64
_MOST_EVENT_TIMES = 384
# A tail is drawn at these multiples of the follow-up. Past the last its hazard stays as it is.
_TAIL_TIMES = np.geomspace(1 / 16, 32, 46)
_FAR = 1e9  # times the last of those
_FEWEST_FOR_A_TAIL = 250  # draws, from which it learns how precise the recent hazards are
_AT_ONCE = 1_000  # draws
_FOR_THE_MEAN = 4_000  # draws
_DRAWN = ("cumulative", "tails", "coefficients")
# These streams of random numbers lie past those of the estimates and the figures.
_FOR_HAZARDS = 200
_FOR_THE_MIX = 201
_FOR_THE_TAIL = 2**29  # a counter past those of the groups, levels and causes


class Fates(NamedTuple):
    time: Float[np.ndarray, " subjects"]
    cause: Int[np.ndarray, " subjects"]

    def replaced(self, rows: np.ndarray, others: "Fates") -> "Fates":
        self.time[rows], self.cause[rows] = others
        return self


class Scaling(NamedTuple):
    """Factors on each draw's hazards, within cells of time. The last cell's go on past its end."""

    ends: Float[np.ndarray, " cells"]
    factors: Float[np.ndarray, "draws groups cells"]

    def applied(
        self, cumulative: Float[np.ndarray, "draws causes levels groups knots"], times: Float[np.ndarray, " knots-1"]
    ) -> Float[np.ndarray, "draws causes levels groups knots"]:
        """Scale cumulative hazards that start from 0. The times are those of their rises."""
        cells = np.minimum(self.ends.searchsorted(times), len(self.ends) - 1)
        return prepend(0.0, (np.diff(cumulative) * self.factors[:, None, None, :, cells]).cumsum(axis=-1))


@dataclasses.dataclass(frozen=True)
class Curves:
    """Cumulative hazards. They rise at the observed event times, and on an even grid for all that lies between
    those. From its end on, each curve has a tail, whose hazard is constant between the tail's times.

    A subject has the level and the covariates of one of the data's rows.
    """

    times: Float[np.ndarray, " times"]
    # Positions among them, from -1. Where events are very many, a rise is shared out evenly between these.
    drawn_at: Int[np.ndarray, " drawn"]
    tail_times: Float[np.ndarray, " later"]  # from 0, with every curve's end among them
    level: Int[np.ndarray, " rows"]
    matrix: Float[np.ndarray, "rows terms"]
    cumulative: Float[np.ndarray, "*draws causes levels groups drawn"]  # level from each end on
    tails: Float[np.ndarray, "*draws causes levels groups later"]  # what is added since the end
    coefficients: Float[np.ndarray, "*draws causes groups terms"]

    @property
    def num_groups(self) -> int:
        return self.tails.shape[-2]

    def of_draw(self, draw: int | slice | Int[np.ndarray, " some"]) -> "Curves":
        drawn = (getattr(self, name)[draw] for name in _DRAWN)
        return Curves(self.times, self.drawn_at, self.tail_times, self.level, self.matrix, *drawn)

    def fates(
        self,
        rows: Int[np.ndarray, " subjects"],
        group: Int[np.ndarray, " subjects"],
        survived: Float[np.ndarray, " subjects"],
        lives: Float[np.ndarray, "causes subjects"],
    ) -> Fates:
        """Return the subjects' fates for one draw.

        Each subject lasts until it has spent its life of some cause: a standard exponential.
        """
        time = np.empty(lives.shape)
        order = np.empty(lives.shape)
        cells = self.level[rows] * self.num_groups + group
        passed = self.times.searchsorted(survived, "right")
        for cell, (level, arm) in enumerate(np.ndindex(self.tails.shape[1:3])):
            members = np.flatnonzero(cells == cell)
            for cause, risk in enumerate(self._risks(rows[members], arm)):
                curve = self.cumulative[cause, level, arm]
                tail = self.tails[cause, level, arm]
                spent = self._at(curve, tail, survived[members], passed[members]) + lives[cause, members] / risk
                position = np.interp(spent, curve, self.drawn_at)
                is_later = spent >= curve[-1]
                later = np.interp(spent - curve[-1], tail, self.tail_times)
                on_grid = self.times.take(np.maximum(np.ceil(position).astype(int), passed[members]), mode="clip")
                time[cause, members] = np.where(is_later, later, on_grid)
                order[cause, members] = np.where(is_later, later, position - len(self.times))  # within a step too
        first = order.argmin(axis=0)
        return Fates(time[first, np.arange(len(first))], first)

    def of_all_causes(
        self, rows: Int[np.ndarray, " subjects"], group: int, times: Float[np.ndarray, " asked"]
    ) -> Float[np.ndarray, "subjects asked"]:
        """Return, for one draw, each subject's cumulative hazard."""
        total = np.zeros((len(rows), len(times)))
        passed = self.times.searchsorted(times, "right")
        for cause, risk in enumerate(self._risks(rows, group)):
            parts = zip(self.cumulative[cause, :, group], self.tails[cause, :, group], strict=True)
            total += risk[:, None] * np.array([self._at(*part, times, passed) for part in parts])[self.level[rows]]
        return total

    def scaled(self, scaling: Scaling) -> "Curves":
        """Return the same draws with their hazards multiplied."""
        cumulative = scaling.applied(self.cumulative, self.times[self.drawn_at[1:]])
        tails = scaling.applied(self.tails, (self.tail_times[1:] + self.tail_times[:-1]) / 2)
        return dataclasses.replace(self, cumulative=cumulative, tails=tails)

    def by_draw(
        self, rows: Int[np.ndarray, " subjects"], times: Float[np.ndarray, " asked"]
    ) -> Float[np.ndarray, "draws groups subjects asked"]:
        """Return, for many draws, each subject's cumulative hazard of all causes, were it in each group."""
        curves = _read_at(self.times.searchsorted(times, "right") - 1, self.drawn_at, self.cumulative)
        curves += _read_at(times, self.tail_times, self.tails)
        risks = np.exp(log_risks(self.coefficients, self.matrix[rows]))
        return np.einsum(
            "dcsgt,dcgs->dgst", curves.astype(np.float32)[:, :, self.level[rows]], risks.astype(np.float32)
        )

    def _at(self, curve: np.ndarray, tail: np.ndarray, times: np.ndarray, passed: np.ndarray) -> np.ndarray:
        return np.interp(passed - 1, self.drawn_at, curve) + np.interp(times, self.tail_times, tail)

    def _risks(self, rows: Int[np.ndarray, " subjects"], group: int) -> Float[np.ndarray, "causes _"]:
        if not self.matrix.shape[1]:  # one column serves them all
            return np.ones((len(self.tails), 1))
        return np.exp(log_risks(self.coefficients[:, group], self.matrix[rows]))


def _read_at(
    points: Float[np.ndarray, " points"], knots: Float[np.ndarray, " knots"], values: Float[np.ndarray, "... knots"]
) -> Float[np.ndarray, "... points"]:
    """Interpolate many curves along their last axis."""
    position = np.interp(points, knots, np.arange(len(knots)))
    before = position.astype(int)
    after = np.minimum(before + 1, len(knots) - 1)
    return values[..., before] + (position - before) * (values[..., after] - values[..., before])


# From draws up to the horizon, to the factors on each one's hazards.
Move: TypeAlias = Callable[[Curves], Scaling]


class World(NamedTuple):
    """One draw of all that is unknown. Up to the horizon it is from the model of the estimates, and later from that of
    all the data."""

    early: Curves
    late: Curves | None
    horizon: float

    def fates(
        self,
        rows: Int[np.ndarray, " subjects"],
        group: Int[np.ndarray, " subjects"],
        survived: Float[np.ndarray, " subjects"],
        lives: Float[np.ndarray, "2 causes subjects"],
    ) -> Fates:
        found = self.early.fates(rows, group, survived, lives[0])
        if self.late is None:
            return found
        on = np.flatnonzero(found.time > self.horizon)
        later = self.late.fates(rows[on], group[on], np.maximum(survived[on], self.horizon), lives[1][:, on])
        return found.replaced(on, later)


class Predictive:
    """`count` draws, which are made a block at a time. Without `goes_on`, times past the horizon mean only that."""

    def __init__(self, subjects: Subjects, settings: Settings, count: int, goes_on: bool) -> None:
        whole = dataclasses.replace(settings, landmark=None, window_start=None, standardize_to=None, rule=None)
        with checks.collected_warnings():  # the analysis of the same data has given them
            self.study = Study(subjects, whole)
            (self.horizon,) = settings.times
            early = self.study.built(self.horizon)
            self.trial = self.study.subjects.trial
            self._models = [early.model]
            self._join = min(self.horizon, early.join)
            if goes_on and self.trial.time.max() > self._join:
                self._models.append(self.study.built(math.inf).model)
        self.count = count
        self._seed = settings.seed
        # Where the arms were not made alike by chance, each has a population of its own.
        self.are_alike = settings.standardize_to is None and subjects.weight is None and subjects.entry is None
        self._moved_by: Move | None = None
        self._block = functools.lru_cache(maxsize=1)(self._drawn_block)
        self._moved = functools.lru_cache(maxsize=1)(self._moved_block)

    def move(self, factors: Move) -> None:
        """From now on, multiply each draw's hazards by the factors that its curves up to the horizon give."""
        self._moved_by = factors

    def sample(self, count: int) -> Curves:
        """Return draws up to the horizon that are apart from those of the worlds, and are never moved."""
        return self._drawn(-1, 0, count)

    @property
    def has_one_kind(self) -> bool:
        """Whether one row will do for every subject."""
        trial = self.trial
        return all(column is None for column in (trial.level, trial.covariates, trial.weight, trial.entry))

    def world(self, draw: int) -> World:
        block, position = divmod(draw, _AT_ONCE)
        count = min(self.count - draw + position, _AT_ONCE)
        return self._world([part.of_draw(position) for part in self._moved(block, count, self._moved_by)])

    @functools.cached_property
    def mean_world(self) -> World:
        """The mean curves, at the mean coefficients."""

        def mean_of(curves: Curves) -> Curves:
            at_the_ends = curves.cumulative[..., -1:]
            cumulative = _of_the_mean_curve(curves.cumulative)
            tails = _of_the_mean_curve(at_the_ends + curves.tails[..., :-1]) - cumulative[..., -1:]
            tails = _going_on(np.maximum.accumulate(tails.clip(0), axis=-1), curves.tail_times)
            coefficients = curves.coefficients.mean(axis=0)
            return dataclasses.replace(curves, cumulative=cumulative, tails=tails, coefficients=coefficients)

        each = [mean_of(self._drawn(-1 - block, 0, _AT_ONCE)) for block in range(_FOR_THE_MEAN // _AT_ONCE)]
        stacked = {name: np.array([getattr(curves, name) for curves in each]) for name in _DRAWN}
        later = [mean_of(self._drawn(-1, 1, _AT_ONCE)) for _ in self._models[1:]]  # no true RMST rests on it
        return self._world([mean_of(dataclasses.replace(each[0], **stacked)), *later])

    def recruited(
        self, uniform: Float[np.ndarray, " subjects"], group: Int[np.ndarray, " subjects"], draw: int | None
    ) -> Int[np.ndarray, " subjects"]:
        """Return a row for each new subject.

        In a draw the rows have Dirichlet weights, since their mix is uncertain too.
        """
        rows = np.zeros(len(group), dtype=int)
        mass = self.trial.counts
        if self.has_one_kind or not len(group):
            return rows
        if draw is not None:
            mass = np.random.default_rng([self._seed, _FOR_THE_MIX, draw]).standard_gamma(mass)
        for arm in np.unique(group):
            so_far = np.cumsum(mass if self.are_alike else mass * (self.trial.group == arm))
            rows[group == arm] = so_far.searchsorted(uniform[group == arm] * so_far[-1], "right")
        return rows

    def subjects(
        self, rows: Int[np.ndarray, " subjects"], group: Int[np.ndarray, " subjects"], fates: Fates
    ) -> Subjects:
        """Return new subjects, followed until their events."""
        cause = None if self.trial.cause is None else fates.cause
        event = np.ones(len(rows), dtype=bool)
        recruits = self.trial.selected(rows)
        return dataclasses.replace(recruits, time=fates.time, event=event, group=group, cause=cause, count=None)

    def _world(self, parts: list[Curves]) -> World:
        return World(parts[0], parts[1] if len(parts) > 1 else None, self._join)

    def _drawn_block(self, block: int, count: int) -> list[Curves]:
        return [self._drawn(block, part, count) for part in range(len(self._models))]

    def _moved_block(self, block: int, count: int, move: Move | None) -> list[Curves]:
        parts = self._block(block, count)
        if move is None:
            return parts
        scaling = move(parts[0])
        return [part.scaled(scaling) for part in parts]

    def _drawn(self, block: int, part: int, count: int) -> Curves:
        """Return the early part, or the late."""
        stream = substream(substream(stream_of_seed(self._seed, _FOR_HAZARDS), block % 2**30), part)
        with checks.collected_warnings():
            return drawn_curves(self._models[part], math.inf if part else self._join, self.trial, stream, count)


def _of_the_mean_curve(cumulative: Float[np.ndarray, "draws ..."]) -> Float[np.ndarray, "..."]:
    """Return the cumulative hazard of the draws' mean survival."""
    return np.log(len(cumulative)) - log_sum_exp(-cumulative, axis=0)


def _going_on(
    tails: Float[np.ndarray, "... later-1"], times: Float[np.ndarray, " later"]
) -> Float[np.ndarray, "... later"]:
    """Return the tails with a value for the last time, which is so far that they need no other."""
    last_hazards = (tails[..., -1:] - tails[..., -2:-1]) / (times[-2] - times[-3])
    return np.concatenate([tails, tails[..., -1:] + last_hazards * (times[-1] - times[-2])], axis=-1)


def representatives(
    trial: Subjects, mass: Float[np.ndarray, " rows"], most: int, order: Int[np.ndarray, " rows"]
) -> tuple[Int[np.ndarray, " people"], Float[np.ndarray, " people"]]:
    """Return a row for each kind of subject, and the mass of its kind. Too many are thinned evenly, in this order."""
    if trial.covariates is None:
        level = trial.level_positions
        _, rows, kinds = np.unique(level, return_index=True, return_inverse=True)
        return rows, np.bincount(kinds, mass)
    if len(mass) <= most:
        return np.arange(len(mass)), mass
    evenly = (np.arange(most) + 0.5) / most
    return order[np.cumsum(mass[order]).searchsorted(evenly * mass.sum())], np.ones(most)


def drawn_curves(model: Model, limit: float, trial: Subjects, stream: Stream, count: int) -> Curves:
    """Draw the curves, which are the model's own up to the limit where they are followed so far.

    Past an arm's follow-up the posterior is the prior's, under which a curve tends to fall in one step. Trials do not,
    so the tail takes over where fewer than ten are at risk.
    """
    end = limit if limit < math.inf else trial.time.max()
    events = np.unique(trial.time[trial.event & (trial.time <= end)])
    even = np.linspace(0, end, _EVEN_TIMES + 1)[1:]
    thinned = events[np.linspace(0, len(events) - 1, min(len(events), _MOST_EVENT_TIMES)).round().astype(int)]
    times = np.union1d(even, events)
    kept = np.union1d(even, thinned)
    drawn = model.hazards(stream, kept, max(count, _FEWEST_FOR_A_TAIL))
    parts = model.parts
    cumulative = prepend(0.0, drawn.cumulative.transpose(4, 1, 2, 3, 0))
    drawn_at = np.append(-1, times.searchsorted(kept))
    level = np.zeros(len(trial.time), dtype=int)
    if trial.level is not None:
        level = np.searchsorted(list(parts.levels), trial.level).clip(max=len(parts.levels) - 1)

    grid = np.append(0.0, kept)
    seen = dataclasses.replace(trial, level=level).until(limit)
    assert seen.level is not None
    tables = [exact_table(seen.of_level(position)) for position in range(cumulative.shape[2])]
    ends = np.array([np.where(table.last_times >= limit, limit, well_followed(table)) for table in tables])
    ends = grid[grid.searchsorted(ends, "right") - 1]
    tail_times = np.union1d(np.append(0.0, ends), end * np.append(_TAIL_TIMES, _FAR))
    wait = time_per_event(exact_table(seen))
    tails = np.empty((*cumulative.shape[:-1], len(tail_times) - 1))
    for position, table in enumerate(tables):
        curves = cumulative[:, :, position]
        windows = windows_of(table, ends[position], 0.0, wait)
        passed = times.searchsorted(np.array(windows.edges), "right")
        at_the_edges = _read_at(passed - 1, drawn_at, curves)
        tail_stream = substream(stream, _FOR_THE_TAIL + position)
        tails[:, :, position] = _tails(tail_stream, windows, at_the_edges.transpose(3, 1, 2, 0), tail_times[:-1])
        for group, last in enumerate(grid.searchsorted(ends[position])):
            curves[:, :, group, last:] = curves[:, :, group, last, None]
    matrix = standardized_rows(trial, parts.regressions[0].terms if parts.regressions else ())
    coefficients = drawn.coefficients.transpose(3, 0, 2, 1)
    every = Curves(times, drawn_at, tail_times, level, matrix, cumulative, _going_on(tails, tail_times), coefficients)
    if count == len(cumulative):
        return every
    # A mixture's draws come in the order of its parts.
    return every.of_draw(((np.arange(count) + 0.5) * len(cumulative) / count).astype(int))


def _tails(
    stream: Stream,
    windows: Windows,
    cumulative: Float[np.ndarray, "edges causes groups draws"],
    times: Float[np.ndarray, " later"],
) -> Float[np.ndarray, "draws causes groups later"]:
    """Return what the tails of one level add to its cumulative hazards by these times."""
    total = cumulative.sum(axis=1)
    tail = tail_of(stream, windows, Knowledge(leaves_effect_open=True), total)
    course = course_of(tail, times)
    rises = later_rises(tail, course, stream, total, np.arange(total.shape[-1]))
    added = prepend(0.0, rises.T.cumsum(axis=-1))[..., course.steps.searchsorted(times)]
    return cause_shares(windows, cumulative).transpose(2, 0, 1)[..., None] * added[:, None]
