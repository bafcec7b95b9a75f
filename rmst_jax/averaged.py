"""The modeller's way to the default answer: the posterior with the weights integrated out.

Left to itself it makes `compare`'s choices. Those depend on the horizon, so each question that has one gets a model of
its own. A stack of one trial gives that model where it can, and under `jit`, `vmap` and `grad` it always does.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from rmst_jax import checks
from rmst_jax.data.merging import merged
from rmst_jax.data.stacking import as_stack
from rmst_jax.data.survival_data import SurvivalData, checked_log_risk, table_given
from rmst_jax.errors import InputError
from rmst_jax.inference.averaging import pulls
from rmst_jax.inference.averaging.mixture import MOST_EFFORT, averaged_weights, checked_weights_prior
from rmst_jax.inference.averaging.periods import default_splits, growing_splits, sharing_ends, stacked_splits
from rmst_jax.model.law import Law, WeightMixture
from rmst_jax.model.scores import default_scores
from rmst_jax.moments.central import Central, Question, Resolution
from rmst_jax.numerics.arrays import Array, append, constant, is_tracing, namespace, to_jax, to_working_arrays
from rmst_jax.process.base import Engine, is_infinite
from rmst_jax.process.prior import CompoundBetaStacy, Posterior
from rmst_jax.process.rule import FIRST_ORDER
from rmst_jax.sampling.drawing import Source
from rmst_jax.stacks.moments import mixed_moments
from rmst_jax.stacks.nodes import MOST_GROUPS, Nodes
from rmst_jax.stacks.posterior import MOST_STEPS, Stack, can_be_stacked

_JUST_BEFORE = 1 - 1e-12  # the sharing ends there, so that events at the horizon do not set it
_SECOND_RULE = 1  # of nodes. Traced code cannot choose, and the first is too coarse for some small trials.
_TRACED_STEPS = 64
_MOST_CROWDING = 8.0  # steps up to so many times too long still hold an sd within 1%
_LARGEST_TRACED_ERROR = 0.05  # of the nodes, in sds. Concrete values turn to a sample long before.
_WEIGHT_DRAWS = 1_024
_BLOCK_STEP = 0.02  # of the merged events on which a pull is judged


class _Averaging(NamedTuple):
    """What `average` was asked for."""

    concentration: tuple[tuple[float, ...], ...]  # by period and score, or one row for all the periods
    chooses_periods: bool
    seed: int
    effort: int


class AveragedPosterior(Posterior):
    """A posterior mixed over the weights' own posterior, from `average`. It answers the usual questions.

    Its `prior` holds the splits, and the posterior mean of the weights. Where `average` chooses the splits, these and
    `weight_draws` are for the end of the shortest follow-up.
    """

    _weights: WeightMixture
    _averaging: _Averaging | None = eqx.field(static=True, default=None)  # if each horizon has a model of its own

    @property
    def weight_draws(self) -> jax.Array:
        """Equally likely posterior draws of the weights, with shape (periods, draws, scores)."""
        return self._weights.draws

    def _mixture(self) -> WeightMixture:
        return self._weights

    def _resolution(self) -> Resolution:
        """Its error is far below the Monte Carlo error."""
        return Resolution(knots=48, points=2)

    def _up_to(self, times: Array) -> Engine:
        if self._averaging is None or not times.size or is_infinite(times):
            return self
        horizon = namespace(times).where(times.any(), times.max(), 1.0)  # at time 0 any model will do
        law = self._law()
        law = dataclasses.replace(law, weights=np.full(law.weights.shape, 1 / len(law.scores)))
        if can_be_stacked(law.table) and (is_tracing() or not self._averaging.effort):
            model = _by_a_stack(law, self._averaging, horizon)
            if is_tracing() or model.stack.is_served[0]:
                return model
        if checks.is_concrete(law, horizon):
            return _by_sampling(law, self._averaging, float(horizon))
        return self  # it was passed into jit, where no sample can be drawn


class _Model(Engine):
    """The posterior for the questions at one horizon."""

    law: Law
    weights: WeightMixture

    @property
    def _labels(self) -> None:
        return None

    def _law(self) -> Law:
        return self.law

    def _mixture(self) -> WeightMixture:
        return self.weights


class _StackedModel(_Model):
    """The stack gives the moments of up to two groups' RMSTs, and passes on the rest."""

    stack: Stack
    nodes: Nodes  # without the sharing, if that was dropped

    def _central(self, horizon: Array, question: Question, resolution: Resolution) -> Central:
        axes, groups, plan, _ = question
        order = int(plan.indices[-1].sum())
        if len(axes) > 2 or order > FIRST_ORDER or not all(axis.is_rmst for axis in axes):
            return super()._central(horizon, question, resolution)
        pair = np.array([[groups[axes[0].group], groups[axes[-1].group]]])
        # In NumPy every order shares one compilation.
        order = order if is_tracing() else FIRST_ORDER
        mixed = mixed_moments(self.stack.schedule, self.nodes, 0, np.zeros(1, int), pair, order)
        powers = np.pad(plan.indices, ((0, 0), (0, 2 - len(axes))))
        covariance = mixed.central(np.array([[2, 0], [1, 1], [1, 1], [0, 2]])).reshape(2, 2)[: len(axes), : len(axes)]
        mean_errors = constant(self.nodes.errors[0, 0] ** 2 * covariance)
        mark = 0 * self.law.precision  # it hands on a NaN
        return Central(1 - mixed.means[0, : len(axes)] + mark, mixed.central(powers)[0] + mark, mean_errors)


def average(
    prior: CompoundBetaStacy,
    data: SurvivalData,
    weights_prior: object = 1.0,
    *,
    seed: int = 0,
    effort: int = 0,
    log_risk: ArrayLike | None = None,
) -> Posterior:
    """Condition on the data with each period's weights integrated out under a Dirichlet prior.

    If the prior has no splits, this makes `compare`'s choices. The data before a question's horizon or latest time
    set its periods. Nothing is shared with a group past its follow-up, and nothing at all if that would move an RMST by
    a quarter of its sd. Splits that are given are obeyed, with no bound, and exact ties take `growing_splits` likewise.

    It works under jit, grad and vmap for two to four groups, with spread ties and no `log_risk`. There a prior
    that far outweighs the data can give NaN, as the quadrature then fails its check.

    Args:
        prior: gives the baseline, the precision and any splits; `splits=[]` is one period. Its weights are not used,
            and its scores must be the default ones.
        data: the data.
        weights_prior: the Dirichlet concentration: one number, one per score, or with splits one per period and score.
            It is flat by default. `compare` gives the shared score 0.3, which suits small groups better.
        seed: for the sample of the weights, where one is drawn. `moments(...).mc_error` gives its error, or that of the
            quadrature in its place.
        effort: from 0 to 2. Each step takes four times the work, and about halves a sample's error.
        log_risk: each row's log relative risk, as in `condition`.

    Returns:
        An `AveragedPosterior`; with one group, which has no weights, a `Posterior`.

    Example:
        >>> averaged = rj.average(prior, data, weights_prior=[0.3, 1, 1])
        >>> print(f"{averaged.moments(gain, horizon=18.0).mean:.1f}")
        0.7
    """
    if not isinstance(prior, CompoundBetaStacy):
        raise InputError(f"average needs a CompoundBetaStacy; got {type(prior).__name__}.")
    prior._require_usable_with(data)
    groups = len(data.groups)
    log_risk = checked_log_risk(data, log_risk)
    if prior.scores != default_scores(groups):
        raise InputError("average works with the default scores only. For others, sample the weights with NumPyro.")
    if not checks.is_concrete(weights_prior):
        raise InputError("weights_prior cannot be traced. Give plain numbers.")
    if "splits" in prior._left_out and data.ties == "exact":  # only shared jumps can explain ties across groups
        prior = prior.replace(weights=None, splits=growing_splits(data) if checks.is_concrete(data) else [])
    averaging = _Averaging(
        concentration=tuple(map(tuple, checked_weights_prior(weights_prior, prior.weights.shape).tolist())),
        chooses_periods="splits" in prior._left_out,
        seed=checks.whole_number("seed", seed, 0),
        effort=checks.whole_number("effort", effort, 0, MOST_EFFORT),
    )
    if groups == 1:
        return prior.condition(data, log_risk=log_risk)
    if checks.is_concrete(prior, data, log_risk):
        with jax.ensure_compile_time_eval():
            law = prior._given(table_given(data, log_risk)[0])
            model = _by_sampling(law, averaging, float(data.last_times.min()))
            return _posterior(prior, data, model, averaging if averaging.chooses_periods else None, log_risk)
    if log_risk is not None or not can_be_stacked(data._table):
        raise InputError(
            f"Under jit, grad and vmap, average takes up to {MOST_GROUPS} groups, with spread ties and no log_risk. "
            "Call it outside them, and pass its result in."
        )
    model = _by_a_stack(prior._given(data._table), averaging, data.last_times.min())
    return _posterior(prior, data, model, averaging, None)


def _posterior(
    prior: CompoundBetaStacy, data: SurvivalData, model: _Model, averaging: _Averaging | None, log_risk: Array | None
) -> AveragedPosterior:
    weights = model.law.weights + 0 * model.law.precision  # it hands on a NaN
    mean_prior = prior.replace(weights=weights, splits=model.law.splits)
    return AveragedPosterior(mean_prior, data, to_jax(model.weights), averaging, log_risk=log_risk)


def _by_a_stack(law: Law, averaging: _Averaging, horizon: Array) -> _StackedModel:
    law, horizon = to_working_arrays((law, horizon))
    xp = namespace(horizon)
    law = law.prepared((horizon > 0) & (horizon < np.inf))
    tables = as_stack(law.table)
    concentration = np.array(averaging.concentration)
    if averaging.chooses_periods:
        tables = tables.before(horizon)
        shared_until = sharing_ends(tables, horizon)
        splits = stacked_splits(tables, shared_until, None)
        own_splits = xp.minimum(splits[0], _JUST_BEFORE * horizon)
        law = dataclasses.replace(law, splits=append(own_splits, _JUST_BEFORE * horizon))
    else:
        shared_until = xp.full(1, np.inf)
        splits = append(law.splits, np.inf)[None]
        concentration = concentration[[*range(len(concentration)), -1]]
    steps = _TRACED_STEPS if is_tracing() else MOST_STEPS
    stack = Stack(tables, splits, law.log_mass, horizon, concentration, shared_until, _SECOND_RULE, steps)
    nodes = stack.nodes
    if averaging.chooses_periods:
        is_harmful = stack.pulls(0, 1 if is_tracing() else FIRST_ORDER).is_borrowing_harmful
        nodes = nodes.without_sharing(is_harmful | (stack.error > _LARGEST_TRACED_ERROR))
    mixture = nodes.as_mixture(len(law.splits) + 1, _WEIGHT_DRAWS)
    is_sound = (stack.schedule.crowding[0] <= _MOST_CROWDING) & (nodes.errors[0, 0] <= _LARGEST_TRACED_ERROR)
    precision = xp.where(is_sound, law.precision, np.nan)
    law = dataclasses.replace(law, weights=mixture.draws.mean(axis=1), precision=precision)
    return _StackedModel(law, mixture, stack, nodes)


def _by_sampling(law: Law, averaging: _Averaging, horizon: float) -> _Model:
    """Average by a sample of the weights, which serves for concrete values, of any kind."""
    with jax.ensure_compile_time_eval():
        law = jax.tree.map(np.asarray, law)
        shared_until = np.inf
        if averaging.chooses_periods:
            tables = as_stack(law.table).before(horizon)
            shared_until = min(sharing_ends(tables, horizon)[0], _JUST_BEFORE * horizon)
            law = dataclasses.replace(law, splits=np.union1d(default_splits(law.table, shared_until), shared_until))
        model = _sampled(law, averaging, shared_until)
        if averaging.chooses_periods and _is_pulled(model, horizon):
            return _sampled(law, averaging, -np.inf)
        return model


def _sampled(law: Law, averaging: _Averaging, shared_until: float) -> _Model:
    shape = len(law.splits) + 1, len(law.scores)
    concentration: Float[np.ndarray, "periods scores"] = np.broadcast_to(averaging.concentration, shape)
    law = dataclasses.replace(law, weights=np.full(shape, 1 / shape[1]))
    mixture = averaged_weights(law, concentration, averaging.seed, averaging.effort, shared_until=shared_until)
    return _Model(dataclasses.replace(law, weights=mixture.draws.mean(axis=1)), mixture)


def _is_pulled(model: _Model, horizon: float) -> bool:
    """Return whether the borrowing moves an RMST further than `compare` allows."""
    law = model.law
    table = dataclasses.replace(law.table, event_risk=None).trimmed(horizon)
    blocks = merged(table, np.append(law.splits, horizon), np.array([horizon]), _BLOCK_STEP, None)
    source = Source(dataclasses.replace(law, table=blocks), model.weights)
    with np.errstate(all="ignore"):
        return bool(pulls.pulls_of([source], pulls.Question(horizon, 0.0, ())).is_borrowing_harmful)
