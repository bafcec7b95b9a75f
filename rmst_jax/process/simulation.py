"""New subjects from a prior or a posterior."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from rmst_jax import checks, limits
from rmst_jax.data.survival_data import checked_risk_values
from rmst_jax.errors import InputError
from rmst_jax.model.law import Law
from rmst_jax.model.tail import require_moments, stand_in_horizon
from rmst_jax.numerics.arrays import Array
from rmst_jax.process.drawn import key_for_draws
from rmst_jax.process.process import Process
from rmst_jax.sampling.subjects import FINE_STEPS, draw_times

_FOR_HYPERPARAMETERS = 2**20  # folded into the key


class Simulation(Process):
    def sample_data(
        self,
        key: jax.Array,
        subjects: int | Sequence[int],
        *,
        censoring: ArrayLike = np.inf,
        entry: ArrayLike = 0.0,
        log_risk: ArrayLike = 0.0,
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Draw one set of curves, and new subjects from them. From a posterior this is the posterior predictive.

        The process is discrete, so the times have real ties, and a posterior's often fall on observed event times.

        Args:
            key: a JAX random key.
            subjects: one count for every group, or one each.
            censoring: one censoring time, or one per subject, group after group.
            entry: likewise, a time that the subject is known to have outlived.
            log_risk: likewise, a log relative risk. A `SampledPosterior` also takes shape (samples, subjects).

        Returns:
            The times, the events and the groups' positions, each with shape (subjects in all,).
        """
        return self._new_subjects(key, subjects, censoring, entry, log_risk, FINE_STEPS)

    def _new_subjects(
        self,
        key: jax.Array,
        subjects: int | Sequence[int],
        censoring: ArrayLike,
        entry: ArrayLike,
        log_risk: ArrayLike,
        steps: int,
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """`steps` is the size of the grid for the jumps between events."""
        self._require_usable()
        groups = self._num_groups
        counts = np.atleast_1d(subjects).tolist() * (1 if np.ndim(subjects) else groups)
        counts = tuple(checks.whole_number("subjects", count, 1, limits.MAX_ROWS) for count in counts)
        censoring = checks.positive("censoring", censoring, allow_infinite=True)
        entry = checks.times_array("entry", entry)
        if len(counts) != groups or censoring.shape not in ((), (sum(counts),)):
            raise InputError(f"Give one count for each of {groups} groups, and one censoring time or one each.")
        key = key_for_draws(key, self, censoring, entry, log_risk)
        for_law = jax.random.fold_in(key, _FOR_HYPERPARAMETERS)
        law, logs = self._drawn_law(for_law, checked_risk_values(log_risk))
        for name, values in (("entry", entry), ("log_risk", logs)):
            if values.shape not in ((), (sum(counts),)):
                raise InputError(
                    f"{name} needs one value, or one for each of {sum(counts)} subjects; got {values.shape}."
                )
        if checks.is_concrete(entry, censoring) and np.any(entry >= censoring):
            raise InputError("Each subject's entry must come before its censoring time.")
        follow_up = censoring.max()
        if checks.is_concrete(follow_up) and np.isinf(follow_up):
            follow_up = _end_of_all_lives(law, entry, logs)
        everyone = np.zeros(sum(counts))
        time = draw_times(key, law, counts, jnp.asarray(follow_up), entry + everyone, logs + everyone, steps)
        group = jnp.asarray(np.repeat(np.arange(groups), counts))
        return jnp.minimum(time, censoring), time <= censoring, group

    def _drawn_law(self, key: jax.Array, log_risk: Array) -> tuple[Law, Array]:
        """Return the law under one draw of any uncertain hyperparameters, and the new subjects' log risks."""
        law = self._law()
        mixture = self._mixture()
        if mixture is not None:
            periods, draws, _ = mixture.draws.shape
            picks = jax.random.randint(key, (periods,), 0, draws)
            law = dataclasses.replace(law, weights=jnp.asarray(mixture.draws)[np.arange(periods), picks])
        return law, log_risk


def _end_of_all_lives(law: Law, entry: Array, log_risk: Array) -> Array:
    groups = law.table.num_groups
    if not checks.is_concrete(entry, log_risk) or entry.any() or log_risk.any():
        raise InputError("With entry or log_risk, give finite censoring times.")
    require_moments(law, np.eye(groups), np.zeros(groups))
    end, reached = stand_in_horizon(law, np.eye(groups), np.zeros(groups))
    if checks.is_concrete(reached) and not reached:
        raise InputError("Under this prior some subjects may never have an event. Give finite censoring times.")
    return end
