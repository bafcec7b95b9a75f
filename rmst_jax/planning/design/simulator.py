"""Simulating a design's trials at one size, a block at a time, so that memory does not grow with their number."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from rmst_jax.analysis.solver.solve import share_of_a_chunk
from rmst_jax.decisions.thresholds import Boundaries, information_of
from rmst_jax.errors import InputError
from rmst_jax.options.request import RunOptions
from rmst_jax.options.settings import Settings
from rmst_jax.planning.design.cohorts import Cohort, Recruiter
from rmst_jax.planning.design.course import Block
from rmst_jax.planning.design.large_sample import has_a_counterpart
from rmst_jax.planning.design.truths import Truth
from rmst_jax.planning.design.two_levels import Calibration, Paths, Sampler, Sampling, calibrated
from rmst_jax.planning.protocol.calendar import Calendar
from rmst_jax.planning.workers import bar_on_one_machine
from rmst_jax.results.batch import TrialBatch

_TRIALS_IN_A_BLOCK = 2_048
_SUBJECTS_IN_A_BLOCK = 2**21
_FEW_TRIALS = 40  # so many get every posterior, for little more than a calibration costs
# Far from every threshold, about so many of a case's trials get a posterior, and no smaller a share.
_FAR_SAMPLE = 20
_FAR_SHARE = 0.003
# A rehearsal calibrates the counterpart, or finds the information to plan for, on so many trials of each case.
_TO_CALIBRATE = 128
_FOR_THE_INFORMATION = 512
_FEWEST_REHEARSED = 12
_REHEARSED_IN_FULL = 48
# Random numbers that no design's own trials have.
_FOR_A_REHEARSAL = 2**31 + 1
_FOR_SAMPLING = 2**31 + 9


class Case(NamedTuple):
    """One kind of trial. Its key picks its random numbers."""

    key: int
    truth: Truth
    drift: float | None = None  # None leaves out the external controls


class Simulated(NamedTuple):
    """A block of trials."""

    cases: Int[np.ndarray, " trials"]  # positions
    truths: Float[np.ndarray, "trials contrasts"]  # the true differences
    block: Block
    paths: Paths


@dataclasses.dataclass(frozen=True)
class Simulator:
    recruiter: Recruiter
    counts: Int[np.ndarray, " arms"]
    calendar: Calendar
    boundaries: Boundaries
    own_rule: Callable[[TrialBatch], ArrayLike] | None  # a user's, which judges the final analysis in place of theirs
    settings: Settings
    run: RunOptions
    stated_information: float | None
    calibration: Calibration | None = None  # without one, every analysis gets its posterior

    @property
    def is_calibrated(self) -> bool:
        return self.calibration is not None and self.calibration.is_fitted

    def with_boundaries(self, boundaries: Boundaries) -> "Simulator":
        return dataclasses.replace(self, boundaries=boundaries)

    def approximating(self, case: Case) -> "Simulator":
        """Return the same with the bare counterpart, if its analysis has one."""
        if self.own_rule is not None or not has_a_counterpart(self._cohort(case, 0).whole, self.settings):
            return self
        return dataclasses.replace(self, calibration=Calibration.none(len(self.calendar.looks) + 1))

    def calibrated(self, cases: Sequence[Case]) -> "Simulator":
        """Return the same with the counterpart calibrated on trials of these cases, if its analysis has one."""
        approximating = self.approximating(cases[0])
        if approximating.calibration is None:
            return self
        block = approximating._rehearsal(cases, _TO_CALIBRATE)
        return dataclasses.replace(self, calibration=calibrated(block, self.boundaries, self.settings, self.run))

    def for_figures(self, cases: Sequence[Case], trials: int) -> "Simulator":
        """Return the same by two levels, unless the trials are few, or have one analysis that a stack can take."""
        is_quick = share_of_a_chunk(self._cohort(cases[0], 0).whole, self.settings) is not None
        if trials <= _FEW_TRIALS or (is_quick and not len(self.calendar.looks)):
            return dataclasses.replace(self, calibration=None)
        return self.calibrated(cases)

    def planned_for(self, case: Case) -> "Simulator":
        """Return the same with any spending planned for the stated final information, or else for the case's."""
        spending = self.boundaries.spending
        if spending is None:
            return self
        spending = spending._replace(information=self.stated_information or self._final_information(case))
        return self.with_boundaries(dataclasses.replace(self.boundaries, spending=spending))

    def _final_information(self, case: Case) -> float:
        if self.calibration is None:
            block = self._rehearsal([case], _REHEARSED_IN_FULL)
            block.solve(np.arange(len(block.latest)), len(self.calendar.looks), self.run)
            sds = block.full.sd[:, -1]
        else:
            sds = self.calibration.applied(self._rehearsal([case], _FOR_THE_INFORMATION), self.settings).sd[:, -1]
        if np.isnan(sds).all():
            raise InputError(
                "No simulated trial could be analysed, so there is no information to plan the spending by."
            )
        return float(f"{information_of(sds[np.isfinite(sds)]):.4g}")

    def _rehearsal(self, cases: Sequence[Case], trials: int) -> Block:
        count = max(min(trials, self._block_length // len(cases)), _FEWEST_REHEARSED)
        apart = [case._replace(key=_FOR_A_REHEARSAL + position) for position, case in enumerate(cases)]
        return self._block([self._cohort(case, replicate) for case in apart for replicate in range(count)])

    def blocks(self, cases: Sequence[Case], trials: int, sampling: Sampling) -> Iterator[Simulated]:
        """Yield so many trials of each case, one case after another."""
        total = len(cases) * trials
        differences = np.array([case.truth.differences(self.settings, self.counts) for case in cases])
        calibration = self.calibration or Calibration.none(len(self.calendar.looks) + 1)
        whole = total if self.calibration is None else 0
        sampler = Sampler(self.boundaries, calibration, sampling, self.settings, self.run, whole)
        streams = [np.random.default_rng([self.settings.seed, _FOR_SAMPLING, case.key]) for case in cases]
        length = math.ceil(total / math.ceil(total / self._block_length))
        with bar_on_one_machine(total, self.run.progress) as advance:
            for start in range(0, total, length):
                positions, replicates = np.divmod(np.arange(start, min(start + length, total)), trials)
                each = zip(positions.tolist(), replicates.tolist(), strict=True)
                block = self._block([self._cohort(cases[position], replicate) for position, replicate in each])
                uniform = np.array([streams[position].random(len(calibration.shift)) for position in positions])
                truths = differences[positions]
                yield Simulated(positions, truths, block, sampler.paths(block, uniform, truths))
                advance(len(positions))

    @property
    def _block_length(self) -> int:
        subjects = int(self.counts.sum()) + self.recruiter.external_subjects
        return min(max(_SUBJECTS_IN_A_BLOCK // subjects, 1), _TRIALS_IN_A_BLOCK)

    def _block(self, cohorts: list[Cohort]) -> Block:
        return Block(cohorts, self.calendar, self.recruiter.labels, self.settings, self.calibration is not None)

    def _cohort(self, case: Case, replicate: int) -> Cohort:
        seeds = [self.settings.seed, case.key, replicate, *self.counts.tolist()]
        return self.recruiter.cohort(case.truth, self.counts, replicate, case.drift, seeds)


def least_chance(trials: int) -> float:
    """Return the chance of a posterior for an analysis that is far from every threshold."""
    return min(max(_FAR_SAMPLE / trials, _FAR_SHARE), 1.0)
