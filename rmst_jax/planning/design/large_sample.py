"""The analyses' large-sample counterpart, for many trials at once.

Each arm has a product-limit curve in each level, or else a Cox model whose curves are averaged over all the subjects.
The prior's one subject is among those at risk, so that past its follow-up a curve goes on much as the posterior's.
Variances are by the delta method. No figure rests on any of this being right: see `two_levels.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from rmst_jax.data.subjects import Subjects
from rmst_jax.numerics.arrays import log_sum_exp, sums_from_the_end
from rmst_jax.options.effect_priors import Prior, prior_of
from rmst_jax.options.settings import Settings

_ABSENT = -1  # the group of a row that is no subject of the analysis
_EVEN_TIMES = 12  # further rows, which carry a curve on where nobody is left
_NEWTON_STEPS = 4
_LARGEST_LOG_RISK = 20.0
# An area is smooth in the log of the risk, so it is interpolated between these.
_NODES = np.cos(np.pi * (np.arange(8) + 0.5) / 8)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


class Rows(NamedTuple):
    """Trials with the same number of rows."""

    time: Float[np.ndarray, "trials rows"]
    event: Bool[np.ndarray, "trials rows"]
    group: Int[np.ndarray, "trials rows"]
    level: Int[np.ndarray, "trials rows"] | None
    terms: Float[np.ndarray, "trials terms rows"] | None  # the covariates, with a column for each category

    def is_past_follow_up(self, horizon: float, groups: int) -> Bool[np.ndarray, " trials"]:
        reaches = self.time >= horizon
        return ~np.all([(reaches & (self.group == group)).any(axis=1) for group in range(groups)], axis=0)

    def only(self, is_kept: Bool[np.ndarray, "trials rows"]) -> "Rows":
        return self._replace(event=self.event & is_kept, group=np.where(is_kept, self.group, _ABSENT))


class Approximate(NamedTuple):
    """Each arm's RMST difference from the reference. It is NaN where an arm, a level or every event is lacking."""

    mean: Float[np.ndarray, "trials contrasts"]
    sd: Float[np.ndarray, "trials contrasts"]


class _Clock(NamedTuple):
    """What is the same for every arm, at each row's time."""

    lengths: Float[np.ndarray, "trials rows"]  # of the time that counts, from each row to the next
    prior_mass: Float[np.ndarray, "trials rows"]
    prior_events: Float[np.ndarray, "trials rows"]  # in one arm, over that same time


class _Arm(NamedTuple):
    """One arm's RMST."""

    areas: Float[np.ndarray, "trials kinds"]  # for each level, or for each row
    variance: Float[np.ndarray, " trials"]  # of their mean over the population, were that known


def has_a_counterpart(subjects: Subjects, settings: Settings) -> bool:
    return subjects.weight is None and subjects.entry is None and settings.external is None


def rows_of(trials: Sequence[Subjects], with_columns: bool = True) -> Rows:
    """Without their columns, the rows have no levels and no covariates."""
    first = trials[0]
    level = None
    terms = None
    if with_columns and first.covariates is not None:
        terms = np.stack([_terms(trial) for trial in trials])
    elif with_columns and first.level is not None:
        level = np.stack([trial.level_positions for trial in trials])
    return Rows(
        time=np.stack([trial.time for trial in trials]),
        event=np.stack([trial.event for trial in trials]),
        group=np.stack([trial.group for trial in trials]),
        level=level,
        terms=terms,
    )


def _terms(trial: Subjects) -> Float[np.ndarray, "terms rows"]:
    assert trial.covariates is not None
    terms = []
    for column, values in zip(trial.columns, trial.covariates.T, strict=True):
        if column.categories is None:
            terms.append(values)
        else:
            terms.extend(values == code for code in range(1, len(column.categories)))
    return np.array(terms, dtype=float)


def approximate(rows: Rows, labels: Sequence[str], arms_in_order: Sequence[str], settings: Settings) -> Approximate:
    """Analyse trials whose groups have these labels. The first of the arms is the reference."""
    reference, *others = map(labels.index, arms_in_order)
    if settings.landmark is not None:
        rows = rows.only(rows.time > settings.landmark)
    with np.errstate(all="ignore"):
        ordered = _in_order(rows, settings.horizon)
        clock = _clock(ordered, settings, len(labels))
        population = ordered.group != _ABSENT
        if settings.standardize_to is not None:
            population = ordered.group == labels.index(settings.standardize_to)
        if ordered.terms is None:
            shares, arms = _by_level(ordered, clock, population, len(labels))
        else:
            shares, arms = _by_covariates(ordered, clock, population, len(labels))
        gains = np.stack([arms[group].areas - arms[reference].areas for group in others], axis=1)
        mean = np.einsum("tck,tk->tc", gains, shares)
        between = np.einsum("tck,tk->tc", (gains - mean[..., None]) ** 2, shares) / population.sum(axis=1)[:, None]
        within = np.stack([arms[group].variance + arms[reference].variance for group in others], axis=1)
        sd = np.sqrt(within + between)
        if settings.effect_prior is not None:
            mean, sd = _under_the_prior(mean, sd, prior_of(settings.effect_prior))
    is_sound = (np.isfinite(mean) & (sd > 0) & np.isfinite(sd)).all(axis=1, keepdims=True)
    return Approximate(np.where(is_sound, mean, np.nan), np.where(is_sound, sd, np.nan))


def _under_the_prior(
    mean: Float[np.ndarray, "trials contrasts"], sd: Float[np.ndarray, "trials contrasts"], prior: Prior
) -> Approximate:
    """Return the posterior means and sds that a normal likelihood would give."""
    means, sds, weights = np.array([(part.mean, part.sd, part.weight) for part in prior]).T[..., None, None]
    predicted_sds = np.hypot(sds, sd)
    logs = np.log(weights / predicted_sds) - ((mean - means) / predicted_sds) ** 2 / 2
    chances = np.exp(logs - log_sum_exp(logs, axis=0))
    kept = (sds / predicted_sds) ** 2
    by_part = means + kept * (mean - means)
    overall = (chances * by_part).sum(axis=0)
    return Approximate(overall, np.sqrt((chances * (kept * sd**2 + (by_part - overall) ** 2)).sum(axis=0)))


def _in_order(rows: Rows, horizon: float) -> Rows:
    """Return the rows cut at the horizon and in order of time, among some that only mark even times from 0 on."""
    trials, length = rows.time.shape
    even = np.broadcast_to(np.linspace(0, horizon, _EVEN_TIMES, endpoint=False), (trials, _EVEN_TIMES))
    time = np.concatenate([rows.time.clip(0, horizon), even], axis=1)
    order = time.argsort(axis=1)
    flat_order = order + time.shape[1] * np.arange(trials)[:, None]

    def arranged(column: np.ndarray, for_even_times: int) -> np.ndarray:
        padded = np.full(time.shape, for_even_times, column.dtype)
        padded[:, :length] = column
        return padded.take(flat_order)

    level = None
    terms = None
    if rows.level is not None:
        level = arranged(rows.level, 0)
    if rows.terms is not None:
        terms = np.stack([arranged(term, 0) for term in rows.terms.swapaxes(0, 1)], axis=1)
    event = arranged(rows.event & (rows.time < horizon), False)
    return Rows(time.take(flat_order), event, arranged(rows.group, _ABSENT), level, terms)


def _clock(ordered: Rows, settings: Settings, groups: int) -> _Clock:
    """The prior is exponential at the pooled rate, and the arms share its events out."""
    time = ordered.time
    landmark = settings.landmark or 0.0
    exposure = np.einsum("tr,tr->t", time - landmark, ordered.group != _ABSENT)
    rate = (ordered.event.sum(axis=1) / exposure)[:, None]
    mass = np.exp(-rate * time)
    lengths = np.diff(time.clip(landmark), append=settings.horizon)
    prior_events = mass * lengths * (rate / groups)
    if settings.window_start:
        lengths = np.diff(time.clip(max(landmark, settings.window_start)), append=settings.horizon)
    return _Clock(lengths, mass, prior_events)


def _by_level(
    ordered: Rows, clock: _Clock, population: Bool[np.ndarray, "trials rows"], groups: int
) -> tuple[Float[np.ndarray, "trials levels"], list[_Arm]]:
    """Return the levels' shares, and each arm's RMSTs in them."""
    if ordered.level is None:
        curves = [_product_limit(ordered.group == group, ordered.event, clock) for group in range(groups)]
        return np.ones((len(population), 1)), [_Arm(area[:, None], variance) for area, variance in curves]
    in_levels = [ordered.level == level for level in range(ordered.level.max() + 1)]
    shares = np.transpose([(in_level & population).sum(axis=1) / population.sum(axis=1) for in_level in in_levels])
    areas = np.zeros((groups, *shares.shape))
    variances = np.zeros((groups, len(shares)))
    for level, in_level in enumerate(in_levels):
        share = shares[:, level]
        its_clock = _Clock(clock.lengths, share[:, None] * clock.prior_mass, share[:, None] * clock.prior_events)
        for group in range(groups):
            area, variance = _product_limit(in_level & (ordered.group == group), ordered.event, its_clock)
            areas[group, :, level] = np.where(share > 0, area, 0.0)
            variances[group] += np.where(share > 0, share**2 * variance, 0.0)
    return shares, list(map(_Arm, areas, variances))


def _product_limit(
    is_member: Bool[np.ndarray, "trials rows"], event: Bool[np.ndarray, "trials rows"], clock: _Clock
) -> tuple[Float[np.ndarray, " trials"], Float[np.ndarray, " trials"]]:
    """Return the area under some rows' curve, and its variance."""
    members_left = sums_from_the_end(is_member.astype(float))
    at_risk = members_left + clock.prior_mass
    hazards = ((event & is_member) + clock.prior_events) / at_risk
    later = sums_from_the_end(np.cumprod(np.maximum(1 - hazards, 0.0), axis=1) * clock.lengths)
    variance = np.einsum("tr,tr->t", later**2, hazards / np.maximum(at_risk - 1, 1.0))
    return np.where(members_left[:, 0] > 0, later[:, 0], np.nan), variance


def _by_covariates(
    ordered: Rows, clock: _Clock, population: Bool[np.ndarray, "trials rows"], groups: int
) -> tuple[Float[np.ndarray, "trials rows"], list[_Arm]]:
    """Return the rows' shares, and the RMST that each would have in each arm."""
    assert ordered.terms is not None
    is_subject = (ordered.group != _ABSENT)[:, None]
    centred = (ordered.terms - ordered.terms.mean(axis=2, where=is_subject, keepdims=True)) * is_subject
    spreads = centred.std(axis=2, where=is_subject, keepdims=True)
    terms = centred / np.where(spreads > 0, spreads, 1.0)
    shares = population / population.sum(axis=1, keepdims=True)
    return shares, [_standardized(ordered.group == arm, ordered.event, terms, shares, clock) for arm in range(groups)]


class _Cox(NamedTuple):
    """One arm's model at some coefficients, which have standard normal priors."""

    log_risks: Float[np.ndarray, "trials rows"]
    at_risk: Float[np.ndarray, "trials rows"]  # the sum of their risks
    mean_terms: Float[np.ndarray, "trials terms rows"]  # of those at risk
    score: Float[np.ndarray, "trials terms 1"]
    information: Float[np.ndarray, "trials terms terms"]


def _cox(
    coefficients: Float[np.ndarray, "trials terms 1"],
    is_member: Bool[np.ndarray, "trials rows"],
    events: Bool[np.ndarray, "trials rows"],
    terms: Float[np.ndarray, "trials terms rows"],
    clock: _Clock,
) -> _Cox:
    log_risks = (coefficients.swapaxes(1, 2) @ terms)[:, 0].clip(-_LARGEST_LOG_RISK, _LARGEST_LOG_RISK)
    risks = is_member * np.exp(log_risks)
    at_risk = sums_from_the_end(risks) + clock.prior_mass
    mean_terms = sums_from_the_end(risks[:, None] * terms) / at_risk[:, None]
    expected = risks * np.cumsum(events / at_risk, axis=1)
    score = terms @ (events - expected)[..., None] - coefficients
    squares = (terms * expected[:, None]) @ terms.swapaxes(1, 2)
    squared_means = (mean_terms * events[:, None]) @ mean_terms.swapaxes(1, 2)
    return _Cox(log_risks, at_risk, mean_terms, score, squares - squared_means + np.eye(terms.shape[1]))


def _standardized(
    is_member: Bool[np.ndarray, "trials rows"],
    event: Bool[np.ndarray, "trials rows"],
    terms: Float[np.ndarray, "trials terms rows"],
    shares: Float[np.ndarray, "trials rows"],
    clock: _Clock,
) -> _Arm:
    events = event & is_member
    coefficients = np.zeros((*terms.shape[:2], 1))
    model = _cox(coefficients, is_member, events, terms, clock)
    for _ in range(_NEWTON_STEPS):
        coefficients = coefficients + np.linalg.solve(model.information, model.score)
        model = _cox(coefficients, is_member, events, terms, clock)
    hazards = (events + clock.prior_events) / model.at_risk
    cumulative = np.cumsum(hazards, axis=1)

    reach = abs(model.log_risks).max(axis=1, keepdims=True) + 1e-9
    node_risks = np.exp(reach * _NODES)
    from_nodes = np.polynomial.polynomial.polyvander(model.log_risks / reach, len(_NODES) - 1) @ _TO_POWERS
    pieces = np.exp(-node_risks[..., None] * cumulative[:, None]) * clock.lengths[:, None]
    areas = (from_nodes @ pieces.sum(axis=2)[..., None])[..., 0]

    # How far the population's area falls with each row's hazard, and with each coefficient if the hazards stay.
    node_shares = (shares[:, None] @ from_nodes) * node_risks[:, None]
    by_hazard = sums_from_the_end((node_shares @ pieces)[:, 0])
    by_log_risk = from_nodes @ (node_risks[..., None] * (pieces @ cumulative[..., None]))
    by_coefficient = terms @ (shares[..., None] * by_log_risk) - model.mean_terms @ (by_hazard * hazards)[..., None]
    of_hazards = (by_hazard**2 * hazards / np.maximum(model.at_risk, 1.0)).sum(axis=1)
    of_coefficients = (by_coefficient * np.linalg.solve(model.information, by_coefficient)).sum(axis=(1, 2))
    return _Arm(areas, np.where(is_member.any(axis=1), of_hazards + of_coefficients, np.nan))
