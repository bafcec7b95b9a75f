"""Power and false-positive rate of a planned trial, by simulation."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.analysis.combinations import check_combinations
from rmst_jax.analysis.run import analysing
from rmst_jax.analysis.settings import EXTERNAL_PRIOR
from rmst_jax.batch.options import DRAWS, analysis_used, sorted_options
from rmst_jax.batch.planning.calendar import checked_calendar, entry_sampler
from rmst_jax.batch.planning.characteristics import Design
from rmst_jax.batch.planning.course import Cohort, Recruiter, courses
from rmst_jax.batch.planning.laws import described, drifted, sampler
from rmst_jax.batch.planning.outcomes import by_drift, outcomes, stopping
from rmst_jax.batch.results import rate_and_error
from rmst_jax.batch.trials import TrialBatch
from rmst_jax.batch.workers import run_batch
from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.io.wording import option

Label = TypeVar("Label")

_USUAL_DRIFTS = (0.7, 1.3, 1.6, 2.0, 3.0)
_WIDEST_DRIFT = 20.0


def design(
    arms: Mapping[Label, object],
    sample_sizes: Any,
    horizon: float,
    *,
    censoring: object = None,
    follow_up: float = np.inf,
    rule: float | Callable[[TrialBatch], ArrayLike] = 0.975,
    margin: float = 0.0,
    null: Mapping[Label, object] | None = None,
    trials: int = 1_000,
    seed: int = 0,
    accrual: object = 0.0,
    duration: float = np.inf,
    looks: Sequence[float] = (),
    stop_success: float | Sequence[float] | None = None,
    stop_futility: float | Sequence[float] | None = None,
    external: int | None = None,
    external_prior: float | None = None,
    drifts: float | Sequence[float] | None = None,
    external_worth: float | None = None,
    **options: Any,
) -> Design:
    """Simulate trials, analyse each as `compare` would, and count those that meet a decision rule.

    Args:
        arms: each arm's survival, by label, with the control first: a `Baseline`, a SciPy or NumPyro distribution,
            text such as "weibull:1.5,10", or a function `(rng, count) -> times`.
        sample_sizes: a list. Each entry is the subjects per arm, or a number for each arm.
        horizon: the horizon.
        censoring: the distribution of the censoring times, in any of the same forms.
        follow_up: the time on study at which everyone left is censored.
        rule: a trial that reaches its final analysis succeeds if P(difference > margin) exceeds this for any arm. Or
            a function from a `TrialBatch`, of each trial's last analysis, to one boolean per trial.
        margin: the difference to beat.
        null: the arms under which success is a false positive. By default every arm is like the control. With a
            negative margin, give arms whose difference is the margin.
        trials: for each size, hypothesis and drift.
        seed: for the simulation and the analyses.
        accrual: the time over which subjects enter, uniformly at random. Or the distribution of their entry times.
        duration: the time of the final analysis, from the opening of enrolment. By default, when all follow-up is over.
        looks: the increasing times of interim analyses, on that same clock.
        stop_success: a look stops for success if P(difference > margin) exceeds this for any arm. One number, or one
            for each look; 1 never stops.
        stop_futility: and for futility if it is below this for every arm; 0 never stops.
        external: how many external controls inform the control arm. They are simulated anew for each trial.
        external_prior: as in `compare`.
        drifts: hazard ratios of the external controls to the trial's; 1 is always among them. By default 0.7, 1, 1.3,
            1.6, 2 and 3.
        external_worth: as in `compare`.
        **options: as in `compare_trials`, from method on. With external controls `draws` is 5,000 by default.

    Returns:
        A `Design`.

    Example:
        >>> arms = {"control": rj.Exponential(0.2), "new": rj.Exponential(0.1)}
        >>> plan = rj.design(arms, sample_sizes=[50], horizon=8.0, trials=4)  # take 1,000 trials in earnest
        >>> plan.power.shape
        (1,)
    """
    if not isinstance(arms, Mapping) or len(arms) < 2:
        raise InputError('arms must be a dict of two or more, with the control first: {"control": ..., "new": ...}.')
    if null is None and checks.finite_scalar("margin", margin) < 0:
        raise InputError(
            "With a negative margin, equal arms are no false positive. Give null=, arms that differ by it."
        )
    null = dict.fromkeys(arms, next(iter(arms.values()))) if null is None else null
    if set(null) != set(arms):
        raise InputError(f"null must have the same labels as arms: {list(arms)}.")
    rule = rule if callable(rule) else float(checks.probability_level(rule, "rule, if not a function,"))
    sizes, labels = _checked_sizes(sample_sizes, len(arms)), [as_label(label) for label in arms]
    if len(set(labels)) < len(labels):
        raise InputError(f"Each arm needs a label of its own; got {labels}.")
    shape = (len(sizes), 2, checks.whole_number("trials", trials, 2))
    calendar = checked_calendar(duration, looks, stop_success, stop_futility)
    ratios, borrowed = (
        _checked_drifts(external, external_prior, drifts),
        dict[str, object](external_worth=external_worth),
    )
    if external is not None:
        prior = EXTERNAL_PRIOR if external_prior is None else external_prior
        borrowed |= {"external": "external", "external_prior": prior, "draws": DRAWS}
    follow_up = float(checks.positive_scalar("follow_up", follow_up, allow_infinite=True))
    recruiter = Recruiter(
        labels=labels,
        entry=entry_sampler(accrual, calendar.duration),
        censoring=sampler(np.inf if censoring is None else censoring),
        longest_follow_up=min(follow_up, calendar.duration),
        external_subjects=0 if external is None else checks.whole_number("external", external, 1, limits.MAX_ROWS),
    )
    hypotheses = [[sampler(laws[label]) for label in arms] for laws in (arms, null)]

    with checks.collected_warnings() as notes, analysing(options.get("cache", True)):
        stated = {"reference": labels[0], "seed": seed, "margin": margin} | borrowed
        given = sorted_options("design", options, (), horizon=horizon, **stated)
        check_combinations(None, given.settings)
        # The first scenario has no external controls, and then there is one for each drift.
        outside = [[None, *(drifted(laws[0], ratios, seed) if len(ratios) else ())] for laws in hypotheses]

        def cohort(position: int) -> Cohort:
            scenario, size, hypothesis, replicate = np.unravel_index(position, (1 + len(ratios), *shape))
            seeds = [seed, int(hypothesis), int(replicate), *sizes[size].tolist()]
            return recruiter.cohort(hypotheses[hypothesis], sizes[size], outside[hypothesis][scenario], seeds)

        work = functools.partial(courses, calendar=calendar, settings=given.settings)
        count = math.prod(shape)
        results = run_batch(
            work,
            (1 + len(ratios)) * count,
            prepare=cohort,
            share=lambda one: one.share_of_chunk(given.settings),
            **given.workers,
        )
        scenarios = [
            outcomes(results[start : start + count], shape, calendar.looks, rule, given.settings)
            for start in range(0, len(results), count)
        ]
    for note in notes:
        checks.warn(note)

    main = scenarios[0 if external is None else 1 + ratios.tolist().index(1.0)]
    rates, errors = rate_and_error(main.success)
    settings = {
        "arms": {label: described(arms[key]) for label, key in zip(labels, arms, strict=True)},
        "null": {label: described(null[key]) for label, key in zip(labels, arms, strict=True)},
        "censoring": described(censoring),
        "follow_up": follow_up,
        "rule": "custom" if callable(rule) else rule,
        "accrual": described(accrual),
        "duration": calendar.duration,
        "looks": calendar.looks.tolist(),
        "stop_success": calendar.success.tolist(),
        "stop_futility": calendar.futility.tolist(),
        "external": recruiter.external_subjects or None,
        "external_prior": given.settings.external_prior,
        "external_worth": given.settings.external_worth,
        "drifts": ratios.tolist(),
    }
    return Design(
        sample_sizes=sizes,
        power=rates[0],
        power_error=errors[0],
        false_positive_rate=rates[1],
        false_positive_error=errors[1],
        failed=np.sum([one.failed for one in scenarios], axis=(0, 1, 3)),
        trials=shape[2],
        stopping=stopping(main, 0, len(calendar.looks)),
        null_stopping=stopping(main, 1, len(calendar.looks)),
        drifts=None if external is None else by_drift(ratios, scenarios[1:], scenarios[0]),
        settings=settings | analysis_used(given.settings, len(labels)),
        warnings=tuple(notes),
    )


def _checked_sizes(sample_sizes: Any, arms: int) -> Int[np.ndarray, "sizes arms"]:
    rows = [np.atleast_1d(row).tolist() for row in ([sample_sizes] if np.isscalar(sample_sizes) else sample_sizes)]
    if not rows or any(len(row) not in (1, arms) for row in rows):
        raise InputError(f"Each of the sample_sizes must be one number of subjects per arm, or {arms} numbers.")
    counts = [[checks.whole_number("A sample size", n, 1, limits.MAX_ROWS) for n in row] for row in rows]
    return np.array([row * (arms // len(row)) for row in counts])


def _checked_drifts(
    external: int | None, prior: float | None, drifts: ArrayLike | None
) -> Float[np.ndarray, " drifts"]:
    if external is None:
        if prior is not None or drifts is not None:
            raise InputError(f"Drifts and an external prior need external controls. Give {option(external=200)}, say.")
        return np.zeros(0)
    ratios = checks.positive("drifts", _USUAL_DRIFTS if drifts is None else drifts).ravel()
    if (abs(np.log(ratios)) > np.log(_WIDEST_DRIFT) + 1e-12).any():
        raise InputError(f"A drift is a hazard ratio from {1 / _WIDEST_DRIFT:g} to {_WIDEST_DRIFT:g}; got {ratios}.")
    return np.union1d(ratios, 1.0)
