"""The stratified compound Beta-Stacy prior."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.data.labels import as_label
from rmst_jax.data.risk_table import RiskTable, empty_table
from rmst_jax.data.survival_data import SurvivalData, checked_log_risk, table_given, table_of
from rmst_jax.errors import InputError
from rmst_jax.model.baselines import Baseline, has_density_at_zero
from rmst_jax.model.custom_baselines import as_baseline
from rmst_jax.model.law import Law
from rmst_jax.model.likelihood import log_marginal_likelihood
from rmst_jax.model.scores import Scores, as_scores, default_scores, unshared_weights
from rmst_jax.model.validity import require_single, require_valid
from rmst_jax.numerics.arrays import Array, is_tracing, to_jax
from rmst_jax.process.pointwise import pointwise_terms, require_pointwise
from rmst_jax.process.sharing import CLEAR_PULL, pull_of_sharing
from rmst_jax.process.simulation import Simulation
from rmst_jax.process.unconstrained import to_constrained, to_unconstrained

_HYPERPARAMETERS = ("weights", "splits", "precision", "baseline")


class CompoundBetaStacy(Simulation):
    """A prior on the survival curves of several groups, which may share jumps. An immutable pytree.

    Args:
        baseline: the distribution on which the prior is centred: a `Baseline` or a NumPyro distribution.
        precision: the prior's weight, in subjects.
        weights: the chance that a jump has each score, with shape (periods, scores). Left out, the groups share
            nothing, and `fit` and `unconstrained` start from equal ones. With scores of your own they are equal.
        splits: the increasing times between periods, with shape (periods - 1,). A period includes its right end. Left
            out, there is one period, except that `average` chooses them.
        scores: how strongly each kind of jump reaches each group, with shape (scores, groups). By default a score
            shared by all groups, then one for each group alone. They are fixed under jit; all else may be traced.
        groups: labels, so that functionals of the prior can name them. Data bring their own.

    Example:
        >>> weights = [[0.5, 0.25, 0.25], [0.1, 0.6, 0.3]]  # shared, first alone, second alone; before and after 8
        >>> prior = rj.CompoundBetaStacy(rj.Exponential(0.1), precision=1.0, weights=weights, splits=[8.0])
        >>> prior.scores
        ((1.0, 1.0), (1.0, 0.0), (0.0, 1.0))
    """

    baseline: Baseline
    precision: jax.Array
    weights: jax.Array
    splits: jax.Array
    scores: Scores = eqx.field(static=True)
    groups: tuple[str, ...] | None = eqx.field(static=True)
    _left_out: frozenset[str] = eqx.field(static=True, repr=False)

    def __init__(
        self,
        baseline: object,
        precision: Any = 1.0,
        weights: Any = None,
        splits: Any = None,
        scores: Any = None,
        groups: Sequence[object] | None = None,
    ) -> None:
        checks.require_float64()
        self._left_out = frozenset(name for name, value in (("weights", weights), ("splits", splits)) if value is None)
        splits = checked_splits(splits)
        if weights is not None:
            weights = checks.as_floats("weights", weights)
        self.groups = None if groups is None else tuple(map(as_label, groups))
        if scores is None:
            self.scores = default_scores(_implied_groups(weights, groups))
        else:
            self.scores = as_scores(scores)
        if self.groups is not None and not len(set(self.groups)) == len(self.groups) == len(self.scores[0]):
            raise InputError(f"groups must be {len(self.scores[0])} different labels, one per column of the scores.")
        self.baseline = as_baseline(baseline)
        self.precision, self.weights, self.splits = jax.device_put(
            (
                checks.positive_scalar("precision", precision),
                _checked_weights(weights, len(splits) + 1, self.scores),
                splits,
            )
        )

    def replace(self, **changes: Any) -> "CompoundBetaStacy":
        """Return a changed copy.

        Args:
            **changes: any of the constructor's arguments. Another number of splits needs new weights, or None.

        Returns:
            The new prior, checked as any other.
        """
        names = ("baseline", "precision", "weights", "splits", "scores", "groups")
        changed = CompoundBetaStacy(**{name: getattr(self, name) for name in names} | changes)
        object.__setattr__(changed, "_left_out", changed._left_out | self._left_out.difference(changes))
        return changed

    def log_marginal_likelihood(self, data: SurvivalData, *, log_risk: ArrayLike | None = None) -> jax.Array:
        """Return the log of the data's probability, with the curves integrated out.

        Args:
            data: the data.
            log_risk: each row's log relative risk, with shape (rows,) in the order given. It may be traced. A
                subject's curve is its group's to the power exp(log_risk), so centre the covariates.

        Returns:
            One number; -inf if the weights make the data impossible.
        """
        self._require_usable_with(data)
        if lacks_density_at_an_event(self.baseline, data):
            checks.warn(
                "There are events at time 0, where the baseline's density is 0 or infinite. That factor is left out "
                "of the likelihood, so compare its values only between priors with the same baseline."
            )
        table, of_ties = table_given(data, checked_log_risk(data, log_risk))
        return to_jax(log_marginal_likelihood(self._given(table)) + of_ties)

    def condition(self, data: SurvivalData, *, log_risk: ArrayLike | None = None) -> "Posterior":
        """Update the prior with data. It warns if stated weights pull the groups' curves far from their own data.

        Args:
            data: the data.
            log_risk: as in `log_marginal_likelihood`. The posterior is then of the curves at a log risk of 0.

        Returns:
            The `Posterior`.

        Example:
            >>> prior.condition(data).groups
            ('ddC', 'ddI')
        """
        posterior = self._conditioned(data, log_risk)
        if not is_tracing() and (pull := pull_of_sharing(posterior._law())) > CLEAR_PULL:
            checks.warn(
                f"The weights move a difference between the groups' curves by {pull:.1f} sd from where their own data "
                "put it. Leave the weights out to share nothing, or integrate them out with rj.average."
            )
        return posterior

    def _conditioned(self, data: SurvivalData, log_risk: ArrayLike | None = None) -> "Posterior":
        self._require_usable_with(data)
        return Posterior(self, data, log_risk=checked_log_risk(data, log_risk))

    def pointwise_log_likelihood(self, data: SurvivalData, *, log_risk: ArrayLike | None = None) -> jax.Array:
        """Return, for each subject, ln L(all) - ln L(all but that one): ln of its predictive density given the others.

        Subjects are not independent, so these do not add up to ln L. It needs spread ties, and cannot be traced.

        Args:
            data: the data.
            log_risk: as in `log_marginal_likelihood`.

        Returns:
            Shape (rows,), in the order given. A row with a count has the term of one of its subjects, or 0 if none.
        """
        posterior = self._conditioned(data, log_risk)
        require_pointwise(data)
        return to_jax(pointwise_terms(data, [(posterior._law(), posterior.log_risk)])[0])

    def unconstrained(self, free: str | Sequence[str] = ("baseline", "weights")) -> dict[str, Any]:
        """Return the hyperparameters as arrays that may take any real values, for an optimizer to step on.

        Args:
            free: any of "baseline", "weights", "precision" and "splits". Bound a free precision, which runs away
                unless ties are real. The likelihood jumps as a split passes an event, and no gradient sees that.

        Returns:
            A dict with those keys. "precision" is its logarithm; "weights" (periods, scores) are their logarithms;
            "splits" (periods - 1,) are those of the periods' lengths; and "baseline" is a dict of its parameters'
            logarithms, or of the parameters themselves where they are signed. It is empty for a NumPyro distribution
            without a built-in equal.
        """
        self._require_usable()
        parameters = to_unconstrained(self._as_a_start()._law())
        return {name: parameters[name] for name in checked_free(free)}

    def from_unconstrained(self, parameters: Mapping[str, object]) -> "CompoundBetaStacy":
        """Return the prior at other values of `unconstrained()`. It works under jit, grad and vmap.

        Args:
            parameters: a dict like that one. What is left out of it, or out of its "baseline", stays as in this prior.

        Returns:
            A valid prior, with this one's scores, groups and family of baseline.
        """
        self._require_usable()
        return self.replace(**to_constrained(self._law(), parameters))

    def _as_a_start(self) -> "CompoundBetaStacy":
        """Return the prior with equal weights if they were left out, since an optimizer cannot move one from 0."""
        if "weights" not in self._left_out:
            return self
        return self.replace(weights=np.full(self.weights.shape, 1 / len(self.scores)))

    @property
    def _labels(self) -> tuple[str, ...] | None:
        return self.groups

    @property
    def _num_groups(self) -> int:
        return len(self.scores[0])

    def _law(self) -> Law:
        return self._given(empty_table(self._num_groups))

    def _given(self, table: RiskTable, landmark: Array | None = None) -> Law:
        return Law(self.baseline, self.precision, self.weights, self.splits, table, self.scores, landmark)

    def _require_usable_with(self, data: SurvivalData) -> None:
        self._check_data(data)
        law = self._given(table_given(data)[0])
        require_single(law)
        require_valid(law)

    def _check_data(self, data: SurvivalData) -> None:
        checks.require_float64()
        if not isinstance(data, SurvivalData):
            raise InputError(f"Expected rj.SurvivalData.from_arrays(time, event, group); got {type(data).__name__}.")
        if len(data.groups) != self._num_groups or self.groups not in (None, data.groups):
            raise InputError(
                f"The prior is for {self.groups or self._num_groups} groups but the data have {list(data.groups)}. "
                "Give weights or scores for those groups, in that order."
            )


class Posterior(Simulation):
    """A prior conditioned on data, from `prior.condition`. It answers the same questions as a prior.

    Attributes:
        prior: the prior.
        data: the data.
        log_risk: the rows' log relative risks, or None.
    """

    prior: CompoundBetaStacy
    data: SurvivalData
    log_risk: jax.Array | None = eqx.field(default=None, kw_only=True)
    _landmark: Array | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        self.prior._require_usable_with(self.data)
        refuse_impossible_data(self.prior, self.data)
        if not is_tracing():
            table_given(self.data, self.log_risk)  # refuses risks that cannot be summed

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups' labels, in order."""
        return self.data.groups

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.data.groups

    def _require_usable(self) -> None:
        self.prior._require_usable_with(self.data)

    def _law(self) -> Law:
        return self.prior._given(table_given(self.data, self.log_risk)[0], self._landmark)


def checked_free(free: str | Sequence[str]) -> tuple[str, ...]:
    names = [free] if isinstance(free, str) else free
    return tuple(checks.one_of("Each name in free", name, _HYPERPARAMETERS) for name in names)


def checked_splits(splits: Any) -> Any:
    splits = checks.times_array("splits", () if splits is None else splits)
    if splits.ndim > 1 or splits.size >= limits.MAX_PERIODS:
        raise InputError(f"splits must be a list of fewer than {limits.MAX_PERIODS:,} times; got shape {splits.shape}.")
    if checks.is_concrete(splits) and np.any(np.diff(splits.ravel()) <= 0):
        raise InputError(f"splits must be sorted in increasing order, without repeats; got {splits.tolist()}.")
    return splits.ravel()


def _implied_groups(weights: Any, groups: Sequence[object] | None) -> int:
    if groups is not None or weights is None:
        return 2 if groups is None else len(groups)
    if weights.ndim == 0 or weights.shape[-1] in (0, 2):
        raise InputError(
            "With the default scores, weights have one column for the shared score and one per group (or a single "
            f"column for one group); got shape {weights.shape}. Pass scores= for any others."
        )
    return max(weights.shape[-1] - 1, 1)


def _checked_weights(weights: Any, periods: int, matrix: Scores) -> Any:
    scores = len(matrix)
    if weights is None and scores > 1 and matrix == default_scores(scores - 1):
        return np.tile(unshared_weights(scores - 1), (periods, 1))
    if weights is None:
        return np.full((periods, scores), 1 / scores)
    weights = weights[None] if weights.ndim == 1 else weights
    if weights.shape != (periods, scores):
        raise InputError(
            f"weights must have one row per period and one column per score, so shape {(periods, scores)} for "
            f"{periods - 1} splits and {scores} scores; got {weights.shape}."
        )
    if checks.is_concrete(weights):
        if not np.all(weights >= 0):
            raise InputError(f"weights must not be negative or missing; got {weights.tolist()}.")
        if np.any(abs(weights.sum(axis=1) - 1) > 1e-6):
            raise InputError(
                f"Each row of weights must sum to 1, but the sums are {weights.sum(axis=1).tolist()}. "
                "Divide each row by its sum."
            )
    return weights


def lacks_density_at_an_event(baseline: Baseline, data: SurvivalData) -> bool:
    """Return whether events at time 0 meet a density of 0 or infinity there, as far as can be seen now."""
    if not checks.is_concrete(baseline, data):
        return False
    table = table_of(data)
    if table.time[0] > 0 or not table.repeats[table.time == 0].any():
        return False
    with jax.ensure_compile_time_eval():
        return not has_density_at_zero(baseline)


def refuse_impossible_data(prior: CompoundBetaStacy, data: SurvivalData, weights: Any = None) -> None:
    """Refuse events that no score with weight can explain. `weights` stands in for the prior's."""
    weights = prior.weights if weights is None else weights
    if not checks.is_concrete(weights, prior.splits, data):
        return
    table = table_of(data)
    scores = np.array(prior.scores)
    usable = np.asarray(weights) > 0
    if usable.all() and scores.all(axis=1).any():
        return
    explains = ((scores == 0) @ table.events == 0) & usable[np.searchsorted(np.asarray(prior.splits), table.time)].T
    impossible = (table.repeats > 0) & ~explains.any(axis=0)
    if impossible.any():
        row = impossible.argmax()
        hit = [label for label, count in zip(data.groups, table.events[:, row], strict=True) if count]
        if len(hit) > 1:
            ending = 'them all. Give the shared score some weight, or use ties="spread".'
        else:
            ending = "it. Give one some."
        raise InputError(
            f"The weights make the data impossible: at time {table.time[row]:g} there are events in "
            f"{' and '.join(map(repr, hit))}, but no score with weight there reaches {ending}"
        )
