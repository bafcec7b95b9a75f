"""The median follow-up, by Kaplan-Meier with the roles of events and censoring reversed."""

import numpy as np

from rmst_jax.analysis.counterpart import finite
from rmst_jax.analysis.further.interface import AtHorizon
from rmst_jax.analysis.kaplan_meier import GroupCurve, KaplanMeier
from rmst_jax.data.subjects import Subjects
from rmst_jax.results.further import MedianFollowUp


def median_follow_up(latest: AtHorizon) -> MedianFollowUp:
    """It is of all the trial's own subjects, unweighted. With delayed entry each one's counts from its entry."""
    trial = latest.study.trial
    time = trial.time if trial.entry is None else trial.time - trial.entry
    watched = Subjects(time, ~trial.event, trial.group, trial.labels, count=trial.count)
    by_group = {label: _median(watched.selected(trial.group == group)) for group, label in enumerate(trial.labels)}
    return MedianFollowUp(_median(watched), by_group)


def _median(subjects: Subjects) -> float | None:
    return finite(GroupCurve({0: KaplanMeier(subjects)}, np.ones(1)).median_time())
