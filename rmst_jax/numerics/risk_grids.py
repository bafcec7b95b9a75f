"""A few relative risks that stand for those of any number of subjects.

What a subject can expect is smooth in its log risks. So it is a sum of what the grid's points can expect, with masses
that are linear in a few features of the subject.
"""

import abc
import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from rmst_jax.numerics.arrays import Array, constant, namespace

RISK_POINTS = 24  # a grid has a multiple of this many
_MOST_POINTS = 384
_POINTS_PER_UNIT = 2.5
_MOST_CHOSEN = 240
_PROBES = 300
_LARGEST_SPREAD = 0.02  # of a probe's errors, against its mean
_NOTHING_LEFT = 1e-7


class RiskGrid(abc.ABC):
    points: Float[Array, "causes points"]  # log risks
    is_accurate: bool = True
    to_masses: Float[Array, "features points"]

    @abc.abstractmethod
    def features(self, log_risk: Float[Array, "causes ... subjects"]) -> Iterator[Float[Array, "... subjects"]]: ...

    def mean_masses(
        self, log_risk: Float[Array, "causes sets subjects"], shares: Float[Array, " subjects"]
    ) -> Float[Array, "sets points"]:
        means = [feature @ shares for feature in self.features(log_risk)]
        return namespace(log_risk).array(means).T @ self.to_masses


class ChebyshevGrid(RiskGrid):
    """For one cause. A curve S ** exp(x) changes over about one unit of x, so concrete risks that span many units get
    more points. Traced ones that would need them give NaN."""

    def __init__(self, log_risk: Float[Array, "... subjects"]) -> None:
        xp = namespace(log_risk)
        lowest, highest = constant((log_risk.min(), log_risk.max()))
        self._middle = (lowest + highest) / 2
        half = (highest - lowest) / 2 + 1e-3
        if xp is np:
            size = min(RISK_POINTS * int(np.ceil(2 * half * _POINTS_PER_UNIT / RISK_POINTS)), _MOST_POINTS)
        else:
            size = 2 * RISK_POINTS
            half = xp.where(half < RISK_POINTS / 2, half, np.nan)
        angles = np.pi * (np.arange(size) + 0.5) / size
        self._half = half
        self.points = (self._middle + half * np.cos(angles))[None]
        self.to_masses = np.cos(np.outer(np.arange(size), angles)) * 2 / size
        self.to_masses[0] /= 2

    def features(self, log_risk: Float[Array, "1 ... subjects"]) -> Iterator[Float[Array, "... subjects"]]:
        twice = 2 * (log_risk[0] - self._middle) / self._half
        older = namespace(twice).ones_like(twice)
        old = twice / 2
        for _ in self.to_masses:
            yield older
            older, old = old, twice * old - older


@dataclasses.dataclass(frozen=True)
class _Probes:
    """Incidences under constant hazards, which are of the kind that the grid must average."""

    cause: Int[np.ndarray, " probes"]
    hazards: Float[np.ndarray, "probes causes"]  # cumulative, at a log risk of 0

    def at(self, log_risk: Float[np.ndarray, "causes ... subjects"]) -> Iterator[Float[np.ndarray, "... subjects"]]:
        risk = np.exp(log_risk)
        yield np.ones(risk.shape[1:])  # so that the masses add up to 1
        for cause, hazards in zip(self.cause, self.hazards, strict=True):
            total = np.tensordot(hazards, risk, 1)
            yield -hazards[cause] * risk[cause] / total * np.expm1(-total)


class ChosenGrid(RiskGrid):
    """For several causes, where a product of grids would be too large. Gaussian elimination on a table of probes by
    subjects picks the subjects that interpolate the rest, until each probe's mean is within `tolerance`, relatively.
    """

    def __init__(
        self, log_risk: Float[np.ndarray, "causes subjects"], events: Float[np.ndarray, " causes"], tolerance: float
    ) -> None:
        rng = np.random.default_rng(0)
        causes = len(log_risk)
        hazards = (events + 0.5) * np.exp(rng.standard_normal((_PROBES, causes)))
        hazards *= np.geomspace(0.02, 10, _PROBES)[:, None] / hazards.sum(axis=1, keepdims=True)
        probes = _Probes(np.arange(_PROBES) % causes, hazards * np.exp(-np.median(log_risk, axis=1)))
        table = np.array(list(probes.at(log_risk)))
        errors = table / table.mean(axis=1, keepdims=True)
        rows = [0]
        columns = [0]
        while True:
            errors -= np.outer(errors[:, columns[-1]] / errors[rows[-1], columns[-1]], errors[rows[-1]])
            squares = np.einsum("ij,ij->i", errors, errors) / errors.shape[1]
            self.is_accurate = squares.max() < _LARGEST_SPREAD**2 and abs(errors.mean(axis=1)).max() < tolerance
            is_full = len(rows) % RISK_POINTS == 0 and (self.is_accurate or len(rows) == _MOST_CHOSEN)
            if is_full or squares.max() < _NOTHING_LEFT**2:
                break
            rows.append(int(squares.argmax()))
            columns.append(int(abs(errors[rows[-1]]).argmax()))
        spare = -len(rows) % RISK_POINTS
        kept = np.array(rows[1:], dtype=int) - 1
        self._probes = _Probes(probes.cause[kept], probes.hazards[kept])
        self.points = log_risk[:, columns + [0] * spare]
        self.to_masses = np.pad(np.linalg.inv(table[np.ix_(rows, columns)].T), [(0, 0), (0, spare)])

    def features(
        self, log_risk: Float[np.ndarray, "causes ... subjects"]
    ) -> Iterator[Float[np.ndarray, "... subjects"]]:
        return self._probes.at(log_risk)
