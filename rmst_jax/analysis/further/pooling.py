"""Each of several trials' own analysis, and what they say of their mean effect, their spread and a next trial."""

import dataclasses
import math

import numpy as np

from rmst_jax import checks
from rmst_jax.analysis.further import subgroups
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.further.shrinkage import pooled
from rmst_jax.analysis.kaplan_meier import KaplanMeier
from rmst_jax.data.subjects import Subjects
from rmst_jax.errors import InputError
from rmst_jax.options.effect_priors import Normal
from rmst_jax.options.settings import Settings
from rmst_jax.results.pooling import Pooling
from rmst_jax.results.review import Shrunk, Subgroup
from rmst_jax.wording import listed, option, quoted

_TRUSTED = 0.8  # the weight that a robust prior gives to these trials


def pooling(latest: AtHorizon) -> Pooling | None:
    study = latest.study
    settings = study.settings
    factor = next(iter(latest.records.factors_for("pool")), None)
    if factor is None:
        return None
    if len(study.trial.labels) != 2:
        raise InputError(
            f"Pooling is of one difference in each trial, so it needs two groups; got {listed(study.trial.labels)}. "
            f"Give the arms the same two labels in every trial, or keep two with {option(where={'COL': ['A', 'B']})}."
        )
    labels = factor.categories or ()
    by_trial = {labels[code]: study.rows.selected(factor.values == code) for code in np.unique(factor.values)}
    ends = {label: end for label, rows in by_trial.items() if (end := _end_of(rows, settings)) < settings.horizon}
    if ends and not settings.extrapolate:
        short = [f"{quoted(label)} (to {end:g})" for label, end in ends.items()]
        raise InputError(
            f"Each trial must reach the horizon {settings.horizon:g} in both groups, but follow-up is shorter in "
            f"{listed(short, quote=False)}. Give a horizon of at most {min(ends.values()):g}, or "
            f"{option(extrapolate=True)}."
        )

    trials = [_own(latest, rows, factor.name, label, ends.get(label)) for label, rows in by_trial.items()]
    restricted_sd = subgroups.restricted_sd(latest)
    means, sds = np.array([(trial.mean, trial.sd) for trial in trials], dtype=float).T
    shrunk, mean, between_sd, next_trial = pooled(means, sds, restricted_sd, settings.level)
    prior = _as_a_prior(next_trial)
    wide = Normal(0.0, _rounded(restricted_sd, restricted_sd), round(1 - _TRUSTED, 9))
    return Pooling(
        trials=tuple(dataclasses.replace(trial, shrunk=each) for trial, each in zip(trials, shrunk, strict=True)),
        mean=mean,
        between_sd=between_sd,
        next_trial=next_trial,
        effect_prior=prior.text,
        robust_effect_prior=(prior._replace(weight=_TRUSTED).text, wide.text),
    )


def _end_of(rows: Subjects, settings: Settings) -> float:
    """Return how far both of a trial's curves are known. One that has fallen to 0 is known for ever."""
    groups = [rows.selected(rows.group == group) for group in np.unique(rows.group)]
    curves = [KaplanMeier(group, settings.landmark) for group in groups]
    return min((curve.last_time for curve in curves if not curve.reaches(math.inf)), default=math.inf)


def _own(latest: AtHorizon, rows: Subjects, factor: str, label: str, extrapolated_from: float | None) -> Subgroup:
    """A trial without an estimate stops the run, since to leave it out would change the others' mean unseen."""
    ((trial, _, settings),) = subgroups.of_level(latest.study, rows, factor, label)
    if settings is None:
        raise InputError(f"The trial {quoted(label)} has no estimate to pool. {trial.note} Mend that, or remove it.")
    latest.further_models.append(settings)
    if trial.note:
        checks.warn(f"The estimate of the trial {quoted(label)} rests partly on the prior. {trial.note}")
    if extrapolated_from is None:
        return trial
    note = f"{trial.note or ''} Its follow-up ends at {extrapolated_from:g}, so it is extrapolated."
    return dataclasses.replace(trial, note=note.strip())


def _as_a_prior(next_trial: Shrunk) -> Normal:
    assert next_trial.mean is not None and next_trial.sd is not None
    return Normal(_rounded(next_trial.mean, next_trial.sd), _rounded(next_trial.sd, next_trial.sd))


def _rounded(value: float, sd: float) -> float:
    """Round to the third digit of an sd."""
    return round(value, 2 - math.floor(math.log10(sd))) + 0.0
