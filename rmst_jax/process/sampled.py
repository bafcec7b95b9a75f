"""A posterior mixed over samples of the hyperparameters, such as those from NUTS."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import (
    SurvivalData,
    checked_log_risk,
    checked_risk_values,
    given_rows,
    stack_shape,
    table_given,
)
from rmst_jax.errors import InputError
from rmst_jax.functionals.nodes import Functional, Group, require_event
from rmst_jax.model.law import Law
from rmst_jax.model.validity import require_valid
from rmst_jax.moments.central import Central, Question, Resolution, central_moments, mix
from rmst_jax.moments.plan import Plan
from rmst_jax.moments.raw import MixedMoment, warn_unless_converged
from rmst_jax.moments.summary import Moments, posed, summarize
from rmst_jax.numerics.arrays import Array, Tree, is_tracing, namespace, to_jax
from rmst_jax.numerics.blocks import from_blocks, in_blocks
from rmst_jax.numerics.risk_grids import RISK_POINTS
from rmst_jax.numerics.variates import Stream, random_bits, stream_of_key
from rmst_jax.process.base import is_infinite
from rmst_jax.process.drawn import Probability, standardized_areas
from rmst_jax.process.pointwise import pointwise_terms, require_pointwise
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.simulation import Simulation
from rmst_jax.sampling.drawing import Risks, Source
from rmst_jax.sampling.paths import Paths, Wanted

_AT_ONCE = 16  # samples under one vmap, which bounds the memory
_ERROR_BATCHES = 20
_ROUNDING = 1e-6  # of samples that were once kept in float32
_ROWS_COMPARED = 2_000
_WIDEST_SPAN = RISK_POINTS - 0.1
_FINITE_ONLY = "A mixture over sampled hyperparameters needs a finite horizon: its tail is not sampled well."


class SampledPosterior(Simulation):
    """An equal mixture of posteriors, one for each sample of the hyperparameters. It answers the usual questions.

    Args:
        priors: a `CompoundBetaStacy` whose arrays have a leading axis of samples, as `jax.vmap` returns it.
        data: the data.
        log_risk: the rows' log relative risks under each sample, with shape (samples, rows), if there are any.

    Monte Carlo errors come from the means of 20 consecutive batches, so they allow for a chain's autocorrelation.
    """

    priors: CompoundBetaStacy
    data: SurvivalData
    log_risk: Float[jax.Array, "samples rows"] | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.priors, CompoundBetaStacy) or self.priors.precision.ndim != 1:
            raise InputError("priors needs one leading axis of samples. Build it with jax.vmap(make_prior)(samples).")
        self.priors._check_data(self.data)
        if not len(self.priors.precision) or stack_shape(self.data):
            raise InputError("Give one or more samples, and one data set: take it out of its stack.")
        checked_log_risk(self.data, self.log_risk, (self._count,))
        # The priors were built under vmap, where their arguments could not be checked.
        if checks.is_concrete(self):
            values = self._log_likelihoods()
        else:
            values = np.zeros(())
        if checks.is_concrete(values) and (invalid := ~np.isfinite(values)).any():
            raise InputError(
                f"{invalid.sum()} of the {len(values)} samples, the first at position {invalid.argmax()}, give a prior "
                "that is invalid or makes the data impossible. Build the prior from that sample alone to see why."
            )

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' labels, in order."""
        return self.data.groups

    def moments_by_sample(self, functional: Functional, horizon: ArrayLike, order: int = 2) -> Moments:
        """Return the moments given each sample of the hyperparameters, along a leading axis.

        The spread of these means is only the part of the uncertainty that comes from the hyperparameters.

        Args:
            functional: a polynomial functional.
            horizon: one finite horizon.
            order: the highest moment.

        Returns:
            `Moments` whose arrays have a first axis of samples.
        """
        horizon = _finite(horizon)
        order = max(checks.whole_number("order", order, 1, limits.MAX_ORDER), 2)
        renumbered, question = posed(self._resolved([functional], horizon), order)
        each = self._each_central(horizon, question, self._resolution())
        (moments,) = jax.vmap(
            lambda central: summarize(renumbered, central, horizon, axes=question.axes, plan=question.plan)
        )(each)
        if checks.is_concrete(moments) and (failed := np.sum(~np.asarray(moments.converged))):
            checks.warn(f"The moments to order {order} did not converge for {failed} samples. Use a lower order.")
        return moments

    def mixed_moment(
        self,
        orders: Sequence[int],
        powers: Sequence[int] | None = None,
        *,
        groups: Sequence[Group] | None = None,
        start: ArrayLike = 0.0,
        horizon: ArrayLike = math.inf,
    ) -> MixedMoment:
        """Return the mean of each sample's raw moment. Theorem 1 needs independent increments, which a mixture lacks.

        Args:
            orders: as for any process.
            powers: likewise.
            groups: likewise.
            start: the integrals' lower limit.
            horizon: their upper limit, which must be finite.

        Returns:
            A `MixedMoment`, whose error is the largest of the samples'.
        """
        self._require_usable()
        horizon = _finite(horizon)
        each = self._each(
            lambda posterior: posterior.mixed_moment(orders, powers, groups=groups, start=start, horizon=horizon),
            at_once=1,
        )
        return warn_unless_converged(MixedMoment(each.value.mean(), each.error.max(), each.converged.all()))

    def probability(
        self, key: jax.Array, event: Functional, horizon: ArrayLike, num_samples: int = 10_000
    ) -> Probability:
        """Return the probability of an event, from draws.

        Args:
            key: a JAX random key.
            event: such as `gain > 1`.
            horizon: one horizon, or an array of them.
            num_samples: how many draws.

        Returns:
            A `Probability`, whose error includes that from the hyperparameters' samples.
        """
        happened = self.sample(key, require_event(event), horizon, num_samples).astype(float)
        value = happened.mean(axis=0)
        batches = min(_ERROR_BATCHES, self._count)
        batch = jnp.resize(self._dealt(stream_of_key(key)), (num_samples,)) * batches // self._count
        excess = jax.ops.segment_sum(happened - value, batch, batches) / num_samples
        variance = (excess**2).sum(axis=0) * batches / max(batches - 1, 1)
        return Probability(value, jnp.sqrt(jnp.maximum(variance, value * (1 - value) / num_samples)))

    def pointwise_log_likelihood(self) -> Float[jax.Array, "samples rows"]:
        """Return each subject's leave-one-out term under each sample.

        The terms are those of `CompoundBetaStacy.pointwise_log_likelihood`.

        Returns:
            Shape (samples, rows). `rj.numpyro.to_arviz` hands them to ArviZ.
        """
        self._require_usable()
        require_pointwise(self.data)
        return jax.device_put(pointwise_terms(self.data, self._laws(range(self._count))))

    def survival(
        self, times: ArrayLike, *, log_risk: ArrayLike | None = None, per_sample: bool | None = None
    ) -> Float[jax.Array, "... groups"]:
        """Return the mean survival curves.

        Args:
            times: one time, or an array of them.
            log_risk: a new subject's log relative risk, or an array for several.
            per_sample: whether its first axis is the samples, as in `samples["beta"] @ x_new`. Each value then meets
                the curves of its own sample, which is right for a risk that depends on sampled coefficients.

        Returns:
            Probabilities with shape `(*log_risk.shape, *times.shape, groups)`, less any first axis of samples.
        """
        logs = checked_risk_values(0.0 if log_risk is None else log_risk)
        if not per_sample:
            if per_sample is None and logs.shape[:1] == (self._count,) != (1,):
                checks.warn(
                    f"log_risk is taken as {self._count} subjects' risks. If it is one risk for each sample, give "
                    "per_sample=True; if not, per_sample=False."
                )
            return super().survival(times, log_risk=logs)
        if logs.shape[:1] != (self._count,):
            raise InputError(
                f"With per_sample, log_risk needs a first axis of {self._count} samples; got {logs.shape}."
            )
        self._require_usable()
        return to_jax(self._paired_survival(checks.times_array("times", times), logs))

    @jax.jit
    def _paired_survival(
        self, times: Float[Array, "*times"], logs: Float[Array, "samples ..."]
    ) -> Float[jax.Array, "... groups"]:
        return self._each(lambda posterior, risk: posterior.survival(times, log_risk=risk), logs).mean(axis=0)

    def _laws(self, positions: Iterable[int]) -> Iterator[tuple[Law, Float[Array, " rows"] | None]]:
        """Return these samples' laws, and the log risks that each is under. For concrete values."""
        priors, log_risk = jax.tree.map(np.asarray, (self.priors, self.log_risk))
        for position in positions:
            prior, logs = jax.tree.map(operator.itemgetter(position), (priors, log_risk))
            yield prior._given(table_given(self.data, logs)[0]), logs

    @property
    def _count(self) -> int:
        return len(self.priors.precision)

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.data.groups

    def _law(self) -> Law:
        """Return the law, with a leading axis of samples on the hyperparameters."""
        return self.priors._given(table_given(self.data)[0])

    def _require_usable(self) -> None:
        checks.require_float64()
        if self.priors.precision.ndim != 1 or stack_shape(self.data):
            raise InputError("This SampledPosterior is one of a stack. Call this under jax.vmap.")
        require_valid(self._law())

    def _drawn_law(
        self, key: jax.Array, log_risk: Float[Array, "... subjects"]
    ) -> tuple[Law, Float[Array, " subjects"]]:
        if log_risk.ndim > 1 and len(log_risk) != self._count:
            raise InputError(
                f"log_risk needs a first axis of {self._count} samples, if it has two; got {log_risk.shape}."
            )
        position = jax.random.randint(key, (), 0, self._count)
        if checks.is_concrete(self, position, log_risk):
            ((law, _),) = self._laws([int(position)])
            return law, log_risk[int(position)] if log_risk.ndim > 1 else log_risk
        prior, risk = jax.tree.map(lambda leaf: jnp.asarray(leaf)[position], (self.priors, self.log_risk))
        if log_risk.ndim > 1:
            new = jnp.asarray(log_risk)[position]
        else:
            new = log_risk
        return prior._given(table_given(self.data, risk)[0]), new

    def _each(
        self, question: Callable[..., Tree], *per_sample: Shaped[jax.Array, "samples ..."], at_once: int = _AT_ONCE
    ) -> Tree:
        """Ask every sample's posterior, and stack the answers."""

        def ask(arguments: tuple[Any, ...]) -> Tree:
            return question(Posterior(arguments[0], self.data, log_risk=arguments[1]), *arguments[2:])

        padded = in_blocks(np.arange(self._count), min(at_once, self._count))
        arguments = jax.tree.map(lambda leaf: jnp.asarray(leaf)[padded], (self.priors, self.log_risk, *per_sample))
        return jax.tree.map(lambda leaf: from_blocks(leaf, self._count), jax.lax.map(jax.vmap(ask), arguments))

    @jax.jit
    def _log_likelihoods(self) -> Float[jax.Array, " samples"]:
        return self._each(
            lambda posterior: posterior.prior.log_marginal_likelihood(posterior.data, log_risk=posterior.log_risk)
        )

    @jax.jit
    def _exponent(self, m: Array, times: Array) -> jax.Array:
        exponents = self._each(lambda posterior: posterior._exponent(m, times))
        return np.log(len(exponents)) - jax.nn.logsumexp(-exponents, axis=0)

    def _each_central(self, horizon: Float[Array, ""], question: Question, resolution: Resolution) -> Central:
        if is_tracing():
            return self._each(lambda posterior: posterior._central(horizon, question, resolution))
        each = [
            central_moments(law, None, horizon, question=question, resolution=resolution)
            for law, _ in self._laws(range(self._count))
        ]
        return Central(*map(np.array, zip(*each, strict=True)))

    def _central(self, horizon: Float[Array, ""], question: Question, resolution: Resolution) -> Central:
        return _pooled(self._each_central(horizon, question, resolution), question.plan)

    def _dealt(self, stream: Stream) -> Int[Array, " samples"]:
        """Return the order in which the samples take turns to give a draw: shuffled, so that few draws are fair too."""
        return namespace(stream).argsort(random_bits(stream, self._count + np.arange(self._count)))

    def _in_turns(
        self, draw: Callable[..., Tree], stream: Stream, count: int, *per_sample: Shaped[Array, "samples ..."]
    ) -> Tree:
        """`draw(posterior, stream, turns, *per_sample)` gives arrays whose last axis is the draws."""
        order = self._dealt(stream)[:count]
        turns = -(-count // self._count)
        priors, log_risk, *rest = jax.tree.map(
            lambda leaf: jnp.asarray(leaf)[order], (self.priors, self.log_risk, *per_sample)
        )
        draws = dataclasses.replace(self, priors=priors, log_risk=log_risk)._each(
            lambda posterior, sample_stream, *others: draw(posterior, sample_stream, turns, *others),
            random_bits(stream, order[:, None]),
            *rest,
        )
        return jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf, 0, -1).reshape(*leaf.shape[1:-1], turns * len(order))[..., :count], draws
        )

    @functools.partial(jax.jit, static_argnums=(3, 4, 5))
    def _paths(
        self,
        stream: Stream,
        times: Float[Array, " times"],
        wanted: Wanted,
        count: int,
        steps: int | None = None,
        risks: Risks | None = None,
    ) -> Paths:
        return self._in_turns(
            lambda posterior, sample_stream, turns: posterior._paths(sample_stream, times, wanted, turns, steps, risks),
            stream,
            count,
        )

    def _subjects_risks(self, logs: Float[Array, "..."]) -> Float[Array, "samples subjects groups"]:
        is_by_sample = logs.ndim > 1 and len(logs) == self._count
        if is_by_sample and logs.shape == (self._count, self._num_groups):
            raise InputError("log_risk could be (samples, subjects) or (subjects, groups). Give it all three axes.")
        by_subject = super()._subjects_risks
        if not is_by_sample:
            return by_subject(logs) + np.zeros((self._count, 1, 1))
        if self.log_risk is not None and logs.shape == self.log_risk.shape and checks.is_concrete(self.data, logs):
            _refuse_risks_by_group(np.asarray(logs), given_rows(self.data))
        shape = by_subject(logs[0]).shape
        return logs.reshape(self._count, shape[0], -1) + np.zeros(shape)

    def _standardized(
        self, stream: Stream, logs: Float[Array, "samples subjects groups"], horizon: Float[Array, ""], count: int
    ) -> Float[Array, "draws groups"]:
        # One limit for both ways: under vmap the grid of risks cannot grow, and would give NaN.
        if checks.is_concrete(logs) and (span := np.ptp(logs, axis=(1, 2)).max()) > _WIDEST_SPAN:
            raise InputError(
                f"Under some sample the subjects' log risks span {span:.3g}, and at most {_WIDEST_SPAN:g} can be "
                "averaged over. Look for outlying covariates, or average the results for subjects of similar risk."
            )
        if is_tracing():
            return self._in_turns(
                lambda posterior, sample_stream, turns, logs: (
                    posterior._standardized(sample_stream, logs, horizon, turns).T
                ),
                stream,
                count,
                logs,
            ).T
        order = self._dealt(stream)[:count]
        turns = -(-count // self._count)
        each = zip(self._laws(order), random_bits(stream, order[:, None]), logs[order], strict=True)
        draws = [
            standardized_areas(sample_stream, Source(law), risks, horizon, turns)
            for (law, _), sample_stream, risks in each
        ]
        return from_blocks(np.stack(draws, axis=1), count)

    def _require_moments(self, group_powers: np.ndarray, degrees: np.ndarray) -> None:
        raise InputError(_FINITE_ONLY)


def _refuse_risks_by_group(logs: Float[np.ndarray, "samples rows"], rows: Subjects) -> None:
    """Refuse the rows' own risks where each group has its own coefficients, as they are then wrong in another group.

    With shared coefficients, a subject's log risks across the samples are a combination of those of any large group.
    """
    compared = np.random.default_rng(0).permutation(np.flatnonzero(rows.counts))[:_ROWS_COMPARED]
    logs = logs[:, compared]
    groups = rows.group[compared]
    has_risk = logs.any(axis=0)
    for group, label in enumerate(rows.labels):
        group_logs = logs[:, groups == group]
        others = logs[:, (groups != group) & has_risk]
        combinations, _, rank, _ = np.linalg.lstsq(group_logs, others, rcond=_ROUNDING)
        misfits = np.linalg.norm(others - group_logs @ combinations, axis=0) / np.linalg.norm(others, axis=0)
        is_large = rank < group_logs.shape[1] / 2
        if is_large and np.count_nonzero(misfits > 100 * _ROUNDING) > len(misfits) / 4:
            raise InputError(
                f"The log risks in group {label!r} follow other coefficients than the rest, so a subject's own risk is "
                "not what it would have in another group. Give each subject's log risk in every group, with shape "
                "(samples, subjects, groups), as x @ samples['beta'] has if beta has a column for each group."
            )


def _pooled(each: Central, plan: Plan) -> Central:
    count = len(each.means)
    means, moments = mix(plan, np.full(count, 1 / count), each.means.T, each.moments.T)
    batches = min(_ERROR_BATCHES, count)
    deviations = each.means[: count - count % batches].reshape(batches, count // batches, -1).mean(axis=1) - means
    return Central(means, moments, deviations.T @ deviations / (batches * max(batches - 1, 1)))


def _finite(horizon: ArrayLike) -> Float[Array, ""]:
    horizon = checks.positive_scalar("horizon", horizon, allow_infinite=True)
    if is_infinite(horizon):
        raise InputError(_FINITE_ONLY)
    return horizon
