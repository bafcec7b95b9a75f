"""The numbers behind the posterior predictive plot: Kaplan-Meier's curves of data sets like the one observed."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from rmst_jax import limits
from rmst_jax.analysis.counterpart import Counterpart
from rmst_jax.analysis.kaplan_meier import GroupCurve, KaplanMeier
from rmst_jax.data.subjects import Subjects
from rmst_jax.data.survival_data import given_rows, subjects_of
from rmst_jax.errors import InputError
from rmst_jax.numerics.variates import stream_of_key
from rmst_jax.options.settings import Settings
from rmst_jax.process.drawn import checked_key
from rmst_jax.process.prior import Posterior
from rmst_jax.process.sampled import SampledPosterior

_STEPS = 256  # between events; a finer grid would only spare ties that no figure shows


class Replicates(NamedTuple):
    """One curve for each group."""

    observed: list[GroupCurve]
    replicated: list[list[GroupCurve]]


def replicates(posterior: Posterior | SampledPosterior, count: int, key: jax.Array | None) -> Replicates:
    """Each has the observed subjects' groups, risks, entries and censoring times, and new event times."""
    with jax.enable_x64(True):
        key = jax.random.key(0) if key is None else checked_key(key)
        data = posterior.data
        if data.subjects.sum() > limits.MAX_ROWS:
            raise InputError(f"More than {limits.MAX_ROWS:,} subjects cannot be replicated. Use rj.plots.survival.")
        if data._subject_map is None:
            rows = subjects_of(data)
        else:
            rows = given_rows(data)
        landmark = getattr(posterior, "_landmark", None)
        settings = Settings(landmark=None if landmark is None else float(landmark))
        start = np.zeros(len(rows.time)) if rows.entry is None else rows.entry
        # Nobody who was followed for no time at all, or not past a landmark, can have a new event.
        is_followed = (rows.time > (settings.landmark or 0.0)) | (rows.event & (landmark is None))
        order = np.argsort(rows.group, kind="stable")
        order = np.repeat(order, (rows.counts * is_followed)[order].astype(int))
        subjects = dataclasses.replace(rows.selected(order), entry=start[order], count=None)
        log_risk: float | np.ndarray
        if posterior.log_risk is None:
            log_risk = 0.0
        else:
            log_risk = np.asarray(posterior.log_risk)[..., order]
        rng = np.random.default_rng(stream_of_key(key))
        sizes = subjects.sizes.tolist()
        replicated = []
        for replicate_key in jax.random.split(key, count):
            censoring = _censoring_times(rng, subjects)
            time, event, _ = posterior._new_subjects(replicate_key, sizes, censoring, start[order], log_risk, _STEPS)
            new = dataclasses.replace(subjects, time=np.asarray(time), event=np.asarray(event))
            replicated.append(Counterpart(new, settings).curves)
    return Replicates(Counterpart(subjects, settings).curves, replicated)


def _censoring_times(rng: np.random.Generator, subjects: Subjects) -> Float[np.ndarray, " subjects"]:
    """One that an event has hidden is drawn from its group's later ones, by Kaplan-Meier with the roles reversed."""
    times = subjects.time.copy()
    for group in range(len(subjects.labels)):
        is_member = subjects.group == group
        members = subjects.selected(is_member)
        curve = KaplanMeier(dataclasses.replace(members, event=~members.event))
        hazard = np.append(0.0, np.cumsum(-np.log(np.maximum(1 - curve.hazards[0], 1e-20))))
        reached = hazard[curve.times.searchsorted(members.time[members.event])] + rng.standard_exponential(
            members.event.sum()
        )
        later = np.append(curve.times, curve.last_time)
        times[is_member & subjects.event] = later[hazard[1:].searchsorted(reached)]
    return np.maximum(times, np.finfo(float).tiny)
