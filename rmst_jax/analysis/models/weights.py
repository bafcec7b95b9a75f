"""What each row counts for. Sampling weights serve as counts; their design effect, clusters and a cap scale those.

Let φ be a subject's weight w times the derivative of the weighted Kaplan-Meier RMST in w. A group's weights are
multiplied by Σ(φ² / w) / Σφ². An unseen event has the weight w* = Σw³ / Σw². It adds u = (t w* / Σw)² / 3 to the lower
sum and u / w* to the upper, and fades out with the events seen, each counted (w / w*)² times.

Let Φ be the sum of φ in a cluster, over √(1 - p), where p is its share of its group, or of its level. The variance
between clusters is ΣΦ². Each group adds 1 / Σp² - 1 degrees of freedom to Student's t, or loses one for each level if
no cluster spans two. Its counts are multiplied by the variance without clusters over (t / z)² ΣΦ², if that is below 1.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from rmst_jax.analysis.kaplan_meier import GroupCurve, KaplanMeier, cluster_freedom, quantile
from rmst_jax.data.subjects import Subjects
from rmst_jax.inference.default_prior import scarcity
from rmst_jax.options.settings import Settings


def with_weights_scaled(subjects: Subjects, settings: Settings, horizon: float) -> Subjects:
    """Scale each group and the external controls, within each level, so that its RMST has the sandwich variance."""
    if subjects.weight is None:
        return subjects
    if subjects.is_external is None:
        source = subjects.group
    else:
        source = np.where(subjects.is_external, -1, subjects.group)
    cell = source + (len(subjects.labels) + 1) * subjects.level_positions
    worth = np.empty((len(cell), subjects.num_hazards))
    sizes = np.bincount(source + 1, subjects.counts)
    for position in np.unique(cell):
        rows = np.flatnonzero(cell == position)
        share = subjects.counts[rows].sum() / sizes[source[rows[0]] + 1]  # the levels share a group's unseen events
        worth[rows] = _as_counts(subjects.selected(rows), settings, horizon, share * (settings.unseen_events or 0.0))
    return dataclasses.replace(subjects, worth=worth)


def _as_counts(
    subjects: Subjects, settings: Settings, horizon: float, unseen_events: float
) -> Float[np.ndarray, "rows causes"]:
    """A cause has a scale of its own, since its events may fall on heavier subjects than the others'.

    With rare events the heavy subjects have often had none, and the design effect would ignore them. So it counts
    some unseen events of a heavy subject, at a time that is uniform up to the horizon, unless those have had many.
    """
    weight = subjects.relative_weights
    counts = subjects.counts
    start = _start_of_the_area(settings, horizon)
    curve = KaplanMeier(dataclasses.replace(subjects, weight=weight), settings.landmark)
    lost = curve.time_lost(horizon, start)
    heavy = (counts @ weight**3) / (counts @ weight**2)
    span = horizon - max(start, settings.landmark or 0.0)
    of_an_event = (span * heavy / (counts @ weight)) ** 2 / 3
    scales = []
    for cause in range(subjects.num_hazards):
        is_seen = subjects.has_event(cause) & (subjects.time <= horizon)
        unseen = unseen_events * of_an_event * scarcity((counts * is_seen) @ (weight / heavy) ** 2)
        squares = counts * curve.influences(lost, cause) ** 2
        # Where nobody has any influence, beyond rounding, Kish's effective size stands in.
        if squares.sum() + unseen <= (1e-12 * horizon) ** 2:
            squares = counts * weight**2
        scales.append(((squares / weight).sum() + unseen / heavy) / (squares.sum() + unseen))
    return np.outer(counts * weight, scales)


def cluster_scales(subjects: Subjects, settings: Settings, horizon: float) -> list[float]:
    """Return for each group the factor on its counts that gives its RMST the variance between clusters, or more.

    It allows for that variance being estimated, by Student's t. Causes all take the smallest that any of them needs.
    """
    if subjects.cluster is None:
        return [1.0] * len(subjects.labels)
    widening = (quantile(settings.level, cluster_freedom(subjects)) / quantile(settings.level)) ** 2
    start = _start_of_the_area(settings, horizon)
    scales = []
    for group in range(len(subjects.labels)):
        rows = subjects.selected(subjects.group == group)
        level = rows.level_positions
        present = np.unique(level).tolist()
        parts = {position: KaplanMeier(rows.selected(level == position), settings.landmark) for position in present}
        curve = GroupCurve(parts, np.bincount(level, rows.counts * rows.relative_weights)[present])
        effects = [curve.design_effect(horizon, start, cause) for cause in [None, *range(len(subjects.causes))]]
        scales.append(1 / max(widening * max(effects), 1.0))
    return scales


def with_external_capped(subjects: Subjects, most: float | None) -> Subjects:
    if most is None or subjects.is_external is None:
        return subjects
    scale = most / np.maximum(subjects.is_external @ subjects.worths, most)
    if scale.min() == 1:
        return subjects
    return subjects.with_worth_times(np.where(subjects.is_external[:, None], scale, 1.0))


def _start_of_the_area(settings: Settings, horizon: float) -> float:
    """Return where the RMST up to this time starts. A milestone may lie before the window."""
    if settings.window_start and settings.window_start < horizon:
        return settings.window_start
    return 0.0
