"""From the totals of a design's trials to the parts of its record. Each function takes a tally for each size."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from rmst_jax.decisions.thresholds import Boundaries, Monitor
from rmst_jax.planning.design.outcomes import Outcomes, Tally, stacked
from rmst_jax.results.design import Accuracy, BoundaryTable, Drifts, Stopping

Tallies = Sequence[Tally]


def _means(tallies: Tallies) -> Outcomes:
    return stacked([tally.mean for tally in tallies])


def _errors(tallies: Tallies) -> Outcomes:
    return stacked([tally.error for tally in tallies])


def rates(tallies: Tallies, figure: Callable[[Outcomes], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return how often something happens at each size, and its Monte Carlo standard error."""
    rate, error = zip(*(tally.rate(figure) for tally in tallies), strict=True)
    return np.array(rate), np.array(error)


def power(tallies: Tallies) -> tuple[Float[np.ndarray, " sizes"], Float[np.ndarray, " sizes"]]:
    return rates(tallies, lambda outcomes: outcomes.success)


def false_positives(tallies: Tallies) -> tuple[Float[np.ndarray, " sizes"], Float[np.ndarray, " sizes"]]:
    return rates(tallies, lambda outcomes: outcomes.false_positive)


def stopping(tallies: Tallies) -> Stopping:
    mean = _means(tallies)
    return Stopping(
        success=mean.success_at.clip(0, 1),
        futility=(mean.ends_at - mean.success_at).clip(0, 1),
        expected_size=mean.subjects,
        expected_size_error=_errors(tallies).subjects,
        expected_duration=mean.duration,
        expected_events=mean.events,
        full_duration=mean.time_at[:, -1],
    )


def accuracy(tallies: Tallies, differences: Float[np.ndarray, "sizes contrasts"]) -> Accuracy:
    mean = _means(tallies)
    error = _errors(tallies)
    return Accuracy(
        truth=differences,
        bias=mean.error,
        bias_error=error.error,
        coverage=mean.covers.clip(0, 1),
        coverage_error=error.covers,
        width=mean.width,
        borrowing=mean.borrows.clip(0, 1),
    )


def boundary_table(
    stated: Tallies, null: Tallies, boundaries: Sequence[Boundaries], margin: float, has_a_rule: bool
) -> BoundaryTable:
    """Without a rule, a user's function judges the final analysis."""
    from scipy.special import ndtri

    mean = _means(stated)
    information = 1 / mean.variance_at
    planned = information[:, -1].copy()
    thresholds = np.ones(information.shape)
    spent = np.zeros(information.shape)
    for size, of_the_size in enumerate(boundaries):
        monitor = Monitor(of_the_size, 1)
        for analysis, seen in enumerate(information[size]):
            is_early = mean.past_follow_up_at[size, analysis] > 0.5
            (thresholds[size, analysis],) = monitor.thresholds(analysis, seen, is_early)
            if monitor.ledger is not None:
                (spent[size, analysis],) = monitor.ledger.spent
        if of_the_size.spending is not None:
            planned[size] = of_the_size.spending.information
            thresholds[size, np.isnan(information[size])] = np.nan  # no trial came to that analysis
    if not has_a_rule:
        thresholds[:, -1] = np.nan
    futilities = boundaries[0].futilities
    sds = np.sqrt(mean.variance_at)
    return BoundaryTable(
        time=mean.time_at,
        subjects=mean.subjects_at,
        events=mean.events_at,
        information=information,
        information_share=information / planned[:, None],
        threshold=thresholds,
        bound=ndtri(thresholds),
        difference=margin + ndtri(thresholds) * sds,
        futility_difference=margin + ndtri(np.where(futilities > 0, futilities, np.nan)) * sds,
        alpha_spent=None if boundaries[0].spending is None else spent,
        cumulative_alpha=_means(null).false_positive_at.cumsum(axis=1).clip(0, 1),
        cumulative_power=mean.success_at.cumsum(axis=1).clip(0, 1),
    )


def by_drift(
    ratios: Sequence[float],
    stated: Sequence[Tallies],
    null: Sequence[Tallies],
    differences: Float[np.ndarray, "sizes contrasts"],
) -> Drifts:
    """The tallies are first those without the external controls, and then those of each drift."""
    stated_without, *stated_with = stated
    null_without, *null_with = null
    powers, power_errors = np.stack([power(tallies) for tallies in stated_with], axis=-1)
    false_rates, false_errors = np.stack([false_positives(tallies) for tallies in null_with], axis=-1)
    scores = [accuracy(tallies, differences) for tallies in stated_with]
    return Drifts(
        hazard_ratios=np.array(ratios),
        power=powers,
        power_error=power_errors,
        false_positive_rate=false_rates,
        false_positive_error=false_errors,
        prob_same=np.transpose([_means(tallies).prob_same for tallies in null_with]),
        power_without=power(stated_without)[0],
        false_positive_rate_without=false_positives(null_without)[0],
        mean_borrowed=np.transpose([_means(tallies).borrowed for tallies in stated_with]),
        most_borrowed=np.transpose([[tally.most_borrowed for tally in tallies] for tallies in stated_with]),
        bias=np.stack([score.bias for score in scores], axis=1),
        coverage=np.stack([score.coverage for score in scores], axis=1),
    )
