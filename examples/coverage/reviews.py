"""Dropouts at a known factor, subgroups, and how often the checks of the model warn. Times are exponential."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

import rmst_jax as rj
from examples.coverage import adjusted
from examples.coverage.analyses import HORIZON, area, observed
from examples.coverage.answers import Frame, studying
from examples.coverage.results import Record, Table, percent
from examples.coverage.scoring import SEED, Row, Score, Z
from rmst_jax import checks
from rmst_jax.analysis.further.model_checks import checked_model
from rmst_jax.analysis.solver.solve import solution_at
from rmst_jax.results.estimates import KaplanMeierEstimate

RATES = np.array([1.0, 0.6])  # of the controls and the treated
WARNINGS = Table("model-checks", ("cell", "subjects"), {"model-checks": lambda rows: list(map(_summary, rows))})


def _compared(frame: Frame, seed: int, draws: int, **options: Any) -> rj.Comparison:
    with checks.collected_warnings():
        return rj.compare(frame, **{"horizons": HORIZON, "reference": 0, "seed": seed, "draws": draws} | options)


def _score(found: list[Any], truth: float, centre: str = "mean", spread: str = "sd") -> Score:
    rows = [[getattr(one, name, None) for name in (centre, spread, "lower", "upper")] for one in found]
    return Score.of(*np.array(rows, dtype=float).T, truth)


def _trials(name: str, count: int) -> Iterator[tuple[int, np.random.Generator]]:
    rng = np.random.default_rng([SEED, *name.encode()])
    return ((seed, rng) for seed in range(count))


@dataclasses.dataclass(frozen=True)
class Dropouts:
    """Subjects drop out at a constant rate, and their hazard is then multiplied. Other censoring has mean 5.

    The counterpart is Kaplan-Meier's, which takes the factors to be 1.
    """

    size: int
    factors: tuple[float, float]  # in the controls and the treated
    dropout: float
    frailty: float = 1.0  # multiplies both hazards in half of the subjects, and is then stratified by

    def study(self, trials: int, draws: int) -> Iterator[Row]:
        factors, frailties, group = np.array(self.factors), np.array([1.0, self.frailty]), np.repeat([0, 1], self.size)
        name = f"factors {factors[0]:g}, {factors[1]:g}; dropout {self.dropout:g}{', levels' * (self.frailty != 1)}"
        rate, dropout = np.outer(frailties, RATES), self.dropout * frailties[:, None]
        stayed, later = area(rate + dropout), np.maximum(factors * rate, 1e-9)
        left = dropout * (area(later) - stayed) / (rate + dropout - later)
        truth, ours, theirs = np.diff((stayed + left).mean(axis=0)).item(), [], []
        for seed, rng in _trials(f"{name} {self.size}", trials):
            kind = rng.integers(2, size=len(group))
            frame = observed(rng, np.array([rate[kind, group], dropout[kind, 0]]), group, kind=kind)
            frame |= {"left": frame["event"] == 2, "event": frame["event"] == 1}
            stratify = None if self.frailty == 1 else "kind"
            result = _compared(frame, seed, draws, informative={"left": True}, stratify=stratify)
            assert result.informative is not None
            ours += [x for x in result.informative.grid if (x.reference_factor, x.group_factor) == self.factors]
            theirs.append(result.estimate().kaplan_meier)
        scores = _score(ours, truth), _score(theirs, truth, "estimate", "se")
        yield Row(name, f"{self.size} + {self.size}", "RMST difference", truth, *scores, is_like=False)


@dataclasses.dataclass(frozen=True)
class Subgroups:
    """Four levels hold 10, 20, 30 and 40% of the subjects. The rows are for the smallest.

    The counterpart is Kaplan-Meier's in that level.
    """

    name: str
    ratios: tuple[float, ...]  # of the hazards, in each level
    size: int = 300

    def study(self, trials: int, draws: int) -> Iterator[Row]:
        ratios, group = np.array(self.ratios), np.repeat([0, 1], self.size)
        truths, levels, pairs, gaps = area(ratios) - area(1.0), [], [], []
        for seed, rng in _trials(self.name, trials):
            kind = rng.choice(len(ratios), len(group), p=[0.1, 0.2, 0.3, 0.4])
            result = _compared(
                observed(rng, ratios[None, kind] ** group, group, kind=kind), seed, draws, subgroups="kind"
            )
            levels.append(result.subgroups[0])
            pairs += [one for one in result.subgroup_differences if (one.level, one.against) == ("3", "0")]
            if (first := levels[-1].kaplan_meier) and (last := result.subgroups[3].kaplan_meier):
                gap, se = last.estimate - first.estimate, np.hypot(last.se, first.se)
                gaps.append(KaplanMeierEstimate(gap, se, gap - Z * se, gap + Z * se))
            else:
                gaps.append(None)
        classical = _score([one.kaplan_meier for one in levels], truths[0], "estimate", "se")
        cell = self.name, f"{self.size} + {self.size}"
        yield Row(*cell, "own estimate", truths[0], _score(levels, truths[0]), classical)
        yield Row(*cell, "shrunken", truths[0], _score([one.shrunk for one in levels], truths[0]), classical)
        scores = _score(pairs, truth := truths[3] - truths[0]), _score(gaps, truth, "estimate", "se")
        yield Row(*cell, "largest minus smallest", truth, *scores)


@dataclasses.dataclass(frozen=True)
class Checks:
    """The share of adjusted analyses with a warning that an effect changes over time, or is not linear."""

    truth: adjusted.Truth
    size: int
    holds: bool  # whether the model is true
    skewed: bool = False  # whether a second, idle covariate is log-normal, and times are rounded up to whole numbers

    def study(self, trials: int, draws: int) -> Iterator[tuple[Table, Record]]:
        name, faults = self.truth.name + ", a skewed covariate and ties" * self.skewed, []
        for seed, rng in _trials(f"{name} {self.size}", trials):
            frame = self.truth.simulate(rng, self.size)
            if self.skewed:
                frame |= {"x1": rng.lognormal(size=2 * self.size), "time": np.ceil(frame["time"])}
            covariates = [column for column in frame if column.startswith("x")]
            options = {"horizons": adjusted.HORIZON, "adjust": covariates, "seed": seed, "draws": draws}
            with studying(frame, options) as study:  # the checks need no draws of the curves
                found = checked_model(solution_at(study, adjusted.HORIZON).estimator(is_rough=True), adjusted.HORIZON)
            assert found is not None
            failed = {one.assumption for one in found.tests if one.fails}
            faults.append([bool(failed), "constant" in failed, "linear" in failed])
        shares = dict(zip(("warns_pct", "time_pct", "shape_pct"), map(percent, np.mean(faults, axis=0)), strict=True))
        cell = {"cell": name, "subjects": f"{self.size} + {self.size}", "model_is_true": "yes" if self.holds else "no"}
        yield WARNINGS, cell | {"trials": str(trials)} | shares


def _summary(row: Record) -> Record:
    names = {"cell": "truth", "subjects": "subjects", "model_is_true": "model holds", "warns_pct": "warns, %"}
    return {heading: row[name] for name, heading in names.items()}


REVIEWS = (
    Dropouts(150, (0.25, 4.0), 0.25),
    Dropouts(150, (0.0, 25.0), 0.6),
    Dropouts(40, (4.0, 0.25), 0.6),
    Dropouts(150, (0.1, 0.1), 1.5),
    Dropouts(150, (0.25, 4.0), 0.25, frailty=4.0),
    Subgroups("levels alike", (0.6, 0.6, 0.6, 0.6)),
    Subgroups("levels differ a little", (0.8, 0.7, 0.6, 0.5)),
    Subgroups("the smallest stands apart", (1.8, 0.6, 0.6, 0.6)),
)
_PROPORTIONAL, _LOG_NORMAL, _, _SQUARE, _, _NOISE = adjusted.TRUTHS[:6]
CHECKS = (
    Checks(_PROPORTIONAL, 80, holds=True),
    Checks(_PROPORTIONAL, 400, holds=True),
    Checks(_PROPORTIONAL, 400, holds=True, skewed=True),
    Checks(_NOISE, 80, holds=True),
    Checks(_SQUARE, 400, holds=False),
    Checks(_LOG_NORMAL, 400, holds=False),
)
