"""Draws of how much each arm's RMST moves if its marked dropouts have k times the later hazard of those who stayed.

A subject who left at c adds v ∫_c^t [(S(s)/S(c))^k - S(s)/S(c)] ds, where S is its own curve in that draw and v its
Dirichlet share of the arm. The hazard within each cell of a grid is taken to fall at the mean time of the cell's
events, which is exact while the event times are few enough to be the grid.

A share is the chance of being event-free at c, of not being censored before, and of leaving then. So it is drawn as
that product, with the same draw's curve. Drawn apart from the curve, it would leave intervals too narrow at small k.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.analysis.models.covariates import standardized_rows
from rmst_jax.analysis.models.model import DrawnHazards, Term, Times, mean_coefficients, substream
from rmst_jax.analysis.models.population import followed, is_followed, population
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.data.counting import mass_at_risk
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.regression.arm import log_risks
from rmst_jax.numerics.arrays import sums_from_the_end
from rmst_jax.numerics.variates import stream_of_seed
from rmst_jax.results.review import FACTORS
from rmst_jax.sampling.paths import PathReader, Wanted

_EVENT_CELLS = 40
_EVEN_CELLS = 8
_RISK_BIN = 0.5  # in log risk. Leavers who are this alike, and left in one cell, are taken at their mean
_FEWEST_DRAWS = 1_000
_DRAWS_AT_ONCE = 5_000
_MOST_HAZARDS = 30_000_000
_FOR_DROPOUTS = 300  # a stream of random numbers past those of the estimates, the figures and the coefficients


class Shifted(NamedTuple):
    """Joint draws."""

    main: Float[np.ndarray, "targets draws"]
    shifts: Float[np.ndarray, "groups factors draws"]


class _Cells(NamedTuple):
    ends: Times
    lumps: Times  # when each one's hazard falls
    events: Times  # sorted

    def passed(self, times: Times) -> tuple[Int[np.ndarray, " times"], Float[np.ndarray, " times"]]:
        """Return the cell that goes on after each time, and the share of its hazard that is over by then."""
        cell = self.ends.searchsorted(times, "right")
        starts = np.append(0.0, self.ends)
        before = np.append(0, self.events.searchsorted(self.ends, "right"))
        inside = np.diff(before)[cell]
        by_events = (self.events.searchsorted(times, "right") - before[cell]) / np.maximum(inside, 1)
        return cell, np.where(inside > 0, by_events, (times - starts[cell]) / np.diff(starts)[cell])


class _Kinds(NamedTuple):
    """One arm's subjects who were censored before the horizon, pooled, and in order of time."""

    is_marked: Bool[np.ndarray, " kinds"]
    level: Int[np.ndarray, " kinds"]
    cell: Int[np.ndarray, " kinds"]
    passed: Float[np.ndarray, " kinds"]
    time: Float[np.ndarray, " kinds"]
    matrix: Float[np.ndarray, "kinds terms"]
    share: Float[np.ndarray, " kinds"]  # of the arm
    hazard: Float[np.ndarray, " kinds"]  # their share of those still at risk
    size: Float[np.ndarray, " kinds"]  # Kish's


def shifted(estimator: Estimator, trial: Subjects, leaves: Bool[np.ndarray, " rows"]) -> Shifted:
    """`leaves` marks the trial's rows whose later hazard is varied."""
    settings = estimator.settings
    model = estimator.model
    horizon = estimator.time
    start = settings.window_start or 0.0
    groups = range(len(trial.labels))
    cells = _cells(followed(estimator.built.seen, settings), start, horizon)
    kinds = [_kinds(estimator, trial, leaves, group, cells) for group in groups]
    count = max(settings.draws // 2, _FEWEST_DRAWS)
    per_draw = len(cells.ends) * trial.num_hazards * max(len(model.parts.levels), 1) * len(groups)
    size = int(np.clip(_MOST_HAZARDS // per_draw, 100, _DRAWS_AT_ONCE))
    parts = []
    for first in range(0, count, size):
        stream = substream(stream_of_seed(settings.seed, _FOR_DROPOUTS), first)
        draws = min(size, count - first)
        paths = model.paths(stream, cells.ends, Wanted((0, 1)), draws)
        rows = cells.ends.searchsorted([horizon, start])
        at_ends = jax.tree.map(lambda part, rows=rows: part[rows], paths)
        read = PathReader(at_ends, np.array([[horizon]]), (start,))
        main = [read(target.functional(settings))[0] for target in estimator.main_targets]
        hazards = model.hazards(stream, cells.ends, draws)
        rng = np.random.default_rng([_FOR_DROPOUTS, *stream])
        shares = (_shares(kinds[group], paths.survival[:, group], rng) for group in groups)
        parts.append(
            (main, [_shifts(hazards, *each, cells, start) for each in zip(groups, kinds, shares, strict=True)])
        )
    return Shifted(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def _cells(subjects: Subjects, start: float, horizon: float) -> _Cells:
    events = np.sort(subjects.time[subjects.event & (subjects.time <= horizon)])
    if len(ends := np.unique(events)) > _EVENT_CELLS:
        ends = events[np.linspace(0, len(events) - 1, _EVENT_CELLS + 1).astype(int)[1:]]
    ends = np.unique(np.concatenate([ends, np.linspace(0, horizon, _EVEN_CELLS + 1), [start]]))[1:]
    inside, total = (np.bincount(ends.searchsorted(events), weights, len(ends)) for weights in (None, events))
    middles = ends - np.diff(ends, prepend=0.0) / 2
    return _Cells(ends, np.where(inside > 0, total / np.maximum(inside, 1), middles), events)


def _kinds(
    estimator: Estimator, trial: Subjects, leaves: Bool[np.ndarray, " rows"], group: int, cells: _Cells
) -> _Kinds:
    settings = estimator.settings
    parts = estimator.model.parts
    terms = parts.regressions[0].terms if parts.regressions else ()
    levels = np.array(list(parts.levels), dtype=int)
    is_member = (trial.group == group) & is_followed(trial, settings)
    if trial.level is not None:  # a level outside the population has no model
        is_member &= np.isin(trial.level, levels)
    arm = trial.selected(is_member)
    leaves = leaves[is_member]
    weight = arm.relative_weights * _calibration(arm, population(trial, settings), terms)
    mass = arm.counts * weight
    rows = np.flatnonzero(~arm.event & (arm.time < estimator.time) & (mass > 0))
    gone = arm.selected(rows)
    is_marked = leaves[rows]
    matrix = standardized_rows(gone, terms)
    cell, passed = cells.passed(gone.time)
    if gone.level is None:
        level = 0 * cell
    else:
        level = levels.searchsorted(gone.level)
    if terms:
        risks = np.floor(log_risks(mean_coefficients(parts, group), matrix) / _RISK_BIN)
    else:
        risks = ()
    keys = np.column_stack([cell, is_marked, *(is_marked * column for column in (level, *risks))]).astype(int)
    keys, kind = np.unique(keys, axis=0, return_inverse=True)
    columns = np.ones(len(rows)), weight[rows], passed, gone.time, *matrix.T
    pooled, *sums = (np.bincount(kind.ravel(), mass[rows] * column, len(keys)) for column in columns)
    means = np.array(sums) / pooled
    order = np.argsort(means[2], kind="stable")
    keys = keys[order]
    pooled = pooled[order]
    weights, passed, time = means[:3, order]
    matrix = means[3:, order].T
    others = np.delete(np.arange(len(mass)), rows)
    at_risk = sums_from_the_end(pooled) + mass_at_risk(arm.time[others], None, mass[others], np.nextafter(time, np.inf))
    shares = pooled / mass.sum(), pooled / at_risk, pooled / weights
    return _Kinds(keys[:, 1] > 0, keys[:, 2], keys[:, 0], passed, time, matrix, *shares)


def _calibration(arm: Subjects, people: Subjects, terms: Sequence[Term]) -> Float[np.ndarray, " rows"]:
    """Return factors that give an arm the population's mix of levels or mean covariates, as its curve has.

    In a large randomized trial they are near 1.
    """
    mass, wanted = ((part := subjects.counts * subjects.relative_weights) / part.sum() for subjects in (arm, people))
    if arm.level is not None and people.level is not None:
        return np.bincount(people.level, wanted, len(arm.levels))[arm.level] / np.bincount(arm.level, mass)[arm.level]
    if not terms:
        return np.ones(len(mass))
    matrix = standardized_rows(arm, terms)
    centred = matrix - mass @ matrix
    gap = wanted @ standardized_rows(people, terms) - mass @ matrix
    return np.maximum(1 + centred @ np.linalg.lstsq((mass * centred.T) @ centred, gap, rcond=1e-10)[0], 0.0)


def _shares(
    kinds: _Kinds, survival: Float[np.ndarray, "cells draws"], rng: np.random.Generator
) -> Iterator[Float[np.ndarray, " draws"]]:
    """Yield the share of each kind in turn. Each of the three chances is taken relative to its mean."""
    survival = np.concatenate([np.ones_like(survival[:1]), survival])
    uncensored = np.ones(survival.shape[1])
    each = zip(kinds.cell, kinds.passed, kinds.share, kinds.hazard, kinds.size, strict=True)
    for cell, passed, share, hazard, size in each:
        event_free = (1 - passed) * survival[cell] + passed * survival[cell + 1]
        if hazard < 1:
            drawn = rng.beta(size, size / hazard - size, len(uncensored))
        else:
            drawn = np.ones(len(uncensored))
        yield share * event_free / event_free.mean() * uncensored * drawn / hazard
        uncensored = uncensored * (1 - drawn) / ((1 - hazard) or 1.0)


def _shifts(
    hazards: DrawnHazards,
    group: int,
    kinds: _Kinds,
    shares: Iterator[Float[np.ndarray, " draws"]],
    cells: _Cells,
    start: float,
) -> Float[np.ndarray, "factors draws"]:
    cumulative = hazards.cumulative[..., group, :]
    coefficients = hazards.coefficients[..., group, :]
    cumulative = np.concatenate([0 * cumulative[:1], cumulative]).astype(np.float32)
    areas = np.zeros((len(FACTORS), cumulative.shape[-1]))  # from each kind's first lump of hazard
    for kind, share in itertools.compress(enumerate(shares), kinds.is_marked):
        cell = kinds.cell[kind]
        passed = float(kinds.passed[kind])
        left = max(kinds.time[kind], start)
        from_leaving = cumulative[cell:, :, kinds.level[kind]]
        risks = np.exp(log_risks(coefficients.swapaxes(1, 2), kinds.matrix[kind, None])[..., 0]).astype(np.float32)
        later = (
            np.maximum(from_leaving[1:] - ((1 - passed) * from_leaving[0] + passed * from_leaving[1]), 0) * risks
        ).sum(axis=1)
        lumps = np.append(cells.lumps[cell:], cells.ends[-1])
        lumps[0] += passed * (cells.ends[cell] - lumps[0])
        lumps = np.maximum(lumps, left)
        widths = np.diff(lumps).astype(np.float32)
        heights = np.empty_like(later)
        for row, factor in enumerate(FACTORS[:-1]):
            areas[row] += share * (widths @ np.exp(np.multiply(later, -factor, out=heights), out=heights))
        areas[-1] += share * (left - lumps[0])
    return areas - areas[FACTORS.index(1.0)]
