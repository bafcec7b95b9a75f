"""Forest plots: of subgroups, and of a stratified analysis level by level."""

import itertools

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from rmst_jax import checks
from rmst_jax.errors import InputError
from rmst_jax.report import estimand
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

    A subgroup has its shrunken estimate under it, and a level of a stratification has Kaplan-Meier's.

    Args:
        result: from `compare` with `subgroups` or `stratify`.
        horizon: for the levels of a stratification, one of the result's; by default the longest.
        ax: where to draw; by default a new figure.
        of: "subgroups" or "levels"; by default the subgroups, if the result has any.
        group: for subgroups, the arm that is compared with the reference; by default the first.

    Returns:
        The axes.
    """
    style.require("result", result, Drawable, "the result of compare")
    if checks.one_of("of", of or ("subgroups" if result.subgroups else "levels"), ("subgroups", "levels")) == "levels":
        return _of_levels(result, horizon, ax)
    if not result.subgroups:
        raise InputError("This result has no subgroups to plot. They come from compare with subgroups=.")
    if horizon not in (None, first := result.subgroups[0].horizon):
        raise InputError(f"The subgroups are at the first horizon, {first:g}; got {horizon!r:.80}.")
    return _of_subgroups(result, style.chosen_group(group, list(Contrasts(result).positions)), ax)


def subgroups_inches(result: Drawable) -> float:
    """The height that the plot needs."""
    rows = {(one.factor, level) for one in result.subgroups for level in (one.level, None)}
    return 1.7 + 0.29 * (len(rows) + 1)


def _of_subgroups(result: Drawable, group: str, ax: Axes | None) -> Axes:
    contrasts = Contrasts(result)
    own = [one for one in result.subgroups if one.group == group]
    main = contrasts.estimate(group, own[0].horizon)
    digits = main_digits(result, group)
    ax = style.prepared(ax, subgroups_inches(result), 7.5)
    tint = style.colour(contrasts.positions[group])
    rows = itertools.count()

    def write(row: int, left: str, counts: str = "", right: str = "", weight: str = "normal") -> None:
        for text, edge, shift, align in ((left, 0, -66, "right"), (counts, 0, -4, "right"), (right, 1, 6, "left")):
            ax.annotate(text, (edge, row), (shift, 0), ha=align, weight=weight, **_BESIDE)

    def figures(one: Estimate | Subgroup | Shrunk) -> str:
        return f"{digits(one.mean)} ({digits(one.lower)}, {digits(one.upper)})"

    def draw(one: Estimate | Subgroup | Shrunk, height: float, marker: str, colour: str, is_open: bool = False) -> None:
        mean, *ends = np.array([one.mean, one.lower, one.upper], dtype=float)
        ax.plot(ends, [height, height], color=colour, linewidth=1.5)
        ax.plot(mean, height, marker, color=colour, markersize=5, markerfacecolor="white" if is_open else colour)

    write(next(rows), "", "events / n", f"Own estimate ({style.percent(contrasts.level)})", "bold")
    for factor, levels in itertools.groupby(own, lambda one: one.factor):
        write(next(rows), style.literal(factor), weight="bold")
        for one, row in zip(levels, rows, strict=False):
            name = style.literal(one.level) + " *" * bool(one.note)
            counts = f"{one.events:,} / {one.subjects:,}"
            write(row, name, counts, "no estimate" if one.mean is None else figures(one))
            if one.mean is not None:
                draw(one, row - 0.14, "s", tint, is_open=bool(one.note))
                draw(one.shrunk, row + 0.2, "o", style.GREY)
    events, subjects = (sum(getattr(one, name) for one in result.groups) for name in ("events", "subjects"))
    write(last := next(rows), "Overall", f"{events:,} / {subjects:,}", figures(main), "bold")
    draw(main, last, "D", "black")
    ax.axvline(main.mean or 0.0, color="black", linewidth=0.7, linestyle=":", zorder=1)
    if contrasts.is_difference:
        style.mark_zero(ax, vertical=True)
    ax.plot([], [], "s-", color=tint, markersize=5, label="Own")
    ax.plot([], [], "o-", color=style.GREY, markersize=5, label="Shrunken")
    ax.legend(frameon=False, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    ax.spines["left"].set_visible(False)
    what = f"{style.horizon_name(result, own[0].horizon)}: {style.in_unit(contrasts.name, result)}"
    if contrasts.is_difference:
        what += f"\n{style.literal(estimand.named(group))} − {style.literal(estimand.named(contrasts.reference))}"
    ax.set(ylim=(last + 0.6, -0.4), yticks=[], xlabel=what)
    return ax


def _of_levels(result: Drawable, horizon: float | None, ax: Axes | None) -> Axes:
    if not result.levels:
        raise InputError(
            "This result has no levels to plot. They come from compare with subgroups=, or stratify= and no adjust=."
        )
    contrasts = Contrasts(result)
    horizon = contrasts.horizons[-1] if horizon is None else horizon
    if horizon not in contrasts.horizons:
        raise InputError(f"horizon must be one of the result's, {contrasts.horizons}; got {horizon!r:.80}.")
    ax = style.prepared(ax, forest_inches(result))
    count = len(contrasts.positions)
    rows = np.arange(len(result.levels) + 1)
    for order, (label, position) in enumerate(contrasts.positions.items()):
        estimates = [
            one for level in result.levels for one in level.estimates if (one.group, one.horizon) == (label, horizon)
        ]
        heights = rows + _ROW_HEIGHT * ((order + 0.35) / count - 0.5)
        name = style.literal(label) if count > 1 else "Posterior"
        _draw(ax, [*estimates, contrasts.estimate(label, horizon)], heights, 0.3 * _ROW_HEIGHT / count, position, name)
    ax.plot(
        [],
        [],
        "D-",
        color=style.GREY,
        markersize=3,
        linewidth=0.8,
        label=estimand.capitalized(estimand.counterpart(result, over_levels=False)),
    )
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


def forest_inches(result: Drawable) -> float:
    """The height that the plot needs."""
    return 1.3 + (len(result.levels) + 1) * (0.15 + 0.22 * max(len(result.groups) - 1, 1))


def _draw(
    ax: Axes, estimates: list[Estimate], heights: Float[np.ndarray, " rows"], gap: float, position: int, name: str
) -> None:
    tint = style.colour(position)
    pairs = list(zip(estimates, heights, strict=True))
    ax.plot(np.array([one.mean for one in estimates], dtype=float), heights, "s", color=tint, label=name)
    spans = [(height, *interval) for one, height in pairs for interval in one.intervals]
    ax.hlines(*np.array(spans, dtype=float).T, color=tint, linewidth=1.8)
    classical = [(y + gap, km.estimate, km.lower, km.upper) for one, y in pairs if (km := one.kaplan_meier)]
    under, estimate, lower, upper = np.array(classical, dtype=float).reshape(-1, 4).T
    ax.plot(estimate, under, "D", color=style.GREY, markersize=3)
    ax.hlines(under, lower, upper, color=style.GREY, linewidth=0.8)
