"""Forest plots: of subgroups, of several trials, and of a stratified analysis level by level."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
from rmst_jax.report.digits import Digits
from rmst_jax.report.drawable import Drawable
from rmst_jax.report.layout import main_digits
from rmst_jax.report.plots import style
from rmst_jax.report.plots.contrasts import Contrasts
from rmst_jax.results.estimates import Estimate
from rmst_jax.results.review import Shrunk, Subgroup

_ROW_HEIGHT = 0.8  # that a level's groups share
_BESIDE: style.Look = {
    "xycoords": ("axes fraction", "data"),
    "textcoords": "offset points",
    "annotation_clip": False,
    "va": "center",
    "fontsize": 8,
}


def forest(
    result: Drawable,
    *,
    horizon: float | None = None,
    ax: Axes | None = None,
    of: str | None = None,
    group: str | None = None,
) -> Axes:
    """Plot each level's RMST difference beside the overall one. With one group, its RMSTs are shown.

    A subgroup or a trial has its shrunken estimate under it, and a level of a stratification has Kaplan-Meier's.

    Args:
        result: from `compare` with `subgroups`, `pool` or `stratify`.
        horizon: for the levels of a stratification, one of the result's; by default the longest.
        ax: where to draw; by default a new figure.
        of: "subgroups", "trials" or "levels"; by default the first of those that the result has.
        group: for subgroups, the arm that is compared with the reference; by default the first.

    Returns:
        The axes.
    """
    style.require("result", result, Drawable, "the result of compare")
    default = "subgroups" if result.subgroups else "trials" if result.pooling else "levels"
    of = checks.one_of("of", of or default, ("subgroups", "trials", "levels"))
    if of == "levels":
        return _of_levels(result, horizon, ax)
    if of == "subgroups" and not result.subgroups:
        raise InputError("This result has no subgroups to plot. They come from compare with subgroups=.")
    if horizon not in (None, result.used.horizon):
        raise InputError(f"The {of} are at the first horizon, {result.used.horizon:g}; got {horizon!r:.80}.")
    contrasts = Contrasts(result)
    group = style.chosen_group(group, list(contrasts.positions))
    if of == "subgroups":
        levels = [level for level in result.subgroups if level.group == group]
        overall = {"Overall": contrasts.estimate(group, result.used.horizon)}
        return _of_own_analyses(result, levels, overall, style.prepared(ax, subgroups_inches(result), 7.5))
    if result.pooling is None:
        raise InputError("This result has no trials to plot. They come from compare with pool=.")
    together = {"Mean": result.pooling.mean, "A next trial": result.pooling.next_trial}
    return _of_own_analyses(result, result.pooling.trials, together, style.prepared(ax, trials_inches(result), 7.5))


def subgroups_inches(result: Drawable) -> float:
    """Return the height that the plot of subgroups needs."""
    factors = {level.factor for level in result.subgroups}
    levels = {(level.factor, level.level) for level in result.subgroups}
    return _inches(len(factors) + len(levels) + 1)


def trials_inches(result: Drawable) -> float:
    """Return the height that the plot of pooled trials needs."""
    return _inches(3 + len(result.pooling.trials if result.pooling else ()))


def _inches(rows: int) -> float:
    return 1.7 + 0.29 * rows


def _of_own_analyses(
    result: Drawable, levels: Sequence[Subgroup], summaries: Mapping[str, Estimate | Shrunk], ax: Axes
) -> Axes:
    """Draw one arm's levels, and then some summaries. The first of those is of all the subjects."""
    contrasts = Contrasts(result)
    group = levels[0].group
    digits = main_digits(result, group)
    tint = style.colour(contrasts.positions[group])

    row = 0
    _write_row(ax, row, "", "events / n", f"Own estimate ({style.percent(contrasts.level)})", "bold")
    for factor, members in itertools.groupby(levels, lambda level: level.factor):
        row += 1
        _write_row(ax, row, style.literal(factor), weight="bold")
        for level in members:
            row += 1
            _draw_subgroup(ax, row, level, digits, tint)
    events = sum(arm.events for arm in result.groups)
    subjects = sum(arm.subjects for arm in result.groups)
    for position, (name, summary) in enumerate(summaries.items()):
        row += 1
        counts = "" if position else f"{events:,} / {subjects:,}"
        _write_row(ax, row, name, counts, _estimate_text(summary, digits), "bold")
        _draw_interval(ax, summary, row, "D", "black", is_open=position > 0)

    ax.axvline(next(iter(summaries.values())).mean or 0.0, color="black", linewidth=0.7, linestyle=":", zorder=1)
    if contrasts.is_difference:
        style.mark_zero(ax, vertical=True)
    ax.plot([], [], "s-", color=tint, markersize=5, label="Own")
    ax.plot([], [], "o-", color=style.GREY, markersize=5, label="Shrunken")
    ax.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    ax.spines["left"].set_visible(False)
    what = f"{style.horizon_name(result, levels[0].horizon)}: {style.in_unit(contrasts.name, result)}"
    if contrasts.is_difference:
        what += f"\n{style.literal(estimand.named(group))} − {style.literal(estimand.named(contrasts.reference))}"
    ax.set(ylim=(row + 0.6, -0.4), yticks=[], xlabel=what)
    return ax


def _draw_subgroup(ax: Axes, row: int, level: Subgroup, digits: Digits, tint: str) -> None:
    name = style.literal(level.level)
    if level.note:
        name += " *"
    counts = f"{level.events:,} / {level.subjects:,}"
    if level.mean is None:
        _write_row(ax, row, name, counts, "no estimate")
        return
    _write_row(ax, row, name, counts, _estimate_text(level, digits))
    _draw_interval(ax, level, row - 0.14, "s", tint, is_open=bool(level.note))
    _draw_interval(ax, level.shrunk, row + 0.2, "o", style.GREY)


def _write_row(ax: Axes, row: int, left: str, counts: str = "", right: str = "", weight: str = "normal") -> None:
    ax.annotate(left, (0, row), (-74, 0), ha="right", weight=weight, **_BESIDE)
    ax.annotate(counts, (0, row), (-4, 0), ha="right", weight=weight, **_BESIDE)
    ax.annotate(right, (1, row), (6, 0), ha="left", weight=weight, **_BESIDE)


def _estimate_text(record: Estimate | Subgroup | Shrunk, digits: Digits) -> str:
    return f"{digits(record.mean)} ({digits(record.lower)}, {digits(record.upper)})"


def _draw_interval(
    ax: Axes, record: Estimate | Subgroup | Shrunk, height: float, marker: str, colour: str, is_open: bool = False
) -> None:
    mean, lower, upper = np.array([record.mean, record.lower, record.upper], dtype=float)
    fill = "white" if is_open else colour
    ax.plot([lower, upper], [height, height], color=colour, linewidth=1.5)
    ax.plot(mean, height, marker, color=colour, markersize=5, markerfacecolor=fill)


def _of_levels(result: Drawable, horizon: float | None, ax: Axes | None) -> Axes:
    if not result.levels:
        raise InputError(
            "This result has no levels to plot. They come from compare with subgroups=, or stratify= and no adjust=."
        )
    contrasts = Contrasts(result)
    if horizon is None:
        horizon = contrasts.horizons[-1]
    if horizon not in contrasts.horizons:
        raise InputError(f"horizon must be one of the result's, {contrasts.horizons}; got {horizon!r:.80}.")
    ax = style.prepared(ax, forest_inches(result))
    count = len(contrasts.positions)
    rows = np.arange(len(result.levels) + 1)
    for order, (label, position) in enumerate(contrasts.positions.items()):
        estimates = [*_level_estimates(result, label, horizon), contrasts.estimate(label, horizon)]
        heights = rows + _ROW_HEIGHT * ((order + 0.35) / count - 0.5)
        name = style.literal(label) if count > 1 else "Posterior"
        _draw_levels(ax, estimates, heights, 0.3 * _ROW_HEIGHT / count, position, name)
    counterpart = estimand.capitalized(estimand.counterpart(result, over_levels=False))
    ax.plot([], [], "D-", color=style.GREY, markersize=3, linewidth=0.8, label=counterpart)
    ax.axhline(rows[-1] - 0.5, color=style.GREY, linewidth=0.5)
    if contrasts.is_difference:
        style.mark_zero(ax, vertical=True)
    names = [f"{style.literal(level.name)} (n = {level.subjects:,})" for level in result.levels]
    ax.set_yticks(rows, [*names, "Stratified"], fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(rows[-1] + 0.5, -0.5), xlabel=contrasts.axis_label)
    ax.set_title(
        f"{style.horizon_name(result, horizon)}, {style.percent(contrasts.level)} intervals", fontsize="medium"
    )
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _level_estimates(result: Drawable, group: str, horizon: float) -> list[Estimate]:
    estimates = [estimate for level in result.levels for estimate in level.estimates]
    return [estimate for estimate in estimates if estimate.group == group and estimate.horizon == horizon]


def forest_inches(result: Drawable) -> float:
    """Return the height that the plot of a stratification's levels needs."""
    return 1.3 + (len(result.levels) + 1) * (0.15 + 0.22 * max(len(result.groups) - 1, 1))


def _draw_levels(
    ax: Axes, estimates: list[Estimate], heights: Float[np.ndarray, " rows"], gap: float, position: int, name: str
) -> None:
    tint = style.colour(position)
    means = np.array([estimate.mean for estimate in estimates], dtype=float)
    ax.plot(means, heights, "s", color=tint, label=name)
    spans = []
    counterparts = []
    for estimate, height in zip(estimates, heights, strict=True):
        spans += [(height, lower, upper) for lower, upper in estimate.intervals]
        classical = estimate.kaplan_meier
        if classical is not None:
            counterparts.append((height + gap, classical.estimate, classical.lower, classical.upper))
    ax.hlines(*np.array(spans, dtype=float).T, color=tint, linewidth=1.8)
    under, points, lowers, uppers = np.array(counterparts, dtype=float).reshape(-1, 4).T
    ax.plot(points, under, "D", color=style.GREY, markersize=3)
    ax.hlines(under, lowers, uppers, color=style.GREY, linewidth=0.8)
