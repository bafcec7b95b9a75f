"""Whether the regressions of an adjusted analysis fit: survival by third of risk, and tests of each covariate.

Predicted curves use the coefficients' posterior mean and Breslow's hazard, from the trial's own subjects. The tests are
of Cox's partial likelihood ratio, under the model's prior and summed over the arms. One lets an effect change at the
arm's median event time, and the other adds a natural cubic spline with up to four knots. If several fail, the worst is
allowed for and the rest are tested again. An arm with over 2,000 events is checked on a random sample that has about so
many.
"""

import collections
import dataclasses
from collections.abc import Collection, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.kaplan_meier import observed_steps
from rmst_jax.analysis.models.covariates import standardized_rows
from rmst_jax.analysis.models.model import Term, mean_coefficients
from rmst_jax.analysis.models.population import followed
from rmst_jax.analysis.quantities import QUANTITIES, Target
from rmst_jax.analysis.solver.estimator import Estimator
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.regression.arm import Arm, log_risks
from rmst_jax.inference.regression.partial_likelihood import Peak, Vector, cox_peak, cumulative_hazard
from rmst_jax.options.settings import Settings
from rmst_jax.results.review import FALSE_ALARMS, MOST_EVENTS_CHECKED, THIRDS, EffectTest, ModelChecks, RiskThird
from rmst_jax.wording import quoted

_CURVE_TIMES = 60
_KNOTS = (0.05, 0.35, 0.65, 0.95)
_FOR_SAMPLES = 302  # a stream of random numbers
_FAULTS = {
    "constant": "clearly changes over time ({}), which the model does not allow",
    "linear": "is clearly not linear ({}), though the model takes it to be",
}
_MENDS = {
    "constant": "Compare with an analysis that is not adjusted, but stratified by that column, in a few groups.",
    "linear": "Consider its logarithm, adding its square, or grouping it.",
}

_Key: TypeAlias = tuple[str, str, int]  # a test's covariate, assumption and cause


def model_checks(latest: AtHorizon) -> ModelChecks | None:
    return checked_model(latest.estimator, min(latest.estimator.time, latest.study.join))


def checked_model(estimator: Estimator, horizon: float) -> ModelChecks | None:
    """Check the model on the trial's own subjects, and the follow-up that it uses. Its curves go up to the horizon."""
    if not (parts := estimator.model.parts).regressions:
        return None
    settings = estimator.settings
    terms = parts.regressions[0].terms
    trial = followed(estimator.built.seen.trial, settings)
    sampled = False
    thirds: list[RiskThird] = []
    fits: list[_Fit] = []
    for group in range(len(trial.labels)):
        rows = np.flatnonzero(trial.group == group)
        if (events := trial.event[rows].sum()) > MOST_EVENTS_CHECKED:
            rng = np.random.default_rng([settings.seed, _FOR_SAMPLES, group])
            sampled = True
            rows = rows[rng.random(len(rows)) < MOST_EVENTS_CHECKED / events]
        members = trial.selected(rows).of_groups([group])
        matrix = standardized_rows(members, terms)
        arms = [Arm(members, matrix, cause) for cause in range(members.num_hazards)]
        thirds += _thirds(members, arms, mean_coefficients(parts, group), settings, horizon)
        fits += [_Fit(members, arm, cause, terms) for cause, arm in enumerate(arms) if members.has_event(cause).any()]
    tests = _tested(fits, estimator.causes)
    for test in (test for test in tests if test.fails):
        if test.cause is None:
            whose = ""
        else:
            whose = f" on the hazard of {quoted(test.cause)}"
        fault = _FAULTS[test.assumption].format(f"p = {test.p_value:.1g}" if test.p_value > 1e-9 else "p < 1e-09")
        checks.warn(
            f"The effect of {quoted(test.covariate)}{whose} {fault}. With randomized arms that mostly costs precision. "
            "Where the arms differ in that column, or censoring depends on it, it can bias the adjusted answer. "
            f"{_MENDS[test.assumption]}"
        )
    return ModelChecks(horizon, tuple(thirds), tests, sampled)


def _thirds(
    members: Subjects,
    arms: Sequence[Arm],
    coefficients: Float[np.ndarray, "causes terms"],
    settings: Settings,
    horizon: float,
) -> Iterator[RiskThird]:
    """The predictions are at the coefficients' posterior mean."""
    times = np.linspace(settings.landmark or 0.0, horizon, _CURVE_TIMES)
    hazards = np.array([cumulative_hazard(*pair, times) for pair in zip(arms, coefficients, strict=True)])
    risks = np.exp(log_risks(coefficients, arms[0].matrix))
    # Without events there is no hazard, but the subjects can still be ranked.
    _, kind = np.unique(np.where(hazards[:, -1].any(), hazards[:, -1], 1.0) @ risks, return_inverse=True)
    sizes = np.bincount(kind, members.counts)
    third = (len(THIRDS) * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(int)[kind]
    for position in np.unique(third):
        some = dataclasses.replace(members.selected(third == position), covariates=None)
        predicted = np.exp(-hazards.T @ risks[:, third == position]) @ some.counts / some.counts.sum()
        observed = Counterpart(some, settings)
        target = Target(QUANTITIES["survival"], 0, None, horizon)
        counts = round(some.counts.sum()), round(some.until(horizon).events[0])
        classical = None
        if observed.reaches(target):
            classical = observed.estimate(target)
        curves = np.array(observed_steps(observed.curves[0])), np.array([times, predicted])
        yield RiskThird(members.labels[0], THIRDS[position], *counts, float(predicted[-1]), classical, *curves)


class _Fit:
    """One group and cause, by Cox's partial likelihood.

    All coefficients have the model's standard normal prior, which makes the tests cautious where events are few.
    """

    def __init__(self, members: Subjects, arm: Arm, cause: int, terms: Sequence[Term]) -> None:
        is_event = members.has_event(cause)
        self.cause = cause
        split = np.quantile(members.time[is_event], 0.5, weights=members.counts[is_event], method="inverted_cdf")
        rows = np.flatnonzero(members.has_entered(split))
        late = np.flatnonzero(members.time > split)
        self._periods = [(Arm(members.selected(rows).censored_at(split), arm.matrix[rows], cause), rows, -0.5)]
        if is_event[late].any():
            self._periods.append((Arm(members.selected(late), arm.matrix[late], cause), late, 0.5))
        self._added: dict[tuple[str, str], Float[np.ndarray, "rows columns"]] = {}  # what each test adds to the model
        for name in dict.fromkeys(term.covariate for term in terms):
            columns = [
                column for column, term in enumerate(terms) if term.covariate == name and np.ptp(arm.matrix[:, column])
            ]
            if columns and len(self._periods) == 2:
                self._added[name, "constant"] = arm.matrix[:, columns]
            if columns and terms[columns[0]].category is None and (bends := _bends(arm.matrix[:, columns[0]])).size:
                self._added[name, "linear"] = bends

    def statistics(self, allowed: Collection[_Key]) -> Iterator[tuple[_Key, tuple[float, int]]]:
        """Yield each other test's, with its degrees of freedom, in the model that allows for these departures."""
        known = [key for key in self._added if (*key, self.cause) in allowed]
        plain = self._peak(known)
        for key in (key for key in self._added if key not in known):
            freedom = self._added[key].shape[1]
            wider = self._peak([*known, key], np.pad(plain.coefficients, (0, freedom)))
            yield (*key, self.cause), (max(2 * (wider.log_density - plain.log_density), 0.0), freedom)

    def _peak(self, keys: Sequence[tuple[str, str]], start: Vector | None = None) -> Peak:
        strata = [
            arm.with_columns([self._added[key][rows] * (sign if key[1] == "constant" else 1.0) for key in keys])
            for arm, rows, sign in self._periods
        ]
        return cox_peak(strata, np.eye(strata[0].matrix.shape[1]), start)


def _tested(fits: Sequence[_Fit], causes: Sequence[str]) -> tuple[EffectTest, ...]:
    """One departure makes other tests fail too, so the worst is allowed for, and the others are made again."""
    from scipy.special import chdtrc

    p_values: dict[_Key, float] = {}
    allowed: list[_Key] = []
    while True:
        totals: dict[_Key, np.ndarray] = collections.defaultdict(lambda: np.zeros(2))
        for key, test in (found for fit in fits for found in fit.statistics(allowed)):
            totals[key] += test
        p_values |= {key: float(chdtrc(freedom, statistic)) for key, (statistic, freedom) in totals.items()}
        failed = [key for key, p_value in p_values.items() if p_value < FALSE_ALARMS / len(p_values)]
        if len(suspects := [key for key in failed if key not in allowed]) < 2:
            break
        allowed.append(min(suspects, key=lambda key: (p_values[key], -totals[key][0])))
    return tuple(
        EffectTest(*key[:2], causes[key[2]] if causes else None, p_value, key in failed)
        for key, p_value in p_values.items()
    )


def _bends(values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, "rows bends"]:
    """Return what a natural cubic spline adds to a line, as columns of unit variance. Two values have none."""
    knots = np.unique(np.quantile(values, _KNOTS, method="nearest"))
    if len(knots) < 3:
        knots = np.unique(np.quantile(np.unique(values), (0.0, 0.5, 1.0), method="nearest"))
    cubes = np.maximum(values[:, None] - knots, 0.0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    columns = np.column_stack([np.ones(len(values)), values, slopes[:, :-1] - slopes[:, -1:]])
    return np.linalg.qr(columns)[0][:, 2:] * np.sqrt(len(values))
