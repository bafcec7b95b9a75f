"""Mean survival curves with bands, over Kaplan-Meier's, and the numbers at risk under them."""

from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rmst_jax import checks
from rmst_jax.analysis.kaplan_meier import GroupCurve, observed_steps
from rmst_jax.analysis.outlines import curve_times, last_time, observed_curves, survival_outline
from rmst_jax.data.labels import position_of
from rmst_jax.errors import InputError
from rmst_jax.options.settings import DEFAULTS
from rmst_jax.process.process import Process
from rmst_jax.report import estimand
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.plots import style

_ROW_POINTS = 11  # the height of one row of numbers at risk
_FIRST_ROW_POINTS = 46
_HARDLY_ANYBODY = 0.01
_TIMES_FOR_THE_END = 60


def survival(
    source: Process | Drawable,
    *,
    until: float | None = None,
    groups: Sequence[str | int] | None = None,
    band: str | None = "auto",
    level: float | None = None,
    kaplan_meier: bool = True,
    at_risk: bool = True,
    key: jax.Array | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean survival curves of a prior, a posterior or the result of `compare`.

    Args:
        source: what to plot.
        until: the last time shown. By default the end of follow-up, or a later horizon; for a lifetime, when 1% are
            left. A prior needs it.
        groups: the labels or positions of the groups to show; by default all.
        band: "pointwise", "simultaneous" or None. "auto" is pointwise for up to four groups, and None for more.
        level: of the bands, which are equal-tailed. By default the comparison's, or 0.95.
        kaplan_meier: whether to draw Kaplan-Meier's curves, where there are data.
        at_risk: whether to write the numbers at risk under the axes, and the events and censored before each time.
        key: for the draws behind the bands. By default it comes from the comparison's seed, or from 0.
        ax: where to draw; by default a new figure.

    Returns:
        The axes.
    """
    style.require("source", source, (Process, Drawable), "a prior, a posterior or the result of compare")
    model = source.fitted if isinstance(source, Drawable) else source
    if level is None:
        level = source.used.level if isinstance(source, Drawable) else DEFAULTS.level
    level = float(checks.probability_level(level))
    labels = _chosen_labels(source, groups)
    is_clear = len(labels) <= style.MOST_BANDS
    if band is not None:
        checks.one_of("band, if not None,", band, ("auto", "pointwise", "simultaneous"))
    if band == "auto":
        band = "pointwise" if is_clear else None
    observed = observed_curves(model)
    if until is None:
        end = _default_end(source)
    else:
        end = float(checks.positive_scalar("until", until))
    start = style.first_time(source, end)
    times = curve_times(end, observed)
    mean, lower, upper = survival_outline(model, times, level, band, key)

    height = 4.0
    if observed and at_risk:
        height += table_inches(len(labels))
    ax = style.prepared(ax, height)
    width = 2.2 if is_clear else 1.5
    for position, label in labels.items():
        tint = style.colour(position)
        ax.plot(times, mean[:, position], linewidth=width, label=style.literal(label), **style.line_style(position))
        if lower is not None and upper is not None:
            ax.fill_between(times, lower[:, position], upper[:, position], color=tint, alpha=0.15, linewidth=0)
        if observed and kaplan_meier:
            style.draw_steps(ax, observed_steps(observed[position]), position, is_clear)
    if observed and kaplan_meier:
        name = "Kaplan-Meier"
        if isinstance(source, Drawable):
            name = estimand.counterpart(source)
        ax.plot([], [], color=style.GREY, linewidth=0.8, label=estimand.capitalized(name))
    if band:
        ax.fill_between([], [], color=style.GREY, alpha=0.25, linewidth=0, label=f"{style.percent(level)} {band} band")
    if isinstance(source, Drawable):
        style.mark_join(ax, source)
    if observed and at_risk:
        _write_numbers_at_risk(ax, observed, labels, start, end)
    ax.set(xlim=(start, end), ylim=(0, 1.02), xlabel=style.in_unit("Time", source), ylabel="Survival probability")
    style.add_legend(ax)
    return ax


def table_inches(groups: int) -> float:
    """Return the height that the numbers at risk need, with the events and the censored."""
    return 3 * (groups + 1) * _ROW_POINTS / 72


def _chosen_labels(source: Process | Drawable, groups: Sequence[str | int] | None) -> dict[int, str]:
    names: tuple[str, ...] | None
    if isinstance(source, Drawable):
        names = tuple(group.name for group in source.groups)
    else:
        names = source._labels
    labels = names or [f"Group {position}" for position in range(source._num_groups)]  # type: ignore[union-attr]
    if groups is None:
        return dict(enumerate(labels))
    if isinstance(groups, str | int):
        groups = [groups]
    positions = [position_of(group, names, len(labels)) for group in groups]
    if not positions:
        raise InputError("groups is empty. Name at least one group, or leave it out for all.")
    return {position: labels[position] for position in positions}


def _default_end(source: Process | Drawable) -> float:
    if isinstance(source, Drawable):
        return last_time(source.fitted) if source.used.lifetime is None else _end_of_life(source)
    if not hasattr(source, "data") or not source.data.last_times.max() > 0:
        raise InputError("There is no follow-up to set the time axis by. Give the last time to show, as until=10.")
    return float(source.data.last_times.max())


def _end_of_life(result: Drawable) -> float:
    """Return when hardly anybody is left. The rest of a lifetime would squeeze the follow-up into a corner."""
    fitted = result.fitted
    followed = max(curve.last_time for curve in fitted.observed)
    times = np.linspace(followed, last_time(fitted), _TIMES_FOR_THE_END)
    highest = survival_outline(fitted, times, result.used.level, None, None).mean.max(axis=1)
    return float(times[highest <= _HARDLY_ANYBODY].min(initial=times[-1]))


def _write_numbers_at_risk(
    ax: Axes, observed: list[GroupCurve], labels: dict[int, str], start: float, end: float
) -> None:
    """Write three tables under the axes, each with a row for each group's position in `labels`.

    The events and the censored are those before each time, so without delayed entry a group's three add up to its size.
    """
    ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(start, end))
    ticks = np.array([float(f"{tick:.12g}") for tick in ticks])  # 3 * 0.1 would miss the subjects who leave at 0.3
    ticks = np.append(start, ticks[(ticks > start + (end - start) / 14) & (ticks <= end)])
    if start:
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        # Those who enter at a landmark are compared, and those who leave at it are not.
        moments = np.append(np.nextafter(start, np.inf), ticks[1:])
    else:
        ax.set_xticks(ticks)
        moments = ticks
    tables = {
        "At risk": [curve.subjects_at_risk(moments).tolist() for curve in observed],
        "Events": [list(map(curve.events_before, moments)) for curve in observed],
        "Censored": [list(map(curve.censored_before, moments)) for curve in observed],
    }

    def write(text: str, time: float, row: int, shift: float, align: str, colour: str) -> None:
        ax.annotate(
            text,
            (time, 0),
            (shift, -_FIRST_ROW_POINTS - _ROW_POINTS * row),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            ha=align,
            fontsize=8,
            color=colour,
        )

    clear_of_counts = -8 - 2.6 * len(f"{np.max(tables['At risk']):,}")
    for number, (title, counts) in enumerate(tables.items()):
        first_row = number * (len(labels) + 1)
        write(title, start, first_row, clear_of_counts, "right", style.GREY)
        for row, (position, label) in enumerate(labels.items(), first_row + 1):
            write(style.literal(label), start, row, clear_of_counts, "right", style.colour(position))
            for tick, count in zip(ticks, counts[position], strict=True):
                write(f"{count:,}", tick, row, 0, "center", style.colour(position))
