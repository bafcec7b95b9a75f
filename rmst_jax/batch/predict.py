"""The probability, at an interim look, that a trial will succeed."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from rmst_jax import checks, limits
from rmst_jax.analysis.cautions import warn_of_limits
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.reading import READ_OPTIONS, read, subjects_in
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.settings import DEFAULTS
from rmst_jax.analysis.study import Study
from rmst_jax.batch.analyses import Analysed, analysed, share_of_chunk
from rmst_jax.batch.interim.completion import Remainder, drawn_curves, dropout_so_far, remainder
from rmst_jax.batch.interim.prediction import InterimGroup, Prediction
from rmst_jax.batch.options import analysis_used, sorted_options
from rmst_jax.batch.results import FIELDS, rate_and_error
from rmst_jax.batch.workers import run_batch
from rmst_jax.data.labels import as_label
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.io.wording import listed, option, quoted
from rmst_jax.numerics.variates import stream_of_seed

_MOST_COMPLETIONS = 20_000  # every one's curves are held at once
_FOR_COMPLETIONS = 200  # a stream of random numbers past those of the estimates and the figures


def predict_success(
    source: object,
    time: str | None = None,
    event: str | None = None,
    group: object = None,
    *,
    followed: str,
    horizon: float,
    new_subjects: Any = 0,
    further_follow_up: float = np.inf,
    accrual: float = 0.0,
    dropout: float | None = None,
    rule: float = 0.975,
    margin: float = 0.0,
    reference: object = DEFAULTS.reference,
    completions: int = 1_000,
    seed: int = DEFAULTS.seed,
    unit: str | None = None,
    **options: Any,
) -> Prediction:
    """Complete a trial many times from its posterior, analyse each as `compare` would, and count the successes.

    Args:
        source: the data so far, in any form that `compare` takes.
        time: as in `compare`. For a subject who is still followed it is the time on study so far.
        event: as in `compare`.
        group: as in `compare`.
        followed: the column that marks who is still followed. Other censored subjects are lost, and stay censored.
        horizon: the final analysis's horizon.
        new_subjects: those yet to enrol: a number for every arm, or a dict of numbers by label. A list of either gives
            a probability for each entry.
        further_follow_up: the time from this look to the final analysis. By default all are followed to the horizon.
        accrual: the part of that time over which the new subjects enter, uniformly at random.
        dropout: the hazard of being lost from now on, per unit of time. By default the rate so far.
        rule: the trial succeeds if its final P(difference > margin) exceeds this for any arm.
        margin: the difference to beat.
        reference: as in `compare`.
        completions: how many trials to complete for each entry of `new_subjects`, up to 20,000.
        seed: the same seed gives the same answer.
        unit: as in `compare`.
        **options: those of `compare_trials` from method on, and `compare`'s on how to read the source.

    Returns:
        A `Prediction`.

    Example:
        >>> look = {name: table[name] for name in ("time", "event", "group")} | {"ongoing": table["event"] == 0}
        >>> rj.predict_success(look, followed="ongoing", horizon=18.0, completions=4).prob_success.shape
        (1,)
    """
    rule = float(checks.probability_level(rule, "rule"))
    completions = checks.whole_number("completions", completions, 2, _MOST_COMPLETIONS)
    further_follow_up, accrual = _checked_times(further_follow_up, accrual)
    if not isinstance(followed, str):
        raise InputError(f"Name the column that marks who is still followed, with {option(followed='COL')}.")
    with checks.collected_warnings() as notes, analysing(options.get("cache", True)):
        given = sorted_options(
            "predict_success", options, READ_OPTIONS, horizon=horizon, reference=reference, seed=seed, margin=margin
        )
        records = read(source, unit, {"time": time, "event": event, "group": group, "followed": followed} | given.rest)
        (subjects, settings), is_followed = subjects_in(records, given.settings), np.asarray(records.followed)
        check_combinations(subjects, settings, is_interim=True)
        if len(subjects.labels) < 2:
            raise InputError("There is one group, so there is no difference to succeed by. Name the column of arms.")
        study = Study(subjects, settings)
        settings = study.settings
        horizon, new = settings.times[0], _checked_new(new_subjects, subjects.labels)
        groups = _groups(subjects, is_followed)
        if sum(one.followed for one in groups) + new.sum(axis=1).max() > limits.MAX_ROWS:
            raise InputError(f"Up to {limits.MAX_ROWS:,} subjects can be still followed or new. Give fewer.")
        if new.any() and not further_follow_up:
            raise InputError("With no further follow-up the new subjects would never be observed. Allow some.")
        rate = dropout_so_far(subjects, is_followed, horizon) if dropout is None else _not_negative("dropout", dropout)
        rest = remainder(subjects, is_followed, horizon, further_follow_up, accrual, rate)

        now = study.analysed(horizon)
        warn_of_limits(study)
        _warn_of_remainder(subjects, rest, new)
        estimates = tuple(map(now.estimate, now.main_targets))
        curves = drawn_curves(now.model, subjects, horizon, stream_of_seed(seed, _FOR_COMPLETIONS), completions)
        is_open = np.array([not rest.is_empty(row) for row in new])

        open_sizes = new[is_open]
        found = run_batch(
            functools.partial(analysed, settings=settings),
            len(open_sizes) * completions,
            prepare=lambda at: rest.completed(curves, at % completions, open_sizes[at // completions], seed),
            share=functools.partial(share_of_chunk, settings=settings),
            **given.workers,
        )
        best = np.reshape([_best_probability(one) for one in found], (-1, completions))
        if problems := [found[at] for at in np.flatnonzero(np.isnan(best))]:
            checks.warn(
                f"{len(problems)} of {best.size} completed trials could not be analysed, and count as not "
                f"succeeding. The first: {getattr(problems[0], 'problem', problems[0])}"
            )
    for note in notes:
        checks.warn(note)

    # With nothing left to observe, the analysis of the data so far is the final one.
    probability = np.full(len(new), float(any((one.prob_above_margin or 0.0) > rule for one in estimates)))
    error, failed = np.zeros(len(new)), np.zeros(len(new), dtype=int)
    probability[is_open], error[is_open] = rate_and_error(best > rule)
    failed[is_open] = np.isnan(best).sum(axis=1)
    used = {
        "reference": settings.reference,
        "new_subjects": [dict(zip(subjects.labels, row, strict=True)) for row in new.tolist()],
        "further_follow_up": further_follow_up,
        "accrual": accrual,
        "dropout": rate,
        "rule": rule,
        "chosen": ["reference"] * (reference is None) + ["dropout"] * (dropout is None),
        "input": records.source,
    } | analysis_used(settings, len(groups))
    sizes = new + [one.subjects for one in groups]
    return Prediction(groups, estimates, sizes, probability, error, failed, completions, used, tuple(notes))


def _best_probability(final: Analysed | InputError) -> float:
    if isinstance(final, InputError) or final.rows is None:
        return np.nan
    return float(final.rows[:, FIELDS.index("prob_above_margin")].max())


def _not_negative(name: str, value: float) -> float:
    return float(checks.times_array(name, checks.finite_scalar(name, value)))


def _checked_times(further_follow_up: float, accrual: float) -> tuple[float, float]:
    is_endless = isinstance(further_follow_up, float) and further_follow_up == np.inf
    further = np.inf if is_endless else _not_negative("further_follow_up", further_follow_up)
    if (span := _not_negative("accrual", accrual)) > further:
        raise InputError(
            f"The accrual of {span:g} outlasts the further follow-up of {further:g}. Both count from this look, and "
            "the further follow-up runs to the final analysis."
        )
    return further, span


def _checked_new(new_subjects: Any, labels: tuple[str, ...]) -> Int[np.ndarray, "sizes arms"]:
    is_list = np.iterable(new_subjects) and not isinstance(new_subjects, Mapping | str)
    rows = []
    for entry in new_subjects if is_list else [new_subjects]:
        by_label = {as_label(k): n for k, n in entry.items()} if isinstance(entry, Mapping) else None
        if by_label is not None and set(by_label) != set(labels):
            raise InputError(f"The new subjects are given for {listed(list(by_label))}; the arms are {listed(labels)}.")
        counts = [entry if by_label is None else by_label[label] for label in labels]
        rows.append([checks.whole_number("A number of new subjects", n, 0, limits.MAX_ROWS) for n in counts])
    if not rows:
        raise InputError("new_subjects is an empty list. Give 0 if enrolment is over.")
    return np.array(rows)


def _groups(subjects: Subjects, followed: Bool[np.ndarray, " rows"]) -> tuple[InterimGroup, ...]:
    kinds = np.ones_like(followed), subjects.event, followed, ~followed & ~subjects.event
    counts = [np.bincount(subjects.group, subjects.counts * kind).round().astype(int).tolist() for kind in kinds]
    return tuple(map(InterimGroup, subjects.labels, *counts))


def _warn_of_remainder(subjects: Subjects, rest: Remainder, new: np.ndarray) -> None:
    if all(map(rest.is_empty, new)):
        checks.warn(
            "Nothing is left to observe before the horizon, so the probability is 0 or 1: it says whether the data so "
            "far meet the rule."
        )
        return
    if rest.accrual and np.isinf(rest.further_follow_up):
        checks.warn("All are followed to the horizon, so the accrual had no effect. Give the further follow-up too.")
    for label, last in zip(subjects.labels, subjects.last_times, strict=True):
        if last < rest.horizon:
            checks.warn(
                f"Nobody in group {quoted(label)} has been followed past {last:g}. From there to the horizon its "
                "hazard is taken to stay near its recent level. An effect that starts or fades later cannot be "
                "foreseen, so take the probability as rough."
            )
