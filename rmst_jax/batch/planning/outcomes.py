"""From the courses of many trials to a design's figures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.analysis.settings import Settings
from rmst_jax.batch.analyses import Analysed
from rmst_jax.batch.planning.characteristics import Drifts, Stopping
from rmst_jax.batch.planning.course import Course
from rmst_jax.batch.results import rate_and_error
from rmst_jax.batch.trials import TrialBatch, as_trial_batch
from rmst_jax.errors import InputError


class Outcomes(NamedTuple):
    """Of one scenario. The null is the second hypothesis."""

    success: Bool[np.ndarray, "hypotheses sizes trials"]
    failed: Bool[np.ndarray, "hypotheses sizes trials"]
    ended_at: Int[np.ndarray, "hypotheses sizes trials"]
    subjects: Float[np.ndarray, "hypotheses sizes trials"]
    duration: Float[np.ndarray, "hypotheses sizes trials"]
    prob_same: Float[np.ndarray, "hypotheses sizes trials"]


def outcomes(
    results: list[Course | InputError],
    shape: tuple[int, int, int],
    looks: Float[np.ndarray, " looks"],
    rule: float | Callable[[TrialBatch], ArrayLike],
    settings: Settings,
) -> Outcomes:
    """The results are by size, then hypothesis, then replicate."""
    courses = [
        one
        if isinstance(one, Course)
        else Course(Analysed((), problem=str(one)), len(looks), False, np.nan, np.nan, 0, ())  # type: ignore[arg-type]
        for one in results
    ]
    with checks.collected_warnings():  # its warning points to a batch that the user does not get
        batch = as_trial_batch([one.last for one in courses], settings)
    _warn_of_limits(courses, batch, looks)
    final = np.asarray(rule(batch)) if callable(rule) else (batch.prob_above_margin > rule).any(axis=1)
    if final.dtype != bool or final.size != len(courses):
        raise InputError(f"rule must return one boolean per trial; got {final.dtype} with shape {final.shape}.")

    def column(name: str) -> Shaped[np.ndarray, " courses"]:
        return np.array([getattr(one, name) for one in courses])

    success = np.where(column("ended_at") < len(looks), column("stopped_for_success"), final.ravel() & batch.ok)
    columns = (
        success,
        ~batch.ok,
        *map(column, Outcomes._fields[2:-1]),
        np.array([one.last.prob_same for one in courses]),
    )
    return Outcomes(*(one.reshape(shape).swapaxes(0, 1) for one in columns))


def _warn_of_limits(courses: list[Course], batch: TrialBatch, looks: Float[np.ndarray, " looks"]) -> None:
    if failed := [problem for problem in batch.problems if problem]:
        checks.warn(
            f"{len(failed)} of {len(courses)} trials failed to be analysed, and count as not succeeding. "
            f"The first: {failed[0]}"
        )
    finished = np.array([one.ended_at == len(looks) for one in courses])
    if batch.past_follow_up[finished].sum() > finished.sum() / 2:
        checks.warn("In most trials the horizon is past an arm's follow-up, where the answer rests on the prior.")
    for look, time in enumerate(looks):
        if sum(look in one.looks_past_follow_up for one in courses) > sum(one.ended_at >= look for one in courses) / 2:
            checks.warn(
                f"At the look at {time:g} the horizon is past an arm's follow-up in most trials, so the decision there "
                "rests partly on the prior. Consider a later look."
            )
    if skipped := sum(one.skipped_looks for one in courses):
        checks.warn(f"At {skipped} looks there was no event yet, or an arm had no subjects. Those trials went on.")


def stopping(of: Outcomes, hypothesis: int, looks: int) -> Stopping:
    success, subjects = of.success[hypothesis][..., None], np.ma.masked_invalid(of.subjects[hypothesis])
    ends_there = of.ended_at[hypothesis][..., None] == np.arange(looks + 1)
    return Stopping(
        success=(ends_there & success).mean(axis=1),
        futility=(ends_there & ~success).mean(axis=1),
        expected_size=_mean(subjects),
        expected_size_error=np.ma.filled(subjects.std(axis=1, ddof=1) / np.sqrt(subjects.count(axis=1)), np.nan),
        expected_duration=_mean(of.duration[hypothesis]),
    )


def by_drift(hazard_ratios: Float[np.ndarray, " drifts"], each: list[Outcomes], without: Outcomes) -> Drifts:
    rates, errors = rate_and_error(np.stack([one.success for one in each], axis=2))
    prob_same = _mean(np.stack([one.prob_same[1] for one in each], axis=1))
    return Drifts(hazard_ratios, rates[0], errors[0], rates[1], errors[1], prob_same, *without.success.mean(axis=-1))


def _mean(values: Float[np.ndarray, "*shape trials"]) -> Float[np.ndarray, "*shape"]:
    """Over the trials that did not fail; those that did are counted and warned of."""
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=-1), np.nan)
