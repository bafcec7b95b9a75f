"""What each row counts for. Sampling weights, scaled by the design effect, serve as counts; a cap scales those down."""

import dataclasses

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.kaplan_meier import KaplanMeier
from rmst_jax.analysis.settings import Settings
from rmst_jax.data.subjects import Subjects


def with_weights_scaled(subjects: Subjects, settings: Settings, horizon: float) -> Subjects:
    """Each group and the external controls, within each level, so that its RMST has the sandwich variance."""
    if subjects.weight is None:
        return subjects
    cell = subjects.group if subjects.is_external is None else np.where(subjects.is_external, -1, subjects.group)
    cell = cell if subjects.level is None else cell + (len(subjects.labels) + 1) * subjects.level
    worth = np.empty((len(cell), subjects.num_hazards))
    for rows in (np.flatnonzero(cell == one) for one in np.unique(cell)):
        worth[rows] = _as_counts(subjects.selected(rows), settings, horizon)
    return dataclasses.replace(subjects, worth=worth)


def _as_counts(subjects: Subjects, settings: Settings, horizon: float) -> Float[np.ndarray, "rows causes"]:
    """A cause has a scale of its own, since its events may fall on heavier subjects than the others'."""
    weight, counts = subjects.relative_weights, subjects.counts
    curve, start = KaplanMeier(dataclasses.replace(subjects, weight=weight), settings.landmark), settings.window_start
    lost, scales = curve.time_lost(horizon, start if start and start < horizon else 0.0), []
    for cause in range(subjects.num_hazards):
        squares = counts * curve.influences(lost, cause) ** 2
        # Where nobody has any influence, beyond rounding, Kish's effective size stands in.
        if squares.sum() <= (1e-12 * horizon) ** 2:
            squares = counts * weight**2
        scales.append((squares / weight).sum() / squares.sum())
    return np.outer(counts * weight, scales)


def with_external_capped(subjects: Subjects, most: float | None) -> Subjects:
    if most is None or subjects.is_external is None:
        return subjects
    worth = np.outer(subjects.counts, np.ones(subjects.num_hazards)) if subjects.worth is None else subjects.worth
    scale = most / np.maximum(subjects.is_external @ worth, most)
    if scale.min() == 1:
        return subjects
    return dataclasses.replace(subjects, worth=np.where(subjects.is_external[:, None], scale * worth, worth))
