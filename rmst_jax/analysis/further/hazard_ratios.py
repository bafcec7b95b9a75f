"""Cox's hazard ratio and the log-rank test, of each arm against the reference over all their follow-up.

They are stratified, adjusted, weighted and left-truncated as the analysis is. With weights or clusters the variances
are sandwich estimates. With those or with covariates, the test is the score test of which the log-rank is a case.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from rmst_jax import checks
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.kaplan_meier import KaplanMeier, cluster_freedom, p_value, quantile
from rmst_jax.analysis.models.covariates import standard_of
from rmst_jax.analysis.models.population import followed
from rmst_jax.data.counting import mass_at_risk
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.inference.regression.arm import Arm
from rmst_jax.inference.regression.partial_likelihood import Stratum, Vector, by_efron, peak_without_a_prior
from rmst_jax.results.further import HazardRatio
from rmst_jax.wording import quoted

_STILL_RISING = 0.5  # a last step in the log ratio, which shows that the likelihood has no peak
_NO_INFORMATION = 1e-9


def hazard_ratios(latest: AtHorizon) -> tuple[HazardRatio, ...]:
    """Return those of all events, and then of each cause if there are several."""
    settings = latest.study.settings
    if not settings.hazard_ratio:
        return ()
    trial = followed(latest.study.trial, settings)
    if len(trial.labels) < 2:
        raise InputError("There is one group, so there is no hazard ratio. Name the column of arms.")
    trial = dataclasses.replace(trial, covariates=standard_of(trial, settings).matrix)
    reference = trial.labels.index(settings.reference)
    events: dict[str | None, np.ndarray] = {None: trial.event}
    if len(trial.causes) > 1:
        events |= {cause: trial.has_event(position) for position, cause in enumerate(trial.causes)}

    rows = []
    for cause, event in events.items():
        of_the_cause = dataclasses.replace(trial, event=event, cause=None, causes=())
        for arm in range(len(trial.labels)):
            if arm != reference:
                rows.append(_Pair(of_the_cause.of_groups([reference, arm])).ratio(cause, settings.level))
    return tuple(rows)


class _Pair:
    """The reference and then one arm. The arm's coefficient is the last."""

    def __init__(self, subjects: Subjects) -> None:
        self._subjects = subjects
        levels = subjects.level_positions
        self._levels = [subjects.selected(levels == level) for level in np.unique(levels[subjects.event])]
        self._is_robust = subjects.weight is not None or subjects.cluster is not None
        self._freedom = cluster_freedom(subjects)

    def ratio(self, cause: str | None, level: float) -> HazardRatio:
        reference, arm = self._subjects.labels
        row = HazardRatio(arm, reference, cause, None, None, None, None)
        if self._levels:
            strata = self._strata(with_the_arm=True)
            row = dataclasses.replace(row, log_rank_p=self._test(strata))
            peak = peak_without_a_prior(strata)
            coefficients = peak.coefficients + peak.next_step
            information = _last_term(strata, coefficients)[1]
            if abs(peak.next_step[-1]) < _STILL_RISING and information > _NO_INFORMATION:
                variance = self._score_variance(strata, coefficients) if self._is_robust else information
                reach = quantile(level, self._freedom) * math.sqrt(variance) / information
                estimate, lower, upper = np.exp(coefficients[-1] + np.array([0, -reach, reach])).tolist()
                return dataclasses.replace(row, estimate=estimate, lower=lower, upper=upper)
        which = "" if cause is None else f" for the cause {quoted(cause)}"
        checks.warn(
            f"There is no finite hazard ratio of {quoted(arm)} to {quoted(reference)}{which}, since one of them has "
            "no event while like subjects of the other are at risk."
        )
        return row

    def _strata(self, with_the_arm: bool) -> list[Stratum]:
        mean_weight = np.average(self._weights(self._subjects), weights=self._subjects.counts)
        strata = []
        for level in self._levels:
            assert level.covariates is not None
            matrix = np.column_stack([level.covariates, level.group]) if with_the_arm else level.covariates
            together = dataclasses.replace(level, group=np.zeros_like(level.group), labels=("pair",))
            strata.append(by_efron(Arm(together, matrix), self._weights(level) / mean_weight))
        return strata

    @staticmethod
    def _weights(subjects: Subjects) -> Float[np.ndarray, " rows"]:
        return np.ones(len(subjects.time)) if subjects.weight is None else subjects.weight

    def _test(self, strata: Sequence[Stratum]) -> float | None:
        under_the_null = np.zeros(strata[0].arm.matrix.shape[1])
        if self._is_robust:
            score = _last_term(strata, under_the_null)[0]
            variance = self._score_variance(strata, under_the_null)
        elif len(under_the_null) > 1:
            peak = peak_without_a_prior(self._strata(with_the_arm=False))
            score, variance = _last_term(strata, np.append(peak.coefficients + peak.next_step, 0.0))
        else:
            score, variance = np.sum([_log_rank(level) for level in self._levels], axis=0)
        if variance > _NO_INFORMATION:
            return p_value(score / math.sqrt(variance), self._freedom)
        return None

    def _score_variance(self, strata: Sequence[Stratum], coefficients: Vector) -> float:
        """Return the sandwich's filling, where the arm is the only term. Clusters allow for the two means fitted."""
        scores = np.concatenate([stratum.scores(coefficients)[:, -1] for stratum in strata])
        if self._subjects.cluster is None:
            return float((scores**2 / np.concatenate([level.counts for level in self._levels])).sum())
        clusters = np.concatenate([np.asarray(level.cluster) for level in self._levels])
        return float((np.bincount(clusters, scores) ** 2).sum() * (1 + 2 / self._freedom))


def _last_term(strata: Sequence[Stratum], coefficients: Vector) -> tuple[float, float]:
    """Return its score and its information, allowing for the others having been fitted."""
    each = [stratum.slope_and_information(coefficients) for stratum in strata]
    slope, information = (np.sum(parts, axis=0) for parts in zip(*each, strict=True))
    explained = np.linalg.lstsq(information[:-1, :-1], information[:-1, -1])[0]
    return float(slope[-1]), float(information[-1, -1] - information[-1, :-1] @ explained)


def _log_rank(pair: Subjects) -> tuple[float, float]:
    """Return the arm's events less those expected, and their hypergeometric variance."""
    both = KaplanMeier(pair)
    (events,) = both.events
    shares = mass_at_risk(pair.time, pair.entry, pair.counts * pair.group, both.times) / both.at_risk
    for_ties = (both.at_risk - events) / np.maximum(both.at_risk - 1, 1.0)
    return pair.events[1] - events @ shares, events @ (shares * (1 - shares) * for_ties)
