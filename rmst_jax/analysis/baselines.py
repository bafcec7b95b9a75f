"""An analysis's baselines: as they were given, or from the data."""

from collections.abc import Sequence

import numpy as np

from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, Exponential
from rmst_jax.options.law_text import terms_of
from rmst_jax.options.laws import BY_CAUSE, LawTerms
from rmst_jax.options.settings import Settings


def baselines_for(subjects: Subjects, settings: Settings) -> list[Baseline]:
    """Return a baseline for each cause.

    By default it is exponential at the cause's pooled rate, with half an event if it has none.
    """
    if settings.baseline is None:
        return [Exponential(rate) for rate in pooled_rates(subjects)]
    if settings.baseline.by_cause:
        return [baseline_of(settings.baseline.by_cause[cause]) for cause in subjects.causes]
    return [baseline_of(settings.baseline)]


def baseline_of(terms: LawTerms) -> Baseline:
    assert isinstance(terms.given, Baseline)
    return terms.given


def terms_by_cause(baselines: Sequence[Baseline], causes: Sequence[str]) -> LawTerms:
    """Return the terms that state a model's baselines, of which it has one unless it has several causes."""
    if len(baselines) == 1:
        return terms_of(baselines[0])
    return LawTerms(BY_CAUSE, by_cause=dict(zip(causes, map(terms_of, baselines), strict=True)))


def pooled_rates(subjects: Subjects) -> list[float]:
    counts = subjects.counts
    if subjects.weight is not None:
        # Each group's weights have a scale of their own, which must not decide its part in the pooled rate.
        mass = counts * subjects.weight
        counts = mass * (subjects.sizes / np.bincount(subjects.group, mass))[subjects.group]
    entry = 0.0 if subjects.entry is None else subjects.entry
    time_at_risk = counts @ (subjects.time - entry)
    events = [counts @ subjects.has_event(cause) for cause in range(subjects.num_hazards)]
    return [(count or 0.5) / time_at_risk for count in events]


def require_an_event_rate(subjects: Subjects) -> None:
    if not (has_events := subjects.events.any()) or not subjects.last_times.any():
        raise InputError(
            f"There {'is no follow-up time' if has_events else 'are no events'}, so there is no event rate for the "
            "default baseline. Check the columns and the event coding, or give one, as in --baseline exponential:0.1 "
            "(baseline=rj.Exponential(0.1) in Python)."
        )
