"""Power and false-positive rate of a planned trial, by simulation."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

import jax
import numpy as np

from rmst_jax import checks, limits
from rmst_jax.batch.trials import TrialBatch, compare_trials
from rmst_jax.data.labels import as_label
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline
from rmst_jax.model.custom_baselines import as_baseline

Sampler = Callable[[np.random.Generator, int], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Design:
    """The result of `design`, with one entry for each sample size.

    Attributes:
        sample_sizes: subjects in each arm, with shape (sizes, arms).
        power: the share of trials that succeed under the stated arms.
        power_error: its Monte Carlo standard error.
        false_positive_rate: the share that succeed under the null.
        false_positive_error: its Monte Carlo standard error.
        failed: trials, of both kinds, that could not be analysed. They count as not succeeding.
        trials: how many were simulated for each size and hypothesis.
    """

    sample_sizes: np.ndarray
    power: np.ndarray
    power_error: np.ndarray
    false_positive_rate: np.ndarray
    false_positive_error: np.ndarray
    failed: np.ndarray
    trials: int


def _sampler(law: Any) -> Sampler:
    if isinstance(law, numbers.Real):
        time = checks.positive_scalar("A fixed time", law, allow_infinite=True)
        return lambda _, count: np.full(count, time)
    if hasattr(law, "rvs"):
        return lambda rng, count: law.rvs(size=count, random_state=rng)
    if callable(law) and not isinstance(law, Baseline) and not hasattr(law, "log_prob"):
        return law
    # Inversion, on scales in which the Weibull family is a straight line.
    log_times = np.linspace(-40, 40, 2**16)
    with jax.enable_x64(True), np.errstate(divide="ignore"):
        log_hazards = np.log(-np.asarray(as_baseline(law).log_survival(jax.numpy.exp(log_times))))
    known = np.isfinite(log_hazards)
    log_hazards, log_times = log_hazards[known], log_times[known]
    return lambda rng, count: np.exp(
        np.interp(np.log(rng.exponential(size=count)), log_hazards, log_times, right=np.inf)
    )


@dataclasses.dataclass(frozen=True)
class _Simulated(Sequence):
    """Trials by size, then hypothesis, then replicate. Each is made when asked for, from its own seed."""

    labels: list[str]
    hypotheses: list[list[Sampler]]
    censoring: Sampler
    follow_up: float
    shape: tuple[int, int, int]
    sizes: np.ndarray
    seed: int

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    @overload
    def __getitem__(self, position: int) -> Any: ...
    @overload
    def __getitem__(self, position: slice) -> Any: ...
    def __getitem__(self, position: Any) -> Any:
        size, hypothesis, replicate = np.unravel_index(range(len(self))[position], self.shape)
        counts = self.sizes[size]
        rng = np.random.default_rng([self.seed, hypothesis, replicate, *counts])
        time = np.concatenate([draw(rng, n) for draw, n in zip(self.hypotheses[hypothesis], counts, strict=True)])
        censored_at = np.minimum(self.censoring(rng, len(time)), self.follow_up)
        return np.minimum(time, censored_at), time <= censored_at, np.repeat(self.labels, counts)


def _checked_sizes(sample_sizes: Any, arms: int) -> np.ndarray:
    rows = [np.atleast_1d(row).tolist() for row in ([sample_sizes] if np.isscalar(sample_sizes) else sample_sizes)]
    if not rows or any(len(row) not in (1, arms) for row in rows):
        raise InputError(f"Each of the sample_sizes must be one number of subjects per arm, or {arms} numbers.")
    counts = [[checks.whole_number("A sample size", n, 1, limits.MAX_ROWS) for n in row] for row in rows]
    return np.array([row * (arms // len(row)) for row in counts])


def design(
    arms: Mapping[Any, Any],
    sample_sizes: Any,
    horizon: float,
    *,
    censoring: Any = None,
    follow_up: float = np.inf,
    rule: float | Callable[[TrialBatch], Any] = 0.975,
    margin: float = 0.0,
    null: Mapping[Any, Any] | None = None,
    trials: int = 1_000,
    seed: int = 0,
    **options: Any,
) -> Design:
    """Simulate trials, analyse each as `compare` would, and count those that meet a decision rule.

    Args:
        arms: each arm's survival, by label, with the control first: a `Baseline`, a SciPy or NumPyro distribution,
            or a function `(rng, count) -> times`.
        sample_sizes: a list. Each entry is the subjects per arm, or a number for each arm.
        horizon: the horizon.
        censoring: the distribution of the censoring times, in any of the same forms.
        follow_up: the time at which everyone left is censored.
        rule: a trial succeeds if P(difference > margin) exceeds this for any arm. Or a function from a `TrialBatch`
            to one boolean per trial.
        margin: the difference to beat.
        null: the arms under which success is a false positive. By default every arm is like the control. With a
            negative margin, give arms whose difference is the margin.
        trials: for each size and hypothesis.
        seed: for the simulation and the analyses.
        **options: passed to `compare_trials`.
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
    threshold = None if callable(rule) else checks.probability_level(rule, "rule, if not a function,")
    sizes, labels = _checked_sizes(sample_sizes, len(arms)), [as_label(label) for label in arms]
    shape = (len(sizes), 2, checks.whole_number("trials", trials, 2))
    simulated = _Simulated(
        labels=labels,
        hypotheses=[[_sampler(laws[label]) for label in arms] for laws in (arms, null)],
        censoring=_sampler(np.inf if censoring is None else censoring),
        follow_up=checks.positive_scalar("follow_up", follow_up, allow_infinite=True),
        shape=shape,
        sizes=sizes,
        seed=checks.whole_number("seed", seed, 0),
    )
    batch = compare_trials(simulated, horizon, labels[0], seed=seed, margin=margin, **options)
    if batch.past_follow_up.mean() > 0.5:
        checks.warn("In most trials the horizon is past an arm's follow-up, where the answer rests on the prior.")
    success = np.asarray(rule(batch)) if callable(rule) else (batch.prob_above_margin > threshold).any(axis=1)
    if success.dtype != bool or success.size != len(simulated):
        raise InputError(f"rule must return one boolean per trial; got {success.dtype} with shape {success.shape}.")
    counts = (success.ravel() & batch.ok).reshape(shape).sum(axis=-1).T
    # Half a success and half a failure keep the error from being 0 when all trials agree.
    smoothed = (counts + 0.5) / (trials + 1)
    rates, errors = counts / trials, np.sqrt(smoothed * (1 - smoothed) / trials)
    return Design(
        sizes, rates[0], errors[0], rates[1], errors[1], (~batch.ok).reshape(len(sizes), -1).sum(axis=1), trials
    )
